"""Models from `build` that users change in PyMC, and draws from other samplers."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayes_herring as bh
from tests.compatibility import release

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")
QUICK = {"mode": True, "draws": 20}
SEEN = np.log(30_000)


@pytest.fixture(scope="module")
def stock(haida_gwaii):
    return haida_gwaii.since(1989)


@pytest.fixture(scope="module")
def built(stock):
    return bh.build(stock)


@pytest.fixture(scope="module")
def edited(built):
    """One of each kind of edit, made on copies."""
    model = pm.observe(pm.do(built, {"steepness": 0.5}), {"recruitment_sd": 0.6})
    with model:
        bias = pm.Normal("bias", 0, 0.05, initval=0.01)
        pm.Normal("acoustic", pm.math.log(model["spawning_biomass"][-1]) + bias, 0.1, observed=SEEN)
    return model


@pytest.fixture(scope="module")
def fit(edited):
    return bh.sample(edited, **QUICK)


@pytest.fixture(scope="module")
def by_priors(stock):
    return bh.assess(stock, priors={"steepness": 0.5, "recruitment_sd": 0.6}, **QUICK)


def test_an_unedited_model_gives_the_fit_that_assess_gives(stock, built):
    options = QUICK | {"harvest_rate": 0.1, "weight_years": (1995, 2000), "seed": 3}
    own, other = bh.sample(built.copy(), **options), bh.assess(stock, **options)
    assert all(own.idata[name].identical(other.idata[name]) for name in other.idata.children)
    records = [{n: x for n, x in f.idata.attrs.items() if n != "diagnostics"} for f in (own, other)]
    assert records[0] == records[1]
    assert not own.edits and "edited" not in str(own)


def test_fixing_parameters_in_pymc_equals_fixing_them_in_the_priors(built, by_priors):
    model = pm.observe(pm.do(built, {"steepness": 0.5}, prune_vars=True), {"recruitment_sd": 0.6})
    fit = bh.sample(model, **QUICK)
    for table, column in (("reference_points", "median"), ("decision_table", "forecast_biomass")):
        own, other = (getattr(each, table)()[column] for each in (fit, by_priors))
        np.testing.assert_allclose(own, other, rtol=1e-4)
    assert fit.results.draws.recruitment_sd[0] == 0.6  # which projections read
    assert set(fit.summary()["parameter"]) == set(by_priors.summary()["parameter"])
    assert set(fit.idata["log_likelihood"]) == set(by_priors.idata["log_likelihood"])


def test_an_added_observation_is_fitted_and_listed(fit, by_priors):
    own, other = (np.log(each.results.point.spawning_biomass[0, -1]) for each in (fit, by_priors))
    assert abs(own - SEEN) < 0.5 * abs(other - SEEN)
    assert sorted(fit.edits) == [
        "acoustic ~ Normal(f(bias, spawning_biomass), 0.1) was added, observed at 10.31",
        "bias ~ Normal(0, 0.05) was added, estimated",
        "recruitment_sd was observed at 0.6",
        "steepness was fixed at 0.5",
    ]
    assert all(each in str(fit) for each in fit.edits) and "(edited in PyMC)" in repr(fit)
    assert "steepness_unit" not in fit.idata["posterior"]
    assert "steepness" not in set(fit.table.prior_posterior()["parameter"])
    assert "bias" in set(fit.summary()["parameter"])


def test_setting_r0_gives_b0(built):
    fit = bh.sample(pm.do(built, {"unfished_recruits": 400.0}), **QUICK)
    draws = fit.advice.draws
    unfished = draws.equilibrium.per_recruit(np.zeros(20)).spawning_biomass
    np.testing.assert_allclose(draws.b0, 400 * unfished)


def test_the_advice_reads_a_multiple_of_a_quantity(built):
    with pytest.warns(UserWarning, match="do_natural_mortality"):
        model = pm.do(built, {"natural_mortality": 1.5 * built["natural_mortality"]})
    point = bh.sample(model, **QUICK).results.point
    assert point.natural_mortality[0, 0] == pytest.approx(1.5 * point["base_natural_mortality"][0])
    assert point.future_mortality_process is None


@pytest.mark.parametrize("model", ["pws", "adapt"])
def test_an_intervention_reaches_the_advice_of_other_dynamics(model):
    """Unfished, a recruit's spawning follows from the M that was set, and so does the future."""
    stock = release.stock_for(model)
    stock = stock.since(stock.years[-12])
    built = bh.build(stock, model)
    name = "natural_mortality" + "_at_age" * (model == "pws")
    fit = bh.sample(pm.do(built, {name: np.full(built[name].type.shape, 0.33)}), **QUICK)
    q = fit.advice.point
    rates, alive = q.equilibrium.conditions.rates, np.exp(-0.33 * np.arange(len(stock.ages)))
    alive[-1] /= 1 - np.exp(-0.33) * stock.metadata.plus_group
    spawning = alive * np.exp(-0.33 * rates.m_before_spawning) * rates.maturity * rates.weight
    unfished = q.equilibrium.per_recruit(np.zeros(1)).spawning_biomass
    assert unfished == pytest.approx(1000 * spawning.sum())
    future = bh.advise(fit, years=2)["projection"].query("quantity == 'natural_mortality'")
    assert future["median"].tolist() == pytest.approx([0.33] * 2)


def test_an_edited_fit_saves_and_advises(fit, tmp_path, monkeypatch):
    monkeypatch.setattr("bayes_herring.reporting.figures.catalogue.SECTIONS", {})
    assert len(fit.table.predictive_checks())
    fit.write(tmp_path)
    assert "steepness was fixed at 0.5" in (tmp_path / "report.html").read_text()
    for loaded in (bh.load(tmp_path), pickle.loads(pickle.dumps(fit))):
        assert loaded.edits == fit.edits
        pd.testing.assert_frame_equal(loaded.decision_table(), fit.decision_table())
        for call in (loaded.plot.predictive_checks, loaded.sample_posterior_predictive):
            with pytest.raises(bh.InputError, match=r"edited in PyMC.*components"):
                call()
    assert "edited in PyMC" in str(bh.advise(loaded))
    assert len(bh.mse(loaded, replicates=10, years=3, workers=1)["procedures"])


@pytest.mark.parametrize(
    "study",
    [
        *(bh.retro, bh.sensitivity, bh.compare, bh.simulate, bh.OperatingModel, bh.bootstrap),
        lambda fit: bh.compare(fit, ["nasm-2"]),
        lambda fit: bh.replay(fit, [1990]),
        lambda fit: bh.mse(fit, refit=True),
    ],
)
def test_a_study_that_rebuilds_the_model_says_that_it_cannot(fit, study):
    with pytest.raises(bh.InputError, match=r"edited in PyMC.*cannot be rebuilt.*components"):
        study(fit)


def test_edited_fits_can_be_set_beside_others(fit, by_priors):
    text = str(bh.compare([fit, by_priors], workers=1))
    assert "herring (edited in PyMC)" in text and "only one of them fits acoustic" in text


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: "haida-gwaii", "must be a PyMC model"),
        (lambda m: pm.Model(coords={"year": [1990]}), "not made by bayes_herring.build"),
        (lambda m: pm.do(m, {"steepness": 1.5}), "'steepness' is set to 1.5.*between 0.2 and 1"),
        (lambda m: pm.do(m, {"natural_mortality": -np.ones(12)}), "is set to -1"),
        (lambda m: pm.do(m, {"recruitment": np.ones(12)}), "Set log_recruits instead"),
        (lambda m: pm.do(m, {"selectivity": np.ones((3, 9))}), "Set .*selectivity_a50_winter"),
        (lambda m: pm.do(m, {"unfished_recruits": 1.0, "unfished_spawning_biomass": 1.0}), "both"),
        (lambda m: pm.observe(m, {"depletion": np.ones(12)}), "no distribution of its own"),
    ],
)
def test_a_bad_model_gets_one_clear_message(built, edit, message):
    with pytest.raises(bh.InputError, match=message):
        bh.sample(edit(built))


def as_chains(fit, names):
    """Return a fit's draws as another sampler would: two chains, and the years in reverse."""
    draws = fit.idata["posterior"].to_dataset()[names].isel(chain=0, drop=True)
    halves = [draws.isel(draw=slice(i, None, 2)).assign_coords(draw=range(10)) for i in (0, 1)]
    return xr.concat(halves, pd.Index([0, 1], name="chain")).isel(year=slice(None, None, -1))


@pytest.fixture(scope="module")
def draws(fit):
    return as_chains(fit, [each.name for each in fit.results.edited.model.free_RVs])


def test_free_variables_from_any_sampler_become_a_fit(edited, fit, draws):
    diverging = xr.Dataset({"diverging": (("chain", "draw"), np.eye(2, 10, dtype=bool))})
    tree = xr.DataTree.from_dict({"posterior": draws, "sample_stats": diverging})
    with pytest.warns(bh.AssessmentWarning, match="not converged.*2 divergent"):
        same = bh.from_draws(edited, tree)
    order = np.r_[0:20:2, 1:20:2]
    np.testing.assert_allclose(same.advice.draws.msy.catch, fit.advice.draws.msy.catch[order], 1e-5)
    assert same.edits == fit.edits and same.results.is_sampled and not same.converged


def test_bad_draws_get_one_clear_message(edited, fit, draws):
    biomass = as_chains(fit, ["spawning_biomass"])["spawning_biomass"]
    fewer = fit.idata["observed_data"].to_dataset().drop_vars("acoustic")
    cases = {
        "must be an xarray DataTree": {"log_recruits": [1.0]},
        "no posterior group, only prior": xr.DataTree.from_dict({"prior": draws}),
        "lack log_recruits": draws.drop_vars("log_recruits"),
        "has the shape": draws.isel(year=slice(1, None)),
        "impossible.*'bias'": draws.assign(bias=draws["bias"] * np.nan),
        "'spawning_biomass' is not in them": draws.assign(spawning_biomass=1.01 * biomass),
        "observes 'acoustic'": xr.DataTree.from_dict({"posterior": draws, "observed_data": fewer}),
    }
    for message, given in cases.items():
        with pytest.raises(bh.InputError, match=message):
            bh.from_draws(edited, given)


def test_added_variables_are_in_arvizs_groups(edited, fit):
    fit.sample_prior_predictive(4)
    tree = fit.sample_posterior_predictive()
    assert tree["prior"]["bias"].shape == tree["prior_predictive"]["acoustic"].shape[:2] == (1, 4)
    [axes] = az.plot_ppc_dist(tree, var_names=["acoustic"]).viz["figure"].item().axes
    assert axes.lines
    assert bh.from_draws(edited, tree).edits == fit.edits
    assert set(tree["posterior_predictive"].data_vars) == set(tree["log_likelihood"].data_vars)
    with pytest.raises(bh.InputError, match="raise `draws`"):
        fit.loo("acoustic")


def test_the_text_form_names_each_distribution_and_its_parents(built, edited):
    lines = dict(line.strip().split(" ", 1) for line in built.str_repr().splitlines())
    assert "CustomDist" not in built.str_repr()
    assert "steepness = Data(0.5)" in edited.str_repr()
    assert "steepness," in lines["log_recruits"] and "steepness_unit" not in lines["log_recruits"]
    assert all(built.named_vars_to_dims.get(n) for n, x in built.named_vars.items() if x.ndim)
