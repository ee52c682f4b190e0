"""The workbook: a sheet `stock` of settings, and a sheet for each table."""

import hashlib
import json
import math
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_herring._util.errors import InputError
from bayes_herring.formats import cells
from bayes_herring.formats.assemble import assemble, match_tables, rows_of
from bayes_herring.formats.cells import Cell, text_of
from bayes_herring.formats.grid import Grid
from bayes_herring.formats.settings import parse_settings, settings_of
from bayes_herring.formats.sheets import Book, write_sheets
from bayes_herring.stock import TABLES, Stock
from bayes_herring.stock.names import fold

SETTINGS = "stock"
_HEADER = ["section", "name", "setting", "value"]
_NAMED = ("fleets", "surveys", "covariates")
_TEXT = ("name", "source", "model", "unit", "selectivity_of", "decimal")


def read_workbook(path: Path) -> Stock:
    """Read a stock from an .xlsx file."""
    book = Book(path)
    first = next((name for name in book.names if fold(name) == SETTINGS), None)
    if first is None:
        raise InputError(
            f"{path}: it has no sheet '{SETTINGS}' of settings. Convert an example to a "
            "workbook to see one."
        )
    grid = book.grid(first)
    settings = parse_settings(_read_settings(grid), grid.source)
    names = [(name, name) for name in book.names if name != first and not name.startswith("_")]
    found = match_tables(names, path)
    return assemble(settings, {table: book.grid(name) for table, name in found.items()})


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
    write_sheets(target, sheets, _digest(sheets))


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


def _digest(sheets: Mapping[str, list[list[Any]]]) -> str:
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
    return book.seal == _digest(sheets)
