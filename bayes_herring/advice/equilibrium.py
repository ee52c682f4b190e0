"""The stock under constant fishing: yield per recruit and F0.1, and yield on the curve and MSY."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.advice.season import (
    Season,
    last_season,
    natural_mortality,
    rebalanced,
    take,
    with_weights_of,
)
from bayes_herring.model.core import equations
from bayes_herring.model.mortality.base import DensityEffect
from bayes_herring.model.recruitment.curves import Curve
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import Samples
from bayes_herring.stock.windows import window

HIGHEST_F = 20.0


class Steady(NamedTuple):
    """An equilibrium for each draw: F per year, catch and spawning biomass in tonnes."""

    f: NDArray
    catch: NDArray
    spawning_biomass: NDArray
    effort: NDArray  # each fleet's share of F


class Renewal(NamedTuple):
    """A fit's stock-recruit curve, with its parameters by draw."""

    curve: Curve
    steepness: NDArray
    r0: NDArray
    b0: NDArray

    @classmethod
    def of(cls, samples: Samples) -> "Renewal | None":
        """Return the fit's curve, if it has one."""
        steepness, r0 = samples.steepness, samples.unfished_recruits
        if steepness is None or r0 is None or (b0 := samples.unfished_spawning_biomass) is None:
            return None
        return cls(samples.model.curve, steepness, r0, b0)

    def recruits(self, spawning_biomass: NDArray) -> NDArray:
        """Return the mean recruits (millions) of each draw's parents (t)."""
        return self.r0 * self.curve.recruits(spawning_biomass / self.b0, self.steepness)

    def steady_recruits(self, per_recruit: NDArray, rows: NDArray) -> NDArray:
        """Return the recruits that replace themselves, given tonnes spawning per million."""
        share = per_recruit * self.r0[rows] / self.b0[rows]
        return self.r0[rows] * np.maximum(self.curve.equilibrium(share, self.steepness[rows]), 0)


class Equilibrium:
    """Constant fishing with the last year's selectivities, at the reference weights and M."""

    def __init__(self, samples: Samples, settings: AdviceSpec) -> None:
        settings.check(samples.stock)
        self.renewal, self.rows = Renewal.of(samples), samples.count
        self.density = density_effect(samples)
        season = last_season(samples, by_catch=settings.allocation == "catch")
        season = with_weights_of(season, samples, settings.weight_years)
        self.season = season.with_mortality(reference_mortality(samples, settings))
        self.weight = mean_weight(samples, settings.weight_years)

    def at(self, f: NDArray, effort: NDArray | None = None, tolerance: float = 1e-7) -> Steady:
        """Return the equilibrium at each draw's total F; `effort` guesses the fleets' shares."""
        return self._settle(f, effort, tolerance, self.renewal)

    def per_recruit(self, f: NDArray, effort: NDArray | None = None) -> Steady:
        """Return the same for a million recruits a year, with no stock-recruit curve."""
        return self._settle(f, effort, 1e-7, None)

    def maximum(self) -> Steady:
        """Return the equilibrium with the greatest catch, for F up to HIGHEST_F.

        A grid finds the highest peak, if there are several; a golden section then closes on it.
        """
        grid = np.linspace(math.log(1e-3), math.log(HIGHEST_F), 17)
        rough: list[Steady] = []
        for log_f in grid:
            guess = rough[-1].effort if rough else None
            rough.append(self.at(np.full(self.rows, math.exp(log_f)), guess, tolerance=1e-3))
        best = np.argmax([steady.catch for steady in rough], axis=0)
        effort = np.array([steady.effort for steady in rough])[best, np.arange(self.rows)]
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
        steady = self.at(np.exp(inner), effort)
        return steady._replace(f=np.where(steady.catch == 0, 0.0, steady.f))

    def f01(self) -> NDArray:
        """Return the F at which yield per recruit rises a tenth as fast as it does from F = 0.

        Where the oldest age of the data is a true age, yield is counted no further.
        """
        counted = copy(self)
        counted.season = replace(self.season, plus_group=self.season.stock.about.plus_group)
        first = counted.per_recruit(np.full(self.rows, 1e-7))
        effort, wanted = first.effort, 0.1 * first.catch / first.f

        def excess(log_f: NDArray) -> NDArray:
            nonlocal effort
            below = counted.per_recruit(0.999 * np.exp(log_f), effort)
            above = counted.per_recruit(1.001 * np.exp(log_f), effort := below.effort)
            return (above.catch - below.catch) / (above.f - below.f) - wanted

        low, high = np.full(self.rows, math.log(1e-3)), np.full(self.rows, math.log(HIGHEST_F))
        for _ in range(8):
            middle = (low + high) / 2
            steeper = excess(middle) > 0
            low, high = np.where(steeper, middle, low), np.where(steeper, high, middle)
        at_low, at_high = excess(low), excess(high)
        return np.exp(low + (high - low) * np.clip(at_low / (at_low - at_high), 0, 1))

    def _settle(
        self, f: NDArray, effort: NDArray | None, tolerance: float, renewal: Renewal | None
    ) -> Steady:
        """Adjust the shares of F, and any M that depends on density, until each draw is still.

        M starts from its unfished value, so of two stable states the larger stock is found.
        """
        effort = np.array(self.season.allocation if effort is None else effort)
        catch, spawning, factor = np.empty(self.rows), np.empty(self.rows), np.ones(self.rows)
        rows, season = np.arange(self.rows), self.season
        density = self.density if renewal else None
        last = None
        for attempt in range(200):
            now = effort[rows]
            if density:
                base = self.season.schedules.natural_mortality[rows]
                season = season.with_mortality(base * factor[rows, None])
            alive, landed, per_recruit = _per_recruit(season, f[rows, None] * now)
            recruits = renewal.steady_recruits(per_recruit, rows) if renewal else 1.0
            catch[rows], spawning[rows] = recruits * landed.sum(axis=1), recruits * per_recruit
            moving = np.zeros(len(rows), bool)
            if density:
                total = recruits * equations.biomass(alive, self.weight)
                before, factor[rows] = factor[rows], take(density, rows).factor(total)
                moving |= np.abs(factor[rows] - before) > min(tolerance, 1e-5)
            if season.by_catch:
                needed = rebalanced(now, season.allocation, landed)
                moving |= (np.abs(needed - now) > tolerance).any(axis=1)
                step, last = _accelerated(now, needed, last, damped=attempt >= 30)
                effort[rows[moving]] = step[moving]
                last = last[:, moving]
            if not moving.any():
                break
            if not moving.all():
                rows, season = rows[moving], season.rows(moving)
        return Steady(f, catch, spawning, effort)


def _per_recruit(season: Season, f: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return the numbers at age, each fleet's catch and the spawning biomass."""
    fate = season.fate(f)
    alive = equations.survivorship(-np.log(np.maximum(fate.survives, 1e-300)))
    spawning = equations.biomass(alive * fate.spawns, season.fecundity)
    return alive, season.landed(alive, fate), spawning


def _accelerated(
    now: NDArray, needed: NDArray, last: NDArray | None, damped: bool
) -> tuple[NDArray, NDArray]:
    """Return the next shares, by a secant step on their logs, and what the next step needs.

    Taking `needed` itself crawls where one fleet takes the fish before another can select them.
    """
    goal = np.log(np.maximum(needed, 1e-300))
    gap = goal - np.log(np.maximum(now, 1e-300))
    step = goal - gap / 2 if damped else goal
    if last is not None and not damped:
        turn = gap - last[1]
        size = np.einsum("df,df->d", gap, turn) / (np.einsum("df,df->d", turn, turn) + 1e-300)
        step = goal - np.clip(size, -3, 0.7)[:, None] * (goal - last[0])
    shares = np.exp(np.minimum(step, 1)) * (needed > 0)
    return shares / shares.sum(axis=1, keepdims=True), np.array([goal, gap])


def mean_weight(samples: Samples, years: tuple[int, int] | None = None) -> NDArray:
    """Return the stock's mean weight at age (kg) over some years, by default all."""
    weight = samples.stock.values("weight")
    return (weight[window(samples.stock, years)] if years else weight).mean(axis=0)


def reference_mortality(samples: Samples, settings: AdviceSpec) -> NDArray:
    """Return the M per year, by draw and age, that the reference points assume."""
    if not settings.mortality_years:
        return samples.reference_mortality
    years = window(samples.stock, settings.mortality_years)
    mean = mortality_apart_from_density(samples)[:, years].mean(axis=1)
    return mean * np.ones(len(samples.stock.ages))


def density_effect(samples: Samples) -> DensityEffect | None:
    """Return how M depends on total biomass, if it was fitted so."""
    found = samples.select(*DensityEffect._fields)
    return DensityEffect(**found) if len(found) == len(DensityEffect._fields) else None


def mortality_apart_from_density(samples: Samples) -> NDArray:
    """Return M by draw, year and age, as it would have been at the unfished biomass."""
    mortality = natural_mortality(samples)
    if density := density_effect(samples):
        return mortality / density.factor(samples.total_biomass.T).T[..., None]
    return mortality
