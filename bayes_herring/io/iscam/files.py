"""Finding and reading iSCAM's data and projection files."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Literal

from bayes_herring._util.errors import InputError
from bayes_herring.io.admb import Numbers
from bayes_herring.io.detect import listed_by_iscam, locate
from bayes_herring.io.directory import find_file, numeric_layout
from bayes_herring.io.iscam.layouts import read_2011, read_2020
from bayes_herring.io.units import scaled
from bayes_herring.stock import Stock
from bayes_herring.stock.validate import LAST_YEAR


@dataclass(frozen=True)
class IscamFiles:
    """The files of one iSCAM run."""

    data: Path
    control: Path | None
    projection: Path | None
    layout: Literal[2011, 2020]


@dataclass(frozen=True)
class Projection:
    """A .pfc file: catch options in tonnes, and the first and last year of four periods."""

    catches: list[float]
    mortality_years: tuple[int, int]
    weight_years: tuple[int, int]
    recruitment_years: tuple[int, int] | None
    reference_years: tuple[int, int] | None


def iscam_files(source: object) -> IscamFiles | None:
    """Return the files that belong to an iSCAM source, or None for any other source."""
    if not isinstance(source, str | Path):
        return None
    found = locate(source)
    if found.kind not in ("iscam-2011", "iscam-2020"):
        return None
    listing = found.listing or find_file(found.path.parent, "iscam.dat")
    names = listed_by_iscam(listing) if listing else []
    if not names or PureWindowsPath(names[0]).name.casefold() != found.path.name.casefold():
        names = []  # a list for some other data file
    control = _companion(found.path, ".ctl", names[1:2])
    if listing and names[1:] and control is None:
        raise InputError(
            f"{listing}: it names the control file {names[1]}, which is not beside "
            f"{found.path.name}. Put it there, or correct the name."
        )
    return IscamFiles(
        data=found.path,
        control=control,
        projection=_companion(found.path, ".pfc", names[2:3]),
        layout=2011 if found.kind == "iscam-2011" else 2020,
    )


def _companion(data: Path, suffix: str, listed: list[str]) -> Path | None:
    return find_file(data.parent, listed[0] if listed else data.stem + suffix)


def read_iscam(path: Path) -> Stock:
    """Read a data file of either layout."""
    return (read_2020 if numeric_layout(path) == "iscam-2020" else read_2011)(path).stock()


def read_projection(path: Path) -> Projection:
    """Read a projection file, which may stop after its second or third period."""
    file = Numbers(path)
    catches = file.take(file.integer("the number of catch options", 0, 1000), "the catch options")
    file.check("catch", catches, "a catch option")
    count = file.integer("the number of controls", 4, 8)
    if count % 2:
        raise file.error(f"there are {count} controls. Give pairs of first and last year.")
    periods = []
    for what in ("mean M", "mean weight", "mean recruitment", "the reference")[: count // 2]:
        first = file.integer(f"the first year of {what}", 0, LAST_YEAR)
        periods.append((first, file.integer(f"the last year of {what}", first, LAST_YEAR)))
    file.expect(-999, "the end marker")
    recruitment, reference = [*periods[2:], None, None][:2]
    return Projection(
        scaled(catches, 1000).tolist(), periods[0], periods[1], recruitment, reference
    )
