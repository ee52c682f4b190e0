"""Reading a source of any format, with a user's settings overriding its own."""

import os
from dataclasses import replace
from pathlib import Path

from bayes_herring._util.errors import InputError
from bayes_herring.io.alaska.pws import read_pws
from bayes_herring.io.alaska.sitka import read_sitka
from bayes_herring.io.asap.tables import read_asap
from bayes_herring.io.assumed import with_assumptions
from bayes_herring.io.detect import locate
from bayes_herring.io.iscam.files import read_iscam
from bayes_herring.io.lowestoft.tables import read_lowestoft
from bayes_herring.io.overrides import Overrides, SettingsSource
from bayes_herring.io.reading import Context, SourceData
from bayes_herring.io.tabular.folder import read_folder
from bayes_herring.io.tabular.workbook import read_workbook
from bayes_herring.stock import Stock

Source = Stock | str | os.PathLike[str]

# To add a format, add its reader here and teach `detect` to recognise it.
_READERS = {
    "asap": read_asap,
    "folder": read_folder,
    "workbook": read_workbook,
    "iscam": read_iscam,
    "lowestoft": read_lowestoft,
    "pws": read_pws,
    "sitka": read_sitka,
}


def read_source(
    source: Source, settings: SettingsSource | None = None, control: str | Path | None = None
) -> SourceData:
    """Read a Stock, an example, or a file or folder of any known format."""
    context = Context(Overrides.load(settings), None if control is None else Path(control))
    if isinstance(source, Stock):
        _refuse_control(control)
        return SourceData(_with_settings(source, context) if settings else source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} is not a source. Give a path or an example's name, or "
            "make a Stock of tables with bayes_herring.from_tables."
        )
    kind, path = locate(source, context)
    _refuse_control(None if kind in ("iscam", "lowestoft") else control)
    data = _READERS[kind](path, context)
    # A workbook is whole in itself, and may lie among any other files.
    folder = None if kind == "workbook" else path if path.is_dir() else Path(path).parent
    return replace(data, stock=with_assumptions(data.stock, context, folder), faults=context.faults)


def _refuse_control(control: str | Path | None) -> None:
    if control is not None:
        raise InputError(
            f"{control}: --control is only for iSCAM or Lowestoft files. Leave it out."
        )


def _with_settings(stock: Stock, context: Context) -> Stock:
    overrides = context.overrides
    spawn = [name for name, each in stock.metadata.surveys.items() if each.measures == "spawn"]
    units = [overrides.of_survey(name, stock.surveys).get("unit", "t") for name in spawn]
    if overrides.units or set(units) - {"t", "relative"}:
        raise InputError(
            f"{overrides.source}: {stock.name} has already been converted to tonnes, millions and "
            "kilograms. Declare units where its files are read, as in read(source, settings=...)."
        )
    # These depend on other settings, so they are worked out again.
    again = ("allocation", *["plus_group", "first_fished_age"] * bool(overrides.ages))
    context.assumptions += [each for each in stock.assumptions if not each.subject.endswith(again)]
    tables = {str(name): table.values for name, table in stock.data.items()}
    covariates = stock.data["covariate"].values.tolist()
    new = context.stock(stock.name, stock.metadata, stock.years, stock.ages, tables, covariates)
    return with_assumptions(new, context)
