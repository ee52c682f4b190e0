"""ADAPT: the population worked backwards from its survivors, through exact catches at age."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat, PositiveInt

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.state import AnnualRates, State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.dynamics import cohorts
from bayes_herring.model.dynamics.baranov import Baranov
from bayes_herring.model.dynamics.base import over_years
from bayes_herring.stock import age_groups
from bayes_herring.stock.age_groups import AgeRange

UNSURVEYED = "unsurveyed_year_classes"


class CohortAnalysis(Baranov):
    """Pope's cohort analysis. Its parameters are the last year's F, and so the survivors.

    Each surveyed year class has its own, except that ages from `common_f_from` share one. The
    oldest true age and the plus group have the mean F of the `oldest_f_ages` ages below them,
    weighted by numbers. Young year classes that no survey has seen vary as earlier ones did.
    Fitted F is kept from going far past `highest_f`. The model's forms of recruitment and of catch
    are not used. Forecasts take their catch by Baranov's equation, which Pope's approximates.

    Parameters
    ----------
    reference_ages : (int, int), optional
        The first and last age of the reported mean F. By default, from the adult age to the last
        but one.
    """

    form: str = "cohort_analysis"
    common_f_from: int | None = None
    highest_f: PositiveFloat = 2.0
    oldest_f_ages: PositiveInt = 3
    reference_ages: AgeRange | None = None
    parameters: ClassVar = {"terminal_f": Parameter("F per year at each age in the last year")}
    allows_true_oldest_age: ClassVar = True
    runs_backwards: ClassVar = True

    def populate(
        self, builder: Builder, rates: AnnualRates, from_recruits: Callable[..., State]
    ) -> State:
        """Work backwards from the survivors, with no recruitment process."""
        stock = builder.stock
        for fleet in stock.fleets:
            builder.take_as_known("catch_at_age", fleet)
        usable, notes = cohorts.complete_years(stock)
        if notes:
            raise InputError(
                f"{stock.name}: model '{builder.model_name}' needs the whole catch at age in every "
                f"year. Set fitted_years = [{usable.years[0]}, {usable.years[-1]}] in stock.toml."
            )
        catch, positive, notes = cohorts.exact_catch(stock)
        for note in notes:
            builder.note(note)
        mortality, oldest = rates.natural_mortality, cohorts.true_ages(stock) - 1

        f, young = self._terminal_f(builder, oldest)
        last = cohorts.survivors_at(f, positive[-1, :oldest], mortality[-1, :oldest], pt)
        numbers, survivors = self._backwards(last, catch, positive, mortality)
        if young:
            last = last[:young].set(_like_earlier_classes(builder, survivors, young))
            numbers, survivors = self._backwards(last, catch, positive, mortality)
        return self._state(builder, rates, numbers, survivors)

    def _terminal_f(self, builder: Builder, oldest: int) -> tuple[Tensor, int]:
        """Return the last F below the oldest true age, and how many young ages lack their own."""
        stock = builder.stock
        ages, own = stock.ages[:oldest], _surveyed(builder)[:oldest]
        common = self.common_f_from
        if common is None and not own.any():
            common = age_groups.adult_age(stock)
        if common is not None:
            own = (own & (ages < common)) | (ages == np.clip(common, ages[0], ages[-1]))
        young = int(own.argmax())
        if self.common_f_from is None and not own[young:].all():
            shared = ", ".join(map(str, ages[young:][~own[young:]]))
            builder.note(f"In the last year, ages {shared} have the F of the age below.")
        rough = age_groups.rough_numbers(stock, builder.reference_biomass)
        guess = (cohorts.exact_catch(stock)[1].mean(axis=0) / rough)[:oldest][own]
        dim = builder.dim("terminal_age", ages[own])
        f = builder.parameter("terminal_f", dims=dim, start=guess)
        # Its catches alone may explain an old year class, and its F then has no best value.
        pm.Potential("terminal_f_limit", -((f / self.highest_f) ** 4).sum())
        return f[np.maximum(own.cumsum() - 1, 0)], young

    def _backwards(
        self, last: Tensor, catch: NDArray, positive: NDArray, mortality: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return numbers at the start and the end of each year, from the last year's survivors."""
        oldest = last.type.shape[0]
        below = slice(max(oldest - self.oldest_f_ages, 0), oldest)

        def year_before(row: Any, left: Tensor, *_: Tensor) -> list[Tensor]:
            catch, positive, m = row
            numbers = cohorts.year_before(left, catch[:oldest], m[:oldest], pt)
            f = pt.log(numbers / left) - m[:oldest]
            f_oldest = (f * numbers)[below].sum() / numbers[below].sum()
            rest = cohorts.survivors_at(f_oldest, positive[oldest:], m[oldest:], pt)
            before = cohorts.year_before(rest, positive[oldest:], m[oldest:], pt)
            numbers = pt.concatenate([numbers, before])
            return [numbers[1 : oldest + 1], numbers, pt.concatenate([left, rest])]

        tables, blank = (catch[::-1], positive[::-1], mortality[::-1]), pt.zeros(catch.shape[1])
        _, numbers, survivors = over_years(year_before, tables, [last, blank, blank])
        return numbers[::-1], survivors[::-1]

    def _state(self, builder: Builder, rates: AnnualRates, numbers: Tensor, left: Tensor) -> State:
        """Return the annual step under the F that these numbers imply, with the exact catches."""
        stock, dims = builder.stock, ("year", "age")
        numbers = builder.deterministic("numbers_at_age", numbers, dims)
        # Where none were caught, rounding can leave F just under 0.
        f = pt.maximum(pt.log(numbers / left) - rates.natural_mortality, 0)
        f = builder.deterministic("fishing_mortality_at_age", f, dims)
        builder.define_f(ages := age_groups.reference_ages(stock, self.reference_ages))
        return cohorts.state(self, stock, numbers, rates, f, ages, pt)


def _surveyed(builder: Builder) -> NDArray:
    """Return, by age in the last year, whether a year class has an index of its own."""
    stock = builder.stock
    if (seen := builder.others.surveyed_year_classes()) is None:
        raise InputError(
            f"{stock.name}: model '{builder.model_name}' has no survey to be tuned to. Give an "
            "index, or change the index's `ages` in the model file."
        )
    return np.isin(stock.years[-1] - stock.ages, seen)


def _like_earlier_classes(builder: Builder, survivors: Tensor, young: int) -> Tensor:
    """Return the last survivors of the youngest ages, lognormal like earlier ones of that age."""
    ages, years = builder.stock.ages[:young], len(builder.stock.years)
    if years - young < 3:
        raise InputError(
            f"{builder.stock.name}: no survey tells the size of the year classes up to age "
            f"{ages[-1]}, and too few came before them. Fit younger ages of the survey."
        )
    builder.note(
        f"No index by age is fitted for the year classes aged {', '.join(map(str, ages))} in the "
        "last year, so they are taken to vary as earlier ones did."
    )
    earlier = [pt.log(survivors[: years - young + age, age]) for age in range(young)]
    mean = pt.stack([logs.mean() for logs in earlier])
    sd = pt.stack([pt.sqrt(((logs - logs.mean()) ** 2).mean()) for logs in earlier])
    return pt.exp(mean + sd * pm.Normal(UNSURVEYED, dims=builder.dim("unsurveyed_age", ages)))
