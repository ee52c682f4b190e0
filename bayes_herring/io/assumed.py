"""The section "Assumed": the defaults that a stock takes, and the files that were not read."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text
from bayes_herring.io.admb import NUMBER
from bayes_herring.io.directory import files_in, is_output
from bayes_herring.io.overrides import dotted
from bayes_herring.io.reading import Context
from bayes_herring.stock import Assumption, Stock
from bayes_herring.stock.metadata import AT_SPAWNING
from bayes_herring.stock.summary import any_given

_DATA = {".dat", ".csv", ".tsv", ".ctl", ".pfc", ".cfg", ".xlsx", ".xlsm", ".xls", ".ods"}
_MAX_NAMED = 30


def with_assumptions(stock: Stock, context: Context, folder: Path | None = None) -> Stock:
    """Return a stock with all that was assumed in reading it, and the unread files of `folder`."""
    recorded = {each.subject for each in context.assumptions}
    defaults = [each for each in _defaults(stock) if each.subject not in recorded]
    stated = context.overrides.keys(stock.metadata)
    assumed = [each for each in [*context.assumptions, *defaults] if each.subject not in stated]
    if names := _unread(folder, context) if folder else []:
        more = f", and {len(names) - _MAX_NAMED} more" if len(names) > _MAX_NAMED else ""
        assumed.append(Assumption("Not read", f"{', '.join(names[:_MAX_NAMED])}{more}."))
    return replace(stock, assumptions=tuple(dict.fromkeys(assumed)))


def _defaults(stock: Stock) -> Iterator[Assumption]:
    metadata = stock.metadata
    stated = metadata.model_fields_set
    if not metadata.harvest_rule:
        yield Assumption("harvest_rule", "the files state none, so British Columbia's stands in.")
    if "spawning_time" not in stated and "m_before_spawning" not in stock.data:
        yield Assumption(
            "spawning_time", "1: fish spawn at the year's end, as in British Columbia."
        )
    if "plus_group" not in stated:
        yield Assumption("plus_group", f"age {stock.ages[-1]} includes all older fish.")
    if metadata.first_fished_age is None:
        caught = (stock.values("catch_at_age") > 0).any()
        why = "in the catch at age" if caught else "that is half mature"
        why = why if caught or "maturity" in stock.data else "of the stock"
        yield Assumption("first_fished_age", f"{stock.first_fished_age()}, the youngest age {why}.")
    if len(stock.fleets) > 1 and metadata.fleets[stock.fleets[0]].allocation is None:
        key = dotted("fleets", "NAME", "allocation")
        yield Assumption(key, "each fleet's proportion of the last ten years with catch.")
    for name, survey in metadata.surveys.items():
        if survey.timing is None and not any_given(stock.values("index_timing", name)).any():
            when = "at spawning" if survey.measures in AT_SPAWNING else "1, the year's end"
            yield Assumption(dotted("surveys", name, "timing"), f"{when}.")
        ages = stock.ages[any_given(stock.values("index_at_age", name).T)]
        if survey.plus_group is None and len(ages) > 1:
            yield Assumption(
                dotted("surveys", name, "plus_group"), _last_age(stock, name, ages[-1])
            )


def _last_age(stock: Stock, survey: str, age: int) -> str:
    if age == stock.ages[-1]:
        return f"{age}, as in the stock: its last column is all that the stock's oldest age holds."
    index = stock.values("index_at_age", survey)[:, age - stock.ages[0] - 1 :][:, :2]
    both = index[(index > 0).all(axis=1)]
    looks_pooled = len(both) > 2 and np.median(both[:, 1] / both[:, 0]) > 1
    although = ", although it is usually larger than the one before" if looks_pooled else ""
    return (
        f"none: its last column is taken as age {age} alone{although}. If it holds all older fish "
        f"too, set this to {age}."
    )


def _unread(folder: Path, context: Context) -> list[str]:
    known = {path.resolve() for path in (*context.accounted_for, context.overrides.path) if path}
    return [p.name for p in files_in(folder) if p.resolve() not in known and _looks_like_data(p)]


def _looks_like_data(path: Path) -> bool:
    """Judge a file by its suffix, or else by whether most of its first words are numbers."""
    if path.name.startswith("_") or is_output(path):
        return False
    if path.suffix.lower() in _DATA or path.name.lower() == "stock.toml":
        return True
    try:
        text = read_text(path)[:20_000]
    except InputError:
        text = ""
    if not text.strip():  # an export that failed, perhaps
        return path.suffix.lower() == ".txt"
    words = re.findall(r"[^\s,;]+", re.sub("#.*", "", text))
    numbers = sum(bool(NUMBER.fullmatch(word)) or word == "NA" for word in words)
    return numbers > max(3, len(words) / 3)
