"""The Laplace marginal likelihood and the sparse metric, against dense algebra and closed forms."""

import numpy as np
import pymc as pm
import pytest
from scipy import optimize, sparse, stats

from bayes_herring.inference.budget import Budget
from bayes_herring.inference.density import Density
from bayes_herring.inference.nuts import sample
from bayes_herring.inference.options import Sampling
from bayes_herring.inference.random_effects import envelope
from bayes_herring.inference.random_effects.marginal import Marginal, find_marginal_mode
from bayes_herring.inference.random_effects.sparsity import SparseHessian
from bayes_herring.model.core.series import random_walk

YEARS = 40
RNG = np.random.default_rng(3)
DATA = RNG.normal(0, 0.3, YEARS).cumsum() + RNG.normal(0, 0.4, YEARS)


def precision_with_a_dense_row(rng, size=30):
    matrix = np.triu(rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.04), 1)
    matrix[0, 1:] = rng.normal(size=size - 1)
    matrix += matrix.T
    return matrix + np.diag(np.abs(matrix).sum(axis=1) + 1)


@pytest.mark.parametrize("seed", range(8))
def test_the_sparse_algebra_is_the_dense(seed):
    rng = np.random.default_rng(seed)
    matrix = precision_with_a_dense_row(rng)

    def objective(x):
        return -x @ matrix @ x / 2, -matrix @ x

    point = rng.normal(size=len(matrix))
    hessian = SparseHessian.find(objective, point, np.arange(len(matrix)))
    assert hessian.effects[-1] == 0
    assert len(hessian.probes) < len(matrix) / 2
    ends, ordered = hessian.ends, matrix[np.ix_(hessian.effects, hessian.effects)]
    rows = np.repeat(np.arange(len(matrix)), np.diff(ends))
    columns = rows + 1 + np.arange(ends[-1]) - ends[rows + 1]
    cells = hessian.curvature(objective, point, objective(point)[1])
    lower = sparse.csr_array((cells, (rows, columns))).toarray()
    np.testing.assert_allclose(lower, np.tril(ordered), atol=1e-6)

    assert not envelope.factorise(ends, -cells)
    assert envelope.factorise(ends, cells)
    assert np.log(cells[hessian.diagonal]).sum() == pytest.approx(np.linalg.slogdet(matrix)[1])
    inverse = np.linalg.inv(ordered)[rows, columns]
    np.testing.assert_allclose(envelope.selected_inverse(ends, cells), inverse, atol=1e-7)


def local_level(counts=False):
    with pm.Model(coords={"year": np.arange(YEARS)}) as model:
        mean, log_step, log_error = (pm.Normal(name, -1, 1) for name in ("mean", "step", "error"))
        level = random_walk("level", mean, 2.0, pm.math.exp(log_step), ("year",))
        if counts:
            expected = pm.math.exp(level + log_error)
            pm.Poisson("data", expected, observed=np.round(5 * np.exp(DATA)))
        else:
            pm.Normal("data", level, pm.math.exp(log_error), observed=DATA)
    density = Density(model)
    return density, density.log_posterior.value_and_gradient, density.names == "level"


def closed_form(parameters):
    """A random walk seen with normal errors is one multivariate normal."""
    mean, step, error = parameters[0], *np.exp(parameters[1:])
    steps = np.minimum.outer(np.arange(YEARS), np.arange(YEARS))
    covariance = 4 + step**2 * steps + error**2 * np.eye(YEARS)
    data = stats.multivariate_normal.logpdf(DATA, np.full(YEARS, mean), covariance)
    return data + stats.norm.logpdf(parameters, -1, 1).sum()


@pytest.fixture(scope="module")
def linear():
    density, objective, is_effect = local_level()
    return density, find_marginal_mode(objective, density.start, is_effect, lambda: False)


def test_the_marginal_likelihood_of_a_linear_gaussian_model_is_exact():
    density, objective, is_effect = local_level()
    marginal = Marginal(objective, density.start, is_effect)
    for parameters in np.random.default_rng(0).normal(-1, 0.7, (5, 3)):
        value, gradient = marginal(parameters)
        assert value == pytest.approx(closed_form(parameters), abs=1e-6)
        exact = optimize.approx_fprime(parameters, closed_form, 1e-6)
        np.testing.assert_allclose(gradient, exact, atol=1e-3)


def test_its_mode_and_curvature_are_those_of_the_closed_form(linear):
    _, mode = linear
    best = optimize.minimize(lambda x: -closed_form(x), [-1, -1, -1]).x
    assert mode.converged
    np.testing.assert_allclose(mode.point[:3], best, atol=1e-3)
    hessian = optimize.approx_fprime(
        best, lambda x: optimize.approx_fprime(x, closed_form, 1e-4), 1e-4
    )
    root = mode.metric.arrays.root
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(-hessian), rtol=0.03, atol=1e-3)


def test_the_gradient_follows_the_effects_where_the_model_is_not_gaussian():
    density, objective, is_effect = local_level(counts=True)
    marginal, point = Marginal(objective, density.start, is_effect), np.array([0.5, -1.0, 1.0])
    steps = 1e-3 * np.eye(3)
    differences = [(marginal(point + x)[0] - marginal(point - x)[0]) / 2e-3 for x in steps]
    np.testing.assert_allclose(marginal(point)[1], differences, atol=1e-3)


def test_the_metric_is_a_change_of_variable_with_the_right_jacobian(linear):
    density, mode = linear
    metric, z = mode.metric, np.random.default_rng(1).normal(size=YEARS + 3)
    assert 1 in metric.arrays.scaling  # the s.d. of the steps
    np.testing.assert_allclose(metric.whiten(metric.restore(z)), z, atol=1e-5)
    whitened = metric.whitened(density.log_posterior.value_and_gradient)
    steps = 1e-2 * np.eye(len(z))
    differences = [(whitened(z + x)[0] - whitened(z - x)[0]) / 2e-2 for x in steps]
    np.testing.assert_allclose(whitened(z)[1], differences, atol=2e-3)

    def constant(z):
        steps = 1e-2 * np.eye(len(z))
        jacobian = (metric.restore(z + steps) - metric.restore(z - steps)) / 2e-2
        own = density.log_posterior.value_and_gradient(metric.restore(z))[0]
        return whitened(z)[0] - own - np.linalg.slogdet(jacobian)[1]

    assert constant(z) == pytest.approx(constant(-z), abs=2e-3)


def test_nuts_under_it_draws_from_the_exact_posterior(linear):
    density, mode = linear
    chains, checks = sample(
        density.log_posterior, mode.metric, Sampling(cores=1), Budget(10**6), lambda x: {"x": x}
    )
    assert checks["converged"]
    # The closed form on a grid of the two log s.d.s, with the mean integrated out as well.
    grid, years = np.linspace(-5, 1, 601), np.arange(YEARS)
    log_density = []
    for step in np.exp(grid):
        values, vectors = np.linalg.eigh(5 + step**2 * np.minimum.outer(years, years))
        variances = values + np.exp(2 * grid)[:, None]
        log_density.append(
            -(((DATA + 1) @ vectors) ** 2 / variances + np.log(variances)).sum(1) / 2
        )
    prior = stats.norm.pdf(grid, -1, 1)
    exact = np.exp(log_density) * np.outer(prior, prior)
    levels = [0.1, 0.5, 0.9]
    for i in range(2):
        cumulative = exact.sum(axis=1 - i).cumsum() / exact.sum()
        quantiles = np.quantile(chains.points[..., 1 + i], levels)
        np.testing.assert_allclose(
            np.interp(quantiles, grid + 0.005, cumulative), levels, atol=0.03
        )
