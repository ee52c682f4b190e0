"""One year of fishing and natural death, for many draws at once, by the fitted model's `fate`."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.model.core import equations
from bayes_herring.model.core.state import Fate, Schedules
from bayes_herring.model.dynamics.base import Population
from bayes_herring.results import Samples
from bayes_herring.stock import Stock
from bayes_herring.stock.windows import window

FLEET_LIMIT = 5.0  # the greatest F per year that a fleet can exert to take its catch
_TINY = 1e-300
_COHORTS = ("cohort_analysis", "updated_selection")  # the forms that can do without a plus group
_RECENT = slice(-3, None)  # one year's F at age is noisy where catches at age set it


class Outcome(NamedTuple):
    """A year's result by draw. Catch and biomass are in tonnes, numbers in millions."""

    f: NDArray  # by fleet
    catch: NDArray  # by fleet
    spawning_biomass: NDArray
    survivors: NDArray  # by age
    fate: Fate


@dataclass(frozen=True)
class Season:
    """A year's conditions. Arrays have a row for each draw; weights are in kilograms.

    `allocation` has the fleets' shares: of the catch if `by_catch`, and otherwise of F.
    """

    population: Population
    stock: Stock
    schedules: Schedules
    fecundity: NDArray  # weight times maturity
    catch_weight: NDArray
    allocation: NDArray
    by_catch: bool = True
    plus_group: bool = True  # if not, no fish outlives the oldest age

    def rows(self, index: Any) -> "Season":
        """Return the conditions of some of the draws."""
        return replace(
            self,
            schedules=take(self.schedules, index),
            fecundity=self.fecundity[index],
            catch_weight=self.catch_weight[index],
            allocation=self.allocation[index],
        )

    def with_mortality(self, rate: NDArray) -> "Season":
        """Return these conditions with another M by draw and age."""
        return replace(self, schedules=self.schedules._replace(natural_mortality=rate))

    def fate(self, f: NDArray) -> Fate:
        """Return what becomes of one fish under F by draw and fleet."""
        fate = self.population.fate(self.stock, self.schedules, f)
        if self.plus_group:
            return fate
        return fate._replace(survives=fate.survives * (self.stock.ages < self.stock.ages[-1]))

    def landed(self, numbers: NDArray, fate: Fate) -> NDArray:
        """Return each fleet's catch."""
        return equations.TONNES * np.einsum("da,dfa->df", numbers * self.catch_weight, fate.caught)

    def outcome(self, numbers: NDArray, f: NDArray) -> Outcome:
        """Return the year's result for the fish alive at its start."""
        fate = self.fate(f)
        spawning = equations.biomass(numbers * fate.spawns, self.fecundity)
        return Outcome(f, self.landed(numbers, fate), spawning, numbers * fate.survives, fate)

    def prefishery(self, numbers: NDArray) -> NDArray:
        """Return the mature biomass that would spawn if there were no fishery."""
        return self.outcome(numbers, 0 * self.allocation).spawning_biomass

    def split(self, numbers: NDArray, total: ArrayLike) -> NDArray:
        """Return the F by fleet that adds up to `total` and keeps to the allocation."""
        total, effort = np.asarray(total)[..., None], self.allocation
        for _ in range(50 * self.by_catch):
            landed = self.landed(numbers, self.fate(total * effort))
            effort, before = rebalanced(effort, self.allocation, landed), effort
            if not (np.abs(effort - before) > 1e-10).any():
                break
        return total * effort

    def catch_at(self, numbers: NDArray, total: ArrayLike) -> NDArray:
        """Return the catch of all fleets at a total F."""
        return self.outcome(numbers, self.split(numbers, total)).catch.sum(axis=1)

    def f_for(self, numbers: NDArray, catch: ArrayLike) -> NDArray:
        """Return the F by fleet that takes a catch, or as much as FLEET_LIMIT allows.

        A fleet that cannot take its share does not hand the rest to another.
        """
        catch = np.broadcast_to(catch, len(numbers))[:, None]
        fleets = np.eye(self.allocation.shape[1])
        # One unknown for each group of fleets that has a catch of its own to take.
        groups = fleets[self.allocation.any(axis=0)] if self.by_catch else fleets.sum(0)[None]
        target = catch * (self.allocation @ groups.T)
        pattern = np.ones(self.allocation.shape) if self.by_catch else self.allocation

        def taken(season: Season, rows: Any, f: NDArray) -> NDArray:
            fate = season.fate((f @ groups) * pattern[rows])
            return np.maximum(season.landed(numbers[rows], fate) @ groups.T, _TINY)

        f = np.where(target > 0, 1e-6, 0.0)
        rows = np.flatnonzero((target > 0).any(axis=1))
        for attempt in range(400):
            if not rows.size:
                break
            season = self if len(rows) == len(f) else self.rows(rows)
            now, wanted = f[rows], target[rows]
            got = taken(season, rows, now)
            gap = np.where(wanted > 0, np.log(np.maximum(wanted, _TINY)) - np.log(got), 0.0)
            free = (wanted > 0) & ~((now >= FLEET_LIMIT) & (gap > 0))
            step = gap = gap * free
            # Scaling F by the gap never overshoots, but is slow when F is high. Newton's method,
            # on ln catch against ln F, takes over until it has had time enough to converge.
            going = (np.abs(gap) > 1e-10).any(axis=1)
            if 2 <= attempt < 30 and going.any():
                unit = np.eye(len(groups))
                nudged = np.stack([taken(season, rows, now * (1 + 1e-6 * u)) for u in unit], -1)
                slopes = (nudged / got[..., None] - 1) / 1e-6 + 1e-9 * unit
                slopes = np.where(free[:, None] & free[..., None], slopes, unit)
                step = np.linalg.solve(slopes, gap[..., None])[..., 0]
                step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
            rows = rows[going]
            f[rows] = np.minimum(now * np.exp(np.minimum(step, 50)), FLEET_LIMIT)[going]
        return (f @ groups) * pattern


def take(part: Any, index: Any) -> Any:
    """Return some draws of an array, or of the arrays in a named tuple; anything else as it is."""
    if isinstance(part, tuple):
        return type(part)(*(take(each, index) for each in part))
    return part[index] if isinstance(part, np.ndarray) else part


def rebalanced(effort: NDArray, allocation: NDArray, landed: NDArray) -> NDArray:
    """Return shares of F that bring the fleets' shares of the catch nearer to the allocation."""
    fished = landed.any(axis=1, keepdims=True)
    needed = np.where(fished, effort * allocation / np.maximum(landed, _TINY), effort)
    return needed / needed.sum(axis=1, keepdims=True)


def last_season(samples: Samples, by_catch: bool = True) -> Season:
    """Return next year's conditions: the last M, selectivity and maturity, and recent weights."""
    stock, model = samples.stock, samples.model
    shape = (samples.count, len(stock.ages))
    mortality = natural_mortality(samples)[:, -1] * np.ones(shape)
    timing = samples.m_before_spawning, samples.f_before_spawning
    schedules = Schedules(mortality, _selectivity(samples, _RECENT), *timing)
    if samples.availability is not None:
        schedules = schedules._replace(availability=samples.availability[:, -1])
    catch_weight = stock.values("catch_weight", fill=stock.values("weight"))
    return Season(
        model.population,
        stock,
        schedules,
        samples.forecast_weight * samples.maturity[:, -1],
        np.broadcast_to(model.growth.next_year(catch_weight), shape),
        np.tile(stock.allocation(), (samples.count, 1)),
        by_catch,
        stock.about.plus_group or not (model.is_classical or model.population.form in _COHORTS),
    )


def with_weights_of(season: Season, samples: Samples, years: tuple[int, int] | None) -> Season:
    """Return a season with the mean weights and maturity of some years, by default those of B0."""
    fecundity, catch_weight = samples.reference_fecundity, samples.reference_catch_weight
    if years:
        stock = samples.stock
        within, weight = window(stock, years), stock.values("weight")
        fecundity = (samples.maturity[:, within] * weight[within]).mean(axis=1)
        mean = stock.values("catch_weight", fill=weight)[within].mean(axis=0)
        catch_weight = np.broadcast_to(mean, fecundity.shape)
    return replace(season, fecundity=fecundity, catch_weight=catch_weight)


def past_season(samples: Samples, year: int) -> Season:
    """Return the conditions of the fitted year at a position.

    A fit keeps only its last selectivity, unless it has one fleet and reports F at age.
    """
    stock, season = samples.stock, last_season(samples)
    ones, schedules = np.ones(season.fecundity.shape), season.schedules
    if samples.model.spawning_time is None:
        for name in ("m_before_spawning", "f_before_spawning"):
            if name in stock.data:
                schedules = schedules._replace(**{name: stock.values(name)[year] * ones})
    if samples.availability is not None:
        schedules = schedules._replace(availability=samples.availability[:, year])
    pattern = _selectivity(samples, [year])
    season = replace(season, schedules=schedules._replace(selectivity=pattern))
    season = season.with_mortality(natural_mortality(samples)[:, year] * ones)
    return with_weights_of(season, samples, (stock.years[year], stock.years[year]))


def natural_mortality(samples: Samples) -> NDArray:
    """Return M per year by draw, year and age; the last axis has length 1 if ages are alike."""
    if samples.natural_mortality_at_age is not None:
        return samples.natural_mortality_at_age
    return samples.natural_mortality[..., None]


def _selectivity(samples: Samples, years: Any) -> NDArray:
    """Return the pattern of F at age in some years, where it is kept, or else the last one."""
    last = samples.selectivity
    if samples.fishing_mortality_at_age is None or last.shape[1] > 1:
        return last
    at_age = samples.fishing_mortality_at_age[:, years].sum(axis=1)
    level = samples.fishing_mortality[:, years].sum(axis=1)[:, None, None]
    return np.where(level > 0, at_age[:, None] / np.maximum(level, _TINY), last)
