"""The ways in which a positive parameter may change over the years."""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt, model_validator

from bayes_herring._util.errors import InputError, suggest
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.tensors import Tensor, pm, pt


def varying_parameters(name: str, symbol: str) -> dict[str, Parameter]:
    """Return the priors that the ways of varying read for the parameter `name`."""
    return {
        f"{name}_step_sd": Parameter(f"s.d. of the annual change in ln {symbol}"),
        f"{name}_deviation_sd": Parameter(f"s.d. of ln {symbol} among blocks, years or nodes"),
        f"{name}_covariate_effect": Parameter(
            f"change in ln {symbol} per unit of a covariate", -math.inf, zero_allowed=True
        ),
    }


class Varying(Component):
    """A parameter's departures from its value, on the log scale."""

    parameters: ClassVar = (
        varying_parameters("natural_mortality", "M")
        | varying_parameters("selectivity_a50", "a50")
        | varying_parameters("catchability", "q")
    )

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
    """Independent normal steps from the first year's value; for q, from the survey's first."""

    form: str = "random_walk"

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        years = np.arange(len(builder.stock.years))
        span = informed_years(builder, name, gear) if name == "catchability" else years
        first, last = span[[0, -1]]
        if not (moving := builder.stock.years[first + 1 : last + 1]).size:
            return np.zeros(1)
        variable = builder.name(f"{name}_steps", gear)
        dim = "step_year" if len(moving) == len(years) - 1 else f"{variable}_year"
        steps = pm.Normal(variable, dims=builder.dim(dim, moving))
        walk = _accumulate(builder.parameter(f"{name}_step_sd", gear) * steps)
        return walk[(years - first).clip(0, len(moving))]


class Grouped(Varying):
    """Constant within groups of years. The first has the value, and the others depart from it."""

    def groups(self, builder: Builder) -> NDArray:
        """Return for each year the label of its group; the lowest label is the first group."""
        raise NotImplementedError

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        labels, member = np.unique(self.groups(builder), return_inverse=True)
        if len(labels) == 1:
            return np.zeros(1)
        later = _departures(builder, name, gear, "block", labels[1:])
        return pt.concatenate([np.zeros(1), later])[member]


class Blocks(Grouped):
    """Runs of years. Give the years in which new ones begin as `starts`, or a length as `every`.

    Starts outside the stock's years are dropped, as a retrospective analysis needs.
    """

    form: str = "blocks"
    starts: tuple[int, ...] = ()
    every: PositiveInt | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.starts) == bool(self.every):
            raise ValueError("blocks need `starts` (years) or `every` (a length). Give just one.")
        return self

    def groups(self, builder: Builder) -> NDArray:
        years = builder.stock.years
        if self.every:
            return years - (years - years[0]) % self.every
        return block_of_year(builder, self.starts)


class Decades(Grouped):
    """Blocks of 1951-1960, 1961-1970 and so on. Under five years at an end join their neighbour."""

    form: str = "decades"

    def groups(self, builder: Builder) -> NDArray:
        years = builder.stock.years
        return block_of_year(builder, [year for year in years[5:-4] if year % 10 == 1])


class Annual(Varying):
    """Independent normal departures; for a gear, only in the years for which it has data."""

    form: str = "annual"

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        if not (years := informed_years(builder, name, gear)).size:
            return np.zeros(1)
        own = _departures(builder, name, gear, "year", builder.stock.years[years])
        return pt.as_tensor(np.zeros(len(builder.stock.years)))[years].set(own)


class Spline(Varying):
    """A natural cubic spline through normal departures at evenly spaced nodes."""

    form: str = "spline"
    nodes: int = Field(6, ge=2, le=1000)

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        basis = spline_basis(len(builder.stock.years), self.nodes)
        nodes = _departures(builder, name, gear, "node", np.arange(basis.shape[1]) + 1)
        return pt.dot(basis, nodes)


class Covariates(Varying):
    """Linear in the stock's covariates, which by default are standardised over its years."""

    form: str = "covariates"
    names: tuple[str, ...] = Field(min_length=1)
    standardise: bool = True

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        names, effect = list(dict.fromkeys(self.names)), f"{name}_covariate_effect"
        values = np.column_stack([self._values(builder, each) for each in names])
        dim = builder.dim(f"{builder.name(name, gear)}_covariate", names)
        return pt.dot(values, builder.parameter(effect, gear, dims=dim))

    def _values(self, builder: Builder, covariate: str) -> NDArray:
        stock = builder.stock
        if covariate not in (known := stock.data["covariate"].values.tolist()):
            raise InputError(
                f"Model '{builder.spec.name}': {stock.name} has no covariate '{covariate}'. "
                f"{suggest(covariate, known) if known else 'Add the table covariates.'}"
            )
        values = stock.values("covariates", covariate)
        if missing := stock.years[np.isnan(values)].tolist():
            builder.notes.append(
                f"The covariate '{covariate}' is missing in {', '.join(map(str, missing))}, "
                "and has no effect there."
            )
        if self.standardise and (given := values[~np.isnan(values)]).size:
            values = (values - given.mean()) / given.std() if np.ptp(given) else 0 * values
        return np.nan_to_num(values)


class SplineSteps(Varying):
    """iSCAM's walk: the steps lie on a spline, flat at both ends, and their changes are normal."""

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
        return _accumulate(steps)


def _accumulate(steps: Tensor) -> Tensor:
    return pt.concatenate([np.zeros(1), pt.cumsum(steps)])


def block_of_year(builder: Builder, starts: Sequence[int]) -> NDArray:
    """Return for each of the stock's years the first year of its block."""
    years = builder.stock.years
    if outside := sorted(set(starts) - set(years.tolist())):
        builder.notes.append(
            f"No block begins in {', '.join(map(str, outside))}, as the stock runs from "
            f"{years[0]} to {years[-1]}."
        )
    return np.maximum.accumulate(np.where(np.isin(years, starts), years, years[0]))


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


def _departures(
    builder: Builder, name: str, gear: str | None, kind: str, labels: NDArray
) -> Tensor:
    variable = builder.name(f"{name}_deviations", gear)
    standard = pm.Normal(variable, dims=builder.dim(f"{variable}_{kind}", labels))
    return builder.parameter(f"{name}_deviation_sd", gear) * standard


def informed_years(builder: Builder, name: str, gear: str | None) -> NDArray:
    """Return the positions of the years in which data bear directly on a parameter."""
    stock = builder.stock
    if gear is None:
        return np.arange(len(stock.years))
    if name == "catchability":
        seen = (stock.values("index_at_age", gear) > 0).any(axis=1)
        return np.flatnonzero(seen | (stock.values("index", gear) > 0))
    by_age = "catch_at_age" if gear in stock.fleets else "index_at_age"
    return np.flatnonzero(
        ((stock.values("ages", gear) > 0) | (stock.values(by_age, gear) > 0)).any(axis=1)
    )
