"""The logistic normal with errors that are correlated over ages (Francis 2014)."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeInt

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.model.observations.age_composition import (
    AgeLikelihood,
    LogisticNormal,
    log_ratios,
)
from bayes_herring.model.observations.pooling import Bins
from bayes_herring.stock import Stock


class CorrelatedLogisticNormal(AgeLikelihood):
    """Normal errors on the log proportions, with the correlation rho ** (years between the bins).

    Each gear has its own rho and s.d. An age with a proportion of just `pool_below` is not pooled.

    Parameters
    ----------
    youngest_age : int, optional
        Younger fish are left out of the samples.
    weight_by_sample_size : bool
        Whether a sample's variance is multiplied by the gear's mean number aged over its own.
    profiled : bool
        Whether the s.d. is no parameter, but always at its best value, as in SISCAH.
    """

    form: str = "logistic_normal_correlated"
    youngest_age: NonNegativeInt | None = None
    weight_by_sample_size: bool = True
    profiled: bool = False
    parameters: ClassVar = LogisticNormal.parameters | {
        "age_correlation_logit": Parameter(
            "ln((1 + rho) / (1 - rho)), for the correlation rho of neighbouring ages' errors",
            -math.inf,
            zero_allowed=True,
        )
    }

    def generative(self) -> AgeLikelihood:
        """Return the form with no pooling, and with the s.d. as a parameter."""
        return super().generative().model_copy(update={"profiled": False})

    def bins(self, samples: NDArray) -> Bins:
        """Return the bins for samples by year and age."""
        return Bins.pool(samples, max(self.pool_below - 1e-12, 0))

    def counted(self, stock: Stock, gear: str) -> NDArray:
        """Return a gear's samples, with NaN at the ages below `youngest_age`."""
        samples = super().counted(stock, gear)
        return np.where(stock.ages >= (self.youngest_age or 0), samples, np.nan)

    def likelihood(self, builder: Builder, gear: str, bins: Bins, expected: Tensor) -> Tensor:
        """Add the samples, given the numbers in each bin; return standardised residuals."""
        rho = pt.tanh(builder.parameter("age_correlation_logit", gear, start=0.5) / 2)
        rho = builder.deterministic(builder.name("age_correlation", gear), rho)
        held, scale = 1.0 * bins.held, self._scale(builder, gear, bins)
        previous, gap = _neighbours(bins.held)
        powers = [pt.zeros(()), rho]  # by multiplication, as rho may be negative
        while len(powers) <= gap.max():
            powers.append(powers[-1] * rho)
        # With known shapes, PyMC need not rewrite the whole graph to find them.
        link, expected = (pt.specify_shape(x, gap.shape) for x in (pt.stack(powers)[gap], expected))
        if self.profiled:
            squares, _ = _quadratic_form(bins.observed, expected, held, previous, link)
            variance = (squares / scale**2).sum() / (held.sum() - len(held))
            sd = builder.deterministic(builder.name("age_sd", gear), pt.sqrt(variance))
        else:
            sd = builder.parameter("age_sd", gear)
        builder.observe(
            *("ages", gear, bins.years, pm.CustomDist, expected, held, previous, link, sd * scale),
            class_name="CorrelatedLogisticNormal",
            logp=_logp,
            random=_random,
            signature="(a),(a),(a,b),(a),()->(a)",
            observed=bins.observed,
            dims=("age",),
        )
        # Residuals about each sample's mean, over their own s.d. They are still correlated.
        count, ages = held.sum(axis=1, keepdims=True), np.arange(held.shape[1])
        correlation = pt.cumprod(pt.concatenate([np.ones(1), rho * np.ones(len(ages) - 1)]))
        with_mean = pt.dot(held, correlation[np.abs(ages[:, None] - ages)]) / count
        spread = 1 - 2 * with_mean + (held * with_mean).sum(axis=1, keepdims=True) / count
        ratios = log_ratios(bins.observed, expected, held)
        centred = ratios - ratios.sum(axis=1, keepdims=True) / count
        return centred / (sd * scale[:, None] * pt.sqrt(held * spread + (1 - held)))

    def _scale(self, builder: Builder, gear: str, bins: Bins) -> NDArray:
        """Return each fitted sample's s.d., as a multiple of the gear's."""
        stock, equal = builder.stock, np.ones(len(bins.years))
        if not self.weight_by_sample_size:
            return equal
        total = np.nansum(stock.values("ages", gear)[bins.years], axis=1)
        aged = stock.values("sample_size", gear)[bins.years]
        aged = np.where(aged > 0, aged, np.where(total > 1.5, total, np.nan))  # 1 is proportions
        aged *= np.nansum(self.counted(stock, gear)[bins.years], axis=1) / total
        if (unknown := np.isnan(aged)).any():
            builder.note(
                f"{unknown.sum()} age samples of '{gear}' have no size, and are given the mean "
                "weight. To weight them, give the table sample_size."
            )
        return equal if unknown.all() else np.nan_to_num(np.sqrt(np.nanmean(aged) / aged), nan=1)


def _neighbours(held: NDArray) -> tuple[NDArray, NDArray]:
    """Return by sample a matrix that picks each bin's younger neighbour, and the years between."""
    previous, gap = np.zeros((*held.shape, held.shape[1])), np.zeros(held.shape, int)
    for row, sample in enumerate(held):
        ages = np.flatnonzero(sample)
        previous[row, ages[1:], ages[:-1]], gap[row, ages[1:]] = 1, np.diff(ages)
    return previous, gap


def _quadratic_form(
    observed: Tensor, expected: Tensor, held: Tensor, previous: Tensor, link: Tensor
) -> tuple[Tensor, Tensor]:
    """Return each sample's y' inv(S) y and ln det S, for log ratios y with the covariance S.

    The errors are a Markov chain over the bins, with the correlation `link` to the bin before, so
    no matrix need be factored. The errors' common level, which proportions hide, is projected out.
    """
    ratios, variance = log_ratios(observed, expected, held), 1 - link**2
    new, level = ratios - link * (previous * ratios[..., None, :]).sum(axis=-1), held * (1 - link)
    precision = (level**2 / variance).sum(axis=-1)
    squares = (new**2 / variance).sum(axis=-1) - (new * level / variance).sum(-1) ** 2 / precision
    return squares, pt.log(variance).sum(axis=-1) + pt.log(precision)


def _logp(
    value: Tensor, expected: Tensor, held: Tensor, previous: Tensor, link: Tensor, sd: Tensor
) -> Tensor:
    """Return the log density of each sample's proportions, on the simplex."""
    squares, log_determinant = _quadratic_form(value, expected, held, previous, link)
    scale = (held.sum(axis=-1) - 1) * pt.log(sd * math.sqrt(2 * math.pi)) + log_determinant / 2
    return -squares / (2 * sd**2) - scale - pt.log(value + (1 - held)).sum(axis=-1)


def _random(
    expected: NDArray,
    held: NDArray,
    previous: NDArray,
    link: NDArray,
    sd: NDArray,
    rng: np.random.Generator,
    size: Any,
) -> NDArray:
    shape = (*size, expected.shape[-1]) if size else expected.shape
    errors = np.sqrt(1 - link**2) * rng.standard_normal(shape)
    for age in range(1, shape[-1]):
        errors[..., age] += link[..., age] * (previous[..., age, :] * errors).sum(axis=-1)
    numbers = held * expected * np.exp(np.asarray(sd)[..., None] * errors)
    return numbers / numbers.sum(axis=-1, keepdims=True)
