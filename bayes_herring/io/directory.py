"""Telling the agencies' files apart by their first lines, and finding their companions."""

from pathlib import Path, PureWindowsPath
from typing import Literal

from bayes_herring._util.errors import InputError
from bayes_herring.io.admb import opening
from bayes_herring.stock.validate import MAX_AGES

Layout = Literal["iscam-2011", "iscam-2020", "pws", "sitka"]

# Controls, results and documents, which may open with numbers that look like dimensions.
_NOT_DATA = {".ctl", ".pfc", ".par", ".pin", ".rep", ".std", ".cor", ".mcmc", ".csv", ".toml"}


def numeric_layout(path: Path) -> Layout | None:
    """Return the layout of a data file of bare numbers, judged by the dimensions it opens with."""
    head = [] if path.suffix.lower() in _NOT_DATA else opening(path, 5)
    if not head or not all(value.is_integer() and value >= 0 for value in head[:3]):
        return None
    if head[0] >= 1000 and head[1] >= 1000:
        return "sitka" if head[2] >= 1000 else "iscam-2011"
    if head[3] >= 1000 and head[4] >= 1000 and max(head[:3]) < 1000:
        return "iscam-2020"
    if head[0] >= head[1] >= 3 and 2 <= head[2] <= MAX_AGES:
        return "pws"
    return None


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files, without hidden ones and the lock files of office programs."""
    try:
        return sorted(
            path
            for path in folder.iterdir()
            if path.is_file() and not path.name.startswith((".", "~$"))
        )
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be listed ({error.strerror}). Check its permissions."
        ) from None


def find_file(folder: Path, name: str) -> Path | None:
    """Return the file in `folder` with a name in any letter case, as Windows would find it."""
    name = PureWindowsPath(name).name
    found = [path for path in files_in(folder) if path.name.casefold() == name.casefold()]
    exact = [path for path in found if path.name == name]
    if len(found) > 1 and not exact:
        raise InputError(f"{folder}: {found[0].name} and {found[1].name} clash. Remove one.")
    return next(iter(exact or found), None)
