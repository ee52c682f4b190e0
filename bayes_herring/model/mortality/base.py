"""The family of natural mortality, and its usual form."""

from abc import abstractmethod
from typing import ClassVar

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.schedule import Schedule
from bayes_herring.model.core.state import Biology, DensityEffect, Unfished
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.time_varying.base import Constant, TimeVarying


class Mortality(Schedule, family=True):
    """A form of natural mortality. It defines `rate`.

    Projections take the mean M of the last five years, unless the form or its time-varying process
    defines `future`.

    Examples
    --------
    >>> class ByWeight(Mortality):
    ...     form: str = "falls_with_weight"
    ...     parameters: ClassVar = {"m_at_100_g": Parameter("M per year of a 100 g fish")}
    ...
    ...     def rate(self, builder):
    ...         weight = builder.stock.values("weight")
    ...         return builder.parameter("m_at_100_g") * (weight / 0.1) ** -0.3
    """

    depends_on_density: ClassVar[bool] = False  # whether it has a `density_effect`

    @abstractmethod
    def rate(self, builder: Builder) -> Tensor:
        """Return natural mortality in the fitted years.

        Parameters
        ----------
        builder : Builder

        Returns
        -------
        tensor
            M per year: an array by year and age, a vector by age, or a column by year.
        """

    def summer_excess(self, builder: Builder) -> Tensor | None:
        """Return by year and age how far M per year in the first half-year is above `rate`."""
        return None

    def density_effect(
        self, builder: Builder, biology: Biology, unfished: Unfished | None
    ) -> DensityEffect | None:
        """Return how biomass changes `rate`, if it does."""
        return None


class SameAtAllAges(Mortality):
    """One M for all ages, under the prior ``natural_mortality``.

    Subclass it to build on the usual M, and call ``super().rate(builder)``.

    Parameters
    ----------
    varying : TimeVarying
        How M changes over the years. By default it is constant.
    """

    form: str = "same_at_all_ages"
    varying: TimeVarying = Constant()
    parameters: ClassVar = {
        "natural_mortality": Parameter("M per year; the first year's, where it follows a walk"),
        "natural_mortality_step_sd": standard_deviation("s.d. of the annual change in ln M"),
    }

    def rate(self, builder: Builder) -> Tensor:
        base = builder.parameter("natural_mortality", var_name="base_natural_mortality", start=0.4)
        return self.varying.apply(builder, base, "natural_mortality")
