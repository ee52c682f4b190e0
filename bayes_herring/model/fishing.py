"""Annual fishing mortality, where it is estimated."""

import math
from typing import ClassVar

import numpy as np
from pydantic import PositiveFloat

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.tensors import Tensor, pm, pt


class Fishing(Component):
    """The prior for one ln F per fleet and year. In a closure F is exactly zero."""

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        """Add and return ln F for a fleet's open years."""
        raise NotImplementedError

    def penalise(self, log_rates: list[Tensor]) -> None:
        """Add any term that joins the fleets."""

    def rates(self, builder: Builder) -> dict[str, Tensor]:
        """Return each fleet's F per year, by year, where its selectivity is 1."""
        stock, rates, log_rates = builder.stock, {}, []
        for fleet in stock.fleets:
            catch = builder.choice("catch", fleet).tonnes(builder, fleet)
            rates[fleet] = pt.as_tensor(np.zeros(len(stock.years)))
            if not (years := np.flatnonzero(catch != 0)).size:
                continue
            name = builder.name("log_f", fleet)
            dim = builder.dim(f"{name}_year", stock.years[years])
            log_rates.append(self.log_rate(builder, fleet, name, dim))
            share = np.nan_to_num(catch[years] / (2 * builder.reference_biomass), nan=0.05)
            builder.starts[name] = np.log(np.clip(share, 1e-9, 1))
            rates[fleet] = rates[fleet][years].set(pt.exp(log_rates[-1]))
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
        "f_sd": Parameter("s.d. of ln F among those years"),
    }

    def log_rate(self, builder: Builder, fleet: str, name: str, dim: str) -> Tensor:
        mean = pt.log(builder.parameter("typical_f", fleet))
        return pm.Normal(name, mean, builder.parameter("f_sd", fleet), dims=dim)


class PenalisedMean(Fishing):
    """iSCAM's: flat up to ln F = 3, with a normal penalty on the mean of all ln F."""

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
