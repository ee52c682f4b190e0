"""Files to Stock, and back."""

import os
from pathlib import Path

from bayes_herring._util.errors import InputError
from bayes_herring.io.detect import EXAMPLES
from bayes_herring.io.overrides import SettingsSource
from bayes_herring.io.reading import SourceData
from bayes_herring.io.sources import Source, read_source
from bayes_herring.io.tabular.folder import write_folder
from bayes_herring.io.tabular.frames import from_tables
from bayes_herring.io.tabular.workbook import write_workbook
from bayes_herring.stock import Stock

__all__ = [
    "EXAMPLES",
    "Source",
    "from_tables",
    "read",
    "read_source",
    "stock_of",
    "write",
    "write_folder",
    "write_workbook",
]


def read(source: Source, *, settings: SettingsSource | None = None) -> Stock:
    """Read a stock from a source of any known format, which is recognised by its content.

    Parameters
    ----------
    source : str, path or Stock
        A bundled example's name; a stock folder or workbook; or the data file or folder of iSCAM,
        Lowestoft, ASAP3, Prince William Sound or Sitka.
    settings : path or mapping, optional
        Keys of stock.toml, which override what the source states and what would be assumed.

    Returns
    -------
    Stock
        The data in tonnes, millions of fish and kilograms. Its `assumptions` list what the files
        did not state, and the files beside them that were not read.

    Raises
    ------
    InputError
        If the source cannot be read. The message names the file, the place and the remedy.

    Examples
    --------
    >>> import bayes_herring as bh
    >>> stock = bh.read("iceland", settings={"ages": [2, 12], "plus_group": True})
    >>> int(stock.ages[-1])
    12
    """
    return stock_of(read_source(source, settings))


def stock_of(data: SourceData) -> Stock:
    """Return a source's stock. It may lack a faulty table only if its own model does not use it."""
    if not data.faults:
        return data.stock
    if data.stock.metadata.model is None:
        raise next(iter(data.faults.values()))
    # Reading alone must not import the models.
    from bayes_herring.io.select_model import without_faulty_tables
    from bayes_herring.model import Spec

    return without_faulty_tables(data, Spec.load(data.stock.metadata.model))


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
