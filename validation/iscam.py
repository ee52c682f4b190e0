"""The iSCAM models against the runs of Fisheries and Oceans Canada."""

import math
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import Cutoff
from bayes_herring.inference.density import Density
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import Prior, assemble
from validation.checks import CONVERGENCE, Checks
from validation.common import DATA, STORE, measured, table

B0, LAST = "unfished_spawning_biomass", "spawning_biomass"

# Martell et al. 2011, Table 2.1: B0 and 2011 spawning biomass at the mode, t.
MODES = {
    "hg": (40684, 16723),
    "prd": (68761, 27288),
    "sog": (135523, 129070),
    "wcvi": (57462, 14909),
}
# Table 2.3: median spawning biomass, and the poor, average and good forecasts, t.
MEDIANS = {
    "hg": (16579, 9618, 12892, 21478),
    "prd": (27046, 24150, 27492, 37286),
    "sog": (125261, 94703, 112856, 138448),
    "wcvi": (14679, 15321, 20906, 31130),
}
# FMSY, MSY and BMSY (t) at the true maximum of yield, worked out from the stored modes.
MSY = {
    "hg": (4.234, 10554, 6336),
    "prd": (0.726, 7564, 17037),
    "sog": (2.311, 35645, 22491),
    "wcvi": (1.459, 12253, 9136),
}
# Tables 2.3, 2.4 and 2.6: forecasts, rate, and for each cutoff the published harvests, t.
HARVESTS = [
    ((9618, 12892, 21478), 0.2, {10700: (0, 2192, 4296), 10436: (0, 2456, 4296)}),
    ((24150, 27492, 37286), 0.2, {12100: (4830, 5498, 7457), 19641: (4510, 5498, 7457)}),
    ((11357, 14709, 22883), 0.2, {17600: (0, 0, 4577), 15600: (0, 0, 4577)}),
    ((94703, 112856, 138448), 0.2, {21200: (18941, 22571, 27690), 35013: (18941, 22571, 27690)}),
    ((15321, 20906, 31130), 0.2, {18800: (0, 2106, 6226), 14894: (427, 4181, 6226)}),
    ((5294, 5398, 6141), 0.1, {0: (529, 540, 614)}),
    ((909, 1124, 1736), 0.1, {0: (91, 112, 174)}),
]
# The September 2020 runs: SB0 at the mode; median SB0 and 2020 spawning biomass, t.
RUNS_2020 = {
    "SoG": (130757, 137400, 89900),
    "WCVI": (44410, 45800, 18300),
    "HG": (22081, 22800, 14800),
}
_LEADING = ("unfished_recruits", "mean_recruits", "initial_recruits")


def data_file(name: str, data: Path = DATA) -> Path:
    """Return a 2011 stock's data file."""
    return data / "iscam-2011" / name / f"{name}.dat"


def medians(fit: bh.Fit, **windows: tuple[int, int]) -> pd.Series:
    """Return a fit's reference points by name."""
    return fit.reference_points(**windows).set_index("quantity")["median"]


def objectives(path: Path) -> tuple[float, float]:
    """Return iSCAM's objective from our model at a run's stored mode, and the stored value."""
    text = path.with_suffix(".par").read_text()
    blocks = re.split(r"# (\S+):", text)
    par = {k: np.array(v.split(), float) for k, v in zip(blocks[1::2], blocks[2::2], strict=True)}
    stock, spec = load_stock_and_model(path, "iscam-2011")
    assembled = assemble(stock, spec)
    log_r0, h, log_m, log_mean, log_initial, rho, precision = (
        par[f"theta[{i}]"][0] for i in range(1, 8)
    )
    point = {
        "log_unfished_recruits": log_r0,
        "steepness_unit": (h - 0.2) / 0.8,
        "log_base_natural_mortality": log_m,
        "log_mean_recruits": log_mean,
        "log_initial_recruits": log_initial,
        "observation_share_unit": (rho - 0.001) / 0.998,
        "precision": precision,
        "log_recruit_departures": par["log_rec_devs"],
        "log_initial_departures": par["init_log_rec_devs"],
        "natural_mortality_nodes": par["log_m_nodes"],
    }
    log_f = np.split(par["log_ft_pars"], np.cumsum((stock.catch() > 0).sum(axis=0))[:-1])
    for i, fleet in enumerate(stock.fleets):
        names = ("log_selectivity_a50", "log_selectivity_width", "selectivity_weight_effect")
        point |= {f"{n}_{fleet}": v for n, v in zip(names, par[f"sel_par[{i + 1}]"], strict=False)}
        point[f"log_f_{fleet}"] = log_f[i]
    density = Density(assembled.model, {v.name: point[v.name] for v in assembled.model.free_RVs})
    objective = -density.penalised_likelihood.value_and_gradient(density.start)[0]

    # The constants in which iSCAM's terms differ from log densities.
    objective -= sum(np.log(stock.values(t)[stock.values(t) > 0]).sum() for t in ("catch", "index"))
    objective -= len(par["log_m_nodes"]) * math.log(2 * math.pi) / 2
    for name, use in assembled.parameters.items():
        if isinstance(use.prior, Prior) and use.prior.distribution == "uniform":
            width = use.prior.upper - use.prior.lower
            objective += (name in _LEADING) / width - math.log(width)
    return objective, float(re.search(r"function value = (\S+)", text)[1])


def harvest_gap() -> float:
    """Return the largest gap, in tonnes, between the rule's harvests and the published ones."""
    return max(
        np.abs(
            Cutoff(rate=rate, cutoff=cutoff).catch(np.array(forecasts), np.nan) - published
        ).max()
        for forecasts, rate, by_cutoff in HARVESTS
        for cutoff, published in by_cutoff.items()
    )


@measured
def stored_mode(name: str) -> tuple[float, float]:
    """Measure the two objectives at a 2011 run's stored mode."""
    return objectives(data_file(name))


@measured
def fit_2011(name: str, method: str) -> dict[str, Any]:
    """Fit a 2011 stock, by "mode" or "nuts"."""
    fit = bh.assess(data_file(name), "iscam-2011", mode=method == "mode")
    window = {"weight_years": (2011, 2011)} if method == "mode" else {}
    forecasts = fit.decision_table()["forecast_biomass"].tolist()
    return {"diagnostics": fit.diagnostics, "forecasts": forecasts, **medians(fit, **window)}


@cache
def assess_2020(name: str) -> bh.Fit:
    """Return a 2020 run's sampled fit. It is saved, because two sections use it."""
    path = STORE.folder / f"iscam-2020-{name}.nc"
    if not (STORE.reuse and path.exists()):
        path.parent.mkdir(parents=True, exist_ok=True)
        bh.assess(DATA / "iscam-2020" / name).save(path)
    return bh.load(path)


@measured
def fit_2020(name: str) -> dict[str, Any]:
    """Fit a 2020 run at the mode and by NUTS."""
    mode, fit = bh.assess(DATA / "iscam-2020" / name, mode=True), assess_2020(name)
    return {"diagnostics": fit.diagnostics, "mode": medians(mode)[B0], **medians(fit)}


def section(checks: Checks) -> str:
    """Return the section."""
    modes, msy, sampled, recent = [], [], [], []
    for name in (*MODES, "sog2010"):
        ours, theirs = stored_mode(name)
        mark = checks.within(f"{name} objective", ours - theirs, 0.01)
        modes.append([name, f"{ours:.3f} / {theirs:.3f}{mark}", "", ""])
        if name not in MODES:
            continue
        mode = fit_2011(name, "mode")
        modes[-1][2:] = [
            checks.beside(f"{name} {each} at the mode", mode[each], theirs, 0.001)
            for each, theirs in zip((B0, LAST), MODES[name], strict=True)
        ]
        points = zip(("fmsy", "msy", "bmsy"), MSY[name], (3, 0, 0), strict=True)
        msy.append(
            [name, *(checks.beside(f"{name} {q}", mode[q], b, 0.01, d) for q, b, d in points)]
        )

        fit = fit_2011(name, "nuts")
        stored = 1000 * pd.read_csv(data_file(name).with_suffix(".mcmc"), sep=r"\s+")["bo"].median()
        labels = ("biomass", "poor forecast", "average forecast", "good forecast")
        rest = zip(labels, [fit[LAST], *fit["forecasts"]], MEDIANS[name], strict=True)
        sampled.append(
            [
                name,
                checks.converged(name, fit["diagnostics"]),
                checks.beside(f"{name} median B0", fit[B0], stored, 0.03),
                *(checks.beside(f"{name} median {label}", a, b, 0.06) for label, a, b in rest),
            ]
        )
    for name, (at_mode, b0, last) in RUNS_2020.items():
        fit = fit_2020(name)
        recent.append(
            [
                name,
                checks.beside(f"{name} 2020 SB0 at the mode", fit["mode"], at_mode, 0.001),
                checks.converged(f"{name} 2020", fit["diagnostics"]),
                checks.beside(f"{name} 2020 median SB0", fit[B0], b0, 0.04),
                checks.beside(f"{name} 2020 median biomass", fit[LAST], last, 0.07),
            ]
        )

    return f"""
## iSCAM: the published British Columbia runs

`iscam-2011` on the files of Martell et al. (2011); data of Fisheries and Oceans Canada. The mode is
found from generic starting values. The objective is ours at the stored mode (tolerance: 0.01), and
biomass is beside Table 2.1 (tolerance: 0.1%). Biomass is in tonnes.

{table(["Stock", "Objective", "B0", "2011 spawning biomass"], modes)}

The paper's own MSY values are not the maximum of its yield curve, and that curve does not return
to B0 without fishing. So ours, with the paper's window (`--weight-years 2011 2011`), stand beside
the true maximum worked out independently from the stored modes (tolerance: 1%).

{table(["Stock", "FMSY", "MSY", "BMSY"], msy)}

Posterior medians: B0 beside the stored Metropolis draws (tolerance: 3%), the rest beside Table 2.3
(tolerance: 6%). The stored chains have effective sample sizes as low as 26, so part of each gap is
theirs. The default budget is {fit["diagnostics"]["max_gradients"] / 1e6:.2f} million gradients.

{table(["Stock", CONVERGENCE, "B0", "2011 biomass", "Poor", "Average", "Good"], sampled)}

From the published forecasts and cutoffs, the rule gives the 36 harvests of Tables 2.3, 2.4 and 2.6
to within {harvest_gap():.1f} t (tolerance: 1 t){checks.within("harvests", harvest_gap(), 1)}.

The September 2020 runs, each under its own control file (tolerances: 0.1%, 4% and 7%):

{table(["Stock", "SB0 at the mode", CONVERGENCE, "Median SB0", "Median 2020 biomass"], recent)}
"""
