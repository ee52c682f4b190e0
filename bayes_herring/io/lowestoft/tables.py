"""ICES (Lowestoft) files: catch at age in thousands, weights in kg, and surveys at age."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.io.lowestoft.files import Lines, find_files
from bayes_herring.io.units import other_unit, scaled
from bayes_herring.stock import TABLES, Fleet, Metadata, Stock, Survey
from bayes_herring.stock.metadata import fold
from bayes_herring.stock.validate import MAX_GEARS, check_size

FLEET = "fishery"
_MISSING = (-1, -9, -99, -999)
_UNITS = {"biomass": "t", "numbers": "thousands", "weight": "kg"}
_OF_THE_CATCH = ("catch", "catch_at_age", "catch_weight")


@dataclass(frozen=True)
class _Matrix:
    """Values by year and age. Either range is None where one value serves them all."""

    path: Path
    years: range | None
    ages: range | None
    values: NDArray

    def over(self, years: range) -> NDArray:
        """Return a row for each of `years`, NaN where the file has none."""
        if self.years is None:
            return np.repeat(self.values, len(years), axis=0)
        rows = np.full((len(years), self.values.shape[1]), np.nan)
        for year, row in zip(self.years, self.values, strict=True):
            if year in years:
                rows[year - years[0]] = row
        return rows


def read_lowestoft(source: Path) -> Stock:
    """Read the stock in a folder, given the folder, its index file or any of its files."""
    paths, survey_path = find_files(source)
    matrices = {name: _read_matrix(path, name) for name, path in paths.items()}
    surveys = _read_surveys(survey_path) if survey_path else {}
    years, ages = _extent(matrices, [series for _, series in surveys.values()])
    check_size(source, len(years), len(ages), 1, len(surveys))
    tables = {
        name: np.broadcast_to(matrix.over(years), (len(years), len(ages)))
        for name, matrix in matrices.items()
    }
    tables["catch_weight"] = _catch_weight(paths["catch_weight"], tables, years, ages)
    tables["catch_at_age"] = scaled(tables["catch_at_age"], 1e-3)[:, None]
    if "catch" in tables:
        tables["catch"] = tables["catch"][:, :1]
    for name in ("f_before_spawning", "m_before_spawning"):
        if name not in tables:
            _warn(f"{source}: there is no file of {name.replace('_', ' ')}; it is taken as 0.")
            tables[name] = np.zeros((len(years), len(ages)))
    metadata = Metadata(
        name=paths["weight"].resolve().parent.name,
        fleets={FLEET: Fleet()},
        surveys={name: survey for name, (survey, _) in surveys.items()},
        spawning_time=round(float(tables["m_before_spawning"].mean()), 10),
        harvest_rule={"form": "constant_f", "f": "F0.1"},  # the files state no rule
    )
    return Stock.from_arrays(metadata, years, ages, tables | _index_tables(surveys, years, ages))


def _warn(message: str) -> None:
    warnings.warn(message, AssessmentWarning, stacklevel=3)


def _read_matrix(path: Path, name: str) -> _Matrix:
    file, table = Lines(path), TABLES[name]
    unit = _UNITS.get(table.quantity)
    if other := other_unit(file.title[:1000], table.quantity, unit):
        raise file.error(
            f"the title says {other}, but this format holds {unit}. Convert the numbers if they "
            "need it, and correct the title."
        )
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
        _check_surplus(file, row, rows, width)
        if name in _OF_THE_CATCH:
            row[np.isin(row, _MISSING)] = np.nan
        for value in row[:width].tolist():
            problem = table.problem(value, "write -1")
            if problem and not (name in _OF_THE_CATCH and np.isnan(value)):
                raise file.error(f"a value for {year} {problem}.")
        rows.append(row)
    file.finish()
    values = np.array(rows)[:, :width]
    return _Matrix(path, years if by_year else None, ages if by_age else None, values)


def _check_surplus(file: Lines, row: NDArray, above: list[NDArray], width: int) -> None:
    """The format ignores columns past the last age, but one long row is a slip."""
    if above and len(row) != len(above[0]):
        raise file.error(
            f"this row has {len(row)} numbers, the first has {len(above[0])}, and the header "
            f"calls for {width}. Remove the surplus."
        )
    if not above and len(row) > width:
        if row[0] >= 1000 and row[0] == file.first_year:
            raise file.error("the row starts with its year. Remove the column of years.")
        _warn(
            f"{file.path}, line {file.line}: rows have {len(row)} numbers, and the header calls "
            f"for {width}. The rest were not read; check the header's ages."
        )


def _read_surveys(path: Path) -> dict[str, tuple[Survey, _Matrix]]:
    file = Lines(path)
    count = file.numbers(1, "the count of surveys")[0] - 100
    if count not in range(MAX_GEARS + 1):
        raise file.error(f"give 100 plus the number of surveys, of at most {MAX_GEARS}.")
    surveys: dict[str, tuple[Survey, _Matrix]] = {}
    for i in range(int(count)):
        name = " ".join(file.text(f"the name of survey {i + 1}").strip(",").split())
        if file.is_row(name):
            raise file.error(
                f"the name of survey {i + 1} belongs here, not numbers. Remove the surplus row, "
                "or correct the years of the survey above."
            )
        if fold(name) in map(fold, [FLEET, *surveys]):
            name = f"{name} ({i + 1})"
        years = file.span("years")
        start, end = file.numbers(4, "the line of codes and timing")[2:4]
        if not 0 <= start <= end <= 1:
            raise file.error(
                f"the survey runs from {start:g} to {end:g}. Give shares of the year, in order."
            )
        ages = file.span("ages", lowest=-1)
        if ages[0] < 0 and len(ages) > 1:
            raise file.error("an age is negative. Give -1 -1 for an index of spawning biomass.")
        values = _survey_rows(file, name, years, len(ages))
        survey = Survey(
            measures="mature_biomass" if ages[0] < 0 else "numbers",
            timing=round(float(start + end) / 2, 10),
        )
        surveys[name] = survey, _Matrix(path, years, None if ages[0] < 0 else ages, values)
    file.finish()
    return surveys


def _survey_rows(file: Lines, name: str, years: range, ages: int) -> NDArray:
    rows: list[NDArray] = []
    for year in years:
        row = file.numbers(1 + ages, f"the row of {name} for {year} (effort, then each age)")
        _check_surplus(file, row, rows, 1 + ages)
        row[row < 0] = np.nan
        if np.isinf(row).any() or (row[0] == 0 and (row[1:] > 0).any()):
            raise file.error("value over effort is infinite. Correct it, or write -1 if missing.")
        rows.append(row)
    table = np.array(rows)
    with np.errstate(invalid="ignore", over="ignore"):
        return table[:, 1 : 1 + ages] / table[:, :1]


def _extent(matrices: dict[str, _Matrix], surveys: list[_Matrix]) -> tuple[range, range]:
    """Return the catch's ages and years, with later years that have a survey and biology."""
    catch = matrices["catch_at_age"]
    assert catch.years and catch.ages  # its shape is by year and age
    last = max([catch.years[-1], *(series.years[-1] for series in surveys if series.years)])
    for name, matrix in matrices.items():
        if matrix.ages not in (None, catch.ages):
            raise InputError(
                f"{matrix.path}: its ages are not those of {catch.path.name}, "
                f"{catch.ages[0]}-{catch.ages[-1]}. Give both the same ages and plus group."
            )
        if matrix.years is None or name in _OF_THE_CATCH:
            continue
        if matrix.years[0] > catch.years[0] or matrix.years[-1] < catch.years[-1]:
            raise InputError(
                f"{matrix.path}: it covers {matrix.years[0]}-{matrix.years[-1]}, and the catch "
                f"{catch.years[0]}-{catch.years[-1]}. Add the rows that it lacks."
            )
        last = min(last, matrix.years[-1])
    return range(catch.years[0], last + 1), catch.ages


def _catch_weight(path: Path, tables: dict[str, NDArray], years: range, ages: range) -> NDArray:
    """Fill weights where nothing is known to be caught: from the year before, else the stock."""
    weight = tables["catch_weight"].copy()
    for row, column in np.argwhere(np.isnan(weight)):
        if tables["catch_at_age"][row, column] > 0:
            raise InputError(
                f"{path}: there is no weight for {years[row]}, age {ages[column]}, which has a "
                "catch. Add it."
            )
        weight[row, column] = weight[row - 1, column] if row else tables["weight"][0, column]
    return weight


def _index_tables(
    surveys: dict[str, tuple[Survey, _Matrix]], years: range, ages: range
) -> dict[str, NDArray]:
    shape = (len(years), len(surveys))
    index, young = np.full(shape, np.nan), np.full(shape, np.nan)
    at_age = np.full((*shape, len(ages)), np.nan)
    for i, (name, (_, series)) in enumerate(surveys.items()):
        values = series.over(years)
        if lost := int(np.isfinite(series.values).sum() - np.isfinite(values).sum()):
            _warn(
                f"{series.path}: {lost} values of {name} lie outside {years[0]}-{years[-1]}, and "
                "were not read. To use a later year, extend the stock's weights, maturity, M and "
                "shares before spawning to it."
            )
        if series.ages is None:
            index[:, i] = values[:, 0]
            continue
        for age, column in zip(series.ages, values.T, strict=True):
            if age in ages:
                at_age[:, i, age - ages[0]] = column
            elif age == ages[0] - 1:
                young[:, i] = column
            elif age > ages[-1]:
                at_age[:, i, -1] += np.nan_to_num(column)
        if series.ages[0] < ages[0] - 1 or series.ages[0] > ages[-1]:
            _warn(f"{series.path}: ages of {name} that the catch does not reach were not read.")
    tables = {"index": index, "index_at_age": at_age, "prerecruit_index": young}
    return {name: table for name, table in tables.items() if not np.isnan(table).all()}
