"""Prince William Sound and Sitka, against the agency's estimates and Hulson's thesis."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import bayes_herring as bh
from bayes_herring.io.units import SHORT_TON
from bayes_herring.stock import Stock
from bayes_herring.studies.bootstrap import bootstrap
from bayes_herring.studies.comparison import compare
from bayes_herring.studies.counterfactual import replay
from bayes_herring.studies.regression_hindcast import regression_hindcast
from bayes_herring.studies.sensitivity import sensitivity
from validation.common import DATA, table

PWS, SITKA = DATA / "pws" / "run-2024", DATA / "sitka"
AIM = 0.15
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
SITKA_S0 = {"A": -492, "B": -588}


def section() -> str:
    """Return the section on the Alaskan models."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bh.AssessmentWarning)
        stock = _thesis_stock()
        parts = [
            "## Prince William Sound and Sitka",
            _prince_william_sound(),
            _sitka(),
            _maturity(stock),
            _aicc(stock),
            _conflict(stock),
            _hindcast_and_replay(stock),
            _sitka_scenarios(),
        ]
    return "\n\n".join(parts)


def _medians(fit: bh.Fit, name: str) -> pd.Series:
    return fit.idata["posterior"][name].median(("chain", "draw")).to_series()


def _distance(ours: pd.Series, theirs: pd.Series) -> float:
    return float(np.log(ours / theirs).abs().median())


def _judged(distance: float) -> str:
    return f"{distance:.3f}" + ("" if distance < AIM else " **missed**")


def _verdict(fit: bh.Fit) -> str:
    found = fit.diagnostics
    return (
        f"{'converges' if fit.converged else '**does not converge**'} (R-hat at most "
        f"{found['max_rhat']:.3f}, ESS at least "
        f"{min(found['min_ess_bulk'], found['min_ess_tail']):.0f}, "
        f"{found['divergences']} divergences)"
    )


def _by_year(years: tuple[int, ...], series: dict[str, pd.Series]) -> str:
    rows = [[name, *(f"{each[year]:,.0f}" for year in years)] for name, each in series.items()]
    return table(["Mature biomass before the fishery (t)", *map(str, years)], rows)


def _prince_william_sound() -> str:
    fit, newest = (bh.assess(f, progress=False) for f in (PWS, PWS.parent / "inputs-2025"))
    results = pd.read_csv(PWS / "outputs-for-management.csv", index_col=0)
    ours, theirs = _medians(fit, "prefishery_biomass"), 1000 * results.iloc[:, 3]
    after = pd.read_csv(PWS / "post_fishery_spawning_biomass_derived.csv", index_col=0)["median_t"]
    draws = fit.idata["posterior"]["prefishery_biomass"]
    left = np.quantile(draws.sel(year=1994) / draws.sel(year=1992), [0.5, 0.05, 0.95])
    return f"""### `pws` and the agency's 2024 assessment

On the files of 2024, `pws` {_verdict(fit)}. On those of 2025, for which no results are published,
it {_verdict(newest)}.

{_by_year((1980, 1988, 1992, 1993, 1994, 2004, 2016, 2024), {"Ours": ours, "Agency": theirs})}

For 1995-2024 the median absolute log ratio, whose aim is under {AIM}, is
{_judged(_distance(ours.loc[1995:], theirs))} before the fishery and
{_judged(_distance(_medians(fit, "spawning_biomass").loc[1995:], after))} after it. The collapse
leaves in 1994 {left[0]:.0%} of the biomass of 1992 (90% interval {left[1]:.0%} to
{left[2]:.0%}); the agency has {theirs[1994] / theirs[1992]:.0%}. The two share their data and
several priors, so this checks the implementation and not the stock."""


def _sitka() -> str:
    fit = bh.assess(SITKA, progress=False)
    results = SHORT_TON * pd.read_csv(SITKA / "LS_2019forec_results_byyear.csv", index_col="year")
    bayesian = SHORT_TON * pd.read_csv(SITKA / "mat_B_posterior.csv", index_col=0)["median"]
    ours, theirs = _medians(fit, "prefishery_biomass"), results["tot_mat_B_tons"]
    survival: Any = np.exp(-fit.idata["posterior"]["natural_mortality"])
    agency = (
        pd.read_csv(SITKA / "LS_2019forec_results_byage.csv").groupby("Year")["survival"].mean()
    )
    periods = {"1980-1998": 1998, "1999-2014": 1999, "2015-2018": 2015}
    rows = [
        [
            name,
            "{:.2f} ({:.2f} to {:.2f})".format(
                *np.quantile(survival.sel(year=y), [0.5, 0.05, 0.95])
            ),
            f"{agency[y]:.2f}",
            f"{float((survival.sel(year=y) > survival.sel(year=1998)).mean()):.3f}" * (y > 1998),
        ]
        for name, y in periods.items()
    ]
    later = survival.sel(year=slice(1999, None)).mean("year") > survival.sel(year=1998)
    forecast = fit.decision_table().set_index("recruitment").loc["average"]
    published = (
        SHORT_TON * pd.read_csv(SITKA / "LS_2019forec_results.csv")["for_mat_baa_tons"].sum()
    )
    series = {"Ours": ours, "Agency, least squares": theirs, "Agency, Bayesian": bayesian}
    ratio = ours / theirs
    worst = int(np.log(ratio).abs().idxmax())
    squares = bh.assess(SITKA, "sitka-s0", **MODE).idata["mode"]["prefishery_biomass"].to_series()
    return f"""### `sitka` and the agency's 2019 forecast

`sitka` {_verdict(fit)}. No Sitka milt series is to be had: the agency's file marks every year as
missing. Eggs are therefore the only index, where the thesis had two.

{_by_year((1980, 1988, 1994, 2000, 2009, 2018), series)}

For 1980-2018 the median absolute log ratio to the least-squares model, whose aim is under {AIM}, is
{_judged(_distance(ours, theirs))} before the fishery and
{_judged(_distance(_medians(fit, "spawning_biomass"), results["tot_sp_B_tons"]))} after it. Single
years differ by far more: in {worst} ours is {ratio[worst]:.2f} times theirs, the agency's own
Bayesian model {bayesian[worst] / theirs[worst]:.2f} times, and our least-squares `sitka-s0`
{squares[worst] / theirs[worst]:.2f} times. Over all years `sitka` is
{_distance(ours, bayesian):.3f} from that Bayesian model, and `sitka-s0` is
{_distance(squares, theirs):.3f} from the least-squares one.

{table(["Years", "Survival (90% interval)", "Agency", "P(higher than to 1998)"], rows)}

Mean survival after 1998 is the higher with probability {float(later.mean()):.3f}, but the last
four years alone show no rise, where the agency's do. Our forecast for 2019 is also lower:
{forecast["forecast_biomass"]:,.0f} / {published:,.0f} t under average recruitment, with a 90%
interval of {forecast["forecast_lower"]:,.0f} to {forecast["forecast_upper"]:,.0f} t."""


def _thesis_stock() -> Stock:
    """Return the present files to 2004, with the acoustic series that the thesis fitted."""
    stock = bh.read(PWS).until(2004)
    data = stock.data.copy(deep=True)
    data["index"].loc[:, "pwssc_acoustic"] = [np.nan] * 15 + list(ACOUSTIC)
    return Stock(stock.metadata, data)


def _maturity(stock: Stock) -> str:
    cells = list(product((3, 4), (1996, 1997)))
    rows = []
    for weight, theirs in MATURITY.items():
        model = {"extends": "pws-m0", "data_weights": {"index_pwssc_acoustic": weight}}
        fit = bh.assess(stock, model, **MODE)
        ours = [float(fit.idata["mode"]["maturity"].sel(age=a, year=y)) for a, y in cells]
        label = f"{weight}" + ("" if fit.converged else " **no mode**")
        rows.append([label, *(f"{a:.2f} / {b:.2f}" for a, b in zip(ours, theirs, strict=True))])
    study = bootstrap(stock, "pws-m0", replicates=100, **QUIET)
    se = study["estimates"].dropna(subset="year").set_index(["quantity", "year"])["se"]
    errors = zip((se[f"maturity_at_age_{a}", y] for a, y in cells), MATURITY_SE, strict=True)
    rows.append(["Bootstrap s.e. at 0.5", *(f"{a:.3f} / {b:.3f}" for a, b in errors)])
    header = [
        "Acoustic weight",
        *(f"Age {a}, {'to' if y == 1996 else 'from'} {y}" for a, y in cells),
    ]
    return f"""### The thesis on Prince William Sound

These fits are at the mode, on the 2024 files cut at 2004, with the thesis's acoustic series A
(its Table 1.1). Its other inputs are not printed, so they could not be checked against today's. The
virus index in particular may differ: today's is near zero in 1998, a known epidemic year.

Maturity in M0 (its Table 1.4), where the finding is that the rise of 1997 fades as the acoustic
survey gains weight. {study.summary[0][1]}

{table(header, rows)}"""


def _aicc(stock: Stock) -> str:
    rows, same, near, gaps = [], 0, 0, []
    for (milt, eggs), theirs in zip(product(WEIGHTS, WEIGHTS), AICC, strict=True):
        weights = {"index_milt": milt, "index_eggs": eggs}
        names = [f"M{i}" for i in range(1, 5)]
        models = [
            {"extends": f"pws-{n.lower()}", "name": n, "data_weights": weights} for n in names
        ]
        ranked = compare(stock, models, **MODE, **QUIET)["aicc"].set_index("model")
        ours = ranked["aicc_difference"].reindex(names).to_numpy()
        same += int(np.nanargmin(ours) == np.argmin(theirs))
        near += int(ours[np.argmin(theirs)] < 4)
        gaps += list(np.abs(ours - theirs))
        rows.append(
            [milt, eggs, *(f"{a:.1f} / {b:.1f}" for a, b in zip(ours, theirs, strict=True))]
        )
    return f"""AICc above the best scenario's, through `compare` (its Table 1.6).
The best is the same under {same}
of the 16 weightings, and the thesis's best is within 4 of ours, its limit for a tie, under {near}.
The median gap between the two tables is {np.nanmedian(gaps):.1f}.
It is mostly that M4 gains more on
the others here, and the more so as milt has more weight. The likely cause is a revised milt series:
the hindcast below has no other input that could differ, and it misses the thesis's slope. Our AICc
also leaves out the Ricker term, which is a prior here.

{table(["Weight on milt", "Weight on eggs", "M1", "M2", "M3", "M4"], rows)}"""


def _conflict(stock: Stock) -> str:
    grid = {f"data_weights.index_{survey}": [0.1, 2] for survey in ("milt", "eggs")}
    study = sensitivity(stock, "pws-m1", grid=grid, **MODE, **QUIET)
    misfit = study["misfit"].pivot(index="scenario", columns="data", values="sum_of_squares")
    series = study["timeseries"].query("quantity == 'spawning_biomass'")
    biomass = series.pivot(index="scenario", columns="year", values="median")
    milt, eggs = (next(c for c in misfit if name in c) for name in ("milt", "eggs"))
    rows = [
        [
            name.replace("data_weights.index_", ""),
            *(f"{misfit.loc[name, column]:.2f}" for column in (milt, eggs)),
            *(f"{biomass.loc[name, year]:,.0f}" for year in (1989, 1991)),
        ]
        for name in series["scenario"].unique()
    ]
    header = ["Weights", "Milt squares", "Egg squares", "Spawners, 1989 (t)", "Spawners, 1991 (t)"]
    return f"""The conflict between milt and eggs in M1, through `sensitivity`.
The base has 0.5 on each. The
squares are unweighted sums of squared log residuals. In the thesis, weight on milt raises the
biomass of 1988-90, and weight on eggs that of 1991-93.

{table(header, rows)}"""


def _hindcast_and_replay(stock: Stock) -> str:
    line = regression_hindcast(stock)["regression"].iloc[0]
    history = replay(bh.assess(stock, "pws-m1", **MODE), [1997, 1998])["biomass"]
    medians = history.pivot(index="year", columns="series", values="median")
    gain = medians["gain"] / medians["fitted"]
    return f"""The regression hindcast has a slope of {line["slope"]:.0f} / 554 t per mile-day,
with a standard error
of {line["standard_error"]:.0f} / 56. Without the catches of 1997 and 1998, M1's spawning biomass is
{gain[1998]:.0%} higher in 1998, {gain[2000]:.0%} in 2000 and {gain[2002]:.0%} in 2002;
the thesis finds a slight rise that is gone by 2002."""


def _sitka_scenarios() -> str:
    whole = bh.read(SITKA)
    about = whole.metadata.model_copy(update={"fitted_years": (1978, 2006)})
    changes = {"A": {"mortality": {"varying": "constant"}}, "B": {}}
    parts = ("mortality", "selectivity", "maturity")
    for (name, (varying, _)), part in product(SITKA_SCENARIOS.items(), parts):
        changes[f"{name} {part}"] = {part: {"varying": varying}}
    models = [{"extends": "sitka-s0", "name": name} | each for name, each in changes.items()]
    ranked = compare(Stock(about, whole.data), models, **MODE, **QUIET)["aicc"].set_index("model")
    ours = ranked["aicc"] - ranked["aicc"]["B"]

    def cell(name: str, theirs: int | None) -> str:
        own = f"{ours[name]:+.0f}" if name in ours else "**no mode**"
        return f"{own} / {'-' if theirs is None else format(theirs - SITKA_S0['B'], '+d')}"

    rows = [["S0(A), constant", cell("A", SITKA_S0["A"]), "", ""]] + [
        [name, *(cell(f"{name} {part}", each) for part, each in zip(parts, theirs, strict=True))]
        for name, (_, theirs) in SITKA_SCENARIOS.items()
    ]
    return f"""### The thesis on Sitka

AICc less that of S0(B), for 1978-2006 (its Table 2.5). The sizes are not expected to agree, since
ours lack the milt series and use the 2019 file. Our S1(A) adds an effect of weight to the curve in
age, where the thesis replaces that curve, so ours cannot fit worse than S0(B). A random walk's
steps are counted as free parameters, which overstates its AICc.

{table(["Scenario", "Mortality", "Selectivity", "Maturity"], rows)}"""
