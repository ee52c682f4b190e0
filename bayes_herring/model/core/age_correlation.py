"""Normal errors that are correlated among the ages of one year, as a chain of conditionals."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.tensors import Tensor, pt

# With "ar1", errors k ages apart have the correlation rho^k. With "equal", any two have rho.
AgeCorrelation = Literal["none", "ar1", "equal"]


def conditionals(
    errors: Tensor, held: Tensor, rho: Tensor, structure: AgeCorrelation, xp: Any = np
) -> tuple[Tensor, Tensor]:
    """Return the mean and variance of each standardised error, given those of the younger ages.

    Age is the last axis. `held` is 1 where there is an error and 0 where it is missing.
    """
    zero = xp.zeros_like(errors)
    if structure == "none":
        return zero, 1 + zero
    if structure == "equal":
        count, total = (xp.cumsum(x, axis=-1) - x for x in (held + zero, held * errors))
        weight = rho[..., None] / (1 + (count - 1) * rho[..., None])
        return weight * total, 1 - count * rho[..., None] * weight
    means, correlations = [zero[..., 0]], [zero[..., 0]]
    for age in range((errors.shape if xp is np else errors.type.shape)[-1] - 1):
        seen = held[..., age]
        means.append(rho * (seen * errors[..., age] + (1 - seen) * means[-1]))
        correlations.append(rho * (seen + (1 - seen) * correlations[-1]))
    return xp.stack(means, axis=-1), 1 - xp.stack(correlations, axis=-1) ** 2


def log_density(errors: Tensor, held: Tensor, rho: Tensor, structure: AgeCorrelation) -> Tensor:
    """Return the log density of each year's standardised errors."""
    mean, variance = conditionals(errors, held, rho, structure, pt)
    terms = (errors - mean) ** 2 / variance + pt.log(variance) + math.log(2 * math.pi)
    return -(held * terms).sum(axis=-1) / 2


def correlated(noise: NDArray, rho: NDArray, structure: AgeCorrelation) -> NDArray:
    """Return independent standard normals with their correlation put in."""
    errors, held = noise.copy(), np.ones(noise.shape)
    for age in range(noise.shape[-1]):
        mean, variance = conditionals(errors, held, np.asarray(rho), structure)
        errors[..., age] = (mean + np.sqrt(variance) * noise)[..., age]
    return errors
