import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_saved_fit_opens_whole(tmp_path, nuts_fit, haida_gwaii):
    nuts_fit.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    assert loaded.idata.identical(nuts_fit.idata)
    assert loaded.stock == haida_gwaii
    assert loaded.spec == nuts_fit.spec
    pd.testing.assert_frame_equal(loaded.decision_table(), nuts_fit.decision_table())


def test_damage_anywhere_in_the_draws_is_noticed(tmp_path, mode_fit):
    mode_fit.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    draw = mode_fit.idata["posterior"]["steepness"].values[0, 7].tobytes()
    for damaged in (whole[: len(whole) // 2], b"", whole.replace(draw, np.float64(0.5).tobytes())):
        path.write_bytes(damaged)
        with pytest.raises(bh.InputError, match=r"fit\.nc: .* damaged"):
            bh.load(path)


def test_a_newer_format_is_refused(tmp_path, mode_fit):
    newer = mode_fit.idata.copy()
    newer.attrs = newer.attrs | {"format_version": 99}
    bh.Fit(newer).save(tmp_path / "fit.nc")
    with pytest.raises(bh.InputError, match=r"format 99.*Upgrade"):
        bh.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("method", ["mode", "nuts"])
def test_a_fit_of_format_1_still_opens(method):
    """These files are never made again: they stand for what users have stored."""
    fit = bh.load(FIXTURES / "fit-format-1" / f"{method}.nc")
    expected = json.loads((FIXTURES / "fit-format-1" / "expected.json").read_text())[method]
    assert fit.stock.years.tolist() == list(range(1989, 2001))
    assert fit.spec.name == "herring"
    np.testing.assert_allclose(fit.table.biomass()["median"], expected["spawning_biomass"])
    np.testing.assert_allclose(fit.decision_table()["harvest"], expected["harvest"])
    assert len(fit.reference_points())
    assert len(fit.table.age_residuals())


def test_a_classical_fit_opens_in_a_new_process(tmp_path):
    bh.assess("iceland", "xsa").save(tmp_path / "xsa.nc")
    code = "import bayes_herring as bh; print(bh.load('xsa.nc').spec.method.form)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"xsa"
