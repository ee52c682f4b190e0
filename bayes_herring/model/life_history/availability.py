"""Availability: the proportion of each age that joins the spawning run, which is fished."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.life_history.maturity import Maturity


class Availability(Maturity):
    """An estimated maturity: available fish spawn, from the age `youngest_spawner`.

    The last year takes the usual availability, as its data cannot tell an unavailable year class
    from a small one.
    """

    youngest_spawner: int = 3

    @abstractmethod
    def available(self, builder: Builder) -> Tensor:
        """Return the proportion available by year and age."""

    def proportion(self, builder: Builder) -> Tensor:
        return self.with_availability(builder)[0]

    def with_availability(self, builder: Builder) -> tuple[Tensor, Tensor]:
        if not (spawning := builder.stock.ages >= self.youngest_spawner).any():
            raise InputError(
                f"Model '{builder.model_name}': {builder.stock.name} has no fish as old as "
                f"youngest_spawner, {self.youngest_spawner}. Lower it."
            )
        builder.note("Estimated availability takes the place of the stock's maturity.")
        available = builder.deterministic("availability", self.available(builder), ("year", "age"))
        return available * spawning, available


class AvailabilityByAge(Availability):
    """Free each year up to `annual_to_age`, then constant and rising to 1 at `full_from_age`.

    Years with no age sample are free too, as in Schweigert's results. The last has their mean.
    """

    form: str = "availability_by_age"
    annual_to_age: int = 3
    full_from_age: int = 6
    parameters: ClassVar = {
        "availability_odds": Parameter(
            "median odds of a young age being available; for an older age, relative to the next"
        ),
        "availability_annual_sd": standard_deviation(
            "s.d. among years of the log odds at a young age"
        ),
    }

    def available(self, builder: Builder) -> Tensor:
        stock = builder.stock
        partial = stock.ages[stock.ages < self.full_from_age]
        available = pt.as_tensor(np.ones((len(stock.years), len(stock.ages))))
        if not partial.size:
            return available
        odds = builder.parameter("availability_odds", dims=builder.dim("available_age", partial))
        young, proportion = int((partial <= self.annual_to_age).sum()), odds / (1 + odds)
        available = available[:, :young].set(proportion[:young])
        if young < len(partial):
            available = available[:, young : len(partial)].set(
                pt.cumprod(proportion[young:][::-1])[::-1]
            )
        if not young:
            return available
        dims = (_years(builder), builder.dim("young_age", partial[:young]))
        sd = builder.parameter("availability_annual_sd")
        annual = pt.sigmoid(pm.Normal("availability_log_odds", pt.log(odds[:young]), sd, dims=dims))
        return available[:, :young].set(pt.concatenate([annual, annual.mean(axis=0)[None]]))


class LogisticAvailability(Availability):
    """Logistic in age, with a50 free each year."""

    form: str = "logistic_availability"
    parameters: ClassVar = {
        "availability_a50": Parameter("median age at which half the fish are available, years"),
        "availability_a50_annual_sd": standard_deviation("s.d. among years of its logarithm"),
        "availability_width": Parameter("years over which the odds of availability rise e-fold"),
    }

    def available(self, builder: Builder) -> Tensor:
        usual, width = (
            builder.parameter("availability_a50"),
            builder.parameter("availability_width"),
        )
        dim = _years(builder)
        sd = builder.parameter("availability_a50_annual_sd")
        annual = pt.exp(pm.Normal("log_annual_availability_a50", pt.log(usual), sd, dims=dim))
        a50 = pt.concatenate([annual, usual[None]])
        return pt.sigmoid((builder.stock.ages - a50[:, None]) / width)


def _years(builder: Builder) -> str:
    return builder.dim("availability_year", builder.stock.years[:-1])
