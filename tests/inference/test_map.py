import numpy as np
import pymc as pm
import pytest
from scipy import optimize, special

from bayes_herring.inference.budget import Budget
from bayes_herring.inference.density import Density
from bayes_herring.inference.map import _leave_plateaus, find_mode, refine
from bayes_herring.io.select_model import load_stock_and_model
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


@pytest.mark.parametrize("log_width", [-4.0, -5.0, -20.0])
def test_a_knife_edge_is_left_for_the_true_curve(log_width):
    ages = np.arange(2, 8)
    observed = special.expit((ages - 4.5) / 0.6)

    def objective(point):
        z = (ages - 4.5) / np.exp(point[0])
        curve = special.expit(z)
        slope = ((curve - observed) * curve * (1 - curve) * z).sum()
        value = -50 * ((curve - observed) ** 2).sum() - point[1] ** 2 / 2
        return value, np.array([100 * slope, -point[1]])

    stuck = refine(objective, np.array([log_width, 0.0]))
    assert stuck.log_density < -5
    mode = _leave_plateaus(objective, stuck, np.zeros(2), lambda: False)
    assert mode.converged
    assert np.exp(mode.point[0]) == pytest.approx(0.6, rel=1e-3)


def test_nearby_starts_reach_one_mode_under_flat_priors(reference_data):
    assembled = assemble(*load_stock_and_model(reference_data / "iscam-2020" / "WCVI", None))
    density = Density(assembled.model, assembled.starts, assembled.transforms)
    objective, rng = density.penalised_likelihood.value_and_gradient, np.random.default_rng(0)
    late = np.isin(density.names, assembled.second_phase)
    starts = density.start + 0.03 * rng.standard_normal((8, len(density.start)))
    with np.errstate(all="ignore"):
        assert np.ptp([find_mode(objective, each, late).log_density for each in starts]) < 1e-4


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


BOUNDED = {"distribution": "lognormal", "median": 0.5, "sd": 0.4, "lower": 0.3, "upper": 0.6}


@pytest.mark.parametrize(
    "priors",
    [
        {},
        {"mortality_decay": 3.0},
        {"density_free_mortality": BOUNDED, "relative_unfished_biomass": BOUNDED},
    ],
)
def test_the_coordinates_of_density_dependent_m_keep_the_mode_and_any_bounds(haida_gwaii, priors):
    assembled = assemble(haida_gwaii, Spec.load("density-dependent").with_priors(priors))
    plain = Density(assembled.model, assembled.starts)
    own = Density(assembled.model, assembled.starts, assembled.transforms)
    late = np.isin(own.names, assembled.second_phase)
    with np.errstate(all="ignore"):
        modes = [find_mode(x.log_posterior.value_and_gradient, x.start, late) for x in (plain, own)]
    assert modes[0].log_density == pytest.approx(modes[1].log_density, abs=1e-4)
    for name in ("log_density_free_mortality", "log_unfished_spawning_biomass_ratio"):
        far = modes[1].point + 1.0 * (own.names == name)
        assert np.isfinite(own.log_posterior.value_and_gradient(far)[0])
