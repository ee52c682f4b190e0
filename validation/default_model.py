"""The default model on every British Columbia data file, and under PyMC's own sampler."""

import numpy as np
import pandas as pd
import pymc as pm

import bayes_herring as bh
from validation.common import DATA, table
from validation.iscam import RUNS_2020, data_file, medians, sampling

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


def _stocks() -> list[list[object]]:
    sources: dict[str, tuple[object, list[float]]] = {"haida-gwaii": ("haida-gwaii", [])}
    for path in sorted((DATA / "iscam-2011").glob("*/*.dat")):
        stored = path.with_suffix(".mcmc")
        draws = pd.read_csv(stored, sep=r"\s+")[["bo", "SSB"]] if stored.exists() else None
        sources[path.stem] = (path, [] if draws is None else list(1000 * draws.median()))
    sources |= {f"{n} 2020": (DATA / "iscam-2020" / n, list(v[1:])) for n, v in RUNS_2020.items()}
    rows = []
    for name, (source, published) in sources.items():
        fit = bh.assess(source, "herring")
        points, checks = fit.reference_points().set_index("quantity"), fit.diagnostics
        ours = ["{:,.0f} ({:,.0f}-{:,.0f})".format(*points.loc[each] / 1000) for each in _BIOMASS]
        theirs = [f"{value / 1000:,.0f}" for value in published] or ["", ""]
        ess = min(checks["min_ess_bulk"], checks["min_ess_tail"])
        rows.append([name, sampling(fit), f"{checks['max_rhat']:.3f}", f"{ess:,.0f}"])
        rows[-1] += [ours[0], theirs[0], ours[1], theirs[1]]
    return rows


def _steps() -> list[list[object]]:
    rows = []
    for label, model in _STEPS.items():
        rows.append([label])
        for name in ("hg", "prd", "sog", "wcvi"):
            fit = bh.assess(data_file(name), model, mode=True)
            pair = "{:.0f}, {:.0f}".format(*medians(fit)[_BIOMASS] / 1000)
            rows[-1].append(pair if fit.converged else f"{pair} (no clear mode)")
    return rows


def _pymc() -> str:
    stock = bh.read("haida-gwaii").since(1981)
    model, ours = bh.build(stock), bh.assess(stock).idata["posterior"]
    theirs = pm.sample(model=model, chains=2, random_seed=0, progressbar=False, target_accept=0.9)
    logs = [np.log(each["spawning_biomass"]) for each in (ours, theirs["posterior"])]
    gap = abs(logs[0].median(["chain", "draw"]) - logs[1].median(["chain", "draw"])).max()
    spread = (logs[0].std(["chain", "draw"]) / logs[1].std(["chain", "draw"])).values
    prior = pm.sample_prior_predictive(200, model=model, random_seed=0)["prior_predictive"]
    after = pm.sample_posterior_predictive(theirs, model=model, random_seed=0, progressbar=False)
    lower, upper = after["posterior_predictive"]["index_dive"].quantile(
        [0.05, 0.95], ["chain", "draw"]
    )
    observed = theirs["observed_data"]["index_dive"]
    inside = int(((lower < observed) & (observed < upper)).sum())
    return (
        "`pm.sample` on `build`'s model for Haida Gwaii from 1981, compiled by PyTensor and so "
        "sharing none of our fast path, gives median biomass within "
        f"{float(gap):.1%} of ours in every year. Our posterior s.d. is {spread.min():.2f} to "
        f"{spread.max():.2f} times its. Prior prediction "
        f"gives all {len(prior.data_vars)} data sets, and 90% posterior predictive intervals hold "
        f"{inside} of the {observed.size} dive surveys."
    )


def section() -> str:
    """Return the section."""
    header = ["Stock", "Converged (attempts)", "R-hat", "ESS", "B0", "Published", "Last biomass"]
    return f"""
## The default model

`herring` with default settings; it reads no control file. Biomass is in 1,000 t, as median and 90%
interval, beside the median of the agency's own model.

{table([*header, "Published"], _stocks())}

These are different models, and are not meant to agree. The next table goes from one to the other,
giving B0 and 2011 biomass at the mode with the Strait of Georgia's settings for every stock.

{table(["Model", "hg", "prd", "sog", "wcvi"], _steps())}

The last step brings proper priors, a variance for each survey in place of a shared one, and a
gillnet curve that does not follow weight. The 2020 runs also hold the dive survey's q at 1, where
`herring` gives it the 2011 prior (median 0.57); that is why our 2020 biomass is about twice theirs.
Area 2W's published run fitted its age samples with another gear's fixed curve.

{_pymc()}
"""
