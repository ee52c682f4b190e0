"""The population equations, stated once for fitting, simulation and projection.

Each takes NumPy arrays, or PyTensor variables with `xp=pt`. Age is the last axis. Numbers are in
millions, weights in kilograms, biomass in tonnes, and rates per year.
"""

from typing import Any

import numpy as np

from bayes_herring.model.core.tensors import Tensor

TONNES = 1000.0  # in a million fish of one kilogram


def age_one_year(survivors: Tensor, recruits: Tensor, xp: Any = np) -> Tensor:
    """Return next year's numbers: recruits enter, survivors age and the plus group gathers."""
    plus_group = survivors[..., -2:-1] + survivors[..., -1:]
    return xp.concatenate([recruits[..., None], survivors[..., :-2], plus_group], axis=-1)


def mean_numbers(numbers: Tensor, total_mortality: Tensor, xp: Any = np) -> Tensor:
    """Return the year's mean numbers. Times F at age, that is Baranov's catch."""
    return (numbers - numbers * xp.exp(-total_mortality)) / total_mortality


def biomass(numbers: Tensor, weight: Tensor) -> Tensor:
    """Return the weight of all ages."""
    return TONNES * (numbers * weight).sum(axis=-1)


def survivorship(total_mortality: Tensor, xp: Any = np) -> Tensor:
    """Return the equilibrium numbers at age per recruit."""
    alive = xp.exp(total_mortality - xp.cumsum(total_mortality, axis=-1))
    plus_group = alive[..., -1:] / (1 - xp.exp(-total_mortality[..., -1:]))
    return xp.concatenate([alive[..., :-1], plus_group], axis=-1)
