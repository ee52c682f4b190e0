"""How model and prior files refer to a stock's fleets and surveys."""

import re

from bayes_herring.stock.stock import Stock

_ROLES = re.compile(r"(fleet|survey)_\d+|fleets|surveys|spawn_surveys|last_spawn_survey")


def aliases(stock: Stock, gear: str) -> list[str]:
    """Return the names that a gear answers to, the most particular first.

    Roles such as `fleet_3` or `last_spawn_survey` let one file serve many stocks.
    """
    gears = [*stock.fleets, *stock.surveys]
    if gear in stock.fleets:
        roles = [f"fleet_{stock.fleets.index(gear) + 1}", "fleets"]
    else:
        spawn = spawn_surveys(stock)
        first_year = {name: (stock.values("index", name) > 0).argmax() for name in reversed(spawn)}
        last = max(first_year, key=first_year.__getitem__, default=None)
        roles = [f"survey_{stock.surveys.index(gear) + 1}"]
        roles += ["last_spawn_survey"] * (gear == last) + ["spawn_surveys"] * (gear in spawn)
        roles += ["surveys"]
    return [gear, *(role for role in roles if role not in gears)]


def spawn_surveys(stock: Stock) -> list[str]:
    """Return the spawn indices that are in tonnes, and so say something of the stock's size."""
    surveys = stock.metadata.surveys.items()
    return [name for name, each in surveys if each.measures == "spawn" and each.unit == "t"]


def is_role(name: str) -> bool:
    """Return whether a name is a role, which a stock need not fill."""
    return bool(_ROLES.fullmatch(name))


def labels(stock: Stock) -> dict[str, str]:
    """Return for each gear a distinct word that is safe in a variable's name."""
    words: dict[str, str] = {}
    for gear in (*stock.fleets, *stock.surveys):
        word = re.sub(r"\W+", "_", gear).strip("_")[:60] or "gear"
        while word in words.values():
            word += "_"
        words[gear] = word
    return words
