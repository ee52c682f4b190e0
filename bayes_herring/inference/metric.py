"""The linear change of coordinates that makes a posterior look like a standard normal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from bayes_herring.autodiff import LogDensity
from bayes_herring.inference.budget import Objective

# Beyond this many parameters, the dense matrices cost more memory and time than they save.
DENSE_LIMIT = 4000


@dataclass(frozen=True)
class Metric:
    """x = centre + factor @ z. The factor is lower triangular, or one column: a diagonal.

    It is held in single precision, which halves the memory that each gradient reads. Any factor
    gives the same posterior, so long as the same one is used both ways.
    """

    centre: NDArray
    factor: NDArray

    def __post_init__(self) -> None:
        object.__setattr__(self, "factor", self.factor.astype(np.float32, order="C"))

    @property
    def dense(self) -> bool:
        """Whether correlations are removed, as well as scales."""
        return self.factor.shape[1] > 1

    def restore(self, z: NDArray) -> NDArray:
        """Return the parameters for whitened points."""
        factor = self.factor.astype(float)
        return self.centre + (z @ factor.T if self.dense else z * factor[:, 0])

    def whiten(self, x: NDArray) -> NDArray:
        """Return the whitened points for parameters."""
        factor, offset = self.factor.astype(float), x - self.centre
        if not self.dense:
            return offset / factor[:, 0]
        return linalg.solve_triangular(factor, offset.T, lower=True).T

    def nutpie_model(self, density: LogDensity, start: NDArray) -> Any:
        """Return the density in whitened coordinates, for one chain that starts at a point."""
        from bayes_herring.autodiff.nutpie_model import nutpie_model  # nutpie is slow to import

        return nutpie_model(density, self.centre, self.factor, self.whiten(start))

    def refitted(self, objective: Objective, points: NDArray, prior_draws: float = 20) -> "Metric":
        """Return a metric fitted to draws and the gradients at them.

        The covariance is the geometric mean of that of the draws and the inverse of that of the
        gradients, which is exact for a normal however few the draws.
        """
        points = points.reshape(-1, len(self.centre))
        if not self.dense:
            return Metric(points.mean(axis=0), self.factor)
        gradients = np.array([objective(x)[1] for x in points]) @ self.factor
        of_draws, of_gradients = (
            (len(each) * np.cov(each.T, bias=True) + prior_draws * np.eye(each.shape[1]))
            for each in (self.whiten(points), gradients)
        )
        values, vectors = linalg.eigh(of_draws, linalg.inv(of_gradients), driver="gvd")
        root = self.factor @ linalg.inv(vectors).T * values**0.25
        return Metric(points.mean(axis=0), linalg.cholesky(root @ root.T, lower=True))
