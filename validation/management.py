"""Projection, risk tables and closed loops."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bayes_herring as bh
from bayes_herring.advice.projection.fitted import density_effect
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectedYear, ProjectionState
from bayes_herring.advice.risk import RiskAnalysis
from validation.common import DATA, beside, table
from validation.replay import replay_error

_RISK_COLUMNS = (
    "Stock",
    "Largest gap in a catch that is met",
    "Draws short at the largest catch",
    "Shortfalls not reported",
    "Times that a risk fell",
)


def settled(fit: bh.Fit, f: NDArray | None = None, years: int = 300) -> ProjectedYear:
    """Return the mode's last year under a constant F by fleet, with no noise."""
    mode = fit.results.point
    mortality = "density_dependent" if density_effect(mode) else "long_term"
    scenario = ProjectionSettings(mortality=mortality, weights="long_term", noise=False)
    future = ProjectionState.of(mode, fit.advice.settings, scenario, years)
    for _ in range(years):
        year, future = future.step(f=np.zeros((1, len(fit.stock.fleets))) if f is None else f)
    return year


def _dynamics() -> str:
    cases = {
        "Haida Gwaii, `herring`": ("haida-gwaii", None),
        "Haida Gwaii, `density-dependent`": ("haida-gwaii", "density-dependent"),
        "Strait of Georgia 2020, its control file": (DATA / "iscam-2020/SoG", None),
        "Sitka, `sitka`": (DATA / "sitka", None),
        "Iceland, `catch-at-age`": ("iceland", None),
        "Prince William Sound, `pws`": (DATA / "pws/inputs-2025", None),
        "Haida Gwaii, `nasm-3`": ("haida-gwaii", "nasm-3"),
    }
    rows = []
    for name, (source, model) in cases.items():
        fit = bh.assess(source, model, mode=True, draws=4)
        advice = fit.advice.point
        msy = advice.msy if advice.has_msy else None
        gaps = [replay_error(fit), settled(fit).state.spawning_biomass[0] / advice.b0[0] - 1]
        gaps.append(
            settled(fit, msy.f[0] * msy.effort[:1]).catch[0] / msy.catch[0] - 1 if msy else np.nan
        )
        rows.append([name, *("none" if np.isnan(gap) else f"{abs(gap):.0e}" for gap in gaps)])
    return table(["Fit at the mode", "Replay", "B0, with no catch", "MSY, under FMSY"], rows)


def _status(name: str, fit: bh.Fit) -> list[list[str]]:
    folder = DATA / "iscam-2020" / name
    b0 = pd.read_csv(folder / "parameters_posterior_derived.csv", index_col=0).loc["sbo"]
    spawning = pd.read_csv(folder / "sb_posterior_derived.csv", index_col=0)
    usual, last = (
        bh.advise(fit, years=1, mortality_years=years)["status"]
        .fillna({"year": 0})
        .set_index(["quantity", "year"])
        for years in (None, (2020, 2020))
    )
    pairs = {
        "SB0": (usual.loc["unfished_spawning_biomass", 0], b0),
        "Limit, 0.3 SB0": (usual.loc["limit", 0], 0.3 * b0),
        "SB 2020": (usual.loc["spawning_biomass", 2020], spawning.loc[2020]),
        "SB 2021, M of 2016-2020": (usual.loc["spawning_biomass", 2021], spawning.loc[2021]),
        "SB 2021, M of 2020": (last.loc["spawning_biomass", 2021], spawning.loc[2021]),
    }
    columns = (("lower", "q05"), ("median", "median"), ("upper", "q95"))
    return [
        [name, quantity, *(beside(ours[a], 1000 * theirs[b], 0.1) for a, b in columns)]
        for quantity, (ours, theirs) in pairs.items()
    ]


def _risk(name: str, fit: bh.Fit) -> list[object]:
    outlook = RiskAnalysis(fit.advice)
    catches = np.linspace(0, 3 * np.median(outlook.perceived.biomass), 31)
    risk = outlook.risk_table(catches.tolist())
    gaps = np.array([outlook.result(each).taken.sum(axis=1) / each - 1 for each in catches[1:]])
    reported = risk["probability_of_shortfall"].to_numpy()[1:]
    unreported = np.abs((np.abs(gaps) > 1e-6).mean(axis=1) - reported).max()
    falls = int((risk.filter(like="probability").diff() < 0).sum(axis=None).sum())
    return [
        name,
        f"{np.abs(gaps[reported == 0]).max():.0e}",
        f"{reported.max():.0%}",
        f"{unreported:g}",
        falls,
    ]


def _cutoffs() -> str:
    rows = []
    for model in ("asm", "rasm", "herring"):
        advice = bh.assess("haida-gwaii", model, mode=True, cutoff=10_700).advice
        cutoff = beside(0.25 * advice.point.simulated_b0[0], 10_700, 0.25)
        rows.append([f"`{model}`", cutoff, f"{advice.probability_below_cutoff:.1%}"])
    return table(
        ["Model", "Simulated cutoff (t), ours / published", "P(2001 run < 10,700 t)"], rows
    )


def _loops(fit: bh.Fit) -> str:
    options = {"rule": "hockey_stick", "replicates": 20, "progress": False}
    real = bh.mse(fit, refit=True, workers=1, **options)
    account = real["refits"].iloc[0]
    measured = {f"error_{name}": value for name, value in real.settings["error"].items()}
    studies = {
        f"Refits ({account['failed']} of {account['refits']} failed)": real,
        "Screening with the refits' error": bh.mse(fit, **options, **measured),
        "Screening with the default error": bh.mse(fit, **options),
    }
    rows = []
    for name, study in studies.items():
        row = study["procedures"].iloc[0]
        error = ", ".join(f"{value:.2f}" for value in study.settings["error"].values())
        scores = {"probability_above_limit": 2, "catch_variation": 2, "mean_catch": 0}
        cells = (f"{row[n]:,.{d}f} ({row[f'{n}_error']:,.{d}f})" for n, d in scores.items())
        rows.append([name, error, *cells])
    header = ["Assessment", "Log error: mean, s.d., autocorrelation", "P(SB >= limit)"]
    return table([*header, "Catch variation", "Mean catch (t)"], rows)


def section() -> str:
    """Return the section on advice for managers."""
    fits = {name: bh.assess(DATA / "iscam-2020" / name) for name in ("SoG", "WCVI")}
    state = ", ".join(
        f"{n} {'converged' if f.converged else 'did not converge'}" for n, f in fits.items()
    )
    status = [row for name, fit in fits.items() for row in _status(name, fit)]
    risk = [_risk(name, fit) for name, fit in fits.items()]
    density = bh.assess("haida-gwaii", "density-dependent").diagnostics
    return f"""## Advice for managers

### The projection has the model's dynamics

Each cell is a relative gap. The replay gives the projection the first year's numbers, the fitted
recruits and the fitted catches, and takes the largest gap in spawning biomass over all years. The
other two columns project 300 years with no noise, at the reference points' weights and M.

{_dynamics()}

`pws` removes some fleets' recorded catches age by age. A projection has no such record, and spreads
each catch over the ages by selectivity, which leaves the gap in its replay. `nasm-3` replays
exactly until 1957. In that year and in 1965 the recorded catch is more than the fitted stock can
yield; the fit then bends each age's exploitation under a smooth ceiling, so that NUTS can sample
it, whereas the projection scales all ages alike. The gap is largest in 1965 and then dies away.

With NUTS, `density-dependent` on Haida Gwaii has a largest R-hat of {density["max_rhat"]:.3f}, a
smallest bulk ESS of {density["min_ess_bulk"]:,.0f} and {density["divergences"]} divergences.

### Status in 2020, beside the agency's

The agency's data, control and projection files, fitted with NUTS ({state}). Cells are tonnes,
ours / Fisheries and Oceans Canada's; a gap of over 10% is marked.

{table(["Stock", "Quantity", "5%", "Median", "95%"], status)}

The agency's 2021 figure is iSCAM's own one-year extension of the biomass. Ours agrees with it
when M is that of 2020, and is a fifth higher under the projection file's five-year mean, which is
the default. M is estimated to have been rising in both stocks, so its mean is lower and less
uncertain than its last value. `advise` adds a note whenever the two differ by over 10%.

### Catches and risks

The same two fits, at 31 catches from nothing to three times the forecast.

{table(_RISK_COLUMNS, risk)}

The tests check each rule at and around its breakpoints and its cap, and that a probability which
appears in two tables is the same number.

### Schweigert's cutoff and forecast

Haida Gwaii at the mode. The published cutoff was fixed in 1994/95, from that year's `asm`, so it
is a check of scale only, and less than that for `rasm`, which has its own M and q.
The paper gives 0% for `asm` and `rasm` being under it in 2001.

{_cutoffs()}

### Screening beside real refits

The 2020 Strait of Georgia fit under the hockey stick, for 15 years, with the same 20 true stocks
in every row. Monte Carlo errors are in brackets. Screening knows the true B0, which a refit has to
estimate, so confirm with refits any rule that screening passes narrowly.

{_loops(fits["SoG"])}
"""
