"""What went into a fit, for its report: the data, the model in words, and the priors."""

import re
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import csv_text
from bayes_herring.model import Spec
from bayes_herring.model.core.component import Component, known_parameters
from bayes_herring.reporting.html import Block
from bayes_herring.reporting.text import leading_first, rounded, setting
from bayes_herring.results import Results
from bayes_herring.stock import TABLES, Stock
from bayes_herring.stock.gears import labels
from bayes_herring.stock.summary import as_runs, describe, figure

_DATA = {
    "catch": "catch",
    "catch_numbers": "fish caught",
    "catch_at_age": "catch at age",
    "index": "index",
    "index_at_age": "index at age",
    "prerecruit_index": "pre-recruit index",
    "ages": "age samples",
}
_PROCESSES = {
    "population": "Dynamics",
    "mortality": "Natural mortality",
    "survival": "Errors in survival",
    "recruitment": "Recruitment",
    "maturity": "Maturity",
}
_OF_GEARS = {
    "selectivity": "Selectivity",
    "catch": "Catch",
    "index": "Index",
    "ages": "Age composition",
}
_IMPLIED = "No curve: it follows from the F or the catch at each age."
_INNER = {"varying": "Over the years", "fishing": "F", "curve": "Curve"}


def coverage(stock: Stock) -> list[Block]:
    """Return the years in which each gear has each kind of data."""
    rows, before = [], None
    for gear, table, values in _series(stock):
        kind, present = "fleet" if gear in stock.fleets else "survey", values > 0
        name = "" if gear == before else f"{gear} ({kind})"
        rows.append((name, _DATA[table], present, as_runs(stock.years[present])))
        before = gear
    source = f" Source: {stock.metadata.source.rstrip('.')}." if stock.metadata.source else ""
    extent = (
        f"{stock.years[0]} to {stock.years[-1]}, ages {stock.ages[0]} to {stock.ages[-1]}, with a "
        f"total catch of {rounded(float(np.nansum(stock.catch())))} t.{source}"
    )
    return [("text", extent), ("years", (stock.years, rows))]


def by_year(stock: Stock) -> pd.DataFrame:
    """Return a column for each gear's data of each kind. Data at age are summed over the ages."""
    columns = {"Year": stock.years}
    for gear, table, values in _series(stock):
        quantity = TABLES[table].quantity
        unit = {"biomass": "t", "numbers": "millions", "none": "sum"}.get(quantity)
        columns[f"{gear}: {_DATA[table]} ({unit or stock.metadata.surveys[gear].unit})"] = values
    return pd.DataFrame(columns)


def as_read(stock: Stock) -> list[Block]:
    """Return what was assumed of the data, and then the data themselves, folded."""
    table = by_year(stock)
    shown = table.astype(object)
    shown.iloc[:, 1:] = table.iloc[:, 1:].map(lambda x: None if np.isnan(x) else figure(x))
    note = "Data at age are summed over the ages. A dash is no value, and a catch of 0 no fishery."
    numbers = [("small", note), ("table", shown), ("download", ("data", csv_text(table).encode()))]
    return [
        ("folded", ("The data by year and gear", numbers)),
        ("folded", ("All that was read", [("pre", describe(stock))])),
    ]


def assumed(stock: Stock) -> list[Block]:
    """Return what the source did not say, and was assumed."""
    if not stock.assumptions:
        return []
    remedy = "To say otherwise, put the key in a TOML file and give it as --settings."
    return [("subheading", "Assumed"), ("list", stock.assumptions), ("small", remedy)]


def _series(stock: Stock) -> Iterator[tuple[str, str, np.ndarray]]:
    for gear in (*stock.fleets, *stock.surveys):
        for table in _DATA:
            if {"fleet" if gear in stock.fleets else "survey", "gear"} & set(TABLES[table].dims):
                values = stock.values(table, gear).reshape(len(stock.years), -1)
                if (values > 0).any():
                    missing = np.isnan(values).all(axis=1)
                    yield gear, table, np.where(missing, np.nan, np.nansum(values, axis=1))


def model(results: Results) -> list[Block]:
    """Return the model's parts in words."""
    record = results.model
    blocks: list[Block] = [
        ("text", f"Model {record.name}. {record.description}".rstrip(". ") + ".")
    ]
    try:
        parts = list(_parts(results, record.spec_before_edits))
    except InputError:  # a user's component that is not defined in this process
        stored = results.record("spec")
        names = [name for name in _PROCESSES | _OF_GEARS if stored.get(name)]
        parts = [((_PROCESSES | _OF_GEARS)[n], f"The form `{stored[n]['form']}`.") for n in names]
    if weights := record.data_weights:
        parts.append(("Data weights", ", ".join(f"{name} {x:g}" for name, x in weights.items())))
    if record.spawning_time is not None:
        parts.append(("Spawning", f"After {record.spawning_time:.0%} of the year's mortality."))
    return [*blocks, ("list", parts + [("Edited in PyMC", each.text) for each in record.edits])]


def priors(results: Results) -> list[Block]:
    """Return each named parameter's meaning and prior, with q, M, steepness and B0 first."""
    known, rows = known_parameters(), []
    for name in leading_first(results.parameters):
        record = results.parameters[name]
        meaning = known[record.name].meaning if record.name in known else ""
        rows.append((name.replace("_", " "), record.describe(), meaning))
    rows += [(x.name.replace("_", " "), x.prior, "") for x in results.model.edits if x.prior]
    if not rows:
        return []
    leading = len(leading_first(results.parameters, only=True)) or len(rows)
    table = pd.DataFrame(rows, columns=["Parameter", "Prior", "Meaning"])
    others = ("The other priors and fixed values", [("table", table[leading:])])
    blocks: list[Block] = [("subheading", "Priors"), ("table", table[:leading]), ("folded", others)]
    return blocks[: 2 + (leading < len(rows))]


def _parts(results: Results, spec: Spec) -> Iterator[tuple[str, str]]:
    if spec.method:
        yield "Method", _in_words(spec.method)
        return
    unused = ["curve"] * (results.draws.steepness is None)
    for family, label in _PROCESSES.items():
        if part := getattr(spec, family, None):
            yield label, _in_words(part, unused)
    used: dict[str, list[str]] = {family: [] for family in _OF_GEARS}
    curves: Any = results.idata["fitted"].get("selectivity")
    if curves is not None and not spec.population.runs_backwards:
        gears = curves["gear"].values.tolist()
        used["selectivity"] = [gear for gear in gears if curves.sel(gear=gear).notnull().any()]
    for kind, gear in results.data_sets.values():
        if gear in (*results.stock.fleets, *results.stock.surveys):
            used[next((f for f in ("catch", "ages") if kind.startswith(f)), "index")].append(gear)
    for family, gears in used.items():
        alike: dict[str, list[str]] = {}
        for gear in dict.fromkeys(gears):
            part = spec.of_gear(results.stock, family, gear)
            is_implied = family == "selectivity" and _is_implied(results, part, gear)
            alike.setdefault(_IMPLIED if is_implied else _in_words(part), []).append(gear)
        for words, names in alike.items():
            yield f"{_OF_GEARS[family]}: {', '.join(names)}", words
    if spec.variances.form != "separate":
        yield "Variances", _in_words(spec.variances)


def _is_implied(results: Results, curve: Component, gear: str) -> bool:
    """Return whether a fleet's catch at age gave its selectivity, so that its curve went unused."""
    stock, label = results.stock, labels(results.stock)[gear]
    if gear not in stock.fleets or not (stock.values("catch_at_age", gear) > 0).any():
        return False
    read = {each.name for name, each in results.parameters.items() if f"_{label}" in name}
    return bool(curve.parameters) and read.isdisjoint(curve.parameters)


def _in_words(part: Component, without: Container[str] = ()) -> str:
    """Return what a component's docstring says of it, with its settings and its own parts."""
    first = (type(part).__doc__ or f"The form `{part.form}`.").partition("\n\n")[0]
    words, settings, inner = " ".join(first.split()), [], []
    if getattr(getattr(part, "varying", None), "form", None) == "constant":
        words = re.sub(r"(?<=\.) `varying` [^.]*\.", "", words)
    stored, fields = part.model_dump(mode="json"), type(part).model_fields
    for name, value in part:
        is_named = f"`{name}`" in words and value is not None
        if name == "form" or name in without:
            continue
        if not isinstance(value, Component):
            shown = setting(stored[name])
            shown = f"({shown})" if isinstance(stored[name], list | dict) else shown
            settings += [f"`{name}` is {shown}"] * (is_named or value != fields[name].default)
        elif value.form == "constant":
            settings += [f"`{name}` is constant"] * is_named
        else:
            label = _INNER.get(name, name.replace("_", " ").capitalize())
            inner.append(f"{label} (`{value.form}`): {_in_words(value)}")
    return " ".join([words, *[f"Here {', '.join(settings)}."] * bool(settings), *inner])
