"""Prince William Sound and Sitka, against the agency's estimates and Hulson's thesis."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bayes_herring as bh
from bayes_herring.io.units import SHORT_TON
from bayes_herring.stock import Stock
from bayes_herring.studies.bootstrap import bootstrap
from bayes_herring.studies.comparison import compare
from bayes_herring.studies.counterfactual import replay
from bayes_herring.studies.regression_hindcast import regression_hindcast
from bayes_herring.studies.sensitivity import sensitivity
from validation.checks import Checks, least_ess
from validation.common import DATA, measured, table

PWS, SITKA = DATA / "pws" / "run-2024", DATA / "sitka"
TOLERANCE = 0.15
QUIET: dict[str, Any] = {"workers": 1, "progress": False}
MODE: dict[str, Any] = {"mode": True, "draws": 10}

# From Hulson's thesis. Table 1.1, series A: acoustic biomass (t), 1995-2004.
ACOUSTIC = (13284, 23000, 40002, 17655, 20324, 7281, 6384, 10700, 27100, 19098)
# Table 1.4, by acoustic weight: maturity at age 3 before and from 1997, then at age 4.
MATURITY = {
    0: (0.246, 0.684, 0.815, 1.000),
    0.5: (0.252, 0.464, 0.833, 0.749),
    1: (0.262, 0.406, 0.847, 0.660),
    2: (0.266, 0.349, 0.851, 0.592),
    5: (0.272, 0.300, 0.852, 0.538),
    10: (0.292, 0.307, 0.860, 0.529),
}
CELLS = list(product((3, 4), (1996, 1997)))  # those columns' ages and years
MATURITY_SE = (0.055, 0.114, 0.123, 0.153)  # at the weight 0.5
WEIGHTS = (0.1, 0.5, 1, 2)
# Table 1.6: the AICc differences of M1-M4, for each weight on milt and within it on eggs.
AICC = (
    *((0, 2.49, 3.98, 4.70), (21.27, 3.16, 5.80, 0)),
    *((42.45, 3.04, 5.75, 0), (61.82, 6.16, 8.87, 0)),
    *((8.85, 0, 2.60, 2.02), (0.50, 2.91, 5.62, 0)),
    *((15.32, 9.26, 11.80, 0), (33.60, 8.84, 11.52, 0)),
    *((19.23, 0, 2.69, 0.57), (0, 1.11, 3.75, 2.42)),
    *((2.69, 4.26, 6.62, 0), (19.39, 9.85, 11.32, 0)),
    *((39.65, 5.24, 7.86, 0), (6.05, 0, 2.60, 2.54)),
    *((0, 2.04, 4.34, 3.43), (3.97, 3.97, 5.35, 0)),
)
# Table 2.5: AICc with mortality, selectivity or maturity varying. The random walks have none.
SITKA_SCENARIOS: dict[str, tuple[Any, tuple[int | None, ...]]] = {
    "S1(A), by weight": ("by_weight", (None, -544, -478)),
    "S1(B), by percentile of weight": ({"form": "by_percentile"}, (-547, -584, -584)),
    "S2(A), by percentile of recruits": (
        {"form": "by_percentile", "of": "recruits"},
        (-512, -589, -595),
    ),
    "S2(B), by regime": ("by_regime", (-623, -584, -615)),
    "S3(A), random walk": ("random_walk", (None, None, None)),
    "S3(B), free": ("annual", (-626, -564, -634)),
}
PROCESSES = ("mortality", "selectivity", "maturity")
SITKA_S0 = {"A": -492, "B": -588}


def section(checks: Checks) -> str:
    """Return the section on the agency's assessments."""
    return (
        f"## Prince William Sound and Sitka\n\n{_prince_william_sound(checks)}\n\n{_sitka(checks)}"
    )


def thesis(checks: Checks) -> str:
    """Return the section on Hulson's thesis."""
    parts = (
        _maturity(checks),
        _aicc(checks),
        _conflict(checks),
        _hindcast(),
        _sitka_scenarios(checks),
    )
    return "\n\n".join(["## Hulson's thesis", *parts])


def _thesis_stock() -> Stock:
    """Return the present files to 2004, with the acoustic series that the thesis fitted."""
    stock = bh.read(PWS).until(2004)
    data = stock.data.copy(deep=True)
    data["index"].loc[:, "pwssc_acoustic"] = [np.nan] * 15 + list(ACOUSTIC)
    return Stock(stock.metadata, data)


@measured
def sampled(folder: str) -> dict[str, Any]:
    """Fit an agency's folder by NUTS. The draws have a column for each year."""
    fit = bh.assess(DATA / folder, progress=False)
    draws = fit.results.draws.select("prefishery_biomass", "spawning_biomass", "natural_mortality")
    return {name: pd.DataFrame(each, columns=fit.stock.years) for name, each in draws.items()} | {
        "diagnostics": fit.diagnostics,
        "forecast": fit.decision_table().set_index("recruitment").loc["average"],
    }


@measured
def sitka_least_squares() -> pd.Series:
    """Return the mature biomass of `sitka-s0`."""
    return bh.assess(SITKA, "sitka-s0", **MODE).idata["mode"]["prefishery_biomass"].to_series()


@measured
def maturity(weight: float) -> tuple[bool, list[float]]:
    """Return whether M0 has a mode at an acoustic weight, and its maturities of Table 1.4."""
    model = {"extends": "pws-m0", "data_weights": {"index_pwssc_acoustic": weight}}
    fit = bh.assess(_thesis_stock(), model, **MODE)
    return fit.converged, [
        float(fit.idata["mode"]["maturity"].sel(age=a, year=y)) for a, y in CELLS
    ]


@measured
def maturity_errors() -> tuple[str, list[float]]:
    """Return the bootstrap's account of its replicates, and the maturities' standard errors."""
    study = bootstrap(_thesis_stock(), "pws-m0", replicates=100, **QUIET)
    se = study["estimates"].dropna(subset="year").set_index(["quantity", "year"])["se"]
    return study.summary[0][1], [se[f"maturity_at_age_{a}", y] for a, y in CELLS]


@measured
def aicc(milt: float, eggs: float) -> NDArray:
    """Return the AICc differences of M1 to M4 under two data weights."""
    weights, names = {"index_milt": milt, "index_eggs": eggs}, [f"M{i}" for i in range(1, 5)]
    models = [{"extends": f"pws-{n.lower()}", "name": n, "data_weights": weights} for n in names]
    ranked = compare(_thesis_stock(), models, **MODE, **QUIET)["aicc"].set_index("model")
    return ranked["aicc_difference"].reindex(names).to_numpy()


@measured
def conflict() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return M1's misfits and biomass under low and high weights on milt and eggs."""
    grid = {f"data_weights.index_{survey}": [0.1, 2] for survey in ("milt", "eggs")}
    study = sensitivity(_thesis_stock(), "pws-m1", grid=grid, **MODE, **QUIET)
    return study["misfit"], study["timeseries"].query("quantity == 'spawning_biomass'")


@measured
def hindcast() -> tuple[pd.Series, pd.Series]:
    """Return the hindcast's regression, and M1's gain in biomass without two years' catches."""
    stock = _thesis_stock()
    history = replay(bh.assess(stock, "pws-m1", **MODE), [1997, 1998])["biomass"]
    medians = history.pivot(index="year", columns="series", values="median")
    return regression_hindcast(stock)["regression"].iloc[0], medians["gain"] / medians["fitted"]


@measured
def sitka_aicc() -> pd.Series:
    """Return the AICc of each of the thesis's Sitka scenarios that has a mode."""
    whole = bh.read(SITKA)
    metadata = whole.metadata.model_copy(update={"fitted_years": (1978, 2006)})
    changes = {"A": {"mortality": {"varying": "constant"}}, "B": {}}
    for (name, (varying, _)), part in product(SITKA_SCENARIOS.items(), PROCESSES):
        changes[f"{name} {part}"] = {part: {"varying": varying}}
    models = [{"extends": "sitka-s0", "name": name} | each for name, each in changes.items()]
    ranked = compare(Stock(metadata, whole.data), models, **MODE, **QUIET)["aicc"]
    return ranked.set_index("model")["aicc"]


def _distance(ours: pd.Series, theirs: pd.Series) -> float:
    return float(np.log(ours / theirs).abs().median())


def _judged(checks: Checks, name: str, ours: pd.Series, theirs: pd.Series) -> str:
    distance = _distance(ours, theirs)
    return f"{distance:.3f}{checks.within(name, distance, TOLERANCE)}"


def _convergence(checks: Checks, name: str, fit: dict[str, Any]) -> str:
    found = fit["diagnostics"]
    mark = checks.holds(f"{name} converges", found["converged"])
    return (
        f"{'does not converge' if mark else 'converges'}{mark} (R-hat at most "
        f"{found['max_rhat']:.3f}, ESS at least {least_ess(found):.0f}, {found['divergences']} "
        f"divergences, {found['gradients'] / 1e6:.2f} million gradients)"
    )


def _by_year(years: tuple[int, ...], series: dict[str, pd.Series]) -> str:
    rows = [[name, *(f"{each[year]:,.0f}" for year in years)] for name, each in series.items()]
    return table(["Mature biomass before the fishery (t)", *map(str, years)], rows)


def _prince_william_sound(checks: Checks) -> str:
    fit, newest = sampled("pws/run-2024"), sampled("pws/inputs-2025")
    draws, spawners = fit["prefishery_biomass"], fit["spawning_biomass"].median()
    results = pd.read_csv(PWS / "outputs-for-management.csv", index_col=0)
    ours, theirs = draws.median(), 1000 * results.iloc[:, 3]
    after = pd.read_csv(PWS / "post_fishery_spawning_biomass_derived.csv", index_col=0)["median_t"]
    left = np.quantile(draws[1994] / draws[1992], [0.5, 0.05, 0.95])
    return f"""### `pws` and the agency's 2024 assessment

On the files of 2024, `pws` {_convergence(checks, "`pws` 2024", fit)}. On those of 2025, for which
no results are published, it {_convergence(checks, "`pws` 2025", newest)}.

{_by_year((1980, 1988, 1992, 1993, 1994, 2004, 2016, 2024), {"Ours": ours, "Agency": theirs})}

For 1995-2024 the median absolute log ratio, whose tolerance is {TOLERANCE}, is
{_judged(checks, "`pws` before the fishery", ours.loc[1995:], theirs)} before the fishery and
{_judged(checks, "`pws` after the fishery", spawners.loc[1995:], after)} after it. The collapse
leaves in 1994 {left[0]:.0%} of the biomass of 1992 (90% interval {left[1]:.0%} to
{left[2]:.0%}); the agency has {theirs[1994] / theirs[1992]:.0%}. The two share their data and
several priors, so this checks the implementation and not the stock."""


def _sitka(checks: Checks) -> str:
    fit, squares = sampled("sitka"), sitka_least_squares()
    results = SHORT_TON * pd.read_csv(SITKA / "LS_2019forec_results_byyear.csv", index_col="year")
    bayesian = SHORT_TON * pd.read_csv(SITKA / "mat_B_posterior.csv", index_col=0)["median"]
    ours, theirs = fit["prefishery_biomass"].median(), results["tot_mat_B_tons"]
    spawners, survival = fit["spawning_biomass"].median(), np.exp(-fit["natural_mortality"])
    agency = (
        pd.read_csv(SITKA / "LS_2019forec_results_byage.csv").groupby("Year")["survival"].mean()
    )
    rows = [
        [
            name,
            "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(survival[y], [0.5, 0.05, 0.95])),
            f"{agency[y]:.2f}",
            f"{(survival[y] > survival[1998]).mean():.3f}" * (y > 1998),
        ]
        for name, y in {"1980-1998": 1998, "1999-2014": 1999, "2015-2018": 2015}.items()
    ]
    later, forecast = survival.loc[:, 1999:].mean(axis=1) > survival[1998], fit["forecast"]
    published = (
        SHORT_TON * pd.read_csv(SITKA / "LS_2019forec_results.csv")["for_mat_baa_tons"].sum()
    )
    series = {"Ours": ours, "Agency, least squares": theirs, "Agency, Bayesian": bayesian}
    ratio = ours / theirs
    worst = int(np.log(ratio).abs().idxmax())
    return f"""### `sitka` and the agency's 2019 forecast

`sitka` {_convergence(checks, "`sitka`", fit)}. The agency's file marks milt as missing in every
year, so eggs are the only index, where the thesis had two.

{_by_year((1980, 1988, 1994, 2000, 2009, 2018), series)}

For 1980-2018 the median absolute log ratio to the least-squares model, whose tolerance is
{TOLERANCE}, is {_judged(checks, "`sitka` before the fishery", ours, theirs)} before the fishery and
{_judged(checks, "`sitka` after the fishery", spawners, results["tot_sp_B_tons"])} after it. The
widest gap is in {worst}, when ours is {ratio[worst]:.2f} times theirs, the agency's own
Bayesian model {bayesian[worst] / theirs[worst]:.2f} times, and our least-squares `sitka-s0`
{squares[worst] / theirs[worst]:.2f} times. Over all years `sitka` is
{_distance(ours, bayesian):.3f} from that Bayesian model, and `sitka-s0` is
{_distance(squares, theirs):.3f} from the least-squares one.

{table(["Years", "Survival (90% interval)", "Agency", "P(higher than to 1998)"], rows)}

Mean survival after 1998 is the higher with probability {later.mean():.3f}. The forecast for 2019 is
{checks.beside("`sitka` forecast", forecast["forecast_biomass"], published, TOLERANCE)}
tonnes under average recruitment (tolerance: {TOLERANCE:.0%}), with a 90%
interval of {forecast["forecast_lower"]:,.0f} to {forecast["forecast_upper"]:,.0f} t."""


def _maturity(checks: Checks) -> str:
    rows, rises = [], []
    for weight, theirs in MATURITY.items():
        converged, ours = maturity(weight)
        label = f"{weight}{checks.holds(f'M0 has a mode at acoustic weight {weight}', converged)}"
        rows.append([label, *(f"{a:.2f} / {b:.2f}" for a, b in zip(ours, theirs, strict=True))])
        rises.append((ours[1] - ours[0], ours[3] - ours[2]))
    account, se = maturity_errors()
    errors = (f"{a:.3f} / {b:.3f}" for a, b in zip(se, MATURITY_SE, strict=True))
    rows.append(["Bootstrap s.e. at 0.5", *errors])
    finding = checks.claim(
        "the rise in maturity fades",
        (np.diff(rises, axis=0) < 0).all(),
        "As in the thesis, the rise of 1997 fades as the acoustic survey gains weight.",
    )
    header = [f"Age {a}, {'to' if y == 1996 else 'from'} {y}" for a, y in CELLS]
    return f"""### The thesis on Prince William Sound

These fits are at the mode, on the 2024 files cut at 2004, with the thesis's acoustic series A
(its Table 1.1). Its other inputs are not printed, so they could not be checked against today's. The
virus index in particular may differ: today's is near zero in 1998, a known epidemic year.

Maturity in M0 (its Table 1.4). {finding} In the bootstrap, {account}

{table(["Acoustic weight", *header], rows)}"""


def _aicc(checks: Checks) -> str:
    weights = list(product(WEIGHTS, WEIGHTS))
    ours, theirs = np.array([aicc(*each) for each in weights]), np.array(AICC)
    rows = [
        [*weight, *(f"{a:.1f} / {b:.1f}" for a, b in zip(own, published, strict=True))]
        for weight, own, published in zip(weights, ours, theirs, strict=True)
    ]
    best = theirs.argmin(axis=1)
    same, near = (np.nanargmin(ours, axis=1) == best).sum(), (ours[range(16), best] < 4).sum()
    lost = np.isnan(ours).sum()
    return f"""AICc above the best scenario's, through `compare` (its Table 1.6). Fits with no mode:
{lost}{checks.within("M1 to M4 have modes", lost, 0)}. The best is the same under {same} of the 16
weightings, and the thesis's best is within 4 of ours, its limit for a tie, under {near}. M4 is best
under {(ours[:, 3] == 0).sum()} / {(best == 3).sum()}. The median gap between the two tables is
{np.nanmedian(np.abs(ours - theirs)):.1f}. The likely cause is a revised milt series, which is the
only input that could differ in the hindcast below. Our AICc also leaves out the Ricker term, which
is a prior here.

{table(["Weight on milt", "Weight on eggs", "M1", "M2", "M3", "M4"], rows)}"""


def _conflict(checks: Checks) -> str:
    misfit, series = (
        each.assign(scenario=each["scenario"].str.replace("data_weights.index_", ""))
        for each in conflict()
    )
    misfit = misfit.pivot(index="scenario", columns="data", values="sum_of_squares")
    biomass = series.pivot(index="scenario", columns="year", values="median")
    milt, eggs = (next(c for c in misfit if name in c) for name in ("milt", "eggs"))
    rows = [
        [
            name,
            *(f"{misfit.loc[name, column]:.2f}" for column in (milt, eggs)),
            *(f"{biomass.loc[name, year]:,.0f}" for year in (1989, 1991)),
        ]
        for name in series["scenario"].unique()
    ]
    gain = biomass.loc["milt=2, eggs=0.1"] - biomass.loc["milt=0.1, eggs=2"]
    finding = checks.claim(
        "milt and eggs conflict",
        gain[1989] > 0 > gain[1991],
        "As in the thesis, weight on milt raises the biomass of 1989, and on eggs that of 1991.",
    )
    header = ["Weights", "Milt squares", "Egg squares", "Spawners, 1989 (t)", "Spawners, 1991 (t)"]
    return f"""The conflict between milt and eggs in M1, through `sensitivity`. The base has 0.5 on
each. The squares are unweighted sums of squared log residuals. {finding}

{table(header, rows)}"""


def _hindcast() -> str:
    line, gain = hindcast()
    return f"""The regression hindcast has a slope of {line["slope"]:.0f} / 554 t per mile-day,
with a standard error of {line["standard_error"]:.0f} / 56.
Without the catches of 1997 and 1998, M1's
spawning biomass is {gain[1998]:.0%} higher in 1998, {gain[2000]:.0%} in 2000 and {gain[2002]:.0%}
in 2002; the thesis finds a slight rise that is gone by 2002."""


def _sitka_scenarios(checks: Checks) -> str:
    ours = sitka_aicc() - sitka_aicc()["B"]

    def cell(name: str, theirs: int | None) -> str:
        mark = checks.holds(f"{name} has a mode", name in ours)
        own = f"no mode{mark}" if mark else f"{ours[name]:+.0f}"
        return f"{own} / {'-' if theirs is None else format(theirs - SITKA_S0['B'], '+d')}"

    rows = [["S0(A), constant", cell("A", SITKA_S0["A"]), "", ""]] + [
        [name, *(cell(f"{name} {part}", x) for part, x in zip(PROCESSES, theirs, strict=True))]
        for name, (_, theirs) in SITKA_SCENARIOS.items()
    ]
    return f"""### The thesis on Sitka

AICc less that of S0(B), for 1978-2006 (its Table 2.5). The sizes are not expected to agree, since
ours lack the milt series and use the 2019 file. Our S1(A) adds an effect of weight to the curve in
age, where the thesis replaces that curve, so ours cannot fit worse than S0(B). A random walk's
steps are counted as free parameters, which overstates its AICc.

{table(["Scenario", "Mortality", "Selectivity", "Maturity"], rows)}"""
