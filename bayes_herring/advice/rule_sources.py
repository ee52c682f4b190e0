"""Harvest rules from a stock's settings, from files and from options."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayes_herring._util.errors import InputError, suggest
from bayes_herring._util.files import read_toml
from bayes_herring.advice.harvest_rules import HarvestRule, OwnFunction, name_of
from bayes_herring.results import Results
from bayes_herring.stock import Stock

_STAND_INS = ("cutoff", "constant_f", "prince_william_sound", "sitka")  # with their defaults


def rule_of(stock: Stock) -> HarvestRule:
    """Return a stock's own rule; by default British Columbia's."""
    return read_rule(
        {"form": "cutoff", **stock.metadata.harvest_rule}, f"{stock.name}, harvest_rule"
    )


def is_stand_in(results: Results, rule: HarvestRule) -> bool | None:
    """Return whether neither a fit's stock nor its user stated a rule; None if it is not known."""
    own = results.stock.metadata.harvest_rule
    if results.record("assumed") is not None:
        return "harvest_rule" in dict(results.stock.assumptions) and rule == rule_of(results.stock)
    # Release 1.0 did not record its assumptions. Its readers put in only these.
    is_default = rule.form in _STAND_INS and rule == read_rule({"form": rule.form}, "The rule")
    return None if is_default and not (rule.form == "cutoff" and own) else False


def with_rule_stated(stock: Stock) -> Stock:
    """Return a stock whose rule is not listed as assumed, for a user who has given one."""
    assumed = tuple(each for each in stock.assumptions if each.subject != "harvest_rule")
    return replace(stock, assumptions=assumed)


def read_rule(table: Mapping[str, Any], source: str) -> HarvestRule:
    """Return the rule that a table describes; `source` names it in messages."""
    try:
        return HarvestRule.choose(dict(table))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def named_rules(sources: Any) -> dict[str, HarvestRule]:
    """Return rules by name, from one source, a list of them, or a mapping from names to them.

    A source is a rule, its name, a table, a function, or a TOML file of one rule or several.
    """
    rules: dict[str, HarvestRule] = {}
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        for name, rule in _named(source, "The rule").items():
            label, count = name, 1
            while label in rules:
                count += 1
                label = f"{name} {count}"
            rules[label] = rule
    if not rules:
        raise InputError("No harvest rule was given. Name one, or leave the option out.")
    return rules


def _named(source: Any, place: str) -> dict[str, HarvestRule]:
    if isinstance(source, HarvestRule):
        return {source.form: source}
    if isinstance(source, str) and source in HarvestRule.forms():
        return {source: read_rule({"form": source}, place)}
    if isinstance(source, str | Path):
        if not (path := Path(source)).is_file():
            raise InputError(
                f"{place}: '{source}' is neither a file nor a harvest rule. "
                f"{suggest(source, HarvestRule.forms())}"
            )
        table = read_toml(path)
        if table and all(isinstance(each, dict) for each in table.values()):
            return {name: read_rule(each, f"{path}, {name}") for name, each in table.items()}
        return {path.stem: read_rule(table, str(path))}
    if isinstance(source, Mapping):
        if "form" in source or any(isinstance(each, int | float) for each in source.values()):
            return _named(read_rule(source, place), place)
        groups = {str(name): _named(each, f"{place} '{name}'") for name, each in source.items()}
        return {
            name if len(group) == 1 else f"{name} {own}": rule
            for name, group in groups.items()
            for own, rule in group.items()
        }
    if callable(source):
        return {name_of(source): OwnFunction(form="function", function=source)}
    raise InputError(f"{place} is {source!r}. Give a name, a TOML file, a table or a function.")


def adjusted(
    rule: HarvestRule,
    harvest_rate: float | None = None,
    cutoff: float | None = None,
    cutoff_share: float | None = None,
) -> HarvestRule:
    """Return a rule with another rate, or another cutoff in tonnes or as a proportion of B0."""
    if cutoff is not None and cutoff_share is not None:
        raise InputError("Give the cutoff in tonnes or as a proportion of B0, not both.")
    level, proportion = rule.cutoff_settings
    changes = {"rate": harvest_rate, level: cutoff, proportion: cutoff_share}
    changes = {name: value for name, value in changes.items() if value is not None}
    table = rule.model_dump()
    for name in changes.keys() - table.keys():
        raise InputError(
            f"The harvest rule '{rule.form}' has no {name.replace('_', ' ')} to change. "
            "Leave that option out, or give the stock another [harvest_rule]."
        )
    if cutoff_share is not None:
        table.pop(level, None)
    return read_rule(table | changes, "The harvest rule")
