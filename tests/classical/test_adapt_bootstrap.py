import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import bayes_herring as bh
from bayes_herring.classical.adapt_bootstrap import resample_years


@given(st.integers(0, 10**6))
def test_a_bootstrap_year_keeps_its_residuals_together(seed):
    year = np.arange(8.0)[:, None]
    gappy = np.where(year % 2, year, np.nan)
    drawn = resample_years(
        {"a": year + np.array([0, 0.5]), "b": gappy}, np.random.default_rng(seed)
    )
    np.testing.assert_array_equal(drawn["a"][:, 1] - drawn["a"][:, 0], 0.5)
    np.testing.assert_array_equal(np.isnan(drawn["b"]), np.isnan(gappy))
    donor_has_it = (drawn["a"][:, :1] % 2 == 1) & ~np.isnan(gappy)
    np.testing.assert_array_equal(drawn["b"][donor_has_it], drawn["a"][:, :1][donor_has_it])


def test_a_bootstrap_replicate_is_the_fit_to_its_data(made_up, edit):
    stock, _ = made_up(pope=True, noise=0.2)
    model = {"extends": "adapt-bootstrap", "method": {"replicates": 20}}
    result = bh.assess(stock, model, seed=3)
    expected = (
        result.idata["fitted"]["index_at_age"].sel(statistic="median", gear="acoustic").values
    )
    residuals = {"survey": np.log(stock.values("index_at_age")[:, 0] / expected)}
    drawn = resample_years(residuals, np.random.default_rng(3))["survey"]
    other = edit(stock, index_at_age=(expected * np.exp(drawn))[:, None])
    refit = bh.assess(other, {"extends": "adapt", "index": {"ages": [1, 14]}}, mode=True, draws=4)
    first = result.idata["posterior"]["numbers_at_age"].values[0, 0]
    np.testing.assert_allclose(first, refit.results.point.numbers_at_age[0], 2e-3)
    assert not np.allclose(first, result.results.point.numbers_at_age[0], 0.02)
