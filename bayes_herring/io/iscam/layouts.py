"""The two layouts of iSCAM's data file. Both hold biomass in 1000 t and weights in kg."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring.io.admb import Numbers
from bayes_herring.io.iscam.records import Records
from bayes_herring.stock.validate import MAX_GEARS, MAX_YEARS

_MISSING_WEIGHT = -99


def read_2011(path: Path) -> Records:
    """Read a data file as Martell et al. (2011) laid it out."""
    file = Numbers(path)
    records = _dimensions(file)
    gears, ages = len(records.allocation), records.ages
    file.one("natural mortality")  # iSCAM takes M from its control file instead
    _growth(file, records)
    _maturity(file, records, *file.take(2, "the age at 50% maturity and its s.d."))
    rows = file.rows(len(records.years), 1 + gears, "the catch table")
    for year, row in zip(records.years.tolist(), rows, strict=True):
        file.whole(row[0], "the year of this catch", year, year)
        for gear in range(gears):
            records.add_catch(year, gear + 1, row[1 + gear])
    for survey, count in enumerate(_surveys(file, records)):
        for row in file.rows(count, 5, f"survey {survey + 1}"):
            records.add_index(survey, *row)
    for count, held in _age_tables(file, records):
        for row in file.rows(count, 2 + len(held), "the age samples"):
            records.add_ages(row[0], row[1], held, row[2:])
    count = file.integer("the number of weight rows", 0, MAX_YEARS)
    for row in file.rows(count, 1 + len(ages), "the weights at age"):
        records.add_weights(row[0], row[1:])
    file.expect(999, "the end marker")
    file.finish()
    return records


def read_2020(path: Path) -> Records:
    """Read a data file as Fisheries and Oceans Canada laid it out in 2020."""
    file = Numbers(path)
    for what in ("areas", "groups", "sexes"):
        if (count := file.integer(f"the number of {what}", 1)) > 1:
            raise file.error(f"there are {count} {what}, and only one is supported. Pool them.")
    records = _dimensions(file)
    _growth(file, records)
    curve = file.take(2, "the age at 50% maturity and its s.d.")
    if file.one("the maturity flag"):
        records.maturity = file.take(len(records.ages), "maturity at age")
        file.check("maturity", records.maturity, "a maturity")
    else:
        file.one("the number that stands in for maturity at age")
        _maturity(file, records, *curve)
    file.take(4, "the delay-difference settings")
    for row in file.rows(file.integer("the number of catch rows"), 7, "the catch table"):
        _pooled(file, row[2:5])
        if file.whole(row[5], "the type of catch", 1, 3) != 1:
            kind = "numbers" if row[5] == 2 else "roe"
            raise file.error(f"catch in {kind} is not supported. Give it as weight, type 1.")
        records.add_catch(row[0], row[1], row[6])
    for survey, count in enumerate(_surveys(file, records)):
        for row in file.rows(count, 8, f"survey {survey + 1}"):
            _pooled(file, row[3:6])
            records.add_index(survey, *row[[0, 1, 2, 6, 7]])
    _ages_2020(file, records)
    _weights_2020(file, records)
    file.expect(999, "the end marker")
    file.finish()
    return records


def _dimensions(file: Numbers) -> Records:
    years, ages = file.years(), file.ages()
    allocation = file.take(file.integer("the number of gears", 1, MAX_GEARS), "the allocations")
    if (allocation < 0).any():
        raise file.error("a catch allocation is negative. Give a share, or 0 for a survey.")
    return Records(file, years, ages, allocation)


def _growth(file: Numbers, records: Records) -> None:
    longest, k, t0, a, b = file.take(5, "the growth curve (Linf, k, t0, a, b)")
    with np.errstate(all="ignore"):
        # A fish younger than t0 has no length, and so no weight.
        length = np.maximum(longest * (1 - np.exp(-k * (records.ages - t0))), 0)
        records.growth = a * length**b
    file.check("growth_weight", records.growth, "a weight in kg on the growth curve")


def _maturity(file: Numbers, records: Records, a50: float, sd: float) -> None:
    if sd <= 0:
        raise file.error(f"the s.d. of maturity is {sd:g}. Give a positive number.")
    with np.errstate(over="ignore"):
        records.maturity = 1 / (1 + np.exp((a50 - records.ages) / sd))


def _counts(file: Numbers, n: int, what: str) -> list[int]:
    return [file.integer(f"the number of rows in {what} {i + 1}") for i in range(n)]


def _surveys(file: Numbers, records: Records) -> list[int]:
    counts = _counts(file, file.integer("the number of surveys", 0, MAX_GEARS), "survey")
    for i in range(len(counts)):
        records.add_survey(file.integer(f"the type of survey {i + 1}", 1, 3))
    return counts


def _age_tables(file: Numbers, records: Records) -> list[tuple[int, NDArray]]:
    counts = _counts(file, file.integer("the number of age tables", 0, MAX_GEARS), "age table")
    # Lengths stand where ages do, so the range is checked only once the kind is known.
    youngest = [file.integer("an age table's youngest age", 0, 1000) for _ in counts]
    oldest = [file.integer("an age table's oldest age", age, 1000) for age in youngest]
    return [(n, np.arange(a, b + 1)) for n, a, b in zip(counts, youngest, oldest, strict=True)]


def _pooled(file: Numbers, codes: NDArray) -> None:
    for code, what in zip(codes, ("areas", "groups", "sexes"), strict=True):
        if code not in (0, 1):
            raise file.error(
                f"data by {what} are not supported, and this row has {code:g}. Pool them."
            )


def _ages_2020(file: Numbers, records: Records) -> None:
    tables = _age_tables(file, records)
    sizes = file.take(len(tables), "the effective sample sizes")
    file.check("effective_sample_size", sizes, "an effective sample size")
    if (file.take(len(tables), "the kinds of composition") != 1).any():
        raise file.error(
            "compositions of lengths are not supported. Give ages (kind 1), or remove that table."
        )
    for (count, held), size in zip(tables, sizes, strict=True):
        for row in file.rows(count, 5 + len(held), "the age samples"):
            _pooled(file, row[2:5])
            records.add_ages(row[0], row[1], held, row[5:], size or np.nan)


def _weights_2020(file: Numbers, records: Records) -> None:
    tables = file.integer("the number of weight tables", 0, MAX_GEARS)
    for count in _counts(file, tables, "weight table"):
        for row in file.rows(count, 5 + len(records.ages), "the weights at age"):
            _pooled(file, row[2:5])
            weights = np.where(row[5:] == _MISSING_WEIGHT, records.growth, row[5:])
            records.add_weights(abs(row[0]), weights, and_earlier=row[0] < 0)
    series = file.integer("the number of mean-weight series", 0, MAX_GEARS)
    if any(_counts(file, series, "mean-weight series")):
        raise file.error("annual mean weights are not supported. Remove them, and give 0 rows.")
