"""Extended Survivors Analysis as an assessment method."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import NonNegativeInt

from bayes_herring._util.errors import InputError
from bayes_herring.classical import results
from bayes_herring.classical.rct3 import rct3, taper
from bayes_herring.classical.xsa_iteration import Cohorts, Index, Tuning
from bayes_herring.model import Spec
from bayes_herring.model.core import equations
from bayes_herring.model.dynamics import cohorts
from bayes_herring.model.dynamics.vpa import CohortAnalysis
from bayes_herring.model.spec import Method
from bayes_herring.stock import Stock, age_groups
from bayes_herring.stock.age_groups import AgeRange
from bayes_herring.stock.stock import single_ages

_NO_PLATEAU = 1000  # an age that no stock reaches
_DESCRIPTION = "These are the point estimates of XSA, which gives no intervals."
_CELLS = ("year", "age")


class Xsa(Method, Tuning):
    """XSA, tuned to the surveys' `ages`. RCT3 then predicts the last `rct3_years` recruitments.

    Parameters
    ----------
    reference_ages : (int, int), optional
        The first and last age of the reported mean F. By default, from the adult age to the last
        but one.
    """

    form: str = "xsa"
    ages: AgeRange | None = None
    rct3_years: NonNegativeInt = 0
    reference_ages: AgeRange | None = None
    aliases: ClassVar = Tuning.aliases

    def run(self, stock: Stock, spec: Spec, seed: int) -> xr.DataTree:
        """Return the method's estimates, laid out as any other fit's."""
        stock, notes = cohorts.complete_years(stock)
        catch, positive, zeros = cohorts.exact_catch(stock)
        mortality, true = stock.values("natural_mortality"), slice(cohorts.true_ages(stock))
        if np.isnan(mortality).any() or not stock.values("maturity", fill=0).any(axis=1).all():
            raise InputError(
                f"{stock.name}: XSA estimates neither M nor maturity. Give the tables "
                "'natural_mortality' and 'maturity'."
            )
        indices = self._indices(stock, spec, true, notes)
        problem = Cohorts(
            *(stock.ages[true], catch[:, true], positive[:, true], mortality[:, true]),
            *(list(indices.values()), taper(stock.years, self.taper_years), self),
        )
        numbers, survivors, converged = problem.solve()
        if self.rct3_years:
            numbers, survivors = problem.backwards(
                self._with_rct3(stock, problem, numbers, survivors, notes)
            )
        fitted = _fitted(stock, problem, indices, numbers, survivors)
        f = np.maximum(np.log(numbers / survivors) - problem.mortality, 0)
        if stock.metadata.plus_group:
            numbers, survivors, f = _with_plus_group(numbers, survivors, f, catch, mortality)
        else:
            survivors[:, -1] = 0  # the oldest fish leave the stock

        reference = age_groups.reference_ages(stock, self.reference_ages)
        problems = (
            [] if converged else [f"XSA had not converged after {self.iterations} iterations"]
        )
        return results.point_estimates(
            *(stock, spec, seed, _estimates(stock, spec, numbers, survivors, f, reference)),
            diagnostics=results.diagnostics(_DESCRIPTION, problems),
            notes=[*notes, *zeros, age_groups.meaning_of_f(stock, reference)],
            fitted=fitted,
        )

    def generative(self, spec: Spec) -> Spec:
        """Return ADAPT with a catchability and a likelihood for every age of the surveys."""
        index = {"ages": None, "plateau": _NO_PLATEAU, "power_below": self.power_below}
        return Spec.load("adapt").updated({"index": index, "spawning_time": spec.spawning_time})

    def _indices(self, stock: Stock, spec: Spec, true: slice, notes: list[str]) -> dict[str, Index]:
        indices, chosen = {}, age_groups.within(stock, self.ages)
        for survey in stock.surveys:
            index = _in_numbers(stock, survey)
            if (pooled := stock.metadata.surveys[survey].plus_group) in stock.ages[true]:
                notes.append(
                    f"XSA follows single year classes, so is not tuned to the plus group of "
                    f"'{survey}', ages {pooled} and older."
                )
            if self.ages and (index[:, ~chosen] > 0).any():
                notes.append(f"XSA is tuned only to ages {self.ages[0]}-{self.ages[1]}.")
            index = np.where(chosen, index, np.nan)[:, true]
            if zeros := int((index == 0).sum()):
                notes.append(f"{zeros} zero(s) of '{survey}' have no logarithm, and are left out.")
            if ((index > 0).sum(axis=0) > 1).any():
                timing = stock.timing(survey, spec.spawning_time)
                indices[survey] = Index(np.log(np.where(index > 0, index, np.nan)), timing)
            else:
                notes.append(f"'{survey}' has no series at the tuned ages, so does not tune XSA.")
        if not indices:
            raise InputError(
                f"{stock.name}: XSA has no survey at age to be tuned to. Give the table "
                "'index_at_age', or change `ages` in the model file."
            )
        return indices

    def _with_rct3(
        self, stock: Stock, problem: Cohorts, numbers: NDArray, survivors: NDArray, notes: list[str]
    ) -> NDArray:
        """Return the survivors, with the youngest year classes carried forward from RCT3."""
        count, born = self.rct3_years, stock.years - stock.ages[0]
        if count >= len(problem.ages) or count > len(born) - 3:
            raise InputError(
                f"{stock.name}: there are too few years or ages for rct3_years = {count}. Lower it."
            )
        series = []
        for survey in stock.surveys:
            series.append(pd.Series(stock.values("prerecruit_index", survey), born + 1))
            index = _in_numbers(stock, survey)
            series += [pd.Series(index[:, i], born - i) for i in range(count)]
        known = pd.Series(numbers[:-count, 0], born[:-count])
        predicted = rct3(known, pd.concat(series, axis=1).reindex(born))["recruits"]
        survivors, replaced = survivors.copy(), []
        for age in reversed(range(count)):
            alive = predicted[born[-1 - age]]
            for i in range(age + 1):
                m, catch = problem.mortality[i - age - 1, i], problem.catch[i - age - 1, i]
                alive = alive * np.exp(-m) - catch * np.exp(-m / 2)
            year = stock.years[-1 - age]
            if alive > 0:
                survivors[-1, age] = alive
                replaced.append(str(year))
            else:
                notes.append(f"RCT3 gives {year} fewer recruits than were caught, so XSA's stand.")
        if replaced:
            notes.append(f"The recruitments of {', '.join(replaced)} are RCT3's.")
        return survivors


def _in_numbers(stock: Stock, survey: str) -> NDArray:
    """Return a survey's index by year and age, as an index of all the fish in numbers."""
    measures, index = stock.metadata.surveys[survey].measures, single_ages(stock, survey)
    if measures == "numbers":
        return index
    per_fish = stock.values("weight") * (1 if measures == "biomass" else stock.values("maturity"))
    return index / np.where(per_fish > 0, per_fish, np.nan)


def _with_plus_group(
    numbers: NDArray, survivors: NDArray, f: NDArray, catch: NDArray, mortality: NDArray
) -> tuple[NDArray, ...]:
    """Add a plus group at the oldest true age's F, or with no catch the older ages' mean."""
    plus_f = np.where(catch[:, -2] > 0, f[:, -1], f[:, -4:-1].mean(axis=1))
    plus_left = cohorts.survivors_at(plus_f, catch[:, -1], mortality[:, -1])
    plus = cohorts.year_before(plus_left, catch[:, -1], mortality[:, -1])
    pairs = (numbers, plus), (survivors, plus_left), (f, plus_f)
    return tuple(np.column_stack(pair) for pair in pairs)


def _fitted(
    stock: Stock, problem: Cohorts, indices: dict[str, Index], numbers: NDArray, survivors: NDArray
) -> dict[str, NDArray]:
    gears = [*stock.fleets, *stock.surveys]
    residuals, expected = np.full((2, len(stock.years), len(gears), len(stock.ages)), np.nan)
    for survey, index in indices.items():
        logs, se = problem.predict(index, numbers, survivors)
        residuals[:, gears.index(survey), : len(problem.ages)] = (logs - np.log(numbers)) / se
        # Each age's calibration is a straight line, which gives the index of any year's numbers.
        passed = index.timing[:, None] * np.log(numbers / survivors)
        for age in np.flatnonzero(np.isfinite(logs).sum(axis=0) > 1):
            seen = np.isfinite(logs[:, age])
            line = np.polyfit(logs[seen, age], (index.logs + passed)[seen, age], 1)
            at_start = np.polyval(line, np.log(numbers[:, age]))
            expected[:, gears.index(survey), age] = np.exp(at_start - passed[:, age])
    return {"index_at_age_residual": residuals, "expected_index_at_age": expected}


def _estimates(
    stock: Stock, spec: Spec, numbers: NDArray, survivors: NDArray, f: NDArray, reference: NDArray
) -> xr.Dataset:
    """Return what a model of continuous fishing reports, under the same names."""
    rates = cohorts.given_rates(stock, spec.spawning_time)
    mortality, maturity, weight, catch_weight, m_before, f_before = rates[:6]
    state = cohorts.state(CohortAnalysis(), stock, numbers, rates, f, reference)
    spawning, mean_f, tonnes = state.spawning_biomass, state.f.sum(axis=1), state.catch.sum(axis=1)
    by_dims: dict[Any, dict[str, NDArray]] = {
        "year": {
            "spawning_biomass": spawning,
            "total_biomass": equations.biomass(numbers, weight),
            "recruitment": numbers[:, 0],
            "natural_mortality": mortality[:, stock.ages >= stock.first_fished_age()].mean(axis=1),
            "fishing_mortality": mean_f,
            "harvest_rate": tonnes / (tonnes + spawning),
        },
        _CELLS: {
            "numbers_at_age": numbers,
            "fishing_mortality_at_age": f,
            "natural_mortality_at_age": mortality,
            "maturity": maturity,
        },
        "age": {
            "survivors": equations.age_one_year(survivors[-1], np.zeros(())),
            "forecast_weight": spec.growth.next_year(weight),
            "reference_mortality": mortality.mean(axis=0),
            "reference_fecundity": (weight * maturity).mean(axis=0),
            "reference_catch_weight": catch_weight.mean(axis=0),
            "m_before_spawning": m_before.mean(axis=0),
            "f_before_spawning": f_before.mean(axis=0),
        },
        ("year", "fleet"): {"fleet_fishing_mortality": state.f},
        ("fleet", "age"): {"selectivity": state.rates.selectivity[-1]},
    }
    return xr.Dataset(
        {name: (dims, values) for dims, own in by_dims.items() for name, values in own.items()},
        {"year": stock.years, "age": stock.ages, "fleet": stock.fleets},
    )
