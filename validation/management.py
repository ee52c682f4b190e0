"""Projection, risk tables and closed loops."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bayes_herring as bh
from bayes_herring.advice.projection.fitted import density_effect
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectedYear, ProjectionState
from bayes_herring.advice.risk import RiskAnalysis
from validation.checks import CONVERGENCE, Checks
from validation.common import DATA, measured, table
from validation.iscam import assess_2020
from validation.replay import replay_error

_STOCKS = ("SoG", "WCVI")
_CASES = {
    "Haida Gwaii, `herring`": ("haida-gwaii", None),
    "Haida Gwaii, `density-dependent`": ("haida-gwaii", "density-dependent"),
    "Strait of Georgia 2020, its control file": (DATA / "iscam-2020/SoG", None),
    "Sitka, `sitka`": (DATA / "sitka", None),
    "Iceland, `catch-at-age`": ("iceland", "catch-at-age"),
    "Prince William Sound, `pws`": (DATA / "pws/inputs-2025", None),
    "Haida Gwaii, `nasm-3`": ("haida-gwaii", "nasm-3"),
}
_TOLERANCES = {"replay": 1e-8, "B0": 1e-6, "MSY": 1e-6}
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


@measured
def dynamics(name: str) -> list[float | None]:
    """Return a fit's gaps in the replay, B0 and MSY. One that the model lacks is None."""
    fit = bh.assess(*_CASES[name], mode=True, draws=4)
    advice, b0, msy = fit.advice.point, None, None
    if fit.results.point.unfished_spawning_biomass is not None:
        b0 = settled(fit).state.spawning_biomass[0] / advice.b0[0] - 1
    if advice.has_msy:
        point = advice.msy
        msy = settled(fit, point.f[0] * point.effort[:1]).catch[0] / point.catch[0] - 1
    return [replay_error(fit), b0, msy]


@measured
def density_dependent() -> dict[str, Any]:
    """Return the diagnostics of the sampled fit with density-dependent M."""
    return bh.assess("haida-gwaii", "density-dependent").diagnostics


@measured
def status(name: str) -> list[pd.DataFrame]:
    """Return a 2020 run's status, under the projection file's M and under that of 2020."""
    fit = assess_2020(name)
    return [bh.advise(fit, years=1, mortality_years=y)["status"] for y in (None, (2020, 2020))]


@measured
def risk(name: str) -> dict[str, float]:
    """Return how well a 2020 run's projections take 31 catches, and report those they cannot."""
    analysis = RiskAnalysis(assess_2020(name).advice)
    catches = np.linspace(0, 3 * np.median(analysis.perceived.biomass), 31)
    risks = analysis.risk_table(catches.tolist())
    gaps = np.array([analysis.result(each).taken.sum(axis=1) / each - 1 for each in catches[1:]])
    reported = risks["probability_of_shortfall"].to_numpy()[1:]
    return {
        "gap": np.abs(gaps[reported == 0]).max(),
        "short": reported.max(),
        "unreported": np.abs((np.abs(gaps) > 1e-6).mean(axis=1) - reported).max(),
        "falls": (risks.filter(like="probability").diff() < 0).to_numpy().sum(),
    }


@measured
def cutoff(model: str) -> tuple[float, float]:
    """Return a quarter of the simulated B0, and the chance of being under the published cutoff."""
    advice = bh.assess("haida-gwaii", model, mode=True, cutoff=10_700).advice
    return 0.25 * advice.point.simulated_b0[0], advice.probability_below_cutoff


@measured
def closed_loop(assessment: str) -> dict[str, Any]:
    """Run the hockey stick with "refits", or the shortcut with "their error" or the "default"."""
    options = {"rule": "hockey_stick", "replicates": 20, "progress": False}
    if assessment == "refits":
        options |= {"refit": True, "workers": 1}
    elif assessment == "their error":
        options |= {f"error_{name}": x for name, x in closed_loop("refits")["error"].items()}
    study = bh.mse(assess_2020("SoG"), **options)
    return study.tables | {"error": study.settings["error"]}


def _dynamics(checks: Checks) -> str:
    rows = [
        [name]
        + [
            "none"
            if gap is None
            else f"{abs(gap):.0e}{checks.within(f'{name}: {what}', gap, tolerance)}"
            for (what, tolerance), gap in zip(_TOLERANCES.items(), dynamics(name), strict=True)
        ]
        for name in _CASES
    ]
    density = density_dependent()
    return f"""### The projection has the model's dynamics

Each cell is a relative gap. The replay (tolerance: 1e-8) gives the projection the first year's
numbers, the fitted recruits and the catches, at age where the model removes them so. It takes the
largest gap in spawning biomass or numbers over all years. The other two columns (tolerance: 1e-6)
project 300 years with no noise, at the reference points' weights and M.

{table(["Fit at the mode", "Replay", "B0, with no catch", "MSY, under FMSY"], rows)}

With NUTS, `density-dependent` on Haida Gwaii has a largest R-hat of {density["max_rhat"]:.3f}, a
smallest bulk ESS of {density["min_ess_bulk"]:,.0f} and {density["divergences"]} divergences.
{CONVERGENCE}: {checks.converged("`density-dependent`", density)}."""


def _status(checks: Checks) -> str:
    rows = []
    for name in _STOCKS:
        folder = DATA / "iscam-2020" / name
        b0 = pd.read_csv(folder / "parameters_posterior_derived.csv", index_col=0).loc["sbo"]
        spawning = pd.read_csv(folder / "sb_posterior_derived.csv", index_col=0)
        usual, last = (t.fillna({"year": 0}).set_index(["quantity", "year"]) for t in status(name))
        pairs = {
            "SB0": (usual.loc["unfished_spawning_biomass", 0], b0),
            "Limit, 0.3 SB0": (usual.loc["limit", 0], 0.3 * b0),
            "SB 2020": (usual.loc["spawning_biomass", 2020], spawning.loc[2020]),
            "SB 2021, M of 2016-2020": (usual.loc["spawning_biomass", 2021], spawning.loc[2021]),
            "SB 2021, M of 2020": (last.loc["spawning_biomass", 2021], spawning.loc[2021]),
        }
        rows += [
            [name, quantity]
            + [
                checks.beside(f"{name} {quantity}: {a}", ours[a], 1000 * theirs[b], 0.1)
                for a, b in (("lower", "q05"), ("median", "median"), ("upper", "q95"))
            ]
            for quantity, (ours, theirs) in pairs.items()
        ]
    return f"""### Status in 2020, beside the agency's

The sampled 2020 [fits](iscam.md), with the agency's projection files. Cells are tonnes,
ours / Fisheries and Oceans Canada's (tolerance: 10%).

{table(["Stock", "Quantity", "5%", "Median", "95%"], rows)}

The default M is the projection file's five-year mean. `advise` adds a note whenever that and the
last year's M differ by over 10%."""


def _risk(checks: Checks) -> str:
    rows = [
        [
            name,
            f"{found['gap']:.0e}{checks.within(f'{name} catches taken', found['gap'], 1e-6)}",
            f"{found['short']:.0%}",
            *(
                f"{found[n]:g}{checks.within(f'{name} {n}', found[n], 0)}"
                for n in ("unreported", "falls")
            ),
        ]
        for name, found in zip(_STOCKS, map(risk, _STOCKS), strict=True)
    ]
    return f"""### Catches and risks

The same two fits, at 31 catches from nothing to three times the forecast. The checks are a gap
under 1e-6, and zero in the last two columns.

{table(_RISK_COLUMNS, rows)}"""


def _cutoffs(checks: Checks) -> str:
    rows = []
    for model in ("asm", "rasm", "herring"):
        ours, chance = cutoff(model)
        cell = checks.beside(f"`{model}` cutoff", ours, 10_700, 0.25)
        rows.append([f"`{model}`", cell, f"{chance:.1%}"])
    return f"""### Schweigert's cutoff and forecast

Haida Gwaii at the mode. The published cutoff was fixed in 1994/95, from that year's `asm`, so it
is a check of scale only (tolerance: 25%). The paper gives 0% for `asm` and `rasm` being under it in
2001.

{table(["Model", "Simulated cutoff (t), ours / published", "P(2001 run < 10,700 t)"], rows)}"""


def closed_loops(checks: Checks) -> str:
    """Return the section on management strategy evaluation."""
    account = closed_loop("refits")["refits"].iloc[0]
    mark = checks.within("failed refits", account["failed"], 0)
    reason = f"\n\nThe first failure: {account['first_failure']}." * bool(account["failed"])
    labels = {
        "refits": f"Refits ({account['failed']} of {account['refits']} failed){mark}",
        "their error": "Shortcut, with the refits' error",
        "default": "Shortcut, with the default error",
    }
    rows = []
    for assessment, label in labels.items():
        study = closed_loop(assessment)
        row, error = study["procedures"].iloc[0], (f"{x:.2f}" for x in study["error"].values())
        scores = {"probability_above_limit": 2, "catch_variation": 2, "mean_catch": 0}
        cells = (f"{row[n]:,.{d}f} ({row[f'{n}_error']:,.{d}f})" for n, d in scores.items())
        rows.append([label, ", ".join(error), *cells])
    header = ["Assessment", "Log error: mean, s.d., autocorrelation", "P(SB >= limit)"]
    return f"""## The shortcut MSE beside real refits

The 2020 Strait of Georgia fit under the hockey stick, for 15 years, with the same 20 true stocks
in every row. Monte Carlo errors are in brackets. The shortcut knows the true B0, which a refit has
to estimate, so confirm with refits any rule that the shortcut passes narrowly.

{table([*header, "Catch variation", "Mean catch (t)"], rows)}{reason}"""


def section(checks: Checks) -> str:
    """Return the section on advice for managers."""
    parts = (_dynamics, _status, _risk, _cutoffs)
    return "\n\n".join(["## Advice for managers", *(part(checks) for part in parts)])
