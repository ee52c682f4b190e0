"""The surveys of a Lowestoft stock: its tuning file, and biomass indices in ICA's layout."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_herring.io.lowestoft.lines import Lines, is_row, leading_numbers
from bayes_herring.io.lowestoft.matrix import Matrix, check_width
from bayes_herring.io.reading import Context
from bayes_herring.stock.validate import LAST_YEAR, MAX_GEARS, MAX_YEARS


class Series(NamedTuple):
    """One survey. An index of spawning biomass has no ages, and in ICA's layout no period."""

    name: str
    matrix: Matrix
    period: tuple[float, float] | None


def read_tuning_file(path: Path, context: Context) -> list[Series]:
    """Read surveys whose rows hold effort and then a value for each age."""
    file = Lines(path)
    count = file.numbers(1, "the count of surveys")[0] - 100
    if count not in range(MAX_GEARS + 1):
        raise file.error(f"give 100 plus the number of surveys, of at most {MAX_GEARS}.")
    surveys: list[Series] = []
    while len(surveys) < count and (file.next or not surveys):
        surveys.append(_survey(file, len(surveys) + 1, context))
    if len(surveys) < count:
        text = f"it declares {count:g} surveys, and holds {len(surveys)}. Check that none is lost."
        context.warn(path, text, 2)
    if surveys and file.next and is_row(file.next.text) and file.continues():
        raise file.surplus_row(surveys[-1].matrix.years)
    if (following := file.next) and file.leftover():
        context.warn(
            path,
            f"what follows survey {count:g} was not read, from '{following.text[:40]}' on. To "
            "read further surveys, raise the count on the file's second line.",
            following.number,
        )
    return surveys


def _survey(file: Lines, number: int, context: Context) -> Series:
    named_in_comment = file.next and file.next.comment and is_row(file.next.text)
    text = (
        file.next.comment
        if file.next and named_in_comment
        else file.text(f"the name of survey {number}")
    )
    name = " ".join(text.strip(",").split())
    if is_row(name):
        raise file.error(
            f"the name of survey {number} belongs here, not numbers. Remove the surplus row, "
            "or correct the years of the survey above."
        )
    years = file.span("years")
    start, end = file.numbers(4, "the line of codes and timing")[2:4].tolist()
    mistimed = file.error(
        f"the survey runs from {start:g} to {end:g}. Give proportions of the year, in order."
    )
    ages = file.span("ages", lowest=-1)
    if ages[0] < 0 and len(ages) > 1:
        raise file.error("an age is negative. Give -1 -1 for an index of spawning biomass.")
    timed = 0 <= start <= end <= 1
    if not timed and ages[0] >= 0:
        raise mistimed
    rows: list[NDArray] = []
    for year in years:
        what = f"the row of {name} for {year} (effort, then each age)"
        row = file.numbers(1 + len(ages), what, row=True)
        check_width(file, row, rows, 1 + len(ages), years, context)
        row[row < 0] = np.nan
        if np.isinf(row).any() or (row[0] == 0 and (row[1:] > 0).any()):
            raise file.error("value over effort is infinite. Correct it, or write -1 if missing.")
        rows.append(row)
    table = np.array(rows)
    with np.errstate(invalid="ignore", over="ignore"):
        values = table[:, 1 : 1 + len(ages)] / table[:, :1]
    index = Matrix(file.path, years, None if ages[0] < 0 else ages, values)
    return Series(name, index, (start, end) if timed else None)


def ica_columns(text: str) -> list[str]:
    """Return the names of the indices in a header such as 'YEAR' 'VPA' 'SSB'; else none."""
    names = [
        "".join(parts).strip() for parts in re.findall(r"'([^']*)'|\"([^\"]*)\"|([^\s,]+)", text)
    ]
    return names[2:] if [name.upper() for name in names[:2]] == ["YEAR", "VPA"] else []


def read_ica_indices(path: Path, context: Context) -> list[Series]:
    """Read indices of spawning biomass, whose rows hold a year, a placeholder and each index."""
    file = Lines(path)
    file.text("the line of counts")  # often out of date, and each row has its year
    names = ica_columns(file.text("the names of the columns"))
    rows: dict[int, NDArray] = {}
    while file.next and leading_numbers(file.next.text):
        row = file.numbers(2 + len(names), "a row (year, VPA, then each index)")
        if len(row) > 2 + len(names) or np.isinf(row).any():
            raise file.error(f"give a year, the column VPA and {len(names)} finite index value(s).")
        if (
            row[0] not in range(1000, LAST_YEAR)
            or abs(row[0] - min(rows, default=row[0])) > MAX_YEARS
        ):
            raise file.error(f"{row[0]:g} is not a year of this series. Correct it.")
        if row[0] in rows:
            raise file.error(f"{row[0]:g} is given twice. Remove one, or correct its year.")
        rows[int(row[0])] = row[1:]
    if line := file.leftover():
        context.warn(path, "the numbers from here on follow other text, and were not read.", line)
    # RCT3's input has this layout too, with recruitment in the second column.
    recruits = len({row[0] for row in rows.values() if row[0] > 0}) > 2
    if not rows or (
        recruits and not re.search("ssb|spawn|biomass", f"{path.stem} {file.title}".lower())
    ):
        context.warn(
            path,
            "it was not read, as it does not look like an index of spawning biomass. If it is "
            "one, put SSB in its title.",
        )
        return []
    years = range(min(rows), max(rows) + 1)
    values = np.array([rows[year][1:] if year in rows else [np.nan] * len(names) for year in years])
    values[values < 0] = np.nan
    return [
        Series(name or path.stem, Matrix(path, years, None, column[:, None]), None)
        for name, column in zip(names, values.T, strict=True)
    ]
