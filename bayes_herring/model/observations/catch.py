"""The likelihood of the catches."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import standard_deviation
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.base import ObservationModel
from bayes_herring.model.observations.lognormal_table import weighted_sd
from bayes_herring.stock import Stock


class CatchLikelihood(ObservationModel, family=True):
    """How a fleet's catches are observed."""

    def tonnes(self, stock: Stock, fleet: str) -> NDArray:
        """Return roughly the tonnes killed each year: 0 in a closure, and NaN where unknown."""
        return dead_tonnes(stock, fleet)


class CatchObservation(CatchLikelihood):
    """A fleet's catch in weight, observed with error. A form defines `distribution`.

    A model chooses it as its ``catch``, or as that of one fleet.

    Examples
    --------
    >>> class GammaCatch(CatchObservation):
    ...     def distribution(self, builder, fleet, expected, sd):
    ...         return pm.Gamma.dist(mu=expected, sigma=sd * expected)
    """

    parameters: ClassVar = {
        "catch_sd": standard_deviation("s.d. of log catch, beyond any known error")
    }

    @abstractmethod
    def distribution(self, builder: Builder, fleet: str, expected: Tensor, sd: Tensor) -> Tensor:
        """Return the distribution of a fleet's catch: its likelihood, and how it is simulated.

        Parameters
        ----------
        builder : Builder
        fleet : str
        expected : tensor
            The tonnes that the fleet kills in the model, for each year with a catch above 0.
        sd : tensor
            The relative error: ``catch_sd`` with the stock's known errors.

        Returns
        -------
        tensor
            A PyMC distribution of positive values, made by ``.dist``.
        """

    def observe(self, builder: Builder, state: State, fleet: str) -> None:
        if missing := builder.stock.years[np.isnan(self.tonnes(builder.stock, fleet))].tolist():
            builder.note(
                f"The catch of '{fleet}' is missing in {', '.join(map(str, missing))}, so its F "
                "there is estimated from the other data. If it did not fish, give a catch of 0."
            )
        self._fit(builder, state, fleet)

    def _fit(self, builder: Builder, state: State, fleet: str) -> None:
        i = builder.stock.fleets.index(fleet)
        self.observe_total(
            builder, "catch", fleet, dead_tonnes(builder.stock, fleet), state.catch[:, i]
        )

    def observe_total(
        self,
        builder: Builder,
        kind: str,
        fleet: str,
        catch: NDArray,
        expected: Tensor,
        weight: float | None = None,
    ) -> None:
        """Fit the years with a catch above 0, by `catch_sd` or else a least-squares `weight`."""
        if (years := np.flatnonzero(catch > 0)).size:
            expected = expected[years]
            sd = weighted_sd(builder, weight) if weight else builder.parameter("catch_sd", fleet)
            if (known := builder.stock.values("catch_sd", fleet, fill=0)[years]).any():
                sd = pt.sqrt(sd**2 + known**2)
            distribution = self.distribution(builder, fleet, expected, sd)
            self.observe_as(builder, kind, fleet, years, catch[years], distribution)
            builder.fitted(fleet, years, **{kind: expected})


class LognormalCatch(CatchObservation):
    """Catch in weight, lognormal with the model's catch as its median."""

    form: str = "lognormal"

    def distribution(self, builder: Builder, fleet: str, expected: Tensor, sd: Tensor) -> Tensor:
        """Return the lognormal."""
        return pm.LogNormal.dist(pt.log(expected), sd)


class CatchInNumbers(LognormalCatch):
    """The number of fish caught, lognormal. A year without that number is fitted in weight."""

    form: str = "numbers"

    def tonnes(self, stock: Stock, fleet: str) -> NDArray:
        weight = equations.TONNES * stock.values("weight").mean()
        numbers = self._numbers(stock, fleet)
        return np.where(np.isnan(numbers), dead_tonnes(stock, fleet), numbers * weight)

    def _numbers(self, stock: Stock, fleet: str) -> NDArray:
        return (
            stock.values("catch_numbers", fleet) * stock.metadata.fleets[fleet].handling_mortality
        )

    def _fit(self, builder: Builder, state: State, fleet: str) -> None:
        i = builder.stock.fleets.index(fleet)
        numbers = self._numbers(builder.stock, fleet)
        expected = state.catch_at_age[:, i].sum(axis=1)
        self.observe_total(builder, "catch_numbers", fleet, numbers, expected)
        weighed = np.where(np.isnan(numbers), dead_tonnes(builder.stock, fleet), 0)
        self.observe_total(builder, "catch", fleet, weighed, state.catch[:, i])
        if (weighed > 0).any():
            builder.note("Catches that are not given in numbers are fitted in weight.")
        if (years := np.flatnonzero(numbers > 0)).size:
            builder.fitted(fleet, years, catch=state.catch[years, i])


class PenalisedShortfall(CatchLikelihood):
    """For a population that removes the catches as given: only a shortfall is penalised."""

    form: str = "penalised_shortfall"
    parameters: ClassVar = {
        "catch_shortfall_sd": standard_deviation(
            "s.d. of ln(catch taken / catch), where that is below 0"
        )
    }

    def observe(self, builder: Builder, state: State, fleet: str) -> None:
        i = builder.stock.fleets.index(fleet)
        catch = dead_tonnes(builder.stock, fleet)
        if (years := np.flatnonzero(catch > 0)).size:
            taken, sd = state.catch[years, i], builder.parameter("catch_shortfall_sd", fleet)
            squares = (pt.log(taken / catch[years]) / sd) ** 2
            name = builder.name("catch_shortfall_penalty", fleet)
            builder.declare(pm.Potential(name, -squares.sum() / 2), Role.CATCH_PENALTY, fleet)
            builder.fitted(fleet, years, catch=taken)


class PenalisedHarvestRate(CatchLikelihood):
    """SISCAH's, for catches that are removed as given: a penalty on too high a harvest rate.

    The rate is the proportion of the most selected age that a fleet's recorded catch asks for.

    Parameters
    ----------
    above : float
        The rate at which the penalty begins.
    weight : float
        The penalty is this times the square of the excess.
    """

    form: str = "penalised_harvest_rate"
    above: float = Field(0.95, gt=0, le=1)
    weight: PositiveFloat = 10.0

    def observe(self, builder: Builder, state: State, fleet: str) -> None:
        """Add the penalty for a fleet's catches."""
        i, catch = builder.stock.fleets.index(fleet), dead_tonnes(builder.stock, fleet)
        if state.shortfall is None:
            raise InputError(
                f"Model '{builder.model_name}': the catch '{self.form}' needs a population that "
                "removes the catches as given. Choose 'seasons' or 'pulse', or another catch."
            )
        if (years := np.flatnonzero(catch > 0)).size:
            exploitable = equations.biomass(state.selected[:, i], state.rates.catch_weight)[years]
            rate = catch[years] / exploitable * state.rates.selectivity[years, i].max(axis=-1)
            penalty = self.weight * (pt.maximum(rate - self.above, 0) ** 2).sum()
            name = builder.name("harvest_rate_penalty", fleet)
            builder.declare(pm.Potential(name, -penalty), Role.CATCH_PENALTY, fleet)
            builder.fitted(fleet, years, catch=state.catch[years, i])


class ExactCatch(CatchLikelihood):
    """No likelihood: a cohort analysis takes the catch at age as it is."""

    form: str = "exact_at_age"
    is_placeholder: ClassVar = True

    def observe(self, builder: Builder, state: State, fleet: str) -> None:
        raise InputError(
            f"Model '{builder.model_name}': only the population 'cohort_analysis' takes the catch "
            "at age as exact. Choose that, or another form of catch."
        )


def dead_tonnes(stock: Stock, fleet: str) -> NDArray:
    """Return by year the tonnes that a fleet kills."""
    return stock.dead_catch()[:, stock.fleets.index(fleet)]
