"""The one reader of a table, wide or long, whether from CSV, a workbook or a data frame."""

import itertools
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import AssessmentWarning, InputError, suggest
from bayes_herring._util.files import from_spreadsheet
from bayes_herring.io.settings import Settings
from bayes_herring.io.tabular import cells
from bayes_herring.io.tabular.cells import Cell, text_of
from bayes_herring.io.tabular.grid import MAX_TITLE_ROWS, Grid, Row, is_heading
from bayes_herring.io.units import other_unit, scaled, unit_conflict, unit_name
from bayes_herring.stock import TABLES
from bayes_herring.stock.metadata import fold
from bayes_herring.stock.validate import MAX_GEARS

EVERY_YEAR = "all"
_NOTE = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$|#+$)")  # but not a spreadsheet's #REF!
_REMARKS = {"note", "notes", "remark", "remarks", "comment", "comments"}
_Index = int | slice


@dataclass(frozen=True)
class _Entry:
    row: int
    column: int
    index: tuple[_Index, ...]
    cell: Cell
    age: Cell  # its label, as written


class ReadTable(NamedTuple):
    """A table in a Stock's units, the covariates it names, and the surveys' marked plus groups."""

    values: NDArray
    covariates: list[str]
    plus_groups: dict[str, int]


def read_table(name: str, grid: Grid, settings: Settings) -> ReadTable:
    """Read a table, with axes as in TABLES."""
    reader = _Reader(name, grid, settings)
    values = reader.read()
    return ReadTable(values, reader.covariates, reader.plus_groups)


class _Reader:
    def __init__(self, name: str, grid: Grid, settings: Settings) -> None:
        self.name, self.grid, self.settings = name, grid, settings
        self.table = TABLES[name]
        self.covariates = list(settings.metadata.covariates) if name == "covariates" else []
        self.labels: dict[str, list[Any]] = settings.labels() | {"covariate": self.covariates}
        self.plus_groups: dict[str, int] = {}
        self._known: dict[tuple[str, Cell], _Index] = {}

    def read(self) -> NDArray:
        rows = (row for row in self.grid.rows if any(cell != "" for cell in row.cells))
        entries = list(self._entries(self._header(rows), rows))
        if not entries and self.table.gaps_allowed and self.name != "catch":
            warnings.warn(
                f"{self.grid.source}: it has a header and no data.", AssessmentWarning, stacklevel=2
            )
        values = np.full([len(self.labels[dim]) for dim in self.table.dims], np.nan)
        given = np.zeros(values.shape, dtype=bool)
        factor = self.settings.factor(self.name)
        numbers = scaled(self._numbers(entries), factor).tolist()
        for entry, value in zip(entries, numbers, strict=True):
            problem = self.table.problem(value)
            if problem and np.isnan(value) and self.table.dims[-1] == "age":
                problem = self._gap(problem, self.settings.ages[cast(int, entry.index[-1])])
            if problem:
                read_as = "" if factor == 1 else f" ({text_of(entry.cell)} as written)"
                where = self._describe(entry.index)
                raise self.grid.error(
                    entry.row, entry.column, f"the value{read_as} for {where} {problem}."
                )
            values[entry.index], given[entry.index] = value, True
        self._check_complete(given)
        if self.name == "index_at_age":
            self._find_plus_groups(entries, values)
        return values

    def _gap(self, problem: str, age: int) -> str | None:
        """Return what is wrong with a gap at an age: nothing, if that age will be pooled."""
        ages, pooled = self.settings.ages, self.settings.pooled_age
        if pooled is not None and age > pooled:
            return None
        if age < ages[-1] - len(ages) // 2:
            return problem
        return (
            f"{problem}. If the plus group was then {age - 1}, pool every year at it with "
            f"ages = [{ages[0]}, {age - 1}] in a file given as --settings"
        )

    def _find_plus_groups(self, entries: list[_Entry], values: NDArray) -> None:
        """Take a survey's last age for its own plus group where it is written as 4+, say."""
        for entry in entries:
            age, plus = cells.age(entry.age) or (0, False)
            if plus and age < self.settings.ages[-1] and not np.isnan(values[entry.index]).all():
                survey = cast(int, entry.index[1])
                if not np.isnan(values[:, survey, age - self.settings.ages[0] + 1 :]).all():
                    raise self.grid.error(
                        entry.row,
                        entry.column,
                        f"'{text_of(entry.age)}' is a plus group, but the survey has older ages. "
                        "Give true ages (a fish of ring count 1+ may be age 2).",
                    )
                self.plus_groups[self.labels["survey"][survey]] = age

    def _header(self, rows: Iterator[Row]) -> Row:
        """Skip any title, and return the row that heads the columns."""
        dim = self.table.dims[0]
        for row in itertools.islice(rows, MAX_TITLE_ROWS):
            filled = [cell for cell in row.cells if cell != ""]
            if len(filled) > 1 and any(is_heading(cell, dim) for cell in filled):
                return row
            if len(filled) > 1 and all(cells.number(cell, ".") is not None for cell in filled):
                break  # data, not a title
            self._check_unit(row.number, None, " ".join(map(text_of, filled)))
        raise InputError(
            f"{self.grid.source}: there is no header above the data. Start with a row that "
            f"names the columns: {self._example()}."
        )

    def _example(self) -> str:
        *keys, last = self.table.dims
        if not keys:
            return f"{last}, {self.name}"
        return ", ".join(map(str, [*keys, *self.labels[last][:3], "..."]))

    def _columns(self, header: Row) -> tuple[dict[str, int], dict[int, _Index | None]]:
        """Return the column of each key, and each column of values with its label if wide."""
        *leading, last = self.table.dims
        rest = {i: cell for i, cell in enumerate(header.cells) if cell != ""}
        keys = {}
        for dim in leading:
            column = next((i for i, cell in rest.items() if is_heading(cell, dim)), None)
            if column is not None:
                keys[dim] = column
                del rest[column]
            elif len(self.labels[dim]) != 1:
                raise self.grid.error(
                    header.number, None, f"no column is headed '{dim}'. Use: {self._example()}."
                )
        named = {fold(label) for label in self.labels[last]}
        rest = {i: cell for i, cell in rest.items() if fold(cell) not in _REMARKS - named}
        unnamed = [i for i, cell in rest.items() if fold(text_of(cell)) not in named]
        column = next((i for i in unnamed if is_heading(rest[i], last)), None)
        if column is not None:
            keys[last] = column
            del rest[column]
            if len(rest) != 1:
                raise self.grid.error(
                    header.number,
                    None,
                    f"beside {', '.join(keys)} there are {len(rest)} columns. Give one, of values.",
                )
            ((column, heading),) = rest.items()
            self._check_unit(header.number, column, text_of(heading))
            return keys, {column: None}
        for column in unnamed:
            rest[column] = self._without_unit(header.number, column, text_of(rest[column]))
        if len(named) == 1 and [fold(cell) for cell in rest.values()] in ([self.name], ["value"]):
            return keys, dict.fromkeys(rest, 0)
        across: dict[int, _Index | None] = {}
        for column, cell in rest.items():
            index = self._index(last, cell, header.number, column)
            if index in across.values():
                raise self.grid.error(
                    header.number, column, f"{last} '{text_of(cell)}' comes twice. Remove one."
                )
            across[column] = index
        return keys, across

    def _check_unit(self, row: int, column: int | None, heading: str) -> None:
        declared = self.settings.unit(self.name)
        if other := other_unit(heading, self.table.quantity, declared):
            raise self.grid.error(
                row,
                column,
                f"this says {other}, but the settings declare {self.table.quantity} in "
                f"{declared}. Make them agree.",
            )

    def _without_unit(self, row: int, column: int, heading: str) -> str:
        """Return 'winter' for 'winter (t)', provided that tonnes are what the settings declare."""
        name, bracket, unit = heading.removesuffix(")").rpartition("(")
        if not bracket:
            return heading
        self._check_unit(row, column, f"({unit})")
        declared = {self.settings.unit(self.name) or ""}
        if self.table.quantity == "index":
            surveys = self.settings.metadata.surveys.items()
            declared = {s.unit for key, s in surveys if fold(name) in (fold(key), "value")}
        plain = self.table.quantity == "none" and fold(name) == "value"
        return name.strip() if plain or unit_name(unit) in map(unit_name, declared) else heading

    def _entries(self, header: Row, rows: Iterator[Row]) -> Iterator[_Entry]:
        keys, across = self._columns(header)
        width = max([*keys.values(), *across]) + 1
        seen: dict[tuple[_Index, ...], int] = {}
        count = 0
        for row in rows:
            if _NOTE.match(text_of(row.cells[0])):
                continue
            if not count and self._is_row_of_units(row, keys, across):
                continue
            count += 1
            self._check_width(header, row, width, count)
            found = {
                dim: self._index(dim, row.cells[column], row.number, column)
                for dim, column in keys.items()
            }
            key = tuple(found.get(dim, 0) for dim in self.table.dims)
            self._check_new(key, len(found), row, seen)
            for column, label in across.items():
                index = key if label is None else (*key[:-1], label)
                age = row.cells[keys["age"]] if "age" in keys else header.cells[column]
                yield _Entry(row.number, column, index, row.cells[column], age)

    def _is_row_of_units(
        self, row: Row, keys: dict[str, int], across: dict[int, _Index | None]
    ) -> bool:
        """Recognise a row of units under the header, and refuse it if the settings disagree."""
        texts = {i: text_of(cell) for i, cell in enumerate(row.cells)}
        first = texts.get(keys.get(self.table.dims[0], 0), "")
        if fold(first) == EVERY_YEAR or re.search(r"\d", first):
            return False
        units = {i: texts[i].strip("()[] ") for i in across if texts.get(i, "").strip("- ")}
        if not units or not all(
            re.search(r"[^\W\d]|%|'000|10\^", unit) and cells.number(unit, ".") is None
            for unit in units.values()
        ):
            return False
        for column, unit in units.items():
            quantity, declared = self.table.quantity, {self.settings.unit(self.name)}
            if quantity == "index":
                own = list(self.settings.metadata.surveys.values())
                wide = self.table.dims[-1] == "survey" and across[column] is not None
                declared = {each.unit for each in ([own[across[column]]] if wide else own)}  # type: ignore[list-item,index]
            if problem := unit_conflict(unit, quantity, declared):
                raise self.grid.error(row.number, column, f"this is a row of units, and {problem}")
        return True

    def _check_width(self, header: Row, row: Row, width: int, count: int) -> None:
        if len(row.cells) < width and self.grid.kind == "text":
            raise self.grid.error(
                row.number,
                None,
                f"this row has {len(row.cells)} cells and the header {width}. Complete it, "
                "writing NA for a missing value; a note starts with #.",
            )
        row.cells.extend([""] * (width - len(row.cells)))
        for column, cell in enumerate(row.cells):
            headed = column < len(header.cells) and header.cells[column] != ""
            # R and pandas number the rows in a first column that has no heading.
            numbering = column == 0 and text_of(cell) in (str(count), str(count - 1))
            # An empty cell past the header's end may be a missing value pushed out by a comma.
            pushed = self.grid.delimiter == "," and column >= len(header.cells)
            if not headed and not numbering and (cell != "" or (pushed and self._shifted(row))):
                raise self.grid.error(
                    row.number,
                    column,
                    f"this row has a surplus cell, '{text_of(cell)[:40]}', under no heading. "
                    "Remove it or head its column; a number that holds a comma needs quotes.",
                )

    def _shifted(self, row: Row) -> bool:
        """Return whether two neighbouring cells could be one number, split at its comma."""
        texts = [text_of(cell) for cell in row.cells[1:]]
        return any(
            a.isdigit() and re.fullmatch(r"\d[\d.]*", b) for a, b in itertools.pairwise(texts)
        )

    def _check_new(
        self, key: tuple[_Index, ...], named: int, row: Row, seen: dict[tuple[_Index, ...], int]
    ) -> None:
        every = isinstance(key[0], slice)
        years = range(len(self.labels["year"])) if every else [key[0]]
        for each in ((year, *key[1:]) for year in years):
            if each in seen:
                raise self.grid.error(
                    row.number,
                    None,
                    f"{self._describe(each[:named])} is given twice, here and in "
                    f"{'line' if self.grid.kind == 'text' else 'row'} {seen[each]}. "
                    "Remove one, or correct its label.",
                )
            seen[each] = row.number

    def _index(self, dim: str, cell: Cell, row: int, column: int) -> _Index:
        if (dim, cell) not in self._known:
            try:
                self._known[dim, cell] = self._look_up(dim, cell)
            except LookupError as fault:
                raise self.grid.error(row, column, fault.args[0]) from None
        return self._known[dim, cell]

    def _look_up(self, dim: str, cell: Cell) -> _Index:
        labels, text = self.labels[dim], text_of(cell)
        if dim == "year" and fold(text) == EVERY_YEAR:
            return slice(None)
        if dim in ("year", "age"):
            value, plus = (
                cells.age(cell) or (None, False) if dim == "age" else (cells.year(cell), False)
            )
            if value is None:
                forms = "1951, 1950/51 or all" if dim == "year" else "2, Age 2 or 10+"
                raise LookupError(
                    f"'{text[:40]}' is not {'a year' if dim == 'year' else 'an age'}. "
                    f"Write it as {forms}, or remove it."
                )
            if value not in labels:
                raise LookupError(
                    f"{dim} {value} is outside the stock's {dim}s, {labels[0]}-{labels[-1]}. "
                    f"Correct it, or change `{dim}s` in the settings."
                )
            if plus and value != labels[-1] and self.name != "index_at_age":
                raise LookupError(
                    f"'{text}' is a plus group, but the stock's is {labels[-1]}. Give true ages "
                    "(a fish of ring count 1+ may be age 2), or change `ages` in the settings."
                )
            return labels.index(value)
        folded = [fold(label) for label in labels]
        if fold(text) in folded:
            return folded.index(fold(text))
        if dim == "covariate":
            if not text or len(labels) == MAX_GEARS:
                raise LookupError(f"name each covariate, and give at most {MAX_GEARS}.")
            labels.append(from_spreadsheet(text) if self.grid.kind == "text" else text)
            return len(labels) - 1
        accents = "" if text.isascii() else " If its letters look wrong, save the file as UTF-8."
        raise LookupError(
            f"'{text[:60]}' is not a {'fleet or survey' if dim == 'gear' else dim} that the "
            f"settings declare. {suggest(text[:60], labels)}{accents}"
        )

    def _describe(self, index: tuple[_Index, ...]) -> str:
        return ", ".join(
            "every year" if isinstance(i, slice) else f"{dim} {self.labels[dim][i]}"
            for dim, i in zip(self.table.dims, index, strict=False)
        )

    def _numbers(self, entries: list[_Entry]) -> list[float]:
        declared = self.settings.decimal
        marks = {declared} if declared else cells.decimal_marks(e.cell for e in entries)
        if not marks and self.grid.delimiter == ",":
            columns = itertools.groupby(sorted(entries, key=lambda e: e.column), lambda e: e.column)
            if any(cells.groups_thousands([e.cell for e in column]) for _, column in columns):
                marks = {"."}
        mark = "," if marks == {","} else "."
        numbers = []
        for entry in entries:
            value, text = cells.number(entry.cell, mark), text_of(entry.cell)[:40]
            if value is None:
                mixed = cells.number(entry.cell, "." if mark == "," else ",") is not None
                raise self.grid.error(
                    entry.row,
                    entry.column,
                    f"'{text}' does not fit the decimal mark '{mark}' in use. Keep to one mark."
                    if mixed
                    else f"'{text}' is not a number. Correct it, or leave the cell empty.",
                )
            if not marks and self._ambiguous(entry.cell, value):
                raise self.grid.error(
                    entry.row,
                    entry.column,
                    f"'{text}' is ambiguous: its mark may be a decimal mark or a thousands "
                    'separator. Put decimal = "." or decimal = "," at the top of the settings.',
                )
            numbers.append(value)
        return numbers

    def _ambiguous(self, cell: Cell, value: float) -> bool:
        if not isinstance(cell, str) or np.isnan(value):
            return False
        # Where commas divide cells, as in Python's own text, a point is a decimal point.
        if "," not in cell and (self.grid.delimiter == "," or self.grid.kind == "frame"):
            return False
        return cells.number(cell, ",") != value

    def _check_complete(self, given: NDArray) -> None:
        """Refuse a table that was cut short, where that can be told."""
        if not self.table.gaps_allowed:
            absent, remedy = ~given, "Give every cell, or one row `all` that serves every year."
            if self.settings.pooled_age is not None:
                absent &= np.array(self.settings.ages) <= self.settings.pooled_age
        elif self.name == "covariates" and given.any():
            for i in np.flatnonzero(~given.any(axis=0))[:1]:
                raise InputError(
                    f"{self.grid.source}: the settings declare the covariate "
                    f"'{self.covariates[i]}', which is not here. Add it, or remove it there."
                )
            return
        elif self.name == "catch":
            absent = ~given.any(axis=1)
            remedy = "Give every year a row: 0 for a closure, NA where the catch is not known."
            # A fleet with no row at all may have its catch at age instead.
            if not absent.any() and (left_out := ~given & given.any(axis=0)).any():
                warnings.warn(
                    f"{self.grid.source}: there is no row for "
                    f"{self._describe(tuple(np.argwhere(left_out)[0]))}. A catch left out is "
                    "taken as not known; write 0 for a closure.",
                    AssessmentWarning,
                    stacklevel=2,
                )
        else:
            return
        for index in np.argwhere(absent)[:1].tolist():
            raise InputError(
                f"{self.grid.source}: there is nothing for {self._describe(tuple(index))}. {remedy}"
            )
