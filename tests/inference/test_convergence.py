import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bayes_herring.inference.convergence import check_convergence, rhat_and_ess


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
    x = spoil(np.random.default_rng(0).normal(size=(4, 1000)))
    diagnostics = check_convergence({"x": x}, np.arange(x.size).reshape(x.shape) < divergences)
    assert diagnostics["converged"] == (problem is None)
    assert (problem or "") in "; ".join(diagnostics["problems"])


def test_divergences_are_placed_only_where_they_gather():
    rng = np.random.default_rng(0)
    draws = {"many": rng.normal(size=(4, 1000, 50)), "log_sd": rng.normal(size=(4, 1000))}
    placed = check_convergence(draws, draws["log_sd"] < -2.5)
    assert placed["problems"][-1].endswith("mostly at low log_sd")
    assert placed["worst_parameter"] == "log_sd"
    assert "mostly" not in check_convergence(draws, rng.random((4, 1000)) < 0.01)["problems"][-1]


@pytest.mark.parametrize("shape", [(4, 1000), (3, 101), (2, 4), (2, 9), (4, 14), (1, 50), (4, 3)])
def test_rhat_and_ess_are_those_of_arviz(shape):
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -rho], rng.normal(size=(3, *shape))) for rho in (-0.9, 0, 0.6, 1)]
    draws = np.concatenate(series)
    apart, skewed, tied = draws + np.arange(shape[0])[:, None], np.exp(draws / 9), draws.round()
    spoilt = draws[:3].copy()
    spoilt[0], spoilt[1, 0, 0], spoilt[2, 0, 1] = 1.0, np.nan, np.inf
    draws = np.concatenate([draws, apart, skewed, tied, spoilt])
    with np.errstate(all="ignore"):
        rhat, bulk = array_stats.rhat(draws), array_stats.ess(draws, method="bulk")
        tail = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(rhat_and_ess(draws), [rhat, bulk, tail], rtol=1e-9)
