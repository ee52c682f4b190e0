"""Lognormal tables by year and age: what catches and surveys at age have in common."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import standard_deviation
from bayes_herring.model.core.tensors import Tensor, pm, pt

RESIDUAL_SD = {
    "residual_sd": standard_deviation("s.d. of a log residual whose least-squares weight is 1"),
}


def weighted_sd(builder: Builder, weight: float) -> Tensor:
    """Return the s.d. of a log residual that has a least-squares weight."""
    return builder.parameter("residual_sd", phase=2, shared=True) / math.sqrt(weight)


def sd_by_age(
    builder: Builder, name: str, gear: str, held: NDArray, weight: float | None, one: bool = False
) -> Tensor:
    """Return a row of s.d. by age: from a weight, or estimated for each age or as `one` for all."""
    used = np.flatnonzero(held.any(axis=0))
    if weight:
        return spread(builder, used, weighted_sd(builder, weight))
    dim = None if one else builder.dim(builder.name(f"{name}_age", gear), builder.stock.ages[used])
    return spread(builder, used, builder.parameter(name, gear, dims=dim, phase=2))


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
) -> None:
    """Add a table by year and age. A cell that is not fitted holds 0."""
    if zeros := int((table == 0).sum()):
        builder.note(
            f"{zeros} zero(s) in the {kind} of '{gear}' have no logarithm, and are not fitted."
        )
    years = np.flatnonzero((table > 0).any(axis=1))
    held = table[years] > 0
    log_expected, sd = log_expected[years], (sd * np.ones(table.shape))[years]
    observed = np.where(held, table[years], 0.0)
    builder.observe(
        *(kind, gear, years, pm.CustomDist, log_expected, 1.0 * held, sd, shared),
        class_name="LogNormalAtAge",
        logp=_logp,
        random=_random,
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
