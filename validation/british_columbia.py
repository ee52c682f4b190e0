"""The models of Martell et al. 2011, Fu et al. 2004 and Schweigert 2000."""

import time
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
from validation.common import TABLES, beside, table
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


def marked(value: float, met: bool) -> str:
    """Return a figure, marked if it misses its aim."""
    return f"{value:.2f}" if met else f"{value:.2f} **missed**"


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


def components() -> str:
    """Tabulate the comparisons with plain loops."""
    rows = []
    for name, check in bc_plain.CHECKS.items():
        count, gap = bc_plain.compare(check)
        rows.append((name, count, f"{gap:.0e}" + " **missed**" * (not gap < 1e-6)))
    return table(("Component", "Values compared", "Largest gap"), rows)


def recoveries() -> str:
    """Tabulate each variant's errors on precise data."""
    stock = bh.read("haida-gwaii")
    rows = [
        (
            f"`{model}`",
            *(f"{np.median(e):.1%}, {e.max():.1%}" for e in recovery(stock, model).values()),
        )
        for model in VARIANTS
    ]
    return table(("Model", "Spawning biomass", "Recruits", "M", "q"), rows)


def haida_gwaii_2000() -> bh.Stock:
    """Return the data that Schweigert fitted, whose catch in numbers includes unsampled fleets."""
    index = pd.read_csv(TABLES / "haida-gwaii" / "spawn_index_2000_t.csv", index_col="year")
    stock = with_index(bh.read("haida-gwaii"), index["index"])
    return bh.Stock(
        stock.metadata, stock.data.assign(catch_numbers=stock.data.catch_numbers.fillna(0))
    )


def schweigert() -> str:
    """Tabulate ASM and RASM beside the published fits."""
    means, rows = haida_gwaii_2000(), []
    weights = means.data["weight"].copy(data=agency_stock("hg").until(2000).values("weight"))
    annual = bh.Stock(means.metadata, means.data.assign(weight=weights))
    for label, stock, model, changes in (
        ("`asm`", means, "asm", {}),
        ("`asm`, annual weights", annual, "asm", {}),
        ("`asm`, q fixed at 0.45", means, "asm", {"priors": {"spawn_catchability": 0.45}}),
        ("`asm`, ages to 10+ apart", means, "asm", {"ages": {"plus_age": 10}}),
        ("`rasm`", means, "rasm", {}),
        ("`rasm`, annual weights", annual, "rasm", {}),
        ("`rasm`, q fixed at 0.65", means, "rasm", {"priors": {"spawn_catchability": 0.65}}),
    ):
        fit = mode(stock, model, **changes)
        theirs = pd.read_csv(TABLES / "haida-gwaii" / "published" / f"{model}_2000.csv")
        gap = distance(fit.point["spawning_biomass"][0], theirs["spawning_biomass_t"])
        m = fit.point["natural_mortality"][0]
        # RASM's M was not printed. It is the least loss between ages 2 and 3 in each decade.
        loss = np.log(theirs["n2_1e5"] / theirs["n3_1e5"].shift(-1))
        implied = loss.groupby(theirs.index // 10).min()
        decades = " / ".join(", ".join(f"{x:.2f}" for x in each) for each in (m[::10], implied))
        rows.append(
            (
                label,
                beside(catchabilities(fit)[0], 0.45 if model == "asm" else 0.65, 0.15, 3),
                beside(m[0], 0.486, 0.15, 3) if model == "asm" else decades,
                marked(gap, gap < 0.2),
                ", ".join(f"{x:.2f}" for x in fit.point["availability"][0, -1, 1:4]),
                f"{fit.diagnostics['mode_log_density']:.0f}",
            )
        )
    header = ("Model", "q", "M", "Biomass distance", "Availability, ages 3-5", "Log density")
    return table(header, rows)


def fu() -> str:
    """Tabulate NASM and EASM beside the published biomass."""
    published, rows = pd.read_csv(TABLES / "fu-2004" / "spawning_biomass_t.csv"), []
    for name, title in STOCKS.items():
        theirs = published[published["stock"] == name].set_index("year")
        stock = with_index(agency_stock(name).until(2003), theirs["spawn_index"])
        early, index = stock.years < 1988, np.nansum(stock.values("index"), axis=1)
        for model in ("nasm-3", "nasm-4", "easm-1", "easm-2"):
            pair = (
                mode(stock, model).point["spawning_biomass"][0],
                theirs[model.replace("-", "")].values,
            )
            correlation, gap = np.corrcoef(np.log(pair))[0, 1], distance(*pair)
            seen = [np.exp(np.log(index / each)[early & (index > 0)].mean()) for each in pair]
            others = (mode(stock, model, ages={"most_fish": most}) for most in (50.0, 1e3, 1e9))
            gaps = [distance(each.point["spawning_biomass"][0], pair[1]) for each in others]
            rows.append(
                (
                    *(title, f"`{model}`", marked(correlation, correlation > 0.85)),
                    marked(gap, gap < 0.3),
                    ", ".join(f"{each:.2f}" for each in gaps),
                    f"{distance(pair[0][~early], pair[1][~early]):.2f}",
                    f"{seen[0]:.2f} / {seen[1]:.2f}",
                )
            )
    header = ("Stock", "Model", "Correlation", "Distance", "With other sizes", "From 1988")
    return table((*header, "Early index / biomass"), rows)


def martell() -> str:
    """Tabulate the four runs of Table 1.2."""
    stock, rows = agency_stock("sog2010"), []
    for model, theirs in TABLE_1_2.items():
        fit = mode(stock, model)
        ours = [fit.point[name][0] for name in ("unfished_spawning_biomass", "steepness")]
        ours += [fit.point["natural_mortality"][0].mean(), *catchabilities(fit)]
        pairs = zip(ours, theirs, strict=True)
        count = fit.diagnostics["parameters"]
        rows.append((f"`{model}`", count, *(beside(a, b, np.inf, 3 * (b < 9)) for a, b in pairs)))
    return table(
        ("Model", "Parameters", "B0 (t)", "Steepness", "Mean M", "q to 1987", "q from 1988"), rows
    )


def sampling() -> str:
    """Tabulate each variant's convergence and cost."""
    stocks = (bh.read("haida-gwaii"), agency_stock("sog"))
    estimate(stocks[0], Spec.load("herring"), Sampling(draws=20))  # imports are not to be timed
    default: dict[str, float] = {}
    rows = []
    for model in ("herring", *VARIANTS):
        row = [f"`{model}`"]
        for stock in stocks:
            began = time.process_time()
            fit = Results(estimate(stock, Spec.load(model), Sampling()))
            seconds, verdict = time.process_time() - began, fit.diagnostics
            ratio = seconds / default.setdefault(stock.name, seconds)
            row += [
                "yes" if verdict["converged"] else "no **missed**",
                "{max_rhat:.3f}, {min_ess_bulk:.0f}, {divergences}".format(**verdict),
                f"{seconds:.0f} ({ratio:.1f}x)" + " **missed**" * (ratio > 5),
            ]
        rows.append(row)
    columns = ("R-hat, ESS, divergences", "CPU seconds")
    return table(("Model", "HG converged", *columns, "SoG converged", *columns), rows)


def section() -> str:
    """Return the section."""
    return f"""## The British Columbia family

The models are described in [models-bc.md](models-bc.md). Published figures are set beside our
posterior mode. A *distance* is the median over years of the absolute log ratio of spawning biomass.

### Components against plain loops

Each is evaluated at a random point on a made-up stock, beside a loop or a SciPy density written
from the equations (`validation/bc_plain.py`). The aim is a relative gap under 1e-6.

{components()}

### Recovery from data with little noise

Each model's mode on Haida Gwaii is the truth. Its fitted catches, indices and age shares are given
lognormal errors of 0.5%, and refitted from the usual start with the error terms set to match. A
cell has the median and the largest error over the years, leaving out the last.

{recoveries()}

The largest errors in M are in models with an M for each year. The first year's M is confounded
with the first year's numbers, and one year's M with the next where there is no age sample. In
`asm-smooth-m`, the recruits trade off against M at the youngest age.

### Schweigert 2000, Haida Gwaii

With that paper's spawn index and catch in numbers. The aims are q and M within 15% and a distance
under 0.2. The published availabilities at ages 3 to 5 are 0.42, 0.61 and 0.89 for ASM, and 0.41,
0.64 and 0.89 for RASM. RASM's M by decade is worked out from its numbers at ages 2 and 3.

{schweigert()}

**`asm` just misses in q** with the mean weights, which are all that the paper prints. It meets the
aim with the agency's annual weights of 2011. The data barely tell q = 0.38 from 0.45: see the log
densities. We follow the paper's tables in three places where they differ from its text:

- Availability is printed as 1 from age 6, not 7.
- Young fish's availability is free in years without age samples too. In five such years the
  published index residual is 0.00, and the paper's AIC implies about 226 parameters, which
  needs those years.
- Ages 7 and older were fitted as one group. The first year has no fish above age 7, gillnet
  selectivity is printed as 1 from that age, and only with that grouping is the published fit's
  misfit to the ages below its stated objective of 634.

**`rasm` misses.** With M free by decade, only the catches set the stock's size, and our optimum has
a far larger stock dying faster. Fixing q at the published value gives back the published biomass,
availability and M (but for the 1970s), so the equations agree. That fit gains about as much over
`asm` as the published one does (54), and the optimum gains as much again. So the published run
seems not to have reached its optimum, or to have had a penalty that the paper does not give. Its
own table shows one or the other: for the Strait of Georgia, RASM has a worse objective (1,234) than
the ASM that it contains (1,219). Give `rasm` a prior on q before taking advice from it.

### Fu et al. 2004, to 2003

The 2011 catches, ages and weights, with that paper's spawn index. The aims are a correlation of log
biomass above 0.85 and a distance under 0.3. We count n fish aged as n / (1 + n / 200); the
*other sizes* have 50, 1,000 and no limit in place of 200. The last column is the geometric mean to
1987, which for `nasm-4` and `easm-2` is the estimate of q.

{fu()}

The misses arise before 1988, where the level of biomass rests on how the index is weighed against
the ages; the last column shows that level differing. The paper gives neither its sample sizes nor
its variances; we use Schweigert's index variance of 0.05. Where q is estimated, the sizes alone
move the distance by more than it misses, and no one choice meets the aim in all sixteen fits. The
paper's NASM-3 for Haida Gwaii lies at about twice the early index although q is 1, so it must have
weighed the index less than we do. Catches and ages have also been revised, and the 2011 files have
no catch in numbers, so EASM is fitted to catch in weight.

### Martell et al. 2011, Table 1.2

The Strait of Georgia to 2010. The published counts of parameters are 279, 279, 219 and 279.

{martell()}

The last q is printed as 0.795, the same as the cell above it; that run's stored output has 0.684.
Only that run's files survive. The other three used selectivity by weight, which iSCAM's source
notes was changed during 2011, so they may not have used the form that we do.

### Sampling

NUTS with the default settings, on the bundled Haida Gwaii (HG) and the 2011 Strait of Georgia
(SoG). Seconds are CPU time, and include any longer run that a first failure to converge set off.
The aims are that all converge, and that none takes over five times as long as `herring`.

{sampling()}
"""
