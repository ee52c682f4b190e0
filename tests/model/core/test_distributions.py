"""Priors of any continuous PyMC distribution, and hierarchical ones."""

import inspect
import json

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayes_herring as bh
from bayes_herring._util.errors import parse
from bayes_herring.autodiff import ModelEvaluator, evaluate
from bayes_herring.diagnostics.importance import smoothed
from bayes_herring.diagnostics.power_scaling import conflicts, power_scaling
from bayes_herring.diagnostics.predictive import prior_predictive
from bayes_herring.diagnostics.reweighting import Reweighter
from bayes_herring.inference.density import Density
from bayes_herring.model import Prior, Spec, assemble
from bayes_herring.model.core.distribution_table import FAMILIES
from bayes_herring.studies.simulation.sbc import prior_simulator, prior_stock
from bayes_herring.studies.variants import changed

# Every way of giving each distribution's arguments; the first is also tested with bounds.
ARGUMENTS = {
    "AsymmetricLaplace": "kappa=2, mu=1, b=3; q=0.3, mu=1, b=3",
    "Beta": "alpha=3, beta=2; mu=0.3, sigma=0.1; mu=0.3, nu=9",
    "Cauchy": "alpha=-1, beta=2",
    "ChiSquared": "nu=5",
    "ExGaussian": "mu=1, sigma=2, nu=3; nu=2",
    "Exponential": "lam=3; scale=3;",
    "Gamma": "alpha=3, beta=2; mu=3, sigma=2",
    "Gumbel": "mu=1, beta=2",
    "HalfCauchy": "beta=2",
    "HalfNormal": "sigma=2; tau=4;",
    "HalfStudentT": "nu=4, sigma=2; nu=4, lam=4; nu=4",
    "Interpolated": "x_points=[1, 2, 4], pdf_points=[0, 3, 1]",
    "InverseGamma": "alpha=3, beta=2; mu=3, sigma=2; alpha=3",
    "Kumaraswamy": "a=2, b=3",
    "Laplace": "mu=1, b=2",
    "Logistic": "mu=1, s=2;",
    "LogitNormal": "mu=1, sigma=0.5; tau=4",
    "LogNormal": "mu=1, sigma=0.5; tau=4",
    "Lognormal": "mu=1, sigma=0.5",
    "Moyal": "mu=1, sigma=2;",
    "Normal": "mu=1, sigma=2; tau=4;",
    "NormalMixture": "w=[0.3, 0.7], mu=[0, 3], sigma=[1, 2]; w=[0.3, 0.7], mu=[0, 3], tau=4",
    "Pareto": "alpha=3, m=2",
    "Rice": "nu=3, sigma=2; b=3, sigma=2; nu=0",
    "SkewNormal": "alpha=-3, mu=1, sigma=2; tau=4",
    "SkewStudentT": "a=3, b=2, mu=1, sigma=2; a=3, b=2, lam=4",
    "StudentT": "nu=3, mu=1, sigma=2; nu=3, lam=4",
    "Triangular": "lower=1, upper=4, c=2;",
    "TruncatedNormal": "mu=1, sigma=2, lower=0; tau=4, upper=1",
    "Uniform": "lower=1, upper=4;",
    "VonMises": "mu=2, kappa=3;",
    "Wald": "mu=2, lam=3, alpha=1; mu=2, phi=3; lam=2, phi=3; mu=2",
    "Weibull": "alpha=4, beta=0.5",
}


def argument_sets(name):
    return [eval(f"dict({each})") for each in ARGUMENTS[name].split(";")]


def test_no_continuous_distribution_or_argument_of_pymc_is_left_out():
    module = pm.distributions.continuous
    assert set(module.__all__) - {"PolyaGamma"} <= set(FAMILIES) == {*ARGUMENTS, "Flat", "HalfFlat"}
    for name, family in FAMILIES.items():
        own = inspect.signature(getattr(pm, name).dist).parameters.keys() - {"args", "kwargs"}
        assert own == set(family.arguments), name


@pytest.mark.parametrize("name", ARGUMENTS)
def test_quantiles_are_those_of_pymcs_density(name):
    for arguments in argument_sets(name):
        prior = Prior(distribution=name, **arguments)
        assert Prior(**json.loads(prior.model_dump_json(exclude_none=True))) == prior
        values = np.linspace(*prior.quantiles(np.array([0.02, 0.5, 0.9]))[[0, 2]], 4001)
        arrays = {key: np.array(each, float) for key, each in arguments.items()}
        theirs = pm.logp(getattr(pm, name).dist(**arrays), values)
        theirs, ours = evaluate([theirs, prior.log_density(pt.as_tensor(values))])
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)
        cdf = 0.02 + integrate.cumulative_trapezoid(np.exp(theirs), values, initial=0)
        levels = np.linspace(0.05, 0.9, 18)
        np.testing.assert_allclose(
            np.interp(prior.quantiles(levels), values, cdf), levels, atol=3e-4
        )


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_truncated_prior_of_a_logarithm_is_normalised_drawn_and_started(name):
    table = {"distribution": name, **argument_sets(name)[0]}
    lower, upper = Prior(**table).quantiles(np.array([0.1, 0.7]))
    prior = Prior(**table | {"lower": lower, "upper": upper, "log": True})
    assert prior.support() == pytest.approx(np.exp([lower, upper]))
    with pm.Model() as model:
        free, _ = prior.variable("x", shape=(500,))
    evaluator, logs = ModelEvaluator(model), np.linspace(lower, upper, 500)
    [density] = evaluator.evaluate(
        {"": evaluator.log_density("log_x")}, {"log_x": logs[None]}
    ).values()
    assert integrate.trapezoid(np.exp(density[0]), logs) == pytest.approx(1, abs=1e-3)
    draws = evaluator.draw(["log_x"], {}, 1, np.random.default_rng(0))["log_x"]
    assert np.mean(np.exp(draws) < prior.quantiles(np.array(0.3))) == pytest.approx(0.3, abs=0.08)
    ends = model.rvs_to_transforms[free].backward(np.array([-40.0, 40.0]), *free.owner.inputs)
    assert np.ravel(evaluate([ends])[0]) == pytest.approx([lower, upper])
    assert lower < prior.start_near(np.array(1e30)) < upper


@pytest.mark.parametrize("name", sorted(set(ARGUMENTS) - {"Interpolated", "NormalMixture"}))
def test_a_hierarchical_priors_quantiles_are_those_of_pymcs_draws(name):
    arguments = argument_sets(name)[0]
    key, value = list(arguments.items())[-1]
    hyperprior = {"distribution": "Uniform", "lower": 0.6 * value, "upper": 1.4 * value + 0.5}
    prior = Prior(distribution=name, **arguments | {key: hyperprior})
    rng = np.random.default_rng(0)
    given = pt.as_tensor(rng.uniform(hyperprior["lower"], hyperprior["upper"], 20_000))
    with pm.Model():
        free, _ = prior.variable("x", given={key: given}, shape=(20_000,))
    [draws], levels = evaluate([free], rng=rng), np.array([0.05, 0.5, 0.95])
    assert (draws[:, None] < prior.quantiles(levels)).mean(axis=0) == pytest.approx(
        levels, abs=0.015
    )
    assert prior.support()[0] <= draws.min() < draws.max() <= prior.support()[1]


def test_a_normal_with_an_inverse_gamma_variance_is_a_student_t():
    tau = {"distribution": "gamma", "shape": 2.5, "rate": 2.5}
    levels = np.linspace(0.01, 0.99, 21)
    found = Prior(distribution="Normal", tau=tau).quantiles(levels)
    assert stats.t.cdf(found, 5) == pytest.approx(levels, abs=0.001)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"distribution": "Weibul"}, "no distribution 'Weibul'. Did you mean 'Weibull'"),
        ({"distribution": "student_t"}, "Did you mean 'StudentT'"),
        ({"distribution": 3}, "no distribution '3'"),
        ({"sigma": 1}, "distribution: this setting is missing"),
        ({"distribution": "Poisson", "mu": 1}, "Poisson is discrete"),
        ({"distribution": "MvNormal"}, "MvNormal is multivariate"),
        ({"distribution": "AR"}, "AR is a time series"),
        ({"distribution": "HurdleGamma"}, "puts probability on a single value"),
        ({"distribution": "Truncated"}, "with lower and upper to truncate it"),
        ({"distribution": "PolyaGamma"}, "has no gradient"),
        ({"distribution": "Weibull", "alpa": 4, "beta": 1}, "Did you mean 'alpha'"),
        ({"distribution": "Weibull", "alpha": 4}, "takes (alpha, beta), not alpha"),
        ({"distribution": "Gamma", "alpha": 4, "sigma": 1}, "(alpha, beta) or (mu, sigma), not"),
        ({"distribution": "Normal", "sigma": 1, "tau": 1}, "or tau for sigma, not sigma and tau"),
        ({"distribution": "normal", "mu": 0, "sigma": 1}, "takes mean and sd"),
        ({"distribution": "HalfFlat", "upper": 1}, "takes nothing"),
        ({"distribution": "Normal", "sigma": 0}, "Give a value above 0"),
        ({"distribution": "Normal", "mu": [0, 1]}, "Give a number or a prior"),
        ({"distribution": "Normal", "mu": float("nan")}, "Give a number or a prior"),
        ({"distribution": "Normal", "lower": {"distribution": "Normal"}}, "Give a number."),
        ({"distribution": "Normal", "lower": 50}, "almost no probability"),
        ({"distribution": "Beta", "mu": 0.5, "sigma": 0.6}, "do not go together"),
        ({"distribution": "Triangular", "c": 2}, "do not go together"),
        ({"distribution": "NormalMixture", "w": [1, 1], "mu": [0, 1]}, "do not sum to 1"),
        ({"distribution": "Interpolated", "x_points": 1, "pdf_points": 1}, "a list of numbers"),
        ({"distribution": "Normal", "sigma": {"distribution": "Normal"}}, "goes outside that"),
        ({"distribution": "Normal", "mu": {"distribution": "Norml"}}, "mu: there is no distri"),
        (
            {"distribution": "SkewNormal", "mu": {"distribution": "Normal"}, "lower": 0},
            "cannot truncate a SkewNormal",
        ),
    ],
)
def test_a_bad_prior_gets_one_clear_message(table, message):
    with pytest.raises(bh.InputError, match=r"^mine\.toml") as error:
        parse(Prior, table, "mine.toml")
    assert message in str(error.value)


def test_a_range_that_depends_on_a_hyperprior_is_checked_at_its_widest():
    upper = {"distribution": "Uniform", "lower": 0.8, "upper": 1.1}
    steepness = {"distribution": "Uniform", "lower": 0.2, "upper": upper}
    with pytest.raises(bh.InputError, match=r"steepness lies between 0\.2 and 1"):
        Spec.load("herring").with_priors({"steepness": steepness})


SPREAD = {"distribution": "HalfNormal", "sigma": 0.3}
PRIORS = {
    "natural_mortality": {"distribution": "Weibull", "alpha": 4, "beta": 0.5, "upper": 1},
    "selectivity_a50": {
        "distribution": "LogNormal",
        "mu": {"distribution": "Normal", "mu": 1.1, "sigma": 0.2},
        "sigma": SPREAD,
    },
}


@pytest.fixture(scope="module")
def stock(haida_gwaii):
    return haida_gwaii.since(1986)


def test_gears_and_periods_share_the_hyperprior_of_their_entry(stock):
    own = {"distribution": "lognormal", "median": 3, "sd": SPREAD}
    model = {"extends": "herring", "selectivity": {"blocks": [1993]}}
    spec = Spec.load(model).with_priors(PRIORS | {"gear": {"gillnet": {"selectivity_a50": own}}})
    assembled = assemble(stock, spec)
    names = [name for name in assembled.parameters if name.startswith("selectivity_a50")]
    assert len(names) == 3 * 2 + 3
    assert [name.removeprefix("selectivity_a50_") for name in names if "prior" in name] == [
        *("prior_mu", "prior_sigma", "gillnet_prior_sd")
    ]
    density = Density(assembled.model, assembled.starts, assembled.transforms)
    point = density.start + np.random.default_rng(0).normal(0, 0.1, len(density.start))
    value = density.program({name: assembled.model[name] for name in names})(point)
    terms = density.program(density.log_priors)(point)
    for name in (name for name in names if "winter" in name or "roe_seine" in name):
        median, sd = np.exp(value["selectivity_a50_prior_mu"]), value["selectivity_a50_prior_sigma"]
        assert terms[name] == pytest.approx(stats.lognorm.logpdf(value[name], sd, 0, median))


def test_a_grid_reaches_a_hyperpriors_argument(stock):
    spec = Spec.load("herring").with_priors({"gear": {"fleets": PRIORS}})
    spec = changed(stock, spec, "gear.fleets.selectivity_a50.sigma.sigma", 0.1)
    assert spec.priors.find("selectivity_a50", ["winter", "fleets"])[0][0] == "fleets"
    assert spec.priors.gear["fleets"]["selectivity_a50"].sigma.sigma == 0.1


def test_calibration_draws_each_gear_given_the_one_hyperparameter(stock):
    simulator, spec = prior_simulator(stock, Spec.load("herring").with_priors(PRIORS))
    values = simulator.inputs | {
        "selectivity_a50_prior_mu": 2.0,
        "selectivity_a50_prior_sigma": 0.01,
    }
    draws = [simulator.draw("selectivity_a50_winter", values, (seed,)) for seed in range(100)]
    assert stats.kstest(np.log(draws), stats.norm(2, 0.01).cdf).pvalue > 0.001
    assert prior_stock(simulator, 0).truth["selectivity_a50_prior_sigma"] > 0
    biomass, checks = prior_predictive(stock, spec, draws=25)
    assert np.isfinite(biomass["median"]).all()
    assert len(checks.summary)


@pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")
def test_a_hierarchical_fit_is_stored_summarised_and_power_scaled(stock, tmp_path):
    options = {"draws": 100, "tune": 100, "chains": 1, "progress": False}
    bh.assess(stock, priors=PRIORS, **options).save(tmp_path / "fit.nc")
    fit = bh.load(tmp_path / "fit.nc")
    assert fit.spec == Spec.load("herring").with_priors(PRIORS)
    priors = fit.summary().set_index("parameter")["prior"]
    assert priors["base_natural_mortality"] == "Weibull(alpha 4, beta 0.5) truncated to [0, 1]"
    assert priors["selectivity_a50_prior_sigma"] == "HalfNormal(sigma 0.3)"
    assert priors["selectivity_a50_winter"].startswith("LogNormal(mu ~ Normal(mu 1.1")

    kinds = power_scaling(fit.advice).groupby("component")["kind"].first()
    assert kinds[["selectivity_a50_prior_mu", "selectivity_a50_winter"]].tolist() == [
        *("prior", "process")
    ]
    medians = conflicts(fit.results).set_index("parameter")["prior_median"]
    assert medians["selectivity_a50_winter"] == pytest.approx(np.exp(1.1), rel=0.01)
    shown = fit.table.prior_posterior().groupby("parameter")["prior"].median()
    assert shown["base_natural_mortality"] == pytest.approx(0.5 * np.log(2) ** 0.25, rel=1e-3)

    other = {"distribution": "lognormal", "median": 0.45, "sd": 0.3, "upper": 1}
    spec = changed(stock, fit.spec, "selectivity_a50.mu.mu", 1.2)
    _, weights, _ = Reweighter(fit.results)(spec.with_priors({"natural_mortality": other}))
    m, mu = (fit.results.draws[n] for n in ("base_natural_mortality", "selectivity_a50_prior_mu"))
    ratio = stats.lognorm.pdf(m, 0.3, 0, 0.45) / stats.weibull_min.pdf(m, 4, 0, 0.5)
    ratio *= stats.norm.pdf(mu, 1.2, 0.2) / stats.norm.pdf(mu, 1.1, 0.2)
    assert weights.weights == pytest.approx(smoothed(np.log(ratio)).weights)
