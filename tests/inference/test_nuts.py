import numpy as np
import pymc as pm
import pytest
from scipy import stats

from bayes_herring.inference import chains as chains_module
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.density import Density
from bayes_herring.inference.map import find_mode
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.nuts import sample
from bayes_herring.inference.options import Sampling

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")


def fit(model, progress=False, **options):
    density = Density(model)
    mode = find_mode(density.log_posterior.value_and_gradient, density.start, density.start > 9e9)
    monitored = density.program({each.name: each for each in model.free_RVs})
    metric = Metric(mode.point, mode.factor)
    sampling = Sampling(**options)
    budget = Budget(sampling.gradient_limit)
    chains, diagnostics = sample(
        density.log_posterior, metric, sampling, budget, monitored, progress
    )
    return monitored(chains.points), diagnostics | {
        "gradients": budget.used,
        "spent": budget.spent(),
    }


def test_draws_match_a_conjugate_posterior():
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 1), observed=[0, 1, 0])
        pm.Beta("share", 2, 5)
    draws, diagnostics = fit(model)
    assert diagnostics["converged"]
    for name, exact in (("rate", stats.gamma(3, scale=1 / 4)), ("share", stats.beta(2, 5))):
        assert stats.kstest(draws[name][:, ::5].ravel(), exact.cdf).pvalue > 0.001


def test_a_funnel_gets_smaller_steps_and_each_attempt_says_why(capsys):
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_sd", 0, 3)), shape=3)
    diagnostics = fit(model, True, draws=200, attempts=3, max_gradients=10**7)[1]
    assert not diagnostics["converged"]
    accepts = [attempt["target_accept"] for attempt in diagnostics["attempts"]]
    assert len(accepts) == 3
    assert accepts == sorted(set(accepts))
    first, second, _ = diagnostics["attempts"]
    assert second["reason"].startswith("; ".join(first["problems"]))
    assert f"Attempt 2: {second['reason']}" in capsys.readouterr().err


def test_slow_chains_are_extended_and_thinned():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x") ** 2, 0.7)
    draws, diagnostics = fit(model, draws=300, target_accept=0.98)
    assert diagnostics["converged"]
    assert not diagnostics["attempts"][0]["converged"]
    assert diagnostics["attempts"][-1]["thin"] > 1
    assert draws["x"].shape == (4, 300)
    assert draws["y"].mean() == pytest.approx(1, abs=0.25)


def test_ctrl_c_keeps_the_finished_draws(regression, monkeypatch):
    def interrupting(*arguments, advance, draws, **options):
        def watch(done):
            if draws > 1000 and done > 2000:
                raise KeyboardInterrupt

        return chains_module.run_chains(*arguments, advance=watch, draws=draws, **options)

    monkeypatch.setattr("bayes_herring.inference.nuts.run_chains", interrupting)
    draws, diagnostics = fit(regression[0], draws=100_000, chains=2)
    assert 4 <= draws["b"].shape[1] < 100_000
    assert np.isfinite(draws["b"]).all()
    assert not diagnostics["complete"]
    assert not diagnostics["converged"]


def test_retries_end_with_the_budget_whatever_the_cores():
    with pm.Model() as model:
        pm.Potential("wall", pm.math.switch(pm.Normal("x", shape=3) > 1, -np.inf, 0))
    (draws, first), (again, second) = (
        fit(model, draws=200, max_gradients=150_000, cores=cores) for cores in (1, 4)
    )
    assert not first["converged"] and first["spent"] and 1 <= len(first["attempts"]) < 6
    assert first["gradients"] == second["gradients"] <= 150_000
    assert draws["x"].shape == (4, 200, 3)
    np.testing.assert_array_equal(draws["x"], again["x"])


@pytest.mark.parametrize(("shape", "near_normal"), [(30, True), (0.7, False)])
def test_many_gammas_are_drawn_rightly_and_in_fewer_steps_if_nearly_normal(shape, near_normal):
    with pm.Model() as model:
        pm.Gamma("x", shape, 1, shape=160)
    draws, diagnostics = fit(model, draws=500, attempts=1, cores=1)
    [attempt] = diagnostics["attempts"]
    assert ("close to normal" in attempt["reason"]) == near_normal
    assert (attempt["gradients"] < 10 * 4 * 650) == near_normal
    assert stats.kstest(draws["x"][:, ::5].ravel(), stats.gamma(shape).cdf).pvalue > 0.001
