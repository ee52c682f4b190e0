"""The iSCAM models against the agency's runs. docs/validation/iscam.md has the long form."""

import re

import numpy as np
import pytest

import bayes_herring as bh
from tests.fixtures import made_up_iscam
from validation import iscam

BIOMASS = ["unfished_spawning_biomass", "spawning_biomass"]


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    """The data file of a made-up run, with its true parameters and its data."""
    par, data = made_up_iscam.simulate()
    return made_up_iscam.write(tmp_path_factory.mktemp("inlet"), par, data), par, data


def test_the_objective_of_a_made_up_run_equals_plain_loops(made_up):
    ours, plain = iscam.objectives(made_up[0])
    assert ours == pytest.approx(plain, abs=1e-6)


def test_the_fit_of_a_made_up_run_is_the_optimum_of_plain_loops(made_up):
    path, truth, data = made_up
    fit = bh.assess(path, "iscam-2011", mode=True, draws=10)
    assert fit.converged
    par = made_up_iscam.parameters(fit.results.point)
    least = made_up_iscam.objective(par, data)
    assert least < made_up_iscam.objective(truth, data)
    rng = np.random.default_rng(0)
    for name, values in par.items():
        step = 1e-4 * rng.normal(size=len(values))
        up, down = (made_up_iscam.objective(par | {name: values + x}, data) for x in (step, -step))
        assert min(up, down) > least - 1e-7, name
    plain = made_up_iscam.population(par)
    np.testing.assert_allclose(fit.results.point.spawning_biomass[0], 1000 * plain["spawners"])
    assert iscam.medians(fit)["unfished_spawning_biomass"] == pytest.approx(1000 * plain["b0"])
    errors = np.log(plain["spawners"] / made_up_iscam.population(truth)["spawners"])
    assert np.median(np.abs(errors)) < 0.15  # the s.d. of one year's index


@pytest.mark.parametrize("name", [*iscam.MODES, "sog2010"])
def test_the_objective_at_the_stored_mode(reference_data, name):
    ours, stored = iscam.objectives(iscam.data_file(name, reference_data))
    assert ours == pytest.approx(stored, abs=0.01)


@pytest.mark.parametrize("name", iscam.MODES)
def test_table_2_1_and_msy(reference_data, name):
    fit = bh.assess(iscam.data_file(name, reference_data), "iscam-2011", mode=True, draws=10)
    points = iscam.medians(fit, weight_years=(2011, 2011))
    np.testing.assert_allclose(points[BIOMASS], iscam.MODES[name], rtol=0.001)
    np.testing.assert_allclose(points[["fmsy", "msy", "bmsy"]], iscam.MSY[name], rtol=0.01)
    # The first stored draw is the mode.
    first = np.loadtxt(iscam.data_file(name, reference_data).with_suffix(".mcmc"), skiprows=1)[0]
    np.testing.assert_allclose(
        fit.decision_table()["forecast_biomass"], 1000 * first[-3:], rtol=0.001
    )


def test_the_rule_gives_the_published_harvests():
    assert iscam.harvest_gap() <= 1


@pytest.mark.parametrize(("name", "b0"), [("sog", 139_070), ("hg", 40_855)])
def test_a_control_file_alone_does_not_sum_the_weights(reference_data, name, b0):
    """These B0 are regression values: no published run left the weights unsummed."""
    fit = bh.assess(iscam.data_file(name, reference_data), mode=True, draws=10)
    assert iscam.medians(fit)["unfished_spawning_biomass"] == pytest.approx(b0, rel=2e-4)
    assert any("count twice" in note for note in fit.notes)


def test_with_no_control_file_the_settings_are_the_strait_of_georgias(reference_data):
    stock = bh.read(iscam.data_file("sog", reference_data))
    fit = bh.assess(stock, "iscam-2011", mode=True, draws=10)
    np.testing.assert_allclose(iscam.medians(fit)[BIOMASS], iscam.MODES["sog"], rtol=0.001)


@pytest.mark.parametrize("name", iscam.RUNS_2020)
def test_the_2020_modes(reference_data, name):
    fit = bh.assess(reference_data / "iscam-2020" / name, mode=True, draws=10)
    assert fit.converged
    expected = iscam.RUNS_2020[name][0]
    assert iscam.medians(fit)["unfished_spawning_biomass"] == pytest.approx(expected, rel=0.001)


def test_a_control_file_is_not_ignored_in_silence(reference_data, tmp_path):
    path = iscam.data_file("sog", reference_data)
    with pytest.raises(bh.InputError, match="control file is read only"):
        bh.check(path, "herring", control=path.with_suffix(".ctl"))
    text = path.with_suffix(".ctl").read_text()
    (short := tmp_path / "short.ctl").write_text(text[: len(text) // 2])
    with pytest.raises(bh.InputError, match=r"short\.ctl, line \d+: the file ends"):
        bh.check(path, control=short)
    (wrong := tmp_path / "wrong.ctl").write_text(re.sub(r"10\.0(\s+4\.925373)", r"-1\1", text))
    with pytest.raises(bh.InputError, match=r"wrong\.ctl.*steepness"):
        bh.check(path, control=wrong)


def test_the_older_control_file_is_refused_by_name(reference_data):
    with pytest.raises(bh.InputError, match=r"4VWX\.ctl, line 11: .*6 leading parameters"):
        bh.assess(reference_data / "iscam-2011" / "other" / "4VWX.dat")
