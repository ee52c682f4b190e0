import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring import api
from bayes_herring.advice import scale


@pytest.fixture(scope="module")
def recent(haida_gwaii):
    return haida_gwaii.since(1985)


def test_q_of_one_is_the_fit_that_a_user_would_make_and_is_stored(recent, tmp_path):
    options = {"mode": True, "draws": 20}
    bh.assess(recent, q_one=True, **options).save(tmp_path / "fit.nc")
    fit = bh.load(tmp_path / "fit.nc")
    own = bh.assess(recent, priors={"gear": {"dive": {"spawn_catchability": 1}}}, **options)
    stored = fit.results.record(scale.Q_ONE)
    assert stored["survey"] == "dive"
    assert stored["spawning_biomass"] == pytest.approx(own.table.biomass()["median"].iloc[-1])
    assert stored["harvest"] == pytest.approx(own.decision_table()["harvest"][1])
    assert "With q = 1 for 'dive', spawning biomass is" in str(fit).split("\n\n")[0]
    assert "rests on taking the q of 'dive' as 1." in str(own)
    assert scale.with_q_of_one(own.results) is None


@pytest.mark.parametrize("error", [KeyboardInterrupt, bh.InputError("no mode")])
def test_the_first_fit_outlives_the_second(mode_fit, monkeypatch, error):
    def fit_model(stock, spec, *_):
        if spec.priors.gear.get("dive", {}).get("spawn_catchability") == 1:
            raise error
        return bh.Fit(mode_fit.idata.copy())

    monkeypatch.setattr(api, "fit_model", fit_model)
    assert "There is no fit with q = 1 for 'dive'" in str(bh.assess("haida-gwaii", q_one=True))


def test_the_priors_weight_is_the_ratio_of_variances(mode_fit, iceland_fit):
    q = scale.setting_the_scale(mode_fit.results)
    logs = np.log(mode_fit.results.draws["catchability_dive"])
    assert q.prior_weight == pytest.approx(logs.var() / 0.274**2, rel=1e-3)
    assert f"biomass is {1 / q.q:.1f} times that index" in str(mode_fit)
    assert scale.setting_the_scale(iceland_fit.results) is None


def test_a_priors_influence_is_that_of_reweighting_the_draws(mode_fit):
    table = scale.prior_influence(mode_fit.advice).set_index("parameter")["change"]
    harvest = mode_fit.advice.draws.harvest(mode_fit.advice.rule, "average")
    z = (np.log(mode_fit.results.draws["catchability_dive"]) + 0.569) / 0.274
    shifted = np.average(harvest, weights=np.exp(-((z - 0.001) ** 2) / 2 + z**2 / 2))
    assert table["catchability_dive"] == pytest.approx(
        (shifted / harvest.mean() - 1) / 0.001, rel=0.02
    )
    assert table.abs().is_monotonic_decreasing
