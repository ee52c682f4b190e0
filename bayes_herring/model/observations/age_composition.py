"""The likelihood of the age samples."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from bayes_herring.model.core.builder import Builder, Fitted
from bayes_herring.model.core.component import Component, Parameter
from bayes_herring.model.core.state import Biology, State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.dynamics.periods import StateInPeriods
from bayes_herring.model.observations.index import surveyed
from bayes_herring.model.observations.pooling import Bins
from bayes_herring.stock import Stock


class AgeLikelihood(Component):
    """How a gear's age samples are observed. Ages with a share up to `pool_below` are pooled.

    Fish of `plus_age` and older are counted together.
    """

    pool_below: float = Field(0.02, ge=0, lt=0.5)
    plus_age: PositiveInt | None = None

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        """Add the samples, given the numbers in each bin; return standardised residuals."""
        raise NotImplementedError

    def bins(self, samples: NDArray) -> Bins:
        """Return this form's bins for samples by year and age, before any `plus_age`."""
        return Bins.pool(samples, self.pool_below)

    def fitted_bins(self, stock: Stock, gear: str) -> Bins:
        """Return the bins in which a gear's samples are fitted."""
        bins = self.bins(stock.values("ages", gear))
        return bins.joined_from(self.plus_age - int(stock.ages[0])) if self.plus_age else bins

    def sampled(self, builder: Builder, biology: Biology, state: State, gear: str) -> Tensor:
        """Return the fish that the gear's samples are drawn from, by year and age."""
        if gear in builder.stock.surveys:
            return surveyed(builder, biology, state, gear)
        # F cancels from the shares, so samples from a test fishery in a closure fit too.
        return _selected(builder, state, gear)

    def observe(self, builder: Builder, biology: Biology, state: State, gear: str) -> None:
        """Add the gear's age samples to the model."""
        samples = builder.stock.values("ages", gear)
        bins = self.fitted_bins(builder.stock, gear)
        if lost := np.setdiff1d(np.flatnonzero((samples > 0).any(axis=1)), bins.years).tolist():
            years = ", ".join(map(str, builder.stock.years[lost]))
            builder.notes.append(f"Age samples of '{gear}' with one bin are not fitted: {years}.")
        if not bins.years.size:
            return
        numbers = self.sampled(builder, biology, state, gear)[bins.years] * bins.read
        residuals = self.likelihood(builder, gear, bins, bins.gather(numbers))
        builder.fitted += [
            Fitted("ages", gear, bins.years, numbers / numbers.sum(axis=1, keepdims=True)),
            Fitted("age_residual", gear, bins.years, pt.switch(bins.held, residuals, np.nan)),
        ]


class LogisticNormal(AgeLikelihood):
    """Independent normal errors on the log shares, with one estimated s.d. per gear."""

    form: str = "logistic_normal"
    parameters: ClassVar = {"age_sd": Parameter("s.d. of a log share in an age sample")}

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        sd, held = builder.parameter("age_sd", gear), 1.0 * bins.held
        builder.observe(
            *("ages", gear, bins.years, pm.CustomDist, expected, held, sd),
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

    def sampled(self, builder: Builder, biology: Biology, state: State, gear: str) -> Tensor:
        return _selected(builder, state, gear)

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        held = 1.0 * bins.held
        freedom = held.sum() - len(held)
        variance = _squares(bins.observed, expected, held).sum() / freedom
        builder.penalise_data("ages", gear, -freedom * pt.log(variance))
        if builder.data_weight("ages", gear) == 1:
            builder.notes.append(
                "As in iSCAM, the age samples count twice, so the intervals are too narrow."
            )
        sd = builder.report(builder.name("age_sd", gear), pt.sqrt(variance))
        return _standardised(bins.observed, expected, held, sd)


def _selected(builder: Builder, state: State, gear: str) -> Tensor:
    own = state.exposed_to if isinstance(state, StateInPeriods) else {}
    return own.get(gear, state.exposed) * builder.selectivity(gear)


def _log_ratios(observed: Tensor, expected: Tensor, held: Tensor) -> Tensor:
    return -held * pt.log(expected / (observed + (1 - held)))


def _squares(observed: Tensor, expected: Tensor, held: Tensor) -> Tensor:
    """Return each sample's sum of squared log residuals about their mean."""
    ratios = _log_ratios(observed, expected, held)
    return (ratios**2).sum(axis=-1) - ratios.sum(axis=-1) ** 2 / held.sum(axis=-1)


def _standardised(observed: Tensor, expected: Tensor, held: NDArray, sd: Tensor) -> Tensor:
    ratios, bins = _log_ratios(observed, expected, held), held.sum(axis=-1, keepdims=True)
    return (ratios - ratios.sum(axis=-1, keepdims=True) / bins) / (sd * np.sqrt(1 - 1 / bins))


def _logistic_normal_logp(value: Tensor, expected: Tensor, held: Tensor, sd: Tensor) -> Tensor:
    """Return the log density of each sample's shares, on the simplex."""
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
