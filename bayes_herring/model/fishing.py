"""Annual fishing mortality, where it is estimated."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter, standard_deviation
from bayes_herring.model.core.records import Role
from bayes_herring.model.core.series import random_walk
from bayes_herring.model.core.tensors import Tensor, pm, pt


class Fishing(Component, family=True):
    """The prior for one ln F per fleet and year. In a closure F is exactly zero."""

    @abstractmethod
    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        """Add and return ln F for a fleet's open years."""

    def penalise(self, log_rates: list[Tensor]) -> None:
        """Add any term that joins the fleets."""

    def rates(self, builder: Builder) -> Tensor:
        """Return F per year, by year and fleet, where selectivity is 1."""
        stock, log_rates = builder.stock, []
        rates = pt.as_tensor(np.zeros((len(stock.years), len(stock.fleets))))
        for i, fleet in enumerate(stock.fleets):
            catch = builder.others.rough_catch(fleet)
            if not (years := np.flatnonzero(catch != 0)).size:
                continue
            name = builder.name("log_f", fleet)
            dim = builder.dim(f"{name}_year", stock.years[years])
            log_f = self.log_rate(builder, fleet, name, dim)
            log_rates.append(builder.declare(log_f, Role.FISHING, fleet, years))
            guess = np.nan_to_num(catch[years] / (2 * builder.reference_biomass), nan=0.05)
            builder.start_at(log_f, np.log(np.clip(guess, 1e-9, 1)))
            rates = rates[years, i].set(pt.exp(log_f))
        self.penalise(log_rates)
        return rates


class AroundFleetMean(Fishing):
    """Normal around a fleet's own estimated mean.

    A fixed mean would not do: however wide each year's prior, a hundred of them together would
    fix the average F, and with it the size of the stock.
    """

    form: str = "around_fleet_mean"
    parameters: ClassVar = {
        "typical_f": Parameter("a fleet's median F per year, in years when it fishes"),
        "f_sd": standard_deviation("s.d. of ln F among those years"),
    }

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        mean = pt.log(builder.parameter("typical_f", fleet))
        return pm.Normal(name, mean, builder.parameter("f_sd", fleet), dims=dim)


class PenalisedMean(Fishing):
    """iSCAM's: flat up to ln F = 3, with a normal penalty on the mean of all ln F.

    The penalty is centred on the logarithm of `mean`, an F per year, and has the s.d. `sd`.
    """

    form: str = "penalised_mean"
    mean: PositiveFloat = 0.2
    sd: PositiveFloat = 2.0

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        from bayes_herring.model.core.transforms import Ceiling

        # iSCAM's lower bound, -30, is out of reach of any catch.
        return pm.Flat(name, default_transform=Ceiling(3.0), dims=dim)

    def penalise(self, log_rates: list[Tensor]) -> None:
        if log_rates:
            target = pm.Normal.dist(math.log(self.mean), self.sd)
            pm.Potential("mean_f_penalty", pm.logp(target, pt.concatenate(log_rates).mean()))


class RandomWalkFishing(AroundFleetMean):
    """ln F takes a normal step from one open year to the next, which bridges a missing catch."""

    form: str = "random_walk"
    parameters: ClassVar = AroundFleetMean.parameters | {
        "f_step_sd": standard_deviation("s.d. of the annual change in ln F")
    }

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        first = pt.log(builder.parameter("typical_f", fleet)), builder.parameter("f_sd", fleet)
        step = builder.parameter("f_step_sd", fleet, phase=2)
        return random_walk(name, *first, step, (dim,))
