"""SISCAH's components against a plain loop on a made-up stock, and against DFO's own fits."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring._util.errors import InputError
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.autodiff import evaluate
from bayes_herring.inference.density import Density
from bayes_herring.model import Spec, assemble
from bayes_herring.model.observations import correlated_ages
from bayes_herring.stock import Stock
from bayes_herring.stock.metadata import Metadata

T, AGES = 14, np.arange(1, 9)
FLEETS = {"bait": (0.54, 2, 0.90), "seine": (0.766, 2, 0.95), "gillnet": (0.774, 3, 1.19)}
MATURITY = np.array([0, 0.25, 0.9, 1, 1, 1, 1, 1])


def made_up(dive_share=None, covariate="dive_share", big_catch=2e4):
    """Return a stock with closures, gaps inside its age samples, and one very large catch."""
    rng = np.random.default_rng(3)
    catch = rng.uniform(100, 900, (T, 3)) * (rng.random((T, 3)) > 0.2)
    catch[5, 0] = big_catch
    ages = rng.integers(0, 60, (T, 4, len(AGES))) * (rng.random((T, 4, len(AGES))) > 0.15) * 1.0
    ages[:, 3], ages[4] = np.nan, np.nan
    ages[0, 0] = [7, 100, 200, 10, 0, 150, 35, 5]  # age 4 is just 2% of the ages that count
    share = np.clip(np.linspace(-0.5, 1.3, T), 0, 1) if dive_share is None else dive_share
    metadata = Metadata(
        name="Made up",
        fleets={name: {"timing": each[0]} for name, each in FLEETS.items()},
        surveys={"spawn": {"measures": "spawn", "unit": "t"}},
        spawning_time=0.79,
        first_fished_age=3,
    )
    tables = {
        "catch": catch,
        "index": rng.uniform(4000, 9000, (T, 1)),
        "ages": ages,
        "weight": 0.03 * AGES**0.9 * rng.uniform(0.9, 1.1, (T, len(AGES))),
        "maturity": MATURITY,
        "covariates": share[:, None],
    }
    return Stock.from_arrays(metadata, np.arange(2001, 2001 + T), AGES, tables, [covariate])


STOCK = made_up()
WEIGHT = STOCK.values("weight")


def age_term(samples, vulnerable, youngest, rho):
    """Return minus the profiled log likelihood, by dense matrices."""
    kept, squares, freedom, rest = youngest <= AGES, 0, 0, 0
    sizes = samples[:, kept].sum(axis=1)
    for t in np.flatnonzero(sizes > 0):
        o, p = samples[t, kept] / sizes[t], vulnerable[t][kept]
        anchors = np.flatnonzero(o >= 0.02)
        joins = [next((k for k in anchors if k >= a), anchors[-1]) for a in range(len(o))]
        o, p = (np.bincount(joins, x)[anchors] for x in (o, p))
        contrast = np.column_stack([np.eye(len(o) - 1), -np.ones(len(o) - 1)])
        y = contrast @ np.log(o / p)
        covariance = contrast @ rho ** np.abs(anchors[:, None] - anchors) @ contrast.T
        covariance *= np.nanmean(sizes) / sizes[t]
        squares += y @ np.linalg.solve(covariance, y)
        freedom, rest = freedom + len(y), rest + np.linalg.slogdet(covariance)[1] / 2
    return freedom / 2 * (math.log(squares / freedom) + 1) + rest


def plain_loop(v, walks, faulty):
    """Return minus the log posterior, up to a constant, the spawning biomass and the highest U."""
    sd, h, b0, mean = 0.7 if walks else 0.8, 0.7, v["unfished_spawning_biomass"], v["mean_recruits"]
    if walks:
        errors, first = v["natural_mortality_steps"], v["base_natural_mortality"]
        walk = first * np.exp(0.3 * np.cumsum([0, *errors]))
        m0, total = walk.mean(), math.log(first / 0.45) ** 2 / (2 * 0.4**2)
    else:
        errors, m1 = v["natural_mortality_deviations"], v["mortality_decay"]
        m0 = 0.562 + math.exp(-m1)
        total = math.log(m0 / 0.45) ** 2 / (2 * 0.2**2) + m1 + math.log(m0 / m1)
    alive = np.exp(-m0 * (AGES - 1))
    alive[-1] /= 1 - math.exp(-m0)
    r0 = b0 / (1000 * (alive * MATURITY * WEIGHT.mean(0)).sum() * math.exp(-0.79 * m0))
    b0_total = r0 * (alive * WEIGHT.mean(0))[1:].sum()
    u = v["log_recruit_deviations"] / (5 * sd)
    omega = 10 * np.tanh(u / 2)
    recruits = mean * np.exp(sd * np.array([*omega, 0, 0, 0]))
    n, spawning, rates = r0 * alive * np.exp(sd * v["initial_deviations"]), [], []
    vulnerable = {fleet: [] for fleet in FLEETS}
    for t in range(T):
        if walks:
            m = walk[t]
        else:
            m = 0.562 + math.exp(-m1 * (n * WEIGHT[t])[1:].sum() / b0_total)
            m *= math.exp(0.3 * errors[t - 1]) if t else 1
        m, left = np.where(AGES > 1, m, m0), np.ones(len(AGES))
        for g, (fleet, (time, youngest, spread)) in enumerate(FLEETS.items()):
            s = 1 / (1 + np.exp(-math.log(19) * (AGES - v[f"selectivity_a50_{fleet}"]) / spread))
            s = s / s.max() * (youngest <= AGES)
            vulnerable[fleet].append(fish := n * np.exp(-time * m) * s * left)
            rates.append(rate := STOCK.catch()[t, g] / (1000 * fish @ WEIGHT[t]))
            if rate > 0.95:
                total, rate = total + 10 * (rate - 0.95) ** 2, 1 - 0.05 / (2 - (1 - rate) / 0.05)
            left = left * (1 - s * rate)
        spawning.append(1000 * (n * np.exp(-0.79 * m) * left * MATURITY) @ WEIGHT[t])
        n = n * np.exp(-m) * left
        n = np.array([recruits[t], *n[:-2], n[-2] + n[-1]])

    parents = np.array(spawning[:-1])
    d = np.log(recruits[:-1] * (b0 * (1 - h) + (5 * h - 1) * parents) / (4 * h * r0 * parents)) / sd
    total += sum((x**2).sum() / 2 for x in (d, omega, errors, v["initial_deviations"]))
    total += d[:-2].mean() ** 2 + math.log(b0 * mean)
    total += (-4 * np.log1p(np.exp(-u)) if faulty else u + 2 * np.log1p(np.exp(-u))).sum()
    r, q = STOCK.values("covariates", "dive_share"), v["surface_catchability_spawn"]
    taus = v["surface_index_sd_spawn"], v["dive_index_sd_spawn"]
    tau = np.sqrt((1 - r) * taus[0] ** 2 + r * taus[1] ** 2)
    residuals = np.log(STOCK.values("index", "spawn") / (((1 - r) * q + r) * spawning))
    total += math.log(q) ** 2 / 2 + sum(math.log(each) + 0.27 / each**2 for each in taus)
    total -= stats.norm.logpdf(residuals, 0, tau).sum()
    for fleet, (_, youngest, _) in FLEETS.items():
        x = v[f"age_correlation_logit_{fleet}"]
        samples = STOCK.values("ages", fleet)
        total += x**2 + age_term(samples, vulnerable[fleet], youngest, math.tanh(x / 2))
    return total, spawning, max(rates)


@pytest.mark.parametrize("model", ["siscah", "siscah-rw-corrected"])
def test_the_objective_is_that_of_a_plain_loop(model):
    assembled = assemble(STOCK, Spec.load(model))
    density, graph = (
        Density(assembled.model, assembled.starts, assembled.transforms),
        assembled.model,
    )
    program = density.program({x.name: x for x in (*graph.free_RVs, *graph.deterministics)})
    ours, plain, rates, correlations = [], [], [], []
    for seed, shift in enumerate(np.linspace(-2.5, 1, 8)):
        point = density.start + np.random.default_rng(seed).normal(0, 0.1, len(density.start))
        point += shift * np.isin(density.names, ["log_recruit_deviations"])
        point += shift * np.isin(density.names, ["age_correlation_logit_seine"])
        found = program(point)
        total, spawning, rate = plain_loop(found, "rw" in model, "corrected" not in model)
        np.testing.assert_allclose(found["spawning_biomass"], spawning, rtol=1e-7)
        ours.append(-density.penalised_likelihood.value_and_gradient(point)[0])
        plain.append(total)
        rates.append(rate)
        correlations.append(found["age_correlation_seine"])
    assert min(rates) < 0.95 < max(rates)
    assert min(correlations) < 0 < max(correlations)
    # Where the stock collapses, the floor of 1e-10 on selectivity shows in the seventh figure.
    np.testing.assert_allclose(np.diff(ours), np.diff(plain), rtol=1e-6, atol=1e-5)


def test_age_samples_are_drawn_from_their_density():
    held, rho, sd = np.array([[0, 1, 1, 0, 0, 1, 1]], bool), 0.7, np.array([0.4])
    previous, gap = correlated_ages._neighbours(held)
    inputs = np.arange(1.0, 8)[None], 1.0 * held, previous, np.where(gap > 0, rho**gap, 0), sd
    draws = correlated_ages._random(*inputs, np.random.default_rng(0), (40_000, 1))[:, 0]
    ages, contrast = np.flatnonzero(held), np.column_stack([np.eye(3), -np.ones(3)])
    covariance = sd**2 * contrast @ rho ** np.abs(ages[:, None] - ages) @ contrast.T
    ratios = np.log(draws[:, ages] / (ages + 1)) @ contrast.T
    np.testing.assert_allclose(np.cov(ratios.T), covariance, atol=0.006)
    normal = stats.multivariate_normal(cov=covariance).logpdf(ratios[0])
    [found] = evaluate([correlated_ages._logp(draws[:1], *inputs)])
    assert found == pytest.approx(normal - np.log(draws[0, ages]).sum())


@pytest.mark.parametrize(
    ("stock", "changes", "message"),
    [
        (made_up(np.full(T, 80.0)), {}, "'dive_share' in 2001: it is 80"),
        (made_up(np.r_[np.zeros(T - 1), np.nan]), {}, "in 2014: it is missing"),
        (made_up(covariate="hake"), {}, "needs the covariate 'dive_share'"),
        (STOCK, {"population": "continuous"}, "needs a population that removes the catches"),
        (STOCK, {"recruitment": {"years_at_mean": 13}}, "no recruits to estimate"),
        (STOCK, {"mortality": {"varies_from_age": 9}}, "no fish so old"),
        (STOCK, {"mortality": {"projected": "recent_mean"}}, "cannot be projected"),
        (STOCK, {"priors": {"unfished_mortality": 0.6}}, "Fix mortality_decay instead"),
    ],
)
def test_what_cannot_be_fitted_is_refused(stock, changes, message):
    with pytest.raises(InputError, match=message):
        assemble(stock, Spec.load("siscah").updated(changes))


def fit_at_mode(stock, model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bh.AssessmentWarning)
        return bh.assess(stock, model, mode=True, draws=4, **options)


@pytest.fixture(scope="module", params=["siscah", "siscah-rw"])
def fit(request):
    return fit_at_mode(made_up(big_catch=900), request.param)


def test_the_future_follows_the_models_own_rules(fit):
    mode, weight = fit.results.point, WEIGHT[-5:].mean(axis=0)
    numbers = np.array([mode["mean_recruits"][0], *mode.survivors[0, 1:]])
    if fit.spec.name == "siscah":
        m1, crowding = mode["mortality_decay"][0], 1000 * (numbers * weight)[1:].sum()
        m0 = 0.562 + math.exp(-m1)
        m = 0.562 + math.exp(-m1 * crowding / mode.unfished_total_biomass[0])
    else:
        m0, m = mode.natural_mortality.mean(), mode.natural_mortality[0, -5:].mean()
    forecast = 1000 * (numbers * weight * MATURITY).sum() * math.exp(-0.79 * m)
    assert fit.decision_table()["forecast_biomass"][1] == pytest.approx(forecast)

    future = ProjectionState.of(mode, fit.advice.settings, ProjectionSettings(noise=False), 1)
    state = future.step(catch=0.0)[0].state
    np.testing.assert_allclose(state.numbers[0], numbers)
    np.testing.assert_allclose(state.rates.natural_mortality[0], np.where(AGES > 1, m, m0))
    assert state.spawning_biomass[0] == pytest.approx(forecast)

    rows = np.zeros(4000, int)
    future = ProjectionState.of(mode, fit.advice.settings, ProjectionSettings(), 2, rows=rows)
    rates = future.step(catch=0.0)[1].opening()[0].rates.natural_mortality
    np.testing.assert_allclose(rates[:, 0], m0)
    assert np.log(future.recruits[:, 1]).mean() == pytest.approx(
        0, abs=0.04
    )  # the curve is the median
    spread = 0.3 if fit.spec.name == "siscah" else 0
    assert np.log(future.mortality[:, 1]).std() == pytest.approx(spread, abs=0.015)


def test_b0_is_an_equilibrium(fit):
    unfished = fit.advice.point.equilibrium.at(np.zeros(1)).spawning_biomass
    assert unfished == pytest.approx(fit.results.point.unfished_spawning_biomass, rel=1e-6)


def test_the_published_operating_model(reference_data):
    folder = reference_data / "siscah-sog"
    published = pd.read_csv(folder / "results/mode_summary.csv", index_col=0).loc["OM1"]
    fit = fit_at_mode(folder / "stock", "siscah", settings={"fitted_years": [1951, 2023]})
    mode = fit.results.point
    assert mode.unfished_spawning_biomass[0] == pytest.approx(1000 * published["SB0"], rel=1e-3)
    assert mode.spawning_biomass[0, -1] == pytest.approx(1000 * published["SB_last"], rel=1e-3)


def test_the_published_quota(reference_data):
    folder = reference_data / "siscah-sog"
    published = 1000 * pd.read_csv(folder / "results/rw2024_timeseries.csv")["spawning_biomass"]
    fit = fit_at_mode(folder / "stock", "siscah-rw")
    np.testing.assert_allclose(fit.results.point.spawning_biomass[0], published[:-1], rtol=1e-3)
    decision = fit.decision_table().set_index("recruitment").loc["average"]
    assert decision["forecast_biomass"] == pytest.approx(published.iloc[-1], rel=1e-3)
    assert decision["harvest"] == pytest.approx(0.14 * published.iloc[-1], rel=1e-3)


def test_its_own_forecast_is_reconciled_with_that_of_advise(fit):
    steps = bh.advise(fit, years=1)["assess_to_advise"].set_index("step")["forecast_biomass"]
    assert steps["all_mature_fish"] == pytest.approx(steps["incoming_recruits"], rel=1e-3)
    assert "the q of 'spawn'" in str(fit)
