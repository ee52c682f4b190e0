import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.cli import main

QUICK = {"mode": True, "draws": 100, "workers": 1, "progress": False}


def test_perfect_information_gives_the_truth(mode_fit):
    study = bh.simulate(mode_fit, scenario="martell-perfect", replicates=1, **QUICK)
    worst = study["deviations"].set_index("quantity")["worst"]
    assert {"spawning_biomass", "fishing_mortality", "unfished_spawning_biomass"} < {*worst.index}
    assert (2**worst - 1).max() < 0.001


def test_a_wrong_model_is_biased_and_a_broken_one_is_counted(small_stock):
    def model(name, q):
        return {"extends": "herring", "name": name, "priors": {"spawn_catchability": q}}

    broken = {"name": "broken", "mortality": {"varying": {"form": "covariates", "names": ["sst"]}}}
    models = [model("right", 0.5), model("low q", 0.25), broken]
    with pytest.warns(bh.AssessmentWarning, match="5 of 5 fits of 'broken' failed"):
        study = bh.simulate(small_stock, models, replicates=5, **QUICK)
    ranking = study["ranking"].set_index("model")
    assert ranking.index.tolist() == ["right", "low q", "broken"]
    assert ranking["md"].tolist()[:2] == pytest.approx([0, 1], abs=0.2)
    assert ranking["beats_next"]["right"] and ranking["coverage"]["low q"] < 0.1
    assert ranking["failed"].tolist() == [0, 0, 5]
    assert "5 of 5 fits of 'broken' failed" in study.problems[-1]
    summary = study["summary"].set_index(["model", "quantity"])
    assert summary["md"]["low q", "catchability_surface"] == pytest.approx(-1)
    assert len(study.plot.mad()) == summary.loc["right"].shape[0]


def test_a_method_with_older_recruits_is_scored_at_that_age(mode_fit):
    summary = bh.simulate(mode_fit, "escapement", replicates=1, **QUICK)["summary"]
    assert {"recruitment", "numbers_at_age_3"} & {*summary["quantity"]} == {"numbers_at_age_3"}
    assert summary["coverage"].isna().all()


def test_the_command_runs_from_a_saved_fit(small_stock, tmp_path, capsys):
    fit, out = bh.assess(small_stock, mode=True, draws=4), tmp_path / "out"
    fit.save(tmp_path / "fit.nc")
    options = ["--mode", "--draws", "100", "--replicates", "3", "--workers", "1"]
    with pytest.raises(SystemExit) as stop:
        main(["simulate", str(tmp_path / "fit.nc"), "--out", str(out), *options])
    assert stop.value.code == 0
    # A replicate does not depend on how many there are, so a study can be extended.
    written = pd.read_csv(out / "tables" / "deviations.csv").query("replicate < 3")
    fewer = bh.simulate(fit, replicates=2, **QUICK)["deviations"]
    pd.testing.assert_frame_equal(written, fewer, rtol=1e-4)
    assert "Laplace" in capsys.readouterr().out and "Laplace" in (out / "report.html").read_text()
    assert {path.stem for path in (out / "figures").iterdir()} == {"bias", "md", "mad"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 0}, "Give 1 to"),
        ({"model": ["herring", "herring"]}, "Two models"),
        ({"scenario": ["fu-1", "fu-1"]}, "Two scenarios"),
        ({"model": "escapement"}, "classical method"),
        ({"calibrate": True, "scenario": "fu-1"}, "Give no scenario"),
        ({"calibrate": True, "draws": 20}, "at least 400 draws"),
        ({"calibrate": True, "model": "iscam-2011"}, "has penalties"),
        (
            {"calibrate": True, "priors": {"typical_f": {"distribution": "flat", "log": True}}},
            "flat",
        ),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bh.InputError, match=message):
        bh.simulate("haida-gwaii", workers=1, progress=False, **options)
