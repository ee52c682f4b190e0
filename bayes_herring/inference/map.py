"""The posterior mode (MAP), by quasi-Newton steps in coordinates that the Hessian has whitened."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from bayes_herring.inference.budget import Objective

_ROUNDS, _STEPS = 40, 60  # new Hessians, and quasi-Newton steps with each
# The precisions of the ridge penalty, stage by stage: a weak schedule, and then a strong one.
_RIDGE_SCHEDULES = ((4.0, 4.0), (400.0, 100.0, 20.0, 4.0, 1.0, 0.2))
_POOR_START = 1e6  # a gain in log density so large that it overwhelms the weak ridge penalty
_TOLERANCE = 1e-7  # stop when a Newton step would gain less log density than this
_PLATEAUS = 8  # the most that one search leaves
_FLAT_SD = 30.0  # on a log or logit scale, a s.d. that means no curvature at all
_SAME_HEIGHT = 0.01  # log densities that differ by less are those of one maximum


@dataclass(frozen=True)
class Mode:
    """A maximum, and the Laplace approximation there: point + factor @ z, with z standard normal.

    The factor is lower triangular. It is `converged` if a Newton step would gain nothing and the
    Hessian is negative definite. `worst` is the index of the parameter that is most at fault, or
    in a converged search the least certain.
    """

    point: NDArray
    log_density: float
    factor: NDArray
    max_gradient: float
    converged: bool
    worst: int

    @property
    def problems(self) -> list[str]:
        """Why it cannot be relied on, if it cannot."""
        return [] if self.converged else ["the search did not end at a clear maximum"]

    @property
    def is_on_plateau(self) -> bool:
        """Whether the density is flat along `worst`, as at a knife-edge selectivity.

        The maximum may be far higher, and only rounding decides whether the Hessian is definite.
        """
        return self.sd[self.worst] > _FLAT_SD if self.converged else self.max_gradient < 1

    def restore(self, z: NDArray) -> NDArray:
        """Return the points of the Laplace approximation for standard normals."""
        return self.point + z @ self.factor.T

    @property
    def sd(self) -> NDArray:
        """Each parameter's standard deviation."""
        return np.linalg.norm(self.factor, axis=1)

    @property
    def log_mass(self) -> float:
        """The log posterior mass around this mode, up to a constant that all modes share."""
        return self.log_density + float(np.log(np.diag(self.factor)).sum())


def find_mode(
    objective: Objective, start: NDArray, phase_2: NDArray, stop: Callable[[], bool] = lambda: False
) -> Mode:
    """Maximise a log density from a rough start. `stop` is asked between rounds.

    The first stages add a ridge penalty on the distance from the start. It keeps long early steps
    from ending on a plateau, such as that of a selectivity curve which takes every age. It is 100
    times stronger on the parameters marked in `phase_2`, much as ADMB holds back a later phase.
    If the search fails, or the start proves very poor, it is repeated with a stronger penalty.
    """
    found = []
    for schedule in _RIDGE_SCHEDULES:
        ridges = [precision * np.where(phase_2, 100, 1) for precision in schedule]
        mode = _search(objective, start, ridges, stop)
        found.append(mode := _leave_plateaus(objective, mode, start, stop))
        if stop() or (mode.converged and mode.log_density - objective(start)[0] < _POOR_START):
            break
    return max(found, key=lambda mode: mode.log_density + _SAME_HEIGHT * mode.converged)


def _search(
    objective: Objective, start: NDArray, ridges: list[NDArray], stop: Callable[[], bool]
) -> Mode:
    """Climb under each ridge penalty in turn, and then under none."""
    point = start
    for precision in ridges:
        if not stop():
            penalised = _with_ridge(objective, start, precision)
            point = climb(penalised, point, nearest_cholesky(curvature(penalised, point))[0])
    return refine(objective, point, stop)


def _leave_plateaus(
    objective: Objective, mode: Mode, start: NDArray, stop: Callable[[], bool]
) -> Mode:
    """Put a parameter that has run onto a plateau back at its start, for as long as that gains."""
    for _ in range(_PLATEAUS):
        if stop() or not mode.is_on_plateau:
            break
        point = mode.point.copy()
        point[mode.worst] = start[mode.worst]
        if not np.isfinite(objective(point)[0]):
            break
        again = _search(objective, point, [np.full(len(point), 4.0)], stop)
        if not again.log_density > mode.log_density + _SAME_HEIGHT:
            break
        mode = again
    return mode


def rough_mode(
    objective: Objective, start: NDArray, stop: Callable[[], bool] = lambda: False
) -> tuple[NDArray, NDArray]:
    """Return a point near the mode and each parameter's scale there, forming no Hessian."""
    rng, point = np.random.default_rng(0), start
    penalised = _with_ridge(objective, start, np.full(len(start), 0.2))
    for _ in range(10):
        probes = 1e-7 * rng.choice([-1.0, 1.0], (20, len(point)))
        changes = np.array([penalised(point + probe)[1] for probe in probes]) - penalised(point)[1]
        root = np.nan_to_num(((changes / 1e-7) ** 2).mean(axis=0) ** 0.25, nan=1.0)
        point = climb(penalised, point, root, steps=200)
        if stop():
            break
    return point, 1 / root


def refine(objective: Objective, point: NDArray, stop: Callable[[], bool] = lambda: False) -> Mode:
    """Maximise a log density from a point near its mode. `stop` is asked between rounds."""
    value, gradient = objective(point)
    for remaining in reversed(range(_ROUNDS)):
        precision = curvature(objective, point)
        root, definite = nearest_cholesky(precision)
        whitened = linalg.solve_triangular(root, gradient, lower=True, check_finite=False)
        stationary = whitened @ whitened / 2 < _TOLERANCE
        if stationary or not remaining or stop():
            break
        before, point = value, climb(objective, point, root)
        value, gradient = objective(point)
        if not value > before:
            break
    covariance = linalg.cho_solve((root, True), np.eye(len(point)), check_finite=False)
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    blame = np.sqrt(np.diag(covariance))
    if definite and not stationary:  # the Newton step that is still to go, in s.d.
        blame = covariance @ gradient / blame
    elif not definite:  # the direction that curves down least
        blame = linalg.eigh(precision, subset_by_index=[0, 0], check_finite=False)[1]
    converged, worst = bool(stationary and definite), int(np.abs(blame).argmax())
    return Mode(point, value, factor, float(np.abs(gradient).max()), converged, worst)


def curvature(objective: Objective, point: NDArray) -> NDArray:
    """Return minus the Hessian, from differences of the gradient."""
    step, gradient = 1e-7, objective(point)[1]
    rows = np.array([objective(x)[1] for x in point + step * np.eye(len(point))])
    rows = np.nan_to_num((gradient - rows) / step, posinf=0, neginf=0)
    return (rows + rows.T) / 2


def climb(
    objective: Objective,
    start: NDArray,
    root: NDArray,
    steps: int = _STEPS,
    until: Callable[[NDArray], bool] | None = None,
) -> NDArray:
    """Take L-BFGS steps uphill, whitened by a triangular or diagonal root of the curvature.

    `until` is given the point after each step, and may end the climb early.
    """
    root = np.asfortranarray(root)
    ceiling = 1e3 - objective(start)[0]

    def solve(vector: NDArray, transposed: bool) -> NDArray:
        if root.ndim == 1:
            return vector / root
        return linalg.blas.dtrsv(root, vector, lower=1, trans=transposed)

    def loss(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = objective(start + solve(z, True))
        if not np.isfinite(value + gradient.sum()):
            return ceiling, np.zeros_like(z)  # the line search can back away from a finite value
        return -value, -solve(gradient, False)

    def watch(z: NDArray) -> None:
        if until and until(start + solve(z, True)):
            raise StopIteration

    options = {"maxiter": steps, "ftol": 0, "gtol": 1e-6}
    found = optimize.minimize(
        loss, 0 * start, jac=True, method="L-BFGS-B", options=options, callback=watch
    )
    return start + solve(found.x, True)


def _with_ridge(objective: Objective, start: NDArray, precision: NDArray) -> Objective:
    def penalised(point: NDArray) -> tuple[float, NDArray]:
        value, gradient = objective(point)
        pull = precision * (point - start)
        return value - pull @ (point - start) / 2, gradient - pull

    return penalised


def nearest_cholesky(precision: NDArray, floor: float = 0.1) -> tuple[NDArray, bool]:
    """Return a matrix's factor and True; or that of a positive definite one nearby, and False."""
    try:
        return linalg.cholesky(precision, lower=True, check_finite=False), True
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(precision, driver="evd", check_finite=False)
        floor = max(floor, 1e-12 * np.abs(values).max())
        nearby = (vectors * np.maximum(np.abs(values), floor)) @ vectors.T
        return linalg.cholesky(nearby, lower=True, check_finite=False), False
