"""The models of Martell et al. 2011, Fu et al. 2004 and Schweigert 2000."""

import time
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import bayes_herring as bh
from bayes_herring.inference.estimate import estimate
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec
from bayes_herring.results import Results
from validation import bc_plain
from validation.checks import CONVERGENCE, Checks, pair
from validation.common import TABLES, measured, table
from validation.iscam import data_file

VARIANTS = (
    *("hcam", "hcam-fixed-q", "hcam-prior-q", "hcam-fixed-m", "hcam-gillnet"),
    *("nasm-1", "nasm-2", "nasm-3", "nasm-4", "easm-1", "easm-2"),
    *("asm", "rasm", "asm-exponential-m", "asm-smooth-m"),
)
STOCKS = {"hg": "Haida Gwaii", "prd": "Prince Rupert", "sog": "Strait of Georgia", "wcvi": "WCVI"}
# Martell et al. 2011, Table 1.2: B0 (t), steepness, mean M, and q before and from 1988.
TABLE_1_2 = {
    "hcam-fixed-q": (114_930, 0.786, 0.53, 1.01, 1.0),
    "hcam-prior-q": (116_980, 0.766, 0.58, 0.988, 0.878),
    "hcam-fixed-m": (126_590, 0.706, 0.68, 0.681, 0.795),
    "hcam-gillnet": (121_650, 0.76, 0.655, 0.817, 0.684),  # printed 0.795; see the text
}
PUBLISHED_Q = {"asm": 0.45, "rasm": 0.65}  # Schweigert 2000
CHANGES: dict[str, dict[str, dict[str, Any]]] = {
    model: {
        "as shipped": {},
        "annual weights": {},
        "published q": {"priors": {"spawn_catchability": q}},
    }
    for model, q in PUBLISHED_Q.items()
}
CHANGES["asm"]["ages to 10+ apart"] = {"ages": {"plus_age": 10}}


def agency_stock(name: str) -> bh.Stock:
    """Return a stock of the 2011 assessment."""
    return bh.read(data_file(name))


def mode(stock: bh.Stock, model: str, **changes: Any) -> Results:
    """Fit at the mode."""
    spec = Spec.load(model).updated(changes)
    fit = Results(estimate(stock, spec, Sampling(mode=True, draws=10)))
    if not fit.diagnostics["converged"]:
        raise RuntimeError(f"No mode for {model} on {stock.name}.")
    return fit


def fitted(fit: Results, name: str) -> NDArray:
    """Return the mode's fitted values by year and gear."""
    return np.asarray(fit.idata["fitted"][name].sel(statistic="median"))


def catchabilities(fit: Results) -> list[float]:
    """Return each q at the mode."""
    names = [f"catchability_{survey}" for survey in (*fit.stock.surveys, "spawn_surveys")]
    return [float(q[0]) for q in fit.point.select(*names).values()]


def with_index(stock: bh.Stock, index: pd.Series) -> bh.Stock:
    """Return the stock with another spawn index, split between its two surveys at 1988."""
    values, early = index.reindex(stock.years).replace(0, np.nan).to_numpy(), stock.years < 1988
    data = stock.data.drop_vars("index_weight", errors="ignore").copy(deep=True)
    data["index"].values[:] = np.where(np.column_stack([early, ~early]), values[:, None], np.nan)
    return bh.Stock(stock.metadata, data)


def distance(ours: NDArray, theirs: Any) -> float:
    """Return the median absolute log ratio."""
    return float(np.median(np.abs(np.log(ours / np.asarray(theirs)))))


def recovery(stock: bh.Stock, model: str, noise: float = 0.005) -> dict[str, NDArray]:
    """Fit data simulated from a model's own mode; return each quantity's relative errors."""
    truth, rng = mode(stock, model), np.random.default_rng(0)
    data, fleets = stock.data.copy(deep=True), len(stock.fleets)
    tables = {"index": slice(fleets, None), "ages": slice(None)}
    if not model.startswith("nasm"):  # which takes the catches as they are
        tables |= dict.fromkeys(("catch", "catch_numbers"), slice(fleets))
    for name, gears in tables.items():
        if name in truth.idata["fitted"]:
            expected = fitted(truth, name)[:, gears]
            noisy = expected * rng.lognormal(0, noise, expected.shape)
            data[name].values[:] = np.where(np.isnan(expected), data[name], noisy)
    precise: dict[str, Any] = {"priors": {"index_sd": noise, "catch_sd": noise}}
    if model.startswith("hcam"):
        precise["variances"], precise["priors"]["recruitment_sd"] = "separate", 0.8
    else:
        precise["ages"] = {"sample_size": 1 / noise**2}
    refit = mode(bh.Stock(stock.metadata, data), model, **precise)
    names = ("spawning_biomass", "recruitment", "natural_mortality")
    # The last recruits have been seen at most once, and at an age of unknown selectivity.
    pairs = {name: (refit.point[name][0, :-1], truth.point[name][0, :-1]) for name in names}
    pairs["q"] = (np.array(catchabilities(refit)), np.array(catchabilities(truth)))
    return {name: np.abs(ours / true - 1) for name, (ours, true) in pairs.items()}


def haida_gwaii_2000() -> bh.Stock:
    """Return the data that Schweigert fitted, whose catch in numbers includes unsampled fleets."""
    index = pd.read_csv(TABLES / "haida-gwaii" / "spawn_index_2000_t.csv", index_col="year")
    stock = with_index(bh.read("haida-gwaii"), index["index"])
    return bh.Stock(
        stock.metadata, stock.data.assign(catch_numbers=stock.data.catch_numbers.fillna(0))
    )


@measured
def plain_loops() -> dict[str, tuple[int, float]]:
    """Measure each component's gap from its plain loop."""
    return {name: bc_plain.compare(check) for name, check in bc_plain.CHECKS.items()}


@measured
def recovered(model: str) -> dict[str, NDArray]:
    """Measure a variant's errors on precise data."""
    return recovery(bh.read("haida-gwaii"), model)


@measured
def schweigert_fit(model: str, change: str) -> dict[str, Any]:
    """Fit ASM or RASM to the paper's data, with one of `CHANGES`."""
    stock = haida_gwaii_2000()
    if change == "annual weights":
        weights = stock.data["weight"].copy(data=agency_stock("hg").until(2000).values("weight"))
        stock = bh.Stock(stock.metadata, stock.data.assign(weight=weights))
    fit = mode(stock, model, **CHANGES[model][change])
    return {
        "q": catchabilities(fit)[0],
        "m": fit.point.natural_mortality[0],
        "biomass": fit.point.spawning_biomass[0],
        "availability": fit.point["availability"][0, -1, 1:4],
        "log_density": fit.diagnostics["mode_log_density"],
    }


@measured
def fu_fits(name: str, model: str) -> dict[str, Any]:
    """Fit a stock to 2003 with the paper's index, at our sample sizes and at three others."""
    theirs = pd.read_csv(TABLES / "fu-2004" / "spawning_biomass_t.csv").query("stock == @name")
    stock = with_index(agency_stock(name).until(2003), theirs.set_index("year")["spawn_index"])
    others = (mode(stock, model, ages={"most_fish": most}) for most in (50.0, 1e3, 1e9))
    return {
        "ours": mode(stock, model).point.spawning_biomass[0],
        "others": [each.point.spawning_biomass[0] for each in others],
        "theirs": theirs[model.replace("-", "")].to_numpy(),
        "early": stock.years < 1988,
        "index": np.nansum(stock.values("index"), axis=1),
    }


@measured
def martell_fit(model: str) -> tuple[int, list[float]]:
    """Return a run's count of parameters, and its figures of Table 1.2."""
    fit = mode(agency_stock("sog2010"), model)
    ours = [fit.point[name][0] for name in ("unfished_spawning_biomass", "steepness")]
    ours += [fit.point.natural_mortality[0].mean(), *catchabilities(fit)]
    return fit.diagnostics["parameters"], ours


@measured
def sampled(name: str, model: str) -> dict[str, Any]:
    """Return the diagnostics of a variant's sampled fit, with its CPU time."""
    stock = bh.read("haida-gwaii") if name == "HG" else agency_stock("sog")
    if model == "herring":
        estimate(stock, Spec.load(model), Sampling(draws=20))  # imports are not to be timed
    began = time.process_time()
    fit = Results(estimate(stock, Spec.load(model), Sampling()))
    return fit.diagnostics | {"cpu_seconds": time.process_time() - began}


def _components(checks: Checks) -> str:
    rows = [
        (name, count, f"{gap:.0e}{checks.within(name, gap, 1e-6)}")
        for name, (count, gap) in plain_loops().items()
    ]
    return f"""### Components against plain loops

Each is evaluated at a random point on a made-up stock, beside a loop or a SciPy density written
from the equations (`validation/bc_plain.py`). The tolerance is a relative gap of 1e-6.

{table(("Component", "Values compared", "Largest gap"), rows)}"""


def _recoveries(checks: Checks) -> str:
    errors = {model: recovered(model) for model in VARIANTS}
    rows = [
        (f"`{model}`", *(f"{np.median(e):.1%}, {e.max():.1%}" for e in own.values()))
        for model, own in errors.items()
    ]
    worst = max(errors, key=lambda model: errors[model]["natural_mortality"].max())
    annual = checks.claim(
        "the worst M is an annual one",
        worst in {"nasm-3", "nasm-4"} or (worst.startswith("hcam") and worst != "hcam-fixed-m"),
        "The largest errors in M are in models with an M for each year.",
    )
    medians = [np.median(own["spawning_biomass"]) for own in errors.values()]
    close = checks.claim(
        "biomass is recovered",
        np.max(medians) < 0.03,
        "Every model's median error in biomass is under 3%.",
    )
    return f"""### Recovery from data with little noise

Each model's mode on Haida Gwaii is the truth. Its fitted catches, indices and age proportions are
given lognormal errors of 0.5%, and refitted from the usual start with the error terms set to match.
A cell has the median and the largest error over the years, leaving out the last.

{table(("Model", "Spawning biomass", "Recruits", "M", "q"), rows)}

{close} {annual} The first year's M is confounded with the first year's numbers, and one year's M
with the next where there is no age sample. In `asm-smooth-m`, the recruits trade off against M at
the youngest age."""


def _schweigert(checks: Checks) -> str:
    rows = []
    for model, changes in CHANGES.items():
        theirs = pd.read_csv(TABLES / "haida-gwaii" / "published" / f"{model}_2000.csv")
        # RASM's M was not printed. It is the least loss between ages 2 and 3 in each decade.
        loss = np.log(theirs["n2_1e5"] / theirs["n3_1e5"].shift(-1))
        implied = loss.groupby(theirs.index // 10).min()
        for change in changes:
            fit, name = schweigert_fit(model, change), f"`{model}`, {change}"
            gap, m = distance(fit["biomass"], theirs["spawning_biomass_t"]), fit["m"]
            decades = " / ".join(", ".join(f"{x:.2f}" for x in each) for each in (m[::10], implied))
            rows.append(
                (
                    name,
                    checks.beside(f"{name}: q", fit["q"], PUBLISHED_Q[model], 0.15, 3),
                    checks.beside(f"{name}: M", m[0], 0.486, 0.15, 3)
                    if model == "asm"
                    else decades,
                    f"{gap:.2f}{checks.within(f'{name}: biomass', gap, 0.2)}",
                    ", ".join(f"{x:.2f}" for x in fit["availability"]),
                    f"{fit['log_density']:.0f}",
                )
            )
    asm, asm_fixed, rasm, rasm_fixed = (
        schweigert_fit(model, change)["log_density"]
        for model in CHANGES
        for change in ("as shipped", "published q")
    )
    flat = checks.claim(
        "`asm` cannot tell its q from the published one",
        asm - asm_fixed < 1.92,  # half the 95% point of a chi-square with one degree of freedom
        "The published q is within the 95% profile interval of ours.",
    )
    header = ("Model", "q", "M", "Biomass distance", "Availability, ages 3-5", "Log density")
    return f"""### Schweigert 2000, Haida Gwaii

With that paper's spawn index and catch in numbers. It prints only mean weights; *annual weights*
are the agency's of 2011. The tolerances are 15% for q and M, and a distance of 0.2. The published
availabilities at ages 3 to 5 are 0.42, 0.61 and 0.89 for ASM, and 0.41, 0.64 and 0.89 for RASM.
RASM's M by decade is worked out from its numbers at ages 2 and 3.

{table(header, rows)}

Fixing q at the published value costs `asm` {asm - asm_fixed:.1f} in log density. {flat} `rasm`
gains {rasm_fixed - asm:.0f} over `asm` at its published q, where the paper's gains 54, and
{rasm - asm:.0f} at its optimum. Give `rasm` a prior on q before taking advice from it.

We follow the paper's tables in three places where they differ from its text:

- Availability is printed as 1 from age 6, not 7.
- Young fish's availability is free in years without age samples too. In five such years the
  published index residual is 0.00, and the paper's AIC implies about 226 parameters, which
  needs those years.
- Ages 7 and older were fitted as one group. The first year has no fish above age 7, gillnet
  selectivity is printed as 1 from that age, and only with that grouping is the published fit's
  misfit to the ages below its stated objective of 634."""


def _fu(checks: Checks) -> str:
    rows, recent = [], []
    for (key, title), model in product(STOCKS.items(), ("nasm-3", "nasm-4", "easm-1", "easm-2")):
        fit, name = fu_fits(key, model), f"{title} `{model}`"
        both, early, index = (fit["ours"], fit["theirs"]), fit["early"], fit["index"]
        correlation, gap = np.corrcoef(np.log(both))[0, 1], distance(*both)
        used = early & (index > 0)
        seen = [np.exp(np.log(index[used] / each[used]).mean()) for each in both]
        recent.append(distance(both[0][~early], both[1][~early]))
        rows.append(
            (
                *(title, f"`{model}`"),
                f"{correlation:.2f}{checks.within(f'{name} correlation', 1 - correlation, 0.15)}",
                f"{gap:.2f}{checks.within(f'{name} distance', gap, 0.3)}",
                ", ".join(f"{distance(each, both[1]):.2f}" for each in fit["others"]),
                f"{recent[-1]:.2f}",
                f"{seen[0]:.2f} / {seen[1]:.2f}",
            )
        )
    late = checks.claim(
        "distances from 1988",
        np.max(recent) < 0.3,
        "From 1988, every distance is within the tolerance.",
    )
    header = ("Stock", "Model", "Correlation", "Distance", "With other sizes", "From 1988")
    return f"""### Fu et al. 2004, to 2003

The 2011 catches, ages and weights, with that paper's spawn index. The checks are a correlation of
log biomass above 0.85 and a distance under 0.3. We count n fish aged as n / (1 + n / 200); the
*other sizes* have 50, 1,000 and no limit in place of 200. The last column is the geometric mean to
1987, which for `nasm-4` and `easm-2` is the estimate of q.

{table((*header, "Early index / biomass"), rows)}

{late} The paper gives neither its sample sizes nor its variances; we use Schweigert's index
variance of 0.05. Catches and ages have been revised since, and the 2011 files have no catch in
numbers, so EASM is fitted to catch in weight."""


def _martell(checks: Checks) -> str:
    rows = []
    for (model, theirs), published in zip(TABLE_1_2.items(), (279, 279, 219, 279), strict=True):
        count, ours = martell_fit(model)
        mark = checks.within(f"`{model}` parameters", count - published, 0)
        cells = (pair(a, b, 3 * (b < 9)) for a, b in zip(ours, theirs, strict=True))
        rows.append((f"`{model}`", f"{count} / {published}{mark}", *cells))
    b0 = martell_fit("hcam-gillnet")[1][0] / TABLE_1_2["hcam-gillnet"][0]
    header = ("Model", "Parameters", "B0 (t)", "Steepness", "Mean M", "q to 1987", "q from 1988")
    return f"""### Martell et al. 2011, Table 1.2

The Strait of Georgia to 2010.

{table(header, rows)}

The last q is printed as 0.795, the same as the cell above it; that run's stored output has 0.684.
Only that run's files survive, so only it is checked: B0 within
1%{checks.within("`hcam-gillnet` B0", b0 - 1, 0.01)}. The other three used selectivity by weight,
which iSCAM's source notes was changed during 2011, so they may not have used the form that we
do."""


def sampling(checks: Checks) -> str:
    """Return the section on each variant's convergence and cost."""
    rows = []
    for model in ("herring", *VARIANTS):
        rows.append([f"`{model}`"])
        for stock in ("HG", "SoG"):
            fit, name = sampled(stock, model), f"`{model}` on {stock}"
            ratio = fit["cpu_seconds"] / sampled(stock, "herring")["cpu_seconds"]
            rows[-1] += [
                checks.converged(name, fit),
                "{max_rhat:.3f}, {min_ess_bulk:.0f}, {divergences}".format(**fit),
                f"{fit['cpu_seconds']:.0f} ({ratio:.1f}x)",
            ]
    columns = ("R-hat, ESS, divergences", "CPU seconds")
    return f"""## Sampling the British Columbia family

NUTS with the default settings, on the bundled Haida Gwaii (HG) and the 2011 Strait of Georgia
(SoG). Seconds are CPU time, over all attempts. Their ratio to `herring`'s is in brackets.

{table(("Model", f"HG: {CONVERGENCE}", *columns, f"SoG: {CONVERGENCE}", *columns), rows)}"""


def section(checks: Checks) -> str:
    """Return the section."""
    parts = (_components, _recoveries, _schweigert, _fu, _martell)
    return """## The British Columbia family

The models are among the [published ones](../published/overview.md). Figures are set beside our
posterior mode. A *distance* is the median over years of the absolute log ratio of spawning biomass.

""" + "\n\n".join(part(checks) for part in parts)
