"""The iteration of Extended Survivors Analysis. Arrays are by year and true age, in millions."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, PositiveInt

from bayes_herring.classical.rct3 import calibrate, mean_and_sd
from bayes_herring.model.core.component import Settings
from bayes_herring.model.dynamics import cohorts

_MIN_FOR_POWER = 5  # points in a regression
_TOLERANCE = 1e-8  # in the log of any year class's survivors


class Tuning(Settings):
    """How indices and shrinkage are weighed. The defaults are the Lowestoft program's.

    Below the age `power_below`, an index follows a power of the numbers, and with
    `shrink_to_mean` the last survivors are drawn toward their past mean. Ages above `plateau`
    have its q. With `shrink_to_f`, the last year's F is drawn toward the mean of `shrink_years`
    before it, and the oldest age's toward that of `shrink_ages` below it, as if by an index with
    the standard error `shrink_se`. No index has a standard error under `min_se`.

    Parameters
    ----------
    taper_years : int, optional
        Earlier years are down-weighted by tricubic weights that reach 0 this many years back.
    iterations : int
        The most iterations that are made.
    """

    power_below: int | None = None
    plateau: int | None = None
    shrink_to_mean: bool = True
    shrink_to_f: bool = True
    shrink_se: PositiveFloat = 0.5
    shrink_years: PositiveInt = 5
    shrink_ages: PositiveInt = 5
    min_se: PositiveFloat = 0.3
    taper_years: int | None = Field(None, ge=5)
    iterations: PositiveInt = 2000
    aliases: ClassVar = {"least_se": "min_se"}


class Index(NamedTuple):
    """A survey: its log index, NaN where there is none, and its timing by year."""

    logs: NDArray
    timing: NDArray


class Prediction(NamedTuple):
    """The log numbers at the start of the year that a survey implies, and their error."""

    logs: NDArray
    se: NDArray


@dataclass(frozen=True)
class Cohorts:
    """One stock's tuning problem. `positive` is the catch with no zeros; `weights` are by year."""

    ages: NDArray
    catch: NDArray
    positive: NDArray
    mortality: NDArray
    indices: list[Index]
    weights: NDArray
    tuning: Tuning

    def solve(self) -> tuple[NDArray, NDArray, bool]:
        """Return the numbers at the start and end of each year, and whether they converged."""
        ends = cohorts.survivors_at(0.3, self.positive, self.mortality)
        for _ in range(self.tuning.iterations):
            numbers, survivors = self.backwards(ends)
            ends = self._survivors(numbers, survivors)
            change = np.log(ends / survivors)
            if max(np.abs(change[-1]).max(), np.abs(change[:, -1]).max()) < _TOLERANCE:
                return numbers, survivors, True
        return numbers, survivors, False

    def backwards(self, ends: NDArray) -> tuple[NDArray, NDArray]:
        """Return numbers and survivors from the last row and column of `ends`."""
        numbers, survivors = np.empty(ends.shape), ends.copy()
        for year in reversed(range(len(ends))):
            numbers[year] = cohorts.year_before(
                survivors[year], self.catch[year], self.mortality[year]
            )
            if year:
                survivors[year - 1, :-1] = numbers[year, 1:]
        return numbers, survivors

    def predict(self, index: Index, numbers: NDArray, survivors: NDArray) -> Prediction:
        """Calibrate a survey against the present numbers, age by age."""
        at_start = index.logs + index.timing[:, None] * np.log(numbers / survivors)
        logs, se = np.full(numbers.shape, np.nan), np.full(numbers.shape, np.inf)
        plateau = self.ages[-2] if self.tuning.plateau is None else self.tuning.plateau
        shared = None
        for i, age in enumerate(self.ages):
            years = ~np.isnan(at_start[:, i])
            x, y, weights = at_start[years, i], np.log(numbers[years, i]), self.weights[years]
            if (count := weights.sum()) <= 1:
                continue
            if age < (self.tuning.power_below or 0) and years.sum() >= _MIN_FOR_POWER:
                logs[years, i], se[years, i] = calibrate(x, y, weights, x)
                continue
            if shared is None or age <= plateau:
                shared = weights @ (y - x) / count  # minus ln q
            variance = weights @ (y - x - shared) ** 2 / (count - 1)
            logs[years, i], se[years, i] = x + shared, np.sqrt(variance * (1 + 1 / count))
        return Prediction(logs, np.maximum(se, self.tuning.min_se))

    def _survivors(self, numbers: NDArray, survivors: NDArray) -> NDArray:
        """Return in every cell the weighted mean of its year class's estimates of survivors."""
        tuning, total = self.tuning, np.log(numbers / survivors)
        f = np.maximum(total - self.mortality, 0)
        year, age = np.indices(f.shape)
        cohort = year - age + f.shape[1] - 1
        ends = (year == len(f) - 1) | (age == f.shape[1] - 1)
        sums = np.zeros((2, cohort.max() + 1))  # of weights, and of weights times estimates

        def add(logs: NDArray, weight: NDArray) -> None:
            use = (weight > 0) & ~np.isnan(logs)
            np.add.at(sums[0], cohort[use], weight[use])
            np.add.at(sums[1], cohort[use], weight[use] * logs[use])

        # Fishing after an index was taken magnifies its error in the survivors.
        to_come, fishing_to_come = _along_cohorts(total), _along_cohorts(f)
        for index in self.indices:
            logs, se = self.predict(index, numbers, survivors)
            add(logs - to_come, self.weights[:, None] * np.exp(-fishing_to_come) / se**2)

        if tuning.shrink_to_mean:
            logs, weight = np.full(f.shape, np.nan), np.zeros(f.shape)
            for i in np.flatnonzero(self.ages[:-1] < (tuning.power_below or 0)):
                logs[-1, i], sd = mean_and_sd(np.log(numbers[:, i + 1]), self.weights)
                weight[-1, i] = 1 / max(sd, 1e-6) ** 2
            add(logs, weight)

        mean_f = np.ones(f.shape)
        mean_f[-1] = f[-1 - tuning.shrink_years : -1].mean(axis=0)
        mean_f[:, -1] = f[:, -1 - tuning.shrink_ages : -1].mean(axis=1)
        # An age that was never caught has no mean F. Use the nominal catch over its numbers.
        mean_f = np.where(mean_f > 1e-12, mean_f, (self.positive / numbers)[:-1].mean(axis=0))
        logs = np.log(cohorts.survivors_at(mean_f, self.positive, self.mortality))
        # A catch of 0 says nothing of a year class's size, unless nothing else does.
        shrunk = (tuning.shrink_to_f & (self.catch > 0)) | (sums[0, cohort] == 0)
        add(logs, (ends & shrunk) / tuning.shrink_se**2)
        return np.exp(sums[1] / sums[0])[cohort]


def _along_cohorts(rates: NDArray) -> NDArray:
    """Return each cell's rate plus those that its year class has still to meet."""
    summed = rates.copy()
    for year in reversed(range(len(rates) - 1)):
        summed[year, :-1] += summed[year + 1, 1:]
    return summed
