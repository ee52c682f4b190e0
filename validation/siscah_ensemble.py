"""SISCAH's five operating models under DFO's rule, and what separates our scores from DFO's."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import HockeyStick
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.results import Samples
from validation.checks import CONVERGENCE, Checks, pair
from validation.common import measured, table
from validation.siscah import OPERATING_MODELS, assess, posterior, published, sampled

RATES, YEARS, DRAWS = (0.0, 0.14), 15, 500
SB0, UPPER, UMSY = 90_235, 66_967, 0.1878  # DFO's for the ensemble
SD, RHO = 0.24, 0.5  # the error that `mse` takes by default for these fits
ASSUMED = 3  # the ages that the forecast of `siscah-rw` fills from its mean recruitment
STEPS = (
    "Every age is seen, without bias",
    "The rule sees ages 1-3 and SB0 as `siscah-rw` assumes them",
    "And the true year classes of 2022-2024 are drawn around the curve",
    "And each replicate has its own SB0",
)
SCORES = {
    "P_above_0.3SB0": "P(SB > 0.3 SB0)",
    "P_above_USR": "P(SB > USR)",
    "P_U_above_Umsy": "P(U > Umsy)",
    "mean_catch_t": "Mean catch (t)",
    "SB2038": "SB in 2038 (kt)",
}


def start(name: str, years: int, seed: int = 0) -> tuple[Samples, ProjectionState]:
    """Return some draws of an operating model, and their future."""
    fit = sampled(name)
    draws = fit.results.draws.thinned(DRAWS)
    return draws, ProjectionState.of(draws, fit.advice.settings, ProjectionSettings(), years, seed)


@measured
def unfished(name: str) -> NDArray:
    """Return each draw's spawning biomass (t) after 200 years with no fishing."""
    _, future = start(name, 200, seed=1)
    while future.years:
        year, future = future.step(catch=0.0)
    return year.state.spawning_biomass


@measured
def ensemble() -> pd.DataFrame:
    """Return the weighted scores that `mse` gives DFO's rule, by its highest rate."""
    study = bh.mse(
        [sampled(name) for name in OPERATING_MODELS],
        model_weights=[each[0] for each in OPERATING_MODELS.values()],
        rule={str(rate): {"form": "hockey_stick", "rate": rate} for rate in RATES},
        limit=f"{0.3 * SB0:.0f} t",
    )
    scores = study.tables["procedures"].query("operating_model == 'weighted'")
    return scores.set_index(scores["rule"].astype(float)).assign(**study.settings["error"])


def with_drawn_year_classes(draws: Samples, future: ProjectionState) -> ProjectionState:
    """Return a future in which the year classes that the fit assumed vary around the curve."""
    assert future.curve is not None
    survivors, recruits = future.survivors.copy(), future.recruits.copy()
    parents = draws.spawning_biomass[:, : -ASSUMED - 1 : -1].T
    ratios = future.curve.recruits(parents) / draws["mean_recruits"]
    z = np.random.default_rng(2).standard_normal((ASSUMED - 1, draws.count))
    recruits[:, 0] *= ratios[0]
    survivors[:, 1:ASSUMED] *= (ratios[1:] * np.exp(draws["recruitment_sd"] * z)).T
    return replace(future, survivors=survivors, recruits=recruits)


def closed_loop(
    future: ProjectionState, rate: float, b0: NDArray, young: NDArray | None
) -> tuple[NDArray, NDArray]:
    """Return spawning biomass and catch by year and draw. The rule may take `young` as given."""
    rng, rule, years = np.random.default_rng(3), HockeyStick(rate=rate), []
    z = rng.standard_normal(len(future.survivors))
    while future.years:
        conditions, numbers = future.opening()
        z = RHO * z + np.sqrt(1 - RHO**2) * rng.standard_normal(len(z))
        numbers = numbers * np.exp(SD * z)[:, None]
        if young is not None:
            numbers[:, :ASSUMED] = young
        year, future = future.step(
            catch=rule.catch(conditions.unfished(numbers).spawning_biomass, b0)
        )
        years.append((year.state.spawning_biomass, year.catch))
    return tuple(np.swapaxes(years, 0, 1))


@measured
def steps() -> pd.DataFrame:
    """Return the weighted scores by step and rate, as each of the `STEPS` is taken on."""
    assessed, rows = assess("siscah-rw", mode=True, draws=10).advice.point, []
    young = assessed.forecast.numbers["average"][0, :ASSUMED]
    for name, (weight, *_) in OPERATING_MODELS.items():
        draws, future = start(name, YEARS)
        drawn = with_drawn_year_classes(draws, future)
        for rate in RATES:
            loops = [
                closed_loop(future, rate, draws["unfished_spawning_biomass"], None),
                closed_loop(future, rate, assessed.b0, young),
                *[closed_loop(drawn, rate, assessed.b0, young)] * 2,
            ]
            for step, (biomass, catch) in zip(STEPS, loops, strict=True):
                b0 = unfished(name) if step == STEPS[-1] else SB0
                events = biomass > 0.3 * b0, biomass > UPPER, catch / (catch + biomass) > UMSY
                scores = *map(np.mean, (*events, catch)), np.median(biomass[-1]) / 1e3
                rows.append((step, rate, *(weight * each for each in scores)))
    return pd.DataFrame(rows, columns=["step", "rate", *SCORES]).groupby(["rate", "step"]).sum()


def section(checks: Checks) -> str:
    """Set the ensemble's simulated SB0 and performance beside DFO's."""
    points = published("simulated_reference_points").query("quantity == 'SB0'").set_index("model")
    models = []
    for name in OPERATING_MODELS:
        lower, median, upper = np.quantile(unfished(name), [0.25, 0.5, 0.75]) / 1e3
        b0, spread = points.loc[name, ["value", "half_iqr"]]
        converged = checks.converged(name, posterior(name)["diagnostics"])
        models.append((name, converged, pair(median, b0, 1), pair((upper - lower) / 2, spread, 1)))

    theirs, rows, parts = published("procedure_performance").set_index("max_rate"), [], []
    for rate in RATES:
        chance, catch = ensemble().loc[rate, ["probability_above_limit", "mean_catch"]]
        their_chance, their_catch = theirs.loc[rate, ["P_above_0.3SB0", "mean_catch_t"]]
        mark = checks.within(f"probability at {rate:.0%}", chance - their_chance, 0.05)
        caught = checks.beside(f"catch at {rate:.0%}", catch, their_catch, 0.1) if rate else ""
        rows.append((f"{rate:.0%}", f"{chance:.3f} / {their_chance:.3f}{mark}", caught))
        figures = {step: steps().loc[rate, step] for step in STEPS} | {"DFO": theirs.loc[rate]}
        for step, own in figures.items():
            *chances, catch, last = own[list(SCORES)]
            cells = *(f"{each:.3f}" for each in chances), f"{catch:,.0f}", f"{last:.1f}"
            parts.append((f"{rate:.0%}", step, *cells))
    return f"""## SISCAH's ensemble

The code behind DFO's simulated SB0 is not public. Beside it is our spawning biomass (kt) after 200
years with no fishing, over {DRAWS} draws, with recent weights at age and the fitted processes.

{table(["Model", CONVERGENCE, "Median", "Half the interquartile range"], models)}

### What `mse` gives

The closed loop has DFO's model weights and rule, {YEARS} years, and 1,000 replicates of each model.
The limit is 0.3 of DFO's simulated SB0 for the ensemble, or {0.3 * SB0:,.0f} t. With no refits,
the rule sees each draw's SB0 parameter, and its biomass with an unbiased log error of s.d.
{ensemble()["sd"].iloc[0]:.2f}.

{table(["Highest rate", "P(SB > limit), to 0.05", "Mean catch (t), to 10%"], rows)}

### What separates the two

DFO does not publish its closed loop, so these are trials of three things that it may do. None has a
free parameter. Each row adds one to a shortcut like that of `mse`, with {DRAWS} replicates a model.

- DFO's quota comes from `siscah-rw`, whose forecast fills ages 1-3 from its mean recruitment. It so
  overestimates a stock whose recent year classes are weak, which is when the limit is near.
- The operating models assume the same of their last year classes, which a simulation may redraw.
- DFO's SB0 is as widely spread as one year's biomass, as the first table shows. It may therefore be
  each replicate's own. Here that is its biomass in year 200 of another, unfished projection.

{table(["Highest rate", "Closed loop", *SCORES.values()], parts)}

The upper reference, USR, is {UPPER:,} t and Umsy is {UMSY}, in every replicate. DFO's may be
each replicate's own, which would raise its P(U > Umsy). Its stock is also less often over the USR
than ours in any row, and that is not explained."""
