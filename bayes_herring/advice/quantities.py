"""The quantities that advice rests on, for each of a set of samples."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice.equilibrium import Equilibrium, EquilibriumPoint
from bayes_herring.advice.fishing import Fishing
from bayes_herring.advice.forecast import AdviceYear, Forecast, after_intermediate_year, forecast
from bayes_herring.advice.harvest_rules import HarvestRule, Target
from bayes_herring.advice.projection.conditions import YearConditions
from bayes_herring.advice.projection.fitted import FittedStockRecruit, next_year
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import Samples


class ManagementQuantities:
    """Reference points and the forecast by draw, each computed once. Biomass is in tonnes."""

    def __init__(self, samples: Samples, settings: AdviceSpec) -> None:
        self.samples, self.settings = samples, settings

    @property
    def last_biomass(self) -> NDArray:
        """Spawning biomass in the last year."""
        return self.samples.spawning_biomass[:, -1]

    @property
    def b0(self) -> NDArray:
        """The model's own unfished spawning biomass; NaN if it has none."""
        b0 = self.samples.unfished_spawning_biomass
        return np.full(self.samples.count, np.nan) if b0 is None else b0

    @cached_property
    def simulated_b0(self) -> NDArray:
        """The mean spawning biomass of an unfished stock that draws its recruits from the past.

        Biomass is linear in recruits, so this is the exact limit of Schweigert's simulation.
        """
        if not self.samples.has_dynamics:
            return np.full(self.samples.count, np.nan)
        unfished = self.equilibrium.per_recruit(np.zeros(self.samples.count))
        return unfished.spawning_biomass * self.samples.recruitment.mean(axis=1)

    @property
    def unfished(self) -> NDArray:
        """The B0 of reference points and depletion: the model's own, or else the simulated one."""
        return self.simulated_b0 if self.samples.unfished_spawning_biomass is None else self.b0

    @property
    def has_msy(self) -> bool:
        """Whether the model has the dynamics and the stock-recruit curve that MSY needs."""
        return self.samples.has_dynamics and FittedStockRecruit.of(self.samples) is not None

    @cached_property
    def msy(self) -> EquilibriumPoint:
        """The equilibrium of greatest yield."""
        if not self.has_msy:
            raise InputError("This fit has no stock-recruit curve, and so no FMSY. Use F0.1.")
        with np.errstate(all="ignore"):
            return self.equilibrium.maximum()

    @cached_property
    def f01(self) -> NDArray:
        """F0.1 per year, on the scale of `fishing_mortality`."""
        with np.errstate(all="ignore"):
            return self.equilibrium.f01()

    @cached_property
    def forecast(self) -> Forecast:
        """Next year's pre-fishery biomass."""
        return forecast(self.samples, self.settings)

    @cached_property
    def conditions(self) -> YearConditions:
        """The conditions of that forecast."""
        return next_year(self.samples, self.settings.allocation == "catch")

    @cached_property
    def equilibrium(self) -> Equilibrium:
        """The stock under constant fishing."""
        return Equilibrium(self.samples, self.settings)

    def expected_recruits(self, spawning_biomass: NDArray) -> NDArray:
        """Return the stock-recruit curve (millions) by draw, at each of some biomasses."""
        curve = FittedStockRecruit.of(self.samples)
        assert curve is not None
        return curve.recruits(spawning_biomass[:, None]).T

    def status(self) -> dict[str, NDArray]:
        """Return the last spawning biomass and, if the model has one, B0 and the depletion."""
        status = {"spawning_biomass": self.last_biomass}
        if (b0 := self.samples.unfished_spawning_biomass) is not None:
            status |= {"unfished_spawning_biomass": b0, "depletion": self.last_biomass / b0}
        return status

    def b0_for(self, rule: HarvestRule) -> NDArray:
        """Return the unfished biomass that a rule is to use."""
        b0 = self.simulated_b0 if rule.uses_simulated_b0 else self.unfished
        if rule.needs_b0 and np.isnan(b0).all():
            raise InputError(
                f"{self.samples.stock.name}: the rule '{rule.form}' needs an unfished biomass, "
                "which this fit cannot give. Use a cutoff in tonnes."
            )
        return b0

    def cutoff(self, rule: HarvestRule) -> NDArray:
        """Return the biomass below which a rule closes the fishery."""
        return rule.threshold(self.b0_for(rule)) + np.zeros(self.samples.count)

    def target_f(self, target: Target) -> NDArray:
        """Return the F per year that a rule's target stands for."""
        if target == "FMSY":
            return self.msy.f
        if target == "current":
            return self.samples.fishing_mortality[:, -1]
        return self.f01 if target == "F0.1" else np.full(self.samples.count, target)

    def advice_year(self, rule: HarvestRule, recruitment: str) -> AdviceYear:
        """Return the stock in the year that a rule sets the catch of."""
        if not self.samples.has_dynamics:
            return AdviceYear(self.forecast.biomass[recruitment])
        if rule.has_intermediate_year:
            return self._after_intermediate_year[recruitment]
        biomass, numbers = self.forecast.biomass[recruitment], self.forecast.numbers[recruitment]
        return AdviceYear(biomass, self.conditions, numbers)

    def catch_at_f(self, rule: HarvestRule, recruitment: str) -> Fishing | None:
        """Return a forecast's catch as a function of a multiple of a rule's target F, if any."""
        _, conditions, numbers, _ = self.advice_year(rule, recruitment)
        if rule.target_f is None or conditions is None or numbers is None:
            return None
        return Fishing(conditions, numbers, self.target_f(rule.target_f))

    def harvest(self, rule: HarvestRule, recruitment: str) -> NDArray:
        """Return the catch that a rule would allow from a forecast if each draw were the truth."""
        biomass = self.advice_year(rule, recruitment).biomass
        return rule.catch(biomass, self.b0_for(rule), self.catch_at_f(rule, recruitment))

    @cached_property
    def _after_intermediate_year(self) -> dict[str, AdviceYear]:
        return after_intermediate_year(self.samples, self.settings)


Quantity = Callable[[ManagementQuantities], NDArray]  # with a leading draw axis
