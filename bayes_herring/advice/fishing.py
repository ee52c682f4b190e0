"""What a year's fishing does to the catch, and to that year's and the next year's spawning."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.advice.projection.conditions import YearConditions
from bayes_herring.model.core import equations
from bayes_herring.model.core.state import State

Ages = tuple[int, int]


@dataclass(frozen=True)
class Fishing:
    """A stock at the start of a year, to be fished at multiples of `f`. Calling it gives the catch.

    F is the mean over `ages`, or else is on the scale of the fit's `fishing_mortality`. Results are
    tonnes by draw, or with `medians` one number. The next year has the same rates and recruits.
    """

    conditions: YearConditions
    numbers: NDArray
    f: NDArray | float = 1.0
    medians: bool = False
    ages: Ages | None = None

    def __call__(self, multiple: ArrayLike) -> NDArray:
        """Return the catch."""
        return self._reduced(self._year(multiple).catch.sum(axis=1))

    def by_fleet(self, multiple: ArrayLike) -> NDArray:
        """Return the F by draw and fleet."""
        total = wanted = np.multiply(multiple, self.f) + np.zeros(len(self.numbers))
        for _ in range(30):  # the fleets' proportions of F, and so its mean, change with its level
            f = self.conditions.split(self.numbers, total)
            if self.ages is None or np.allclose(got := self.mean_f(f), wanted, rtol=1e-10, atol=0):
                break
            total = total * wanted / np.maximum(got, 1e-300)
        return f

    def mean_f(self, by_fleet: NDArray) -> NDArray:
        """Return the F that is reported, by draw."""
        if self.ages is None:
            return by_fleet.sum(axis=1)
        (first, last), stock = self.ages, self.conditions.stock
        if not stock.ages[0] <= first <= last <= stock.ages[-1]:
            raise InputError(
                f"{stock.name}, harvest_rule: fbar_ages is {first}-{last}. Give a first and a last "
                f"age within {stock.ages[0]}-{stock.ages[-1]}."
            )
        within = (stock.ages >= first) & (stock.ages <= last)
        return (by_fleet * self.conditions.rates.selectivity[..., within].mean(axis=-1)).sum(axis=1)

    def spawning(self, multiple: ArrayLike, next_year: bool = False) -> NDArray:
        """Return the year's spawning biomass, or the next year's if the same F goes on."""
        state = self._year(multiple)
        if next_year:
            state = self.conditions.under_f(following(state), state.f)
        return self._reduced(state.spawning_biomass)

    def scaled(self, biomass: NDArray) -> Self:
        """Return the median draw's stock, scaled to each of some unfished spawning biomasses."""
        own = self.conditions.unfished(self.numbers).spawning_biomass
        rows = np.full(len(biomass), np.argsort(own)[len(own) // 2])
        return replace(
            self,
            conditions=self.conditions.rows(rows),
            numbers=self.numbers[rows] * (biomass / own[rows])[:, None],
            f=np.broadcast_to(self.f, len(own))[rows],
            medians=False,
        )

    def _year(self, multiple: ArrayLike) -> State:
        return self.conditions.under_f(self.numbers, self.by_fleet(multiple))

    def _reduced(self, values: NDArray) -> Any:
        return np.median(values) if self.medians else values


def following(state: State) -> NDArray:
    """Return the numbers at the start of the next year, if as many fish are recruited."""
    return equations.age_one_year(state.survivors, state.numbers[:, 0])


def spawns_first(conditions: YearConditions, numbers: NDArray) -> bool:
    """Return whether the whole fishery comes after spawning, and so is felt only a year later."""
    fished = conditions.under_f(numbers, conditions.allocation).spawning_biomass
    unfished = conditions.unfished(numbers).spawning_biomass
    return bool(np.allclose(fished, unfished, rtol=1e-9, equal_nan=True))


def spawns_early(conditions: YearConditions, numbers: NDArray) -> bool:
    """Return whether most of the fishery comes after spawning, as it does for spring spawners."""
    return bool(np.mean(conditions.rates.f_before_spawning) < 0.5) or spawns_first(
        conditions, numbers
    )


def largest_f(surplus: Callable[[NDArray], NDArray], highest: ArrayLike) -> NDArray:
    """Return the largest F, from 0 to `highest`, at which a decreasing function is not negative.

    This is the Illinois method. SciPy's would pass only the unsolved draws to the function.
    """
    at_new = np.asarray(surplus(np.asarray(highest, float)))
    new = np.broadcast_to(highest, at_new.shape).astype(float)
    if not (at_new < 0).any():
        return new
    old = np.zeros(new.shape)
    at_old = np.asarray(surplus(old))
    unsolved = (at_new < 0) & (at_old > 0)
    new, tolerance = np.where((at_new < 0) & ~unsolved, 0.0, new), 1e-11 * (at_old - at_new)
    for _ in range(100):
        if not (unsolved := unsolved & (np.abs(at_new) > tolerance)).any():
            break
        step = at_new * (new - old) / np.where(unsolved, at_new - at_old, 1)
        trial = np.where(unsolved, new - step, new)
        at_trial = np.asarray(surplus(trial))
        crossed = at_trial * at_new < 0
        old, at_old = np.where(crossed, new, old), np.where(crossed, at_new, at_old / 2)
        new, at_new = trial, at_trial
    return new
