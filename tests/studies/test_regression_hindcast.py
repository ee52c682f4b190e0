import numpy as np
import pytest
from scipy import optimize

from bayes_herring._util.errors import InputError
from bayes_herring.studies.regression_hindcast import regression_hindcast


def test_the_hindcast_is_a_least_squares_line(sound, tmp_path):
    milt, survey = (sound.values("index", name) for name in ("milt", "pwssc_acoustic"))
    [slope], [[variance]] = optimize.curve_fit(lambda x, b: b * x, milt, survey, [500])
    study = regression_hindcast(sound, out=tmp_path)
    np.testing.assert_allclose(study["regression"].iloc[0], [slope, variance**0.5, 20], rtol=1e-5)
    rate = sound.catch() @ [1, 0.75, 1] / (slope * milt)
    np.testing.assert_allclose(study["biomass"]["exploitation_rate"], rate, rtol=1e-5)


def test_too_little_overlap_is_refused(sound):
    with pytest.raises(InputError, match="2 years in common"):
        regression_hindcast(sound, biomass="adfg_acoustic")
