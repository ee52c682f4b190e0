import numpy as np
import pytest

from bayes_herring._util.errors import InputError
from bayes_herring.studies.counterfactual import replay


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


def test_bad_requests_are_named(sound_fit):
    with pytest.raises(InputError, match="Did you mean 'seine'"):
        replay(sound_fit, 1997, "siene")
    with pytest.raises(InputError, match="runs from 1985 to 2004"):
        replay(sound_fit, 1950)
