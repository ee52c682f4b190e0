"""SISCAH against DFO's results for the Strait of Georgia, and its parts in the default model."""

import time
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayes_herring as bh
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.diagnostics.forecast_skill import can_be_forecast, skill
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.stock.windows import window
from bayes_herring.studies import fits
from bayes_herring.studies.retrospective import hindcast
from bayes_herring.studies.runner import Runner
from validation.checks import CONVERGENCE, Checks, pair
from validation.common import DATA, STORE, measured, table
from validation.default_choice import SAMPLING, STOCKS, YEARS

FOLDER = DATA / "siscah-sog"
TO_2023 = {"fitted_years": [1951, 2023]}
# Each operating model's weight, Mb and h.
OPERATING_MODELS = {
    "OM1": (0.34, 0.562, 0.70),
    "OM2": (0.165, 0.562, 0.65),
    "OM3": (0.165, 0.562, 0.75),
    "OM4": (0.165, 0.532, 0.70),
    "OM5": (0.165, 0.584, 0.70),
}
VARIANTS: dict[str, Any] = {
    "As published": "siscah-rw",
    "Jacobian corrected": "siscah-rw-corrected",
    "1967 catch taken": {"extends": "siscah-rw", "catch": {"weight": 1e4}},
    "Both": {"extends": "siscah-rw-corrected", "catch": {"weight": 1e4}},
}
RATES = (0.0, 0.14)
LIMIT = "27070 t"  # 0.3 of the simulated SB0 that DFO gives for the ensemble
STEP_SD = {"distribution": "lognormal", "median": 0.1, "sd": 0.7}
CANDIDATES: dict[str, dict[str, Any]] = {
    "`herring`": {},
    "Correlated logistic normal": {"ages": "logistic_normal_correlated"},
    "Estimated s.d. of M's steps": {"priors": {"natural_mortality_step_sd": STEP_SD}},
}


def published(name: str) -> pd.DataFrame:
    """Return one of DFO's tables."""
    return pd.read_csv(FOLDER / "results" / f"{name}.csv")


def assess(name: str, **options: Any) -> bh.Fit:
    """Fit an operating model, or another model by its name, to the years up to 2023."""
    if name not in OPERATING_MODELS:
        return bh.assess(FOLDER / "stock", name, settings=TO_2023, **options)
    _, base, steepness = OPERATING_MODELS[name]
    priors = {"density_free_mortality": base, "steepness": steepness}
    return bh.assess(FOLDER / "stock", "siscah", priors, settings=TO_2023, **options)


def quantities(samples: Any) -> dict[str, np.ndarray]:
    """Return by draw what DFO's summaries give, under their names and in their units."""
    b0, last = samples.unfished_spawning_biomass / 1e3, samples.spawning_biomass[:, -1] / 1e3
    upper = (
        0.8 * samples.spawning_biomass[:, window(samples.stock, (1988, 2007))].mean(axis=1) / 1e3
    )
    return {
        "SB0": b0,
        "R0": samples.unfished_recruits,
        "Rbar": samples["mean_recruits"],
        "M0": samples["unfished_mortality"],
        "m1": samples["mortality_decay"],
        "Mbar": samples.natural_mortality.mean(axis=1),
        "q_surface": samples["surface_catchability_spawn"],
        "SB2023": last,
        "SB2023_over_SB0": last / b0,
        "USR": upper,
        "SB2023_over_USR": last / upper,
    }


@measured
def operating_mode() -> dict[str, float]:
    """Return the first operating model's quantities at the mode."""
    mode = assess("OM1", mode=True, draws=10).results.point
    return {name: float(each[0]) for name, each in quantities(mode).items()}


@measured
def quota(variant: str) -> dict[str, Any]:
    """Return the mode, forecast and quota of a variant of the estimation model."""
    fit = bh.assess(FOLDER / "stock", VARIANTS[variant], mode=True, draws=10)
    mode, year = fit.results.point, fit.stock.years.tolist().index(1967)
    decision = fit.decision_table().set_index("recruitment").loc["average"]
    return {
        "converged": fit.diagnostics["converged"],
        "b0": mode.unfished_spawning_biomass[0],
        "biomass": mode.spawning_biomass[0],
        "lift": mode["mean_recruits"][0] / np.exp(np.log(mode.recruitment[0, 1:-2]).mean()),
        "shortfall": mode.catch_shortfall[0, year],
        "forecast": decision["forecast_biomass"],
        "quota": decision["harvest"],
    }


@measured
def posterior(name: str) -> dict[str, Any]:
    """Sample a model with the default options, and keep the fit for the ensemble."""
    began = time.process_time()
    fit = assess(name)
    seconds = time.process_time() - began
    STORE.folder.mkdir(parents=True, exist_ok=True)
    fit.save(STORE.folder / f"siscah-{name}.nc")
    draws = quantities(fit.results.draws) if name in OPERATING_MODELS else {}
    summary = {n: (x.mean(), *np.quantile(x, [0.025, 0.975])) for n, x in draws.items()}
    return {"diagnostics": fit.diagnostics, "seconds": seconds, "summary": summary}


@measured
def seconds_at_mode(name: str) -> float:
    """Return the CPU time of a fit that does all but sample, once the package is warm."""
    began = time.process_time()
    assess(name, mode=True, draws=10)
    return time.process_time() - began


def sampled(name: str) -> bh.Fit:
    """Return the fit that `posterior` kept."""
    posterior(name)
    return bh.load(STORE.folder / f"siscah-{name}.nc")


@measured
def unfished(name: str, weights: str, curve: str) -> tuple[float, float]:
    """Return the median and half the interquartile range of SB (kt) in unfished years 151-200."""
    fit = sampled(name)
    samples, settings = fit.results.draws.thinned(1000), ProjectionSettings(weights=weights)
    future, biomass = ProjectionState.of(samples, fit.advice.settings, settings, 200), []
    if curve == "median":
        lift = np.exp(samples["recruitment_sd"][:, None] ** 2 / 2)
        future = replace(future, recruits=future.recruits * lift)
    while future.years:
        year, future = future.step(catch=0.0)
        biomass.append(year.state.spawning_biomass / 1e3)
    lower, median, upper = np.quantile(biomass[150:], [0.25, 0.5, 0.75])
    return median, (upper - lower) / 2


@measured
def ensemble(weights: str) -> pd.DataFrame:
    """Return the weighted scores of DFO's rule at each rate, under some weights at age."""
    study = bh.mse(
        [sampled(name) for name in OPERATING_MODELS],
        model_weights=[each[0] for each in OPERATING_MODELS.values()],
        rule={str(rate): {"form": "hockey_stick", "rate": rate} for rate in RATES},
        limit=LIMIT,
        weights=weights,
    )
    scores = study.tables["procedures"].query("operating_model == 'weighted'")
    return scores.set_index(scores["rule"].astype(float)).assign(**study.settings["error"])


@measured
def forecasts(name: str) -> tuple[pd.DataFrame, list[str]]:
    """Return each candidate's forecasts of a stock's last years, and the fits that failed."""
    tasks, labels = {}, {}
    stock, base = load_stock_and_model(DATA / STOCKS[name], "herring")
    for candidate, changes in CANDIDATES.items():
        for year in stock.years[-YEARS:].tolist():
            if can_be_forecast(cut := stock.until(year)):
                tasks[key := f"{name} {candidate} {year}"] = (cut, base.updated(changes), SAMPLING)
                labels[key] = {"stock": name, "candidate": candidate}
    runner = Runner(STORE.study_folder(f"siscah-forecasts-{name}"), workers=1)
    outcomes = runner.run(hindcast, tasks, "Forecasts")
    return fits.stack_tables(outcomes, "forecasts", labels), fits.fit_table(outcomes)[1]


def modes(checks: Checks) -> str:
    """Set the two models' modes beside DFO's, and show what the faults do to the quota."""
    theirs, series = published("mode_summary").set_index("model"), published("rw2024_timeseries")
    om, rw, spawning = operating_mode(), quota("As published"), 1e3 * series["spawning_biomass"]
    figures = {
        "`siscah`: SB0": (1e3 * om["SB0"], 1e3 * theirs["SB0"]["OM1"]),
        "`siscah`: SB in 2023": (1e3 * om["SB2023"], 1e3 * theirs["SB_last"]["OM1"]),
        "`siscah-rw`: SB0": (rw["b0"], 1e3 * theirs["SB0"]["RW2024"]),
        "`siscah-rw`: forecast for 2025": (rw["forecast"], spawning.iloc[-1]),
        "`siscah-rw`: quota": (rw["quota"], 0.14 * spawning.iloc[-1]),
    }
    rows = [(name, checks.beside(name, *each, 0.001)) for name, each in figures.items()]
    gap = np.abs(rw["biomass"] / spawning[:-1] - 1).max()
    faults = [
        (
            name + checks.holds(f"{name} has a mode", (each := quota(name))["converged"]),
            f"{each['lift']:.2f}",
            *(f"{each[figure]:,.0f}" for figure in ("shortfall", "b0", "forecast", "quota")),
            f"{each['quota'] / rw['quota'] - 1:+.1%}",
        )
        for name in VARIANTS
    ]
    header = ["Mean recruitment / geometric mean", "1967 shortfall", "SB0", "Forecast", "Quota"]
    return f"""### At the mode

{table(["Tonnes", "Tolerance: 0.1%"], rows)}

The largest relative gap in `siscah-rw`'s spawning biomass of any year is
{gap:.0e}{checks.within("`siscah-rw`: every year", gap, 0.001)}. Its variants, in tonnes:

{table(["Variant", *header, "Change"], faults)}"""


def posteriors(checks: Checks) -> str:
    """Set the first operating model's posterior beside DFO's, and give the cost of sampling."""
    theirs, rows = published("posterior_summary").set_index("quantity"), []
    for name, ours in posterior("OM1")["summary"].items():
        ends = zip(("centre", "q025", "q975"), ours, strict=True)
        digits = 0 if ours[0] > 1000 else 2
        cells = [checks.beside(f"{name} {n}", x, theirs[n][name], 0.05, digits) for n, x in ends]
        rows.append((name, *cells))
    runs = []
    for name in ("OM1", "herring"):
        run = posterior(name)
        runs.append((name, checks.converged(name, run["diagnostics"]), f"{run['seconds']:.0f}"))
    ours, default = (posterior(n)["seconds"] - seconds_at_mode(n) for n in ("OM1", "herring"))
    return f"""### The posterior

Operating model 1, by NUTS with the default options. Biomass is in kt; the tolerance is 5%.

{table(["Quantity", "Mean", "2.5%", "97.5%"], rows)}

{table(["Model", CONVERGENCE, "CPU seconds"], runs)}

Less the time of a fit at the mode, OM1 took {ours / default:.1f} times the CPU time of
`herring`."""


def closed_loop(checks: Checks) -> str:
    """Set the ensemble's simulated SB0 and performance beside DFO's."""
    runs = [(n, checks.converged(n, posterior(n)["diagnostics"])) for n in OPERATING_MODELS]
    points = published("simulated_reference_points").query("quantity == 'SB0'").set_index("model")
    target, futures = points["value"]["OM1"], ("recent", "long_term")
    b0 = [
        (f"`{each}`", *(pair(unfished("OM1", each, c)[0], target, 1) for c in ("mean", "median")))
        for each in futures
    ]
    theirs, rows = published("procedure_performance").set_index("max_rate"), []
    for weights, rate in product(futures, RATES):
        chance, catch = ensemble(weights).loc[rate, ["probability_above_limit", "mean_catch"]]
        their_chance, their_catch = theirs.loc[rate, ["P_above_0.3SB0", "mean_catch_t"]]
        case = f"at {rate:.0%}, `{weights}`"
        mark = checks.within(f"probability {case}", chance - their_chance, 0.05)
        caught = checks.beside(f"catch {case}", catch, their_catch, 0.1) if rate else ""
        chances = f"{chance:.3f} / {their_chance:.3f}{mark}"
        rows.append((f"`{weights}`", f"{rate:.0%}", chances, caught))
    return f"""## SISCAH's ensemble

{table(["Model", CONVERGENCE], runs)}

The code behind DFO's simulated SB0 is not public. Here is OM1's median spawning biomass (kt) in
years 151-200 of 1,000 unfished projections, under each choice of weights at age and of what the
stock-recruit curve stands for. The default is `recent` with the mean.

{table(["Weights", "The curve is the mean", "The curve is the median"], b0)}

The closed loop has DFO's model weights and rule, 15 years, and 1,000 replicates of each model. The
limit is 0.3 of DFO's own simulated SB0, or {LIMIT}. The curve is the mean. There are no refits: the
rule sees each draw's SB0 parameter, and its biomass with an unbiased log error of s.d.
{ensemble("recent")["sd"].iloc[0]:.2f}.

{table(["Weights", "Highest rate", "P(SB > limit), to 0.05", "Mean catch (t), to 10%"], rows)}"""


def section(checks: Checks) -> str:
    """Compare SISCAH with DFO's published results."""
    return f"""## SISCAH

The models have [a page of their own](../published/siscah.md). The data and the published figures
are those behind DFO's science advisory report 2024/041, for the Strait of Georgia.

{modes(checks)}

{posteriors(checks)}"""


def parts(checks: Checks) -> str:
    """Score two of SISCAH's parts in the default model, by the test that chose the default."""
    tables, problems = zip(*map(forecasts, STOCKS), strict=True)
    found, lost = pd.concat(tables), sum(map(len, problems))
    sound = found[found["status"] == fits.CONVERGED]
    complete = sound.groupby(["stock", "year"])["candidate"].transform("size") == len(CANDIDATES)
    groups = dict(list(sound[complete].set_index(["stock", "year"]).groupby("candidate")))
    rows, better = [], []
    for name in CANDIDATES:
        own, scores = groups[name], skill(groups[name])
        gain = own["log_score"] - groups["`herring`"]["log_score"]
        better += [name] * bool(gain.mean() > 2 * gain.sem())
        rows.append(
            [
                name,
                *(f"{scores['mase']:.2f}", f"{scores['bias']:+.2f}", f"{scores['coverage']:.0%}"),
                f"{scores['log_score']:.2f}",
                f"{gain.mean():+.2f} ± {gain.sem():.2f}" if np.any(gain) else "",
                " / ".join(f"{each:.2f}" for each in own.groupby("stock")["log_score"].mean()),
            ]
        )
    header = ["Model", "MASE", "Log bias", "In 90% interval", "Log score", "Gain ± s.e."]
    verdict = "Neither part is better than the default by two standard errors."
    return f"""## SISCAH's parts in the default model

This is the forecast test that chose the default, on the same stocks and years, at the mode. The
s.d. of M's steps has a lognormal prior with a median of {STEP_SD["median"]} and a log s.d. of
{STEP_SD["sd"]}. A joint mode overstates such an s.d., so its row says little about a sampled fit.

{table([*header, " / ".join(STOCKS)], rows)}

Each row scores the same {len(gain)} stock-years. Fits that failed or did not converge, whose years
are left out for all: {lost}{checks.within("lost fits", lost, 0)}.
{checks.claim("no part beats the default", not better, verdict)}"""
