import numpy as np
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.diagnostics.predictive import (
    posterior_predictive,
    prior_predictive,
    quantile_residuals,
)
from bayes_herring.diagnostics.rebuilt import RebuiltModel
from bayes_herring.io.select_model import load_stock_and_model


def test_residuals_of_counts_are_normal_under_the_true_model_only():
    rng = np.random.default_rng(0)
    replicates = rng.poisson(0.7, (400, 2000))
    right, wrong = (quantile_residuals(rng.poisson(m, 2000), replicates, rng)[0] for m in (0.7, 1))
    assert stats.kstest(right, "norm").pvalue > 0.01 > stats.kstest(wrong, "norm").pvalue


def test_index_residuals_are_the_lognormal_s_and_ages_are_on_the_fitted_bins(nuts_fit):
    cells, draws = nuts_fit.table.quantile_residuals(), nuts_fit.idata["posterior"]
    dive = cells.query("gear == 'dive'")
    expected = draws["catchability_dive"] * draws["spawning_biomass"].sel(year=dive["year"].values)
    z = np.log(dive["observed"].values / expected) / draws["index_sd_dive"]
    exact = stats.norm.cdf(z).mean(axis=(0, 1))
    assert stats.norm.cdf(dive["residual"]) == pytest.approx(exact, abs=0.08)
    assert (cells["kind"] == "ages").sum() == len(nuts_fit.table.age_residuals())
    assert len(nuts_fit.plot.quantile_residuals()) == 4 and nuts_fit.plot.predictive_checks()


def test_too_small_an_error_is_caught_and_a_penalty_is_skipped_with_its_reason():
    model = {"extends": "herring", "ages": "logistic_normal_profiled"}
    priors = {"index_sd": 0.15, "natural_mortality_step_sd": 0.001}
    checks = posterior_predictive(bh.assess("haida-gwaii", model, priors, mode=True).results)
    assert checks.summary["gear"].tolist() == ["surface", "dive"]
    assert checks.summary["spread_p"][0] < 0.01 and checks.summary["coverage"][0] < 0.7
    assert len(checks.skipped) == 3 and "penalty" in checks.skipped[0]


def test_a_rebuilt_model_gives_the_fit_s_own_densities(mode_fit):
    rebuilt, kept = (
        RebuiltModel(mode_fit.stock, mode_fit.spec),
        mode_fit.results.draws,
    )
    draws = rebuilt.carry_over(kept, np.random.default_rng(0))
    found = rebuilt.evaluator.evaluate(
        {name: rebuilt.evaluator.log_density(name) for name in rebuilt.evaluator.observed}, draws
    )
    for name, values in mode_fit.idata["log_likelihood"].items():
        np.testing.assert_allclose(found[name], values[0], rtol=1e-7, atol=1e-7)


def test_prior_draws_follow_the_priors_and_are_independent():
    rebuilt = RebuiltModel(*load_stock_and_model("haida-gwaii"))
    draws = rebuilt.prior(60, np.random.default_rng(0))
    dive, surface = draws["log_catchability_dive"], draws["log_catchability_surface"]
    assert stats.kstest(dive, stats.norm(-0.569, 0.274).cdf).pvalue > 0.01
    assert stats.pearsonr(dive, surface).pvalue > 0.01


def test_a_model_with_penalties_has_no_prior_predictive():
    biomass, checks = prior_predictive(*load_stock_and_model("haida-gwaii", "iscam-2011"))
    assert biomass.empty and "is a penalty" in checks.skipped[0]
