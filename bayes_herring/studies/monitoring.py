"""The data that a projected stock yields, if it goes on being sampled as it has been."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.advice.projection import Year
from bayes_herring.advice.season import past_season, take
from bayes_herring.model.core import equations
from bayes_herring.results import Results, Samples
from bayes_herring.stock import Stock, gears
from bayes_herring.stock.tables import CATCH_TABLES, SAMPLE_TABLES

_ACTIVE = 5  # a survey goes on if it was made in one of this many last years
_MEMORY = 15  # the last observations from which catchability and error are taken
_FEW, _ASSUMED_SD = 3, 0.4  # fewer observations than this say nothing of their error


class Series(NamedTuple):
    """A gear's observations in one table, with a row for each replicate.

    `scale` is catchability, or for age samples the number of fish; `error` is the s.d. of the
    log, or for `counted` age samples their effective size.
    """

    table: str
    gear: str
    selection: NDArray
    scale: NDArray
    error: NDArray
    counted: bool = False
    needs_catch: bool = False


@dataclass(frozen=True)
class Monitoring:
    """The surveys and samples that go on, each as precise as it has been in each draw."""

    series: list[Series]
    entering: NDArray  # the millions that reach the oldest age in the first year

    @classmethod
    def of(cls, results: Results, rows: NDArray) -> "Monitoring":
        """Return the monitoring of some of a fit's draws."""
        stock, history, series = results.stock, _History(results.draws, rows), []
        at_age = set(results.data_sets.values())
        for gear in (*stock.fleets, *stock.surveys):
            is_fleet, selection = gear in stock.fleets, _selection(results, gear)[rows]
            for table in ("ages", *(("catch_at_age",) if is_fleet else ("index", "index_at_age"))):
                values = stock.values(table, gear)
                years = np.flatnonzero((values.reshape(len(values), -1) > 0).any(axis=1))[-_MEMORY:]
                if not years.size or (not is_fleet and years[-1] < len(values) - _ACTIVE):
                    continue
                blank = Series(table, gear, selection, np.ones(len(rows)), np.zeros(len(rows)))
                if table == "ages":
                    series.append(_age_samples(blank, history, years))
                elif not is_fleet or (table, gear) in at_age:  # other catches are taken as known
                    series.append(_lognormal(blank, history, years))
        return cls(series, history.year(len(stock.years) - 1).outcome.survivors[:, -2])

    def rows(self, index: NDArray) -> "Monitoring":
        """Return the monitoring of some of the replicates."""
        return Monitoring([take(each, index) for each in self.series], self.entering[index])

    def extended(self, stock: Stock, years: list[Year], weight: NDArray, seed: list[int]) -> Stock:
        """Return a stock with the data of the last of one replicate's years. Weights are in kg."""
        entering = years[-2].outcome.survivors[:, -2] if years[1:] else self.entering
        year = _as_counted(stock, years[-1], entering)
        new = {str(name): _carried(stock, str(name)) for name in stock.data}
        new["weight"] = weight
        if "catch_weight" in new:
            new["catch_weight"] = year.season.catch_weight[0]
        _record_catches(stock, year, new)
        for number, each in enumerate(self.series):
            rng = np.random.default_rng([*seed, number])
            column = (
                stock.data[each.table].indexes[stock.data[each.table].dims[1]].get_loc(each.gear)
            )
            true = _seen(stock, each, year, weight)[0]
            if each.table != "ages":
                noise = np.exp(each.error[0] * rng.standard_normal(true.shape))
                seen = each.scale[0] * true * noise
                if each.table == "catch_at_age":
                    seen = np.where(np.isnan(seen), new[each.table][column], seen)
                new[each.table][column] = np.where(
                    (seen == 0) & (each.table == "index"), np.nan, seen
                )
            elif true.any() and (not each.needs_catch or year.outcome.catch[0, column] > 0):
                if each.counted:
                    shares = rng.multinomial(max(round(each.error[0]), 2), true / true.sum())
                else:
                    shares = true * np.exp(each.error[0] * rng.standard_normal(true.shape))
                new["ages"][column] = each.scale[0] * shares / shares.sum()
        tables = {
            name: np.concatenate([stock.values(name), row[None]])
            if "year" in stock.data[name].dims
            else stock.values(name)
            for name, row in new.items()
        }
        longer = [*stock.years, stock.years[-1] + 1]
        covariates = stock.data["covariate"].values.tolist()
        return Stock.from_arrays(stock.about, longer, stock.ages, tables, covariates)

    def describe(self) -> str:
        """Return what is simulated, in words."""
        return (
            ", ".join(f"{s.table.replace('_', ' ')} of '{s.gear}'" for s in self.series) or "none"
        )


class _History:
    """Fitted years, in the form of projected ones."""

    def __init__(self, samples: Samples, rows: NDArray) -> None:
        self.samples, self.rows, self.stock = samples, rows, samples.stock
        self._numbers = samples.numbers_at_age[rows]
        self._f = samples.fleet_fishing_mortality[rows]
        self._years: dict[int, Year] = {}

    def year(self, i: int) -> Year:
        """Return the year at a position."""
        if i not in self._years:
            season, numbers = past_season(self.samples, i).rows(self.rows), self._numbers[:, i]
            self._years[i] = Year(season, numbers, season.outcome(numbers, self._f[:, i]))
        return self._years[i]

    def seen(self, series: Series, years: NDArray) -> NDArray:
        """Return what a series measured, by year, replicate and perhaps age."""
        weight, seen = self.stock.values("weight"), []
        for i in years:
            entering = self.year(i - 1).outcome.survivors[:, -2] if i else self._numbers[:, 0, -1]
            year = _as_counted(self.stock, self.year(i), entering)
            seen.append(_seen(self.stock, series, year, weight[i]))
        return np.array(seen)


def _as_counted(stock: Stock, year: Year, entering: NDArray) -> Year:
    """Where the oldest age of the data is a true age, they leave out any older fish."""
    if stock.about.plus_group:
        return year
    return year._replace(numbers=np.column_stack([year.numbers[:, :-1], entering]))


def _seen(stock: Stock, series: Series, year: Year, weight: NDArray) -> NDArray:
    """Return what a series measures in one year, with no error and a catchability of 1."""
    fate = year.outcome.fate
    if series.gear in stock.fleets:
        fleet = stock.fleets.index(series.gear)
        if series.table == "catch_at_age":
            return (
                year.numbers * fate.caught[:, fleet] / (stock.about.fleets[series.gear].killed or 1)
            )
        # A trace of F gives the ages that a test fishery would find in a closure.
        return year.numbers * year.season.fate(year.outcome.f + 1e-9).caught[:, fleet]
    about = stock.about.surveys[series.gear]
    survives = year.season.population.fate(stock, year.season.schedules, year.outcome.f).survives
    alive = year.numbers * survives ** stock.timing(series.gear)[-1]
    if about.measures in ("spawn", "eggs", "milt"):
        if series.table == "index":
            return year.outcome.spawning_biomass
        alive = year.numbers * fate.spawns
    numbers = alive * series.selection
    if series.table != "index":
        return numbers
    return (
        numbers.sum(axis=1) if about.measures == "numbers" else equations.biomass(numbers, weight)
    )


def _selection(results: Results, gear: str) -> NDArray:
    """Return by draw the share of each age that a survey sees: its fitted curve, or maturity."""
    stock, fitted = results.stock, results.idata["fitted"]
    mature = results.draws.maturity[:, -1]
    survey = stock.about.surveys.get(gear)
    if survey is None or survey.measures not in ("biomass", "numbers"):
        return mature
    if "selectivity" in fitted:
        curve = fitted["selectivity"].sel(statistic="median", gear=survey.selectivity_of or gear)
        if np.isfinite(last := np.asarray(curve)[-1]).all():
            return np.broadcast_to(last, mature.shape)
    return np.ones(mature.shape) if (stock.values("index_at_age", gear) > 0).any() else mature


def _lognormal(series: Series, history: _History, years: NDArray) -> Series:
    observed = history.stock.values(series.table, series.gear)[years][:, None]
    with np.errstate(all="ignore"):
        logs = np.ma.masked_invalid(np.log(observed / history.seen(series, years)))
        is_catch = series.table == "catch_at_age"
        level = 0 * logs.mean(axis=0) if is_catch else logs.mean(axis=0)
        count = logs.count(axis=0)
        sd = np.ma.sqrt(((logs - level) ** 2).sum(axis=0) / (count - (not is_catch)))
    sd = np.where(count < _FEW, _ASSUMED_SD, sd.filled(_ASSUMED_SD))
    return series._replace(scale=np.exp(level.filled(np.nan)), error=sd)


def _age_samples(series: Series, history: _History, years: NDArray) -> Series:
    stock, gear = history.stock, series.gear
    samples = stock.values("ages", gear, fill=0)[years]
    series = series._replace(scale=np.median(samples.sum(axis=1)) * series.scale)
    if gear in stock.fleets:
        closed = stock.catch()[years, stock.fleets.index(gear)] == 0
        series = series._replace(needs_catch=not closed[years >= len(stock.years) - _ACTIVE].any())
    if (sd := history.samples.get(f"age_sd_{gears.labels(stock)[gear]}")) is not None:
        return series._replace(error=sd[history.rows])
    # McAllister and Ianelli's effective size, as a harmonic mean over the samples.
    expected = history.seen(series, years)
    expected /= np.maximum(expected.sum(axis=2, keepdims=True), 1e-300)
    misses = ((samples / samples.sum(axis=1, keepdims=True))[:, None] - expected) ** 2
    inverse = misses.sum(axis=2) / np.maximum((expected * (1 - expected)).sum(axis=2), 1e-9)
    return series._replace(error=1 / np.maximum(inverse.mean(axis=0), 1e-6), counted=True)


def _carried(stock: Stock, table: str) -> NDArray:
    """Return a table's next row: blank if it is observed, and otherwise its last known values."""
    values = stock.values(table)
    if table in SAMPLE_TABLES or table in CATCH_TABLES:
        return np.full(values.shape[1:], np.nan)
    last = len(values) - 1 - np.argmax(~np.isnan(values[::-1]), axis=0)
    return np.take_along_axis(values, np.asarray(last)[None], axis=0)[0]


def _record_catches(stock: Stock, year: Year, new: dict[str, NDArray]) -> None:
    """Enter each fleet's true catch in the tables where it has lately been, or else the first."""
    at_age = year.numbers[0] * year.outcome.fate.caught[0]
    true = dict(zip(CATCH_TABLES, (year.outcome.catch[0], at_age.sum(axis=1), at_age), strict=True))
    tables = [name for name in CATCH_TABLES if name in new]
    for i, (fleet, about) in enumerate(stock.about.fleets.items()):
        kept = [name for name in tables if np.isfinite(stock.values(name, fleet)[-_ACTIVE:]).any()]
        for name in kept or tables[:1]:
            new[name][i] = true[name][i] / (about.killed or 1)
