"""The stock under constant fishing: yield per recruit and F0.1, and yield on the curve and MSY."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.advice.projection import fitted
from bayes_herring.advice.projection.conditions import YearConditions, rebalanced, take
from bayes_herring.advice.projection.fitted import FittedStockRecruit
from bayes_herring.model.core import equations
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import Samples

MAX_F = 20.0


class EquilibriumPoint(NamedTuple):
    """An equilibrium for each draw: F per year, catch and spawning biomass in tonnes."""

    f: NDArray
    catch: NDArray
    spawning_biomass: NDArray
    effort: NDArray  # each fleet's proportion of F


class Equilibrium:
    """Constant fishing with the last year's selectivities, at the reference weights and M."""

    def __init__(self, samples: Samples, settings: AdviceSpec) -> None:
        settings.check(samples.stock)
        self.curve, self.rows = FittedStockRecruit.of(samples), samples.count
        self.density = fitted.density_effect(samples)
        conditions = fitted.next_year(samples, by_catch=settings.allocation == "catch")
        conditions = fitted.with_weights_of(conditions, samples, settings.weight_years)
        conditions = fitted.with_mortality_of(
            conditions, samples, settings.mortality_years, at_b0=True
        )
        windows = settings.weight_years, settings.mortality_years
        self.conditions = fitted.with_mortality_at_weights(conditions, samples, *windows)
        self._outliving: NDArray | float = 1.0  # 0 at an oldest age that no fish is to outlive

    def at(
        self, f: NDArray, effort: NDArray | None = None, tolerance: float = 1e-7
    ) -> EquilibriumPoint:
        """Return the equilibrium at each draw's total F; `effort` is a first guess at its split."""
        return self._solve(f, effort, tolerance, self.curve)

    def per_recruit(self, f: NDArray, effort: NDArray | None = None) -> EquilibriumPoint:
        """Return the same for a million recruits a year, with no stock-recruit curve."""
        return self._solve(f, effort, 1e-7, None)

    def maximum(self) -> EquilibriumPoint:
        """Return the equilibrium with the greatest catch, for F up to MAX_F.

        A grid finds the highest peak, if there are several; a golden section then closes on it.
        SciPy's elementwise minimiser could not pass each solution on as the start of the next,
        on which the speed depends.
        """
        grid = np.linspace(math.log(1e-3), math.log(MAX_F), 17)
        rough: list[EquilibriumPoint] = []
        for log_f in grid:
            guess = rough[-1].effort if rough else None
            rough.append(self.at(np.full(self.rows, math.exp(log_f)), guess, tolerance=1e-3))
        best = np.argmax([point.catch for point in rough], axis=0)
        effort = np.array([point.effort for point in rough])[best, np.arange(self.rows)]
        low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, len(grid) - 1)]
        inner = low + (3 - math.sqrt(5)) / 2 * (high - low)
        _, at_inner, _, effort = self.at(np.exp(inner), effort)
        for _ in range(20):
            mirror = low + high - inner
            _, at_mirror, _, effort = self.at(np.exp(mirror), effort)
            better = (at_mirror > at_inner) | ((at_mirror == at_inner) & (mirror < inner))
            inner, worse = np.where(better, mirror, inner), np.where(better, inner, mirror)
            at_inner = np.maximum(at_mirror, at_inner)
            low, high = np.where(worse < inner, worse, low), np.where(worse > inner, worse, high)
        point = self.at(np.exp(inner), effort)
        return point._replace(f=np.where(point.catch == 0, 0.0, point.f))

    def f01(self) -> NDArray:
        """Return the F at which yield per recruit rises a tenth as fast as it does from F = 0.

        Where the oldest age of the data is a true age, yield is counted no further.
        """
        counted, stock = copy(self), self.conditions.stock
        counted._outliving = 1.0 * ((stock.ages < stock.ages[-1]) | stock.metadata.plus_group)
        first = counted.per_recruit(np.full(self.rows, 1e-7))
        effort, wanted = first.effort, 0.1 * first.catch / first.f

        def excess(log_f: NDArray) -> NDArray:
            nonlocal effort
            below = counted.per_recruit(0.999 * np.exp(log_f), effort)
            above = counted.per_recruit(1.001 * np.exp(log_f), effort := below.effort)
            return (above.catch - below.catch) / (above.f - below.f) - wanted

        low, high = np.full(self.rows, math.log(1e-3)), np.full(self.rows, math.log(MAX_F))
        for _ in range(8):
            middle = (low + high) / 2
            steeper = excess(middle) > 0
            low, high = np.where(steeper, middle, low), np.where(steeper, high, middle)
        at_low, at_high = excess(low), excess(high)
        return np.exp(low + (high - low) * np.clip(at_low / (at_low - at_high), 0, 1))

    def _solve(
        self, f: NDArray, effort: NDArray | None, tolerance: float, curve: FittedStockRecruit | None
    ) -> EquilibriumPoint:
        """Adjust the split of F, and any M that depends on density, until each draw converges.

        M starts from its unfished value, so of two stable states the larger stock is found.
        """
        effort = np.array(self.conditions.allocation if effort is None else effort)
        catch, spawning, factor = np.empty(self.rows), np.empty(self.rows), np.ones(self.rows)
        rows, conditions = np.arange(self.rows), self.conditions
        density = self.density if curve else None
        last = None
        for attempt in range(200):
            now = effort[rows]
            rates = (
                conditions.rates.with_mortality_times(factor[rows]) if density else conditions.rates
            )
            alive, landed, per_recruit = self._per_recruit(
                replace(conditions, rates=rates), f[rows, None] * now
            )
            recruits = take(curve, rows).equilibrium_recruits(per_recruit) if curve else 1.0
            catch[rows], spawning[rows] = recruits * landed.sum(axis=1), recruits * per_recruit
            moving = np.zeros(len(rows), bool)
            if density:
                total = recruits * rates.density_biomass(alive)
                before, factor[rows] = factor[rows], take(density, rows).factor(total)
                moving |= np.abs(factor[rows] - before) > min(tolerance, 1e-5)
            if conditions.by_catch:
                needed = rebalanced(now, conditions.allocation, landed)
                moving |= (np.abs(needed - now) > tolerance).any(axis=1)
                step, last = _accelerated(now, needed, last, damped=attempt >= 30)
                effort[rows[moving]] = step[moving]
                last = last[:, moving]
            if not moving.any():
                break
            if not moving.all():
                rows, conditions = rows[moving], conditions.rows(moving)
        return EquilibriumPoint(f, catch, spawning, effort)

    def _per_recruit(
        self, conditions: YearConditions, f: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return the numbers at age, each fleet's catch and the spawning biomass."""
        rates = conditions.rates
        per_fish = conditions.under_f(np.ones(rates.weight.shape), f)
        survival = np.maximum(per_fish.survivors * self._outliving, 1e-300)
        alive = equations.survivorship(-np.log(survival))
        catch = np.einsum("da,dfa->df", alive * rates.catch_weight, per_fish.catch_at_age)
        return (
            alive,
            equations.TONNES * catch,
            equations.biomass(alive * per_fish.spawners, rates.weight),
        )


def _accelerated(
    now: NDArray, needed: NDArray, last: NDArray | None, damped: bool
) -> tuple[NDArray, NDArray]:
    """Return the next proportions, by a secant step on their logs, and what the next step needs.

    Taking `needed` itself crawls where one fleet takes the fish before another can select them.
    """
    goal = np.log(np.maximum(needed, 1e-300))
    gap = goal - np.log(np.maximum(now, 1e-300))
    step = goal - gap / 2 if damped else goal
    if last is not None and not damped:
        turn = gap - last[1]
        size = np.einsum("df,df->d", gap, turn) / (np.einsum("df,df->d", turn, turn) + 1e-300)
        step = goal - np.clip(size, -3, 0.7)[:, None] * (goal - last[0])
    proportions = np.exp(np.minimum(step, 1)) * (needed > 0)
    return proportions / proportions.sum(axis=1, keepdims=True), np.array([goal, gap])
