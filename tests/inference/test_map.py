import numpy as np
import pymc as pm
import pytest
from scipy import optimize

from bayes_herring.inference.budget import Budget
from bayes_herring.inference.density import Density
from bayes_herring.inference.map import find_mode, refine
from bayes_herring.model import Spec, assemble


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


def test_scattered_starts_find_no_higher_mode(haida_gwaii, mode_fit):
    assembled = assemble(haida_gwaii, Spec.load("herring"))
    density, rng = (
        Density(assembled.model, assembled.starts, assembled.transforms),
        np.random.default_rng(0),
    )
    for start in density.start + 0.5 * rng.standard_normal((4, len(density.start))):
        late = np.isin(density.names, assembled.second_phase)
        mode = find_mode(density.penalised_likelihood.value_and_gradient, start, late)
        assert mode.log_density == pytest.approx(mode_fit.diagnostics["mode_log_density"], abs=1e-4)


def test_the_search_stops_with_its_budget_and_names_what_is_unsettled():
    def valley(point):
        return -optimize.rosen(point), -optimize.rosen_der(point)

    start, budget = np.full(30, -1.5), Budget(10**6)
    assert find_mode(budget.counted(valley), start, np.zeros(30, bool), budget.spent).converged
    small = Budget(50)
    assert not find_mode(small.counted(valley), start, np.zeros(30, bool), small.spent).converged
    assert small.used < budget.used / 2

    def saddle(point):
        return point @ ([-1, -2, 0.5] * point), 2 * point * [-1, -2, 0.5]

    assert refine(saddle, np.zeros(3)).worst == 2
