"""One year's conditions for many draws at once, and the fishing that takes a catch in them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.model.core.state import AnnualRates, Removals, State
from bayes_herring.model.core.tensors import map_arrays
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.stock import Stock, age_groups

MAX_FLEET_F = 5.0  # per year: the greatest F that a fleet can exert to take its catch
_TINY = 1e-300


@dataclass(frozen=True)
class YearConditions:
    """The fitted dynamics, with a year's rates. Every array has a row for each draw.

    `allocation` has the fleets' proportions: of the catch if `by_catch`, and otherwise of F.
    Numbers are in millions, and biomass and catch in tonnes.
    """

    dynamics: Dynamics
    stock: Stock
    rates: AnnualRates
    allocation: NDArray
    by_catch: bool = True

    def rows(self, index: Any) -> Self:
        """Return the conditions of some of the draws."""
        return replace(self, rates=take(self.rates, index), allocation=self.allocation[index])

    def with_rates(self, **rates: Any) -> Self:
        """Return these conditions with some of the rates replaced."""
        return replace(self, rates=self.rates._replace(**rates))

    def under(self, numbers: NDArray, removals: Removals) -> State:
        """Take the annual step, from the numbers at the start of the year."""
        return self.dynamics.year(self.stock, numbers, self.rates, removals)

    def under_f(self, numbers: NDArray, f: NDArray) -> State:
        """Take the annual step with an F by draw and fleet."""
        return self.under(numbers, Removals(f=f))

    def unfished(self, numbers: NDArray) -> State:
        """Take the annual step with no fishery."""
        return self.under_f(numbers, 0 * self.allocation)

    def split(self, numbers: NDArray, total: ArrayLike) -> NDArray:
        """Return the F by fleet that adds up to `total` and keeps to the allocation."""
        total, effort = np.asarray(total)[..., None], self.allocation
        for _ in range(50 * self.by_catch):
            landed = self.under_f(numbers, total * effort).catch
            effort, before = rebalanced(effort, self.allocation, landed), effort
            if not (np.abs(effort - before) > 1e-10).any():
                break
        return total * effort

    def removals_for(self, numbers: NDArray, catch: ArrayLike) -> Removals:
        """Return the fishing that takes a total catch, in the way that the fit took its catches."""
        if not (self.dynamics.takes_known_catches and self.by_catch):
            return Removals(f=self.f_for(numbers, catch))
        handling = age_groups.handling_mortality(self.stock)
        dead = np.reshape(catch, (-1, 1)) * self.allocation
        return Removals(catch=dead / np.where(handling > 0, handling, 1))

    def f_for(self, numbers: NDArray, catch: ArrayLike) -> NDArray:
        """Return the F by fleet that takes a catch, or as much as MAX_FLEET_F allows.

        A fleet that cannot take its allocation does not hand the rest to another.
        """
        catch = np.broadcast_to(catch, len(numbers))[:, None]
        fleets = np.eye(self.allocation.shape[1])
        # One unknown for each group of fleets that has a catch of its own to take.
        groups = fleets[self.allocation.any(axis=0)] if self.by_catch else fleets.sum(0)[None]
        target = catch * (self.allocation @ groups.T)
        pattern = np.ones(self.allocation.shape) if self.by_catch else self.allocation

        def taken(own: YearConditions, rows: Any, f: NDArray) -> NDArray:
            state = own.under_f(numbers[rows], (f @ groups) * pattern[rows])
            return np.maximum(state.catch @ groups.T, _TINY)

        f = np.where(target > 0, 1e-6, 0.0)
        rows = np.flatnonzero((target > 0).any(axis=1))
        for attempt in range(400):
            if not rows.size:
                break
            own = self if len(rows) == len(f) else self.rows(rows)
            now, wanted = f[rows], target[rows]
            got = taken(own, rows, now)
            gap = np.where(wanted > 0, np.log(np.maximum(wanted, _TINY)) - np.log(got), 0.0)
            free = (wanted > 0) & ~((now >= MAX_FLEET_F) & (gap > 0))
            step = gap = gap * free
            # Scaling F by the gap never overshoots, but is slow when F is high. Newton's method,
            # on ln catch against ln F, takes over until it has had time enough to converge.
            going = (np.abs(gap) > 1e-10).any(axis=1)
            if 2 <= attempt < 30 and going.any():
                unit = np.eye(len(groups))
                nudged = np.stack([taken(own, rows, now * (1 + 1e-6 * u)) for u in unit], -1)
                slopes = (nudged / got[..., None] - 1) / 1e-6 + 1e-9 * unit
                slopes = np.where(free[:, None] & free[..., None], slopes, unit)
                step = np.linalg.solve(slopes, gap[..., None])[..., 0]
                step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
            rows = rows[going]
            f[rows] = np.minimum(now * np.exp(np.minimum(step, 50)), MAX_FLEET_F)[going]
        return (f @ groups) * pattern


def take(arrays: Any, index: Any) -> Any:
    """Return some draws of an array, or of the arrays in nested tuples."""
    return map_arrays(lambda each: each[index], arrays)


def rebalanced(effort: NDArray, allocation: NDArray, landed: NDArray) -> NDArray:
    """Return the fleets' proportions of F that bring their catches nearer to the allocation."""
    fished = landed.any(axis=1, keepdims=True)
    needed = np.where(fished, effort * allocation / np.maximum(landed, _TINY), effort)
    return needed / needed.sum(axis=1, keepdims=True)
