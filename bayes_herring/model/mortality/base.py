"""The family of natural mortality, and its usual form."""

from abc import abstractmethod
from typing import ClassVar, Literal

from numpy.typing import NDArray
from pydantic import NonNegativeInt

from bayes_herring._util.errors import InputError
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.schedule import Schedule
from bayes_herring.model.core.state import AnnualRates, Biology, DensityEffect, Unfished
from bayes_herring.model.core.tensors import Tensor
from bayes_herring.model.time_varying.base import Constant, TimeVarying

RECENT = 5  # years


class Mortality(Schedule, family=True):
    """A form of natural mortality. It defines `rate`.

    Projections take the mean M of the last five years, unless the form or its time-varying process
    defines `future`, and the decision table takes the last year's.

    Parameters
    ----------
    varies_from_age : int, optional
        Younger fish have the unfished stock's M in every year, past and future, and their biomass
        has no effect on M.
    projected : {"process", "recent_mean"}, optional
        The M of both the decision table and the projections: as its process and any density effect
        say, or held at its mean of the last five years.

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

    varies_from_age: NonNegativeInt | None = None
    projected: Literal["process", "recent_mean"] | None = None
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

    def unfished_rate(self, builder: Builder, rate: Tensor) -> Tensor:
        """Return by age the M of the unfished stock, given M by year and age."""
        return rate.mean(axis=0)

    def varying_ages(self, builder: Builder) -> NDArray | None:
        """Return 1 at the ages whose M varies and 0 at the others, or None if there are none."""
        if (varies := builder.stock.ages >= (self.varies_from_age or 0)).all():
            return None
        if not varies.any():
            raise InputError(
                f"Model '{builder.model_name}': varies_from_age is {self.varies_from_age}, and "
                f"{builder.stock.name} has no fish so old. Lower it."
            )
        return 1.0 * varies

    def at_all_ages(self, builder: Builder) -> Tensor:
        """Return `rate` by year and age, with the unfished M at the ages where it does not vary."""
        rate = self.by_year_and_age(builder, self.rate(builder))
        if (varies := self.varying_ages(builder)) is None:
            return rate
        return varies * rate + (1 - varies) * self.unfished_rate(builder, rate)

    def projected_rate(self, builder: Builder, rate: Tensor) -> Tensor | None:
        """Return by age the M that the future varies around, if it is not the last year's."""
        if self.projected == "recent_mean":
            if self.depends_on_density:
                raise InputError(
                    f"Model '{builder.model_name}': an M that depends on density cannot be "
                    'projected as "recent_mean". Use "process", or leave `projected` out.'
                )
            builder.note(f"The forecast takes the mean M of the last {RECENT} years.")
            return rate[-RECENT:].mean(axis=0)
        future = self.future(builder, rate)
        if future is None or (varies := self.varying_ages(builder)) is None:
            return future
        return varies * future + (1 - varies) * rate[-1]

    def summer_excess(self, builder: Builder) -> Tensor | None:
        """Return by year and age how far M per year in the first half-year is above `rate`."""
        return None

    def rough_rates(self, builder: Builder, biology: Biology, unfished: Unfished) -> AnnualRates:
        """Return the rates before the population is known, to guide the sampler and no more."""
        return biology.rates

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
