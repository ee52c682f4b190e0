"""The stock's future, draw by draw, under the dynamics that were fitted."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.advice.equilibrium import (
    Renewal,
    density_effect,
    mean_weight,
    mortality_apart_from_density,
    reference_mortality,
)
from bayes_herring.advice.forecast import geometric_mean
from bayes_herring.advice.scenario import RECENT, Scenario
from bayes_herring.advice.season import (
    Outcome,
    Season,
    last_season,
    natural_mortality,
    take,
    with_weights_of,
)
from bayes_herring.model.core import equations
from bayes_herring.model.mortality.base import DensityEffect
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import Samples
from bayes_herring.stock.windows import recent_years, window


class Wander(NamedTuple):
    """A log departure by draw: next year's is `drift + carry * value + sd * z`."""

    value: NDArray
    drift: NDArray
    carry: NDArray
    sd: NDArray

    def next(self, z: NDArray) -> "Wander":
        """Return the departure a year on."""
        return self._replace(value=self.drift + self.carry * self.value + self.sd * z)

    @classmethod
    def stationary(cls, value: NDArray, carry: NDArray, sd: NDArray) -> "Wander":
        """Return a departure whose exponential has a long-run mean of 1; `sd` is long-run too."""
        return cls(value, -(1 - carry) * sd**2 / 2, carry, sd * np.sqrt(1 - carry**2))


class Year(NamedTuple):
    """A year of the future by draw: its conditions, the millions at its start, and its result."""

    season: Season
    numbers: NDArray
    outcome: Outcome

    @property
    def catch(self) -> NDArray:
        """The catch of all fleets, in tonnes."""
        return self.outcome.catch.sum(axis=1)

    @property
    def harvest_rate(self) -> NDArray:
        """Catch over catch plus spawning biomass."""
        return self.catch / np.maximum(self.catch + self.outcome.spawning_biomass, 1e-300)


@dataclass(frozen=True)
class Future:
    """The stock as a year begins. Every array has a row for each draw.

    The random numbers are all drawn beforehand, so every policy meets the same years.
    """

    season: Season
    weight: NDArray  # kg
    survivors: NDArray  # aged by a year, and still without recruits
    parents: NDArray  # the spawning biomass behind each year class that has yet to recruit
    renewal: Renewal | None
    recruits: NDArray  # by year, where there is no curve
    recruitment: Wander
    mortality: Wander
    density: DensityEffect | None
    shocks: NDArray  # by year, for recruitment and for M

    @classmethod
    def of(
        cls,
        samples: Samples,
        settings: AdviceSpec,
        scenario: Scenario,
        years: int,
        seed: int = 0,
        rows: NDArray | None = None,
    ) -> "Future":
        """Return the start of the year after a fit's last, for all draws or for `rows`."""
        stock, scenario = samples.stock, scenario.resolved(samples)
        rows = np.arange(samples.count) if rows is None else rows
        season, weight = _conditions(samples, settings, scenario)
        level, mortality = _mortality(samples, settings, scenario)
        # A stream for each year, so that the first years do not depend on the horizon.
        streams = [np.random.default_rng([seed, year]) for year in range(years)]
        shocks = np.stack([each.standard_normal((len(rows), 2)) for each in streams], axis=1)
        past = samples.recruitment[rows]
        past = past[:, window(stock, scenario.recruitment_years or tuple(stock.years[[0, -1]]))]
        recruits = np.ones((len(rows), years))
        if scenario.recruitment == "resample" and scenario.noise:
            picks = [each.integers(past.shape[1], size=len(rows)) for each in streams]
            recruits = np.take_along_axis(past, np.transpose(picks), axis=1)
        elif isinstance(scenario.recruitment, float):
            recruits *= scenario.recruitment
        else:
            mean = past.mean(axis=1) if scenario.recruitment == "resample" else geometric_mean(past)
            recruits *= mean[:, None]
        born = np.arange(len(stock.years) - stock.ages[0], len(stock.years)).clip(0)
        renewal = Renewal.of(samples) if scenario.recruitment == "curve" else None
        density = density_effect(samples) if scenario.mortality == "density_dependent" else None
        return cls(
            season.with_mortality(level).rows(rows),
            np.tile(weight, (len(rows), 1)),
            samples.survivors[rows],
            samples.spawning_biomass[rows][:, born],
            take(renewal, rows),
            recruits,
            take(_recruitment(samples, scenario), rows),
            take(mortality, rows),
            take(density, rows),
            shocks,
        )

    def rows(self, index: Any) -> "Future":
        """Return the future of some of the draws."""
        others = {name: take(each, index) for name, each in vars(self).items() if name != "season"}
        return Future(self.season.rows(index), **others)

    def opening(self) -> tuple[Season, NDArray]:
        """Return the coming year's conditions, and the numbers at its start."""
        if self.parents.shape[1]:
            return self._opening(self.parents[:, 0])
        return self._opening(self.season.prefishery(self.survivors))

    def step(self, *, catch: ArrayLike | None = None, f: Any = None) -> tuple[Year, "Future"]:
        """Live through a year with a catch in tonnes, or else with an F by draw and fleet."""
        season, numbers = self.opening()
        for remaining in reversed(range(30)):
            outcome = season.outcome(numbers, f if catch is None else season.f_for(numbers, catch))
            if self.parents.shape[1] or not self.renewal or not remaining:
                break
            # Recruits of age 0 come from this year's spawning, which their own catch can change.
            again = self._opening(outcome.spawning_biomass)
            if np.allclose(again[1], numbers, rtol=1e-10, atol=0):
                break
            season, numbers = again
        later = replace(
            self,
            survivors=equations.age_one_year(outcome.survivors, np.zeros(len(numbers))),
            parents=np.column_stack([self.parents, outcome.spawning_biomass])[:, 1:],
            recruits=self.recruits[:, 1:],
            recruitment=self.recruitment.next(self.shocks[:, 0, 0]),
            mortality=self.mortality.next(self.shocks[:, 0, 1]),
            shocks=self.shocks[:, 1:],
        )
        return Year(season, numbers, outcome), later

    def _opening(self, parents: NDArray) -> tuple[Season, NDArray]:
        mean = self.renewal.recruits(parents) if self.renewal else self.recruits[:, 0]
        numbers = self.survivors.copy()
        numbers[:, 0] = mean * np.exp(self.recruitment.next(self.shocks[:, 0, 0]).value)
        factor = np.exp(self.mortality.next(self.shocks[:, 0, 1]).value)
        if self.density:
            factor *= self.density.factor(equations.biomass(numbers, self.weight))
        rate = self.season.schedules.natural_mortality * factor[:, None]
        return self.season.with_mortality(rate), numbers


def _conditions(
    samples: Samples, settings: AdviceSpec, scenario: Scenario
) -> tuple[Season, NDArray]:
    by_catch = settings.allocation == "catch" or scenario.allocation is not None
    season = last_season(samples, by_catch)
    shares = np.tile(scenario.shares(samples.stock), (samples.count, 1))
    season = replace(season, allocation=shares)
    if scenario.weights == "recent" and not scenario.weight_years:
        return season, samples.forecast_weight[0]
    years = scenario.weight_years or settings.weight_years
    return with_weights_of(season, samples, years), mean_weight(samples, years)


def _recruitment(samples: Samples, scenario: Scenario) -> Wander:
    zero = np.zeros(samples.count)
    sd, rho = samples.recruitment_sd, samples.recruitment_autocorrelation
    if scenario.recruitment != "curve" or not scenario.noise or sd is None:
        return Wander(zero, zero, zero, zero)
    if rho is None or samples.recruitment_deviation is None:
        return Wander.stationary(zero, zero, sd)
    return Wander.stationary(samples.recruitment_deviation[:, -1] - sd**2 / 2, rho, sd)


def _mortality(
    samples: Samples, settings: AdviceSpec, scenario: Scenario
) -> tuple[NDArray, Wander]:
    """Return a level of M by draw and age, and how M departs from it, as it did in each draw."""
    stock, zero = samples.stock, np.zeros(samples.count)
    dependent = scenario.mortality == "density_dependent"
    past = mortality_apart_from_density(samples) if dependent else natural_mortality(samples)
    level, wander = reference_mortality(samples, settings), Wander(zero, zero, zero, zero)
    if scenario.mortality == "recent":
        years = scenario.mortality_years or recent_years(stock, RECENT)
        level = past[:, window(stock, years)].mean(axis=1)
    elif scenario.mortality != "long_term":
        logs = np.log(past.mean(axis=2) / level.mean(axis=1, keepdims=True))
        if scenario.mortality == "random_walk":
            sd = np.sqrt((np.diff(logs) ** 2).mean(axis=1))
            level, wander = past[:, -1], Wander(zero, zero, zero + 1, sd * scenario.noise)
        else:
            centred = logs - logs.mean(axis=1, keepdims=True)
            squares = np.maximum((centred**2).sum(axis=1), 1e-20)
            carry = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / squares
            wander = Wander.stationary(logs[:, -1], carry, logs.std(axis=1) * scenario.noise)
    return level * np.ones(len(stock.ages)), wander
