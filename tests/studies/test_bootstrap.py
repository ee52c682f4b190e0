import numpy as np
import pytest

from bayes_herring._util.errors import InputError
from bayes_herring.studies.bootstrap import bootstrap, effective_sizes, resample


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


def test_too_few_replicates_are_refused(sound):
    with pytest.raises(InputError, match="2 or more"):
        bootstrap(sound, replicates=1)
