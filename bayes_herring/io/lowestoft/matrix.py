"""One block of a Lowestoft file: values by year and age."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring.io.lowestoft.lines import Lines, leading_numbers
from bayes_herring.io.reading import Context
from bayes_herring.io.units import FACTORS, named_units, scaled
from bayes_herring.stock import TABLES

_MISSING = (-1, -9, -99, -999)
_UNITS = {"biomass": "t", "numbers": "thousands", "weight": "kg"}


@dataclass(frozen=True)
class Matrix:
    """Values by year and age. Either range is None where one value serves them all."""

    path: Path
    years: range | None
    ages: range | None
    values: NDArray
    unit: str | None = None
    unit_is_stated: bool = True  # by the title or by the user

    def over(self, years: range) -> NDArray:
        """Return a row for each of `years`, NaN where the file has none."""
        if self.years is None:
            return np.repeat(self.values, len(years), axis=0)
        rows = np.full((len(years), self.values.shape[1]), np.nan)
        for year, row in zip(self.years, self.values, strict=True):
            if year in years:
                rows[year - years[0]] = row
        return rows

    def at(self, years: range, ages: range) -> NDArray:
        """Return the values by year and age. The file's last age serves for any older."""
        own = self.ages or ages[:1]
        return self.over(years)[:, np.minimum(ages, own[-1]) - own[0]]


def read_matrix(path: Path, name: str, context: Context) -> Matrix:
    """Read the file of one table, in a Stock's units. Missing values are NaN."""
    file, table = Lines(path), TABLES[name]
    unit, is_stated = _unit(file, table.quantity, context)
    factor = FACTORS[table.quantity][unit] if unit else 1
    file.text("the line of codes")
    years, ages = file.span("years"), file.span("ages")
    shape = file.numbers(1, "the line of the shape")[0]
    allowed = {"catch": (3, 5), "catch_at_age": (1,)}.get(name, (1, 2, 3, 5))
    if shape not in allowed:
        raise file.error(f"the shape is {shape:g}. For this table give one of {list(allowed)}.")
    by_year, by_age = shape in (1, 5), shape in (1, 2)
    width = len(ages) if by_age else 1
    rows: list[NDArray] = []
    for year in years if by_year else ["all years"]:
        row = file.numbers(width, f"the row for {year}", row=True)
        across = shape == 5 and not rows and len(row) == len(years) and not file.continues()
        if not across:
            check_width(file, row, rows, width, years, context)
        row[np.isin(row, _MISSING)] = np.nan
        row = np.where(row < 0, row, scaled(row, factor))  # a negative is refused as it is written
        for value in row[: None if across else width].tolist():
            if not np.isnan(value) and (problem := table.problem(value, "write -1")):
                raise file.error(f"a value{'' if across else f' for {year}'} {problem}.")
        rows += list(row[:, None]) if across else [row]
        if across:
            break
    values = np.array(rows)[:, :width]
    _finish(file, values, factor, years if by_year else None, context)
    return Matrix(
        path, years if by_year else None, ages if by_age else None, values, unit, is_stated
    )


def _unit(file: Lines, quantity: str, context: Context) -> tuple[str | None, bool]:
    """Return the unit that the user declares, or else the title, or else the format."""
    if quantity not in _UNITS:
        return None, True
    named, usual = named_units(file.title, quantity), _UNITS[quantity]
    if declared := context.overrides.units.get(quantity):
        if named and declared not in named:
            text = (
                f"the title says {min(named)}, but the settings declare {declared}, which is used."
            )
            context.warn(file.path, text, 1)
        return declared, True
    if len(named) > 1 and usual not in named:
        raise file.error(
            f"the title names both {' and '.join(sorted(named))}. Correct it, or declare "
            f"units.{quantity} with --settings."
        )
    return (usual if usual in named else min(named, default=usual)), bool(named)


def check_width(
    file: Lines, row: NDArray, above: list[NDArray], width: int, years: range, context: Context
) -> None:
    """Check a row's length. The format ignores columns past the last age, but not in one row."""
    if above and len(row) != len(above[0]):
        raise file.error(
            f"this row has {len(row)} numbers, the first has {len(above[0])}, and the header "
            f"calls for {width}. Remove the surplus."
        )
    if not above and len(row) > width:
        if row[0] >= 1000 and row[0] == years[0]:
            raise file.error("the row starts with its year. Remove the column of years.")
        context.warn(
            file.path,
            f"rows have {len(row)} numbers, and the header calls for {width}. The rest were not "
            "read; check the header's ages.",
            file.line,
        )


def _finish(
    file: Lines, values: NDArray, factor: float, years: range | None, context: Context
) -> None:
    """Refuse a surplus row, unless all rows are the same, so that none can have been shifted."""
    first = None
    while file.next and file.continues():
        row = scaled(leading_numbers(file.next.text)[: values.shape[1]], factor)
        if len(row) < values.shape[1] or (values != row).any():
            raise file.surplus_row(years)
        first = first or file.next.number
        file.text("")
    if line := first or file.leftover():
        context.warn(
            file.path,
            "the numbers from here on are beyond what the header declares, and were not read.",
            line,
        )
