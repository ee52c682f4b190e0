"""Weighted least squares as a likelihood: a data set of weight w has the variance sd^2 / w.

The weights are the model's `data_weights`. As they are in the variances, the likelihood is not
also raised to their power. Its maximum is the least weighted sum of squares.
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from bayes_herring.model.core import equations
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.state import State
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.age_composition import AgeLikelihood
from bayes_herring.model.observations.index import expect_in_all_years
from bayes_herring.model.observations.pooling import Bins
from bayes_herring.model.observations.spawn import EggsAndMilt
from bayes_herring.model.variances import ERROR_SD, least_squares_sd


class LeastSquaresIndex(EggsAndMilt):
    """Squared log residuals, whatever sampling errors the stock gives.

    With `immature_seen`, a survey of mature biomass is taken to see all the fish.
    """

    form: str = "least_squares"
    immature_seen: bool = False
    parameters: ClassVar = EggsAndMilt.parameters | ERROR_SD

    def available(self, builder: Builder, state: State, survey: str) -> Tensor:
        measures = builder.stock.metadata.surveys[survey].measures
        if measures == "mature_biomass" and self.immature_seen:
            timing = builder.timing(survey)
            return equations.biomass(state.numbers_at(timing), state.rates.weight)
        return super().available(builder, state, survey)

    def observe(self, builder: Builder, state: State, survey: str) -> None:
        index = builder.stock.values("index", survey)
        if not (years := np.flatnonzero(index > 0)).size:
            return
        if not (weight := builder.data_weight("index", survey)):
            builder.penalise_data("index", survey, pt.zeros(()))
            return
        drift = self.varying.apply(builder, 1.0, "catchability", survey)[:, 0]
        index, available = index[years], drift * self.available(builder, state, survey)
        q = self.catchability(builder, survey, index, available[years])
        expected, sd = q * available[years], least_squares_sd(builder, weight) * np.ones(len(years))
        expect_in_all_years(builder, survey, years, available, q, sd)
        builder.observe(
            "index", survey, years, pm.LogNormal, pt.log(expected), sd, observed=index, power=1
        )
        builder.fitted(
            survey, years, index=expected, index_sd=sd, index_residual=pt.log(index / expected) / sd
        )


class LeastSquaresAges(AgeLikelihood):
    """Squared differences of the proportions. A survey of mature fish samples those that spawn."""

    form: str = "least_squares"
    pool_below: float = Field(0.0, ge=0, le=0)
    parameters: ClassVar = ERROR_SD

    def bins(self, samples: NDArray) -> Bins:
        # Ages younger than any fish sampled are not residuals of zero: they would shrink the s.d.
        seen = np.logical_or.accumulate((samples > 0).any(axis=0))
        return Bins.separate(np.where(seen, samples, np.nan))

    def sampled(self, builder: Builder, state: State, gear: str) -> Tensor:
        survey = builder.stock.metadata.surveys.get(gear)
        if survey and survey.measures not in ("biomass", "numbers"):
            return state.spawners_at(builder.timing(gear))
        return super().sampled(builder, state, gear)

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        held, weight = 1.0 * bins.held, builder.data_weight("ages", gear)
        proportions = held * expected / (held * expected).sum(axis=1, keepdims=True)
        sd = least_squares_sd(builder, weight or 1.0)
        if weight:
            builder.observe(
                *("ages", gear, bins.years, pm.CustomDist, proportions, held, sd),
                class_name="NormalProportions",
                logp=_logp,
                random=_random,
                signature="(a),(a),()->(a)",
                observed=bins.observed,
                dims=("age",),
                power=1,
            )
        else:
            builder.penalise_data("ages", gear, pt.zeros(()))
        return (bins.observed - proportions) / sd


def _logp(value: Tensor, proportions: Tensor, held: Tensor, sd: Tensor) -> Tensor:
    squares = ((value - proportions) ** 2).sum(axis=-1)
    return -squares / (2 * sd**2) - held.sum(axis=-1) * pt.log(sd * math.sqrt(2 * math.pi))


def _random(
    proportions: NDArray, held: NDArray, sd: NDArray, rng: np.random.Generator, size: Any
) -> NDArray:
    """Draw normal proportions, cut off at zero and rescaled so that they can be an age sample."""
    shape = (*size, proportions.shape[-1]) if size else proportions.shape
    drawn = held * np.maximum(
        proportions + np.asarray(sd)[..., None] * rng.standard_normal(shape), 1e-9
    )
    return drawn / drawn.sum(axis=-1, keepdims=True)
