"""Slow changes in a survey's catchability, which differ between young and old fish."""

import numpy as np
from numpy.typing import NDArray

from bayes_herring.model.core.builder import Builder
from bayes_herring.model.core.component import Parameter, standard_deviation
from bayes_herring.model.core.records import Continuation, TimeSeries
from bayes_herring.model.core.series import random_walk
from bayes_herring.model.core.tensors import Tensor, pt

DRIFT = {
    "catchability_drift_sd": standard_deviation("s.d. of a survey's slow changes in ln q at age"),
    "catchability_drift_autocorrelation": Parameter(
        "correlation of a survey's drift in ln q with the next year's", -1, 1, zero_allowed=True
    ),
}


def log_drift(builder: Builder, survey: str, held: NDArray) -> Tensor:
    """Add AR(1) series at a survey's first, middle and last age; return ln q's change at all ages.

    `held` says which years and ages have data. The series begin with the survey.
    """
    stock, first = builder.stock, int(held.any(axis=1).argmax())
    used = stock.ages[held.any(axis=0)]
    nodes = np.linspace(used[0], used[-1], min(3, len(used)))
    sd = builder.parameter("catchability_drift_sd", survey, phase=2)
    rho = builder.parameter("catchability_drift_autocorrelation", survey)
    if builder.prior("catchability", survey):
        builder.note(
            f"The catchability given for '{survey}' is only the long-run median: q drifts about "
            "it. To hold q constant, set the index's drift = false."
        )
    name = builder.name("q_drift", survey)
    step, ones = sd * pt.sqrt(1 - rho**2), np.ones_like(nodes)
    dims = builder.dim(f"{name}_year", stock.years[first:]), builder.dim(f"{name}_age", nodes)
    at_nodes = random_walk(name, 0 * ones, sd * ones, step * ones, dims, persistence=rho)
    series = [pt.concatenate([np.zeros(first), at_nodes[:, i]]) for i in range(len(nodes))]
    future = Continuation(0.0, rho, step, "reverts to its median")
    for each in series:
        builder.add_time_series(TimeSeries(f"q at age of '{survey}'", each, future, False))
    weights = np.array([np.interp(stock.ages, nodes, each) for each in np.eye(len(nodes))])
    # Scaled so that the ages between the nodes vary as much as those at them.
    return pt.stack(series, axis=1) @ (weights / np.linalg.norm(weights, axis=0))
