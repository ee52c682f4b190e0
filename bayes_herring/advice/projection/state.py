"""The stock's future, draw by draw, under the dynamics and the processes that were fitted."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.advice.projection import fitted
from bayes_herring.advice.projection.conditions import YearConditions, take
from bayes_herring.advice.projection.fitted import FittedStockRecruit
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.model.core import equations
from bayes_herring.model.core.state import Removals, State
from bayes_herring.model.mortality.base import RECENT
from bayes_herring.model.spec import AdviceSpec
from bayes_herring.results import Samples
from bayes_herring.stock.windows import recent_years, window


class AR1(NamedTuple):
    """A log deviation by draw: next year's is `drift + rho * value + sd * z`."""

    value: Any
    rho: Any
    sd: Any
    drift: Any = 0.0

    @classmethod
    def stationary(cls, value: Any, rho: Any, sd: Any) -> Self:
        """Return a process whose exponential has a long-run mean of 1; `sd` is long-run too."""
        return cls(value, rho, sd * np.sqrt(1 - rho**2), -(1 - rho) * sd**2 / 2)

    def path(self, z: NDArray) -> NDArray:
        """Return the deviations by draw and year, given standard normals of that shape."""
        path, value = np.empty(z.shape), self.value
        for year in range(z.shape[1]):
            path[:, year] = value = self.drift + self.rho * value + self.sd * z[:, year]
        return path


_NO_DEVIATION = AR1(0.0, 0.0, 0.0)


class ProjectedYear(NamedTuple):
    """A year of the future by draw: its conditions, its fishing, and what came of them."""

    conditions: YearConditions
    removals: Removals
    state: State

    @property
    def catch(self) -> NDArray:
        """The catch of all fleets, in tonnes."""
        return self.state.catch.sum(axis=1)

    @property
    def harvest_rate(self) -> NDArray:
        """Catch over catch plus spawning biomass."""
        return self.catch / np.maximum(self.catch + self.state.spawning_biomass, 1e-300)


@dataclass(frozen=True)
class ProjectionState:
    """The stock as a year begins. Every array has a row for each draw.

    The random numbers are all drawn beforehand, so every policy meets the same years.
    """

    conditions: YearConditions
    survivors: NDArray  # aged by a year, and still without recruits
    parents: NDArray  # the spawning biomass behind each year class that has yet to recruit
    curve: FittedStockRecruit | None
    recruits: NDArray  # by year: a multiple of the curve, or with no curve the millions
    mortality: NDArray  # by year: a multiple of the M in `conditions`
    survival: NDArray | None = None  # by year and later age: the log errors of the survivors

    @classmethod
    def of(
        cls,
        samples: Samples,
        advice: AdviceSpec,
        settings: ProjectionSettings,
        years: int,
        seed: int = 0,
        rows: NDArray | None = None,
    ) -> Self:
        """Return the start of the year after a fit's last, for all draws or for `rows`."""
        stock, settings = samples.stock, settings.resolved(samples)
        rows = np.arange(samples.count) if rows is None else rows
        conditions, mortality = _mortality(
            _conditions(samples, advice, settings), samples, advice, settings
        )
        # A stream for each year, so that the first years do not depend on the horizon.
        streams = [np.random.default_rng([seed, year]) for year in range(years)]
        z = np.stack([each.standard_normal((len(rows), 2)) for each in streams], axis=1)
        born = np.arange(len(stock.years) - stock.ages[0], len(stock.years)).clip(0)
        curve = FittedStockRecruit.of(samples) if settings.recruitment == "curve" else None
        if curve:
            deviations = _deviations(samples, settings, rows, z[..., 0], streams)
            recruits = np.exp(deviations + _curve_effect(samples, settings, rows, born, streams))
            if samples.forecast_recruitment is not None and born.size:
                expected = curve.recruits(samples.spawning_biomass[:, born[0]])
                recruits[:, 0] *= (samples.forecast_recruitment / expected)[rows]
        else:
            recruits = _without_curve(samples, settings, rows, z[..., 0], streams)
        return cls(
            conditions.rows(rows),
            samples.survivors[rows],
            samples.spawning_biomass[rows][:, born],
            take(curve, rows),
            recruits,
            np.exp(take(mortality, rows).path(z[..., 1])),
            _survival_errors(samples, settings, rows, streams),
        )

    @property
    def years(self) -> int:
        """How many years are left to project."""
        return self.recruits.shape[1]

    def rows(self, index: Any) -> Self:
        """Return the future of some of the draws."""
        arrays = {name: take(each, index) for name, each in vars(self).items()}
        return replace(replace(self, **arrays), conditions=self.conditions.rows(index))

    def opening(self) -> tuple[YearConditions, NDArray]:
        """Return the coming year's conditions, and the numbers at its start."""
        if self.parents.shape[1]:
            return self._opening(self.parents[:, 0])
        return self._opening(self.conditions.unfished(self.survivors).spawning_biomass)

    def step(self, *, catch: ArrayLike | None = None, f: Any = None) -> tuple[ProjectedYear, Self]:
        """Project a year with a catch in tonnes, or else with an F by draw and fleet."""
        conditions, numbers = self.opening()
        for remaining in reversed(range(30)):
            removals = Removals(f=f) if catch is None else conditions.removals_for(numbers, catch)
            state = conditions.under(numbers, removals)
            if self.parents.shape[1] or not self.curve or not remaining:
                break
            # Recruits of age 0 come from this year's spawning, which their own catch can change.
            again = self._opening(state.spawning_biomass)
            if np.allclose(again[1], numbers, rtol=1e-10, atol=0):
                break
            conditions, numbers = again
        errors = None if self.survival is None else self.survival[:, 0]
        later = replace(
            self,
            survivors=equations.age_one_year(state.survivors, np.zeros(len(numbers)), np, errors),
            survival=None if self.survival is None else self.survival[:, 1:],
            parents=np.column_stack([self.parents, state.spawning_biomass])[:, 1:],
            recruits=self.recruits[:, 1:],
            mortality=self.mortality[:, 1:],
        )
        return ProjectedYear(conditions, removals, state), later

    def _opening(self, parents: NDArray) -> tuple[YearConditions, NDArray]:
        numbers = self.survivors.copy()
        numbers[:, 0] = self.recruits[:, 0] * (self.curve.recruits(parents) if self.curve else 1)
        rates = self.conditions.rates.with_mortality_times(self.mortality[:, 0]).at_density(numbers)
        return replace(self.conditions, rates=rates), numbers


def _conditions(
    samples: Samples, advice: AdviceSpec, settings: ProjectionSettings
) -> YearConditions:
    by_catch = advice.allocation == "catch" or settings.allocation is not None
    allocation = np.tile(settings.allocation_of(samples.stock), (samples.count, 1))
    conditions = replace(fitted.next_year(samples, by_catch), allocation=allocation)
    if settings.has_recent_weights:
        return conditions
    return fitted.with_weights_of(conditions, samples, settings.weight_years or advice.weight_years)


def _deviations(
    samples: Samples, settings: ProjectionSettings, rows: NDArray, z: NDArray, streams: list[Any]
) -> NDArray:
    """Return ln recruits over the curve, by draw and year."""
    if not (settings.noise and (process := samples.model.deviations)):
        return take(_recruitment(samples, settings), rows).path(z)
    values = {name: samples[name][rows] for name in process.parameter_names()}
    path = process.path(samples["recruitment_deviation"][rows], values, streams)
    return path - samples["recruitment_sd"][rows, None] ** 2 / 2


def _recruitment(samples: Samples, settings: ProjectionSettings) -> AR1:
    """Return the process of the deviations from the curve."""
    sd, rho = samples.recruitment_sd, samples.recruitment_autocorrelation
    if sd is None or not settings.noise:
        return _NO_DEVIATION
    if samples.model.curve_is_median:
        return AR1(0.0, 0.0, sd)
    if rho is None or samples.recruitment_deviation is None:
        return AR1.stationary(0.0, 0.0, sd)
    return AR1.stationary(samples.recruitment_deviation[:, -1] - sd**2 / 2, rho, sd)


def _curve_effect(
    samples: Samples, settings: ProjectionSettings, rows: NDArray, born: NDArray, streams: list[Any]
) -> NDArray | float:
    """Return by year of recruitment the log effect on the curve of the year of birth."""
    if (past := samples.recruitment_effect) is None:
        return 0.0
    z = np.stack([each.standard_normal(len(rows)) for each in streams], axis=1)
    later = take(_own_process(samples.future_recruitment_process, settings), rows).path(z)
    if samples.future_recruitment_effect is not None:
        later += samples.future_recruitment_effect[rows, None]
    return np.hstack([past[rows][:, born], later])[:, : len(streams)]


def _survival_errors(
    samples: Samples, settings: ProjectionSettings, rows: NDArray, streams: list[Any]
) -> NDArray | None:
    if (sd := samples.future_survival_sd) is None:
        return None
    z = np.stack([each.standard_normal((len(rows), 1 + sd.shape[1])) for each in streams], axis=1)
    shared = take(_own_process(samples.future_survival_process, settings), rows).path(z[..., 0])
    return shared[..., None] + settings.noise * sd[rows, None] * z[..., 1:]


def _without_curve(
    samples: Samples, settings: ProjectionSettings, rows: NDArray, z: NDArray, streams: list[Any]
) -> NDArray:
    """Return recruits by draw and year that do not depend on the spawners."""
    if settings.recruitment == "process":
        process = AR1(*samples["future_recruitment_process"][rows].T)
        logs = process.path(z * settings.noise)
        if not settings.noise:  # the mean of a lognormal
            logs += AR1(0.0, process.rho**2, 0.0, process.sd**2).path(z) / 2
        return samples["future_median_recruits"][rows, None] * np.exp(logs)
    stock, past = samples.stock, samples.recruitment[rows]
    past = past[:, window(stock, settings.recruitment_years or tuple(stock.years[[0, -1]]))]
    if settings.recruitment == "resample" and settings.noise:
        picks = [each.integers(past.shape[1], size=len(rows)) for each in streams]
        return np.take_along_axis(past, np.transpose(picks), axis=1)
    if isinstance(settings.recruitment, float):
        return np.full((len(rows), len(streams)), settings.recruitment)
    mean = past.mean(axis=1) if settings.recruitment == "resample" else fitted.geometric_mean(past)
    return np.tile(mean[:, None], len(streams))


def _own_process(terms: NDArray | None, settings: ProjectionSettings) -> AR1:
    """Return the process that a component declared, from what the fit keeps of it."""
    if terms is None:
        return _NO_DEVIATION
    last, rho, sd = terms.T
    return AR1(last, rho, sd * settings.noise)


def _mortality(
    conditions: YearConditions, samples: Samples, advice: AdviceSpec, settings: ProjectionSettings
) -> tuple[YearConditions, AR1]:
    """Return conditions with the future's level of M, and the process of its log deviations."""
    stock, kind, noise = samples.stock, settings.mortality, settings.noise
    years = {
        "recent": settings.mortality_years or recent_years(stock, RECENT),
        "random_walk": recent_years(stock, 1),
        "process": recent_years(stock, 1),
    }.get(str(kind), advice.mortality_years)
    at_b0 = kind not in ("recent", "random_walk")
    conditions = fitted.with_mortality_of(conditions, samples, years, at_b0)
    if kind in ("density_dependent", "process"):
        conditions = conditions.with_rates(density=fitted.density_effect(samples))
    if kind == "process" and samples.future_natural_mortality is not None:
        conditions = conditions.with_rates(natural_mortality=samples.future_natural_mortality)
    level = conditions.rates.natural_mortality
    if settings.mortality_follows_weights(samples):
        weights = settings.weight_years or advice.weight_years
        conditions = fitted.with_mortality_at_weights(conditions, samples, weights, years)
    if kind in ("recent", "long_term", "process"):
        terms = samples.future_mortality_process if kind == "process" else None
        return conditions, _own_process(terms, settings)
    # The deviations go on as they did in each draw.
    past = fitted.natural_mortality(samples, at_b0=kind == "density_dependent")
    if (varies := samples.mortality_varies) is not None:
        past, level = past[..., varies[0] > 0], level[:, varies[0] > 0]
    logs = np.log(past.mean(axis=2) / level.mean(axis=1, keepdims=True))
    if kind == "random_walk":
        return conditions, AR1(0.0, 1.0, np.sqrt((np.diff(logs) ** 2).mean(axis=1)) * noise)
    centred = logs - logs.mean(axis=1, keepdims=True)
    squares = np.maximum((centred**2).sum(axis=1), 1e-20)
    rho = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / squares
    return conditions, AR1.stationary(logs[:, -1], rho, logs.std(axis=1) * noise)
