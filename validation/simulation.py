"""Simulation tests: perfect information, the published experiments, and calibration."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cbook import boxplot_stats
from scipy import stats

import bayes_herring as bh
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec
from bayes_herring.studies.runner import Runner, task_seed
from bayes_herring.studies.simulation.sbc import (
    FALSE_ALARM,
    SPAN,
    calibrate,
    prior_simulator,
    prior_stock,
)
from benchmarks import fu_table
from validation.checks import Checks
from validation.common import DATA, STORE, measured, table

# Fu et al. 2004, Table 1: the mean absolute deviation in spawning biomass, scenarios 1 to 6.
PUBLISHED = pd.DataFrame(
    {
        "nasm-1": [0.326, 0.645, 0.514, 0.708, 0.258, 0.579],
        "nasm-2": [0.411, 0.566, 0.385, 0.559, 0.419, 0.565],
        "nasm-3": [0.189, 0.302, 0.277, 0.378, 0.233, 0.293],
        "nasm-4": [0.466, 0.395, 0.471, 0.402, 0.505, 0.455],
        "easm-1": [0.372, 0.467, 0.690, 0.743, 0.244, 0.359],
        "easm-2": [0.221, 0.347, 0.247, 0.339, 0.307, 0.378],
    },
    index=fu_table.SCENARIOS,
)
MEASURES = ["spawning_biomass", "numbers_at_age_3", "recruitment", "natural_mortality"]
NAMED = {
    "unfished_spawning_biomass": "B0",
    "last_spawning_biomass": "Last spawning biomass",
    "steepness": "Steepness",
    "catchability_surface": "Surface q",
    "catchability_dive": "Dive q",
    "base_natural_mortality": "First M",
    "last_natural_mortality": "Last M",
    "log_likelihood": "Log likelihood",
}
SAMPLING = Sampling(chains=2, attempts=1)
REPLICATES = 210  # so that 200 are left if a few fail
FEW_REPLICATES = 60
ONE_CHAIN = Sampling(chains=1, draws=600, tune=100, attempts=1)
A50 = {
    "distribution": "LogNormal",
    "mu": {"distribution": "Normal", "mu": 1.1, "sigma": 0.2},
    "sigma": {"distribution": "Gamma", "alpha": 6, "beta": 30},
}
HYPERPRIORS = {
    "natural_mortality": {"distribution": "Weibull", "alpha": 4, "beta": 0.5},
    "gear": {"fleets": {"selectivity_a50": A50}},
}
SHOWN = "selectivity_a50|natural_mortality|spawning_biomass|log_likelihood"
GEORGIA = DATA / "iscam-2011" / "sog"
_VARYING = {"extends": "martell-perfect", "process_error": 1, "assumed": {"recruitment_sd": 0.7}}
PERFECT = {
    "`herring`, Haida Gwaii": ("haida-gwaii", "herring", "martell-perfect"),
    "`iscam-2011`, Strait of Georgia": (GEORGIA, "iscam-2011", "martell-perfect"),
    "`herring`, with recruitment and M varying": ("haida-gwaii", "herring", _VARYING),
}


@measured
def perfect(name: str) -> tuple[pd.Series, str]:
    """Return the greatest relative errors of a fit to exact data, and its status."""
    study = bh.simulate(*PERFECT[name], replicates=1, mode=True, draws=4, progress=False)
    return 2 ** study["deviations"].set_index("quantity")["worst"] - 1, study["fits"][
        "status"
    ].item()


@measured
def martell() -> dict[str, pd.DataFrame]:
    """Return the tables of the 2011 model's experiment with errors."""
    options = {"replicates": 50, "mode": True, "draws": 200, "out": STORE.study_folder("martell")}
    return bh.simulate(GEORGIA, "iscam-2011", "martell-errors", **options).tables


@measured
def fu() -> dict[str, pd.DataFrame]:
    """Return the tables of the experiment of Fu et al."""
    return fu_table.run(STORE.study_folder("fu"), workers=None).tables


@measured
def calibrated(times: int) -> dict[str, Any]:
    """Calibrate `herring` with the ages counted once, or twice as a planted fault."""
    stock, spec, replicates = bh.read("haida-gwaii"), Spec.load("herring"), REPLICATES
    if times != 1:
        spec, replicates = spec.updated({"data_weights": {"ages": times}}), 30
    study = calibrate(stock, spec, SAMPLING, replicates, Runner(STORE.study_folder(f"sbc-{times}")))
    simulator, _ = prior_simulator(stock, spec)
    largest_f = {
        each: prior_stock(simulator, task_seed(0, f"stock {each}")).truth["fishing_mortality"].max()
        for each in sorted(set(range(1, replicates + 1)) - set(study["fits"]["replicate"]))
    }
    lost = {replicate: f.item() for replicate, f in largest_f.items()}
    return (
        study.tables | {"lost": lost} | {n: study.settings[n] for n in ("cpu_seconds", "discarded")}
    )


def section(checks: Checks) -> str:
    """Return the section on perfect information and the 2011 model's experiment."""
    exact = []
    for name in PERFECT:
        worst, status = perfect(name)
        gaps = {"biomass": worst["spawning_biomass"], "F": worst["fishing_mortality"]}
        cells = [f"{gap:.4%}{checks.within(f'{name}: {q}', gap, 0.001)}" for q, gap in gaps.items()]
        exact.append([name, *cells, status + checks.holds(f"{name}: mode", status == "converged")])
    study = martell()
    groups = study["deviations"].groupby("quantity", sort=False)
    rows = [
        [f"`{name}`", *(f"{x:+.3f}" for x in own["md"].quantile([0.5, 0.25, 0.75])), covered]
        for name, own in groups
        if (covered := f"{own['coverage'].mean():.0%}") and not name.startswith(("numbers", "har"))
    ]
    high, low = (
        ", ".join(row[0] for row in rows if sign * float(row[column]) > 0)
        for sign, column in ((1, 2), (-1, 3))
    )
    header = ["log2(estimate / truth)", "Median", "Lower quartile", "Upper quartile"]
    return f"""## Simulation testing

### Perfect information

`simulate SOURCE --scenario martell-perfect --mode --replicates 1`. The search starts from its usual
generic values. The figures are the greatest errors in any year, and the tolerance is 0.1%. The
third row goes beyond the paper's test: the data are exact, but recruits and M change every year.

{table(["Model and catch history", "Spawning biomass", "F", "Mode"], exact)}

### The 2011 model with process and observation error

`simulate SOG --model iscam-2011 --scenario martell-errors --mode --replicates 50`.
{_counts(checks, study["fits"])} The paper prints no figures. It finds no appreciable bias in R0, M
or recruitment, and a slight upward one in steepness. Too high here in three quarters of the fits:
{high or "nothing"}. Too low: {low or "nothing"}.

{table([*header, "Coverage of 90% Laplace intervals"], rows)}"""


def fu_experiment(checks: Checks) -> str:
    """Return the section on Table 1 of Fu et al."""
    study = fu()
    ranking = study["ranking"].set_index(["scenario", "model"])
    mad = ranking["mad"].unstack()
    ours, theirs = (each.rank(axis=1).astype(int) for each in (mad[PUBLISHED.columns], PUBLISHED))
    rows = [
        [f"`{m}`"]
        + [
            f"{mad[m][s]:.3f} ({ours[m][s]}) / {PUBLISHED[m][s]:.3f} ({theirs[m][s]})"
            for s in mad.index
        ]
        for m in PUBLISHED
    ]
    place = ranking["rank"].unstack()["herring"]
    rows += [
        ["Rank correlation", *(f"{x:.2f}" for x in ours.corrwith(theirs, axis=1))],
        ["`herring` (of 7)", *(f"{mad['herring'][s]:.3f} ({place[s]})" for s in mad.index)],
    ]
    for label, column, form in (("its bias", "md", "+.2f"), ("its coverage", "coverage", ".0%")):
        rows.append([label, *(f"{x:{form}}" for x in ranking[column].unstack()["herring"])])
    q = study["summary"].query("model == 'herring' and quantity == 'catchability_dive'")["md"]
    return f"""## The simulation experiment of Fu et al. 2004

The mean absolute log2 error in spawning biomass over 50 replicates, with its rank, beside their
Table 1. {_counts(checks, study["fits"])}
In each cell the rank is in brackets, so 0.369 (4) / 0.326 (3) would mean our error of 0.369, fourth
of the six, beside the paper's 0.326, third.

{table(["Model", *(f"Scenario {i}" for i in range(1, 7))], rows)}

The dive q is truly 1 in these scenarios. The paper's models are told so, whereas the prior of
`herring` has a median of 0.57. It estimates {2 ** q.min():.2f} to {2 ** q.max():.2f}, which biases
its biomass. No model here matches the simulated world, so none is expected to cover 90%.

{table(["The paper's conclusion", "Here", "Verdict"], _conclusions(checks, study["deviations"]))}"""


def _conclusions(checks: Checks, deviations: pd.DataFrame) -> Iterator[list[str]]:
    scores = deviations[deviations["model"] != "herring"]
    groups = scores[scores["quantity"].isin(MEASURES)].groupby(["quantity", "scenario", "model"])
    mad, md = (groups[column].mean().unstack() for column in ("mad", "md"))
    notches = {key: boxplot_stats(own.to_numpy())[0] for key, own in groups["mad"]}
    best, names = mad.idxmin(axis=1), fu_table.SCENARIOS
    biomass, bias = mad.loc[MEASURES[0]], md.loc[MEASURES[0]]

    def beats(measure: str, scenario: str, one: str, other: str) -> bool:
        return notches[measure, scenario, one]["cihi"] < notches[measure, scenario, other]["cilo"]

    gain = biomass["nasm-1"] - biomass["nasm-3"]
    claims = {
        "With a known change in q (1-4), no model is best in biomass, age 3, recruits and M": [
            best[:, s].nunique() > 1 for s in names[:4]
        ],
        "NASM-3 has the best biomass in 1, 2, 5 and 6": [
            best[MEASURES[0], names[i]] == "nasm-3" for i in (0, 1, 4, 5)
        ],
        "EASM-2 has the best biomass in 3 and 4": [
            best[MEASURES[0], s] == "easm-2" for s in names[2:4]
        ],
        "With a random q (5, 6), no model beats NASM-3 in biomass, age 3 or recruits": [
            not any(beats(q, s, other, "nasm-3") for other in PUBLISHED)
            for s in names[4:]
            for q in MEASURES[:3]
        ],
        "When M shifts (2, 4, 6), NASM-3 beats EASM-1 and NASM-4 beats EASM-2 in all four": [
            beats(q, s, *pair)
            for s in names[1::2]
            for q in MEASURES
            for pair in (("nasm-3", "easm-1"), ("nasm-4", "easm-2"))
        ],
        "An annual M (NASM-3 over NASM-1) gains less when M does not shift": list(
            gain.to_numpy()[::2] < gain.to_numpy()[1::2]
        ),
        "Estimating q makes NASM-2 and NASM-4 overestimate biomass": list(
            (bias[["nasm-2", "nasm-4"]] > 0).to_numpy().ravel()
        ),
        "Holding q at 1 makes EASM-1 underestimate biomass in 1-4": list(bias["easm-1"][:4] < 0),
        "NASM-3 is the best of the six, by its mean rank in biomass": [
            biomass.rank(axis=1).mean().idxmin() == "nasm-3"
        ],
    }
    for number, (claim, cases) in enumerate(claims.items(), 1):
        verdict = "holds" if all(cases) else "in part" if any(cases) else "does not hold"
        verdict += checks.within(f"conclusion {number}", len(cases) - sum(cases), 0)
        yield [f"{number}. {claim}", f"{sum(cases)} of {len(cases)}", verdict]


def calibration(checks: Checks) -> str:
    """Return the section on simulation-based calibration."""
    right, wrong = calibrated(1), calibrated(2)
    fits, tests, faulty = right["fits"], right["calibration"], wrong["calibration"]
    lower, upper = np.array(stats.binom.interval(0.95, len(fits), 0.9)) / len(fits)
    named, others = tests[tests["quantity"].isin(NAMED)], tests[~tests["quantity"].isin(NAMED)]
    rows = _tests(named)
    for row, test in zip(rows, named.itertuples(), strict=True):
        outside = max(lower - test.coverage, test.coverage - upper, 0)
        row[3] += checks.within(f"{row[0]} coverage", outside, 0)
        row[5] += checks.holds(f"{row[0]} is calibrated", test.passed)
    lost = " ".join(
        f"One stock is left out, because the prior gave it an F of {f:,.0f} per year."
        for f in right["lost"].values()
    )
    header = ["Quantity", "Mean rank", "Uniformity p", "90% coverage", "Its p", "Verdict"]
    failed = faulty[~faulty["passed"]]
    return f"""## Calibration of the default model

`herring` on the design of Haida Gwaii: {len(fits)} of {REPLICATES} replicates were fitted (at least
200 must be){checks.holds("200 replicates", len(fits) >= 200)}, each by one run of 2 chains of 1,000
draws, in {right["cpu_seconds"]:,.0f} CPU seconds. `simulate haida-gwaii --calibrate` does the same
with the full sampler. The binomial 95% range of coverage is {lower:.1%} to {upper:.1%}. A quantity
fails if either p value is under {FALSE_ALARM / 2 / len(tests):.2g}, which is {FALSE_ALARM:.0%}
shared among {2 * len(tests)} tests.

{table(header, rows)}

Of the {len(others)} other quantities, {others["passed"].sum()}
pass{checks.within("other quantities", (~others["passed"]).sum(), 0)}. Their least uniformity p is
{others["uniformity_p"].min():.2g}, and their coverage runs from {others["coverage"].min():.1%} to
{others["coverage"].max():.1%}.

Every parameter, F and catch is drawn from the prior. The reference biomass and the bins of the age
samples are held at the real stock's, so pooling by the simulated proportions is not tested.
{right["discarded"]} draws were discarded, extinct stocks among them, for an index more than
{SPAN:g} times beyond the real range. That rule reads only the data, so it leaves each posterior as
it is. No fit is dropped for its diagnostics: {fits["converged"].sum()} met the full standard with
these short chains, {(fits["max_rhat"] > 1.05).sum()} had an R-hat over 1.05, and
{(fits["divergences"] > 0).sum()} had a divergence. {lost}

### A planted fault

With `data_weights.ages = 2`, the ages count twice, as in the 2011 model. The first
{len(wrong["fits"])} of the same stocks then fail in {len(failed)} of {len(faulty)} quantities (at
least one must){checks.holds("the planted fault is found", len(failed) > 0)}.

{table(header, _tests(failed))}"""


def _tests(tests: pd.DataFrame) -> list[list[str]]:
    return [
        [
            NAMED.get(row.quantity, f"`{row.quantity}`"),
            f"{row.mean_rank:.2f}",
            f"{row.uniformity_p:.2g}",
            f"{row.coverage:.1%}",
            f"{row.coverage_p:.2g}",
            "passes" if row.passed else "fails",
        ]
        for row in tests.itertuples()
    ]


def _counts(checks: Checks, fits: pd.DataFrame) -> str:
    failed, unsettled = ((fits["status"] == each).sum() for each in ("failed", "not converged"))
    mark = checks.within("lost fits", failed + unsettled, 0)
    return f"Of {len(fits):,} fits, {failed} failed and {unsettled} did not converge{mark}."


def small_stock() -> bh.Stock:
    """Return fifteen years of Haida Gwaii's two roe fleets and its surface survey."""
    stock, fleets = bh.read("haida-gwaii"), ["roe_seine", "gillnet"]
    kept = {"fleets": {name: stock.metadata.fleets[name] for name in fleets}}
    kept["surveys"] = {"surface": stock.metadata.surveys["surface"]}
    gears = {"fleet": fleets, "survey": ["surface"], "gear": [*fleets, "surface"]}
    data = stock.data.sel(year=slice(1973, 1987), **gears)
    return bh.Stock(stock.metadata.model_copy(update=kept), data)


@measured
def calibrated_with_hyperpriors() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tests of the ranks, and the fits."""
    spec = Spec.load({"extends": "herring", "priors": HYPERPRIORS})
    runner = Runner(STORE.study_folder("sbc-hyperpriors"), workers=1)
    study = calibrate(small_stock(), spec, ONE_CHAIN, FEW_REPLICATES, runner)
    return study["calibration"], study["fits"]


def hyperpriors(checks: Checks) -> str:
    """Return the section on calibration under a hyperprior and PyMC's own distributions."""
    tests, fits = calibrated_with_hyperpriors()
    shown = tests[tests["quantity"].str.contains(SHOWN)]
    rows = [
        (f"`{name}`", f"{rank:.2f}", f"{uniform:.2g}", f"{coverage:.0%}", f"{p:.2g}")
        for name, rank, uniform, coverage, p, _ in shown.itertuples(index=False)
    ]
    failed = checks.within("every quantity is calibrated", (~tests["passed"]).sum(), 0)
    lost = checks.within("every replicate is fitted", FEW_REPLICATES - len(fits), 0)
    return f"""## Calibration under a hyperprior

This is `herring` on Haida Gwaii's two roe fleets and surface survey in 1973-1987. The first M has a
Weibull prior. Both fleets' ages at 50% selection come from one `LogNormal`, whose `mu` has a
`Normal` prior and whose `sigma` has a `Gamma` one.

{len(fits)} of {FEW_REPLICATES} replicates{lost} were fitted, by a chain of {ONE_CHAIN.draws} draws;
{(fits["divergences"] > 0).sum()} had a divergence, and none is dropped. Of {len(tests)} quantities,
{tests["passed"].sum()} pass{failed}: both p values are over {FALSE_ALARM / 2 / len(tests):.2g}. So
few replicates would find only a bias of about half a posterior s.d. or more.

{table(["Quantity", "Mean rank", "Uniformity p", "90% coverage", "Its p"], rows)}"""
