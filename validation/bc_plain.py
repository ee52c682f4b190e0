"""The BC components beside plain loops written from the papers' equations.

Each check builds a model on a small made-up stock, evaluates it at a random point, and yields
pairs of the model's value and the loop's. The tests run the same checks.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import stats

from bayes_herring.inference.density import Density
from bayes_herring.model import Spec, assemble
from bayes_herring.stock import Stock
from bayes_herring.stock.metadata import Metadata

Pairs = Iterator[tuple[Any, Any]]
YEARS, AGES = np.arange(1985, 2007), np.arange(2, 9)
T, A = len(YEARS), len(AGES)
FLEETS = ("winter", "seine", "gillnet")
SURVEYS = {"spawn": ("spawn", 1.0), "acoustic": ("biomass", 0.5), "trawl": ("numbers", 0.25)}


def made_up_stock() -> Stock:
    """Return a stock with closures, unsampled years, an empty age and all three survey types."""
    rng = np.random.default_rng(1)
    catch = rng.uniform(200, 2500, (T, 3)) * (rng.random((T, 3)) > 0.2)
    ages = rng.integers(5, 60, (T, 6, A)) * np.where(rng.random((T, 6, 1)) > 0.25, 1, np.nan)
    ages[:, 2, 0] *= 0
    ages[:, 3], ages[4] = np.nan, np.nan
    index = rng.uniform(4000, 9000, (T, 3))
    index[:3, 0] = index[7, 0] = index[-1, 0] = np.nan
    surveys = {n: {"measures": m, "timing": t, "unit": "t"} for n, (m, t) in SURVEYS.items()}
    about = Metadata(name="Made up", fleets={name: {} for name in FLEETS}, surveys=surveys)
    tables = {
        "catch": catch,
        "catch_numbers": np.where(YEARS[:, None] < 1990, np.nan, catch / 110),
        "index": index,
        "ages": ages,
        "weight": 0.03 * AGES**0.9 * rng.uniform(0.9, 1.1, (T, A)),
        "maturity": np.minimum(1, 0.3 * (AGES - 1)),
        "covariates": rng.normal(10, 2, (T, 2)),
    }
    return Stock.from_arrays(about, YEARS, AGES, tables, ("temperature", "hake"))


STOCK = made_up_stock()
WEIGHT, MATURE = STOCK.values("weight"), STOCK.values("maturity")


def evaluate(model: str = "herring", stock: Stock = STOCK, **changes: Any) -> dict[str, Any]:
    """Return by name every variable, fitted value (`what/gear`) and log density (`logp/name`)."""
    assembled = assemble(stock, Spec.load(model).updated(changes))
    density = Density(assembled.model, assembled.starts, assembled.transforms)
    terms = density.log_priors | density.log_likelihoods
    wanted = dict(assembled.model.named_vars) | {f"logp/{name}": t for name, t in terms.items()}
    wanted |= {f"{each.name}/{each.gear}": each.value for each in assembled.fitted}
    point = density.start + np.random.default_rng(2).normal(0, 0.2, len(density.start))
    return density.program(wanted)(point)


def logistic(x: Any) -> Any:
    """Return the inverse logit."""
    return 1 / (1 + np.exp(-x))


def spline(nodes: Any, points: int, flat_ends: bool = False) -> list[float]:
    """Interpolate by solving for the second derivatives at the nodes."""
    n = len(nodes)
    left, right = np.eye(n), np.zeros(n)
    for i in range(1, n - 1):
        left[i, i - 1 : i + 2] = 1, 4, 1
        right[i] = 6 * (nodes[i - 1] - 2 * nodes[i] + nodes[i + 1])
    if flat_ends:
        left[0, :2], left[-1, -2:] = (2, 1), (1, 2)
        right[0], right[-1] = 6 * (nodes[1] - nodes[0]), 6 * (nodes[-2] - nodes[-1])
    bend, values = np.linalg.solve(left, right), []
    for x in np.linspace(0, n - 1, points):
        i = min(int(x), n - 2)
        b = x - i
        cubic = ((1 - b) ** 3 - (1 - b)) * bend[i] + (b**3 - b) * bend[i + 1]
        values.append((1 - b) * nodes[i] + b * nodes[i + 1] + cubic / 6)
    return values


def grow_older(survivors: Any, recruits: float) -> Any:
    """Return next year's numbers."""
    return np.array([recruits, *survivors[:-2], survivors[-2] + survivors[-1]])


def unfished(m: float) -> Any:
    """Return equilibrium numbers per recruit."""
    alive = np.exp(-m * np.arange(A))
    alive[-1] /= 1 - math.exp(-m)
    return alive


def sampled(gear: str) -> list[int]:
    """Return the positions of the years with an age sample."""
    return [t for t in range(T) if np.nansum(STOCK.values("ages", gear)[t]) > 0]


def ways_of_varying() -> Pairs:
    """Compare the departures of ln M."""

    def departures(varying: Any) -> tuple[Any, Any]:
        v = evaluate(mortality={"varying": varying})
        own = v.get("natural_mortality_deviations", v.get("natural_mortality_covariate_effect"))
        return np.log(v["natural_mortality"] / v["base_natural_mortality"]), own

    ours, z = departures({"form": "blocks", "starts": [2000, 1990, 2050]})
    yield ours, [0 if y < 1990 else 0.5 * z[int(y >= 2000)] for y in YEARS]
    ours, z = departures({"form": "blocks", "every": 8})
    yield ours, [0 if t < 8 else 0.5 * z[t // 8 - 1] for t in range(T)]
    ours, z = departures("decades")
    yield ours, [0 if y <= 1990 else 0.5 * z[int(y > 2000)] for y in YEARS]
    ours, z = departures("annual")
    yield ours, 0.5 * z
    ours, z = departures({"form": "spline", "nodes": 5})
    yield ours, spline(0.5 * z, T)
    ours, effects = departures({"form": "covariates", "names": ["hake", "temperature"]})
    yield ours, stats.zscore(STOCK.values("covariates"))[:, ::-1] @ effects


def mortality_by_age() -> Pairs:
    """Compare M at age, and Hampton's penalty with our prior."""
    v = evaluate(mortality={"form": "exponential_in_age"})
    beta = v["natural_mortality_age_slope"]
    alpha = v["base_natural_mortality"] * math.exp(-5 * beta)
    yield v["natural_mortality_at_age"][0], [alpha * math.exp(beta * age) for age in AGES]
    v = evaluate(mortality={"form": "smooth_by_age"})
    log_m = np.log(v["natural_mortality_at_age"][0])
    m = log_m - log_m.mean()
    penalty = 25 * sum((m[a] - 2 * m[a + 1] + m[a + 2]) ** 2 for a in range(A - 2))
    penalty += 5 * sum((m[a] - m[a + 1]) ** 2 for a in range(A - 1)) + 10 * sum(m**2)
    yield (v["natural_mortality_age_contrasts"] ** 2).sum() / 2, penalty
    yield v["base_natural_mortality"], math.exp(log_m.mean())


def selectivity_curves() -> Pairs:
    """Compare the curves that have a formula."""
    forms = {
        "winter": {"form": "dome"},
        "seine": {"form": "logistic_in_weight"},
        "gillnet": {"form": "logistic_in_weight", "log": True},
        "acoustic": {"form": "logistic", "blocks": [1995]},
        "trawl": {"form": "logistic", "varying": "annual"},
    }
    v = evaluate(gear={gear: {"selectivity": form} for gear, form in forms.items()})

    def p(name: str) -> Any:
        return v[f"selectivity_{name}"]

    fall = logistic((p("a50_winter") + p("dome_span_winter") - AGES) / p("fall_width_winter"))
    yield v["selectivity/winter"][0], logistic((AGES - p("a50_winter")) / p("width_winter")) * fall
    sd = p("weight_width_seine") * WEIGHT.mean()
    yield v["selectivity/seine"], logistic((WEIGHT - p("w50_seine")) / sd)
    tau = 1 / p("weight_width_gillnet")
    rho = tau * math.log(p("w50_gillnet"))
    yield v["selectivity/gillnet"], 1 / (1 + np.exp(rho - tau * np.log(WEIGHT)))
    shift = dict(zip(sampled("trawl"), p("a50_deviations_trawl"), strict=True))
    for t, year in enumerate(YEARS):
        block = f"acoustic_from_{1985 if year < 1995 else 1995}"
        curve = logistic((AGES - p(f"a50_{block}")) / p(f"width_{block}"))
        yield v["selectivity/acoustic"][t], curve
        a50 = p("a50_trawl") * math.exp(0.2 * shift.get(t, 0))
        yield v["selectivity/trawl"][t], logistic((AGES - a50) / p("width_trawl"))


def selectivity_splines() -> Pairs:
    """Compare the interpolated curves and their penalties."""
    weights = {"curvature_weight": 3, "dome_weight": 7, "year_curvature_weight": 2}
    forms: dict[str, dict[str, Any]] = {
        "winter": {"form": "coefficients"},
        "seine": {"form": "spline", "age_nodes": 4},
        "gillnet": {"form": "annual_spline", "age_nodes": 4, "flat_ends": True},
        "trawl": {"form": "bicubic_spline", "age_nodes": 3, "year_nodes": 4},
    }
    v = evaluate(gear={gear: {"selectivity": form | weights} for gear, form in forms.items()})
    nodes, years = {gear: v[f"selectivity_nodes_{gear}"] for gear in forms}, sampled("gillnet")
    nearest = [years.index(min(years, key=lambda year: abs(year - t))) for t in range(T)]
    by_year = np.transpose([spline(column, T) for column in nodes["trawl"].T])
    logs = {
        "winter": [[*nodes["winter"][0], nodes["winter"][0, -1]]] * T,
        "seine": [spline(nodes["seine"][0], A)] * T,
        "gillnet": [spline(nodes["gillnet"][i], A, flat_ends=True) for i in nearest],
        "trawl": [spline(row, A) for row in by_year],
    }
    for gear, rows in logs.items():
        s = np.array([row - np.log(np.exp(row).mean()) for row in rows])
        yield v[f"selectivity/{gear}"] * np.ones((T, A)), np.exp(s)
        shape = sum(3 / A * (r[a] - 2 * r[a - 1] + r[a - 2]) ** 2 for r in s for a in range(2, A))
        shape += sum(7 * (x - y) ** 2 for r in s for x, y in pairwise(r) if y < x)
        yield v[f"selectivity_shape_{gear}"], -shape
        change = sum(2 / A * sum((s[t] - 2 * s[t - 1] + s[t - 2]) ** 2) for t in range(2, T))
        yield v.get(f"selectivity_change_{gear}", 0), -change


def age_likelihoods() -> Pairs:
    """Compare each sample's log density."""
    forms = {
        "winter": {"form": "multinomial", "most_fish": 1e15, "plus_age": 6},
        "gillnet": {"form": "dirichlet_multinomial"},
        "seine": {"form": "robust_normal"},
    }
    v = evaluate(gear={gear: {"ages": form} for gear, form in forms.items()})
    for gear in forms:
        rows = zip(sampled(gear), v[f"ages/{gear}"], v[f"logp/ages_{gear}"], strict=True)
        for t, p, ours in rows:
            fish = STOCK.values("ages", gear)[t].astype(int)
            n = fish.sum()
            if gear == "winter":
                joined, shares = ([*x[:4], x[4:].sum()] for x in (fish, p))
                yield ours, stats.multinomial.logpmf(joined, n, shares)
            elif gear == "gillnet":
                alpha = v["age_concentration_gillnet"] * n * p
                yield ours, stats.dirichlet_multinomial.logpmf(fish, alpha, n)
            else:
                total = 0.0
                for seen, expected in zip(fish / n, p, strict=True):
                    variance = (seen * (1 - seen) + 0.1 / A) * (1 / n + 1 / 200)
                    total += math.log(math.exp(-((seen - expected) ** 2) / (2 * variance)) + 0.01)
                    total -= math.log(2 * math.pi * variance) / 2
                yield ours, total


def surveys() -> Pairs:
    """Compare the fitted indices."""

    def available(v: dict[str, Any], survey: str) -> Any:
        f = sum(v["fleet_fishing_mortality"][:, [i]] * v["selectivity"][i] for i in range(3))
        z = v["natural_mortality"][:, None] + f
        n = v["numbers_at_age"] * np.exp(-SURVEYS[survey][1] * z)
        n = n * (MATURE if survey == "spawn" else v[f"selectivity/{survey}"])
        return (n if survey == "trawl" else 1000 * n * WEIGHT).sum(axis=1)

    index = STOCK.values("index", "spawn")
    seen = np.flatnonzero(index > 0)
    v = evaluate(gear={"spawn": {"index": {"form": "lognormal", "varying": "random_walk"}}})
    for survey in ("acoustic", "trawl"):
        yield v[f"index/{survey}"], v[f"catchability_{survey}"] * available(v, survey)
    q = {seen[0]: v["catchability_spawn"]}
    for t, step in enumerate(v["catchability_steps_spawn"], seen[0] + 1):
        q[t] = q[t - 1] * math.exp(0.05 * step)
    yield v["index/spawn"], [q[t] * available(v, "spawn")[t] for t in seen]
    v = evaluate(gear={"spawn": {"index": "lognormal_differenced"}})
    steps = np.diff(np.log(index / available(v, "spawn"))[seen])
    yield (
        v["index_spawn"],
        sum(stats.norm.logpdf([*steps - steps.mean(), 0], 0, v["index_sd_spawn"])),
    )


def recruitment() -> Pairs:
    """Compare the recruits' density and the first year's numbers."""
    v = evaluate(recruitment={"autocorrelated": True})
    sd, rho = v["recruitment_sd"], v["recruitment_autocorrelation"]
    level = v["unfished_recruits"] * v["initial_recruitment"] * math.exp(-(sd**2) / 2)
    before = v["log_initial_numbers"][0] - math.log(level * unfished(v["natural_mortality"][0])[1])
    # The joint normal of the year class before the first and all the later ones.
    lags = np.abs(np.subtract.outer(range(T + 1), range(T + 1)))
    joint = stats.multivariate_normal(cov=sd**2 * rho**lags)
    conditional = joint.logpdf([before, *v["recruitment_deviation"]]) - stats.norm(0, sd).logpdf(
        before
    )
    yield v["logp/log_recruits"], conditional
    for model, youngest in (("herring", 1), ("iscam-2011", 0)):
        v = evaluate(model, recruitment={"start_unfished": True})
        virgin = v["unfished_recruits"] * unfished(v["natural_mortality"].mean())
        yield v["numbers_at_age"][0, youngest:], virgin[youngest:]
    v = evaluate("nasm-1")
    m, sd = v["natural_mortality"][0], v["recruitment_sd"]
    r0 = v["typical_recruitment"] * v["initial_recruitment"]
    usual = stats.norm(np.log(r0 * unfished(m)[1:]), sd)
    yield v["logp/log_initial_numbers"], usual.logpdf(np.log(v["numbers_at_age"][0, 1:]))
    per_recruit = 1000 * sum(unfished(m) * math.exp(-m) * (WEIGHT * MATURE).mean(axis=0))
    yield v["virgin_spawning_biomass"], r0 * per_recruit
    yield v["unfished_spawning_biomass"], v["recruitment"].mean() * per_recruit


def pulse(spawning: float = 1.0, exact: float = 0.85) -> Pairs:
    """Follow Fu's equations through the years."""
    v = evaluate("nasm-3", spawning_time=spawning, population={"exact_up_to": exact})
    n, catch, penalty = v["numbers_at_age"][0], STOCK.catch(), np.zeros(3)
    for t in range(T):
        yield v["numbers_at_age"][t], n
        m, s = v["natural_mortality"][t], [v[f"selectivity/{fleet}"][t] for fleet in FLEETS]
        n = n * math.exp(-spawning * m)
        mu = [catch[t, g] / (1000 * sum(n * s[g] * WEIGHT[t])) for g in range(3)]
        taken = np.zeros(3)
        for a in range(A):
            asked = u = sum(mu[g] * s[g][a] for g in range(3))
            if asked > exact:
                u = exact + (0.99 - exact) * math.tanh((asked - exact) / (0.99 - exact))
            taken += [
                1000 * n[a] * WEIGHT[t, a] * u * mu[g] * s[g][a] / (asked or 1) for g in range(3)
            ]
            n[a] *= 1 - u
        penalty += [
            math.log(x / c) ** 2 / 0.005 if c else 0 for x, c in zip(taken, catch[t], strict=True)
        ]
        yield v["catch_shortfall"][t], sum(catch[t] - taken)
        yield v["spawning_biomass"][t], 1000 * sum(n * MATURE[t] * WEIGHT[t])
        n = grow_older(
            n * math.exp((spawning - 1) * m), v["recruitment"][t + 1] if t + 1 < T else 0
        )
    yield v["survivors"], n
    yield [v[f"catch_shortfall_penalty_{fleet}"] for fleet in FLEETS], -penalty


def periods(model: str) -> Pairs:
    """Follow Schweigert's equations through the years."""
    v = evaluate(model)
    total, caught, spawners = v["numbers_at_age"][0], np.zeros((3, T, A)), np.zeros(T)
    shares = np.zeros((3, T, A))
    for t in range(T):
        yield v["numbers_at_age"][t], total
        m, available = v["natural_mortality"][t], v["availability"][t]
        n = total * available
        for r, share in enumerate((0.95, 0.025, 0.025)):
            s = v["selectivity/gillnet"][t] if r == 2 else np.ones(A)
            f = v["fleet_fishing_mortality"][t, r]
            z = f * s + share * m
            per_f = s / z * (1 - np.exp(-z)) * n
            caught[r, t], shares[r, t], n = f * per_f, per_f / per_f.sum(), n * np.exp(-z)
        spawners[t] = 1000 * sum((n * WEIGHT[t])[1:])
        survivors = n + total * (1 - available) * math.exp(-m)
        total = grow_older(survivors, v["recruitment"][t + 1] if t + 1 < T else 0)
    yield v["survivors"], total
    yield v["spawning_biomass"], spawners
    q = v.get("catchability_spawn_surveys", 1)
    yield v["index/spawn"], q * spawners[STOCK.values("index", "spawn") > 0]
    for r, fleet in enumerate(FLEETS):
        yield v[f"ages/{fleet}"], shares[r, sampled(fleet)]
        numbers, tonnes = STOCK.values("catch_numbers", fleet), STOCK.values("catch", fleet)
        for kind, seen, fitted in (
            ("catch_numbers", numbers, caught[r].sum(axis=1)),
            ("catch", tonnes * (YEARS < 1990), 1000 * (caught[r] * WEIGHT).sum(axis=1)),
        ):
            plain = stats.lognorm(0.05, scale=fitted[seen > 0]).logpdf(seen[seen > 0])
            yield v[f"logp/{kind}_{fleet}"], plain


def availability() -> Pairs:
    """Compare the shares available."""
    v = evaluate("asm")
    annual = dict(zip(range(T - 1), logistic(v["availability_log_odds"]), strict=True))
    mean, step = np.mean(list(annual.values()), axis=0), logistic(np.log(v["availability_odds"]))
    for t in range(T):
        yield v["availability"][t], [*annual.get(t, mean), step[2] * step[3], step[3], 1, 1, 1]
    v = evaluate("easm-1")
    a50 = [*np.exp(v["log_annual_availability_a50"]), v["availability_a50"]]
    for t, a in product(range(T), range(A)):
        yield v["availability"][t, a], logistic((AGES[a] - a50[t]) / v["availability_width"])


CHECKS: dict[str, Callable[[], Pairs]] = {
    "Blocks, decades, annual, spline, covariates": ways_of_varying,
    "M exponential in age, and by age with Hampton's penalties": mortality_by_age,
    "Selectivity: dome, by weight, in blocks, annual a50": selectivity_curves,
    "Selectivity: coefficients and three splines, with their penalties": selectivity_splines,
    "Ages: multinomial, Dirichlet-multinomial, robust normal": age_likelihoods,
    "Three survey types, and two random walks in q": surveys,
    "Recruitment: AR(1), unfished and virgin starts, B0": recruitment,
    "Pulse fishery": pulse,
    "Pulse fishery in mid-year, with a shortfall": partial(pulse, 0.6, 0.01),
    "Fishing periods and catch in numbers (asm)": partial(periods, "rasm"),
    "Fishing periods and catch in numbers (easm)": partial(periods, "easm-1"),
    "Availability by age, and logistic": availability,
}


def compare(check: Callable[[], Pairs]) -> tuple[int, float]:
    """Return how many values a check compares, and their largest gap (relative, above 1)."""
    gaps = []
    for ours, plain in check():
        if np.shape(ours) != np.shape(plain):
            raise ValueError(f"Shapes differ: {np.shape(ours)} and {np.shape(plain)}.")
        gaps += list(np.ravel(np.abs(np.subtract(ours, plain)) / np.maximum(np.abs(plain), 1)))
    return len(gaps), float(np.max(gaps))
