"""The posterior mode, by quasi-Newton steps in coordinates that the Hessian has whitened."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

Objective = Callable[[NDArray], tuple[float, NDArray]]  # a log density and its gradient

_ROUNDS, _STEPS = 40, 60  # new Hessians, and quasi-Newton steps with each
_STEEP = 1e6  # a climb of more log density than this has overpowered the first tether
_GAIN = 1e-7  # stop when a Newton step would gain less log density than this


@dataclass(frozen=True)
class Mode:
    """A maximum. Nearby, point + factor @ z has a standard normal z.

    The factor is lower triangular. It is `converged` if no gain is left and it curves down.
    """

    point: NDArray
    log_density: float
    factor: NDArray
    max_gradient: float
    converged: bool

    @property
    def problems(self) -> list[str]:
        """Why it cannot be relied on, if it cannot."""
        return [] if self.converged else ["the search did not end at a clear maximum"]


def find_mode(objective: Objective, start: NDArray, late: NDArray) -> Mode:
    """Climb a log density from a rough start.

    At first a tether to the start keeps long early steps from ending on a plateau, such as that
    of a selectivity curve which takes every age. It is tighter on the cells marked `late`. If the
    climb then fails, or was very steep, a stiffer tether is tried too.
    """
    attempts = []
    for stiffness in ((4.0, 4.0), (400.0, 100.0, 20.0, 4.0, 1.0, 0.2)):
        point = start
        for each in stiffness:
            tethered = _tethered(objective, start, each * np.where(late, 100, 1))
            point = _climb(tethered, point, _root(curvature(tethered, point))[0])
        attempts.append(refine(objective, point))
        if attempts[-1].converged and attempts[-1].log_density - objective(start)[0] < _STEEP:
            break
    return max(attempts, key=lambda mode: mode.log_density + 0.01 * mode.converged)


def rough_mode(objective: Objective, start: NDArray) -> tuple[NDArray, NDArray]:
    """Return a point near the mode and each parameter's scale there, forming no Hessian."""
    rng, point = np.random.default_rng(0), start
    tethered = _tethered(objective, start, np.full(len(start), 0.2))
    for _ in range(10):
        probes = 1e-7 * rng.choice([-1.0, 1.0], (20, len(point)))
        changes = np.array([tethered(point + probe)[1] for probe in probes]) - tethered(point)[1]
        root = np.nan_to_num(((changes / 1e-7) ** 2).mean(axis=0) ** 0.25, nan=1.0)
        point = _climb(tethered, point, root, steps=200)
    return point, 1 / root


def refine(objective: Objective, point: NDArray) -> Mode:
    """Climb a log density from a point near its mode."""
    value, gradient = objective(point)
    for remaining in reversed(range(_ROUNDS)):
        root, curves_down = _root(curvature(objective, point))
        whitened = linalg.solve_triangular(root, gradient, lower=True, check_finite=False)
        flat = whitened @ whitened / 2 < _GAIN
        if flat or not remaining:
            break
        before, point = value, _climb(objective, point, root)
        value, gradient = objective(point)
        if not value > before:
            break
    covariance = linalg.cho_solve((root, True), np.eye(len(point)), check_finite=False)
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    return Mode(point, value, factor, float(np.abs(gradient).max()), bool(flat and curves_down))


def curvature(objective: Objective, point: NDArray) -> NDArray:
    """Return minus the Hessian, from differences of the gradient."""
    step, gradient = 1e-7, objective(point)[1]
    rows = np.array([objective(x)[1] for x in point + step * np.eye(len(point))])
    rows = np.nan_to_num((gradient - rows) / step, posinf=0, neginf=0)
    return (rows + rows.T) / 2


def _tethered(objective: Objective, start: NDArray, stiffness: NDArray) -> Objective:
    def tethered(point: NDArray) -> tuple[float, NDArray]:
        value, gradient = objective(point)
        pull = stiffness * (point - start)
        return value - pull @ (point - start) / 2, gradient - pull

    return tethered


def _root(curvature: NDArray) -> tuple[NDArray, bool]:
    """Return the Cholesky factor, of a positive matrix nearby if need be, and whether exact."""
    try:
        return linalg.cholesky(curvature, lower=True, check_finite=False), True
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(curvature, driver="evd", check_finite=False)
        floor = max(0.1, 1e-12 * np.abs(values).max())
        nearby = (vectors * np.maximum(np.abs(values), floor)) @ vectors.T
        return linalg.cholesky(nearby, lower=True, check_finite=False), False


def _climb(objective: Objective, centre: NDArray, root: NDArray, steps: int = _STEPS) -> NDArray:
    """Take quasi-Newton steps, whitened by a triangular or diagonal root of the curvature."""
    root = np.asfortranarray(root)
    ceiling = 1e3 - objective(centre)[0]

    def solve(vector: NDArray, transposed: bool) -> NDArray:
        if root.ndim == 1:
            return vector / root
        return linalg.blas.dtrsv(root, vector, lower=1, trans=transposed)

    def loss(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = objective(centre + solve(z, True))
        if not np.isfinite(value + gradient.sum()):
            return ceiling, np.zeros_like(z)  # the line search backs away from a finite wall
        return -value, -solve(gradient, False)

    options = {"maxiter": steps, "ftol": 0, "gtol": 1e-6}
    found = optimize.minimize(loss, 0 * centre, jac=True, method="L-BFGS-B", options=options)
    return centre + solve(found.x, True)
