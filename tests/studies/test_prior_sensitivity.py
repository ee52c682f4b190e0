import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_herring as bh
from bayes_herring.cli.studies import _read_grid
from bayes_herring.diagnostics.importance import smoothed, weighted_quantiles
from bayes_herring.diagnostics.power_scaling import conflicts, power_scaling
from bayes_herring.diagnostics.reweighting import Reweighter
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import assemble
from bayes_herring.results import Results
from bayes_herring.studies import sensitivity
from bayes_herring.studies.variants import changed, variants


@pytest.fixture(scope="module")
def problem():
    return load_stock_and_model("haida-gwaii")


def test_the_q_prior_is_the_published_one():
    prior = bh.q_prior()
    assert (prior.mean, prior.sd) == pytest.approx((-0.569, 0.274), abs=0.01)


def test_own_factors_give_the_closed_form(problem):
    bias = {"distribution": "lognormal", "median": 0.9, "sd": 0.3}
    loss = {"distribution": "normal", "mean": 0.05, "sd": 0.04}
    prior = bh.q_prior(0.8, loss, 10, bias, others={"drift": 0.5})
    assert (prior.mean, prior.sd) == pytest.approx((np.log(0.36) - 0.5, 0.5), abs=0.004)
    spec = problem[1].with_priors({"spawn_catchability": prior})
    assert assemble(problem[0], spec).uses["catchability_dive"].prior == prior
    with pytest.raises(bh.InputError, match=r"density_bias: .* not positive"):
        bh.q_prior(density_bias={"distribution": "normal", "mean": 1, "sd": 1})


def test_dive_q_alone_is_fixed(problem):
    uses = assemble(problem[0], problem[1].with_priors("dive-q-1")).uses
    assert uses["catchability_dive"].prior == 1 and uses["catchability_surface"].free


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


def test_weights_find_a_shifted_normal_and_know_when_they_cannot():
    x = np.random.default_rng(0).standard_normal(20_000)
    near, far = smoothed(0.5 * x), smoothed(5 * x)
    assert weighted_quantiles(x, near.shares, (0.5,)) == pytest.approx(0.5, abs=0.03)
    assert near.reliable and not far.reliable and smoothed(0 * x).reliable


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


def test_reweighting_uses_the_ratio_of_priors_and_refuses_another_model(nuts_fit):
    stock, spec, reweighter = nuts_fit.stock, nuts_fit.spec, Reweighter(nuts_fit.results)
    idata, weights, _ = reweighter(changed(stock, spec, "gear.dive.spawn_catchability.mean", -0.4))
    log_q = np.log(nuts_fit.idata["posterior"]["catchability_dive"].values.ravel())
    ratio = stats.norm.pdf(log_q, -0.4, 0.274) / stats.norm.pdf(log_q, -0.569, 0.274)
    resampled = np.log(idata["posterior"]["catchability_dive"]).mean()
    assert weights.reliable
    assert resampled == pytest.approx(np.average(log_q, weights=ratio), abs=0.003)
    for path, value in [("spawn_catchability", 1), ("natural_mortality_step_sd", 0.2)]:
        with pytest.raises(bh.InputError, match="Refit it"):
            reweighter(changed(stock, spec, path, value))


def test_a_grid_reaches_constants_fixed_values_gears_and_settings(problem):
    grid = {
        "gear.last_spawn_survey.spawn_catchability.sd": np.array([0.1, 0.5]),
        "catch_sd": 0.2,
        "data_weights.ages": range(1, 4),
        "mortality.varying": ["constant"],
    }
    crossed, single = (variants(*problem, [], grid, each) for each in (False, True))
    assert (len(crossed), len(single)) == (6, 7)
    last = assemble(problem[0], list(crossed.values())[-1].spec)
    assert [last.uses[f"catchability_{s}"].prior.sd for s in ("surface", "dive")] == [0.274, 0.5]
    assert last.uses["catch_sd_winter"].prior == 0.2 and last.data_weight("ages", "winter") == 3
    assert last.spec.mortality.varying.form == "constant"


def test_a_grid_changes_priors_that_a_control_file_gives_by_gear(reference_data):
    stock, spec = load_stock_and_model(reference_data / "iscam-2011" / "sog" / "sog.dat")
    uses = assemble(stock, changed(stock, spec, "spawn_catchability.sd", 0.1)).uses
    assert [uses[f"catchability_{survey}"].prior.sd for survey in stock.surveys] == [0.1, 0.1]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"stepness": [0.5]}, "Did you mean 'steepness'"),
        ({"steepness.sd": [0.5]}, "has no 'sd'"),
        ({"steepness": [2]}, "steepness: .* impossible"),
        ({"gear.drive.index_sd": [1]}, "Did you mean 'dive'"),
        ({"data_weights.index_drive": [1]}, "Did you mean 'index_dive'"),
        ({"catch_sd": []}, "no values"),
    ],
)
def test_a_bad_grid_is_refused_before_any_fit(grid, message):
    with pytest.raises(bh.InputError, match=message):
        bh.sensitivity("haida-gwaii", grid=grid)


def test_grids_are_read_from_the_command_line():
    found = _read_grid(["a.b=-1,.5", "c = constant, annual", "a.b=2", "d=[1,2],[3]"])
    assert found == {"a.b": [-1, 0.5, 2], "c": ["constant", "annual"], "d": [[1, 2], [3]]}


def test_refits_are_set_side_by_side(mode_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(sensitivity, "_PRIOR_DRAWS", 30)
    grid = {"data_weights.index_dive": [2]}
    study = bh.sensitivity(mode_fit, priors="q-1", grid=grid, draws=50, workers=1, out=tmp_path)
    fresh = bh.assess("haida-gwaii", priors="q-1", mode=True, draws=50).decision_table()
    decision = pd.read_csv(tmp_path / "tables" / "decision.csv").query("scenario == 'q-1'")
    assert decision["forecast_biomass"].tolist() == pytest.approx(
        fresh["forecast_biomass"].tolist()
    )
    squares = study["misfit"].query("data == 'index_dive'").set_index("scenario")["sum_of_squares"]
    assert squares["data_weights.index_dive=2"] < 0.95 * squares["base"]
    change = study["effects"].set_index(["factor", "quantity"])["change"]["q-1", "harvest"]
    assert change == pytest.approx(
        fresh["harvest"][1] / mode_fit.decision_table()["harvest"][1] - 1
    )
    assert study.converged
    assert {"tornado", "biomass", "misfit", "prior_biomass"} <= set(study.charts)
