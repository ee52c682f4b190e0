"""The sparse Hessian of the random effects, from a few differences of the gradient."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayes_herring.inference.budget import Objective

_ROUNDING = 1e-12  # a smaller change, relative to the largest gradient, is no dependence
_DENSE = 4  # a row with this many times the usual number of entries goes last
_STEP, _LONG_STEP = 1e-6, 1e-3  # for first and for second differences of the gradient


@dataclass(frozen=True)
class SparseHessian:
    """Where the Hessian has entries, and how they are read from its products with `probes`.

    `effects` are the positions of the random effects in a point, in an order that keeps the
    envelope narrow, and `ends` are those of the envelope's rows. Each probe moves a set of effects
    of which no two meet in one row. `gather` takes the products to the envelope's cells.
    """

    effects: NDArray
    ends: NDArray
    probes: NDArray
    gather: sparse.csr_array

    @classmethod
    def find(cls, objective: Objective, point: NDArray, effects: NDArray) -> Self:
        """Move each random effect in turn, from a point beside this, and see which it reaches."""
        point = point + 0.02 * np.random.default_rng(0).standard_normal(len(point))
        gradient, reached = objective(point)[1][effects], []
        for i in effects:
            moved = point.copy()
            moved[i] += 0.05
            change = np.abs(objective(moved)[1][effects] - gradient)
            reached.append(np.flatnonzero(change > _ROUNDING * np.abs(gradient).max()))
        size, counts = len(effects), [len(each) for each in reached]
        rows = np.ones(sum(counts)), np.concatenate(reached), np.cumsum([0, *counts])
        pattern = sparse.csr_array(rows, (size, size))
        return cls.of(pattern + pattern.T + sparse.eye_array(size), effects)

    @classmethod
    def of(cls, pattern: sparse.csr_array, effects: NDArray) -> Self:
        """Return the plan for a symmetric pattern."""
        degree, size = np.diff(pattern.indptr), len(effects)
        is_dense = degree > _DENSE * np.median(degree)
        few = np.flatnonzero(~is_dense)
        narrow = reverse_cuthill_mckee(sparse.csr_matrix(pattern[few][:, few]), symmetric_mode=True)
        order = np.r_[few[narrow], np.flatnonzero(is_dense)]
        pattern = sparse.csr_array(pattern[order][:, order])
        colour = _colours(pattern[: len(few)][:, : len(few)])
        colour = np.r_[colour, colour.max() + 1 + np.arange(size - len(few))]
        first = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
        ends = np.r_[0, np.cumsum(np.arange(size) - first + 1)].astype(np.int64)

        # A dense row mixes the effects of one probe, so it is read from its own column instead.
        row, column = pattern.nonzero()
        readable = (row < len(few)) | (column >= len(few))
        row, column = row[readable], column[readable]
        cell = ends[np.maximum(row, column) + 1] - 1 - np.abs(row - column)
        weights = 1 / np.bincount(cell)[cell], (cell, colour[column] * size + row)
        probes = 1.0 * (colour == np.arange(colour.max() + 1)[:, None])
        return cls(effects[order], ends, probes, sparse.csr_array(weights, (ends[-1], probes.size)))

    @property
    def diagonal(self) -> NDArray:
        """The positions of the diagonal among the envelope's cells."""
        return self.ends[1:] - 1

    def moved(self, point: NDArray, step: NDArray) -> NDArray:
        """Return a point with a step added to its random effects."""
        point = point.copy()
        point[self.effects] += step
        return point

    def curvature(self, objective: Objective, point: NDArray, gradient: NDArray) -> NDArray:
        """Return minus the Hessian, as the envelope's cells."""
        moved = [objective(self.moved(point, _STEP * probe))[1] for probe in self.probes]
        return self.gather @ (gradient - moved)[:, self.effects].ravel() / _STEP

    def trace_gradient(self, objective: Objective, point: NDArray, inverse: NDArray) -> NDArray:
        """Return the gradient of trace(inverse @ curvature), with `inverse` held still."""
        twice = 2 * inverse
        twice[self.diagonal] /= 2
        total = np.zeros(len(point))
        weights = (twice @ self.gather).reshape(self.probes.shape)
        for probe, weight in zip(self.probes, weights, strict=True):
            size = np.abs(weight).max()
            for sign in (1, -1):
                step = _LONG_STEP * (probe + sign * weight / size)
                both = (
                    objective(self.moved(point, step))[1] + objective(self.moved(point, -step))[1]
                )
                total -= sign * size * both
        return total / (4 * _LONG_STEP**2)


def _colours(pattern: sparse.csr_array) -> NDArray:
    """Give each column the first colour that no column which shares a row with it has."""
    clashes, colour = sparse.csr_array(pattern @ pattern), np.full(pattern.shape[0], -1)
    for i, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
        taken = set(colour[others].tolist())
        colour[i] = next(each for each in range(len(taken) + 1) if each not in taken)
    return colour
