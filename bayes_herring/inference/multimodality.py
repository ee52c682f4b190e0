"""A search for other modes, which chains that all start at one mode would miss."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from bayes_herring.inference.budget import Budget, Objective
from bayes_herring.inference.map import Mode, climb, refine

MIN_WEIGHT = 0.05  # of the posterior: enough to move a 90% interval
_SCATTERED_PAIRS = 3
_SAME_MODE = 2.0  # points closer than this, in posterior s.d., are taken to share a mode
_MAX_LENGTH = 10  # a longer variable is a series of deviations, and not a structural parameter
# The log densities, relative to the known mode's, that earn a Hessian. A lower mode would have to
# be vastly wider to hold any weight, and a higher one is rounding error at extreme values.
_LOWEST, _HIGHEST = -25, 1e6


@dataclass(frozen=True)
class OtherMode:
    """A mode, its `weight` in the posterior, and the index of the parameter that differs most."""

    point: NDArray
    weight: float
    parameter: int


def other_modes(
    objective: Objective, mode: Mode, start: NDArray, names: NDArray, budget: Budget
) -> list[OtherMode]:
    """Return the other modes that hold at least MIN_WEIGHT, by the Laplace approximation.

    `objective` is the log posterior of the unconstrained parameters, `start` the model's starting
    point, and `names` the variable of each parameter. No climb begins once `budget` is spent.
    The search does not depend on the fit's seed, and can miss a mode.
    """
    objective = budget.counted(objective)
    # Every climb is whitened by the known mode's curvature, so only a new mode needs a Hessian.
    inverse = linalg.solve_triangular(mode.factor, np.eye(len(start)), lower=True)
    diagonal = np.linalg.norm(inverse, axis=0)
    try:
        root = linalg.cholesky(inverse.T @ inverse, lower=True, check_finite=False)
    except linalg.LinAlgError:
        root = diagonal
    _, variable, lengths = np.unique(names, return_inverse=True, return_counts=True)
    structural = np.flatnonzero(lengths[variable] <= _MAX_LENGTH)
    modes = [mode]

    def known(point: NDArray) -> bool:
        return any(np.linalg.norm(inverse @ (point - each.point)) < _SAME_MODE for each in modes)

    for point in chain(
        _beyond_valleys(objective, mode, start, structural, budget),
        _scattered(objective, mode, start, structural),
    ):
        if budget.spent():
            break
        # The known mode's correlations would lead straight back to it, so they come second.
        point = climb(objective, climb(objective, point, diagonal, 30), root, 200, until=known)
        if not known(point) and _LOWEST < objective(point)[0] - mode.log_density < _HIGHEST:
            found = refine(objective, point, budget.spent)
            if found.converged and not known(found.point):
                modes.append(found)

    weights = special.softmax([each.log_mass for each in modes])
    return [
        OtherMode(each.point, float(weight), int(abs((each.point - mode.point) / mode.sd).argmax()))
        for each, weight in zip(modes[1:], weights[1:], strict=True)
        if weight >= MIN_WEIGHT
    ]


def is_sampled(other: OtherMode, mode: Mode, points: NDArray) -> bool:
    """Return whether the draws near another mode have at least half of its weight."""
    whitened = linalg.solve_triangular(mode.factor, other.point - mode.point, lower=True)
    axis = linalg.solve_triangular(mode.factor, whitened, lower=True, trans="T")
    nearer = (points - mode.point) @ axis > whitened @ whitened / 2
    return bool(nearer.mean() > other.weight / 2)


def _beyond_valleys(
    objective: Objective, mode: Mode, start: NDArray, chosen: NDArray, budget: Budget
) -> list[NDArray]:
    """Move one parameter at a time from the mode, and return where the density rises again."""
    # Far enough to mirror the parameter about zero, or about its start.
    reach = 2 * np.maximum(np.maximum(abs(mode.point), abs(mode.point - start)), 1.5)
    sd, found = mode.sd, []
    for index in chosen:
        ladder = 2 * sd[index] * 1.5 ** np.arange(20)
        for sign in () if budget.spent() else (-1, 1):
            for distance in ladder[ladder < max(reach[index], 10 * sd[index])]:
                point = mode.point.copy()
                point[index] += sign * distance
                value, gradient = objective(point)
                if not np.isfinite(value + gradient.sum()):
                    break
                if sign * gradient[index] > 0:
                    found.append((value, point))
                    break
    return [point for _, point in sorted(found, key=lambda pair: -pair[0])]


def _scattered(
    objective: Objective, mode: Mode, start: NDArray, chosen: NDArray
) -> Iterator[NDArray]:
    """Yield the mode with its chosen parameters scattered about their start, in mirrored pairs."""
    scale = np.maximum(0.7 * abs(mode.point - start), 0.5)[chosen]
    for offset in scale * np.random.default_rng(0).standard_normal((_SCATTERED_PAIRS, len(chosen))):
        for sign in (1, -1):
            for shrinkage in (1, 0.5, 0.25):
                point = mode.point.copy()
                point[chosen] = start[chosen] + sign * shrinkage * offset
                value, gradient = objective(point)
                if np.isfinite(value + gradient.sum()):
                    yield point
                    break
