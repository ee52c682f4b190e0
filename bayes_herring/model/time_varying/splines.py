"""Parameters that follow a spline over the years."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.time_varying.base import TimeVarying, normal_deviations


class Spline(TimeVarying):
    """A natural cubic spline through normal deviations at evenly spaced nodes.

    `nodes` is their number.
    """

    form: str = "spline"
    nodes: int = Field(6, ge=2, le=1000)

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        basis = spline_basis(len(builder.stock.years), self.nodes)
        nodes = normal_deviations(builder, name, gear, "node", np.arange(basis.shape[1]) + 1)
        return pt.dot(basis, nodes)


class SplineSteps(TimeVarying):
    """iSCAM's walk: the steps lie on a spline, flat at both ends, and their changes are normal.

    `nodes` is the number of the spline's nodes.
    """

    form: str = "spline_steps"
    nodes: Annotated[int, Field(ge=2, le=1000)] | Literal["annual"] = 12

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        from scipy.interpolate import CubicSpline

        variable, count = builder.name(name, gear), len(builder.stock.years) - 1
        nodes = count + 1 if self.nodes == "annual" else self.nodes
        spline = CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes), bc_type="clamped")
        dim = builder.dim(f"{variable}_node", np.arange(1, nodes + 1))
        steps = pt.dot(spline(np.arange(count) / count), pm.Normal(f"{variable}_nodes", dims=dim))
        change = pm.Normal.dist(0, builder.parameter(f"{name}_step_sd", gear))
        pm.Potential(f"{variable}_smoothness", pm.logp(change, steps[1:] - steps[:-1]).sum())
        return pt.concatenate([np.zeros(1), pt.cumsum(steps)])


def spline_basis(points: int, nodes: int, flat_ends: bool = False) -> NDArray:
    """Return the matrix from evenly spaced nodes to a cubic spline at even points.

    The spline is natural unless it has `flat_ends`. There are never more nodes than points.
    """
    from scipy.interpolate import CubicSpline

    if nodes >= points:
        return np.eye(points)
    ends = "clamped" if flat_ends else "natural"
    spline = CubicSpline(np.linspace(0, 1, nodes), np.eye(nodes), bc_type=ends)
    return spline(np.linspace(0, 1, points))
