import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.model import Prior
from bayes_herring.results import PointAndDraws, quantiles
from bayes_herring.results.records import ParameterRecord


def test_quantiles_are_numpys():
    draws = np.random.default_rng(0).normal(size=(137, 3, 2))
    np.testing.assert_allclose(quantiles(draws), np.quantile(draws, [0.5, 0.05, 0.95], axis=0))


@pytest.mark.parametrize(("point", "central"), [(None, 100.0), (np.array([1e6]), 2e6)])
def test_the_point_estimate_is_the_centre_and_never_a_draw(point, central):
    pair = PointAndDraws(point, np.arange(101.0))
    assert pair.summarise(lambda x: 2 * x) == {"median": central, "lower": 10, "upper": 190}
    assert pair.central(lambda x: 2 * x) == central
    assert pair.probability(lambda x: x > 100) == 0


def test_one_draw_gives_no_interval_and_no_probability():
    pair = PointAndDraws(np.ones(1), np.ones(1))
    np.testing.assert_equal(pair.summarise(np.abs), {"median": 1, "lower": np.nan, "upper": np.nan})
    assert np.isnan(pair.probability(lambda x: x > 0))


def test_the_mode_and_the_draws_are_the_stored_ones(mode_fit):
    point, draws, stored = mode_fit.results.point, mode_fit.results.draws, mode_fit.idata
    assert (point.count, draws.count) == (1, 200)
    np.testing.assert_equal(point.spawning_biomass[0], stored["mode"]["spawning_biomass"].values)
    np.testing.assert_equal(draws.steepness, stored["posterior"]["steepness"].values[0])
    assert draws.labels("spawning_biomass").tolist() == list(range(1951, 2001))
    assert draws.maturity.shape == (200, 50, 9) and not draws.is_estimated("maturity")


def test_what_a_model_lacks_is_none():
    samples = bh.assess("haida-gwaii", "escapement").results.point
    assert samples.steepness is None and not samples.has_dynamics
    with pytest.raises(KeyError, match="no variable 'survivors'"):
        samples.survivors  # noqa: B018
    with pytest.raises(TypeError):
        "steepness" in samples  # noqa: B015


def test_the_figure_of_posteriors_leaves_out_the_mode(mode_fit):
    rows = mode_fit.table.prior_posterior().query("parameter == 'steepness'")
    expected = np.quantile(mode_fit.idata["posterior"]["steepness"], rows["share"])
    np.testing.assert_allclose(rows["posterior"], expected)


def test_a_large_scale_of_a_prior_is_written_in_full():
    record = ParameterRecord(Prior(distribution="lognormal", median=1, sd=2), 141_652.3, "", "", "")
    assert record.describe().startswith("141,650 \N{MULTIPLICATION SIGN} lognormal")
    assert record._replace(prior=2.0).describe() == "fixed at 283,300"
