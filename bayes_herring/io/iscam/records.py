"""The rows of an iSCAM data file, checked as they are read, and the Stock that they make."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.io.admb import Numbers
from bayes_herring.io.reading import Context
from bayes_herring.io.units import scaled
from bayes_herring.stock import Fleet, Metadata, Stock, Survey
from bayes_herring.stock.summary import as_runs
from bayes_herring.stock.validate import check_size

_SURVEY_TYPES: dict[int, Literal["numbers", "biomass", "spawn"]] = {
    1: "numbers",
    2: "biomass",
    3: "spawn",
}


class Units(NamedTuple):
    """The factors that turn the file's biomass into tonnes, and its weights into kilograms."""

    biomass: float
    weight: float


def gear_names(count: int) -> list[str]:
    """Return the Stock's name for each gear, in the file's order."""
    return [f"gear_{i + 1}" for i in range(count)]


@dataclass
class _Series:
    kind: int
    rows: NDArray  # by year: index, weight, timing
    gear: int | None = None


class Records:
    """What has been read so far, by the file's own gear numbers."""

    def __init__(
        self, file: Numbers, years: NDArray, ages: NDArray, allocation: NDArray, units: Units
    ) -> None:
        check_size(file.path, len(years), len(ages), len(allocation), 0)
        self.years, self.ages, self.allocation = years, ages, allocation
        self.units = units
        self.growth = self.maturity = np.full(len(ages), np.nan)
        self._file = file
        self._catch = np.zeros((len(years), len(allocation)))  # a year left out had no fishery
        self._samples = np.full((len(years), len(allocation), len(ages)), np.nan)
        self._effective = np.full(self._catch.shape, np.nan)
        self._weight = np.full((len(years), len(ages)), np.nan)
        self._surveys: list[_Series] = []
        self._lines: dict[tuple[str, int], int] = {}

    @property
    def count(self) -> int:
        """The number of rows recorded."""
        return len(self._lines)

    def _row(self, year: float, what: str) -> int:
        first, last = self.years[[0, -1]].tolist()
        year = self._file.whole(year, f"the year of {what}", first, last)
        if (what, year) in self._lines:
            raise self._file.error(
                f"{year} is given twice for {what}, here and on line {self._lines[what, year]}. "
                "Remove one, or correct its year."
            )
        self._lines[what, year] = self._file.line
        return year - first

    def _gear(self, number: float) -> int:
        return self._file.whole(number, "the gear", 1, len(self.allocation)) - 1

    def add_catch(self, year: float, gear: float, biomass: float) -> None:
        """Record one gear's catch."""
        column, what = self._gear(gear), f"the catch of gear {gear:g}"
        self._file.check("catch", biomass, what)
        self._catch[self._row(year, what), column] = scaled(biomass, self.units.biomass)

    def add_survey(self, kind: int) -> None:
        """Start a survey of one of iSCAM's three types."""
        self._surveys.append(_Series(kind, np.full((len(self.years), 3), np.nan)))

    def add_index(
        self, survey: int, year: float, index: float, gear: float, weight: float, timing: float
    ) -> None:
        """Record one value of a survey, in the file's unit."""
        series, column = self._surveys[survey], self._gear(gear)
        if series.gear not in (None, column):
            raise self._file.error(
                f"survey {survey + 1} changes to gear {gear:g} here. Correct the number of its "
                "rows, or make a survey of each gear."
            )
        if weight == 0:
            remark = (
                f"survey {survey + 1} has a weight of 0 in {year:g}, so that value was left out."
            )
            self._file.remarks.append((remark, self._file.line))
            return
        self._file.check("index", index, "the index")
        self._file.check("index_weight", weight, "the index's weight")
        self._file.check("index_timing", timing, "the survey's timing")
        series.gear = column
        series.rows[self._row(year, f"survey {survey + 1}")] = index, weight, timing

    def add_ages(
        self, year: float, gear: float, ages: NDArray, counts: NDArray, effective: float = np.nan
    ) -> None:
        """Record the fish of each of `ages` in one sample."""
        if ages[0] < self.ages[0] or ages[-1] > self.ages[-1]:
            raise self._file.error(
                f"this table has ages {ages[0]}-{ages[-1]}, and the stock "
                f"{self.ages[0]}-{self.ages[-1]}. Correct the table's ages, or pool them."
            )
        self._file.check("ages", counts, "a number at age")
        column = self._gear(gear)
        row = self._row(year, f"the ages of gear {gear:g}")
        if counts.any():
            self._samples[row, column, ages - self.ages[0]] = counts
            self._effective[row, column] = effective

    def add_weights(self, year: float, weights: NDArray, *, and_earlier: bool = False) -> None:
        """Record one year's weights at age, and fill earlier gaps with them if asked."""
        weights = scaled(weights, self.units.weight)
        self._file.check("weight", weights[~np.isnan(weights)], "a weight")
        if year == self.years[-1] + 1:
            remark = f"the weights for {year:g}, the year after the last, were not read."
            self._file.remarks.append((remark, self._file.line))
            return
        row = self._row(year, "the weights at age")
        self._weight[row] = weights
        if and_earlier:
            self._weight[:row][np.isnan(self._weight[:row]).all(axis=1)] = weights

    def _is_survey(self, gear: int) -> bool:
        users = sum(series.gear == gear for series in self._surveys)
        return users == 1 and not self._catch[:, gear].any() and not self.allocation[gear]

    def stock(self, context: Context) -> Stock:
        """Return the stock, named after its file."""
        path, names = self._file.path, gear_names(len(self.allocation))
        fleets = [gear for gear in range(len(names)) if not self._is_survey(gear)]
        check_size(path, len(self.years), len(self.ages), len(fleets), len(self._surveys))
        for remark, line in self._file.remarks:
            context.warn(path, remark, line)
        surveys = {}
        for i, series in enumerate(self._surveys, start=1):
            if series.gear is None:
                raise InputError(f"{path}: survey {i} has no rows. Remove it from the counts.")
            own = self._is_survey(series.gear)
            timings = series.rows[:, 2]
            surveys[names[series.gear] if own else f"survey_{i}"] = Survey(
                measures=_SURVEY_TYPES[series.kind],
                timing=float(timings[~np.isnan(timings)][-1]),
                selectivity_of=None if own else names[series.gear],
            )
        surveys = self._in_units(surveys, context)
        metadata = Metadata(
            name=path.stem,
            fleets={names[i]: Fleet(allocation=float(self.allocation[i])) for i in fleets},
            surveys=surveys,
        )
        tables = {
            "catch": self._catch[:, fleets],
            "weight": np.where(np.isnan(self._weight), self.growth, self._weight),
            "growth_weight": self.growth,
            "maturity": self.maturity,
        }
        tables |= self._index_tables() | self._age_tables([*metadata.fleets, *metadata.surveys])
        if (filled := np.isnan(self._weight).any(axis=1)).any():
            years = as_runs(self.years[filled])
            context.assume("weight", f"from the growth curve, where the file has none: {years}.")
        listed = [year for what, year in self._lines if what.startswith("the catch")]
        if (unlisted := np.setdiff1d(self.years, listed)).size:
            context.assume("catch", f"0 in {as_runs(unlisted)}, for which the file has no row.")
        return context.stock(path, metadata, self.years, self.ages, tables)

    def _in_units(self, surveys: dict[str, Survey], context: Context) -> dict[str, Survey]:
        """Convert each index to tonnes or millions, unless the user gives it a unit of its own."""
        converted = {}
        for (name, survey), series in zip(surveys.items(), self._surveys, strict=True):
            unit = "millions" if survey.measures == "numbers" else "t"
            if "unit" not in context.overrides.of_survey(name, surveys):
                factor = self.units.biomass
                if survey.measures == "numbers":
                    factor = context.factor("numbers", "millions", "indices of numbers")
                series.rows[:, 0] = scaled(series.rows[:, 0], factor)
            converted[name] = survey.model_copy(update={"unit": unit})
        return converted

    def _index_tables(self) -> dict[str, NDArray]:
        if not self._surveys:
            return {}
        index, weight, timing = np.stack([series.rows.T for series in self._surveys], axis=-1)
        varies = (np.nanmin(timing, axis=0) < np.nanmax(timing, axis=0)).any()
        return {"index": index, "index_weight": weight} | (
            {"index_timing": timing} if varies else {}
        )

    def _age_tables(self, gears: list[str]) -> dict[str, NDArray]:
        ages = np.full((len(self.years), len(gears), len(self.ages)), np.nan)
        effective = np.full(ages.shape[:2], np.nan)
        columns = [gears.index(name) for name in gear_names(len(self.allocation))]
        ages[:, columns], effective[:, columns] = self._samples, self._effective
        # Rows that sum to about 1 are proportions, and say nothing of how many fish were aged.
        total = np.nansum(ages, axis=-1)
        tables = {
            "ages": ages,
            "sample_size": np.where(total > 1.5, total, np.nan),
            "effective_sample_size": effective,
        }
        return {name: table for name, table in tables.items() if not np.isnan(table).all()}
