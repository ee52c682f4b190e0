import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.inference.options import Sampling
from bayes_herring.model import Spec, assemble
from bayes_herring.stock import Stock
from bayes_herring.studies.runner import Runner
from bayes_herring.studies.simulation.sbc import calibrate, prior_simulator, prior_stock, uniformity


@pytest.mark.parametrize(("weight", "passes"), [(1, True), (5, False)])
def test_the_default_model_is_calibrated_unless_its_ages_are_overweighted(
    small_stock, weight, passes
):
    """The validation has enough replicates to find ages that count only twice."""
    spec = Spec.load("herring").updated({"data_weights": {"ages": weight}})
    sampling = Sampling(chains=1, draws=400, tune=50, attempts=1)
    study = calibrate(small_stock, spec, sampling, 8, Runner(workers=1, progress=False))
    assert study["calibration"]["passed"].all() == passes
    assert ("NOT CALIBRATED" in str(study)) != passes
    if passes:
        assert len(study.plot.ranks()) >= 8


def test_a_relative_q_is_held_at_the_real_stocks_scale(small_stock):
    survey = small_stock.about.surveys["surface"].model_copy(update={"measures": "mature_biomass"})
    about = small_stock.about.model_copy(update={"surveys": {"surface": survey}})
    simulator, spec = prior_simulator(Stock(about, small_stock.data), Spec.load("herring"))
    use = assemble(prior_stock(simulator, 3), spec).parameters["catchability_surface"]
    typical = stats.gmean(small_stock.values("index", "surface")) / small_stock.catch().max()
    assert use.relative_to * use.prior.median == pytest.approx(0.5 * typical)


def test_a_model_whose_priors_follow_the_data_is_refused():
    with pytest.raises(bh.InputError, match="from the data that it fits"):
        bh.simulate(
            "iceland", {"extends": "catch-at-age", "index": {"pooled": True}}, calibrate=True
        )


@pytest.mark.parametrize(
    ("bias", "width", "passes"), [(0, 1, True), (0.5, 1, False), (0, 0.6, False), (0, 1.6, False)]
)
def test_the_test_on_normal_posteriors(bias, width, passes):
    shares = stats.norm.cdf(np.random.default_rng(1).standard_normal(200), bias, width)
    ranks = pd.DataFrame({"quantity": "x", "share_below": shares, "rank": (200 * shares) // 1})
    row = uniformity(ranks).iloc[0]
    assert row["passed"] == (row["uniformity_p"] > 0.025) == passes
    assert row["coverage"] == ((shares > 0.05) & (shares < 0.95)).mean()
