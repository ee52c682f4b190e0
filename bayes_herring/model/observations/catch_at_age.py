"""The likelihood of catches at age."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import pt
from bayes_herring.model.observations.catch import (
    CatchLikelihood,
    LognormalCatch,
    dead_tonnes,
)
from bayes_herring.model.observations.lognormal_table import (
    RESIDUAL_SD,
    correlation,
    observe_cells,
    sd_by_age,
    with_precision,
)
from bayes_herring.stock import age_groups
from bayes_herring.stock.age_groups import AgeBlocks, AgeRange
from bayes_herring.stock.summary import any_given, as_runs


class CatchAtAge(CatchLikelihood):
    """Catch in numbers, lognormal at each age. Years without it are fitted in tonnes.

    Parameters
    ----------
    ages : pair of int, optional
        The first and last age that is fitted.
    sd : str or list of int
        Which ages share a s.d.: ``by_age``, ``by_stage``, ``common``, or the ages at which a new
        block begins.
    correlated : bool
        Whether a year's errors are AR(1) over age.
    weight : float, optional
        A least-squares weight. All ages then have the s.d. `residual_sd` over its root.
    yield_weight : float, optional
        With this least-squares weight, the tonnes are fitted in every year too.
    """

    form: str = "at_age"
    ages: AgeRange | None = None
    sd: AgeBlocks = "by_age"
    correlated: bool = False
    weight: PositiveFloat | None = None
    yield_weight: PositiveFloat | None = None
    parameters: ClassVar = {
        "catch_at_age_sd": standard_deviation("s.d. of the log catch at each age, beyond catch_sd"),
        "catch_age_correlation": Parameter(
            "correlation of the errors in the log catch at neighbouring ages", -1, 1, True
        ),
        **LognormalCatch.parameters,
        **RESIDUAL_SD,
    }

    def observe(self, builder: Builder, state: State, fleet: str) -> None:
        stock, tonnes = builder.stock, dead_tonnes(builder.stock, fleet)
        i = stock.fleets.index(fleet)
        catch = age_groups.dead_at_age(stock)[:, i]
        if (clash := (tonnes == 0) & (catch > 0).any(axis=1)).any():
            builder.note(
                f"'{fleet}' has a catch of 0 t but a catch at age in "
                f"{as_runs(stock.years[clash])}. It is taken as closed then: correct one of the "
                "two tables."
            )
        catch = np.where(tonnes[:, None] == 0, np.nan, catch)
        fitted = np.where(age_groups.within(stock, self.ages), catch, np.nan)
        if self.ages:
            builder.note(f"Only ages {self.ages[0]}-{self.ages[1]} of the catch are fitted.")
        if (held := fitted > 0).any():
            sd = sd_by_age(builder, "catch_at_age_sd", fleet, held, self.weight, self.sd)
            if not self.weight:  # without a floor, the mode fits some one age exactly
                sd = pt.sqrt(sd**2 + builder.parameter("catch_sd", fleet) ** 2)
            known = stock.values("catch_sd", fleet, fill=0)[held.any(axis=1)]
            if np.ptp(known) and not self.yield_weight:
                builder.note(
                    f"The table 'catch_sd' of '{fleet}' applies only to years without ages. To "
                    "weight the others, give the table 'catch_at_age_precision'."
                )
            counted = state.catch_at_age[:, i] * state.counted
            log_expected = pt.log(pt.switch(held, counted, 1.0))
            sd, rho = with_precision(builder, "catch_at_age", fleet, sd), None
            if self.correlated:
                rho = correlation(builder, "catch_age_correlation", fleet, held)
            observe_cells(builder, "catch_at_age", fleet, fitted, log_expected, sd, rho=rho)

        weighed = tonnes if self.yield_weight else np.where(held.any(axis=1), 0, tonnes)
        LognormalCatch().observe_total(
            builder, "catch", fleet, weighed, state.catch[:, i], self.yield_weight
        )
        builder.fitted(fleet, np.arange(len(tonnes)), **{"yield": state.catch[:, i]})
        self._note_gaps(builder, fleet, catch)
        if fleet == stock.fleets[-1]:
            total = (state.f[..., None] * state.rates.selectivity).sum(axis=1)
            builder.deterministic("fishing_mortality_at_age", total, ("year", "age"))

    def _note_gaps(self, builder: Builder, fleet: str, catch: NDArray) -> None:
        stock, tonnes = builder.stock, dead_tonnes(builder.stock, fleet)
        if (missing := stock.years[np.isnan(tonnes)]).size:
            builder.note(
                f"The catch of '{fleet}' is missing in {as_runs(missing)}, so its F there comes "
                "from the neighbouring years and the other data. If it did not fish, give a catch "
                "of 0."
            )
        weight = stock.values("catch_weight", fill=stock.values("weight"))
        summed = 1000 * (catch * weight)[:, any_given(catch.T)].sum(axis=1)
        if (apart := (summed > 0) & (np.abs(summed - tonnes) > 0.1 * tonnes)).any():
            builder.note(
                f"Catch at age times weight is more than 10% from the tonnes of '{fleet}' in "
                f"{as_runs(stock.years[apart])}. The stock's size follows the catch at age: "
                "check it."
            )
