import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.diagnostics.forecast_skill import forecast_indices, skill, withheld


def test_a_forecast_is_the_lognormal_of_the_withheld_fit(haida_gwaii):
    fit = bh.assess(withheld(haida_gwaii), mode=True)
    assert fit.idata["observed_data"]["index_dive_year"].max() == 1999
    draws, rng = fit.idata["posterior"], np.random.default_rng(0)
    [row] = forecast_indices(haida_gwaii, fit.spec, fit.results.draws, rng).itertuples()
    centre = np.log(draws["catchability_dive"] * draws["spawning_biomass"][..., -1]).values
    by_draw = stats.norm(centre, draws["index_sd_dive"].values)
    assert [row.naive, row.observed] == list(haida_gwaii.values("index", "dive")[-2:])
    assert row.log_score == pytest.approx(np.log(by_draw.pdf(np.log(row.observed)).mean()))
    levels = [by_draw.cdf(np.log(each)).mean() for each in (row.lower, row.median, row.upper)]
    assert levels == pytest.approx([0.05, 0.5, 0.95], abs=0.04)

    # Nothing of the value to be forecast reaches its forecast, even by way of a prior's scale.
    data = haida_gwaii.data.copy(deep=True)
    data["index"][-1] *= 100
    other = bh.Stock(haida_gwaii.about, data)
    again = forecast_indices(other, fit.spec, fit.results.draws, np.random.default_rng(0))
    assert again["median"].item() == pytest.approx(row.median)


def test_skill_matches_a_worked_case():
    columns = {"observed": [8, 2], "median": [4, 8], "naive": [1, 16], "lower": 3, "upper": 9}
    found = skill(pd.DataFrame(columns | {"log_score": [-1, -2]}))
    # In doublings, the errors are -1 and 2, and the naive ones -3 and 3.
    expected = {"mase": 0.5, "bias": np.log(2) / 2, "coverage": 0.5, "log_score": -1.5}
    assert found == pytest.approx({"forecasts": 2} | expected)
