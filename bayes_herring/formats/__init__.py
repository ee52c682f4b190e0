"""Files to Stock, and back."""

import os

from bayes_herring.formats.folder import read_folder, write_folder
from bayes_herring.formats.iscam_data import read_iscam
from bayes_herring.formats.sources import EXAMPLES, locate
from bayes_herring.stock import Stock

__all__ = ["EXAMPLES", "read", "write_folder"]

_READERS = {"folder": read_folder, "iscam-2011": read_iscam, "iscam-2020": read_iscam}


def read(source: Stock | str | os.PathLike[str]) -> Stock:
    """Return the stock in a source: an example's name, or a file or folder of any known format."""
    if isinstance(source, Stock):
        return source
    found = locate(source)
    return _READERS[found.kind](found.path)
