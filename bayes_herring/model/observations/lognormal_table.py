"""Lognormal tables by year and age: what catches and surveys at age have in common."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core import age_correlation
from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import standard_deviation
from bayes_herring.model.core.tensors import Tensor, pm, pt
from bayes_herring.stock.age_groups import AgeBlocks

RESIDUAL_SD = {
    "residual_sd": standard_deviation("s.d. of a log residual whose least-squares weight is 1"),
}


def weighted_sd(builder: Builder, weight: float) -> Tensor:
    """Return the s.d. of a log residual that has a least-squares weight."""
    return builder.parameter("residual_sd", phase=2, shared=True) / math.sqrt(weight)


def sd_by_age(
    builder: Builder, name: str, gear: str, held: NDArray, weight: float | None, sharing: AgeBlocks
) -> Tensor:
    """Return a row of s.d. by age: from a weight, or estimated for each block of ages."""
    used = np.flatnonzero(held.any(axis=0))
    if weight:
        return spread(builder, used, weighted_sd(builder, weight))
    return spread(
        builder, used, builder.parameter_by_age(name, gear, builder.stock.ages[used], sharing)
    )


def with_precision(builder: Builder, table: str, gear: str, sd: Tensor) -> Tensor:
    """Return the s.d. under the known weights of a table's cells, which divide the variance."""
    if np.isnan(precision := builder.stock.values(f"{table}_precision", gear)).all():
        return sd
    return sd / np.sqrt(np.nan_to_num(precision, nan=1.0))


def correlation(builder: Builder, name: str, gear: str, held: NDArray) -> Tensor:
    """Return the correlation of neighbouring ages' errors, unless no year has two ages."""
    return builder.parameter(name, gear) if held.sum(axis=1).max() > 1 else None


def spread(builder: Builder, positions: NDArray, values: Tensor) -> Tensor:
    """Return a row by age, with `values` at some positions and 1 at the rest."""
    return pt.ones(len(builder.stock.ages))[positions].set(values)


def observe_cells(
    builder: Builder,
    kind: str,
    gear: str,
    table: NDArray,
    log_expected: Tensor,
    sd: Tensor,
    shared: Tensor = 0.0,
    rho: Tensor = None,
) -> None:
    """Add a table by year and age. A cell that is not fitted holds 0.

    A year's errors have a part with the s.d. `shared` in common, or else are AR(1) over age.
    """
    if zeros := int((table == 0).sum()):
        builder.note(
            f"The {kind.replace('_', ' ')} of '{gear}' is 0 in {zeros} of its cells, which are not "
            "fitted: 0 has no logarithm."
        )
    years = np.flatnonzero((table > 0).any(axis=1))
    held = table[years] > 0
    log_expected, sd = log_expected[years], (sd * np.ones(table.shape))[years]
    observed = np.where(held, table[years], 0.0)
    builder.observe(
        *(kind, gear, years, pm.CustomDist, log_expected, 1.0 * held, sd),
        shared if rho is None else rho,
        class_name="LogNormalAtAge" if rho is None else "CorrelatedLogNormalAtAge",
        logp=_logp if rho is None else partial(_ar1_logp, table.shape[1]),
        random=_random if rho is None else _ar1_random,
        signature="(a),(a),(a),()->(a)",
        observed=observed,
        dims=("age",),
    )
    residual = (np.log(np.where(held, observed, 1)) - log_expected) / pt.sqrt(sd**2 + shared**2)
    builder.fitted(
        gear,
        years,
        **{
            kind: pt.switch(held, pt.exp(log_expected), np.nan),
            f"{kind}_residual": pt.switch(held, residual, np.nan),
        },
    )


def _logp(value: Tensor, log_median: Tensor, held: Tensor, sd: Tensor, shared: Tensor) -> Tensor:
    """Return the density of a year whose logs have the covariance diag(sd^2) + shared^2."""
    logs = pt.log(pt.switch(held > 0, value, 1.0))
    residual, precision = logs - log_median, held / sd**2
    alone = precision * residual**2 / 2 + held * (pt.log(sd) + math.log(2 * math.pi) / 2) + logs
    inflation = 1 + shared**2 * precision.sum(axis=-1)
    together = (shared * (precision * residual).sum(axis=-1)) ** 2 / inflation - pt.log(inflation)
    return together / 2 - alone.sum(axis=-1)


def _random(
    log_median: NDArray,
    held: NDArray,
    sd: NDArray,
    shared: NDArray,
    rng: np.random.Generator,
    size: Any,
) -> NDArray:
    shape = np.broadcast_shapes((*(size or ()), 1), log_median.shape)
    noise = sd * rng.standard_normal(shape)
    noise += np.asarray(shared)[..., None] * rng.standard_normal((*shape[:-1], 1))
    return held * np.exp(log_median + noise)


def _ar1_logp(
    ages: int, value: Tensor, log_median: Tensor, held: Tensor, sd: Tensor, rho: Tensor
) -> Tensor:
    logs = pt.log(pt.switch(held > 0, value, 1.0))
    errors = pt.specify_shape((logs - log_median) / sd, (*[None] * (logs.ndim - 1), ages))
    jacobian = (held * pt.log(sd) + logs).sum(axis=-1)
    return age_correlation.log_density(errors, held, rho, "ar1") - jacobian


def _ar1_random(
    log_median: NDArray,
    held: NDArray,
    sd: NDArray,
    rho: NDArray,
    rng: np.random.Generator,
    size: Any,
) -> NDArray:
    noise = rng.standard_normal(np.broadcast_shapes((*(size or ()), 1), log_median.shape))
    return held * np.exp(log_median + sd * age_correlation.correlated(noise, rho, "ar1"))
