import numpy as np
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.diagnostics.importance import smoothed, weighted_quantiles
from bayes_herring.diagnostics.reweighting import Reweighter
from bayes_herring.studies.variants import changed


def test_weights_find_a_shifted_normal_and_know_when_they_cannot():
    x = np.random.default_rng(0).standard_normal(20_000)
    near, far = smoothed(0.5 * x), smoothed(5 * x)
    assert weighted_quantiles(x, near.weights, (0.5,)) == pytest.approx(0.5, abs=0.03)
    assert near.reliable and not far.reliable and smoothed(0 * x).reliable


def test_reweighting_uses_the_ratio_of_priors_and_refuses_another_model(nuts_fit):
    stock, spec, reweighter = nuts_fit.stock, nuts_fit.spec, Reweighter(nuts_fit.results)
    idata, weights, _ = reweighter(changed(stock, spec, "gear.dive.spawn_catchability.mean", -0.4))
    log_q = np.log(nuts_fit.idata["posterior"]["catchability_dive"].values.ravel())
    ratio = stats.norm.pdf(log_q, -0.4, 0.274) / stats.norm.pdf(log_q, -0.569, 0.274)
    resampled = np.log(idata["posterior"]["catchability_dive"]).mean()
    assert weights.reliable
    assert resampled == pytest.approx(np.average(log_q, weights=ratio), abs=0.003)
    for path, value in [("spawn_catchability", 1), ("natural_mortality_step_sd", 0.2)]:
        with pytest.raises(bh.InputError, match="Refit it"):
            reweighter(changed(stock, spec, path, value))
