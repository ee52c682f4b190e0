"""The default model on every British Columbia data file, and under PyMC's own sampler."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.base import array_stats

import bayes_herring as bh
from validation.checks import CONVERGENCE, Checks, least_ess
from validation.common import DATA, measured, table
from validation.iscam import MODES, RUNS_2020, data_file, medians

_BIOMASS = ["unfished_spawning_biomass", "spawning_biomass"]
# From the published model to the default, one change at a time.
_STEPS = {
    "`iscam-2011`": "iscam-2011",
    "with the ages counted once": {"extends": "iscam-2011", "data_weights": {"ages": 0.5}},
    "and an annual walk in M": {
        "extends": "iscam-2011",
        "data_weights": {"ages": 0.5},
        "mortality": {"varying": "random_walk"},
    },
    "`herring`": "herring",
}


def _sources() -> dict[str, tuple[Any, list[float]]]:
    """Return each stock's source, with the agency's median B0 and last biomass if published."""
    sources: dict[str, tuple[Any, list[float]]] = {"haida-gwaii": ("haida-gwaii", [])}
    for path in sorted((DATA / "iscam-2011").glob("*/*.dat")):
        stored = path.with_suffix(".mcmc")
        draws = pd.read_csv(stored, sep=r"\s+")[["bo", "SSB"]] if stored.exists() else None
        sources[path.stem] = (path, [] if draws is None else list(1000 * draws.median()))
    recent = {f"{n} 2020": (DATA / "iscam-2020" / n, list(v[1:])) for n, v in RUNS_2020.items()}
    return sources | recent


@measured
def sampled(name: str) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the diagnostics and reference points of the default model's fit to a stock."""
    fit = bh.assess(_sources()[name][0], "herring")
    return fit.diagnostics, fit.reference_points().set_index("quantity")


@measured
def step(number: int, name: str) -> tuple[bool, pd.Series]:
    """Return whether one of `_STEPS` has a mode on a stock, and its biomass there."""
    fit = bh.assess(data_file(name), list(_STEPS.values())[number], mode=True)
    return fit.converged, medians(fit)[_BIOMASS]


@measured
def under_pymc() -> dict[str, Any]:
    """Sample one model with our sampler and with PyMC's, and predict from it with PyMC."""
    stock = bh.read("haida-gwaii").since(1981)
    model, ours = bh.build(stock), bh.assess(stock).idata["posterior"]
    theirs = pm.sample(model=model, chains=2, random_seed=0, progressbar=False, target_accept=0.9)
    logs = [np.log(each["spawning_biomass"].values) for each in (ours, theirs["posterior"])]
    errors = [array_stats.mcse(each, 0, 1, method="median") for each in logs]
    prior = pm.sample_prior_predictive(200, model=model, random_seed=0)["prior_predictive"]
    after = pm.sample_posterior_predictive(theirs, model=model, random_seed=0, progressbar=False)
    lower, upper = after["posterior_predictive"]["index_dive"].quantile(
        [0.05, 0.95], ["chain", "draw"]
    )
    observed = theirs["observed_data"]["index_dive"]
    return {
        "gap": np.abs(np.median(logs[0], (0, 1)) - np.median(logs[1], (0, 1))),
        "error": np.hypot(*errors),
        "spread": logs[0].std((0, 1)) / logs[1].std((0, 1)),
        "data_sets": (len(prior.data_vars), len(model.observed_RVs)),
        "inside": ((lower < observed) & (observed < upper)).values,
    }


def section(checks: Checks) -> str:
    """Return the section."""
    stocks, ratios = [], []
    for name, (_, published) in _sources().items():
        fit, points = sampled(name)
        ours = ["{:,.0f} ({:,.0f}-{:,.0f})".format(*points.loc[each] / 1000) for each in _BIOMASS]
        theirs = [f"{value / 1000:,.0f}" for value in published] or ["", ""]
        mixing = checks.converged(name, fit), f"{fit['max_rhat']:.3f}", f"{least_ess(fit):,.0f}"
        stocks.append([name, *mixing, ours[0], theirs[0], ours[1], theirs[1]])
        if name.endswith("2020"):
            ratios.append(points.loc["spawning_biomass", "median"] / published[1])
    steps = []
    for number, label in enumerate(_STEPS):
        steps.append([label])
        for name in MODES:
            converged, biomass = step(number, name)
            mark = checks.holds(f"{label} has a mode on {name}", converged)
            steps[-1].append("{:.0f}, {:.0f}".format(*biomass / 1000) + mark)
    header = ["Stock", CONVERGENCE, "R-hat", "ESS", "B0", "Published", "Last biomass", "Published"]
    return f"""
## The default model

`herring` with default settings; it reads no control file. Biomass is in 1,000 t, as median and 90%
interval, beside the median of the agency's own model.

{table(header, stocks)}

These are different models, and are not meant to agree. The next table goes from one to the other,
giving B0 and 2011 biomass at the mode with the Strait of Georgia's settings for every stock.

{table(["Model", *MODES], steps)}

The last step brings proper priors, a variance for each survey in place of a shared one, and a
gillnet curve that does not follow weight. The 2020 runs also hold the dive survey's q at 1, where
`herring` gives it the 2011 prior (median 0.57); our 2020 biomass is {min(ratios):.1f} to
{max(ratios):.1f} times theirs. Area 2W's published run fitted its age samples with another gear's
fixed curve.
"""


def pymc_section(checks: Checks) -> str:
    """Return the section on PyMC's own sampler."""
    pymc = under_pymc()
    apart = np.max(pymc["gap"] / pymc["error"])
    return f"""## The default model under PyMC's sampler

`pm.sample` on `build`'s model for Haida Gwaii from 1981, compiled by PyTensor and so sharing none
of our fast path, gives median biomass within {pymc["gap"].max():.1%} of ours in every year. That is
at most {apart:.1f} Monte Carlo standard errors (tolerance:
4){checks.within("`pm.sample`", apart, 4)}. Our posterior s.d. is {pymc["spread"].min():.2f} to
{pymc["spread"].max():.2f} times its. Prior prediction gives
{"{} of the {}".format(*pymc["data_sets"])} data
sets{checks.within("prior prediction", np.subtract(*pymc["data_sets"]), 0)}, and 90% posterior
predictive intervals hold {pymc["inside"].sum()} of the {pymc["inside"].size} dive surveys. """
