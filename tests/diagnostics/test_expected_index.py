"""The table of expected indices."""

import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.diagnostics.expected_index import COLUMNS, expected_index
from bayes_herring.reporting import assessment


def test_it_has_every_year_and_the_interval_of_a_new_observation(nuts_fit):
    table, draws = expected_index(nuts_fit.results), nuts_fit.results.draws
    dive = table[table["survey"] == "dive"]
    assert dive["year"].tolist() == nuts_fit.stock.years.tolist()
    assert dive["age"].isna().all()
    median = draws["catchability_dive"][:, None] * draws.spawning_biomass
    noise = np.random.default_rng(0).standard_normal((5, *median.shape))
    new = np.vstack(median * np.exp(draws["index_sd_dive"][:, None] * noise))
    plain = np.quantile(new, [0.5, 0.05, 0.95], axis=0).T
    np.testing.assert_allclose(dive[["median", "lower", "upper"]], plain, rtol=0.1)
    written = assessment.results(nuts_fit.advice)["tables/expected_index.csv"].decode()
    assert written.lstrip("\ufeff").startswith(",".join(COLUMNS))


@pytest.mark.parametrize("model", ["catch-at-age", "xsa", "adapt-pooled"])
def test_it_forecasts_years_whose_survey_is_hidden(made_up, edit, model):
    stock = made_up(pope=model != "catch-at-age", noise=0.02)[0]
    index = stock.values("index_at_age")
    hidden = edit(stock, index_at_age=np.where((stock.years == 2005)[:, None, None], np.nan, index))
    model = {"extends": model, "index": {"ages": [3, 7]}} if "pooled" in model else model
    rows = expected_index(bh.assess(hidden, model, mode=True, draws=20).results).query(
        "year == 2005"
    )
    truth = pd.Series(index[15, 0], stock.ages)
    truth = truth[rows["age"]] if rows["age"].notna().all() else truth.loc[3:7].sum()
    assert len(rows)
    np.testing.assert_allclose(rows["median"], truth, rtol=0.1)
