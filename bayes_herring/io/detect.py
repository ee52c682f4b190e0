"""Working out what a source is: an example, a folder or a file, and of which format."""

import os
from pathlib import Path
from typing import NamedTuple

from bayes_herring._util.errors import InputError, suggest
from bayes_herring._util.files import read_bytes
from bayes_herring.io.admb import Numbers, opening
from bayes_herring.io.asap.layout import is_asap
from bayes_herring.io.directory import files_in, find_file, is_current, is_output, preferred
from bayes_herring.io.iscam.files import listed_files
from bayes_herring.io.iscam.layouts import is_iscam
from bayes_herring.io.lowestoft.files import is_lowestoft
from bayes_herring.io.reading import Context
from bayes_herring.stock import TABLES
from bayes_herring.stock.metadata import fold
from bayes_herring.stock.validate import MAX_AGES

EXAMPLES = {
    "haida-gwaii": "Haida Gwaii, British Columbia, 1951-2000: three fleets, two spawn surveys",
    "iceland": "Icelandic summer spawners, 1978-1998: catch at age and an acoustic survey at age",
}
_EXAMPLE_FOLDER = Path(__file__).parents[1] / "stock" / "examples"
_FORMATS = (
    "Give a stock folder (with stock.toml), a workbook, or the data file or folder of iSCAM, "
    "Lowestoft, ASAP3, Prince William Sound or Sitka."
)


class Located(NamedTuple):
    """A format, and the file or folder to give its reader."""

    kind: str
    path: Path


def locate(source: str | os.PathLike[str], context: Context) -> Located:
    """Recognise a source by its content. A user's own stock wins over an example of its name."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (pathlib's raises on '~nobody')
    if os.path.isdir(path) and str(source):  # noqa: PTH112 (pathlib's raises on a long name)
        found = _in_folder(path, context)
    elif os.path.exists(path) and str(source):  # noqa: PTH110
        found = _file(path)
    elif source not in EXAMPLES:
        raise InputError(
            f"{source}: there is no such file, folder or example. Check the path, or name an "
            f"example. {suggest(source, EXAMPLES)}"
        )
    else:
        found = None
    if found:
        return found
    if isinstance(source, str) and source in EXAMPLES:
        return Located("folder", _EXAMPLE_FOLDER / source / "stock.toml")
    if path.is_file() and path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f"{path}: one table is not a whole stock. Give the folder that holds it and a "
            "stock.toml; converting an example makes one to start from."
        )
    if path.is_file() and opening(path, 1):
        Numbers(path).take(5, "the dimensions")  # names the line, if one of them is mistyped
    raise InputError(f"{path}: no stock's data were recognised here. {_FORMATS}")


def _numeric_format(path: Path) -> str | None:
    """Return the format of a data file of bare numbers, judged by the dimensions it opens with."""
    # Controls and results may open with numbers that look like dimensions.
    other = is_output(path) or path.suffix.lower() in (".ctl", ".pfc", ".csv", ".toml")
    head = [] if other else opening(path, 5)
    if not head or not all(value.is_integer() and value >= 0 for value in head[:3]):
        return None
    if min(head[:3]) >= 1000:
        return "sitka"
    if is_asap(head):
        return "asap"
    if is_iscam(head):
        return "iscam"
    return "pws" if head[0] >= head[1] >= 3 and 2 <= head[2] <= MAX_AGES else None


def _file(path: Path) -> Located | None:
    if path.suffix.lower() == ".toml":
        return Located("folder", path)
    start = read_bytes(path)[:4]
    if start == b"PK\x03\x04" and path.suffix.lower() not in (".zip", ".docx", ".pptx"):
        return Located("workbook", path)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path}: this is an old (.xls) or password-protected workbook. "
            "Save it as .xlsx, without a password."
        )
    if kind := _numeric_format(path):
        return Located(kind, path)
    if names := listed_files(path):
        data = find_file(path.parent, names[0])
        kind = _numeric_format(data) if data else None
        if data is None or kind is None:
            raise InputError(
                f"{path}: it names {names[0]}, which is not a data file in the same folder. "
                "Put the file there, or correct the name."
            )
        return Located(kind, path if kind == "iscam" else data)
    return Located("lowestoft", path) if is_lowestoft(path) else None


def _in_folder(folder: Path, context: Context) -> Located | None:
    files, settings = files_in(folder), find_file(folder, "stock.toml")
    if settings and any(fold(path.stem) in TABLES for path in files):
        return Located("folder", settings)
    kinds, faults = {}, []
    for path in files:
        try:
            found = None if path.suffix.lower() == ".toml" or is_output(path) else _file(path)
        except InputError as fault:
            # A folder may hold anything else: pictures, results, documents.
            faults += [fault] if path.suffix.lower() in (".dat", ".xls", ".xlsx") else []
            continue
        if found:
            kinds[folder if found.kind == "lowestoft" else found.path] = found.kind
    paths = preferred(
        list(kinds),
        # Beside another format's files, ASAP's is usually a conversion of them.
        lambda path: kinds[path] != "asap",
        lambda path: not path.name.lower().startswith("asap3"),  # ASAP's own copies
        lambda path: path.name.lower() == "iscam.dat",
        lambda path: path == folder or is_current(path),
        # A workbook or text file beside an agency's .dat is more often notes than a second stock.
        lambda path: path == folder or path.suffix.lower() == ".dat",
        lambda path: path == folder or path.suffix.lower() not in (".xlsx", ".txt"),
        # Three small whole numbers are all that marks Prince William Sound's file.
        lambda path: kinds[path] != "pws" or "pws" in path.name.lower(),
    )
    paths = _without_listed(paths, kinds)
    if settings and (not paths or kinds[paths[0]] == "workbook"):
        return Located("folder", settings)
    if faults and not paths:
        raise faults[0]
    if len(paths) > 1:
        names = ", ".join("Lowestoft files" if path == folder else path.name for path in paths)
        raise InputError(f"{folder}: it holds several stocks ({names}). Name one file.")
    given = context.overrides.path
    if settings and not (given and given.samefile(settings)):
        context.warn(
            settings,
            "no table lies beside it, so it was not read. To apply it to the agency's files, give "
            "it as --settings.",
        )
    return Located(kinds[paths[0]], paths[0]) if paths else None


def _without_listed(paths: list[Path], kinds: dict[Path, str]) -> list[Path]:
    """Drop each iSCAM data file that another of these files lists: the two are one source."""
    listed = {
        find_file(path.parent, name)
        for path in paths
        if kinds[path] == "iscam"
        for name in listed_files(path)[:1]
    }
    return [path for path in paths if path not in listed]
