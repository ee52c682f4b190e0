"""Weighted least squares as a likelihood: a data set of weight w has the variance sd^2 / w.

The weights are the model's `data_weights`. As they are in the variances, the likelihood is not
also raised to their power. Its maximum is the least weighted sum of squares.
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder, Fitted
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.state import Biology, State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.age_composition import AgeLikelihood
from bayes_herring.model.observations.pooling import Bins
from bayes_herring.model.observations.spawn import EggsAndMilt, spawners
from bayes_herring.model.variances import Variances

_ERROR_SD = {"error_sd": Parameter("s.d. of a residual whose weight is 1")}


class Weighted(Variances):
    """One estimated s.d., divided by the root of each weight."""

    form: str = "weighted"
    recruitment_weight: PositiveFloat = 0.03
    parameters: ClassVar = _ERROR_SD

    def index_sd(self, builder: Builder, survey: str) -> Tensor:
        return _sd(builder, 1.0)

    def recruitment_sd(self, builder: Builder) -> Tensor:
        return builder.report("recruitment_sd", _sd(builder, self.recruitment_weight))


class LeastSquaresIndex(EggsAndMilt):
    """Squared log residuals, whatever sampling errors the stock gives.

    With `immature_seen`, a survey of mature biomass is taken to see all the fish.
    """

    form: str = "least_squares"
    immature_seen: bool = False
    parameters: ClassVar = EggsAndMilt.parameters | _ERROR_SD

    def available(self, builder: Builder, biology: Biology, state: State, survey: str) -> Tensor:
        about = builder.stock.about.surveys[survey]
        if self.immature_seen and about.measures == "mature_biomass":
            timing = builder.timing(survey)
            return equations.biomass(state.numbers_at(timing), biology.weight)
        return super().available(builder, biology, state, survey)

    def observe(self, builder: Builder, biology: Biology, state: State, survey: str) -> None:
        index = builder.stock.values("index", survey)
        if not (years := np.flatnonzero(index > 0)).size:
            return
        if not (weight := builder.data_weight("index", survey)):
            builder.penalise_data("index", survey, pt.zeros(()))
            return
        drift = self.varying.apply(builder, 1.0, "catchability", survey)[:, 0]
        index, available = index[years], drift * self.available(builder, biology, state, survey)
        expected = self.catchability(builder, survey, index, available[years]) * available[years]
        sd = _sd(builder, weight) * np.ones(len(years))
        builder.observe(
            "index", survey, years, pm.LogNormal, pt.log(expected), sd, observed=index, power=1
        )
        builder.fitted += [
            Fitted("index", survey, years, expected),
            Fitted("index_sd", survey, years, sd),
            Fitted("index_residual", survey, years, pt.log(index / expected) / sd),
        ]


class LeastSquaresAges(AgeLikelihood):
    """Squared differences of the shares. A survey of mature fish samples those that spawn."""

    form: str = "least_squares"
    pool_below: float = Field(0.0, ge=0, le=0)
    parameters: ClassVar = _ERROR_SD

    def bins(self, samples: NDArray) -> Bins:
        # Ages younger than any fish sampled are not residuals of zero: they would shrink the s.d.
        seen = np.logical_or.accumulate((samples > 0).any(axis=0))
        return Bins.separate(np.where(seen, samples, np.nan))

    def sampled(self, builder: Builder, biology: Biology, state: State, gear: str) -> Tensor:
        survey = builder.stock.about.surveys.get(gear)
        if survey and survey.measures not in ("biomass", "numbers"):
            return spawners(builder, biology, state, gear)
        return super().sampled(builder, biology, state, gear)

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        held, weight = 1.0 * bins.held, builder.data_weight("ages", gear)
        shares = held * expected / (held * expected).sum(axis=1, keepdims=True)
        sd = _sd(builder, weight or 1.0)
        if weight:
            builder.observe(
                *("ages", gear, bins.years, pm.CustomDist, shares, held, sd),
                logp=_normal_shares,
                random=_draw_shares,
                signature="(a),(a),()->(a)",
                observed=bins.observed,
                dims=("age",),
                power=1,
            )
        else:
            builder.penalise_data("ages", gear, pt.zeros(()))
        return (bins.observed - shares) / sd


def _sd(builder: Builder, weight: float) -> Tensor:
    return builder.parameter("error_sd", late=True) / math.sqrt(weight)


def _normal_shares(value: Tensor, shares: Tensor, held: Tensor, sd: Tensor) -> Tensor:
    squares = ((value - shares) ** 2).sum(axis=-1)
    return -squares / (2 * sd**2) - held.sum(axis=-1) * pt.log(sd * math.sqrt(2 * math.pi))


def _draw_shares(
    shares: NDArray, held: NDArray, sd: NDArray, rng: np.random.Generator, size: Any
) -> NDArray:
    """Draw normal shares, cut off at zero and rescaled so that they can be an age sample."""
    shape = (*size, shares.shape[-1]) if size else shares.shape
    drawn = held * np.maximum(shares + np.asarray(sd)[..., None] * rng.standard_normal(shape), 1e-9)
    return drawn / drawn.sum(axis=-1, keepdims=True)
