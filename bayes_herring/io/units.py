"""The units that files may declare, and their conversion to tonnes, millions and kilograms."""

import itertools
import re

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.stock.metadata import fold

SHORT_TON = 0.90718  # tonnes, rounded as Alaska's assessments round it

FACTORS: dict[str, dict[str, float]] = {
    "biomass": {"t": 1.0, "kt": 1e3, "kg": 1e-3, "short_ton": SHORT_TON},
    "numbers": {"millions": 1.0, "fish": 1e-6, "thousands": 1e-3, "billions": 1e3},
    "weight": {"kg": 1.0, "g": 1e-3},
}
OWN_UNITS = {"biomass": "t", "numbers": "millions", "weight": "kg"}

_SPELLINGS = {
    "tonne": "t",
    "tonnes": "t",
    "kilotonnes": "kt",
    "1000_t": "kt",
    "000_t": "kt",
    "thousand_tonnes": "kt",
    "short_tons": "short_ton",
    "kilograms": "kg",
    "grams": "g",
    "thousand": "thousands",
    "million": "millions",
    "billion": "billions",
    "000s": "thousands",
    "1000s": "thousands",
    "gram": "g",
    "kilogram": "kg",
    "kgs": "kg",
    "metric_tons": "t",
    "thousand_t": "kt",
    "1000_tonnes": "kt",
    "000_tonnes": "kt",
    "1000t": "kt",
    "000t": "kt",
}


def unit_name(text: str) -> str:
    """Return the name that FACTORS has for a unit, such as 't' for 'Tonnes'."""
    return _SPELLINGS.get(fold(text), fold(text))


def named_units(text: str, quantity: str) -> set[str]:
    """Return the units of `quantity` that a title or heading names."""
    if quantity == "numbers":  # 10^6, 10**6, 10E6 as a power of ten is often meant, and 1e6
        names = {"3": " thousands ", "6": " millions ", "9": " billions "}
        text = re.sub(
            r"\b(?:10\s*(?:\^|\*\*)\s*|10?e\+?0?)([369])\b", lambda m: names[m[1]], text.lower()
        )
        text = re.sub(r"'000\b", " thousands ", text)
    words = re.split(r"[\W_]+", fold(text))
    pairs = [unit_name(f"{a}_{b}") for a, b in itertools.pairwise(words)]
    # "fish" is too common a word to be taken for a unit, and "1000 t" is not "t".
    units = FACTORS.get(quantity, {}).keys() - {"fish"}
    # A lone letter may be anything, such as ICES Division 7.g.
    letters = re.findall(r"(?:[(\[_]|\b(?:in|units?)\W)\W*([a-z])\s*(?:[)\]]|$)", text.lower())
    words = [word for word in words if len(word) > 1 or word in letters]
    return units & set(pairs) or units & set(map(unit_name, words))


def other_unit(text: str, quantity: str, expected: str | None) -> str | None:
    """Return a unit of `quantity` that a title or heading names in place of the expected one."""
    named = named_units(text, quantity)
    return None if expected in named else min(named, default=None)


def unit_conflict(text: str, quantity: str, declared: set[str | None]) -> str | None:
    """Return why a cell in a row of units does not fit the `declared` ones, or None if it does."""
    own = {unit_name(unit) for unit in declared if unit}
    if quantity == "index":
        known = named_units(text, "biomass") | named_units(text, "numbers") | {unit_name(text)}
        # Only a unit of mass or of numbers can be told from another way to spell it.
        strict = own and own <= {*FACTORS["biomass"], *FACTORS["numbers"]}
        if own & known or not strict:
            return None
        return f"'{text}' is not the survey's unit in the settings, {min(own)}. Make them agree."
    if not own:
        return None
    named = named_units(text, quantity) or {unit_name(text)} & FACTORS[quantity].keys()
    if named & own:
        return None
    if named:
        return f"it says {min(named)}, but the settings declare {min(own)}. Make them agree."
    return (
        f"'{text[:40]}' is not a known unit. If it means {min(own)}, write that or remove the row."
    )


def scaled(values: ArrayLike, factor: float) -> NDArray:
    """Multiply by a unit's factor, so that 64.8 g is the same number as 0.0648 kg typed in."""
    array = np.array(values, dtype=float)
    if factor != 1:
        given = np.isfinite(array)
        array[given] = [float(f"{value * factor:.15g}") for value in array[given].tolist()]
    return array
