"""The data file of the Alaska Department of Fish and Game's model for Sitka Sound."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring.io.admb import Numbers
from bayes_herring.io.units import SHORT_TON, scaled
from bayes_herring.stock import Fleet, Metadata, Stock, Survey
from bayes_herring.stock.validate import LAST_YEAR, MAX_YEARS

_MISSING = -9


def read_sitka(path: Path) -> Stock:
    """Read sitka.dat, whose catch is in short tons, weights in grams and eggs in trillions."""
    file = Numbers(path)
    years = file.years()
    first = file.integer("the model's first year", years[0], years[-1])
    last = file.integer("the model's last year", first, years[-1])
    ages = file.ages()
    slope, intercept = _fecundity(file, years)

    def table(what: str, *columns: str) -> NDArray:
        return _table(file, years, what, columns)

    catch = table("the catch", "catch", "catch_sd")
    weight = table("the spawners' weights", *["weight"] * len(ages))
    catch_weight = table("the weights in the catch", *["catch_weight"] * len(ages))
    caught = table("the ages in the catch", *["ages"] * len(ages))
    spawning = table("the spawners' ages", *["ages"] * len(ages))
    eggs = table("the egg survey", "index", "index_sd")
    milt = table("the milt survey", "index", "index_sd")
    file.expect(999, "the end marker")
    file.finish()

    nothing = np.full(eggs.shape, np.nan)
    surveys = {
        "eggs": (Survey(measures="eggs", unit="trillions", timing=0), eggs),
        "milt": (Survey(measures="milt", unit="mile-days", timing=0), milt),
        "spawners": (Survey(measures="mature_biomass", timing=0), nothing),
    }
    if np.isnan(milt[:, 0]).all():
        del surveys["milt"]
    index, sd = np.stack([series.T for _, series in surveys.values()], axis=-1)
    samples = np.full((len(years), 1 + len(surveys), len(ages)), np.nan)
    samples[:, 0], samples[:, -1] = caught, spawning
    metadata = Metadata(
        name=path.stem,
        fleets={"seine": Fleet(timing=0)},
        surveys={name: survey for name, (survey, _) in surveys.items()},
        spawning_time=0,
        first_fished_age=int(ages[0]),
        model="sitka",
        harvest_rule={"form": "sitka"},
        fitted_years=(first, last),
    )
    tables = {
        "catch": scaled(catch[:, :1], SHORT_TON),
        "catch_sd": catch[:, 1:],
        "weight": weight,
        "catch_weight": catch_weight,
        "ages": samples,
        "index": index,
        "index_sd": np.where(np.isnan(index), np.nan, sd),
        "eggs_per_female": slope[:, None] * scaled(weight, 1000) - intercept[:, None],
        "female_share": np.full(len(years), 0.5),  # not in the file: the agency's model assumes it
    }
    return Stock.from_arrays(metadata, years, ages, tables)


def _fecundity(file: Numbers, years: NDArray) -> tuple[NDArray, NDArray]:
    """Return each year's slope and intercept of eggs on weight in grams."""
    count = file.integer("the number of fecundity blocks", 1, MAX_YEARS)
    ends = [0]
    for i in range(count):
        earliest = years[-1] if i == count - 1 else 0
        what = f"the last year of fecundity block {i + 1}"
        ends.append(file.integer(what, max(ends[-1] + 1, earliest), LAST_YEAR))
    block = np.searchsorted(ends[1:], years)
    slopes = file.take(count, "the slopes of fecundity")
    return slopes[block], file.take(count, "the intercepts of fecundity")[block]


def _table(file: Numbers, years: NDArray, what: str, columns: tuple[str, ...]) -> NDArray:
    """Read a row for each year, checking each column against the table named for it."""
    rows = []
    for year, row in zip(years, file.rows(len(years), 1 + len(columns), what), strict=True):
        file.whole(row[0], f"the year of this row of {what}", year, year)
        values = row[1:]
        if columns[0].endswith("weight"):
            values = np.where(values == _MISSING, values, scaled(values, 1e-3))
        rows.append(
            [
                file.check(name, value, f"a value of {what} for {year}", _MISSING)
                for name, value in zip(columns, values, strict=True)
            ]
        )
    return np.array(rows)
