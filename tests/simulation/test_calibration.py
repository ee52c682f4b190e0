import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes_herring.inference.density import Density
from bayes_herring.inference.sampling import Sampling
from bayes_herring.model import Spec, assemble
from bayes_herring.stock import Stock
from bayes_herring.studies.calibration import calibrate, prior_simulator, prior_stock, uniformity
from bayes_herring.studies.runner import Runner


@pytest.mark.parametrize(("weight", "passes"), [(1, True), (2, False)])
def test_the_default_model_is_calibrated_unless_its_ages_count_twice(small_stock, weight, passes):
    spec = Spec.load("herring").updated({"data_weights": {"ages": weight}})
    sampling = Sampling(chains=1, draws=400, tune=50, attempts=1)
    study = calibrate(small_stock, spec, sampling, 24, Runner(workers=1, progress=False))
    assert study["calibration"]["passed"].all() == passes
    assert ("NOT CALIBRATED" in str(study)) != passes
    if passes:
        assert len(study.plot.ranks()) >= 8


@pytest.mark.parametrize("measures", ["spawn", "mature_biomass"])
def test_a_replicate_is_fitted_by_the_very_model_that_drew_it(small_stock, measures):
    """Neither priors nor bins may move with the data: the joint densities must be the same."""
    survey = small_stock.about.surveys["surface"].model_copy(update={"measures": measures})
    about = small_stock.about.model_copy(update={"surveys": {"surface": survey}})
    simulator = prior_simulator(Stock(about, small_stock.data), Spec.load("herring"))
    stock = prior_stock(simulator, seed=3)
    truth = {name: stock.truth[name].values for name in simulator.free}

    def terms(builder):
        density = Density(builder.model, truth)
        return [
            sum(each.sum() for each in density.program(own)(density.start).values())
            for own in (density.log_priors, density.log_likelihoods)
        ]

    prior, likelihood = terms(assemble(stock, simulator.builder.spec))
    assert prior == pytest.approx(terms(simulator.builder)[0])
    assert likelihood == pytest.approx(stock.truth["log_likelihood"].item())


@pytest.mark.parametrize(
    ("bias", "width", "passes"), [(0, 1, True), (0.5, 1, False), (0, 0.6, False), (0, 1.6, False)]
)
def test_the_test_on_normal_posteriors(bias, width, passes):
    shares = stats.norm.cdf(np.random.default_rng(1).standard_normal(200), bias, width)
    ranks = pd.DataFrame({"quantity": "x", "share_below": shares, "rank": (200 * shares) // 1})
    row = uniformity(ranks).iloc[0]
    assert row["passed"] == (row["uniformity_p"] > 0.025) == passes
    assert row["coverage"] == ((shares > 0.05) & (shares < 0.95)).mean()
