"""The population equations that all forms of dynamics share.

Each takes NumPy arrays, or PyTensor variables with `xp=pt`. Age is the last axis. Numbers are in
millions, weights in kilograms, biomass in tonnes, and rates per year.
"""

from typing import Any

import numpy as np

from bayes_herring.model.core.tensors import Tensor

TONNES = 1000.0  # in a million fish of one kilogram
TYPICAL_M = 0.5  # per year. It guides the sampler, and does not change the posterior


def age_one_year(
    survivors: Tensor, recruits: Tensor, xp: Any = np, errors: Tensor = None
) -> Tensor:
    """Return next year's numbers: recruits enter, survivors age and the plus group gathers.

    `errors` are any log deviations of survival, at each age after the first.
    """
    older = [survivors[..., :-2], survivors[..., -2:-1] + survivors[..., -1:]]
    if errors is not None:
        older = [xp.concatenate(older, axis=-1) * xp.exp(errors)]
    return xp.concatenate([recruits[..., None], *older], axis=-1)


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


def exploitation_at_age(f: Tensor, selectivity: Tensor, highest: float, xp: Any = np) -> Tensor:
    """Return by fleet and age the proportion taken by fleets that fish at the same instant.

    Together they take 1 - exp(-F) of fully selected fish, where F is their sum. Where selectivity
    is above 1, the total at an age is held to `highest`.
    """
    total = f.sum(axis=-1, keepdims=True)
    rates = (f * -xp.expm1(-total) / xp.maximum(total, 1e-300))[..., None] * selectivity
    return rates / xp.maximum(rates.sum(axis=-2, keepdims=True) / highest, 1)


def instantaneous_f(rates: Tensor, taken: Tensor, xp: Any = np) -> Tensor:
    """Return F by fleet, where fleets take the proportion `taken` in the ratio of their `rates`."""
    return -xp.log1p(-taken) * rates / xp.maximum(rates.sum(axis=-1, keepdims=True), 1e-100)
