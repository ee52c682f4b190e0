"""Selectivity with no set shape: its logarithm is a coefficient for each age, or a spline."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import standard_deviation
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.selectivity.base import Selectivity
from bayes_herring.model.time_varying.splines import spline_basis


class Flexible(Selectivity):
    """ln selectivity is interpolated from nodes, which sum to zero over ages.

    As in iSCAM, every year adds two penalties: `curvature_weight` times the squared second
    differences of ln selectivity over the number of ages, and `dome_weight` times its squared
    falls from one age to the next.
    """

    mean_one: bool = True
    curvature_weight: NonNegativeFloat = 0.2
    dome_weight: NonNegativeFloat = 0.2
    parameters: ClassVar = {
        "selectivity_node_sd": standard_deviation("s.d. of ln selectivity at a node")
    }

    @abstractmethod
    def by_age(self, ages: int) -> NDArray:
        """Return the matrix from nodes to ages."""

    def by_year(self, builder: Builder, gear: str) -> NDArray:
        """Return the matrix from nodes to years, or to one row for all years."""
        return np.ones((1, 1))

    def curve(self, builder: Builder, gear: str) -> Tensor:
        years, ages = self.by_year(builder, gear), self.by_age(len(builder.stock.ages))
        if ages.shape[1] == 1:
            return pt.as_tensor(np.ones((1, len(ages))))
        name = builder.name("selectivity_nodes", gear)
        dims = [
            builder.dim(f"{name}_{axis}_node", np.arange(basis.shape[1]) + 1)
            for axis, basis in (("year", years), ("age", ages))
        ]
        nodes = pm.ZeroSumNormal(name, builder.parameter("selectivity_node_sd", gear), dims=dims)
        return pt.exp(pt.dot(years, pt.dot(nodes, ages.T)))

    def penalty(self, builder: Builder, log_curve: Tensor) -> Tensor:
        rises = log_curve[:, 1:] - log_curve[:, :-1]
        bends = ((rises[:, 1:] - rises[:, :-1]) ** 2).sum() / len(builder.stock.ages)
        own = self.curvature_weight * bends + self.dome_weight * (pt.minimum(rises, 0) ** 2).sum()
        return own * len(builder.stock.years) / log_curve.type.shape[0]


class Coefficients(Flexible):
    """A coefficient for each age; the plus group shares the one before it (iSCAM's type 2)."""

    form: str = "coefficients"

    def by_age(self, ages: int) -> NDArray:
        return np.eye(ages - 1)[np.minimum(np.arange(ages), ages - 2)]


class AgeSpline(Flexible):
    """A cubic spline over age (type 3): natural, or with `flat_ends` as iSCAM's program has it.

    Parameters
    ----------
    age_nodes : int
        The number of nodes, evenly spaced over the ages.
    """

    form: str = "spline"
    age_nodes: int = Field(5, ge=2)
    flat_ends: bool = False

    def by_age(self, ages: int) -> NDArray:
        return spline_basis(ages, self.age_nodes, self.flat_ends)


class AnnualSpline(AgeSpline):
    """A spline for each year with an age sample (type 4). Other years take the nearest."""

    form: str = "annual_spline"

    def by_year(self, builder: Builder, gear: str) -> NDArray:
        if not (sampled := builder.scope.informed_years).size:
            return super().by_year(builder, gear)
        distance = np.abs(np.arange(len(builder.stock.years))[:, None] - sampled)
        return np.eye(len(sampled))[distance.argmin(axis=1)]


class BicubicSpline(AgeSpline):
    """A spline over both age and year (type 5).

    Parameters
    ----------
    year_nodes : int
        The number of nodes, evenly spaced over the years.
    """

    form: str = "bicubic_spline"
    year_nodes: int = Field(5, ge=2)

    def by_year(self, builder: Builder, gear: str) -> NDArray:
        return spline_basis(len(builder.stock.years), self.year_nodes)
