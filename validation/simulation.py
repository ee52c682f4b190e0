"""Simulation tests: perfect information, the published experiments, and calibration."""

import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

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
from bayes_herring.studies.study import Study
from benchmarks import fu_table
from validation.common import DATA, ROOT, table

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
GEORGIA = DATA / "iscam-2011" / "sog"


def section() -> str:
    """Return the section as Markdown."""
    parts = ["## Simulation testing", *_perfect(), *_martell(), *_fu(), *_calibration()]
    return "\n\n".join(parts)


@cache
def folder() -> Path:
    """Return where long runs are kept to be resumed. Any change in the code starts them anew."""
    code = b"".join(path.read_bytes() for path in sorted((ROOT / "bayes_herring").rglob("*.py")))
    return ROOT / "runs" / "validation" / hashlib.sha256(code).hexdigest()[:12]


def _perfect() -> Iterator[str]:
    varying = {"extends": "martell-perfect", "process_error": 1, "assumed": {"recruitment_sd": 0.7}}
    cases = {
        "`herring`, Haida Gwaii": ("haida-gwaii", "herring", "martell-perfect"),
        "`iscam-2011`, Strait of Georgia": (GEORGIA, "iscam-2011", "martell-perfect"),
        "`herring`, with recruitment and M varying": ("haida-gwaii", "herring", varying),
    }
    rows = []
    for name, case in cases.items():
        study = bh.simulate(*case, replicates=1, mode=True, draws=4, progress=False)
        worst = 2 ** study["deviations"].set_index("quantity")["worst"] - 1
        gaps = worst[["spawning_biomass", "fishing_mortality"]]
        cells = [f"{gap:.4%}{' **missed**' * bool(gap > 0.001)}" for gap in gaps]
        rows.append([name, *cells, study["fits"]["status"].item()])
    yield "### Perfect information"
    yield (
        "`simulate SOURCE --scenario martell-perfect --mode --replicates 1`. The search starts "
        "from its usual generic values. The figures are the greatest errors in any year, and the "
        "aim is 0.1%."
    )
    yield table(["Model and catch history", "Spawning biomass", "F", "Mode"], rows)
    yield (
        "The 2011 model estimates the variance of the ages, which is zero here, so its objective "
        "has no finite maximum to converge to. The third row goes beyond the paper's test: the "
        "data are exact, but recruits and M change every year. Its miss is in the first year "
        "alone, whose M cannot be told from the numbers that the year starts with."
    )


def _martell() -> Iterator[str]:
    options = {"replicates": 50, "mode": True, "draws": 200, "out": folder() / "martell"}
    study = bh.simulate(GEORGIA, "iscam-2011", "martell-errors", **options)
    rows = [
        [f"`{name}`", *(f"{x:+.3f}" for x in own["md"].quantile([0.5, 0.25, 0.75])), covered]
        for name, own in study["deviations"].groupby("quantity", sort=False)
        if (covered := f"{own['coverage'].mean():.0%}") and not name.startswith(("numbers", "har"))
    ]
    yield "### The 2011 model with process and observation error"
    yield (
        "`simulate SOG --model iscam-2011 --scenario martell-errors --mode --replicates 50`. "
        f"{_counts(study['fits'])} The paper prints no figures. It finds no appreciable bias in "
        "R0, M or recruitment, and a slight upward one in steepness. Here biomass is a little high "
        "and q low, and steepness is slightly low, toward its prior."
    )
    header = ["log2(estimate / truth)", "Median", "Lower quartile", "Upper quartile"]
    yield table([*header, "Coverage of 90% Laplace intervals"], rows)


def _fu() -> Iterator[str]:
    study = fu_table.run(folder() / "fu", workers=None)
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
    yield "### Fu et al. 2004, Table 1"
    yield (
        "The mean absolute log2 error in spawning biomass over 50 replicates, with its rank. "
        f"{_counts(study['fits'])} The time is in [performance.md](performance.md#studies)."
    )
    yield table(["Model", *(f"Scenario {i}" for i in range(1, 7))], rows)
    q = study["summary"].query("model == 'herring' and quantity == 'catchability_dive'")["md"]
    yield (
        "The dive q is truly 1 in these scenarios. The paper's models are told so, whereas the "
        f"prior of `herring` has a median of 0.57. It estimates {2 ** q.min():.2f} to "
        f"{2 ** q.max():.2f}, and its biomass is too high accordingly. No model here matches the "
        "simulated world, so none is expected to cover 90%."
    )
    yield table(["The paper's conclusion", "Here", "Verdict"], _conclusions(study))
    yield (
        "The figures cannot match exactly. The paper does not give its stock, Ricker curve, "
        "exploitation rates, sample sizes or penalties on annual M and selectivity. Ours are those "
        "of `easm-2` fitted to Haida Gwaii, 1951-2000, and the shipped priors, and the first "
        "year's ages vary as recruits do rather than with a CV of 0.2."
    )


def _conclusions(study: Study) -> Iterator[list[str]]:
    scores = study["deviations"][study["deviations"]["model"] != "herring"]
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
    for claim, cases in claims.items():
        verdict = "holds" if all(cases) else "**in part**" if any(cases) else "**does not hold**"
        yield [claim, f"{sum(cases)} of {len(cases)}", verdict]


def _calibration() -> Iterator[str]:
    stock, once = bh.read("haida-gwaii"), Spec.load("herring")
    twice = once.updated({"data_weights": {"ages": 2}})
    right = calibrate(stock, once, SAMPLING, REPLICATES, Runner(folder() / "calibration"))
    wrong = calibrate(stock, twice, SAMPLING, 30, Runner(folder() / "twice"))
    fits, tests = right["fits"], right["calibration"]
    lower, upper = np.array(stats.binom.interval(0.95, len(fits), 0.9)) / len(fits)
    others = tests[~tests["quantity"].isin(NAMED)]
    yield "### Calibration of the default model"
    yield (
        f"`herring` on the design of Haida Gwaii: {len(fits)} of {REPLICATES} replicates were "
        "fitted, each by one run of 2 chains of 1,000 draws, in "
        f"{right.settings['cpu_seconds']:,.0f} CPU "
        f"seconds. `simulate haida-gwaii --calibrate` does the same with the full sampler. The "
        f"binomial 95% range of coverage is {lower:.1%} to {upper:.1%}. A quantity fails if either "
        f"p value is under {FALSE_ALARM / 2 / len(tests):.2g}, which is {FALSE_ALARM:.0%} shared "
        f"among {2 * len(tests)} tests."
    )
    yield _tests(tests[tests["quantity"].isin(NAMED)], (lower, upper))
    yield (
        f"Of the {len(others)} other quantities, {others['passed'].sum()} pass. Their least "
        f"uniformity p is {others['uniformity_p'].min():.2g}, and their coverage runs from "
        f"{others['coverage'].min():.1%} to {others['coverage'].max():.1%}."
    )
    yield (
        "Every parameter, F and catch is drawn from the prior. The reference biomass and the bins "
        "of the age samples are held at the real stock's, so pooling by the simulated shares is "
        f"not tested. {right.settings['discarded']} draws were discarded, extinct stocks among "
        f"them, for an index more than {SPAN:g} times beyond the real range. That rule reads only "
        "the data, so it leaves each posterior as it is. No fit is dropped for its diagnostics: "
        f"{fits['converged'].sum()} met the full standard with these short chains, "
        f"{(fits['max_rhat'] > 1.05).sum()} had an R-hat over 1.05, and "
        f"{(fits['divergences'] > 0).sum()} had a divergence."
    )
    simulator, _ = prior_simulator(stock, once)
    for replicate in sorted(set(range(1, REPLICATES + 1)) - set(fits["replicate"])):
        truth = prior_stock(simulator, task_seed(0, f"stock {replicate}")).truth
        yield (
            f"Replicate {replicate} could not be fitted, and is left out. The wide prior gave it "
            f"an F of {truth['fishing_mortality'].max().item():,.0f} per year."
        )
    found = wrong["calibration"]
    yield "### The check can fail"
    yield (
        f"With `data_weights.ages = 2`, the ages count twice, as in the 2011 model. The first "
        f"{len(wrong['fits'])} of the same stocks "
        f"then fail in {(~found['passed']).sum()} of {len(found)} quantities. The tests run a "
        "smaller version, with and without the fault."
    )
    yield _tests(found[~found["passed"]], None)


def _tests(tests: pd.DataFrame, band: tuple[float, float] | None) -> str:
    rows = [
        [
            NAMED.get(row.quantity, f"`{row.quantity}`"),
            f"{row.mean_rank:.2f}",
            f"{row.uniformity_p:.2g}",
            f"{row.coverage:.1%}"
            + " **missed**" * bool(band and not band[0] <= row.coverage <= band[1]),
            f"{row.coverage_p:.2g}",
            "passes" if row.passed else "**fails**",
        ]
        for row in tests.itertuples()
    ]
    return table(["Quantity", "Mean rank", "Uniformity p", "90% coverage", "Its p", ""], rows)


def _counts(fits: pd.DataFrame) -> str:
    failed, unsettled = ((fits["status"] == each).sum() for each in ("failed", "not converged"))
    return f"Of {len(fits):,} fits, {failed} failed and {unsettled} did not converge."
