"""How to make a fit again: the command, and the versions."""

import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bayes_herring._util.options import FIT_OPTIONS, RunOptions, SamplingOptions, fields_of
from bayes_herring.advice.rule_sources import rule_of
from bayes_herring.advice.summary import Advice
from bayes_herring.reporting.html import Block
from bayes_herring.results.netcdf import POSTERIOR

HEADING = "This run"


def blocks(advice: Advice) -> list[Block]:
    """Return the command that makes a fit again, or else the Python, and the versions."""
    results = advice.results
    how: list[Block]
    if results.model.edits or "sampler" in results.diagnostics:
        how = [
            ("text", "This fit was edited or sampled in PyMC. To make it again, run that script.")
        ]
    elif arguments := results.record("arguments"):
        text = "To make it again, run this in the same folder, with the same files:"
        how = [("text", text), ("pre", command(arguments))]
    else:
        text = "The saved fit holds its data and its model. To fit it again, run this beside it:"
        how = [("text", text), ("pre", script(advice))]
    return [*how, versions(results.record("versions"))]


def versions(numbers: Mapping[str, str]) -> Block:
    """Return the versions of some packages as a sentence."""
    listed = ", ".join(f"{name} {number}" for name, number in numbers.items())
    return (
        "small",
        f"Made with {listed}. A seed gives the same numbers on one machine and versions.",
    )


def recordable(arguments: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return the arguments of `assess` that its command would need; None if it cannot take one."""
    defaults = {name: field.default for name, field in fields_of(FIT_OPTIONS, ["seed"]).items()}
    defaults["q_one"], kept = True, dict[str, Any]()
    for name, value in arguments.items():
        if value is None or name in ("cores", "progress"):
            continue
        if name in ("source", "model", "priors", "control", "settings"):
            if not isinstance(value, str | Path):
                return None
            kept[name] = str(value)
        elif (plain := np.asarray(value).tolist()) != defaults.get(name):
            kept[name] = bool(plain) if name in ("mode", "q_one") else plain
    return kept


def command(arguments: Mapping[str, Any]) -> str:
    """Return the `assess` command for the arguments that a fit records."""
    words = ["bayes-herring", "assess", str(arguments["source"])]
    for name, value in arguments.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{'' if value else 'no-'}{flag}")
        elif name != "source":
            words += [f"--{flag}", *map(str, value if isinstance(value, list) else [value])]
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    # Double quotes mean the same in Windows' shells.
    is_plain = word == shlex.quote(word) or re.search(r'["$`!]|\\\\|\\$', word)
    return shlex.quote(word) if is_plain else f'"{word}"'


def script(advice: Advice) -> str:
    """Return Python that fits a saved fit's stock and model again."""
    sampling, rule = advice.results.record("sampling"), advice.rule
    given = {
        name: sampling[name]
        for name, field in (SamplingOptions.model_fields | RunOptions.model_fields).items()
        if name == "seed" or sampling.get(name, field.default) != field.default
    }
    if rule != rule_of(advice.stock):
        own, other = rule.model_dump(), rule_of(advice.stock).model_dump()
        names = zip(
            ("harvest_rate", "cutoff", "cutoff_share"), ("rate", *rule.cutoff_settings), strict=True
        )
        given |= {a: own[n] for a, n in names if own.get(n) not in (None, other.get(n))}
        if other.get(level := rule.cutoff_settings[0]) is not None and own[level] is None:
            given["cutoff_share"] = own[rule.cutoff_settings[1]]
        if "cutoff" in given:
            given.pop("cutoff_share", None)
    if advice.results.record("q_one"):
        given["q_one"] = True
    options = "".join(f", {name}={value!r}" for name, value in given.items())
    return (
        f'import bayes_herring as bh\n\nsaved = bh.load("{POSTERIOR}")\n'
        f"fit = bh.assess(saved.stock, saved.spec{options})"
    )
