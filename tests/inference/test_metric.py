import numpy as np

from bayes_herring.inference.density import Density
from bayes_herring.inference.metric import Metric


def test_a_refitted_metric_is_exact_for_a_normal_from_any_draws(regression):
    model, mean, covariance = regression
    poor = Metric(mean, np.linalg.cholesky(covariance) * [0.2, 1, 5, 3])
    points = poor.restore(np.random.default_rng(0).normal(size=(12, 4)))
    metric = poor.refitted(Density(model).log_posterior.value_and_gradient, points, prior_draws=0)
    np.testing.assert_allclose(metric.factor @ metric.factor.T, covariance, rtol=1e-3)
