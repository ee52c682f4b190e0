"""A change of variable that makes a state-space posterior look like a standard normal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from bayes_herring.autodiff import LogDensity
from bayes_herring.inference.budget import Objective
from bayes_herring.inference.random_effects import envelope
from bayes_herring.inference.random_effects.sparsity import SparseHessian

# A parameter scales the effects if one s.d. of it moves their ln conditional s.d.s by this much,
# as a root sum of squares. Less than that does not slow the chains.
_LEAST_SCALING = 0.35
_MAX_CELLS = 600  # in `slopes`, for each random effect
_KNOT, _LIMIT = 2.0, 3.5  # in s.d.: where the map is made exact, and where it levels off

# The effects' mode, within a point, and the factor of their curvature.
ModeAndFactor = tuple[NDArray, NDArray]


class Arrays(NamedTuple):
    """What the compiled code needs. Parameters come first, and then the random effects."""

    ends: NDArray  # of the rows of the envelope
    order: NDArray  # the positions in a point
    scaling: NDArray  # the parameters that the factor depends on
    limits: NDArray  # for each of those, t = tanh(change / limit)
    centre: NDArray
    root: NDArray  # of the parameters' covariance
    response: NDArray  # of the effects' mode to each change, and to each t squared
    base: NDArray  # the factor at the mode
    slopes: NDArray  # its response to each t squared, and to each t


@dataclass(frozen=True)
class SparseMetric:
    """The Laplace approximation of the parameters, and of the random effects given them.

    With z and w standard normal, the parameters are their mode plus change = root @ z, and

        effects = their mode + solve(L', s * w),

    where that mode, L and ln s follow the change. The effects thus widen and narrow with their
    variances, as they would if each were non-centred to just the degree that its data call for.
    L is sparse, so the cost grows in proportion to the years. NUTS samples z and w under the exact
    posterior, whatever the approximation.

    L levels off in the tails. A straight line there would take a correlation past 1.
    """

    arrays: Arrays
    dense = True  # correlations are removed, as well as scales

    @classmethod
    def of(
        cls,
        hessian: SparseHessian,
        parameters: NDArray,
        covariance: NDArray,
        moved: Callable[[int, float], ModeAndFactor | None],
        mode: ModeAndFactor,
        slopes: ModeAndFactor,
    ) -> Self:
        """Return it from the `mode`, with the `slopes` of that by each parameter.

        `moved(k, change)` gives the same as `mode` after a change in one parameter, if it can.
        """
        diagonal, sd = hessian.diagonal, np.sqrt(np.diag(covariance))

        def flattened(point: NDArray, factor: NDArray) -> NDArray:
            cells = factor.copy()
            cells[diagonal] = -np.log(factor[diagonal]) / 2
            return np.r_[point[hessian.effects], cells]

        effect = sd * np.linalg.norm(slopes[1][:, diagonal] / mode[1][diagonal], axis=1) / 2
        affordable = max(_MAX_CELLS * len(diagonal) // (2 * len(mode[1])), 1)
        size, centre, response = len(diagonal), flattened(*mode), slopes[0][:, hessian.effects]
        scaling, even, odd = [], [], []
        for k in np.argsort(-effect)[: min((effect > _LEAST_SCALING).sum(), affordable)]:
            for knot in _KNOT, _KNOT / 4:
                if (up := moved(k, knot * sd[k])) and (down := moved(k, -knot * sd[k])):
                    above, below, t = flattened(*up), flattened(*down), np.tanh(knot / _LIMIT)
                    scaling.append(k)
                    even.append((above + below - 2 * centre) / (2 * t**2))
                    odd.append((above - below) / (2 * t))
                    response[k] = (above - below)[:size] / (2 * knot * sd[k])
                    break
        curves = np.reshape([*even, *odd], (2 * len(scaling), len(centre)))
        order = np.r_[parameters, hessian.effects].astype(np.int64)
        return cls(
            Arrays(
                *(hessian.ends, order, np.array(scaling, np.int64), _LIMIT * sd[scaling]),
                mode[0][order],
                np.ascontiguousarray(linalg.cholesky(covariance, lower=True)),
                np.vstack([response, curves[: len(scaling), :size]]).astype(np.float32, order="C"),
                centre[size:].astype(np.float32),
                curves[:, size:].astype(np.float32, order="C"),
            )
        )

    def restore(self, z: NDArray) -> NDArray:
        """Return the parameters for whitened points."""
        rows, work = np.array(z, dtype=float).reshape(-1, z.shape[-1]), self._workspace()
        points, arrays = np.empty(rows.shape), tuple(self.arrays)
        for row, point in zip(rows, points, strict=True):
            envelope.restore(arrays, row, point, *work)
        return points.reshape(z.shape)

    def whiten(self, x: NDArray) -> NDArray:
        """Return the whitened coordinates of one point."""
        ends, order, scaling, limits, centre, root, response, base, slopes = self.arrays
        change, effects = np.split(x[order] - centre, [len(root)])
        z = linalg.solve_triangular(root, change, lower=True)
        values = envelope.features(root, scaling, limits, z)
        cells = base + values[len(root) :] @ slopes
        effects -= values[: len(response)] @ response
        sd, widths = np.exp(cells[ends[1:] - 1]), np.diff(ends)
        cells[ends[1:] - 1] = 1
        columns = np.arange(len(cells)) + np.repeat(np.arange(len(sd)) + 1 - ends[1:], widths)
        lower = sparse.csr_array((cells, columns, ends))
        return np.r_[z, effects @ lower / sd]

    def refitted(self, objective: Objective, points: NDArray) -> Self:
        """Return it as it is: the sampler's own tuning adjusts the scales."""
        return self

    def whitened(self, objective: Objective) -> Objective:
        """Return the log density of the whitened coordinates, for one thread."""
        arrays, work = tuple(self.arrays), self._workspace()

        def density(z: NDArray) -> tuple[float, NDArray]:
            z, x, by_z = np.array(z, dtype=float), np.empty(len(z)), np.empty(len(z))
            log_det = envelope.restore(arrays, z, x, *work)
            value, by_x = objective(x)
            envelope.pull_back(arrays, z, by_x, by_z, *work)
            return value + log_det, by_z

        return density

    def nutpie_model(self, density: LogDensity, start: NDArray) -> Any:
        """Return the density in whitened coordinates, for one chain that starts at a point."""
        from bayes_herring.autodiff import machine
        from bayes_herring.autodiff.nutpie_model import c_model, python_model

        z, size = self.whiten(start), density.size
        if density.compiled or density.program.calls:
            return python_model(self.whitened(density.copy().value_and_gradient), z)
        inner, kept = density.program.whitened(np.zeros(size), np.ones((size, 1)))
        arrays = (*self.arrays, self._workspace()[0])
        layout = [machine.whitened().address, inner.ctypes.data]
        layout += [len(self.arrays.root), len(self.arrays.scaling), len(self.arrays.base)]
        layout += [each.ctypes.data for each in arrays]
        return c_model(envelope.whitened(), np.array(layout, np.int64), (inner, *kept, *arrays), z)

    def _workspace(self) -> tuple[NDArray, NDArray]:
        return np.empty_like(self.arrays.base), np.empty(len(self.arrays.ends) - 1)
