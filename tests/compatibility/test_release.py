"""Figures and files of release 1.0. They change only where a wrong result is corrected."""

import gzip
import json

import numpy as np
import pytest

import bayes_herring as bh
from tests.compatibility import release

MODES = json.loads(release.RECORDED_MODES.read_text())
STORED = json.loads((release.STORED_FITS / "families.json").read_text())


def assert_same_columns(table, recorded, rtol):
    for name, column in recorded.items():
        np.testing.assert_allclose(table[name], column, rtol=rtol, atol=1e-9, err_msg=name)


def test_every_shipped_model_is_recorded():
    assert sorted(MODES) == sorted(release.shipped_models())


@pytest.mark.parametrize("model", MODES)
def test_the_mode_is_that_of_the_release(model):
    found, recorded = release.figures_at_mode(release.fit_at_mode(model)), MODES[model]
    assert found["log_density"] == pytest.approx(recorded["log_density"], abs=1e-4)
    # The search stops within 1e-7 of the greatest log density, which is 5e-4 s.d. from the mode.
    np.testing.assert_allclose(found["spawning_biomass"], recorded["spawning_biomass"], rtol=5e-4)
    at_mode = ("forecast_biomass", "cutoff", "harvest")
    table = recorded["decision_table"]
    scale = max(table["forecast_biomass"])
    for name in at_mode:
        np.testing.assert_allclose(found["decision_table"][name], table[name], atol=5e-4 * scale)


@pytest.fixture(scope="module", params=release.FAMILIES)
def stored(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "posterior.nc"
    path.write_bytes(gzip.decompress((release.STORED_FITS / f"{request.param}.nc.gz").read_bytes()))
    return bh.load(path), STORED[request.param]


def test_a_stored_fit_opens_whole(stored):
    fit, recorded = stored
    found = release.contents(fit)
    for group, names in recorded["variables"].items():
        assert set(names) <= set(found["variables"][group])
    assert set(recorded["tables"]) <= set(found["tables"])
    for table in ("decision_table", "timeseries"):
        assert_same_columns(found[table], recorded[table], rtol=1e-7)
    # FMSY and F0.1 are found by a search.
    assert_same_columns(found["reference_points"], recorded["reference_points"], rtol=1e-3)


def test_a_stored_fit_can_be_advised_on_and_simulated_from(stored):
    fit, _ = stored
    risk = bh.advise(fit, catches=[0, 500], years=2)
    assert all(len(table) for table in risk.tables.values())
    if not fit.spec.method:
        truth = bh.OperatingModel(fit, "self-test").draw(0).truth["spawning_biomass"]
        np.testing.assert_allclose(truth, fit.table.biomass()["median"], rtol=1e-6)


def test_a_stored_workbook_holds_its_stock():
    assert bh.read(release.FIXTURES / "workbook-format-1.xlsx") == bh.read(release.SOUND)
