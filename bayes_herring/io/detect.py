"""Working out what a source is: an example, a folder or a file, and of which format."""

import os
import re
from pathlib import Path
from typing import Literal, NamedTuple

from bayes_herring._util.errors import InputError, suggest
from bayes_herring._util.files import read_bytes, read_text
from bayes_herring.io.admb import Numbers, opening
from bayes_herring.io.directory import Layout, files_in, find_file, numeric_layout
from bayes_herring.io.lowestoft.files import is_lowestoft

EXAMPLES = {
    "haida-gwaii": "Haida Gwaii, British Columbia, 1951-2000: three fleets, two spawn surveys",
    "iceland": "Icelandic summer spawners, 1978-1998: catch at age and an acoustic survey at age",
}
_EXAMPLE_FOLDER = Path(__file__).parents[1] / "stock" / "examples"
_FORMATS = (
    "Give a stock folder (with stock.toml), a workbook, or the data file or folder of iSCAM, "
    "Lowestoft, Prince William Sound or Sitka."
)


class Source(NamedTuple):
    """A format, the file or folder to read, and the iscam.dat that led to it, if one did."""

    kind: Layout | Literal["folder", "workbook", "lowestoft"]
    path: Path
    listing: Path | None = None


def locate(source: str | os.PathLike[str]) -> Source:
    """Recognise a source by its content. A user's own stock wins over an example of its name."""
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (pathlib's raises on '~nobody')
    if os.path.isdir(path) and str(source):  # noqa: PTH112 (pathlib's raises on a long name)
        found = _in_folder(path)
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
        return Source("folder", _EXAMPLE_FOLDER / source / "stock.toml")
    if path.is_file() and path.suffix.lower() in (".csv", ".tsv"):
        raise InputError(
            f"{path}: one table is not a whole stock. Give the folder that holds it and a "
            "stock.toml; converting an example makes one to start from."
        )
    if path.is_file() and opening(path, 1):
        Numbers(path).take(5, "the dimensions")  # names the line, if one of them is mistyped
    raise InputError(f"{path}: no stock's data were recognised here. {_FORMATS}")


def listed_by_iscam(path: Path) -> list[str]:
    """Return the names in a file that lists data, control and projection files; else none."""
    text = re.sub(r"#.*", "", read_text(path)[:10_000])
    names = [line.strip() for line in text.split("\n") if line.strip()]
    if len(names) == 1:
        names = names[0].split()
    return names if len(names) > 1 and names[1].lower().endswith(".ctl") else []


def _file(path: Path) -> Source | None:
    if path.suffix.lower() == ".toml":
        return Source("folder", path)
    start = read_bytes(path)[:4]
    if start == b"PK\x03\x04" and path.suffix.lower() not in (".zip", ".docx", ".pptx"):
        return Source("workbook", path)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(
            f"{path}: this is an old (.xls) or password-protected workbook. "
            "Save it as .xlsx, without a password."
        )
    if layout := numeric_layout(path):
        return Source(layout, path)
    if names := listed_by_iscam(path):
        data = find_file(path.parent, names[0])
        layout = numeric_layout(data) if data else None
        if data is None or layout is None:
            raise InputError(
                f"{path}: it names {names[0]}, which is not a data file in the same folder. "
                "Put the file there, or correct the name."
            )
        return Source(layout, data, path)
    if is_lowestoft(path):
        return Source("lowestoft", path)
    return None


def _in_folder(folder: Path) -> Source | None:
    for name in ("stock.toml", "iscam.dat"):
        if path := find_file(folder, name):
            return _file(path)
    found, faults = [], []
    for path in files_in(folder):
        try:
            source = None if path.suffix.lower() == ".toml" else _file(path)
        except InputError as fault:
            # A folder may hold anything else: pictures, results, documents.
            faults += [fault] if path.suffix.lower() in (".dat", ".xls", ".xlsx") else []
            continue
        if source:
            found.append(Source("lowestoft", folder) if source.kind == "lowestoft" else source)
    # A workbook or text file beside an agency's .dat is more often notes than a second stock.
    found = [each for each in found if each.path.suffix.lower() not in (".xlsx", ".txt")] or found
    if faults and not found:
        raise faults[0]
    paths = sorted({source.path.name for source in found})
    if len(paths) > 1:
        raise InputError(f"{folder}: it holds several stocks ({', '.join(paths)}). Name one file.")
    return max(found, key=lambda source: source.listing is not None, default=None)
