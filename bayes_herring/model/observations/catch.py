"""The likelihood of the catches."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder, Fitted
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.state import Biology, State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.lognormal_table import weighted_sd


class CatchLikelihood(Component):
    """How a fleet's catches are observed."""

    def tonnes(self, builder: Builder, fleet: str) -> NDArray:
        """Return roughly the tonnes killed each year: 0 in a closure, and NaN where unknown."""
        return builder.dead_catch[fleet]

    def observe(self, builder: Builder, biology: Biology, state: State, fleet: str) -> None:
        """Add the fleet's catches to the model."""
        raise NotImplementedError


class LognormalCatch(CatchLikelihood):
    """Catch in weight, lognormal with the model's catch as its median."""

    form: str = "lognormal"
    parameters: ClassVar = {"catch_sd": Parameter("s.d. of log catch, beyond any known error")}

    def observe(self, builder: Builder, biology: Biology, state: State, fleet: str) -> None:
        if missing := builder.stock.years[np.isnan(self.tonnes(builder, fleet))].tolist():
            builder.notes.append(
                f"The catch of '{fleet}' is missing in {', '.join(map(str, missing))}, so its F "
                "there is estimated from the other data. If it did not fish, give a catch of 0."
            )
        self._fit(builder, state, fleet)

    def _fit(self, builder: Builder, state: State, fleet: str) -> None:
        observe_lognormal(builder, "catch", fleet, builder.dead_catch[fleet], state.catch[fleet])


class CatchInNumbers(LognormalCatch):
    """The number of fish caught, lognormal. A year without that number is fitted in weight."""

    form: str = "numbers"

    def tonnes(self, builder: Builder, fleet: str) -> NDArray:
        weight = equations.TONNES * builder.stock.values("weight").mean()
        numbers = self._numbers(builder, fleet)
        return np.where(np.isnan(numbers), builder.dead_catch[fleet], numbers * weight)

    def _numbers(self, builder: Builder, fleet: str) -> NDArray:
        killed = builder.stock.about.fleets[fleet].killed
        return builder.stock.values("catch_numbers", fleet) * killed

    def _fit(self, builder: Builder, state: State, fleet: str) -> None:
        numbers = self._numbers(builder, fleet)
        expected = state.catch_at_age[fleet].sum(axis=1)
        observe_lognormal(builder, "catch_numbers", fleet, numbers, expected)
        weighed = np.where(np.isnan(numbers), builder.dead_catch[fleet], 0)
        observe_lognormal(builder, "catch", fleet, weighed, state.catch[fleet])
        if (weighed > 0).any():
            builder.notes.append("Catches that are not given in numbers are fitted in weight.")
        if (years := np.flatnonzero(numbers > 0)).size:
            builder.fitted.append(Fitted("catch", fleet, years, state.catch[fleet][years]))


class PenalisedShortfall(CatchLikelihood):
    """For a population that removes the catches as given: only a shortfall is penalised."""

    form: str = "penalised_shortfall"
    parameters: ClassVar = {
        "catch_shortfall_sd": Parameter("s.d. of ln(catch taken / catch), where that is below 0")
    }

    def observe(self, builder: Builder, biology: Biology, state: State, fleet: str) -> None:
        catch = builder.dead_catch[fleet]
        if (years := np.flatnonzero(catch > 0)).size:
            taken, sd = state.catch[fleet][years], builder.parameter("catch_shortfall_sd", fleet)
            squares = (pt.log(taken / catch[years]) / sd) ** 2
            pm.Potential(builder.name("catch_shortfall_penalty", fleet), -squares.sum() / 2)
            builder.fitted.append(Fitted("catch", fleet, years, taken))


def observe_lognormal(
    builder: Builder,
    kind: str,
    fleet: str,
    catch: NDArray,
    expected: Tensor,
    weight: float | None = None,
) -> None:
    """Fit the years with a catch above 0, by `catch_sd` or else with a least-squares `weight`."""
    if (years := np.flatnonzero(catch > 0)).size:
        expected = expected[years]
        sd = weighted_sd(builder, weight) if weight else builder.parameter("catch_sd", fleet)
        if (known := builder.stock.values("catch_sd", fleet, fill=0)[years]).any():
            sd = pt.sqrt(sd**2 + known**2)
        builder.observe(
            kind, fleet, years, pm.LogNormal, pt.log(expected), sd, observed=catch[years]
        )
        builder.fitted.append(Fitted(kind, fleet, years, expected))
