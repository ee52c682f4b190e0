"""Files to Stock, and back."""

import os
from pathlib import Path

from bayes_herring._util.errors import InputError
from bayes_herring.io.alaska.pws import read_pws
from bayes_herring.io.alaska.sitka import read_sitka
from bayes_herring.io.detect import EXAMPLES, locate
from bayes_herring.io.iscam.files import read_iscam
from bayes_herring.io.lowestoft.tables import read_lowestoft
from bayes_herring.io.tabular.folder import read_folder, write_folder
from bayes_herring.io.tabular.frames import from_tables
from bayes_herring.io.tabular.workbook import read_workbook, write_workbook
from bayes_herring.stock import Stock

__all__ = ["EXAMPLES", "from_tables", "read", "write", "write_folder", "write_workbook"]

_READERS = {
    "folder": read_folder,
    "workbook": read_workbook,
    "iscam-2011": read_iscam,
    "iscam-2020": read_iscam,
    "lowestoft": read_lowestoft,
    "pws": read_pws,
    "sitka": read_sitka,
}


def read(source: Stock | str | os.PathLike[str]) -> Stock:
    """Return the stock in a source: an example's name, or a file or folder of any known format."""
    if isinstance(source, Stock):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a source. Give a path or an example's name, or "
            "make a Stock of tables with bayes_herring.from_tables."
        )
    found = locate(source)
    return _READERS[found.kind](found.path)


def write(stock: Stock, path: str | os.PathLike[str]) -> None:
    """Write a workbook if `path` ends in .xlsx, and otherwise a stock folder."""
    target = Path(path)
    if target.suffix.lower() == ".xlsx":
        write_workbook(stock, target)
    elif target.suffix.lower() in (".xls", ".xlsm", ".ods", ".csv", ".toml", ".dat"):
        raise InputError(
            f"{target}: a stock cannot be written as {target.suffix}. "
            "Give a folder, or a name that ends in .xlsx."
        )
    else:
        write_folder(stock, target)
