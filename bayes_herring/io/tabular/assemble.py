"""Settings and named tables to a Stock, and back: what folders and workbooks share."""

import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

import numpy as np
from numpy.typing import NDArray

from bayes_herring._util.errors import AssessmentWarning, InputError
from bayes_herring.io.settings import Settings
from bayes_herring.io.tabular.grid import Grid
from bayes_herring.io.tabular.table import EVERY_YEAR, read_table
from bayes_herring.io.units import FACTORS, scaled, unit_name
from bayes_herring.stock import TABLES, Metadata, Stock
from bayes_herring.stock.metadata import fold


def match_tables(names: Iterable[tuple[str, str]], source: object) -> dict[str, str]:
    """Return, by table, the file or sheet that holds it, given each one's name and its stem.

    A name near that of a table which is absent is refused; any other gets a warning.
    """
    found: dict[str, str] = {}
    others = []
    for name, stem in names:
        if fold(stem) in found:
            raise InputError(
                f"{source}: '{found[fold(stem)]}' and '{name}' are the same table. Remove one."
            )
        if fold(stem) in TABLES:
            found[fold(stem)] = name
        else:
            others.append((name, fold(stem)))
    for name, stem in others:
        meant = get_close_matches(stem, TABLES, n=1, cutoff=0.75)
        meant = meant or sorted((t for t in TABLES if stem.startswith(t)), key=len)[-1:]
        if meant and meant[0] not in found:
            raise InputError(
                f"{source}: '{name}' is not the name of a table. Did you mean '{meant[0]}'? "
                "Rename it, or start its name with _ to have it left alone."
            )
        warnings.warn(
            f"{source}: '{name}' is not the name of a table, and was not read. "
            "Start its name with _ to say that this is meant.",
            AssessmentWarning,
            stacklevel=2,
        )
    return found


def assemble(settings: Settings, grids: Mapping[str, Grid]) -> Stock:
    """Read every table, and make the stock."""
    tables, covariates = {}, []
    for name in TABLES:
        if name in grids:
            tables[name], named = read_table(name, grids[name], settings)
            covariates += named
    metadata = _spawn_in_tonnes(settings.metadata, tables)
    try:
        return Stock.from_arrays(metadata, settings.years, settings.ages, tables, covariates)
    except InputError as error:
        raise InputError(settings.source + str(error).removeprefix(metadata.name)) from None


def _spawn_in_tonnes(metadata: Metadata, tables: dict[str, NDArray]) -> Metadata:
    """Convert spawn indices, whose catchability has a prior that holds only in tonnes."""
    surveys = dict(metadata.surveys)
    for i, (name, survey) in enumerate(metadata.surveys.items()):
        factor = FACTORS["biomass"].get(unit_name(survey.unit))
        if survey.measures == "spawn" and factor:
            surveys[name] = survey.model_copy(update={"unit": "t"})
            for table in tables.keys() & {"index", "index_at_age"}:
                tables[table][:, i] = scaled(tables[table][:, i], factor)
    return metadata.model_copy(update={"surveys": surveys})


def rows_of(stock: Stock, name: str) -> list[list[str | int | float]]:
    """Return a table as a header and rows, with its last dimension across. NaN is missing."""
    dims, values = TABLES[name].dims, stock.values(name)
    labels = [stock.data[dim].values.tolist() for dim in dims]
    if len(dims) == 1:
        values, labels = values[:, None], [*labels, [name]]
    keys = dims[: values.ndim - 1]
    same = np.array_equal(values, np.broadcast_to(values[0], values.shape), equal_nan=True)
    if same and dims == ("year", "age"):
        values, labels[0] = values[:1], [EVERY_YEAR]
    rows = [[*keys, *labels[-1]]]
    # One fleet's years stay together, and years with no sample are left out.
    for index in (i[::-1] for i in np.ndindex(values.shape[-2::-1])):
        if name == "catch" or not np.isnan(values[index]).all():
            key = [axis[i] for axis, i in zip(labels, index, strict=False)]
            rows.append(key + values[index].tolist())
    return rows
