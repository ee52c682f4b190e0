"""How far each prior and data set moves the advice, from the draws of one fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from bayes_herring.advice.summary import Advice
from bayes_herring.diagnostics.importance import smoothed, weighted_quantiles
from bayes_herring.model import Prior
from bayes_herring.results import Results

SENSITIVE = 0.05  # ArviZ's threshold
CONFLICT = 2.0  # standard deviations
_NEAR, _FAR = (0.99, 1.01), (0.8, 1.25)  # powers: for the derivative, and for medians
# Where the data barely narrow a prior, Monte Carlo error would otherwise pass for conflict.
_MIN_NARROWING = 0.05


def power_scaling(advice: Advice) -> pd.DataFrame:
    """Return the effect on each quantity of raising each prior and likelihood to a power.

    `sensitivity` is ArviZ's. `change` is the mean's relative change for a doubled power, to first
    order, and `change_se` its Monte Carlo error. The medians are reweighted to two other powers.
    """
    from arviz_stats.base import array_stats

    results, draws = advice.results, advice.draws
    status = draws.status()
    order = ("unfished_spawning_biomass", "spawning_biomass", "depletion")
    quantities = {name: status[name] for name in order if name in status}
    quantities["forecast_biomass"] = draws.advice_year(advice.rule, "average").biomass
    quantities["harvest"] = draws.harvest(advice.rule, "average")

    rows = []
    for kind, component, logs in _components(results):
        far = {power: smoothed((power - 1) * logs.ravel()) for power in _FAR}
        for quantity, values in quantities.items():
            row: dict[str, object] = {"kind": kind, "component": component, "quantity": quantity}
            row |= {
                "sensitivity": _sensitivity(values, logs),
                "change": np.nan,
                "change_se": np.nan,
            }
            if np.ptp(values):  # a closed fishery's harvest has no relative change
                terms = (values / values.mean() - 1).reshape(logs.shape) * (logs - logs.mean())
                row["change"] = np.log(2) * terms.mean()
                row["change_se"] = np.log(2) * float(array_stats.mcse(terms))
            row["median"] = np.median(values)
            for power, weights in far.items():
                [row[f"median_at_{power}"]] = weighted_quantiles(values, weights.weights, (0.5,))
            row["pareto_k"] = max(weights.pareto_k for weights in far.values())
            rows.append(row | {"reliable": all(weights.reliable for weights in far.values())})
    return pd.DataFrame(rows)


def conflicts(results: Results) -> pd.DataFrame:
    """Return, for each parameter, whether its prior conflicts with the data.

    `surprise` is how far the data's value lies from the prior's, in s.d. of their difference.
    """
    logs = {name: values for _, name, values in _components(results)}
    scores, rows = np.linspace(-7, 7, 1401), []
    for name, info in results.parameters.items():
        if name not in logs or "all data" not in logs or not isinstance(info.prior, Prior):
            continue
        if not info.prior.is_proper:
            continue
        prior, draws = info.prior, results.draws[name].reshape(results.draws.count, -1)
        grid = prior.quantiles(ndtr(scores)) * info.relative_to
        # On this scale the prior is a standard normal. Of several values, the worst is shown.
        normal = np.interp(draws, grid, scores)
        surprise = normal.mean(axis=0) / np.sqrt(np.maximum(1 - normal.var(axis=0), _MIN_NARROWING))
        worst = np.abs(surprise).argmax()
        own, data = (_sensitivity(normal[:, worst], logs[each]) for each in (name, "all data"))
        if own < SENSITIVE:
            diagnosis = "the data decide"
        elif abs(surprise[worst]) >= CONFLICT:
            diagnosis = "conflict"
        else:
            diagnosis = "both matter" if data >= SENSITIVE else "the prior decides"
        medians = grid[len(grid) // 2], np.median(draws[:, worst])
        rows.append((name, *medians, own, data, surprise[worst], diagnosis))
    columns = ["parameter", "prior_median", "posterior_median", "prior_sensitivity"]
    return pd.DataFrame(rows, columns=[*columns, "data_sensitivity", "surprise", "diagnosis"])


def _sensitivity(values: NDArray, logs: NDArray) -> float:
    from arviz_stats.base import array_stats

    if not np.ptp(values):
        return 0.0
    # So near a power of 1 the weights are all but equal, and need no smoothing.
    lower, upper = (softmax((power - 1) * logs) for power in _NEAR)
    with np.errstate(all="ignore"):
        found = array_stats.power_scale_sense(values.reshape(logs.shape), lower, upper, *_NEAR)
    return float(np.nan_to_num(found))


def _components(results: Results) -> Iterator[tuple[str, str, NDArray]]:
    """Yield the kind, name and log density by chain and draw of each term that varies.

    A `process` is the density of annual deviations, or of a parameter given its hyperparameters.
    Those are not counted among all priors: only the top level of a hierarchy is.
    """

    def totals(group: str) -> dict[str, NDArray]:
        terms = results.idata[group].data_vars.items() if group in results.idata else ()
        return {str(n): each.values.reshape(*each.shape[:2], -1).sum(axis=-1) for n, each in terms}

    process, data = totals("log_prior"), totals("log_likelihood")
    terms = {owner: name for name, owner in results.penalties.items()}
    priors = {
        name: process.pop(term)
        for name, parameter in results.parameters.items()
        if (term := parameter.free or terms.get(name, "")) in process
    }
    lower = [name for name in priors if getattr(results.parameters[name].prior, "hyperpriors", ())]
    process |= {name: priors.pop(name) for name in lower}
    for name, penalty in totals("log_data_penalty").items():
        own = results.penalties[name]
        data[own] = data.get(own, 0) + penalty
    for kind, whole, parts in (
        ("prior", "all priors", priors),
        ("process", None, process),
        ("data", "all data", data),
    ):
        varying = {name: logs for name, logs in parts.items() if np.ptp(logs) > 1e-9}
        if whole and varying:
            yield kind, whole, np.sum(list(varying.values()), axis=0)
        yield from ((kind, name, logs) for name, logs in varying.items())
