import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from bayes_herring.diagnostics.power_scaling import conflicts, power_scaling
from bayes_herring.results import Results


def normal_posterior(observed, stored):
    """Exact draws for x ~ N(0, 1) and one observation of it with s.d. 1."""
    x = np.random.default_rng(0).normal(observed / 2, 0.5**0.5, (4, 5000))
    groups = {
        "posterior": x,
        "log_prior": -(x**2) / 2,
        "log_likelihood": -((x - observed) ** 2) / 2,
    }
    tree = {name: xr.Dataset({"x": (("chain", "draw"), each)}) for name, each in groups.items()}
    tree = xr.DataTree.from_dict(
        tree | {"constant_data": xr.Dataset(), "stock": stored["stock"].to_dataset()}
    )
    prior = '{"distribution": "normal", "mean": 0, "sd": 1}'
    key = '"name": "x", "gear": null'
    tree.attrs = stored.attrs | {
        "method": "nuts",
        "priors": f'{{"x": {{"prior": {prior}, "free": "x", "relative_to": 1, {key}}}}}',
    }
    return tree


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz_stats")
@pytest.mark.parametrize(("observed", "diagnosis"), [(1, "both matter"), (5, "conflict")])
def test_conflict_is_the_prior_predictive_z_score(observed, diagnosis, mode_fit):
    tree = normal_posterior(observed, mode_fit.idata)
    tree["log_likelihood"] = tree["log_likelihood"].to_dataset().rename(x="y")
    [row] = conflicts(Results(tree)).itertuples()
    assert (row.surprise, row.diagnosis) == (pytest.approx(observed / 2**0.5, rel=0.03), diagnosis)
    theirs = az.psense_summary(tree).loc["x", ["prior", "likelihood"]].tolist()
    assert [row.prior_sensitivity, row.data_sensitivity] == pytest.approx(theirs, abs=0.003)


def test_the_prior_on_q_moves_biomass_as_reweighting_says(nuts_fit):
    table = power_scaling(nuts_fit.advice).set_index(["component", "quantity"])
    row = table.loc["catchability_dive", "spawning_biomass"]
    draws = nuts_fit.idata["posterior"]
    weights = stats.norm.pdf(np.log(draws["catchability_dive"]), -0.569, 0.274) ** 0.01
    biomass = draws["spawning_biomass"].values[..., -1]
    slope = (np.average(biomass, weights=weights) / biomass.mean() - 1) / 0.01
    assert row["change"] == pytest.approx(np.log(2) * slope, rel=0.03)
    assert (
        row["sensitivity"] > 0.05 > table.loc["age_sd_gillnet", "spawning_biomass"]["sensitivity"]
    )
