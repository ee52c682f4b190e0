"""Settings and named tables to a Stock, and back: what folders and workbooks share."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring.io.directory import is_current
from bayes_herring.io.overrides import Overrides
from bayes_herring.io.reading import Context
from bayes_herring.io.settings import STAND_IN, Settings, parse_settings
from bayes_herring.io.tabular.grid import Grid
from bayes_herring.io.tabular.table import EVERY_YEAR, read_table
from bayes_herring.stock import TABLES, Metadata, Stock
from bayes_herring.stock.metadata import fold
from bayes_herring.stock.tables import OPTIONAL_TABLES


def match_tables(
    names: Iterable[tuple[str, str]], source: Path, context: Context
) -> dict[str, str]:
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
        # catch_old beside catch is a copy, and not a misspelt catch_sd.
        cutoff = 0.9 if any(table in stem for table in found) else 0.75
        meant = get_close_matches(stem, TABLES, n=1, cutoff=cutoff)
        meant = meant or sorted((t for t in TABLES if stem.startswith(t)), key=len)[-1:]
        # "index (1).csv" is how a browser saves the table itself.
        if meant and meant[0] not in found and is_current(Path(name.replace("(", " "))):
            raise InputError(
                f"{source}: '{name}' is not the name of a table. Did you mean '{meant[0]}'? "
                "Rename it, or start its name with _ to have it left alone."
            )
        context.warn(
            source,
            f"'{name}' is not the name of a table, and was not read. "
            "Start its name with _ to say that this is meant.",
        )
    return found


def settings_with_overrides(values: Mapping[str, Any], source: str, context: Context) -> Settings:
    """Check a stock's own settings, with the user's overriding them."""
    overrides, values = context.overrides, _without_stand_in(values, source, context)
    if overrides == Overrides():
        return parse_settings(values, source)
    values = overrides.applied_to(values, may_declare=True)
    if overrides.units and isinstance(own := values.get("units", {}), Mapping):
        values["units"] = {**own, **overrides.units}
    if overrides.decimal:
        values["decimal"] = overrides.decimal
    source = f"{source} with {overrides.source}"
    wanted = {key: getattr(overrides, key) for key in ("years", "ages") if getattr(overrides, key)}
    settings = parse_settings({key: (r[0], r[-1]) for key, r in wanted.items()} | values, source)
    # The tables are read whole. Fewer years or ages are cut or pooled from them afterwards.
    for key, labels in wanted.items():
        both = [*labels, *getattr(settings, key)]
        values[key] = min(both), max(both)
    settings = parse_settings(values, source)
    return replace(settings, pooled_age=overrides.ages[-1] if overrides.ages else None)


def _without_stand_in(
    values: Mapping[str, Any], source: str, context: Context
) -> Mapping[str, Any]:
    """Move the mark of a rule that nobody stated from the settings to the assumptions."""
    rule = values.get("harvest_rule")
    if not isinstance(rule, Mapping) or STAND_IN not in rule:
        return values
    if (mark := str(rule[STAND_IN]).lower()) not in ("true", "false", "1", "0"):
        raise InputError(f"{source}, harvest_rule.{STAND_IN}: write true or false.")
    if mark in ("true", "1"):
        text = f"it is marked as a stand-in. Remove {STAND_IN} once it is the stock's own."
        context.assume("harvest_rule", text)
    return {**values, "harvest_rule": {key: v for key, v in rule.items() if key != STAND_IN}}


def assemble(
    settings: Settings, grids: Mapping[str, Callable[[], Grid]], context: Context
) -> Stock:
    """Read every table from the function that opens it, and make the stock."""
    tables, metadata = {}, settings.metadata
    covariates: list[str] = []
    for name in TABLES:
        if name not in grids:
            continue
        with context.optional(name) if name in OPTIONAL_TABLES else nullcontext():
            table = read_table(name, grids[name](), settings)
            tables[name], covariates = table.values, covariates + table.covariates
            metadata = _with_plus_groups(metadata, table.plus_groups)
    if "covariates" in context.faults:
        metadata = metadata.model_copy(update={"covariates": {}})
        own = {k: v for k, v in context.overrides.metadata.items() if k != "covariates"}
        context.overrides = replace(context.overrides, metadata=own)
    return context.stock(
        settings.source, metadata, settings.years, settings.ages, tables, covariates
    )


def _with_plus_groups(metadata: Metadata, marked: Mapping[str, int]) -> Metadata:
    """Give each survey the plus group that its table marks, unless the settings state one."""
    surveys = {
        name: survey.model_copy(update={"plus_group": marked[name]})
        if name in marked and survey.plus_group is None
        else survey
        for name, survey in metadata.surveys.items()
    }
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
