"""The family of time-varying processes, and its simplest forms."""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Component, Parameter, standard_deviation
from bayes_herring.model.core.records import Continuation, TimeSeries
from bayes_herring.model.core.series import stationary_ar1
from bayes_herring.model.core.tensors import Tensor, pm, pt


def varying_parameters(name: str, symbol: str) -> dict[str, Parameter]:
    """Return the priors that time-varying processes read for the parameter `name`."""
    return {
        f"{name}_step_sd": standard_deviation(f"s.d. of the annual change in ln {symbol}"),
        f"{name}_deviation_sd": standard_deviation(
            f"s.d. of ln {symbol} among blocks, years or nodes"
        ),
        f"{name}_deviation_autocorrelation": Parameter(
            f"correlation of one year's deviation in ln {symbol} with the next", -1, 1, True
        ),
        f"{name}_covariate_effect": Parameter(
            f"change in ln {symbol} per unit of a covariate", -math.inf, zero_allowed=True
        ),
    }


class TimeVarying(Component, family=True):
    """A process by which a positive parameter changes over the years, on the log scale.

    A form defines `deviations`, and perhaps `future`. A model file chooses it as the ``varying``
    of M, of the a50 of selectivity or maturity, of catchability, or of mean recruitment.

    Examples
    --------
    >>> class Trend(TimeVarying):
    ...     form: str = "trend"
    ...
    ...     def deviations(self, builder, name, gear=None):
    ...         slope = pm.Normal(builder.name(f"{name}_slope", gear), 0, 0.01)
    ...         return slope * (builder.stock.years - builder.stock.years[0])
    """

    parameters: ClassVar = (
        varying_parameters("natural_mortality", "M")
        | varying_parameters("selectivity_a50", "a50")
        | varying_parameters("catchability", "q")
    )

    @abstractmethod
    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        """Return the parameter's log deviations from its value.

        Parameters
        ----------
        builder : Builder
        name : str
            The parameter, such as ``"natural_mortality"``.
        gear : str, optional
            The fleet or survey that the parameter belongs to.

        Returns
        -------
        tensor
            A vector with a deviation for each year, or with one for all years.
        """

    def future(
        self, builder: Builder, deviations: Tensor, name: str, gear: str | None = None
    ) -> Continuation | None:
        """Return how the deviations go on after the last year.

        Parameters
        ----------
        builder : Builder
        deviations : tensor
            What the method `deviations` gave.
        name, gear
            As for that method.

        Returns
        -------
        Continuation or None
            By default None: the last deviation is held, and projections say so.
        """
        return None

    def apply(self, builder: Builder, value: Tensor, name: str, gear: str | None = None) -> Tensor:
        """Return a parameter as it varies over the years.

        Parameters
        ----------
        builder : Builder
        value : float or tensor
            The parameter where its deviation is 0.
        name, gear
            As for `deviations`.

        Returns
        -------
        tensor
            A column in the unit of `value`, with a row for each year or one for all.
        """
        return (value * pt.exp(self.time_series(builder, name, gear)))[:, None]

    def time_series(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        """Return the deviations, and declare to the model how they go on."""
        before = len(builder.stock.reads)
        deviations = pt.as_tensor(self.deviations(builder, name, gear))
        follows_weight = ("weight", None) in builder.stock.reads[before:]
        if deviations.type.shape != (1,):
            future = self.future(builder, deviations, name, gear)
            future = future or Continuation(None, text="stays at its last value")
            label = name if gear is None else f"{name} of '{gear}'"
            builder.add_time_series(TimeSeries(label, deviations, future, follows_weight))
        return deviations


class Constant(TimeVarying):
    """The same in every year."""

    form: str = "constant"

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        return np.zeros(1)


class RandomWalk(TimeVarying):
    """Independent normal steps from the first year's value; for q, from the survey's first."""

    form: str = "random_walk"

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        years, (first, last) = np.arange(len(builder.stock.years)), builder.scope.active_years
        if not (moving := builder.stock.years[first + 1 : last + 1]).size:
            return np.zeros(1)
        variable = builder.name(f"{name}_steps", gear)
        dim = "step_year" if len(moving) == len(years) - 1 else f"{variable}_year"
        steps = pm.Normal(variable, dims=builder.dim(dim, moving))
        walk = pt.cumsum(builder.parameter(f"{name}_step_sd", gear) * steps)
        return pt.concatenate([np.zeros(1), walk])[(years - first).clip(0, len(moving))]

    def future(
        self, builder: Builder, deviations: Tensor, name: str, gear: str | None = None
    ) -> Continuation:
        sd = builder.parameter(f"{name}_step_sd", gear)
        return Continuation(None, 1.0, sd, "is centred on its last value")


class Annual(TimeVarying):
    """Independent normal deviations; for a gear, only in the years for which it has data.

    With `skip_first_year`, the stock's first year has none.
    """

    form: str = "annual"
    skip_first_year: bool = False

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        years = builder.scope.informed_years
        if not (years := years[years >= self.skip_first_year]).size:
            return np.zeros(1)
        own = normal_deviations(builder, name, gear, "year", builder.stock.years[years])
        return pt.as_tensor(np.zeros(len(builder.stock.years)))[years].set(own)

    def future(
        self, builder: Builder, deviations: Tensor, name: str, gear: str | None = None
    ) -> Continuation:
        sd = builder.parameter(f"{name}_deviation_sd", gear)
        return Continuation(0.0, sd=sd, text="is centred on its median, not on its last value")


class Autoregressive(TimeVarying):
    """Stationary AR(1) deviations; for q, from the survey's first year. They fade in the future."""

    form: str = "ar1"
    needs_marginal_likelihood: ClassVar = True

    def deviations(self, builder: Builder, name: str, gear: str | None = None) -> Tensor:
        first, variable = builder.scope.active_years[0], builder.name(f"{name}_deviations", gear)
        dim = builder.dim(f"{variable}_year", builder.stock.years[first:])
        series = stationary_ar1(variable, 0.0, *self._parameters(builder, name, gear), dim)
        return pt.concatenate([np.zeros(first), series])

    def future(
        self, builder: Builder, deviations: Tensor, name: str, gear: str | None = None
    ) -> Continuation:
        sd, rho = self._parameters(builder, name, gear)
        return Continuation(0.0, rho, sd * pt.sqrt(1 - rho**2), "reverts to its median")

    def _parameters(self, builder: Builder, name: str, gear: str | None) -> tuple[Tensor, Tensor]:
        sd = builder.parameter(f"{name}_deviation_sd", gear, phase=2)
        return sd, builder.parameter(f"{name}_deviation_autocorrelation", gear)


def normal_deviations(
    builder: Builder, name: str, gear: str | None, kind: str, labels: NDArray
) -> Tensor:
    """Add independent normal deviations, one for each label, with the parameter's own s.d."""
    variable = builder.name(f"{name}_deviations", gear)
    standard = pm.Normal(variable, dims=builder.dim(f"{variable}_{kind}", labels))
    return builder.parameter(f"{name}_deviation_sd", gear) * standard
