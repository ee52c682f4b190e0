"""The workbook: a sheet `stock` of settings, and a sheet for each table."""

import hashlib
import io
import json
import math
import tomllib
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import MAX_BYTES, read_bytes, replacing
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.io.settings import settings_of
from bayes_herring.io.tabular import cells
from bayes_herring.io.tabular.assemble import (
    assemble,
    match_tables,
    rows_of,
    settings_with_overrides,
)
from bayes_herring.io.tabular.cells import Cell, text_of
from bayes_herring.io.tabular.grid import Grid, Row
from bayes_herring.stock import TABLES, Stock
from bayes_herring.stock.metadata import fold
from bayes_herring.stock.validate import MAX_CELLS

SETTINGS = "stock"
_HEADER = ["section", "name", "setting", "value"]
_NAMED = ("fleets", "surveys", "covariates")
_TEXT = ("name", "source", "model", "unit", "selectivity_of", "decimal")
_LAST_ROW = 1_048_576  # Excel's own


def read_workbook(path: Path, context: Context) -> SourceData:
    """Read a stock from an .xlsx file."""
    book = Book(path)
    first = next((name for name in book.names if fold(name) == SETTINGS), None)
    if first is None:
        raise InputError(
            f"{path}: it has no sheet '{SETTINGS}' of settings. Convert an example to a "
            "workbook to see one."
        )
    grid = book.grid(first)
    settings = settings_with_overrides(_read_settings(grid), grid.source, context)
    names = [(name, name) for name in book.names if name != first and not name.startswith("_")]
    found = match_tables(names, path, context)
    grids = {table: partial(book.grid, name) for table, name in found.items()}
    return SourceData(assemble(settings, grids, context))


def _read_settings(grid: Grid) -> dict[str, Any]:
    values: dict[str, Any] = {}
    columns = None
    for number, row in grid.rows:
        if columns is None:
            headings = [fold(cell) for cell in row]
            columns = (
                [headings.index(h) for h in _HEADER] if set(_HEADER) <= set(headings) else None
            )
            continue
        *keys, value = (row[i] if i < len(row) else "" for i in columns)
        section, name, setting = fold(keys[0]), text_of(keys[1]), fold(keys[2])
        if section.startswith("#") or not (section or name or setting or value != ""):
            continue
        if bool(name) != (section in _NAMED):
            raise grid.error(
                number,
                columns[1],
                f"give a name in the sections {', '.join(_NAMED)}, and only there.",
            )
        place = values
        for key in filter(None, (section, name)):
            place = place.setdefault(key, {})
            if not isinstance(place, dict):
                raise grid.error(number, columns[0], f"'{key}' is not a section. Correct it.")
        if name and not setting and value == "":
            continue  # a fleet that needs no settings
        if not setting or value == "":
            raise grid.error(number, None, "give both a setting and its value, or clear the row.")
        if setting in place:
            raise grid.error(number, columns[2], f"'{setting}' is set twice. Remove one.")
        place[setting] = _value(value, is_text=setting in _TEXT)
    if columns is None:
        raise InputError(f"{grid.source}: it has no header. Start it with {', '.join(_HEADER)}.")
    return values


def _value(cell: Cell, *, is_text: bool) -> Any:
    """Return a setting's value. Lists are written as in TOML, and text may be quoted."""
    text = text_of(cell)
    if is_text and not text.startswith('"'):
        return text
    readings = {cells.number(cell, mark) for mark in ".,"} - {None}
    if len(readings) == 1 and (number := readings.pop()) is not None and math.isfinite(number):
        return int(number) if number.is_integer() else number
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text}")["value"]
    return text


def write_workbook(stock: Stock, path: str | Path) -> None:
    """Write an .xlsx file that reads back equal, in tonnes, millions and kilograms.

    A file already there is replaced only if this function wrote it and nobody has edited it.
    """
    target = Path(path)
    sheets = {SETTINGS: _settings_rows(settings_of(stock))}
    sheets |= {name: rows_of(stock, name) for name in TABLES if name in stock.data}
    if target.exists() and not _is_earlier_output(target):
        raise InputError(
            f"{target}: a file that was made or edited by hand is there, and nothing was "
            "written over it. Choose another name."
        )
    with replacing(target) as temporary:
        temporary.write_bytes(workbook_bytes(sheets, _checksum(sheets)))


def _settings_rows(settings: dict[str, Any]) -> list[list[Any]]:
    rows: list[list[Any]] = [list(_HEADER)]
    for key, value in sorted(settings.items(), key=lambda item: isinstance(item[1], dict)):
        if not isinstance(value, dict):
            rows.append(["", "", key, _written(key, value)])
            continue
        for name, entry in value.items() if key in _NAMED else [("", value)]:
            own = [[key, name, setting, _written(setting, v)] for setting, v in entry.items()]
            rows += own or [[key, name, "", ""]]
    return rows


def _written(setting: str, value: Any) -> str | float:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    plain = isinstance(value, str) and value and value.isprintable() and value == value.strip()
    return value if plain and _value(value, is_text=setting in _TEXT) == value else _toml(value)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _checksum(sheets: Mapping[str, list[list[Any]]]) -> str:
    content = [
        (name, i, j, cell if isinstance(cell, str) else float(cell))
        for name, rows in sheets.items()
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if cell != "" and (isinstance(cell, str) or not math.isnan(cell))
    ]
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]


def _is_earlier_output(path: Path) -> bool:
    try:
        book = Book(path)
        sheets = {name: [row.cells for row in book.grid(name).rows] for name in book.names}
    except InputError:
        return False
    return book.identifier == _checksum(sheets)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Damage reaches us as whatever the zip or XML parser met, so all of it is caught."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path}: this is not an .xlsx workbook, or it is damaged ({str(error)[:100]}). "
            "Save it again from the spreadsheet program, as .xlsx."
        ) from None


class Book:
    """A workbook opened for reading. Its `identifier` is a checksum if `write_workbook` made it."""

    def __init__(self, path: Path) -> None:
        from openpyxl import load_workbook

        self.path = path
        raw = read_bytes(path)
        with _reading(path):
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            if size > MAX_BYTES:
                raise InputError(
                    f"{path}: it unpacks to {size / 1e6:,.0f} MB, and the limit is "
                    f"{MAX_BYTES / 1e6:.0f} MB. Remove the sheets that are not the stock's."
                )
            self._values = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            self._formulas = load_workbook(io.BytesIO(raw), read_only=True)
            self.names: list[str] = [sheet.title for sheet in self._values.worksheets]
            self.identifier: str | None = self._values.properties.identifier

    def grid(self, name: str) -> Grid:
        """Return the rows of a sheet that are not empty."""
        rows: list[Row] = []
        grid, count = Grid(f"{self.path}, sheet '{name}'", rows, "sheet"), 0
        with _reading(self.path):
            sheets = self._values[name], self._formulas[name]
            for sheet in sheets:
                sheet.reset_dimensions()  # a file's claim about its size may be wrong either way
            for number, (values, formulas) in enumerate(zip(*sheets, strict=True), start=1):
                count += len(values)
                if number > _LAST_ROW or count > 2 * MAX_CELLS:
                    raise grid.error(number, None, "the sheet is too large. Clear unused cells.")
                for column, (value, formula) in enumerate(zip(values, formulas, strict=True)):
                    if formula.data_type == "f" and value.value is None and value.data_type == "n":
                        raise grid.error(
                            number,
                            column,
                            "this formula has no stored result. Open the workbook in a "
                            "spreadsheet program and save it, or type the value.",
                        )
                row = [_cell(cell.value) for cell in values]
                if any(cell != "" for cell in row):
                    rows.append(Row(number, row))
        return grid


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()


def workbook_bytes(sheets: Mapping[str, list[list[Any]]], identifier: str) -> bytes:
    """Return a workbook. Text stays text, numbers keep every digit, and NaN is empty."""
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.identifier, book.properties.creator = identifier, "bayes-herring"
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                text = isinstance(value, str)
                if value != "" and (text or not math.isnan(value)):
                    # Left to itself, openpyxl makes "=1+1" a formula and rounds to 16 digits.
                    cell = sheet.cell(number, column, value if text else repr(value))
                    cell.data_type = "s" if text else "n"
        for cell in sheet[1]:
            cell.font = Font(bold=True)
            longest = max(len(str(row[cell.column - 1])) for row in rows)
            sheet.column_dimensions[cell.column_letter].width = min(max(longest + 2, 9), 24)
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
