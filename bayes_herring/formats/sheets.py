"""The cells of an Excel workbook, read within limits and written exactly."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import MOST_BYTES, read_bytes, replacing
from bayes_herring.formats.cells import Cell
from bayes_herring.formats.grid import Grid, Row
from bayes_herring.stock.limits import MOST_CELLS

_LAST_ROW = 1_048_576  # Excel's own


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
    """A workbook opened for reading. `seal` is the mark that `write_sheets` left in it."""

    def __init__(self, path: Path) -> None:
        from openpyxl import load_workbook

        self.path = path
        raw = read_bytes(path)
        with _reading(path):
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            if size > MOST_BYTES:
                raise InputError(
                    f"{path}: it unpacks to {size / 1e6:,.0f} MB, and the limit is "
                    f"{MOST_BYTES / 1e6:.0f} MB. Remove the sheets that are not the stock's."
                )
            self._values = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            self._formulas = load_workbook(io.BytesIO(raw), read_only=True)
            self.names: list[str] = [sheet.title for sheet in self._values.worksheets]
            self.seal: str | None = self._values.properties.identifier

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
                if number > _LAST_ROW or count > 2 * MOST_CELLS:
                    raise grid.error(number, None, "the sheet is too large. Clear unused cells.")
                for column, (value, formula) in enumerate(zip(values, formulas, strict=True)):
                    if formula.data_type == "f" and value.value is None and value.data_type == "n":
                        raise grid.error(
                            number,
                            column,
                            "this formula has no stored result. Open the workbook in a "
                            "spreadsheet program and save it, or type the value.",
                        )
                cells = [_cell(cell.value) for cell in values]
                if any(cell != "" for cell in cells):
                    rows.append(Row(number, cells))
        return grid


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else str(value).strip()


def write_sheets(path: Path, sheets: Mapping[str, list[list[Any]]], seal: str) -> None:
    """Write a workbook atomically."""
    with replacing(path) as temporary:
        temporary.write_bytes(workbook_bytes(sheets, seal))


def workbook_bytes(sheets: Mapping[str, list[list[Any]]], seal: str) -> bytes:
    """Return a workbook. Text stays text, numbers keep every digit, and NaN is empty."""
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.worksheets[0])
    book.properties.identifier, book.properties.creator = seal, "bayes-herring"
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
