"""What models are ranked by: PSIS-LOO, stacking weights and AICc."""

import hashlib
import warnings
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.special import logsumexp

from bayes_herring._util.errors import AssessmentWarning, InputError, suggest
from bayes_herring.diagnostics.importance import smoothed
from bayes_herring.diagnostics.rebuilt import TOTAL_CATCH
from bayes_herring.model import Spec
from bayes_herring.results import Results
from bayes_herring.results.fit_results import join_chains


def leave_one_out(results: Results) -> pd.DataFrame:
    """Return the log predictive density of each index value and age sample, left out in turn.

    Where a data set has a weight, that much of an observation is removed and all of it is scored.
    """
    if "log_likelihood" not in results.idata:
        return pd.DataFrame()
    terms, tables = join_chains(results.idata["log_likelihood"].to_dataset()), []
    for name, (kind, _) in results.data_sets.items():
        if kind in TOTAL_CATCH or name not in terms:
            continue
        power, rows = _power(results, name), []
        logs = terms[name].values
        for column in logs.reshape(*logs.shape[:2], -1).sum(axis=-1).T:
            found = smoothed(-power * column)
            elpd = logsumexp(column, b=found.weights)
            rows.append((elpd, logsumexp(column, b=1 / len(column)) - elpd, found.pareto_k))
        table = pd.DataFrame(rows, columns=["elpd", "p_loo", "pareto_k"])
        years = terms[terms[name].dims[1]].values
        tables.append(pd.concat([pd.DataFrame({"data": name, "year": years}), table], axis=1))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def arviz_loo(results: Results, names: Sequence[str] | None) -> Any:
    """Return ArviZ's PSIS-LOO over some data sets, by default all, as one set of observations."""
    import arviz_stats

    if "log_likelihood" not in results.idata or results.model.is_classical:
        raise InputError(
            f"The fit of '{results.model.name}' has no log likelihood for each observation, so "
            "there is no LOO. Sample a model whose data have distributions."
        )
    terms = results.idata["log_likelihood"].to_dataset()
    for name in names or ():
        if name not in terms.data_vars:
            known = list(map(str, terms.data_vars))
            raise InputError(f"var_names: '{name}' has no log likelihood. {suggest(name, known)}")
    cautions = []
    if not results.is_sampled:
        cautions.append("These draws are the Laplace approximation, so LOO is rough. Sample it.")
    if not names and (left := [name for name in results.data_sets if name not in terms]):
        cautions.append(f"LOO leaves out the data that enter as a penalty: {', '.join(left)}.")
    for text in cautions:
        warnings.warn(text, AssessmentWarning, stacklevel=3)

    columns, labels, powers = [], [], []
    for name in dict.fromkeys(names or map(str, terms.data_vars)):
        logs = terms[name].sum(terms[name].dims[3:]) if name in results.data_sets else terms[name]
        columns.append(logs.values.reshape(*logs.shape[:2], -1))
        cells = product(*(logs[dim].values.tolist() for dim in logs.dims[2:]))
        labels += [" ".join(map(str, (name, *cell))) for cell in cells]
        powers += [_power(results, name)] * columns[-1].shape[-1]
    coords = {"chain": terms["chain"], "draw": terms["draw"], "observation": labels}
    logs = xr.DataArray(np.concatenate(columns, axis=-1), coords, list(coords), name="all data")
    efficiency = 1.0
    if terms.sizes["chain"] > 1:
        sizes = arviz_stats.ess(np.exp(logs - logs.max(["chain", "draw"])), method="mean")
        efficiency = float(sizes.mean()) / logs[..., 0].size
    # Where a data set has a weight, that much of an observation is in the posterior.
    weighted = logs * np.array(powers)
    try:
        weights, k = weighted.azstats.psislw(r_eff=efficiency, dim=["chain", "draw"])
    except ValueError as error:
        raise InputError(
            f"ArviZ cannot smooth the importance weights ({error}). LOO needs many draws, and "
            "data sets that depend on the parameters: raise `draws`, or give `var_names`."
        ) from None
    tree = xr.DataTree.from_dict({"log_likelihood": logs.to_dataset()})
    return arviz_stats.loo(tree, pointwise=True, reff=efficiency, log_weights=weights, pareto_k=k)


def _power(results: Results, name: str) -> float:
    """Return the power to which a data set's likelihood was raised."""
    penalties: Any = results.idata.children.get("log_data_penalty", {})
    if f"{name}_weighting" not in penalties:
        return 1.0
    weights = results.model.data_weights
    return weights.get(name, weights.get(results.data_sets[name][0], 1.0))


def stacking_weights(elpd: NDArray) -> NDArray:
    """Return the mixture of models (columns) that best predicts the left-out points (rows)."""
    from arviz_stats import compare
    from arviz_stats.utils import ELPDData

    # ArviZ takes exponentials, and an age sample's log density can be low enough to underflow.
    relative = elpd - elpd.max(axis=1, keepdims=True)
    unused: Any = {"se": 0, "p": 0, "n_samples": 0, "scale": "log", "warning": False, "good_k": 0}
    models = {
        str(i): ELPDData(elpd=e.sum(), elpd_i=xr.DataArray(e), n_data_points=len(e), **unused)
        for i, e in enumerate(relative.T)
    }
    weights = compare(models, round_to="none")["weight"][list(models)].to_numpy().round(6) + 0.0
    return weights / weights.sum()


def aicc(results: Results) -> dict[str, float]:
    """Return the data's log likelihood at the mode, the counts, and AICc; nothing with no mode."""
    checks, tree = results.diagnostics, results.idata
    if not checks.get("mode_found") or "data_sets" not in tree.attrs:
        return {}
    mode, count = tree["mode"].dataset, 0
    for name, (kind, gear) in results.data_sets.items():
        residuals = "age_residual" if kind == "ages" else f"{kind}_residual"
        if residuals in tree["fitted"]:
            count += int(tree["fitted"][residuals].sel(statistic="median", gear=gear).count())
        elif name in tree["observed_data"]:
            count += int(np.count_nonzero(tree["observed_data"][name]))
    total = sum(float(mode[name]) for name in mode if str(name).startswith("log_likelihood_"))
    size = checks["parameters"]
    value = 2 * size * count / (count - size - 1) - 2 * total if count > size + 1 else np.nan
    return {"log_likelihood": total, "parameters": size, "observations": count, "aicc": value}


def likelihood_scales(results: Results, spec: Spec) -> dict[str, dict[str, Any]]:
    """Return for each data set all that must agree for two fits' likelihoods to be compared."""
    found, weights = {}, spec.data_weights
    observed = results.idata["observed_data"]
    for name, (kind, gear) in results.data_sets.items():
        family = "ages" if kind == "ages" else "catch" if gear in results.stock.fleets else "index"
        form = spec.of_gear(results.stock, family, gear)
        sizes = form.sample_sizes(results.stock, gear) if kind == "ages" else np.zeros(0)
        if name not in observed:
            measure = f"the penalty '{form.form}'"
        elif kind != "ages":
            measure = "a density"
        elif sizes.size:
            measure = "a probability of counts"
        else:
            measure = f"the density '{form.form}'"
        values = observed[name].values if name in observed else np.zeros(0)
        if name not in observed and kind == "ages":
            values = form.fitted_bins(results.stock, gear).observed
        found[name] = {
            "kind": kind,
            "pointwise": name in observed,
            "measure": measure,
            "weight": weights.get(name, weights.get(kind, 1.0)),
            "values": checksum(values),
            "sizes": checksum(sizes),
        }
    for edit in results.model.edits:
        if edit.change == "added" and edit.name in observed:
            found[edit.name] = {"kind": edit.name, "pointwise": True, "measure": "a density"}
            found[edit.name] |= {"weight": 1.0, "sizes": checksum([])}
            found[edit.name]["values"] = checksum(observed[edit.name].values)
    return found


def checksum(values: Any) -> str:
    """Return a short text that differs if any number does, beyond rounding error."""
    rounded = np.nan_to_num(np.asarray(values, np.float32), nan=-1.0)
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:16]
