import numpy as np
import nutpie
import pymc as pm
import pytest

import bayes_herring as bh
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.chains import Chains, run_chains
from bayes_herring.inference.density import Density
from bayes_herring.inference.metric import Metric


def test_each_chain_starts_where_it_is_told():
    with pm.Model() as model:
        pm.Potential("two wells", -50 * (pm.Flat("x") ** 2 - 4) ** 2)
    metric, starts = (
        Metric(np.zeros(1), np.full((1, 1), 0.02)),
        np.array([[2.01], [-2.01], [-2.01], [2.01]]),
    )
    options = {"tune": 20, "draws": 20, "target_accept": 0.8, "rng": np.random.default_rng(0)}
    chains = run_chains(
        Density(model).log_posterior, metric, starts, budget=Budget(10**6), **options
    )
    np.testing.assert_allclose(chains.points.mean(axis=1), starts, atol=0.1)


@pytest.fixture(scope="module")
def run(regression):
    model, mean, covariance = regression
    program, metric = Density(model).log_posterior, Metric(mean, np.linalg.cholesky(covariance))

    def run(limit=10**9, draws=200, **options):
        budget, starts = Budget(limit), metric.restore(1 + np.eye(4))
        options |= {"tune": 50, "target_accept": 0.8, "rng": np.random.default_rng(0)}
        return run_chains(program, metric, starts, draws=draws, budget=budget, **options), budget

    return run


@pytest.mark.parametrize("cores", [1, 3])
def test_cores_limit_the_chains_at_once_and_change_no_number(run, cores, monkeypatch):
    expected, begun, at_once, real = run()[0], [], [], nutpie.sample

    def watched(*arguments, **options):
        at_once.append(1 + sum(not each._sampler.is_empty(True) for each in begun))
        begun.append(real(*arguments, **options))
        return begun[-1]

    monkeypatch.setattr(nutpie, "sample", watched)
    np.testing.assert_array_equal(run(cores=cores)[0].points, expected.points)
    assert max(at_once) == cores


def test_a_run_that_would_never_end_is_cut_at_the_same_draw_each_time(run):
    (first, budget), (again, second) = (run(6000, draws=10**7, cores=n) for n in (None, 1))
    assert 100 < first.draws < 1000
    assert budget.spent() and 5800 < budget.used == second.used <= 6000
    np.testing.assert_array_equal(first.points, again.points)
    np.testing.assert_array_equal(first.points[:, :100], run()[0].points[:, :100])


def test_a_budget_that_ends_in_tuning_gives_no_draws(run):
    chains, budget = run(100)
    assert chains is None and budget.spent()


def test_ctrl_c_keeps_the_chains_that_have_had_their_turn(run):
    def press(done):
        if done > 1000:
            raise KeyboardInterrupt

    chains, _ = run(draws=10**7, cores=2, advance=press)
    assert chains.interrupted and 1 <= len(chains.points) <= 2 and chains.draws >= 4


def test_a_chain_that_cannot_start_stops_the_others():
    with pm.Model() as model:
        pm.Potential("wall", pm.math.log(pm.Normal("x")))
    metric, starts = Metric(np.zeros(1), np.ones((1, 1))), np.array([[2.0], [-1.0]])
    options = {"tune": 20, "draws": 10**7, "target_accept": 0.8, "rng": np.random.default_rng(0)}
    with pytest.raises(bh.InputError, match="NUTS cannot run"):
        run_chains(Density(model).log_posterior, metric, starts, budget=Budget(10**9), **options)


def test_thinning_is_even_and_forgets_no_divergence():
    diverging = np.arange(10)[None] == 4
    chains = Chains(np.arange(10)[None, :, None], {"diverging": diverging}, 0.1, False)
    thinned = chains.thinned_to(4)
    assert thinned.points.ravel().tolist() == [0, 2, 5, 7]
    assert thinned.statistics["diverging"].tolist() == [[False, True, False, False]]
