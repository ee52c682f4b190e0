"""The likelihood of catches at age."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from bayes_herring.model.core.builder import Builder, Fitted
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.state import Biology, State
from bayes_herring.model.core.tensors import pt
from bayes_herring.model.observations.catch import (
    CatchLikelihood,
    LognormalCatch,
    observe_lognormal,
)
from bayes_herring.model.observations.lognormal_table import (
    RESIDUAL_SD,
    counted_share,
    observe_cells,
    sd_by_age,
)
from bayes_herring.stock import age_groups
from bayes_herring.stock.age_groups import AgeRange


class CatchAtAge(CatchLikelihood):
    """Catch in numbers, lognormal at each age. Years without it are fitted in tonnes.

    Only `ages` are fitted. With a least-squares `weight`, they share one s.d. With a
    `yield_weight`, the tonnes are fitted in every year.
    """

    form: str = "at_age"
    ages: AgeRange | None = None
    weight: PositiveFloat | None = None
    yield_weight: PositiveFloat | None = None
    parameters: ClassVar = {
        "catch_at_age_sd": Parameter("s.d. of the log catch at each age, beyond catch_sd"),
        **LognormalCatch.parameters,
        **RESIDUAL_SD,
    }

    def observe(self, builder: Builder, biology: Biology, state: State, fleet: str) -> None:
        stock, tonnes = builder.stock, builder.dead_catch[fleet]
        catch = age_groups.dead_at_age(stock)[:, stock.fleets.index(fleet)]
        if (clash := (tonnes == 0) & (catch > 0).any(axis=1)).any():
            builder.notes.append(
                f"'{fleet}' has a catch of 0 t but a catch at age in {_years(builder, clash)}. It "
                "is taken as closed then: correct one of the two tables."
            )
        catch = np.where(tonnes[:, None] == 0, np.nan, catch)
        fitted = np.where(age_groups.within(stock, self.ages), catch, np.nan)
        if self.ages:
            builder.notes.append(
                f"Only ages {self.ages[0]}-{self.ages[1]} of the catch are fitted."
            )
        if (held := fitted > 0).any():
            sd = sd_by_age(builder, "catch_at_age_sd", fleet, held, self.weight)
            if not self.weight:  # without a floor, the mode fits some one age exactly
                sd = pt.sqrt(sd**2 + builder.parameter("catch_sd", fleet) ** 2)
            counted = state.catch_at_age[fleet] * counted_share(builder, state)
            log_expected = pt.log(pt.switch(held, counted, 1.0))
            observe_cells(builder, "catch_at_age", fleet, fitted, log_expected, sd)

        weighed = tonnes if self.yield_weight else np.where(held.any(axis=1), 0, tonnes)
        observe_lognormal(builder, "catch", fleet, weighed, state.catch[fleet], self.yield_weight)
        builder.fitted.append(Fitted("yield", fleet, np.arange(len(tonnes)), state.catch[fleet]))
        self._note_gaps(builder, biology, fleet, catch)
        if fleet == stock.fleets[-1]:
            rates = state.fishing_mortality.items()
            total = sum(rate[:, None] * builder.selectivity(each) for each, rate in rates)
            builder.report("fishing_mortality_at_age", total, ("year", "age"))

    def _note_gaps(self, builder: Builder, biology: Biology, fleet: str, catch: NDArray) -> None:
        tonnes = builder.dead_catch[fleet]
        if np.isnan(tonnes).any():
            builder.notes.append(
                f"The catch of '{fleet}' is missing in {_years(builder, np.isnan(tonnes))}, so "
                "its F there comes from the neighbouring years and the other data. If it did not "
                "fish, give a catch of 0."
            )
        summed = 1000 * (catch * biology.catch_weight).sum(axis=1)
        if (apart := (summed > 0) & (np.abs(summed - tonnes) > 0.1 * tonnes)).any():
            builder.notes.append(
                f"Catch at age times weight is more than 10% from the tonnes of '{fleet}' in "
                f"{_years(builder, apart)}. The stock's size follows the catch at age: check it."
            )


def _years(builder: Builder, which: NDArray) -> str:
    return ", ".join(map(str, builder.stock.years[which]))
