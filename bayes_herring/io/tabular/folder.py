"""The stock folder: stock.toml, and one CSV file for each table."""

import csv
import hashlib
import io
import math
import re
import textwrap
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import tomli_w

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import for_spreadsheet, read_bytes, read_toml, replace_files
from bayes_herring.io.directory import files_in
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.io.settings import settings_of
from bayes_herring.io.tabular.assemble import (
    assemble,
    match_tables,
    rows_of,
    settings_with_overrides,
)
from bayes_herring.io.tabular.grid import text_grid
from bayes_herring.stock import TABLES, Stock
from bayes_herring.stock.metadata import fold

SETTINGS = "stock.toml"
_TEXT = (".csv", ".tsv", ".txt")
_PREAMBLE = """\
# A stock's settings. Each CSV file beside this one is a table, in the units declared here.
# `years` and `ages` give the first and the last; the last age is a plus group.
# An empty cell is missing, and a catch of 0 is a closure. A harvest rule is always in tonnes.

"""
_SEAL = "\n# Shows whether these files were edited, so that edits are never written over: "


def read_folder(path: Path, context: Context) -> SourceData:
    """Read the stock whose settings are the TOML file `path`."""
    folder = path.parent
    values = read_toml(path)
    if "format" not in values:
        raise InputError(f"{path}: it does not say its format. Start it with the line format = 1.")
    settings = settings_with_overrides(values, str(path), context)
    names = []
    for file in files_in(folder):
        suffix = file.suffix.lower()
        if fold(file.stem) in TABLES and suffix in _TEXT:
            names.append((file.name, file.stem))
        elif file.name.startswith("_") or file == path:
            continue
        elif suffix in (".csv", ".tsv"):
            names.append((file.name, file.stem))
        elif fold(file.name.partition(".")[0]) in TABLES and suffix not in (".png", ".pdf"):
            names.append((file.name, file.name))  # catch.xlsx, or catch.csv.txt
    found = match_tables(names, folder, context)
    context.accounted_for |= {path, *(folder / name for name, _ in names)}
    grids = {
        name: partial(text_grid, folder / file, TABLES[name].dims[0])
        for name, file in found.items()
    }
    return SourceData(assemble(settings, grids, context))


def write_folder(stock: Stock, path: str | Path) -> None:
    """Write a stock folder that reads back equal, in tonnes, millions and kilograms.

    Other files in the folder are left alone. A stock already there is replaced, whole or not at
    all, only if this function wrote it and nobody has edited it since.
    """
    folder = Path(path)
    files = {f"{name}.csv": _csv(stock, name).encode() for name in TABLES if name in stock.data}
    toml = tomli_w.dumps(settings_of(stock))
    toml = re.sub(r"\[\n((?: +\d+,\n)+)\]", lambda m: f"[{' '.join(m[1].split())[:-1]}]", toml)
    files[SETTINGS] = (_PREAMBLE + _assumed(stock) + toml).encode()
    files[SETTINGS] += (_SEAL + _digest(files) + "\n").encode()
    replace_files(folder, files, old=_earlier_output(folder), key=SETTINGS)


def _assumed(stock: Stock) -> str:
    """Return comments on what was assumed, since the settings will state it as fact."""
    lines = [
        line
        for each in stock.assumptions
        for line in textwrap.wrap(
            "".join(c if c.isprintable() else " " for c in str(each)),
            94,
            initial_indent="#   ",
            subsequent_indent="#     ",
        )
    ]
    return "\n".join(["# Assumed when the source was read:", *lines, "\n"]) if lines else ""


def _csv(stock: Stock, name: str) -> str:
    text = io.StringIO()
    rows = ([_cell(value) for value in row] for row in rows_of(stock, name))
    csv.writer(text, lineterminator="\n").writerows(rows)
    # Without a byte-order mark, Excel shows accented names wrongly.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def _cell(value: str | float) -> str:
    if isinstance(value, str):
        return for_spreadsheet(value)
    return "" if math.isnan(value) else repr(value).removesuffix(".0")


def _digest(files: Mapping[str, bytes]) -> str:
    return hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()[:16]


def _earlier_output(folder: Path) -> list[str]:
    """Return the names of a stock's files in a folder, if they are ours to replace."""
    files = {
        file.name: read_bytes(file)
        for file in (files_in(folder) if folder.is_dir() else [])
        if file.name.lower() == SETTINGS
        or (fold(file.stem) in TABLES and file.suffix.lower() in _TEXT)
    }
    settings, _, seal = files.get(SETTINGS, b"").rpartition(_SEAL.encode())
    if files and seal.strip() != _digest(files | {SETTINGS: settings}).encode():
        raise InputError(
            f"{folder}: it holds a stock's files ({', '.join(list(files)[:3])}) that were made "
            "or edited by hand, and nothing was written over them. Choose another folder."
        )
    return list(files)
