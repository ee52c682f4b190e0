"""The predictive groups and LOO, as ArviZ's users call them."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.components import TimeVarying
from bayes_herring.diagnostics.loo import leave_one_out


@pytest.fixture(scope="module")
def fit(mode_fit):
    own = bh.Fit(mode_fit.idata.copy())
    own.sample_prior_predictive(100)
    own.sample_posterior_predictive()
    return own


def test_prior_draws_follow_the_priors(fit):
    prior = fit.idata["prior"]
    median = fit.results.parameters["steepness"].prior.quantiles(np.array([0.5]))[0]
    assert stats.binomtest(int((prior["steepness"] < median).sum()), 100).pvalue > 0.001
    scores = prior["recruitment_deviation"] / prior["recruitment_sd"]
    assert stats.kstest(scores.values.ravel(), "norm").pvalue > 0.001


def test_each_replicate_comes_from_its_own_draw(fit):
    posterior, drawn = fit.idata["posterior"], fit.idata["posterior_predictive"]["index_dive"]
    biomass = posterior["spawning_biomass"].sel(year=drawn["index_dive_year"])
    scores = np.log(drawn / (posterior["catchability_dive"] * biomass)) / posterior["index_sd_dive"]
    assert stats.kstest(scores.values.ravel(), "norm").pvalue > 0.001


def test_arviz_draws_the_groups_and_they_are_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    assert idata["prior_predictive"].to_dataset().equals(fit.idata["prior_predictive"].to_dataset())
    for plot, name in ((az.plot_prior_posterior, "steepness"), (az.plot_ppc_dist, "index_dive")):
        assert plot(idata, var_names=[name]).viz["figure"].item().axes[0].lines
    plt.close("all")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_is_over_all_data_sets(nuts_fit):
    terms, found = nuts_fit.idata["log_likelihood"].data_vars, nuts_fit.loo()
    assert found.n_data_points == sum(each.shape[2] for each in terms.values())
    # The two smooth tails of different lengths, so they agree only where PSIS is reliable.
    table = leave_one_out(nuts_fit.results).query("pareto_k <= 0.7")
    assert len(table) > 80
    labels = (table["data"] + " " + table["year"].astype(str)).tolist()
    np.testing.assert_allclose(found.elpd_i.sel(observation=labels), table["elpd"], atol=0.1)
    alone = az.loo(nuts_fit.idata, var_name="index_dive", reff=1)
    assert nuts_fit.loo("index_dive").elpd == pytest.approx(alone.elpd, abs=0.05)
    with pytest.raises(bh.InputError, match="index_dive"):
        nuts_fit.loo("index_div")


def test_a_classical_method_has_none_of_these(xsa_fit):
    for call in (xsa_fit.sample_prior_predictive, xsa_fit.sample_posterior_predictive, xsa_fit.loo):
        with pytest.raises(bh.InputError, match="likelihood"):
            call()


N = pm.Normal.dist
SERIES = {
    "walk": lambda n: pm.GaussianRandomWalk("d", sigma=0.1, init_dist=N(0, 0.1), shape=n),
    "ar": lambda n: pm.AR("d", rho=[0.5], sigma=0.1, init_dist=N(0, 0.1), shape=n),
    "multivariate": lambda n: pm.MvNormal("d", np.zeros(n), cov=0.01 * np.eye(n)),
    "logit": lambda n: pm.LogitNormal("d", 0, 0.4, shape=n),
}


class PyMCSeries(TimeVarying):
    form: str = "pymc_series"
    kind: str = ""

    def deviations(self, builder, name, gear=None):
        return SERIES[self.kind](len(builder.stock.years))


@pytest.mark.parametrize("kind", SERIES)
def test_a_components_pymc_series_is_fitted_drawn_and_simulated(small_stock, kind):
    """Each series has an s.d. of 0.1 in its first year."""
    model = {"extends": "herring", "mortality": {"varying": PyMCSeries(kind=kind)}}
    fit = bh.assess(small_stock, model, mode=True, draws=4)
    assert 0.05 < fit.sample_prior_predictive(30)["prior"]["d"][0, :, 0].std() < 0.15
    truth = bh.OperatingModel(fit, "new-history").draw(seed=1).truth
    assert np.isfinite(truth["spawning_biomass"]).all() and truth["natural_mortality"].std() > 0
