"""SISCAH against DFO's results for the Strait of Georgia, and its parts in the default model."""

import time
from typing import Any

import numpy as np
import pandas as pd

import bayes_herring as bh
from bayes_herring.diagnostics.forecast_skill import can_be_forecast, skill
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.stock.windows import window
from bayes_herring.studies import fits
from bayes_herring.studies.retrospective import hindcast
from bayes_herring.studies.runner import Runner
from validation.checks import CONVERGENCE, Checks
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
# DFO's name for a parameter of `siscah-rw`, ours, and the factor from its unit to ours.
ESTIMATION_PARAMETERS = {
    "ln_SB0": ("unfished_spawning_biomass", 1e3),
    "ln_Rbar": ("mean_recruits", 1),
    "ln_M1951": ("base_natural_mortality", 1),
    "ln_q": ("surface_catchability_spawn", 1),
}
STEP_SD = {"distribution": "lognormal", "median": 0.1, "sd": 0.7}
CANDIDATES: dict[str, dict[str, Any]] = {
    "`herring`": {},
    "Correlated logistic normal": {"ages": "logistic_normal_correlated"},
    "Estimated s.d. of M's steps": {
        "priors": {"natural_mortality_step_sd": STEP_SD},
        "marginal_likelihood": True,
    },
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
def estimation_posterior() -> dict[str, Any]:
    """Sample `siscah-rw`, of which DFO publishes only the mode and its standard errors."""
    fit = bh.assess(FOLDER / "stock", "siscah-rw")
    logs = {
        n: np.log(fit.results.draws[own] / unit) for n, (own, unit) in ESTIMATION_PARAMETERS.items()
    }
    return {
        "diagnostics": fit.diagnostics,
        "logs": {name: (np.median(each), each.std()) for name, each in logs.items()},
        "decision": fit.decision_table().set_index("recruitment").loc["average"],
        "fmsy": fit.advice.central(lambda q: q.msy.f),
        "is_cautioned": "no guide to a safe harvest" in str(fit),
    }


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


def estimation_model(checks: Checks) -> str:
    """Set the posterior of `siscah-rw` beside DFO's mode."""
    run, rows = estimation_posterior(), []
    theirs = published("mode_parameters").query("model == 'RW2024'").set_index("parameter")
    for name, (median, sd) in run["logs"].items():
        mode, error = theirs.loc[name, ["estimate", "se"]]
        cells = f"{median:.3f} / {mode:.3f}", f"{sd:.3f} / {error:.3f}"
        rows.append((name.replace("_", " "), *cells, f"{(median - mode) / error:+.1f}"))
    forecast, harvest = run["decision"][["forecast_biomass", "harvest"]]
    caution = checks.claim(
        "the FMSY is cautioned", run["is_cautioned"], "The fit cautions against it."
    )
    return f"""### The estimation model, sampled

DFO publishes only the mode of `siscah-rw` with standard errors, which a posterior need not match.
Converged (attempts, million gradients): {checks.converged("RW2024", run["diagnostics"])}.

{table(["Parameter", "Median / mode", "S.d. / s.e.", "Gap in s.e."], rows)}

The median forecast is {forecast:,.0f} t and its quota {harvest:,.0f} t, which is
{harvest / quota("As published")["quota"] - 1:+.1%} from that of the mode. The median FMSY is
{run["fmsy"]:.1f} per year. {caution}"""


def section(checks: Checks) -> str:
    """Compare SISCAH with DFO's published results."""
    return f"""## SISCAH

The models have [a page of their own](../published/siscah.md). The data and the published figures
are those behind DFO's science advisory report 2024/041, for the Strait of Georgia.

{modes(checks)}

{posteriors(checks)}

{estimation_model(checks)}"""


def parts(checks: Checks) -> str:
    """Score two of SISCAH's parts in the default model, by the test that chose the default."""
    found = pd.concat(forecasts(name)[0] for name in STOCKS).set_index(["stock", "year"])
    sound = found[found["status"] == fits.CONVERGED]
    default, rows, better = sound[sound["candidate"] == "`herring`"], [], []
    for name in CANDIDATES:
        own = sound[(sound["candidate"] == name) & sound.index.isin(default.index)]
        lost = len(STOCKS) * YEARS - len(own)
        count = f"{len(own)}{checks.within(f'fits of {name}', lost, 0)}"
        if own.empty:
            rows.append([name, count, *[""] * 6])
            continue
        scores, gain = skill(own), own["log_score"] - default["log_score"][own.index]
        better += [name] * bool(gain.mean() > 2 * gain.sem())
        rows.append(
            [
                name,
                count,
                *(f"{scores['mase']:.2f}", f"{scores['bias']:+.2f}", f"{scores['coverage']:.0%}"),
                f"{scores['log_score']:.2f}",
                f"{gain.mean():+.2f} ± {gain.sem():.2f}" if np.any(gain) else "",
                " / ".join(f"{each:.2f}" for each in own.groupby("stock")["log_score"].mean()),
            ]
        )
    header = [
        "Model",
        "Forecasts",
        "MASE",
        "Log bias",
        "In 90% interval",
        "Log score",
        "Gain ± s.e.",
    ]
    verdict = "No part is better than the default by two standard errors."
    return f"""## SISCAH's parts in the default model

This is the forecast test that chose the default, on the same stocks and years, at the mode. The
s.d. of M's steps has a lognormal prior with a median of {STEP_SD["median"]} and a log s.d. of
{STEP_SD["sd"]}. That model has no joint mode, so its processes are integrated out. Only fits
that converged are scored.

{table([*header, " / ".join(STOCKS)], rows)}

{checks.claim("no part beats the default", not better, verdict)}"""
