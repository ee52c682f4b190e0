import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_herring as bh
from bayes_herring.results import storage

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
    with h5py.File(path) as file:
        chunk = file["posterior/steepness"].id.get_chunk_info(0)
    changed = [bytearray(whole) for _ in range(3)]
    for content, place in zip(changed, (0, chunk.size // 2, chunk.size - 1), strict=True):
        content[chunk.byte_offset + place] ^= 1
    for damaged in (whole[: len(whole) // 2], b"", *changed):
        path.write_bytes(damaged)
        with pytest.raises(bh.InputError, match=r"fit\.nc: .* damaged"):
            bh.load(path)


def test_derived_draws_are_stored_in_single_precision_and_parameters_in_double(tmp_path, nuts_fit):
    nuts_fit.save(path := tmp_path / "fit.nc")
    with xr.open_datatree(path, engine="h5netcdf") as stored:  # as ArviZ opens it
        posterior = stored["posterior"]
        assert posterior["numbers_at_age"].dtype == np.float32
        assert posterior["numbers_at_age"].dims == ("chain", "draw", "year", "age")
        assert posterior["steepness"].dtype == posterior["log_recruits"].dtype == np.float64
    assert path.stat().st_size < nuts_fit.idata.nbytes / 2


def test_numbers_out_of_the_range_of_single_precision_are_not_rounded():
    usual = np.array([0.1, 0.0, np.nan, -np.inf])
    np.testing.assert_array_equal(storage.rounded(usual), usual.astype(np.float32))
    for extreme in (1e39, -1e-41, 1e-60):
        np.testing.assert_array_equal(storage.rounded(np.r_[usual, extreme]), [*usual, extreme])


def test_whatever_a_user_adds_to_a_fit_is_stored_whole(tmp_path, mode_fit):
    own = xr.Dataset(
        {
            "plain": (("chain", "site"), np.asfortranarray([[0.1, np.nan], [np.inf, 1e300]])),
            "unlabelled": ("row", [0.1, 0.2, 0.3]),
            "described": ("site", [0.5, 0.7], {"units": "t"}),
            "flag": ("site", [True, False]),
            "one": 0.1,
        },
        {"site": ["Skincuttle", "Ísafjörður"], "chain": [0, 1]},
    )
    idata = mode_fit.idata.copy()
    idata["own"], idata["own/inner"] = xr.DataTree(own), xr.DataTree(own[["plain"]])
    bh.Fit(idata).save(tmp_path / "fit.nc")
    assert bh.load(tmp_path / "fit.nc").idata.identical(idata)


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
