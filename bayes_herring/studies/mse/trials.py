"""The shortcut closed loop, which has an assessment error in place of refits, and the scores."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.projection.state import ProjectedYear, ProjectionState
from bayes_herring.advice.risk import TOLERANCE, AppliedTo, PerceivedStock, RuleReferencePoints
from bayes_herring.model.core.component import Settings

Paths = dict[str, NDArray]  # tonnes by replicate and year: asked, catch, spawning_biomass, ...


class AssessmentError(Settings):
    """The log of assessed over true biomass: its mean, s.d. and correlation from year to year."""

    bias: float = Field(0.0, ge=-3, le=3)
    sd: float = Field(ge=0, le=3)
    autocorrelation: float = Field(ge=-1, le=1)

    def describe(self) -> str:
        """Return what a rule sees, in words."""
        return (
            f"the true biomass with a log error of mean {self.bias:.2f}, s.d. {self.sd:.2f} and "
            f"autocorrelation {self.autocorrelation:.2f}"
        )


@dataclass(frozen=True)
class TrueStocks:
    """An operating model: a true stock for each replicate, with its reference points in tonnes."""

    future: ProjectionState
    limit: NDArray
    upper: NDArray
    noise: NDArray  # standard normal, by replicate and year, for the assessment's error


class ManagementProcedure(NamedTuple):
    """A rule, with the real assessment's view of the first year whose catch it sets.

    If an `intermediate` year comes before that one, these are its forecast and its catch (t). Every
    later catch is then set a year ahead too.
    """

    rule: HarvestRule
    perceived: PerceivedStock
    points: RuleReferencePoints
    intermediate: tuple[float, float] | None = None

    @property
    def applied_to(self) -> AppliedTo:
        """How `advise` applies the rule."""
        return "medians" if self.intermediate else "draws"

    def first_catch(self) -> float:
        """Return the catch that the real assessment advises."""
        return self.perceived.quota(self.rule, self.points, self.applied_to)

    def start(self) -> tuple[float, list[float]]:
        """Return the forecast for next year, and the catches that are set before the loop."""
        if self.intermediate:
            return self.intermediate[0], [self.intermediate[1], self.first_catch()]
        return float(np.median(self.perceived.biomass)), [self.first_catch()]


def paths_of(
    years: Sequence[ProjectedYear], asked: Sequence[Any], forecast: Sequence[Any]
) -> Paths:
    """Return the series of a trial. `forecast` is the assessed pre-fishery biomass."""
    series = {
        "asked": asked[: len(years)],
        "forecast": forecast,
        "catch": [year.catch for year in years],
        "prefishery_biomass": [
            year.conditions.unfished(year.state.numbers).spawning_biomass for year in years
        ],
        "spawning_biomass": [year.state.spawning_biomass for year in years],
    }
    size = len(years[0].catch)
    return {n: np.column_stack([np.broadcast_to(x, size) for x in s]) for n, s in series.items()}


def shortcut_paths(
    procedure: ManagementProcedure,
    stocks: TrueStocks,
    points: RuleReferencePoints,
    error: AssessmentError,
) -> Paths:
    """Run a rule that sees the true stock times an autocorrelated error, and the true B0.

    The first assessment error is set from each replicate's biomass: replicates below average
    start overestimated, as all share the real assessment.
    """
    future, rho = stocks.future, error.autocorrelation
    below = -np.log(np.maximum(PerceivedStock.of(future).biomass, 1e-300))
    spread = below.std()
    z = (below - below.mean()) / spread if spread > 1e-9 else stocks.noise[:, 0]
    first, catches = procedure.start()
    forecast: list[Any] = [first]
    asked: list[Any] = [*catches]
    years = []
    for i, noise in enumerate(stocks.noise.T):
        if i:
            z = rho * z + np.sqrt(1 - rho**2) * noise
            perceived = PerceivedStock.of(future, np.exp(error.bias + error.sd * z))
            forecast.append(perceived.biomass)
            if procedure.intermediate:
                perceived = perceived.after(asked[i])
            asked.append(perceived.allowed(procedure.rule, points))
        year, future = future.step(catch=asked[i])
        years.append(year)
    return paths_of(years, asked, forecast)


def scores(paths: Paths, limit: NDArray, upper: NDArray) -> dict[str, NDArray]:
    """Return each replicate's performance. A probability is its proportion of the years."""
    spawning, catch = paths["spawning_biomass"], paths["catch"]
    changes, total = np.abs(np.diff(catch)).sum(axis=1), catch.sum(axis=1)
    return {
        "probability_above_limit": (spawning >= limit[:, None]).mean(axis=1),
        "probability_above_upper": (spawning >= upper[:, None]).mean(axis=1),
        "catch_variation": changes / np.maximum(total, 1e-300),
        "mean_catch": catch.mean(axis=1),
        "probability_closed": (paths["asked"] == 0).mean(axis=1),
        "probability_of_shortfall": (catch < (1 - TOLERANCE) * paths["asked"]).mean(axis=1),
    }


def pooled(groups: Sequence[NDArray], weights: Sequence[float]) -> tuple[float, float]:
    """Return the weighted mean of independent groups of replicates, and its Monte Carlo error."""
    means = [each.mean() for each in groups]
    variances = [each.var(ddof=1) / len(each) if len(each) > 1 else np.nan for each in groups]
    return float(np.dot(weights, means)), float(np.sqrt(np.dot(np.square(weights), variances)))


def realised_error(trials: Sequence[Paths]) -> AssessmentError | None:
    """Return the error that refits made, from the second year on, if there is enough to tell."""
    logs = np.vstack([np.log(each["forecast"] / each["prefishery_biomass"]) for each in trials])
    logs = np.where(np.isfinite(logs), logs, np.nan)[:, 1:]
    if np.isfinite(logs[:, 1:] * logs[:, :-1]).sum() < 2:
        return None
    centred, variance = logs - np.nanmean(logs), max(float(np.nanvar(logs)), 1e-12)
    rho = np.nanmean(centred[:, 1:] * centred[:, :-1]) / variance
    bias, sd = np.clip([np.nanmean(logs), variance**0.5], -3, 3)
    return AssessmentError(bias=bias, sd=sd, autocorrelation=np.clip(rho, -1, 1))


def highest(values: NDArray, meets: Callable[[float], bool]) -> float:
    """Return the last of some rising values that meets an objective, or NaN if none does."""
    low, high = -1, len(values)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if meets(values[middle]) else (low, middle)
    return float(values[low]) if low >= 0 else np.nan
