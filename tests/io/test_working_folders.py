"""Made-up folders as agencies keep them, each with something unstated, stale or irregular."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_herring as bh
from bayes_herring.cli import main
from bayes_herring.io.select_model import load_stock_and_model

FOLDERS = Path(__file__).parents[1] / "fixtures" / "working-folders"


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: shutil.copytree(FOLDERS / name, tmp_path / name)


def rows(path, skip=5):
    return np.genfromtxt(path, skip_header=skip)


def quick(source, model=None, **options):
    return bh.assess(source, model, mode=True, draws=10, **options)


def test_catch_in_millions_is_said_to_be_assumed_and_can_be_declared(tmp_path, capsys):
    folder = FOLDERS / "catch-in-millions"
    bh.check(folder)
    assumed = capsys.readouterr().out.partition("\nAssumed")[2]
    assert "units.numbers: thousands" in assumed and "No landings file confirms it" in assumed
    (settings := tmp_path / "units.toml").write_text('[units]\nnumbers = "millions"\n')
    with pytest.raises(SystemExit, match="0"):
        main(["check", str(folder), "--settings", str(settings)])
    printed = capsys.readouterr().out
    assert "most 972,9" in printed and "units.numbers" not in printed


def test_landings_confirm_or_contradict_the_unit_of_the_catch(copy_of):
    folder = copy_of("index-lists-landings-last")
    (folder / "index.txt").unlink()
    (folder / "canum.txt").write_text("x\n" + (folder / "canum.txt").read_text().split("\n", 1)[1])
    assert "caton.txt confirm it" in dict(bh.read(folder).assumptions)["units.numbers"]
    with pytest.warns(bh.AssessmentWarning, match=r"times weight is 0\.001\d* times the catch"):
        stock = bh.check(folder, settings={"units": {"numbers": "fish"}})
    assert "units.numbers" not in dict(stock.assumptions)


def test_an_index_that_lists_an_absent_file_and_then_the_landings(copy_of):
    folder = copy_of("index-lists-landings-last")
    with pytest.warns(bh.AssessmentWarning, match=r"not beside it \(settings\.txt\)"):
        stock = bh.check(folder)
    assert dict(stock.assumptions)["Not read"] == "f.txt, n.txt."
    assert stock.values("catch")[0, 0] == 26492
    (folder / "index.txt").unlink()
    assert stock == bh.read(folder)


@pytest.mark.parametrize("year", [2012, 2014])
def test_the_iscam_layouts_of(year):
    stock = bh.check(FOLDERS / f"iscam-{year}-layout" / "bay.dat")
    assert_array_equal(stock.values("catch", "gear_1"), [1000, 1200, 1400] * 2)
    assert_array_equal(stock.values("index", "gear_2") / 1000, [10, 11, 12, 9, 10, 11])
    assert_array_equal(stock.values("ages", "gear_1")[-1], [20, 50, 30, 11])


def test_a_missing_control_file_stops_only_its_own_model():
    data = FOLDERS / "missing-control-blocks-model" / "bay.dat"
    assert quick(data, "herring").converged
    with pytest.raises(bh.InputError, match=r"control file bay\.ctl.*--model herring"):
        bh.check(data)


def test_a_plus_group_that_changed_is_pooled():
    folder = FOLDERS / "plus-group-changes-na"
    with pytest.warns(bh.AssessmentWarning, match=r"in 2001-2004 .* pooled at age 5\+"):
        stock = bh.check(folder)
    catch, weight = rows(folder / "cn.dat"), rows(folder / "cw.dat")
    assert_allclose(1000 * stock.values("catch_at_age")[:, 0, -1], np.nansum(catch[:, 4:], axis=1))
    assert_allclose(stock.catch()[:, 0], np.nansum(catch * weight, axis=1))
    survey = rows(folder / "survey.dat", 6)
    assert_allclose(stock.values("index_at_age")[:, 0, -1], np.nansum(survey[:, 5:], axis=1))


@pytest.mark.parametrize("mark", ["-1", "0"])
def test_a_changed_plus_group_is_noticed_where_the_weights_were_filled_in(copy_of, mark):
    folder = copy_of("plus-group-changes-na")
    for name, new in (("cn", mark), ("cw", "0.19"), ("sw", "0.19")):
        path = folder / f"{name}.dat"
        path.write_text(path.read_text().replace("NA", new))
    with pytest.warns(bh.AssessmentWarning, match=r"2001-2004.*(age 5\+|ages = \[1, 5\])"):
        bh.check(folder)


def test_a_small_stock_gets_the_threshold_of_its_own_control_file():
    fit = quick(FOLDERS / "small-stock-gets-sitka-rule" / "smallbay.dat")
    table = fit.decision_table()
    assert_allclose(table["cutoff"], 3000 * 0.90718)
    assert_allclose(table["harvest"], 0.2 * table["forecast_biomass"])
    assert "periods of M and maturity are Sitka Sound's" in str(fit)


def test_a_biomass_index_in_icas_layout_is_read():
    folder = FOLDERS / "ssb-index-file-ignored"
    assert_array_equal(bh.read(folder).values("index", "SPAWN"), rows(folder / "ssb.txt", 3)[:, 2])


@pytest.mark.parametrize("f_before_spawning", ["0.6", "0.1"])
def test_an_index_of_spawning_biomass_is_fitted_at_spawning(copy_of, f_before_spawning):
    folder = copy_of("ssb-index-timing")
    (folder / "pf.dat").write_text(f"x\n1 7\n2001 2016\n1 6\n3\n{f_before_spawning}\n")
    fit = quick(folder)
    ratio = fit.table.index_fit()["median"].to_numpy() / fit.table.biomass()["median"].to_numpy()
    assert_allclose(ratio, ratio[0])
    assert not [note for note in fit.notes if "spawn" in note]


def test_stale_effective_sizes_stop_only_a_model_that_uses_them():
    folder = FOLDERS / "stale-ess-file"
    for function in (bh.check, bh.read):
        with pytest.warns(bh.AssessmentWarning) as caught:
            stock = function(folder)
        assert any(
            "has 5 rows" in str(w.message) and "'pws' does not" in str(w.message) for w in caught
        )
        assert "effective_sample_size" not in stock.data and "sample_size" in stock.data
    with pytest.raises(bh.InputError, match="has 5 rows"), pytest.warns(bh.AssessmentWarning):
        load_stock_and_model(folder, {"extends": "pws", "ages": "multinomial"})


def test_a_surveys_plus_group_is_said_to_be_assumed_and_can_be_declared(capsys):
    folder = FOLDERS / "survey-plus-group"
    bh.check(folder)
    assert (
        "Acoustic.plus_group: none: its last column is taken as age 4 alone"
        in capsys.readouterr().out
    )
    stock = bh.check(folder, settings={"surveys": {"Acoustic": {"plus_group": 4}}})
    printed = capsys.readouterr().out
    assert stock.metadata.surveys["Acoustic"].plus_group == 4
    assert "plus group 4+" in printed and "Acoustic.plus_group" not in printed


@pytest.mark.filterwarnings("error")
def test_a_row_of_units_that_agrees_is_skipped():
    assert bh.read(FOLDERS / "units-row").values("catch")[:2, 0].tolist() == [1974, 1647]


def test_a_zero_weight_of_mature_fish_gets_its_year_and_age():
    with pytest.warns(bh.AssessmentWarning, match=r"mature fish weigh 0 .*age 4 in 2016"):
        bh.check(FOLDERS / "zero-weight-adult")


def test_a_row_of_zeros_is_said_to_be_a_closure(copy_of):
    folder = copy_of("survey-plus-group")
    lines = (folder / "cn.dat").read_text().splitlines()
    for mark, is_noted in (("0", True), ("-1", False)):
        lines[5 + 7] = f"{mark} " * 6
        (folder / "cn.dat").write_text("\n".join(lines))
        notes = quick(folder).notes
        assert any("in 2008, which is taken as a closure" in note for note in notes) == is_noted


def test_what_was_assumed_is_printed_reported_and_stored(copy_of, tmp_path, capsys):
    folder, out = copy_of("catch-in-millions"), tmp_path / "run"
    (folder / "R&D.csv").write_text("1,2")
    with pytest.raises(SystemExit, match="0"):
        main(["assess", str(folder), "--model", "xsa", "--out", str(out)])
    assert "Not read: R&D.csv." in capsys.readouterr().out.partition("\nAssumed")[2]
    report = (out / "report.html").read_text(encoding="utf-8").partition(">Assumed</h3>")[2]
    assert "units.numbers" in report and "R&amp;D.csv" in report
    assert "Not read: R&D.csv." in json.loads((out / "diagnostics.json").read_text())["assumed"]
    assert bh.load(out).stock.assumptions == bh.read(folder).assumptions
