import numpy as np
import pandas as pd
import pytest

from bayes_herring import rct3


def test_rct3_follows_a_regression_worked_apart():
    rng = np.random.default_rng(1)
    logs = rng.normal(6, 0.7, 12)
    index = 1 + 0.8 * logs + rng.normal(0, 0.3, 12)
    slope, intercept = np.polyfit(logs[:11], index[:11], 1)
    implied, x = (index - intercept) / slope, index - index[:11].mean()
    variance = ((implied - logs)[:11] ** 2).sum() / 9
    variance *= 1 + 1 / 11 + x[11] ** 2 / (x[:11] ** 2).sum()
    weights = 1 / variance, 1 / logs[:11].var(ddof=1)
    inputs = pd.Series(np.exp(logs[:11])), pd.DataFrame({"survey": np.exp(index)})
    expected = np.average([implied[11], logs[:11].mean()], weights=weights)
    assert np.log(rct3(*inputs, taper_years=None).loc[11, "recruits"]) == pytest.approx(expected)
    alone = rct3(*inputs, taper_years=None, shrink=False).loc[11]
    assert (np.log(alone["recruits"]), alone["log_se"] ** 2) == pytest.approx(
        (implied[11], variance)
    )


def test_rct3_ignores_an_index_that_falls_with_recruitment():
    recruits = pd.Series([1.0, 2, 4, 8, 16])
    table = rct3(recruits, pd.DataFrame({"survey": [9, 7, 6, 3, 2, 50]}), taper_years=None)
    assert table.loc[5, ["recruits", "weight_of_mean"]].tolist() == pytest.approx([4, 1])


@pytest.mark.parametrize("keyword", ["min_se", "least_se"])
def test_a_perfect_index_has_the_least_standard_error(keyword):
    recruits, indices = pd.Series([2.0, 4, 3, 8]), pd.DataFrame({"survey": [2, 4, 3, 8, 5]})
    table = rct3(recruits, indices, shrink=False, **{keyword: 0.35})
    assert table.loc[4, ["recruits", "log_se"]].tolist() == pytest.approx([5, 0.35])
