import json

import numpy as np
import pytest
from scipy import integrate

import bayes_herring as bh
from bayes_herring._util import library
from bayes_herring.autodiff import evaluate
from bayes_herring.model import Prior, Priors, Spec
from bayes_herring.model.core.tensors import pt


@pytest.mark.parametrize("name", library.shipped("models"))
def test_a_shipped_model_survives_json(name):
    spec = Spec.load(name)
    assert spec.description
    assert Spec(**json.loads(json.dumps(spec.model_dump(mode="json", exclude_none=True)))) == spec


@pytest.mark.parametrize("name", library.shipped("priors"))
def test_a_shipped_prior_set_loads(name):
    assert list(Priors.load(name).entries())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("steepnes = 0.7", "steepnes: there is no such parameter. Did you mean 'steepness'"),
        ("steepness = 1.2", "steepness: 1.2 is impossible"),
        ("catch_sd = 0", "catch_sd: 0.0 is impossible"),
        ("catch_sd = nan", "not a prior"),
        ("steepness = 'high'", "not a prior"),
        ("steepness = {distribution='beta', alpha=2, beta=2}", "Set lower and upper"),
        ("natural_mortality = {distribution='normal', mean=0.4, sd=0.1}", "impossible"),
        (
            "natural_mortality = {distribution='lognormal', median=0.4, sd=-1}",
            "sd is -1. Give a value above 0",
        ),
        ("natural_mortality = {distribution='lognormal', mean=0.4, sd=1}", "takes median and sd"),
        ("natural_mortality = {distribution='lognormal', medain=0.4, sd=1}", "mean 'median'"),
        ("natural_mortality = {distribution='uniform', lower=2, upper=1}", "lower below upper"),
        ("[gear.dive]\nindex_sdd = 1", "gear.dive.index_sdd"),
        ("steepness = ", "line 1"),
        ("", "no prior in it"),
    ],
)
def test_a_bad_prior_is_refused_with_its_file(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text + "\n")
    with pytest.raises(bh.InputError, match=r"mine\.toml") as error:
        bh.check("haida-gwaii", priors=path)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mortalty": {}}, "Did you mean 'mortality'"),
        ({"mortality": {"varying": "random_wlak"}}, "Did you mean 'random_walk'"),
        ({"ages": {"pool_belo": 0.1}}, "Did you mean 'pool_below'"),
        ({"gear": {"diver": {"index": "lognormal"}}}, "Did you mean 'dive'"),
        ({"priors": {"gear": {"diver": {"index_sd": 1}}}}, "Did you mean 'dive'"),
        ({"data_weights": {"index_diver": 2}}, "Did you mean 'index_dive'"),
        ({"extends": "hering"}, "Did you mean 'herring'"),
    ],
)
def test_a_misspelt_model_is_refused(changes, message):
    with pytest.raises(bh.InputError, match=message):
        bh.build("haida-gwaii", {"extends": "herring"} | changes)


def test_a_file_that_extends_itself_is_refused(tmp_path):
    (path := tmp_path / "loop.toml").write_text('extends = "loop.toml"')
    with pytest.raises(bh.InputError, match="must name other files"):
        Spec.load(path)


def test_a_number_fixes_a_parameter_and_an_idle_prior_is_noted():
    priors = {"precision": 1.0, "gear": {"last_spawn_survey": {"spawn_catchability": 1.0}}}
    fit = bh.assess("haida-gwaii", priors=priors, mode=True, draws=10)
    assert fit.idata["constant_data"]["catchability_dive"] == 1
    assert "catchability_surface" in fit.idata["posterior"]
    dive = fit.table.index_fit().query("survey == 'dive'").set_index("year")["median"]
    np.testing.assert_allclose(dive, fit.table.biomass().set_index("year")["median"][dive.index])
    assert any("'precision' has no effect" in note for note in fit.notes)


def test_a_users_general_prior_replaces_a_models_own_for_one_gear():
    spec = Spec.load("iscam-2011").with_priors({"selectivity_a50": 4.0})
    assert spec.priors.find("selectivity_a50", ["surveys"])[1] == 4


@pytest.mark.parametrize(
    "constants",
    [
        {"distribution": "normal", "mean": 1.0, "sd": 2.0, "lower": 0.0},
        {"distribution": "normal", "mean": -0.5, "sd": 0.3, "log": True},
        {"distribution": "lognormal", "median": 2.0, "sd": 0.5, "upper": 3.0},
        {"distribution": "lognormal", "median": 2.0, "sd": 0.5, "natural_scale": True},
        {"distribution": "half_normal", "sd": 2.0},
        {"distribution": "gamma", "shape": 3.0, "rate": 2.0, "lower": 0.5, "upper": 4.0},
        {"distribution": "inverse_gamma", "shape": 11.0, "scale": 7.5},
        {"distribution": "beta", "alpha": 3.0, "beta": 2.0, "lower": 0.2, "upper": 1.0},
        {"distribution": "uniform", "lower": -1.0, "upper": 2.0, "log": True},
    ],
)
def test_pymcs_density_integrates_to_scipys_quantiles(constants):
    prior = Prior(**constants)
    values = np.linspace(*prior.quantiles(np.array([0.2, 0.8])), 401)
    density = np.exp(evaluate([prior.log_density(pt.as_tensor(values))])[0])
    free = [prior.start_near(value) for value in values]
    assert integrate.trapezoid(density, free) == pytest.approx(0.6, abs=1e-3)
