"""What the parts of a model hand to one another."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from numpy.typing import NDArray

from bayes_herring.model.core.tensors import Tensor


@dataclass(frozen=True)
class Biology:
    """Schedules by year and age, and by age alone the means that define the unfished stock."""

    weight: NDArray  # kg
    catch_weight: NDArray  # kg
    maturity: Tensor
    natural_mortality: Tensor  # per year
    mortality_varies_by_age: bool
    m_before_spawning: NDArray
    f_before_spawning: NDArray
    reference_mortality: Tensor
    spawning_per_recruit: Tensor  # unfished, in tonnes per million recruits


@dataclass(frozen=True)
class State:
    """The fished population by year and age, in millions; biomass by year, in tonnes."""

    numbers: Tensor  # at the start of the year
    survivors: Tensor  # at its end
    spawning_biomass: Tensor
    catch_at_age: dict[str, Tensor]  # by fleet
    catch: dict[str, Tensor]  # by fleet and year, in tonnes
    fishing_mortality: dict[str, Tensor]  # by fleet and year, where selectivity is 1
    exposed: Tensor  # the fish from which fleets select their catch
    numbers_at: Callable[[NDArray], Tensor]  # once each year's given share of mortality has passed
    natural_mortality: Tensor | None = None  # where it depends on the population


class Schedules(NamedTuple):
    """One year's rates by draw and age, outside the model's graph."""

    natural_mortality: NDArray  # per year
    selectivity: NDArray  # by draw, fleet and age
    m_before_spawning: NDArray
    f_before_spawning: NDArray
    availability: NDArray | float = 1.0  # the share of each age that the fleets can reach


class Fate(NamedTuple):
    """What becomes of a fish that is alive at the start of a year, by draw and age."""

    survives: NDArray
    spawns: NDArray  # is alive at spawning, whether mature or not
    caught: NDArray  # by draw, fleet and age


# From each year's recruits and the first year's older fish, to the population.
Projection = Callable[[Tensor, Tensor], State]
