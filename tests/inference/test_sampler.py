import os
import subprocess
import sys

import numba.core.event
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.inference import chains as chains_module
from bayes_herring.inference import metric as metrics
from bayes_herring.inference.chains import run_chains
from bayes_herring.inference.convergence import judge
from bayes_herring.inference.density import Density
from bayes_herring.inference.map import find_mode
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.nuts import sample
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec, assemble

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")


def fit(model, progress=False, **options):
    density = Density(model)
    mode = find_mode(density.log_posterior.value_and_gradient, density.start, density.start > 9e9)
    watched = density.program({each.name: each for each in model.free_RVs})
    metric = Metric(mode.point, mode.factor)
    chains, verdict = sample(density.log_posterior, metric, Sampling(**options), watched, progress)
    return watched(chains.points), verdict


@pytest.fixture(scope="module")
def regression():
    """A badly scaled, strongly correlated normal posterior, and its closed form."""
    rng = np.random.default_rng(0)
    design = (rng.normal(size=(40, 1)) + 0.01 * rng.normal(size=(40, 4))) * [1, 100, 0.1, 10]
    y = design @ [1, 0.02, 3, -0.1] + rng.normal(size=40)
    with pm.Model() as model:
        pm.Normal("y", pm.math.dot(design, pm.Normal("b", 0, 10, shape=4)), 1, observed=y)
    covariance = np.linalg.inv(design.T @ design + np.eye(4) / 100)
    return model, covariance @ design.T @ y, covariance


def test_the_mode_and_its_curvature_match_a_closed_form(regression):
    model, mean, covariance = regression
    density = Density(model)
    mode = find_mode(density.log_posterior.value_and_gradient, density.start, np.zeros(4, bool))
    assert mode.converged
    np.testing.assert_allclose(mode.point, mean, atol=1e-3)
    np.testing.assert_allclose(mode.factor @ mode.factor.T, covariance, rtol=1e-3, atol=1e-6)


def test_a_ridge_is_not_called_a_mode():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("a") * 0 + pm.Flat("b"), 1, observed=1.0)
    density = Density(model)
    assert not find_mode(
        density.log_posterior.value_and_gradient, density.start, np.zeros(2, bool)
    ).converged


def test_draws_match_a_conjugate_posterior():
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 1), observed=[0, 1, 0])
        pm.Beta("share", 2, 5)
    draws, verdict = fit(model)
    assert verdict["converged"]
    for name, exact in (("rate", stats.gamma(3, scale=1 / 4)), ("share", stats.beta(2, 5))):
        assert stats.kstest(draws[name][:, ::5].ravel(), exact.cdf).pvalue > 0.001


def test_a_refitted_metric_is_exact_for_a_normal_from_any_draws(regression):
    model, mean, covariance = regression
    poor = Metric(mean, np.linalg.cholesky(covariance) * [0.2, 1, 5, 3])
    points = poor.restore(np.random.default_rng(0).normal(size=(12, 4)))
    metric = poor.refitted(Density(model).log_posterior, points, prior_draws=0)
    np.testing.assert_allclose(metric.factor @ metric.factor.T, covariance, rtol=1e-3)


def test_each_chain_starts_where_it_is_told():
    with pm.Model() as model:
        pm.Potential("two wells", -50 * (pm.Flat("x") ** 2 - 4) ** 2)
    metric, starts = (
        Metric(np.zeros(1), np.full((1, 1), 0.02)),
        np.array([[2.01], [-2.01], [-2.01], [2.01]]),
    )
    options = {"tune": 20, "draws": 20, "target_accept": 0.8, "rng": np.random.default_rng(0)}
    chains = run_chains(Density(model).log_posterior, metric, starts, **options)
    np.testing.assert_allclose(chains.points.mean(axis=1), starts, atol=0.1)


def test_a_funnel_spends_the_budget_and_says_so():
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_sd", 0, 3)), shape=3)
    verdict = fit(model, draws=200, attempts=3)[1]
    assert not verdict["converged"]
    accepts = [attempt["target_accept"] for attempt in verdict["attempts"]]
    assert len(accepts) == 3
    assert accepts == sorted(set(accepts))


def test_slow_chains_are_extended_and_thinned():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x") ** 2, 0.7)
    draws, verdict = fit(model, draws=300, target_accept=0.98)
    assert verdict["converged"]
    assert not verdict["attempts"][0]["converged"]
    assert verdict["attempts"][-1]["thin"] > 1
    assert draws["x"].shape == (4, 300)
    assert draws["y"].mean() == pytest.approx(1, abs=0.25)


def test_ctrl_c_keeps_the_finished_draws(regression, monkeypatch):
    def interrupting(*arguments, advance, draws, **options):
        def watch(done):
            if draws > 1000 and done > 2000:
                raise KeyboardInterrupt

        return chains_module.run_chains(*arguments, advance=watch, draws=draws, **options)

    monkeypatch.setattr("bayes_herring.inference.nuts.run_chains", interrupting)
    draws, verdict = fit(regression[0], draws=100_000, chains=2)
    assert 4 <= draws["b"].shape[1] < 100_000
    assert np.isfinite(draws["b"]).all()
    assert not verdict["complete"]
    assert not verdict["converged"]


@pytest.mark.parametrize(
    ("spoil", "divergences", "problem"),
    [
        (lambda x: x, 0, None),
        (lambda x: x, 1, "1 divergent"),
        (lambda x: x + np.array([[0.5], [0], [0], [0]]), 0, "R-hat"),
        (lambda x: x[:, :60], 0, "ESS"),
        (lambda x: x * 0, 0, "ESS"),
        (lambda x: x[:1], 0, "two chains"),
        (lambda x: x * np.nan, 0, "R-hat"),
    ],
)
def test_convergence_fails_for_each_of_its_reasons(spoil, divergences, problem):
    verdict = judge({"x": spoil(np.random.default_rng(0).normal(size=(4, 1000)))}, divergences)
    assert verdict["converged"] == (problem is None)
    assert (problem or "") in "; ".join(verdict["problems"])


def test_the_default_converges_and_agrees_with_its_mode(nuts_fit, mode_fit):
    assert nuts_fit.converged
    sampled, at_mode = nuts_fit.table.biomass(), mode_fit.table.biomass()
    assert (at_mode["median"].between(sampled["lower"], sampled["upper"])).all()


def test_scattered_starts_find_no_higher_mode(haida_gwaii, mode_fit):
    builder = assemble(haida_gwaii, Spec.load("herring"))
    density, rng = (
        Density(builder.model, builder.starts, builder.transforms),
        np.random.default_rng(0),
    )
    for start in density.start + 0.5 * rng.standard_normal((4, len(density.start))):
        late = np.isin(density.names, builder.late)
        mode = find_mode(density.penalised_likelihood.value_and_gradient, start, late)
        assert mode.log_density == pytest.approx(mode_fit.diagnostics["mode_log_density"], abs=1e-4)


def test_a_seed_fixes_the_draws_and_a_refit_compiles_nothing(haida_gwaii, nuts_fit):
    def draws(seed):
        short = haida_gwaii.until(1965)
        return bh.assess(short, priors={"steepness": 0.8}, draws=20, tune=20, seed=seed).idata

    with numba.core.event.install_recorder("numba:compile") as compilations:
        first, again, other = (draws(seed)["posterior"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert not compilations.buffer


def test_a_model_too_large_for_a_dense_metric_is_still_sampled(
    regression, haida_gwaii, monkeypatch
):
    short = haida_gwaii.since(1989)
    dense = bh.assess(short).table.biomass()["median"]
    monkeypatch.setattr(metrics, "DENSE_LIMIT", 10)
    diagonal = bh.assess(short)
    assert "mode" not in diagonal.idata
    np.testing.assert_allclose(diagonal.table.biomass()["median"], dense, rtol=0.1)
    with pytest.raises(bh.InputError, match="Sample it instead"):
        bh.assess(short, mode=True)


def test_several_processes_can_fill_an_empty_cache_at_once(tmp_path, mode_fit):
    script = (
        "import bayes_herring as bh; from bayes_herring.autodiff import machine;"
        "machine.whitened();"
        "print(bh.assess('haida-gwaii', mode=True, draws=4).diagnostics['mode_log_density'])"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}

    def start():
        command = [sys.executable, "-c", script]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    results = [each.communicate()[0] for each in [start(), start(), start()]]
    assert list(tmp_path.rglob("*.nbi"))
    results.append(start().communicate()[0])  # reads what they left
    expected = mode_fit.diagnostics["mode_log_density"]
    assert [float(each) for each in results] == pytest.approx([expected] * 4)
