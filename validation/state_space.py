"""The state-space model: its sampling, ICES's forecast test, and the agencies' own results."""

import time
from typing import Any

import numpy as np
import pandas as pd

import bayes_herring as bh
from bayes_herring.diagnostics.expected_index import expected_index
from bayes_herring.stock import Stock
from validation.catch_at_age import SAM
from validation.checks import CONVERGENCE, Checks, least_ess
from validation.common import DATA, STORE, measured, table

LOWESTOFT, BUNDLED = DATA / "lowestoft", "iceland"
# SAM's Mohn's rho for spawning biomass over seven peels, in ICES's comparison.
SAM_RHO = {
    "comparison/CCGOMyt": 0.23,
    "comparison/GOMcod": 0.20,
    "icelandic-herring": 0.08,
    "comparison/NScod": 0.02,
    "comparison/Plaice": 0.10,
    "comparison/Pollock": 0.06,
    "comparison/SNEMAwinter": 0.11,
}
MODELS: dict[str, Any] = {
    "state-space": "state-space",
    "catch-at-age": "catch-at-age",
    "no year effect": {"extends": "state-space", "survival": {"year_effect": False}},
    "no drift": {"extends": "state-space", "index": {"drift": False}},
}
MODELS["like SAM"] = MODELS["no year effect"] | MODELS["no drift"]
_OFFICIAL_DATA = {"years": [1980, 2022], "omit": ["NINEL"]}
_LIKE_SAM = {
    "extends": "state-space",
    "survival": {"year_effect": False},
    "recruitment": "random_walk",
    "index": {"catchability_blocks": [2, 3, 4], "correlated": False, "drift": False},
}
_ABSOLUTE = {"catchability": 0.001}  # the index is in kt
IRISH_SEA: dict[str, tuple[Any, Any, Any]] = {  # the settings, the model, and the survey's priors
    "As shipped, on all the files": (None, "state-space", {}),
    "On the official years and surveys": (_OFFICIAL_DATA, "state-space", {}),
    "With the official structure too": (_OFFICIAL_DATA, _LIKE_SAM, {}),
    "And q = 1 for the spawning survey": (_OFFICIAL_DATA, _LIKE_SAM, _ABSOLUTE),
    "And its s.d. fixed at 0.4": (_OFFICIAL_DATA, _LIKE_SAM, _ABSOLUTE | {"index_sd": 0.4}),
    "Or at 1, which a log s.d. left at 0 gives": (
        _OFFICIAL_DATA,
        _LIKE_SAM,
        _ABSOLUTE | {"index_sd": 1.0},
    ),
}
# Narrow enough that a stock drawn from them is neither extinct nor unfished.
CALIBRATION_PRIORS = {
    "typical_f": 0.3,
    "f_sd": 0.4,
    "f_step_sd": {"distribution": "lognormal", "median": 0.15, "sd": 0.4},
    "initial_numbers_sd": 0.5,
    "median_recruits": {"distribution": "lognormal", "median": 1.0, "sd": 0.5},
    "relative_catchability": {"distribution": "lognormal", "median": 1.0, "sd": 0.3},
}


def _name(folder: str) -> str:
    return folder.rpartition("/")[2]


@measured
def sampled(folder: str, model: str) -> dict[str, Any]:
    """Return a fit's diagnostics, with its CPU time and its biomass."""
    stock, began = bh.read(folder if folder == BUNDLED else DATA / folder), time.process_time()
    fit = bh.assess(stock, model, cores=1, progress=False)
    cpu_seconds = time.process_time() - began
    return fit.diagnostics | {"cpu_seconds": cpu_seconds, "biomass": fit.table.biomass()}


@measured
def forecast(folder: str, model: str, last: int, method: str) -> pd.DataFrame:
    """Hide the surveys of the three years to `last`; return each hidden value and its forecast."""
    stock = bh.read(LOWESTOFT / folder)
    stock = stock if last == 2016 else stock.until(last)
    index = stock.data["index_at_age"]
    hide = index["year"].isin([last - 2, last - 1, last])
    hidden = Stock(stock.metadata, stock.data.assign(index_at_age=index.where(~hide)))
    fit = bh.assess(hidden, MODELS[model], mode=method == "mode", cores=1, progress=False)
    observed = index.where(hide).to_dataframe("observed").reset_index().query("observed > 0")
    return observed.merge(expected_index(fit.results)).assign(converged=fit.converged)


@measured
def mohns_rho(folder: str) -> tuple[float, int]:
    """Return rho for spawning biomass over seven peels at the mode, and how many converged."""
    study = bh.retro(
        LOWESTOFT / folder, "state-space", peels=7, forecasts=False, mode=True, draws=50, workers=1
    )
    row = study["mohns_rho"].set_index("quantity").loc["spawning_biomass"]
    return row["rho"], row["peels"]


@measured
def irish_sea(case: str) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return the biomass at the mode, and the spawning survey's q and s.d."""
    settings, model, priors = IRISH_SEA[case]
    stock = bh.read(LOWESTOFT / "irish-sea-herring", settings=settings)
    point = (fit := bh.assess(stock, model, {"gear": {"SSBAC": priors}}, mode=True)).results.point
    own = {name: float(point[f"{name}_SSBAC"][0]) for name in ("catchability", "index_sd")}
    own |= {"survival_sd": float(point["survival_sd"][0]), "converged": fit.converged}
    return fit.table.biomass(), own


@measured
def at_mode(folder: str, model: str) -> pd.Series:
    """Return the spawning biomass by year."""
    fit = bh.assess(LOWESTOFT / folder, MODELS[model], mode=True, draws=4)
    return fit.table.biomass().set_index("year")["median"]


def _sam_biomass(folder: str) -> pd.Series:
    path, column = SAM.get(folder, ("results/SAM_tab1.csv", "SSB"))
    return pd.read_csv(LOWESTOFT / folder / path, sep=r",\s*", engine="python", index_col=0)[column]


def _sam_forecasts(folder: str) -> pd.DataFrame:
    path = LOWESTOFT / folder / "results" / "SAM_tab2.csv"
    return pd.read_csv(path, sep=r"\s*,\s*", engine="python").dropna()


def _rmse(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def _errors(cells: pd.DataFrame) -> pd.Series:
    return np.log(cells["median"] / cells["observed"])


def sampling(checks: Checks) -> str:
    """Return the section on convergence."""
    rows, names = [], ["north-sea-herring", "irish-sea-herring", *SAM_RHO]
    folders = [*(f"lowestoft/{name}" for name in names), BUNDLED]
    cases = [(folder, "state-space") for folder in folders] + [(folders[0], "catch-at-age")]
    for folder, model in cases:
        fit, name = sampled(folder, model), _name(folder)
        name += f", `{model}`" * (model != "state-space")
        mixing = checks.converged(name, fit), f"{fit['max_rhat']:.3f}", f"{least_ess(fit):,.0f}"
        rows.append([name, f"{fit['parameters']:,}", *mixing, f"{fit['cpu_seconds']:.0f}"])
    header = ["Stock", "Unknowns", CONVERGENCE, "R-hat", "Least ESS", "CPU s"]
    return f"## Sampling the state-space model with the default options\n\n{table(header, rows)}"


def forecasts(checks: Checks) -> str:
    """Return the section on ICES's forecast test."""
    rows, converged, persistent = [], [], []
    for folder, sam_rho in SAM_RHO.items():
        ours = forecast(folder, "state-space", 2016, "nuts")
        other = forecast(folder, "catch-at-age", 2016, "mode")
        sam = _sam_forecasts(folder)
        same = np.allclose(np.sort(np.log(ours["observed"])), np.sort(sam["logObs"]), atol=1e-3)
        errors = sam["pred"] - sam["logObs"], _errors(ours), _errors(other)
        rho, peels = mohns_rho(folder)
        converged += [same, ours["converged"].all(), peels == 7]
        inside = ours["observed"].between(ours["lower"], ours["upper"]).mean()
        lasting = errors[1].groupby([ours["survey"], ours["age"]]).transform("mean")
        persistent.append((_rmse(lasting) / _rmse(errors[1])) ** 2)
        stacked = _rmse((errors[1] + errors[2]) / 2)
        rows.append([_name(folder), *map(_rmse, errors), stacked, inside, rho, sam_rho])
    means = np.abs([row[1:] for row in rows]).mean(axis=0)
    sam_rmse, rmse, other_rmse, _, coverage, rho, sam_rho = means
    marks = [
        checks.within("RMSE over SAM's", rmse / sam_rmse, 0.95),
        checks.within("RMSE over that of `catch-at-age`", rmse / other_rmse, 1),
        checks.within("coverage", coverage - 0.9, 0.05),
        checks.within("Mohn's rho", rho, sam_rho),
        checks.holds("the same hidden values as SAM's, and all fits converge", all(converged)),
    ]
    cells = [[name, *(f"{x:.2f}" for x in rest)] for name, *rest in rows]
    cells.append([f"Mean (of absolute rho){''.join(set(marks))}", *(f"{x:.3f}" for x in means)])
    header = ["Stock", "RMSE: SAM", "`state-space`", "`catch-at-age`", "Equal stack of the two"]
    header += ["Coverage of our 90%", "Rho: ours", "Rho: SAM"]
    return f"""## ICES's forecast test

Every survey value of 2014-2016 is hidden, the catches are kept, and one fit forecasts them. The
score is the RMSE of the log index at age. North Sea cod keeps its survey of 2017, as SAM's fit
seems to have. `state-space` is sampled, and `catch-at-age` is at its mode; the stack averages their
log forecasts. Mohn's rho is that of spawning biomass over seven peels, at the mode.

{table(header, cells)}

The mean error of each survey and age over the three years makes up {np.mean(persistent):.0%} of our
squared error, on average over the stocks. Errors that were independent between years would give
about a third.

{_earlier(checks)}"""


def _earlier(checks: Checks) -> str:
    scores = {}
    for model in ("state-space", "no year effect", "no drift"):
        cells = [forecast(f, model, last, "mode") for f in SAM_RHO for last in (2007, 2010, 2013)]
        scores[model] = np.mean([_rmse(_errors(each)) for each in cells])
    ours, *without = scores.values()
    text = (
        "The year effect in survival and the drift in q were chosen by the same test on the data "
        f"to 2007, 2010 and 2013, at the mode: the mean RMSE is {ours:.3f} with both, "
        f"{without[0]:.3f} without the year effect and {without[1]:.3f} without the drift."
    )
    return checks.claim("both forecast better", ours < min(without), text)


def agencies(checks: Checks) -> str:
    """Return the section on the Celtic Sea, the Irish Sea, and the stocks that SAM has fitted."""
    folder = "asap3/celtic-sea-herring"
    official = pd.read_csv(DATA / folder / "results" / "SummaryTableASAP.csv", index_col=0)["ssb"]
    celtic = [
        [f"`{model}`", *_beside(fit["biomass"], official), checks.converged(f"Celtic {model}", fit)]
        for model in ("state-space", "catch-at-age")
        if (fit := sampled(folder, model))
    ]
    checks.within("Celtic Sea", float(celtic[0][2]), 0.2)
    header = ["Spawning biomass in the last year, ours / official (t)", "Median absolute log ratio"]

    summary = pd.read_csv(LOWESTOFT / "irish-sea-herring" / "results" / "stockSummaryTable.csv")
    official = summary.set_index("Year").filter(regex="^Spawing").iloc[:, 0]
    irish = []
    for case in IRISH_SEA:
        biomass, own = irish_sea(case)
        figures = (1000 * own["catchability"], own["index_sd"], own["survival_sd"])
        irish.append([case, *_beside(biomass, official), *(f"{x:.2f}" for x in figures)])
        checks.holds(f"Irish Sea converges: {case}", bool(own["converged"]))
    checks.within("Irish Sea as shipped", float(irish[0][2]), 0.2)
    return f"""## The state-space model beside other assessments

The log ratio is of our spawning biomass to the official one, over all the years that both have.

### Celtic Sea herring, from its ASAP3 file

{table(["Model", *header, CONVERGENCE], celtic)}

### Irish Sea herring, at the mode

The official structure has recruits as a random walk, one q from age 4, independent survey errors
and neither a year effect in survival nor a drift in q.

{table(["Fit", *header, "q of the spawning survey", "Its s.d.", "S.d. of survival"], irish)}

{_beside_sam(checks)}"""


def _beside_sam(checks: Checks) -> str:
    rows = []
    for folder in ("north-sea-herring", *SAM_RHO):
        ratio, other = (
            (at_mode(folder, model) / _sam_biomass(folder)).dropna()
            for model in ("state-space", "like SAM")
        )
        gap = np.log(ratio).abs().median()
        distance = f"{gap:.2f}{checks.within(f'{_name(folder)} beside SAM', gap, 0.2)}"
        last = f"{ratio.iloc[-1]:.2f}", f"{other.iloc[-1]:.2f}"
        rows.append([_name(folder), distance, *last])
    header = ["Stock", "Median absolute log ratio", "Last year, ours over SAM's"]
    header += ["The same with no year effect in survival and no drift in q"]
    return f"""### Beside SAM

Spawning biomass at the mode, beside stored SAM fits of the same files. The last year differs more
than the history does, in either direction.

{table(header, rows)}"""


def _beside(biomass: pd.DataFrame, official: pd.Series) -> list[str]:
    ours = biomass.set_index("year")
    both = np.log(ours["median"] / official).dropna()
    last = "{median:,.0f} ({lower:,.0f}-{upper:,.0f})".format(**ours.loc[both.index[-1]])
    return [f"{last} / {official[both.index[-1]]:,.0f}", f"{both.abs().median():.2f}"]


@measured
def calibrated() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tests of the ranks, and the fits, on 12 years and 5 ages of one design."""
    settings = {"years": [1987, 1998], "ages": [3, 7], "plus_group": True}
    stock = bh.read(LOWESTOFT / "icelandic-herring", settings=settings)
    study = bh.simulate(
        stock,
        "state-space",
        priors=CALIBRATION_PRIORS,
        calibrate=True,
        replicates=100,
        chains=2,
        draws=250,
        max_gradients=25_000,
        workers=1,
        out=STORE.study_folder("state-space calibration"),
    )
    return study["calibration"], study["fits"]


def calibration(checks: Checks) -> str:
    """Return the section on simulation-based calibration."""
    tests, fits = calibrated()
    rows = [
        [f"`{x.quantity}`{checks.holds(x.quantity, x.passed)}", f"{x.uniformity_p:.3f}", x.coverage]
        for x in tests.itertuples()
    ]
    return f"""## Calibration of the state-space model

{len(fits)} stocks of 12 years and 5 ages are drawn from the prior and fitted by two short chains,
whose median least ESS is {fits["min_ess_bulk"].median():.0f}. The priors on F, numbers and q are
narrower than the defaults, so that the stocks are plausible.

{table(["Quantity", "p for uniform ranks", "Coverage of the 90% interval"], rows)}"""
