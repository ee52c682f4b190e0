"""Natural mortality that depends on the size of the stock."""

from typing import ClassVar

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.state import AnnualRates, Biology, DensityEffect, Unfished
from bayes_herring.model.core.tensors import Tensor, pt
from bayes_herring.model.mortality.base import Mortality
from bayes_herring.model.time_varying.base import Constant, TimeVarying
from bayes_herring.stock import gears


class DensityDependent(Mortality):
    """M rises as the stock shrinks. `varying` multiplies it by a deviation for each year.

    Parameters
    ----------
    varying : TimeVarying
        The deviations. By default there are none.
    unfished_has_deviations : bool
        Whether the unfished stock's M is the mean over the fitted deviations, or has none.
    """

    form: str = "density_dependent"
    varying: TimeVarying = Constant()
    unfished_has_deviations: bool = True
    depends_on_density: ClassVar = True
    parameters: ClassVar = {
        "density_free_mortality": Parameter("M per year in a very large stock"),
        "mortality_decay": Parameter("how fast the rest of M falls as total biomass nears B0"),
        "unfished_mortality": Parameter("M per year at B0; used where mortality_decay is flat"),
        "natural_mortality_step_sd": standard_deviation("s.d. of the annual change in ln M"),
    }

    def rate(self, builder: Builder) -> Tensor:
        """Return M as it would be at B0."""
        base, decay = self._parameters(builder)
        if (log_base := builder.on_log_scale("density_free_mortality", unbounded=True)) is not None:
            # The data fix the sum of M's two parts, which puts them on a curved ridge. Sample
            # roughly its log, as it is for a typical M and a stock near two thirds of B0.
            builder.reparameterize(log_base, -pt.exp(-2 / 3 * decay) / equations.TYPICAL_M)
        at_b0 = base + pt.exp(-decay)
        elasticity = pt.log(decay) - decay - pt.log(at_b0)
        builder.implied_prior("mortality_decay", None, "unfished_mortality", at_b0, elasticity)
        return self.varying.apply(builder, at_b0, "natural_mortality")

    def unfished_rate(self, builder: Builder, rate: Tensor) -> Tensor:
        """Return by age the M of the unfished stock."""
        if self.unfished_has_deviations:
            return super().unfished_rate(builder, rate)
        base, decay = self._parameters(builder)
        return (base + pt.exp(-decay)) * np.ones(len(builder.stock.ages))

    def density_effect(
        self, builder: Builder, biology: Biology, unfished: Unfished | None
    ) -> DensityEffect:
        if unfished is None:
            raise InputError(
                f"Model '{builder.model_name}': density-dependent mortality needs B0. Use a "
                "recruitment with a stock-recruit curve, such as 'lognormal', and dynamics that "
                "run forwards in time."
            )
        b0 = builder.deterministic("unfished_total_biomass", self._b0(builder, biology, unfished))
        return DensityEffect(*self._parameters(builder), b0)

    def rough_rates(self, builder: Builder, biology: Biology, unfished: Unfished) -> AnnualRates:
        """Return the rates at a biomass that is guessed from the spawn index and the catch."""
        stock = builder.stock
        indices = [stock.values("index", each, fill=0) for each in gears.spawn_surveys(stock)]
        index = np.max([0 * stock.years, *indices], axis=0)
        if not (seen := index > 0).any():
            return biology.rates
        # Of the fish at the start of a year, about a third spawn and are found.
        index = np.interp(stock.years, stock.years[seen], index[seen])
        logs = np.log(3 * index + 1.5 * np.nansum(stock.catch(), axis=1))
        total = np.exp(np.convolve(np.pad(logs, 1, "edge"), [0.25, 0.5, 0.25], "valid"))
        density = DensityEffect(*self._parameters(builder), self._b0(builder, biology, unfished))
        return biology.rates.with_mortality_times(density.factor(total, pt))

    def _b0(self, builder: Builder, biology: Biology, unfished: Unfished) -> Tensor:
        alive = equations.survivorship(biology.reference_mortality, pt)
        if (varies := self.varying_ages(builder)) is not None:
            alive = alive * varies
        per_recruit = equations.biomass(alive, biology.rates.weight.mean(axis=0))
        return unfished.recruits * per_recruit

    def _parameters(self, builder: Builder) -> tuple[Tensor, Tensor]:
        decay = builder.parameter("mortality_decay", start=4.0)
        return builder.parameter("density_free_mortality", start=0.4), decay
