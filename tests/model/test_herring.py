"""The default model against a plain statement of it, written from the manual."""

import math

import numpy as np
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayes_herring as bh
from bayes_herring.autodiff.operations import PYTHON_MODE
from bayes_herring.inference.density import Density
from bayes_herring.model import Spec, assemble
from bayes_herring.stock import About, Fleet, Stock, Survey

PYTHON = {"mode": PYTHON_MODE}  # PyTensor's own evaluation, with nothing compiled


def made_up_stock(seed, years=9, youngest=2, ages=5):
    rng = np.random.default_rng(seed)
    about = About(
        name="made up",
        fleets={"seine": Fleet(), "net": Fleet()},
        surveys={
            "spawn": Survey(measures="spawn", unit="t", timing=0.8),
            "sonar": Survey(measures="biomass", timing=0.3),
        },
        spawning_time=0.7,
    )
    catch = rng.uniform(50, 900, (years, 2)) * (rng.random((years, 2)) < 0.7)
    catch[0], catch[2, 0] = 300.0, np.nan
    index = rng.uniform(1000, 4000, (years, 2))
    index[1] = np.nan
    samples = rng.dirichlet(np.ones(ages), (years, 4)).round(2)
    samples[:, 2], samples[3] = np.nan, np.nan
    tables = {
        "catch": catch,
        "index": index,
        "index_weight": rng.uniform(0.5, 2, (years, 2)),
        "ages": samples,
        "weight": np.linspace(0.05, 0.2, ages) * rng.uniform(0.8, 1.2, (years, ages)),
        "maturity": np.r_[0.2, np.ones(ages - 1)],
    }
    return Stock.from_arrays(about, 2000 + np.arange(years), youngest + np.arange(ages), tables)


def pooled(observed, expected):
    observed, bins, open_bin = observed / observed.sum(), [], np.zeros(2)
    for pair in zip(observed, expected, strict=True):
        open_bin = open_bin + pair
        if pair[0] > 0.02:
            bins.append(open_bin)
            open_bin = np.zeros(2)
    bins[-1] = bins[-1] + open_bin
    return np.array(bins).T


def plain_model(stock, p, ricker):
    """Return spawning biomass, B0, the log density of the recruits, and the log likelihood."""
    n_years, n_ages, lag = len(stock.years), len(stock.ages), stock.ages[0]
    weight, maturity, catch = (stock.values(name) for name in ("weight", "maturity", "catch"))
    m = p["base_natural_mortality"] * np.exp(0.1 * np.r_[0, p["natural_mortality_steps"]].cumsum())
    select = {
        gear: 1e-10
        + stats.logistic(p[f"selectivity_a50_{gear}"], p[f"selectivity_width_{gear}"]).cdf(
            stock.ages
        )
        for gear in ("seine", "net", "sonar")
    }
    f = np.zeros((n_years, 2))
    for i, fleet in enumerate(stock.fleets):
        f[catch[:, i] != 0, i] = np.exp(p[f"log_f_{fleet}"])

    numbers, spawning, likelihood = np.exp(np.r_[0, p["log_initial_numbers"]]), [], 0.0
    for t in range(n_years):
        numbers[0] = math.exp(p["log_recruits"][t])
        z = m[t] + f[t, 0] * select["seine"] + f[t, 1] * select["net"]
        spawning.append(1000 * sum(numbers * np.exp(-0.7 * z) * maturity[t] * weight[t]))
        seen = {
            "spawn": numbers * np.exp(-0.8 * z) * maturity[t],
            "sonar": numbers * np.exp(-0.3 * z) * select["sonar"],
        }
        for i, fleet in enumerate(stock.fleets):
            seen[fleet] = numbers * select[fleet] / z * (1 - np.exp(-z))
            if catch[t, i] > 0:
                expected = 1000 * f[t, i] * seen[fleet] @ weight[t]
                likelihood += stats.lognorm(0.0707, scale=expected).logpdf(catch[t, i])
        for survey in stock.surveys:
            if (index := stock.values("index", survey)[t]) > 0:
                sd = p[f"index_sd_{survey}"] / stock.values("index_weight", survey)[t]
                expected = p[f"catchability_{survey}"] * 1000 * seen[survey] @ weight[t]
                likelihood += stats.lognorm(sd, scale=expected).logpdf(index)
        for gear in select:
            if not np.isnan(sample := stock.values("ages", gear)[t]).all():
                shares, expected = pooled(sample, seen[gear])
                if len(shares) > 1:
                    covariance = p[f"age_sd_{gear}"] ** 2 * (1 + np.eye(len(shares) - 1))
                    ratios = stats.multivariate_normal(
                        np.log(expected[1:] / expected[0]), covariance
                    )
                    likelihood += (
                        ratios.logpdf(np.log(shares[1:] / shares[0])) - np.log(shares).sum()
                    )
        alive = numbers * np.exp(-z)
        numbers = np.r_[0, alive[:-2], alive[-2] + alive[-1]]

    fecundity = (weight * maturity).mean(axis=0)
    phi = sum(
        1000 * math.exp(-m.mean() * (age + 0.7)) * fecundity[min(age, n_ages - 1)]
        for age in range(3000)
    )
    b0, h, sd = p["unfished_spawning_biomass"], p["steepness"], p["recruitment_sd"]
    density = 0.0
    for t in range(n_years):
        s = spawning[t - lag]
        if t < lag:
            mean = p["initial_recruitment"] * b0 / phi
        elif ricker:
            kappa = (5 * h) ** 1.25
            mean = kappa / phi * s * math.exp(-s * math.log(kappa) / b0)
        else:
            kappa = 4 * h / (1 - h)
            mean = kappa * s / (phi * (1 + (kappa - 1) * s / b0))
        density += stats.norm(math.log(mean) - sd**2 / 2, sd).logpdf(p["log_recruits"][t])
    return spawning, b0 / phi, density, likelihood


def density_of(stock, model="herring", straightened=True):
    assembled = assemble(stock, Spec.load(model))
    return Density(
        assembled.model, assembled.starts, assembled.transforms if straightened else None
    )


def near_start(density, seed=0):
    return density.start + 0.2 * np.random.default_rng(seed).standard_normal(len(density.start))


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(4, 9), st.integers(0, 3), st.integers(3, 6), st.booleans())
def test_the_graph_agrees_with_a_plain_loop(seed, years, youngest, ages, ricker):
    stock = made_up_stock(seed, years, youngest, ages)
    curve = "ricker" if ricker else "beverton_holt"
    density = density_of(stock, {"extends": "herring", "recruitment": {"curve": curve}})
    model, point = density.model, near_start(density, seed)
    ours = density.program({v.name: v for v in (*model.free_RVs, *model.deterministics)})(point)
    spawning, r0, recruits, likelihood = plain_model(stock, ours, ricker)
    np.testing.assert_allclose(ours["spawning_biomass"], spawning, rtol=1e-10)
    assert ours["unfished_recruits"] == pytest.approx(r0, rel=1e-9)
    assert density.program(density.log_priors)(point)["log_recruits"] == pytest.approx(recruits)
    terms = density.program(density.log_likelihoods)(point).values()
    assert sum(each.sum() for each in terms) == pytest.approx(likelihood, rel=1e-9)


@pytest.mark.parametrize("model", ["herring", "iscam-2011"])
def test_the_tape_is_pymcs_own_log_density(model):
    density = density_of(made_up_stock(0), model, straightened=False)
    point, graph = near_start(density), density.model
    values = {
        graph.rvs_to_values[v].name: point[density.names == v.name].reshape(v.type.shape)
        for v in graph.free_RVs
    }
    for jacobian, ours in ((True, density.log_posterior), (False, density.penalised_likelihood)):
        terms = graph.compile_logp(sum=False, jacobian=jacobian, **PYTHON)(values)
        assert ours.value_and_gradient(point)[0] == pytest.approx(sum(map(np.sum, terms)), rel=1e-7)


@pytest.mark.parametrize("model", ["herring", "iscam-2011"])
def test_the_gradient_matches_differences_through_closures(haida_gwaii, model):
    density = density_of(haida_gwaii, model)
    function, point = density.log_posterior.value_and_gradient, near_start(density)
    steps = 1e-6 * np.eye(len(point))
    differences = [(function(point + h)[0] - function(point - h)[0]) / 2e-6 for h in steps]
    np.testing.assert_allclose(function(point)[1], differences, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize("sum_to_zero", [False, True])
def test_the_samplers_changes_of_variable_have_the_right_jacobian(sum_to_zero):
    model = {"extends": "iscam-2011", "recruitment": {"sum_to_zero": sum_to_zero}}
    density = density_of(made_up_stock(0), model)
    free = density.program({each.name: each for each in density.model.free_RVs})

    def log_ratio(point):
        def values(x):
            return np.concatenate([each.ravel() for each in free(x).values()])

        steps = 1e-6 * np.eye(len(point))
        slopes = np.array([(values(point + h) - values(point - h)) / 2e-6 for h in steps])
        with_it, without = density.log_posterior, density.penalised_likelihood
        ours = with_it.value_and_gradient(point)[0] - without.value_and_gradient(point)[0]
        return ours - np.linalg.slogdet(slopes @ slopes.T)[1] / 2

    assert log_ratio(near_start(density)) == pytest.approx(0, abs=1e-4)


def test_every_prior_is_proper_and_predicts_data():
    stock = made_up_stock(0)
    model = bh.build(stock)
    assert not model.potentials
    draws = pm.sample_prior_predictive(150, model=model, random_seed=0, compile_kwargs=PYTHON)
    prior = draws["prior"]
    standardised = (prior["recruitment_deviation"] / prior["recruitment_sd"]).values.ravel()
    assert stats.kstest(standardised, "norm").pvalue > 0.001
    assert (
        stats.kstest((prior["steepness"].values[0] - 0.2) / 0.8, "beta", (10, 4.925)).pvalue > 0.001
    )
    np.testing.assert_allclose(draws["prior_predictive"]["ages_seine"].sum("age"), 1)
    assert (draws["prior_predictive"]["index_spawn"] >= 0).all()


def test_pymc_predicts_from_our_posterior(nuts_fit):
    some = nuts_fit.idata["posterior"].to_dataset().isel(draw=slice(0, None, 50))
    predicted = pm.sample_posterior_predictive(
        some, model=bh.build("haida-gwaii"), random_seed=0, progressbar=False, compile_kwargs=PYTHON
    )["posterior_predictive"]["index_surface"]
    lower, upper = predicted.quantile([0.05, 0.95], ["chain", "draw"]).values
    observed = nuts_fit.idata["observed_data"]["index_surface"].values
    assert np.mean((lower < observed) & (observed < upper)) > 0.75


def test_a_stock_a_thousand_times_larger_has_the_same_status():
    stock = bh.read("haida-gwaii")
    surveys = stock.about.surveys | {"surface": Survey(measures="mature_biomass")}
    about = stock.about.model_copy(update={"surveys": surveys})
    data = stock.data.drop_vars("catch_numbers")
    larger = data.assign(catch=data["catch"] * 1e3, index=data["index"] * np.array([1e-4, 1e3]))
    small = bh.assess(Stock(about, data), mode=True, draws=10)
    with pytest.warns(bh.AssessmentWarning, match="unit"):
        large = bh.assess(Stock(about, larger), mode=True, draws=10)
    ratio = large.table.biomass()["median"] / small.table.biomass()["median"]
    np.testing.assert_allclose(ratio, 1e3, rtol=1e-3)
    priors = small.summary().set_index("parameter")["prior"]
    assert "-0.569" in priors["catchability_dive"]
    assert "-0.569" not in priors["catchability_surface"]


def test_a_data_weight_is_a_power_of_the_likelihood():
    stock = made_up_stock(0)
    once = density_of(stock)
    twice = density_of(stock, {"extends": "herring", "data_weights": {"ages": 2, "ages_net": 1}})
    point = near_start(once)
    terms = once.program(once.log_likelihoods)(point)
    gain = [each.log_posterior.value_and_gradient(point)[0] for each in (once, twice)]
    assert gain[1] - gain[0] == pytest.approx(terms["ages_seine"].sum() + terms["ages_sonar"].sum())
