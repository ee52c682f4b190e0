"""What goes into the annual step, and what comes out of it.

Arrays end with the axes that their comments give. Before those comes an axis of years in a model's
graph, or of draws in a projection. Numbers are in millions, weights in kilograms, biomass and catch
in tonnes, and rates per year.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.equations import biomass
from bayes_herring.model.core.tensors import Tensor


class DensityEffect(NamedTuple):
    """M = base + exp(-decay B / B0), where B and B0 are the biomass of the ages whose M varies."""

    density_free_mortality: Tensor
    mortality_decay: Tensor
    unfished_total_biomass: Tensor

    def factor(self, total_biomass: Tensor, xp: Any = np) -> Tensor:
        """Return M at a total biomass, as a multiple of M at B0."""
        base, decay, b0 = self
        return (base + xp.exp(-decay * total_biomass / b0)) / (base + xp.exp(-decay))


class AnnualRates(NamedTuple):
    """The schedules that hold in a year."""

    natural_mortality: Tensor  # age
    maturity: Tensor  # age
    weight: Tensor  # age
    catch_weight: Tensor  # age
    m_before_spawning: Tensor  # age: the proportion of M that comes before spawning
    f_before_spawning: Tensor  # age
    selectivity: Tensor = None  # fleet, age
    availability: Tensor = None  # age: the proportion that the fleets can reach, if not all
    summer_excess: Tensor = None  # age: how far M in the first half-year is above the year's
    density: DensityEffect | None = None  # with this, `natural_mortality` is that at B0
    mortality_varies: Tensor = None  # age: 1 where M changes from year to year, if not at all ages

    def density_biomass(self, numbers: Tensor) -> Tensor:
        """Return the biomass that a density effect responds to."""
        varies = self.mortality_varies
        return biomass(numbers if varies is None else numbers * varies, self.weight)

    def at_density(self, numbers: Tensor, xp: Any = np) -> "AnnualRates":
        """Return the rates that these numbers at the start of the year bring about."""
        if self.density is None:
            return self
        factor = self.density.factor(self.density_biomass(numbers), xp)
        return self.with_mortality_times(factor)._replace(density=None)

    def with_mortality_times(self, factor: Tensor) -> "AnnualRates":
        """Return the rates with M multiplied by one factor, at the ages at which it varies."""
        factor, excess = factor[..., None], self.summer_excess
        if (varies := self.mortality_varies) is not None:
            factor = varies * factor + (1 - varies)
        return self._replace(
            natural_mortality=self.natural_mortality * factor,
            summer_excess=None if excess is None else excess * factor,
        )


class Removals(NamedTuple):
    """A year's fishing: either F, or for the forms of dynamics that take them, known catches."""

    f: Tensor = None  # fleet: where selectivity is 1
    catch: Tensor = None  # fleet: the tonnes caught, including fish that survive handling
    catch_at_age: dict[int, Tensor] = {}  # age, by the position of a fleet; it overrides `catch`


class Unfished(NamedTuple):
    """R0 and B0."""

    recruits: Tensor
    spawning_biomass: Tensor


@dataclass(frozen=True, kw_only=True)
class State:
    """The population through a year.

    A `timing` is the proportion of the year's mortality that has passed, with one value for each
    year or draw. An observation model is given the state of all years, with years as first axis.

    Attributes
    ----------
    numbers : tensor
        Millions of fish by age, at the start of the year.
    numbers_at, mature_at : callable
        From a timing, such as ``builder.timing(survey)``, to the millions of fish, or of mature
        fish, by age.
    spawning_biomass : tensor
        In tonnes.
    catch_at_age : tensor
        Millions of fish killed, by fleet and age.
    rates : AnnualRates
        By age: ``natural_mortality`` (per year), ``maturity`` and ``weight`` (kg).
    """

    numbers: Tensor  # age: at the start of the year
    rates: AnnualRates
    survivors: Tensor  # age: at its end
    spawners: Tensor  # age: the mature fish that spawn
    f: Tensor  # fleet
    selected: Tensor  # fleet, age: what a fleet's catch is proportional to, even in a closure
    vulnerable: Tensor  # age: the fish present when fishing goes on, before selectivity
    numbers_at: Callable[[NDArray], Tensor]  # age, at a timing
    # Where fish that are going to spawn fare unlike the rest: the same, if all were such fish.
    maturing_at: Callable[[NDArray], Tensor] | None = None
    spawn_is_final: bool = False  # whether eggs and milt come from `spawners`, whatever the timing
    caught: Tensor = None  # fleet, age: the fish that are killed, if not F times `selected`
    shortfall: Tensor = None  # the part of a known catch that the stock could not yield
    counted: Tensor = 1.0  # age: the proportion that data at age count, if they lack a plus group

    def mature_at(self, timing: NDArray) -> Tensor:
        """Return the mature fish that are alive at a timing.

        Parameters
        ----------
        timing : ndarray
            By year, the proportion of its mortality that has passed.

        Returns
        -------
        tensor
            Millions of fish, by year and age.
        """
        return (self.maturing_at or self.numbers_at)(timing) * self.rates.maturity

    def spawners_at(self, timing: NDArray) -> Tensor:
        """Return the fish whose eggs or milt a survey at a timing finds."""
        return self.spawners if self.spawn_is_final else self.mature_at(timing)

    @cached_property
    def catch_at_age(self) -> Tensor:
        """The fish that are killed, by fleet and age."""
        return self.f[..., None] * self.selected if self.caught is None else self.caught

    @cached_property
    def catch(self) -> Tensor:
        """The weight that is killed, by fleet."""
        weight = self.rates.catch_weight[..., None, :]
        if self.caught is None:  # this order takes fewer steps than `catch_at_age` would
            return self.f * biomass(self.selected, weight)
        return biomass(self.caught, weight)

    @cached_property
    def spawning_biomass(self) -> Tensor:
        """The biomass of the spawners."""
        return biomass(self.spawners, self.rates.weight)


@dataclass(frozen=True)
class Biology:
    """The fitted years' schedules before fishing, and the means that define the unfished stock."""

    rates: AnnualRates
    reference_mortality: Tensor  # age
    spawning_per_recruit: Tensor  # unfished, in tonnes per million recruits
    mortality_is_at_b0: bool = False  # whether density is yet to change the M of `rates`


class RunDynamics(Protocol):
    """The function that carries the population through the fitted years."""

    def __call__(
        self, recruits: Tensor, initial: Tensor, unfished: Unfished | None = None
    ) -> State:
        """Return the population, given each year's recruits and the first year's older fish."""
