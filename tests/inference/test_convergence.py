import numpy as np
import pytest

from bayes_herring.inference.convergence import check_convergence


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
