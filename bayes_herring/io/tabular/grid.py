"""Rows of cells that know where they came from, and how delimited text becomes them."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text
from bayes_herring.io.tabular.cells import Cell, text_of
from bayes_herring.stock.metadata import fold

MAX_TITLE_ROWS = 100
_HEADINGS = {
    "year": ("year", "years", "yr", "season", "année", "annee", "saison", "ár"),
    "age": ("age", "ages", "âge", "aldur"),
    "gear": ("gear", "fleet", "survey", "fishery"),
    "covariate": ("covariate",),
}


class Row(NamedTuple):
    """The cells of one row, without stray spaces, and its number counted from 1."""

    number: int
    cells: list[Cell]


@dataclass(frozen=True)
class Grid:
    """A table's rows, which can be gone through once. `delimiter` is None outside text files."""

    source: str
    rows: Iterable[Row]
    kind: Literal["text", "sheet", "frame"]
    delimiter: str | None = None

    def error(self, row: int, column: int | None, message: str) -> InputError:
        """Return an error that names a row, or one cell of it (columns count from 0)."""
        if self.kind == "sheet" and column is not None:
            from openpyxl.utils import get_column_letter

            place = f"cell {get_column_letter(column + 1)}{row}"
        else:
            place = f"{'line' if self.kind == 'text' else 'row'} {row}"
            place += "" if column is None else f", column {column + 1}"
        return InputError(f"{self.source}, {place}: {message}")


def is_heading(cell: Cell, dim: str) -> bool:
    """Return whether a cell heads the column of a dimension, such as 'Season' for years."""
    names = _HEADINGS["gear" if dim in ("fleet", "survey") else dim]
    return fold(text_of(cell)).lstrip("#_") in names


def text_grid(path: Path, first_dim: str) -> Grid:
    """Read delimited text. Its delimiter is the one that sets the heading of `first_dim` apart."""
    text = read_text(path)
    top = [line[:10_000] for line in text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS]]
    delimiter = _delimiter(top, first_dim)
    return Grid(str(path), _rows(path, text, delimiter), "text", delimiter)


def _delimiter(lines: list[str], dim: str) -> str:
    # Spaces come last, since a title may well hold the word "year".
    for candidates in (",;\t|", " "):
        for line, delimiter in itertools.product(lines, candidates):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            if len(cells) > 1 and any(is_heading(cell, dim) for cell in cells):
                return delimiter
    return ","


def _rows(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            yield Row(start, [cell.strip() for cell in cells])
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {start}: {error}. Look for a quotation mark that is not closed."
        ) from None
