"""What the stock's size rests on: the surveys' catchability, and the other priors."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtr

from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.advice.summary import Advice
from bayes_herring.model import Prior, Spec
from bayes_herring.model.core.priors import Priors
from bayes_herring.results import Results
from bayes_herring.results.records import ParameterRecord
from bayes_herring.stock import gears

Q_ONE = "q_one"  # the record of the fit in which q is 1
LARGE_WEIGHT = 1 / 3
_MIN_DRAWS = 100  # with fewer, the priors would be ranked by Monte Carlo error
_SHARED = "catchability_spawn_surveys"
_SCORES = np.linspace(-6, 6, 601)


class Catchability(NamedTuple):
    """A survey's q.

    `prior_weight` is the proportion of the information on q that comes from its prior: its
    posterior variance, on the scale on which the prior is a standard normal. It is 1 if q is fixed.
    """

    survey: str
    variable: str
    q: float
    prior_median: float
    prior_weight: float
    is_fixed: bool
    is_spawn_index: bool


def catchabilities(results: Results) -> list[Catchability]:
    """Return the q of each index that has one: spawn indices first, from the latest back."""
    stock, found = results.stock, []
    spawn, surveyed = gears.spawn_surveys(stock), {}
    for survey in stock.surveys:
        if (years := stock.years[stock.values("index", survey) > 0]).size:
            surveyed[survey] = (survey in spawn, years[-1], years[0])
    for survey in sorted(surveyed, key=surveyed.__getitem__, reverse=True):
        names = [f"catchability_{survey}", f"dive_catchability_{survey}"]
        names += [_SHARED] * (survey in spawn)
        for name in [each for each in names if each in results.parameters][:1]:
            record, draws = results.parameters[name], results.draws[name]
            if draws.ndim == 1:
                fixed = not isinstance(record.prior, Prior)
                q = results.central(lambda samples, name=name: samples[name])  # type: ignore[misc]
                median = q if fixed else float(_quantiles(record)[len(_SCORES) // 2])
                weight = 1.0 if fixed else float(np.minimum(_scores(record, draws).var(), 1))
                found.append(Catchability(survey, name, q, median, weight, fixed, survey in spawn))
    return found


def setting_the_scale(results: Results) -> Catchability | None:
    """Return the first q that is fixed or rests largely on its prior.

    The priors of several spawn indices bear on the stock's size together, so their weights add.
    """
    found = catchabilities(results)
    together = sum(q.prior_weight for q in found if q.is_spawn_index)
    fallback = found[0] if together >= LARGE_WEIGHT else None
    return next((q for q in found if q.prior_weight >= LARGE_WEIGHT), fallback)


def rests_on_catches(results: Results) -> bool:
    """Return whether a fit to catches at age has no fixed q, so that they set the stock's size."""
    priors = [x.prior for x in results.parameters.values() if x.name.endswith("catchability")]
    is_relative = all(isinstance(each, Prior) for each in priors)
    return is_relative and results.draws.fishing_mortality_at_age is not None


def with_q_of_one(results: Results) -> tuple[str, Spec] | None:
    """Return the latest spawn index and the model in which its q is 1, if that q is estimated."""
    latest = next((q for q in catchabilities(results) if q.is_spawn_index), None)
    if latest is None or latest.is_fixed or results.model.is_classical:
        return None
    if max(abs(latest.q - 1), abs(latest.prior_median - 1)) < 0.02:  # the prior all but fixes it
        return None
    spec, fixed = results.model.spec, {results.parameters[latest.variable].name: 1.0}
    is_shared = latest.variable == _SHARED
    priors = Priors(general=fixed) if is_shared else Priors(gear={latest.survey: fixed})
    return latest.survey, spec.model_copy(update={"priors": spec.priors.updated(priors)})


def headline_figures(advice: Advice) -> dict[str, Any]:
    """Return a fit's biomass, status and harvest (t), as they are kept of the fit with q = 1."""
    limit, harvest = advice.limit.tonnes, ShortTermAdvice.of(advice).harvest
    biomass = advice.summarise(lambda q: q.last_biomass)
    return {
        "spawning_biomass": float(biomass["median"]),
        "lower": float(biomass["lower"]),
        "upper": float(biomass["upper"]),
        "depletion": advice.central(lambda q: q.last_biomass / q.unfished),
        "limit": advice.central(limit),
        "probability_below_limit": advice.probability_below(lambda q: q.last_biomass, limit),
        "harvest": float(harvest.catch),
        "converged": advice.results.diagnostics["converged"],
    }


def prior_influence(advice: Advice) -> pd.DataFrame:
    """Return the relative change in the mean harvest if each prior were one s.d. higher.

    To first order that is the covariance of the harvest with the parameter, on the scale on which
    its prior is a standard normal. Where the fishery is closed in most draws, the `quantity` is the
    forecast. The largest change comes first.
    """
    results, draws, rows = advice.results, advice.draws, []
    if draws.samples.count >= _MIN_DRAWS and not results.model.is_classical:
        quantity, values = "harvest", draws.harvest(advice.rule, "average")
        if not np.median(values) or not np.ptp(values):
            quantity, values = "forecast", draws.forecast.biomass["average"]
        for name, record in results.parameters.items():
            if isinstance(record.prior, Prior) and results.draws.is_estimated(name):
                scores = _scores(record, results.draws[name]).reshape(len(values), -1).sum(axis=1)
                rows.append((name, quantity, np.cov(values / values.mean(), scores)[0, 1]))
    table = pd.DataFrame(rows, columns=["parameter", "quantity", "change"]).dropna()
    return table.sort_values("change", key=np.abs, ascending=False, ignore_index=True)


def _quantiles(record: ParameterRecord) -> NDArray:
    assert isinstance(record.prior, Prior)
    return record.prior.quantiles(ndtr(_SCORES)) * record.relative_to


def _scores(record: ParameterRecord, draws: NDArray) -> NDArray:
    """Return draws on the scale on which their prior is a standard normal; NaN if it is flat."""
    grid = _quantiles(record)
    return np.full(draws.shape, np.nan) if np.isnan(grid).any() else np.interp(draws, grid, _SCORES)
