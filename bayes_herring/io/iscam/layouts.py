"""The layouts of iSCAM's data file, which by convention holds 1000 t and weights in kg."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import InputError
from bayes_herring.io.admb import Numbers, opening
from bayes_herring.io.iscam.records import Records, Units
from bayes_herring.stock.validate import MAX_GEARS, MAX_YEARS

_MISSING_WEIGHT = -99


@dataclass(frozen=True)
class Layout:
    """The blocks that a version of the file has. Nothing in a file names its version."""

    year: int
    catch_types: bool = False  # before 2014
    natural_mortality: bool = True  # before 2014
    maturity_flag: bool = True
    delay_difference: bool = False
    age_table_rows: int = 2  # of effective sample sizes, and of kinds
    mean_weights: bool = True


_EARLY = [Layout(2011), *(Layout(2012, True, has_m) for has_m in (True, False))]
_LATE = [
    Layout(2020, delay_difference=True),
    *(
        Layout(2014, maturity_flag=flag, age_table_rows=rows, mean_weights=means)
        for flag, rows, means in itertools.product((True, False), (2, 1, 0), (True, False))
    ),
]


def is_iscam(head: list[float]) -> bool:
    """Return whether a file's first five numbers are the dimensions of some layout."""
    return min(head[:2]) >= 1000 or (min(head[3:5]) >= 1000 > max(head[:3]))


def read_records(path: Path, units: Units) -> tuple[Records, Layout]:
    """Read a data file in the first layout that fits it up to its end marker.

    If none does, the fault is that of the layout under which most rows could be read.
    """
    late, faults = opening(path, 1)[0] < 1000, []
    for layout in _LATE if late else _EARLY:
        file = Numbers(path)
        for what in ("areas", "groups", "sexes") if late else ():
            if (count := file.integer(f"the number of {what}", 1)) > 1:
                raise file.error(f"there are {count} {what}, and only one is supported. Pool them.")
        years, ages = file.years(), file.ages()
        allocation = file.take(file.integer("the number of gears", 1, MAX_GEARS), "the allocations")
        if (allocation < 0).any():
            raise file.error(
                "a catch allocation is negative. Give a proportion, or 0 for a survey."
            )
        records = Records(file, years, ages, allocation, units)
        try:
            (_read_late if late else _read_early)(file, records, layout)
            file.end()
        except InputError as error:
            faults.append((records.count, error))
        else:
            return records, layout
    count, fault = max(faults, key=lambda each: each[0])
    if not count:
        versions = "2014 and 2020" if late else "2011 and 2012"
        raise InputError(
            f"{fault} If that line is sound, the file is of another version of iSCAM than those "
            f"of {versions}."
        )
    raise fault


def _read_early(file: Numbers, records: Records, layout: Layout) -> None:
    """Read a file as Martell et al. (2011) laid it out, or with the catch types of 2012."""
    gears, ages = len(records.allocation), records.ages
    types = [
        file.integer("a type of catch", 0, 3) if layout.catch_types else 1 for _ in range(gears)
    ]
    if layout.natural_mortality:
        file.one("natural mortality")  # iSCAM takes M from its control file instead
    _growth(file, records)
    _maturity(file, records, *file.take(2, "the age at 50% maturity and its s.d."))
    rows = file.rows(len(records.years), 1 + gears, "the catch table")
    for year, row in zip(records.years.tolist(), rows, strict=True):
        file.whole(row[0], "the year of this catch", year, year)
        for gear in range(gears):
            records.add_catch(year, gear + 1, row[1 + gear])
            if row[1 + gear] and types[gear] > 1:
                raise _not_a_weight(file, types[gear])
    for survey, count in enumerate(_surveys(file, records)):
        for row in file.rows(count, 5, f"survey {survey + 1}"):
            records.add_index(survey, *row)
    for count, held in _age_tables(file):
        for row in file.rows(count, 2 + len(held), "the age samples"):
            records.add_ages(row[0], row[1], held, row[2:])
    count = file.integer("the number of weight rows", 0, MAX_YEARS)
    for row in file.rows(count, 1 + len(ages), "the weights at age"):
        records.add_weights(row[0], row[1:])


def _read_late(file: Numbers, records: Records, layout: Layout) -> None:
    """Read a file as Fisheries and Oceans Canada laid it out from 2014 on."""
    _growth(file, records)
    curve = file.take(2, "the age at 50% maturity and its s.d.")
    if layout.maturity_flag and file.one("the maturity flag"):
        records.maturity = file.take(len(records.ages), "maturity at age")
        file.check("maturity", records.maturity, "a maturity")
    else:
        file.take(int(layout.maturity_flag), "the number that stands in for maturity at age")
        _maturity(file, records, *curve)
    file.take(4 * layout.delay_difference, "the delay-difference settings")
    for row in file.rows(file.integer("the number of catch rows"), 7, "the catch table"):
        _pooled(file, row[2:5])
        records.add_catch(row[0], row[1], row[6])
        if (kind := file.whole(row[5], "the type of catch", 1, 3)) != 1:
            raise _not_a_weight(file, kind)
    for survey, count in enumerate(_surveys(file, records)):
        for row in file.rows(count, 8, f"survey {survey + 1}"):
            _pooled(file, row[3:6])
            records.add_index(survey, *row[[0, 1, 2, 6, 7]])
    _late_ages(file, records, layout)
    tables = file.integer("the number of weight tables", 0, MAX_GEARS)
    for count in _counts(file, tables, "weight table"):
        for row in file.rows(count, 5 + len(records.ages), "the weights at age"):
            _pooled(file, row[2:5])
            weights = np.where(row[5:] == _MISSING_WEIGHT, np.nan, row[5:])
            records.add_weights(abs(row[0]), weights, and_earlier=row[0] < 0)
    if layout.mean_weights:
        series = file.integer("the number of mean-weight series", 0, MAX_GEARS)
        if count := sum(_counts(file, series, "mean-weight series")):
            file.remarks.append(
                ("no model fits annual mean weights, so they were not read.", file.line)
            )
            list(file.rows(count, 7, "the annual mean weights"))


def _not_a_weight(file: Numbers, kind: int) -> InputError:
    return file.error(
        f"catch in {'numbers' if kind == 2 else 'roe'} is not supported. Give it as weight, type 1."
    )


def _growth(file: Numbers, records: Records) -> None:
    longest, k, t0, a, b = file.take(5, "the growth curve (Linf, k, t0, a, b)")
    with np.errstate(all="ignore"):
        # A fish younger than t0 has no length, and so no weight.
        length = np.maximum(longest * (1 - np.exp(-k * (records.ages - t0))), 0)
        records.growth = a * length**b * records.units.weight
    file.check("growth_weight", records.growth, "a weight on the growth curve")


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


def _age_tables(file: Numbers) -> list[tuple[int, NDArray]]:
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


def _late_ages(file: Numbers, records: Records, layout: Layout) -> None:
    tables = _age_tables(file)
    sizes = np.zeros(len(tables))
    if layout.age_table_rows > 0:
        sizes = file.take(len(tables), "the effective sample sizes")
        file.check("effective_sample_size", sizes, "an effective sample size")
    kinds = file.take(len(tables) * (layout.age_table_rows > 1), "the kinds of composition")
    if (kinds != 1).any():
        raise file.error(
            "compositions of lengths are not supported. Give ages (kind 1), or remove that table."
        )
    for (count, held), size in zip(tables, sizes, strict=True):
        for row in file.rows(count, 5 + len(held), "the age samples"):
            _pooled(file, row[2:5])
            records.add_ages(row[0], row[1], held, row[5:], size or np.nan)
