"""An iSCAM run: its data file, and the control and projection files that go with it."""

import re
from dataclasses import asdict, dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text
from bayes_herring.io.admb import Numbers
from bayes_herring.io.directory import find_file
from bayes_herring.io.iscam.layouts import read_records
from bayes_herring.io.iscam.records import Units
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.io.units import scaled
from bayes_herring.stock import Stock
from bayes_herring.stock.validate import LAST_YEAR


@dataclass(frozen=True)
class Projection:
    """A .pfc file: catch options in tonnes, and the first and last year of four periods."""

    catches: list[float]
    mortality_years: tuple[int, int]
    weight_years: tuple[int, int]
    recruitment_years: tuple[int, int] | None
    reference_years: tuple[int, int] | None


def listed_files(path: Path) -> list[str]:
    """Return the names in a file that lists data, control and projection files; else none."""
    text = re.sub(r"#.*", "", read_text(path)[:10_000])
    names = [line.strip() for line in text.split("\n") if line.strip()]
    if len(names) == 1:
        names = names[0].split()
    return names if len(names) > 1 and names[1].lower().endswith(".ctl") else []


def read_iscam(path: Path, context: Context) -> SourceData:
    """Read a data file of any layout, given that file or the one that lists it."""
    folder, listing = path.parent, path
    if names := listed_files(path):
        path = find_file(folder, names[0]) or path
    elif found := find_file(folder, "iscam.dat"):
        listing, names = found, listed_files(found)
    if names and PureWindowsPath(names[0]).name.casefold() == path.name.casefold():
        context.accounted_for.add(listing)
    else:
        names = []  # a list for some other data file
    units = Units(
        biomass=context.factor("biomass", "kt", "catch and indices of biomass"),
        weight=context.factor("weight", "kg", "weights and the growth curve"),
    )
    records, layout = read_records(path, units)
    if layout.year not in (2011, 2020):
        context.assume(path.name, f"read in iSCAM's layout of about {layout.year}, which fits it.")
    stock = records.stock(context)
    control = context.control or find_file(folder, names[1] if names else f"{path.stem}.ctl")
    context.accounted_for |= {path, control or path}

    def model(stock: Stock, name: str | None) -> Any:
        if name not in (None, "iscam-2011") or not (control or names):
            return None
        other = "give --model herring, which needs no control file"
        if control is None:
            raise InputError(
                f"{listing}: it names the control file {names[1]}, which is not beside "
                f"{path.name}. Put it there, correct the name, or {other}."
            )
        if context.overrides.omit:
            raise InputError(f"{control}: it describes every survey. Remove `omit`, or {other}.")
        from bayes_herring.io.iscam.control import read_control  # imports the models

        spec = read_control(control, stock, layout, units, published=name is not None)
        stated = "spawning_time" in context.overrides.metadata
        return spec.model_copy(update={"spawning_time": None}) if stated else spec

    projection = None
    if pfc := find_file(folder, names[2] if names[2:] else f"{path.stem}.pfc"):
        context.accounted_for.add(pfc)
        try:
            projection = asdict(read_projection(pfc, units.biomass))
        except InputError as fault:
            context.skip(pfc, fault)
    return SourceData(stock, model, control, context.control is not None, projection)


def read_projection(path: Path, tonnes: float = 1000) -> Projection:
    """Read a projection file, in units of so many `tonnes`. It may stop after its second period."""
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
        scaled(catches, tonnes).tolist(), periods[0], periods[1], recruitment, reference
    )
