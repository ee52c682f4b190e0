"""The ways in which a positive parameter may change over the years."""

import numpy as np
from pydantic import Field

from bayes_herring.model.builder import Builder
from bayes_herring.model.component import Component
from bayes_herring.model.lazy import Tensor, pm, pt


class Varying(Component):
    """A parameter's departures from its value, on the log scale.

    Where a form has a standard deviation, its prior is the parameter's name with `_step_sd`.
    """

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        """Return the log departure in each year, or a single one for all years."""
        raise NotImplementedError

    def apply(self, builder: Builder, value: Tensor, name: str, gear: str | None = None) -> Tensor:
        """Return the parameter as a column: a row for each year, or one for all."""
        return (value * pt.exp(self.deviations(builder, name, gear)))[:, None]


class Constant(Varying):
    """The same in every year."""

    form: str = "constant"

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        return np.zeros(1)


class RandomWalk(Varying):
    """Independent normal steps from the first year's value."""

    form: str = "random_walk"

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        years = builder.dim("step_year", builder.stock.years[1:])
        steps = pm.Normal(builder.name(f"{name}_steps", gear), dims=years)
        return _accumulate(builder.parameter(f"{name}_step_sd", gear) * steps)


class SplineSteps(Varying):
    """iSCAM's walk: the steps lie on a spline, flat at both ends, and their changes are normal."""

    form: str = "spline_steps"
    nodes: int = Field(12, ge=2)

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        from scipy.interpolate import CubicSpline

        variable, count = builder.name(name, gear), len(builder.stock.years) - 1
        spline = CubicSpline(np.linspace(0, 1, self.nodes), np.eye(self.nodes), bc_type="clamped")
        dim = builder.dim(f"{variable}_node", np.arange(1, self.nodes + 1))
        steps = pt.dot(spline(np.arange(count) / count), pm.Normal(f"{variable}_nodes", dims=dim))
        change = pm.Normal.dist(0, builder.parameter(f"{name}_step_sd", gear))
        pm.Potential(f"{variable}_smoothness", pm.logp(change, steps[1:] - steps[:-1]).sum())
        return _accumulate(steps)


def _accumulate(steps: Tensor) -> Tensor:
    return pt.concatenate([np.zeros(1), pt.cumsum(steps)])
