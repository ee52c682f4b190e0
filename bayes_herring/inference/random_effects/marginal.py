"""The mode of the parameters with the random effects integrated out by Laplace's method, as in TMB.

With u the random effects, u* their mode given the parameters and H minus the Hessian there,

    ln p(parameters) = ln p(u*, parameters) - ln det(H / 2 pi) / 2.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bayes_herring.inference.budget import Objective
from bayes_herring.inference.map import climb, nearest_cholesky
from bayes_herring.inference.random_effects import envelope
from bayes_herring.inference.random_effects.metric import SparseMetric
from bayes_herring.inference.random_effects.sparsity import SparseHessian

_NEWTON_STEPS, _ROUNDS = 200, 4
# A search ends when a Newton step would gain less log density than this.
_INNER_TOLERANCE, _OUTER_TOLERANCE = 1e-14, 1e-8
_RUNAWAY = 20  # a climb has run off if it is this many times steeper than it has been
_LEAST_PRECISION = 4.0  # of any combination of parameters, where the mode is not a clear one
_OUTER_STEP = 0.01  # for differences, in s.d. of a parameter given all else


class NoModeError(Exception):
    """There are no random effects, or they have no mode at the start."""


class Conditional(NamedTuple):
    """The normal approximation to the random effects, at one value of the parameters."""

    point: NDArray  # with the random effects at their mode
    joint: float  # the log density there
    gradient: NDArray
    factor: NDArray  # of minus the Hessian; see `envelope.factorise`


class MarginalMode(NamedTuple):
    """The mode, and the `metric` that holds the Laplace approximation there.

    `worst` is the position of the parameter that is most at fault, or else the least certain.
    """

    point: NDArray
    log_density: float
    max_gradient: float
    converged: bool
    worst: int
    metric: SparseMetric

    @property
    def problems(self) -> list[str]:
        """Why it cannot be relied on, if it cannot."""
        return [] if self.converged else ["the search did not end at a clear maximum"]

    def restore(self, z: NDArray) -> NDArray:
        """Return the points of the Laplace approximation for standard normals."""
        return self.metric.restore(z)


class Marginal:
    """The marginal log density of the parameters. Each call starts from the best point so far."""

    def __init__(self, objective: Objective, start: NDArray, is_effect: NDArray) -> None:
        if not is_effect.any():
            raise NoModeError
        self.objective, self.parameters = objective, np.flatnonzero(~is_effect)
        self.hessian = SparseHessian.find(objective, start, np.flatnonzero(is_effect))
        if (first := self.conditional(start)) is None:
            raise NoModeError
        self.best = self.latest = first
        self._highest = -np.inf

    def __call__(self, parameters: NDArray) -> tuple[float, NDArray]:
        """Return the log density and its gradient; minus infinity if effects have no mode."""
        point, hessian = self.best.point.copy(), self.hessian
        point[self.parameters] = parameters
        if (found := self.conditional(point, self.best.factor)) is None:
            return -np.inf, np.zeros(len(parameters))
        log_det = np.log(found.factor[hessian.diagonal] / (2 * math.pi)).sum()
        value, self.latest = found.joint - log_det / 2, found
        if value > self._highest:
            self.best, self._highest = found, value

        inverse = envelope.selected_inverse(hessian.ends, found.factor)
        gradient = found.gradient - hessian.trace_gradient(self.objective, found.point, inverse) / 2
        # The mode of the effects moves with the parameters.
        direction = self.solve(found.factor, gradient[hessian.effects])
        size = 1e-4 / max(np.abs(direction).max(), 1e-4)
        up, down = (
            self.objective(hessian.moved(found.point, s * direction))[1] for s in (size, -size)
        )
        return value, (gradient + (up - down) / (2 * size))[self.parameters]

    def solve(self, factor: NDArray, vector: NDArray) -> NDArray:
        """Return the product of the inverse of a factorised matrix with a vector."""
        vector, ends = vector.copy(), self.hessian.ends
        envelope.solve_lower(ends, factor, vector)
        vector /= factor[self.hessian.diagonal]
        envelope.solve_upper(ends, factor, vector)
        return vector

    def conditional(self, point: NDArray, factor: NDArray | None = None) -> Conditional | None:
        """Take Newton steps in the random effects, with an earlier `factor` while that serves."""
        hessian, (value, gradient) = self.hessian, self.objective(point)
        last_gain, damping = np.inf, 0.0
        for _ in range(_NEWTON_STEPS if np.isfinite(value + gradient.sum()) else 0):
            if is_new := factor is None:
                factor, damping = self._factor(point, gradient, damping / 10)
            if factor is None:
                break
            step = self.solve(factor, gradient[hessian.effects])
            gain = step @ gradient[hessian.effects] / 2
            if is_new and not damping and gain < 100 * _INNER_TOLERANCE:
                return Conditional(point, value, gradient, factor)
            step /= max(np.abs(step).max() / 2, 1)
            for halvings in range(30):
                moved = hessian.moved(point, step / 2**halvings)
                new_value, new_gradient = self.objective(moved)
                # Close to the mode, rounding hides the gain.
                if new_value + 0 * new_gradient.sum() >= value - 1e-11 * (1 + abs(value)):
                    point, value, gradient = moved, new_value, new_gradient
                    break
            if halvings or damping or not _INNER_TOLERANCE < gain < 0.7 * last_gain:
                factor, gain = None, np.inf
            last_gain = gain
        return None

    def _factor(
        self, point: NDArray, gradient: NDArray, damping: float
    ) -> tuple[NDArray | None, float]:
        """Return the factor of the curvature, and what its diagonal needed to make it definite."""
        curvature = self.hessian.curvature(self.objective, point, gradient)
        for extra in (0.0, *max(damping, 0.01) * 4.0 ** np.arange(20)):
            factor = curvature.copy()
            factor[self.hessian.diagonal] += extra
            if envelope.factorise(self.hessian.ends, factor):
                return factor, extra
        return None, 0.0


def find_marginal_mode(
    objective: Objective, start: NDArray, is_effect: NDArray, stop: Callable[[], bool]
) -> MarginalMode:
    """Return the mode. `stop` is asked between steps."""
    marginal = Marginal(objective, start, is_effect)
    own = marginal.parameters
    scale = _conditional_sd(objective, marginal.best, own)
    point, root, steps = start[own], 1 / scale, _OUTER_STEP * scale
    for _ in range(_ROUNDS):
        point, ran_off = _climbed(marginal, point, root, stop)
        value, gradient = marginal(point)
        conditionals, rows = [marginal.latest], []
        for step, unit in zip(steps, np.eye(len(own)), strict=True):
            rows.append((gradient - marginal(point + step * unit)[1]) / step)
            conditionals.append(marginal.latest)
        precision = np.reshape(rows, (len(own), len(own)))
        root, definite = nearest_cholesky((precision + precision.T) / 2, _LEAST_PRECISION)
        for _ in range(10):
            step = linalg.cho_solve((root, True), gradient)
            stationary = step @ gradient / 2 < _OUTER_TOLERANCE
            if stationary or ran_off or stop():
                break
            if not (new := marginal(point + step))[0] > value - 1e-5:
                break
            point, (value, gradient) = point + step, new
        if (stationary and definite) or ran_off or stop():
            break
    marginal(point)
    mode, covariance = marginal.latest, linalg.cho_solve((root, True), np.eye(len(own)))
    points, factors = (
        np.array(x) for x in zip(*((c.point, c.factor) for c in conditionals), strict=True)
    )
    slopes = (points[1:] - points[0]) / steps[:, None], (factors[1:] - factors[0]) / steps[:, None]

    def moved(k: int, change: float) -> tuple[NDArray, NDArray] | None:
        found = marginal.conditional(mode.point + change * slopes[0][k])
        return found and (found.point, found.factor)

    at_mode = mode.point, mode.factor
    metric = SparseMetric.of(marginal.hessian, own, covariance, moved, at_mode, slopes)
    sd = np.sqrt(np.diag(covariance))
    worst = int(own[(sd if stationary else np.abs(step) / sd).argmax()]) if own.size else 0
    steepest = float(np.abs(gradient).max(initial=0))
    return MarginalMode(mode.point, value, steepest, bool(stationary and definite), worst, metric)


def _conditional_sd(objective: Objective, at: Conditional, own: NDArray) -> NDArray:
    """Return each parameter's s.d. given all else, and at most 1."""
    curvature = []
    for i in own:
        moved = at.point.copy()
        moved[i] += 1e-5
        curvature.append((at.gradient[i] - objective(moved)[1][i]) / 1e-5)
    return np.maximum(curvature, 1.0) ** -0.5


def _climbed(
    marginal: Marginal, point: NDArray, root: NDArray, stop: Callable[[], bool]
) -> tuple[NDArray, bool]:
    """Climb until Newton's method can take over; return the point, and whether the climb ran off.

    Where the effects are about to have two modes, their Hessian becomes singular and Laplace's
    approximation rises without limit. The climb then goes back to where it was last gentle.
    """
    visited: list[tuple[float, NDArray, Conditional]] = []

    def watched(parameters: NDArray) -> tuple[float, NDArray]:
        value, gradient = marginal(parameters)
        if marginal.latest is marginal.best and np.isfinite(value):
            slope = gradient / root if root.ndim == 1 else linalg.solve(root, gradient)
            visited.append((float(np.linalg.norm(slope)), parameters, marginal.best))
        return value, gradient

    def gentlest() -> float:
        return max(min(slope for slope, *_ in visited), 0.5)

    def ran_off() -> bool:
        return visited[-1][0] > _RUNAWAY * gentlest()

    def is_done(new: NDArray) -> bool:
        change = new - visited[max(len(visited) - 4, 0)][1]
        distance = np.linalg.norm(change * root if root.ndim == 1 else change @ root)
        return stop() or ran_off() or distance < 0.1

    if not point.size:
        return point, False
    visited.append((np.inf, point, marginal.best))
    point = climb(watched, point, root, 200, is_done)
    if len(visited) == 1 or not ran_off():
        return point, False
    _, point, marginal.best = [each for each in visited if each[0] < 3 * gentlest()][-1]
    return point, True
