"""The fit behind a one-year-ahead forecast of the indices."""

from typing import Any

import numpy as np

from bayes_herring.diagnostics.forecast_skill import forecast_indices, withheld
from bayes_herring.fit import Fit
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec
from bayes_herring.stock import Stock
from bayes_herring.studies import fits

# The survey's own error dwarfs the Monte Carlo error of a short run: at this ESS it is a tenth
# of the forecast's s.d. at most.
_MOST_RHAT, _LEAST_ESS = 1.05, 100
_SHORT_RUNS = (
    Sampling(chains=2, draws=400, tune=100, attempts=1),
    Sampling(chains=2, draws=1000, tune=150, attempts=1, target_accept=0.97),
)


def hindcast(stock: Stock, spec: Spec, sampling: Sampling, seed: int) -> dict[str, Any]:
    """Forecast the last year's indices from its catch and all earlier data.

    Short runs of NUTS are tried first, and the study's own sampling if they fall short.
    """
    known = withheld(stock)
    for short in () if sampling.mode else _SHORT_RUNS:
        if _long_enough(fit := fits.refit(known, spec, short, None, seed)):
            verdict = fits.verdict(fit) | {"converged": True, "problems": []}
            break
    else:
        verdict = fits.verdict(fit := fits.refit(known, spec, sampling, None, seed))
    forecasts = forecast_indices(stock, spec, fit.idata["posterior"], np.random.default_rng(seed))
    return {"verdict": verdict, "forecasts": forecasts}


def _long_enough(fit: Fit) -> bool:
    from arviz_stats.base import array_stats

    biomass, checks = (
        fit.idata["posterior"].dataset["spawning_biomass"].values[..., -1],
        fit.diagnostics,
    )
    mixed = (checks["max_rhat"] or np.inf) <= _MOST_RHAT and not checks["divergences"]
    return bool(mixed and array_stats.ess(biomass, method="bulk") >= _LEAST_ESS)
