"""The models of catches at age, beside Eero's tables and SAM."""

import time
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bayes_herring as bh
from bayes_herring.advice.projection.settings import ProjectionSettings
from validation.checks import CONVERGENCE, Checks, least_ess
from validation.common import DATA, TABLES, measured, table

# Eero's Table D1, by 'cadapt': thousands at ages 4-15 in 1999, and q in millions per million.
D1 = (240386, 845768, 138690, 98913, 221904, 109864, 154508, 96568, 44489, 38754, 12038, 7177)
D1_Q = {"q, age 4": 0.782, "q, ages 5+": 0.880}
AMCI_BIOMASS = 528_424
AMCI_READINGS: dict[str, dict[str, Any]] = {
    "each weight applied to a mean square, not a sum": {
        "catch": {"yield_weight": 10 * 294 / 21},
        "index": {"weight": 0.8 * 294 / 141},
    },
    "catches of ages 2-10 only": {"catch": {"ages": [2, 10]}},
    "all ages of the survey": {"index": {"ages": [1, 14], "plateau": 14}},
    "constant selection": {"population": {"gains": [0.0]}},
}
TABLE_3 = {"xsa": (64578, 404454), "adapt": (93647, 554349), "amci": (109978, 467817)}
PROGRAMS = {"xsa": "xsa", "adapt": "cadapt", "amci": "amci"}
SAM = {
    "icelandic-herring": ("results/SAM_tab1.csv", "SSB"),
    "north-sea-herring": ("sam_expected_derived.csv", "ssb_t"),
}


def published(program: str) -> tuple[NDArray, NDArray]:
    """Return a program's millions by year (to 1999) and age, and its F."""
    numbers, f = (
        pd.read_csv(TABLES / "iceland" / "published" / f"{program}_{name}.csv", index_col=0).values
        for name in ("numbers_thousands", "f")
    )
    return numbers / 1000, f


@measured
def at_mode(model: str) -> dict[str, NDArray]:
    """Return the point estimates of a shipped model, or of one of `AMCI_READINGS`, on Iceland."""
    spec = {"extends": "amci", **AMCI_READINGS[model]} if model in AMCI_READINGS else model
    fit = bh.assess("iceland", spec, mode=True, draws=4)
    return {str(name): each.values for name, each in fit.idata["mode"].dataset.items()}


@measured
def sampled(name: str) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the diagnostics of `catch-at-age` on a stock, with its CPU time, and its biomass."""
    began = time.process_time()
    fit = bh.assess(
        DATA / "lowestoft" / name if name in SAM else name, "catch-at-age", progress=False
    )
    return fit.diagnostics | {"cpu_seconds": time.process_time() - began}, fit.table.biomass()


@measured
def adapt_bootstrap() -> tuple[int, pd.DataFrame]:
    """Return the count of failed refits, and the estimates for 1998."""
    fit = bh.assess("iceland", "adapt-bootstrap")
    last = fit.timeseries().query("year == 1998").set_index("quantity")
    return fit.diagnostics["failed_refits"], last


@measured
def forecast(model: str) -> tuple[float, float]:
    """Return the yield of 2000 and the spawners of 2001, at the F of 1998."""
    advice = bh.assess("iceland", model, mode=True).advice
    settings = ProjectionSettings(recruitment=600.0, weight_years=(1996, 1998))
    years = advice.f_multiples([1.0], 3, settings).query("target == 'current'").set_index("year")
    return years.loc[2000, "catch"], years.loc[2001, "spawning_biomass"]


def section(checks: Checks) -> str:
    """Return the section's Markdown."""
    parts = _default(checks), _adapt(checks), _amci(checks), _forecasts()
    return "\n\n".join(["## Catch-at-age models", *parts])


def _default(checks: Checks) -> str:
    rows = []
    for name in ("iceland", *SAM):
        (fit, biomass), distance, inside = sampled(name), "", ""
        if name in SAM:
            sam = pd.read_csv(DATA / "lowestoft" / name / SAM[name][0])[SAM[name][1]].to_numpy()
            gap = np.median(np.abs(np.log(biomass["median"] / sam)))
            distance = f"{gap:.3f}{checks.within(f'{name} beside SAM', gap, 0.2)}"
            inside = f"{((biomass['lower'] < sam) & (sam < biomass['upper'])).mean():.0%}"
        last = "{year:.0f}: {median:,.0f} ({lower:,.0f}-{upper:,.0f})".format(**biomass.iloc[-1])
        mixing = checks.converged(name, fit), f"{fit['max_rhat']:.3f}", f"{least_ess(fit):,.0f}"
        rows.append([name, *mixing, f"{fit['cpu_seconds']:.0f}", last, distance, inside])
    header = ["Stock", CONVERGENCE, "R-hat", "Least ESS", "CPU s", "Last spawning biomass (t)"]
    header += ["Median absolute log ratio to SAM (tolerance: 0.2)", "SAM within our 90%"]
    return f"### `catch-at-age`\n\n{table(header, rows)}"


def _adapt(checks: Checks) -> str:
    fit, (failed, last) = at_mode("adapt"), adapt_bootstrap()
    survivors = zip(range(4, 16), 1000 * fit["survivors"][2:], D1, strict=True)
    rows = [
        (f"Thousands at age {age}", checks.beside(f"`adapt` age {age}", ours, theirs, 0.05))
        for age, ours, theirs in survivors
    ]
    q = zip(D1_Q.items(), fit["q_acoustic"], strict=True)
    rows += [(name, checks.beside(name, ours, theirs, 0.05, 3)) for (name, theirs), ours in q]
    biomass, recruits = last.loc["spawning_biomass"], last.loc["recruitment"]
    return f"""### `adapt --mode` and Eero's Table D1 (tolerance: 5%)

{table(["In 1999", "Ours / cadapt"], rows)}

The table's ages are a year above the survey's. Appendix E's numbers at age 15 are the catch over
1-exp(-F), with no allowance for M; ours have Pope's half year of M, and so are 5% larger.

`adapt-bootstrap` ({failed} of 1,000 refits failed) gives 90% intervals
for 1998 of {biomass.lower / 1000:,.0f}-{biomass.upper / 1000:,.0f} kt of spawners and
{recruits.lower:,.0f}-{recruits.upper:,.0f} million recruits; the paper has 472-754 and 1,400-4,400.
`adapt-pooled` puts the adults' F in 1998 at {at_mode("adapt-pooled")["fishing_mortality"][-1]:.3f},
against 0.179 in Appendix C, a run whose objective and years the paper does not give."""


def _sums_of_squares(stock: bh.Stock, numbers: NDArray, f: NDArray) -> NDArray:
    """Return the paper's three sums for any solution, with the q that suits it best."""
    f, alive, catch = np.maximum(f, 5e-4), numbers, 0.0  # the tables round F to 0.001
    for share in (0, 0, 0.05, 0.95):
        dying = alive * (1 - np.exp(-0.025 - share * f))
        alive, catch = alive - dying, catch + dying * share * f / (0.025 + share * f)
    survey = np.log(stock.values("index_at_age", "acoustic") / alive)[:, 1:9]
    residuals = (
        np.log(stock.values("catch_at_age", "fishery") / catch),
        survey - np.nanmean(survey, axis=0),
        np.log(stock.catch()[:, 0] / (1000 * catch * stock.values("weight")).sum(axis=1)),
    )
    return np.array([np.nansum(each**2) for each in residuals])


def _amci(checks: Checks) -> str:
    fit, stock, (numbers, f) = at_mode("amci"), bh.read("iceland"), published("amci")
    ours, rows, objectives = (fit["numbers_at_age"], fit["fishing_mortality_at_age"]), [], []
    for name, solution in {"Ours": ours, "Appendix F": (numbers[:-1], f)}.items():
        sums = _sums_of_squares(stock, *solution)
        objectives.append(sums @ [0.6, 0.8, 10])
        rows.append([name, *(f"{each:.2f}" for each in sums), f"{objectives[-1]:.1f}"])
    minimum = checks.claim(
        "`amci` fits better than Appendix F",
        objectives[0] < objectives[1],
        "The published solution is not the minimum of the objective that the paper states.",
    )
    others = [
        f"{at_mode(each)['spawning_biomass'][-1]:,.0f} t with {each}" for each in AMCI_READINGS
    ]
    young = (numbers[-2] - ours[0][-1]) * stock.values("weight")[-1]
    from_rct3 = 1000 * (young * stock.values("maturity")[-1])[:3].sum()
    biomass = checks.beside("`amci` biomass", fit["spawning_biomass"][-1], AMCI_BIOMASS, 0.15)
    return f"""### `amci` and Eero's Appendix F (tolerance: 15%)

Spawning biomass in 1998 (t): {biomass}.

Of the gap, {from_rct3:,.0f} t is in ages 2-4, which the paper took from RCT3 and not from AMCI.
{minimum} Here is that objective, by one plain loop from each solution's numbers and F:

{table(["Solution", "Catch at age", "Survey", "Yield", "Weighted 0.6, 0.8, 10"], rows)}

The shipped model follows the paper's text. Other readings of it give {"; ".join(others)}."""


def _plain_forecast(stock: bh.Stock, program: str) -> tuple[float, float]:
    """Follow section 3.3.2 of the paper from its own numbers and F."""
    numbers, f = published(program)
    weight, maturity = (stock.values(name)[-3:].mean(axis=0) for name in ("weight", "maturity"))
    reference = (numbers[:-1] * f)[:, 3:].sum(axis=1) / numbers[:-1, 3:].sum(axis=1)
    f, alive = f[-3:].mean(axis=0) * reference[-1] / reference[-3:].mean(), numbers[-1]
    for _ in (1999, 2000):
        dying = alive * (1 - np.exp(-0.1 - f))
        alive = np.append(600, (alive - dying)[:-1])
    return 1000 * (dying * f / (0.1 + f)) @ weight, 1000 * (alive * maturity) @ weight


def _forecasts() -> str:
    rows, stock = [], bh.read("iceland")
    for name, theirs in TABLE_3.items():
        columns = zip(forecast(name), _plain_forecast(stock, PROGRAMS[name]), theirs, strict=True)
        rows.append([f"`{name}`", *(f"{each:,.0f}" for three in columns for each in three)])
    sources = ("ours", "from its appendix", "Table 3")
    header = [
        f"{what}: {source}" for what in ("Yield, 2000", "Spawners, 2001") for source in sources
    ]
    return f"""### Forecasts at the F of 1998 and Eero's Table 3 (t)

{table(["Method", *header], rows)}

Recruitment is 600 million, and weights and selection are the means of 1996-98. The middle columns
apply the paper's description to its own published numbers and F, so their distance from Table 3
owes nothing to our fits. Ours differ further: the youngest year classes are each model's own or our
RCT3's, and the reference F is an unweighted mean."""
