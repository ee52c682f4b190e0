"""The units that files may declare, and their conversion to tonnes, millions and kilograms."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.stock.names import fold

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
    "short_tons": "short_ton",
    "kilograms": "kg",
    "grams": "g",
    "thousand": "thousands",
    "million": "millions",
}


def unit_name(text: str) -> str:
    """Return the name that FACTORS has for a unit, such as 't' for 'Tonnes'."""
    return _SPELLINGS.get(fold(text), fold(text))


def scaled(values: ArrayLike, factor: float) -> NDArray:
    """Multiply by a unit's factor, so that 64.8 g is the same number as 0.0648 kg typed in."""
    array = np.array(values, dtype=float)
    if factor != 1:
        given = np.isfinite(array)
        array[given] = [float(f"{value * factor:.15g}") for value in array[given].tolist()]
    return array
