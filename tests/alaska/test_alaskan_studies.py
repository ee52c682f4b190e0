import numpy as np
import pytest
from scipy import optimize

from bayes_herring._util.errors import InputError
from bayes_herring.studies.bootstrap import bootstrap, effective_sizes, resample
from bayes_herring.studies.counterfactual import replay
from bayes_herring.studies.regression_hindcast import regression_hindcast


def test_an_effective_size_worked_out_on_paper():
    # 0.5 / (2 x 0.15^2) = 11.1
    assert effective_sizes(np.array([[65.0, 35]]), np.array([[0.5, 0.5]])).tolist() == [11]


def test_a_replicate_has_the_fits_own_residuals_and_the_real_gaps(sound):
    fitted = sound.values("index", "milt") * np.exp(np.tile([0.1, -0.3], 10))
    shares = np.tile([0, 0.2, 0.2, 0.2, 0.2, 0.1, 0.1], (20, 1))
    shares[10] = np.nan
    new = resample(sound, {"index": {"milt": fitted}, "ages": {"seine": shares}}, seed=1)
    assert set(np.log(fitted / new.values("index", "milt")).round(9)) == {0.1, -0.3}
    assert np.array_equal(new.values("index", "eggs"), sound.values("index", "eggs"))
    drawn, real = (np.delete(each.values("ages", "seine"), 10, axis=0) for each in (new, sound))
    np.testing.assert_allclose(drawn.sum(axis=1), 500)
    fish = drawn / 500 * effective_sizes(real, shares[:1])[:, None]
    np.testing.assert_allclose(fish, fish.round(), atol=1e-9)
    assert not np.allclose(drawn, real)
    assert np.isnan(new.values("ages", "seine")[10]).all()


def test_the_bootstrap_spreads_around_the_estimate(sound_fit, tmp_path):
    study = bootstrap(sound_fit, replicates=6, out=tmp_path, workers=1, progress=False)
    rows = study["estimates"].query("quantity == 'spawning_biomass'")
    np.testing.assert_allclose(rows["estimate"], sound_fit.idata["mode"]["spawning_biomass"])
    assert (rows["se"] / rows["estimate"]).between(0.002, 0.3).all()
    assert 250 < study["effective_sample_sizes"]["effective_sample_size"].median() < 2000
    assert "index_at_age_schools" in str(study)
    assert (tmp_path / "figures" / "biomass.png").is_file()


def test_a_replay_is_the_plain_loop_without_the_catch(sound_fit, sound, truth, tmp_path):
    mode, closed = sound_fit.idata["mode"], np.isin(sound.years, [1997, 1998])
    inputs = truth.inputs | {
        "recruits": mode["recruitment"].values,
        "initial": mode["numbers_at_age"].values[0, 1:],
        "seine": truth.inputs["seine"] * ~closed,
        "pound": truth.inputs["pound"] * ~closed[:, None],
    }
    expected = 1000 * (truth.loop(**inputs)[1] * sound.values("weight")).sum(axis=1)
    table = replay(sound_fit, [1997, 1998], ["seine", "pound"], out=tmp_path)["biomass"]
    np.testing.assert_allclose(table.query("series == 'replayed'")["median"], expected, rtol=1e-7)


def test_a_replay_where_f_is_estimated_changes_only_the_later_years(mode_fit):
    gain = replay(mode_fit, 1980)["biomass"].query("series == 'gain'").set_index("year")["median"]
    np.testing.assert_allclose(gain.loc[:1979], 0, atol=1e-6)
    assert (gain.loc[1980:] > 0).all()
    assert gain[1990] < gain[1980] / 10


def test_the_hindcast_is_a_least_squares_line(sound, tmp_path):
    milt, survey = (sound.values("index", name) for name in ("milt", "pwssc_acoustic"))
    [slope], [[variance]] = optimize.curve_fit(lambda x, b: b * x, milt, survey, [500])
    study = regression_hindcast(sound, out=tmp_path)
    np.testing.assert_allclose(study["regression"].iloc[0], [slope, variance**0.5, 20], rtol=1e-5)
    rate = sound.catch() @ [1, 0.75, 1] / (slope * milt)
    np.testing.assert_allclose(study["biomass"]["exploitation_rate"], rate, rtol=1e-5)


def test_bad_requests_are_named(sound, sound_fit):
    with pytest.raises(InputError, match="Did you mean 'seine'"):
        replay(sound_fit, 1997, "siene")
    with pytest.raises(InputError, match="runs from 1985 to 2004"):
        replay(sound_fit, 1950)
    with pytest.raises(InputError, match="2 years in common"):
        regression_hindcast(sound, biomass="adfg_acoustic")
    with pytest.raises(InputError, match="2 or more"):
        bootstrap(sound, replicates=1)
