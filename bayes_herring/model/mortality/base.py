"""Natural mortality."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.state import Biology
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.time_varying.base import Constant, Varying


class DensityEffect(NamedTuple):
    """M = base + exp(-decay B / B0), where B and B0 are total biomass in tonnes."""

    density_free_mortality: Tensor
    mortality_decay: Tensor
    unfished_total_biomass: Tensor

    def factor(self, total_biomass: Tensor, xp: Any = np) -> Tensor:
        """Return M at a total biomass, as a multiple of M at B0."""
        base, decay, b0 = self
        return (base + xp.exp(-decay * total_biomass / b0)) / (base + xp.exp(-decay))


class Mortality(Component):
    """A form of natural mortality."""

    def rate(self, builder: Builder) -> Tensor:
        """Return M per year, by year and age. An axis along which it is constant has length 1."""
        raise NotImplementedError

    def density_effect(self, builder: Builder, biology: Biology) -> DensityEffect | None:
        """Return how biomass changes that rate, if it does."""
        return None


class SameAtAllAges(Mortality):
    """One M for all ages."""

    form: str = "same_at_all_ages"
    varying: Varying = Constant()
    parameters: ClassVar = {
        "natural_mortality": Parameter("M per year; the first year's, where it follows a walk"),
        "natural_mortality_step_sd": Parameter("s.d. of the annual change in ln M"),
    }

    def rate(self, builder: Builder) -> Tensor:
        base = builder.parameter("natural_mortality", called="base_natural_mortality", start=0.4)
        return self.varying.apply(builder, base, "natural_mortality")


class DensityDependent(Mortality):
    """M rises as the stock shrinks. `varying` multiplies it by a departure for each year."""

    form: str = "density_dependent"
    varying: Varying = Constant()
    parameters: ClassVar = {
        "density_free_mortality": Parameter("M per year in a very large stock"),
        "mortality_decay": Parameter("how fast the rest of M falls as total biomass nears B0"),
        "natural_mortality_step_sd": Parameter("s.d. of the annual change in ln M"),
    }

    def rate(self, builder: Builder) -> Tensor:
        """Return M as it would be at B0."""
        if not (population := builder.spec.population).follows_density():
            raise InputError(
                f"Model '{builder.spec.name}': the population '{population.form}' cannot have "
                "density-dependent mortality. Use the population 'continuous'."
            )
        base = builder.parameter("density_free_mortality", start=0.4)
        unfished = base + pt.exp(-builder.parameter("mortality_decay", start=4.0))
        return self.varying.apply(builder, unfished, "natural_mortality")

    def density_effect(self, builder: Builder, biology: Biology) -> DensityEffect:
        model = builder.model
        if "unfished_recruits" not in model.named_vars:
            raise InputError(
                f"Model '{builder.spec.name}': density-dependent mortality needs B0. "
                "Use a recruitment with a stock-recruit curve, such as 'lognormal'."
            )
        if "unfished_total_biomass" not in model.named_vars:
            alive = equations.survivorship(biology.reference_mortality, pt)
            per_recruit = equations.biomass(alive, biology.weight.mean(axis=0))
            builder.report("unfished_total_biomass", model["unfished_recruits"] * per_recruit)
        return DensityEffect(*(model[name] for name in DensityEffect._fields))
