"""The control file of Sitka Sound's model: its harvest rule, and its periods of M and maturity."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bayes_herring._util.errors import InputError
from bayes_herring._util.files import read_text
from bayes_herring.io.admb import NUMBER, Numbers
from bayes_herring.io.units import SHORT_TON
from bayes_herring.stock.validate import LAST_YEAR

_LABELS = {"denominator": "denominator", "threshold": "threshold|cut-?off", "rate": r"\brate\b"}


class Rule(NamedTuple):
    """The threshold and denominator in the catch's unit, the highest rate, and that unit in t."""

    threshold: float
    rate: float
    denominator: float
    unit: float | None = None


class Periods(NamedTuple):
    """Changes to the model `sitka`, and what the file asks for that they leave out."""

    changes: dict[str, Any]
    ignored: list[str]


def read_rule(path: Path) -> Rule | None:
    """Return the rule among the last controls, found by their count or else by their comments."""
    lines = []
    with suppress(InputError):  # not text, so it states no rule
        lines = [line.partition("#") for line in read_text(path).split("\n")]
    words = [word for content, _, _ in lines for word in content.replace(",", " ").split()]
    numbers = [float(word) for word in words if NUMBER.fullmatch(word)]
    numbers = numbers[: len(numbers) - 1] if numbers[-1:] == [999] else numbers
    rules = [
        Rule._make([*numbers[-count:][2:5], numbers[-count]])
        for count in range(5, 13)
        if numbers[-count - 1 : -count] == [count] and 0.5 < numbers[-count] <= 1.1
    ]
    labelled: dict[str, float] = {}
    for content, _, comment in lines:
        key = next((k for k, words in _LABELS.items() if re.search(words, comment.lower())), None)
        if key and NUMBER.fullmatch(content.strip()):
            labelled[key] = float(content)
    if len(labelled) == len(_LABELS):
        rules.append(Rule(**labelled))
    plausible = (
        r for r in rules if 0 <= r.rate <= 1 and 0 <= r.threshold < 1e9 and 0 < r.denominator < 1e9
    )
    return next(plausible, None)


def rule_settings(rule: Rule) -> dict[str, float]:
    """Return the keys of the harvest rule `sitka`, in tonnes, that differ from its defaults."""
    unit = rule.unit or SHORT_TON
    own = {
        "cutoff": rule.threshold * unit,
        "rate": rule.rate,
        "step_biomass": rule.denominator * unit,
    }
    usual = {"cutoff": 25_000 * SHORT_TON, "rate": 0.2, "step_biomass": 20_000 * SHORT_TON}
    return {key: round(value, 6) for key, value in own.items() if value != usual[key]}


def read_periods(path: Path) -> Periods | None:
    """Return the blocks of M and maturity; None if the file does not start as the agency's does."""
    with suppress(InputError):
        file = Numbers(path)
        list(file.rows(6, 7, "the leading parameters"))
        rows = file.rows(file.integer("the number of maturity blocks", 1, 100), 4, "maturity")
        maturity = [file.whole(row[3], "a block's last year", 1000, LAST_YEAR) for row in rows]
        spline = file.integer("the type of mortality", 1, 2) == 2
        file.one("its phase")
        count = file.integer("the number of mortality blocks", 1, 100)
        mortality = [file.integer("a block's last year", 1000, LAST_YEAR) for _ in range(count)]
        selectivities = file.integer("the number of selectivity blocks", 1, 100)
        changes = {"mortality": _blocks(mortality), "maturity": _blocks(maturity)}
        ignored = ["priors", *["spline in M"] * spline]
        return Periods(changes, ignored + ["blocks of selectivity"] * (selectivities > 1))
    return None


def _blocks(last_years: list[int]) -> dict[str, Any]:
    starts = [year + 1 for year in sorted(set(last_years))[:-1]]
    return {"varying": {"form": "blocks", "starts": starts} if starts else "constant"}
