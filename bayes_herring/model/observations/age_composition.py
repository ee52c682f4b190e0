"""The likelihood of the age samples."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import standard_deviation
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.base import ObservationModel, in_survey_ages
from bayes_herring.model.observations.index import surveyed
from bayes_herring.model.observations.pooling import Bins
from bayes_herring.stock import Stock


class AgeLikelihood(ObservationModel, family=True):
    """How a gear's age samples are observed. Ages with a proportion up to `pool_below` are pooled.

    Fish of `plus_age` and older are counted together.
    """

    pool_below: float = Field(0.02, ge=0, lt=0.5)
    plus_age: PositiveInt | None = None

    @abstractmethod
    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        """Add the samples, given the numbers in each bin; return standardised residuals."""

    def generative(self) -> "AgeLikelihood":
        """Return the form with no pooling, as the model that is refitted may pool otherwise."""
        return self.model_copy(update={"pool_below": 0.0, "plus_age": None})

    def sample_sizes(self, stock: Stock, gear: str) -> NDArray:
        """Return the size that each fitted sample counts as, if the likelihood has sizes."""
        return np.zeros(0)

    def bins(self, samples: NDArray) -> Bins:
        """Return this form's bins for samples by year and age, before any `plus_age`."""
        return Bins.pool(samples, self.pool_below)

    def counted(self, stock: Stock, gear: str) -> NDArray:
        """Return a gear's samples by year and age, with NaN at any age that is not counted."""
        return stock.values("ages", gear)

    def fitted_bins(self, stock: Stock, gear: str) -> Bins:
        """Return the bins in which a gear's samples are fitted."""
        bins = self.bins(self.counted(stock, gear))
        return bins.joined_from(self.plus_age - int(stock.ages[0])) if self.plus_age else bins

    def sampled(self, builder: Builder, state: State, gear: str) -> Tensor:
        """Return the fish that a gear's samples are drawn from; by default, those it selects.

        Parameters
        ----------
        builder : Builder
        state : State
            The population. Take it only from here, so that projected years can be observed too.
        gear : str

        Returns
        -------
        tensor
            By year and age, in any unit: only the proportions within a year count.
        """
        if gear in builder.stock.surveys:
            return surveyed(builder, state, gear)
        # F cancels from the proportions, so samples from a test fishery in a closure fit too.
        return state.selected[:, builder.stock.fleets.index(gear)]

    def observe(self, builder: Builder, state: State, gear: str) -> None:
        """Add the gear's age samples to the model."""
        if not ((samples := builder.stock.values("ages", gear)) > 0).any():
            return
        bins = self.fitted_bins(builder.stock, gear)
        if lost := np.setdiff1d(np.flatnonzero((samples > 0).any(axis=1)), bins.years).tolist():
            years = ", ".join(map(str, builder.stock.years[lost]))
            builder.note(f"Age samples of '{gear}' with one bin are not fitted: {years}.")
        if not bins.years.size:
            return
        numbers = in_survey_ages(builder.stock, gear, self.sampled(builder, state, gear))
        numbers = numbers[bins.years] * bins.read
        residuals = self.likelihood(builder, gear, bins, bins.gather(numbers))
        builder.fitted(
            gear,
            bins.years,
            ages=numbers / numbers.sum(axis=1, keepdims=True),
            age_residual=pt.switch(bins.held, residuals, np.nan),
        )


class LogisticNormal(AgeLikelihood):
    """Independent normal errors on the log proportions, with one estimated s.d. per gear."""

    form: str = "logistic_normal"
    parameters: ClassVar = {
        "age_sd": standard_deviation("s.d. of a log proportion in an age sample")
    }

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        sd, held = builder.parameter("age_sd", gear), 1.0 * bins.held
        builder.observe(
            *("ages", gear, bins.years, pm.CustomDist, expected, held, sd),
            class_name="LogisticNormal",
            logp=_logistic_normal_logp,
            random=_logistic_normal_random,
            signature="(a),(a),()->(a)",
            observed=bins.observed,
            dims=("age",),
        )
        return _standardised(bins.observed, expected, held, sd)


class ProfiledLogisticNormal(AgeLikelihood):
    """iSCAM's: the logistic normal at its best variance, and counted twice."""

    form: str = "logistic_normal_profiled"

    def sampled(self, builder: Builder, state: State, gear: str) -> Tensor:
        if gear in builder.stock.fleets:
            return super().sampled(builder, state, gear)
        return state.vulnerable * builder.others.selectivity(gear)

    def generative(self) -> AgeLikelihood:
        return LogisticNormal().generative()

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        held = 1.0 * bins.held
        freedom = held.sum() - len(held)
        variance = _squares(bins.observed, expected, held).sum() / freedom
        builder.penalise_data("ages", gear, -freedom * pt.log(variance))
        if builder.data_weight("ages", gear) == 1:
            builder.note(
                "As in iSCAM, the age samples count twice, so the intervals are too narrow."
            )
        sd = builder.deterministic(builder.name("age_sd", gear), pt.sqrt(variance))
        return _standardised(bins.observed, expected, held, sd)


def log_ratios(observed: Tensor, expected: Tensor, held: Tensor) -> Tensor:
    """Return ln(observed / expected) in each bin, and 0 at the ages that hold none."""
    return -held * pt.log(expected / (observed + (1 - held)))


def _squares(observed: Tensor, expected: Tensor, held: Tensor) -> Tensor:
    """Return each sample's sum of squared log residuals about their mean."""
    ratios = log_ratios(observed, expected, held)
    return (ratios**2).sum(axis=-1) - ratios.sum(axis=-1) ** 2 / held.sum(axis=-1)


def _standardised(observed: Tensor, expected: Tensor, held: NDArray, sd: Tensor) -> Tensor:
    ratios, bins = log_ratios(observed, expected, held), held.sum(axis=-1, keepdims=True)
    return (ratios - ratios.sum(axis=-1, keepdims=True) / bins) / (sd * np.sqrt(1 - 1 / bins))


def _logistic_normal_logp(value: Tensor, expected: Tensor, held: Tensor, sd: Tensor) -> Tensor:
    """Return the log density of each sample's proportions, on the simplex."""
    bins = held.sum(axis=-1)
    squares = _squares(value, expected, held)
    constant = pt.log(bins) / 2 + pt.log(value + (1 - held)).sum(axis=-1)
    return -squares / (2 * sd**2) - (bins - 1) * pt.log(sd * math.sqrt(2 * math.pi)) - constant


def _logistic_normal_random(
    expected: NDArray, held: NDArray, sd: NDArray, rng: np.random.Generator, size: Any
) -> NDArray:
    shape = (*size, expected.shape[-1]) if size else expected.shape
    numbers = held * expected * np.exp(np.asarray(sd)[..., None] * rng.standard_normal(shape))
    return numbers / numbers.sum(axis=-1, keepdims=True)
