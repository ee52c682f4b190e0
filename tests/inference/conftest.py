import numpy as np
import pymc as pm
import pytest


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
