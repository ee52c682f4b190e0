import json

import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.advice.references import reference
from bayes_herring.cli import main

PFC = "3\n0 1.5 3\n4\n1999 2000\n1996 2000\n-999\n"


@pytest.fixture(scope="module")
def study(mode_fit):
    return bh.advise(mode_fit, upper="0.75 mean 1975-1985", years=3)


def test_risk_never_falls_as_the_catch_rises_and_shortfalls_are_reported(mode_fit):
    risk = bh.advise(mode_fit, catches=np.geomspace(10, 3e5, 25), years=1)["risk"]
    assert (risk.filter(like="probability").diff().dropna() >= 0).all(axis=None)
    assert risk["spawning_biomass"].is_monotonic_decreasing
    met = risk[risk["probability_of_shortfall"] == 0]
    assert 0 < len(met) < len(risk)
    assert met["catch_taken"].tolist() == pytest.approx(met["catch"].tolist(), rel=1e-6)
    assert (met["mean_shortfall"] == 0).all()
    assert risk["mean_shortfall"].iloc[-1] > 2e5


@pytest.mark.parametrize("name", ["mode_fit", "iceland_fit"])
@pytest.mark.parametrize("way", ["draws", "medians"])
def test_a_probability_in_two_tables_is_the_same_number(name, way, request):
    fit, options = request.getfixturevalue(name), {"applied_to": way, "limit": "0.32 B0"}
    study = bh.advise(fit, years=4, **options)
    advised = study["harvest"].set_index("applied_to").loc[way]
    risk = bh.advise(fit, catches=[0, advised["catch"]], years=1, **options)["risk"]
    projected = study["projection_risk"].set_index("year").loc[advised["spawning_year"]]
    assert 0 < advised["probability_below_limit"] < 1
    for column in (
        "probability_below_limit",
        "probability_below_upper",
        "probability_below_cutoff",
    ):
        assert risk[column].iloc[-1] == advised[column] == projected[column]
        assert risk[column][0] == study["risk"][column][0]


def test_status_is_that_of_the_fit_now_and_of_no_catch_next_year(study, mode_fit):
    status = study["status"].fillna({"year": 0}).set_index(["quantity", "year"])
    depletion = mode_fit.results.draws.depletion[:, -1]
    assert status["probability"]["probability_below_limit", 2000] == (depletion < 0.3).mean()
    for name in ("probability_below_limit", "probability_below_cutoff"):
        assert status["probability"][name, 2001] == study["risk"][name][0]
    points = mode_fit.reference_points().set_index("quantity")
    assert status["upper"]["spawning_biomass", 2000] == points["upper"]["spawning_biomass"]


def test_a_limit_of_bmsy_gives_the_probability_of_the_zones(mode_fit):
    status = bh.advise(mode_fit, limit="0.8 BMSY", years=1)["status"]
    below = status.query("quantity == 'probability_below_limit'")["probability"].iloc[0]
    assert below == pytest.approx(mode_fit.zones()["probability"][:2].sum())


def test_reference_points_as_users_state_them(mode_fit):
    posterior = mode_fit.results.draws
    for text, tonnes in {
        "0.3SB0": 0.3 * posterior["unfished_spawning_biomass"],
        "0.5 x mean 1951-1952": posterior["spawning_biomass"][:, :2].sum(axis=1) / 4,
        "9000 t": 9000,
    }.items():
        assert reference(mode_fit.advice, text, "limit").tonnes(
            mode_fit.advice.draws
        ) == pytest.approx(tonnes)


def test_a_function_gives_what_the_same_rule_gives(mode_fit, study):
    own = bh.advise(mode_fit, rule=lambda b, b0: min(0.2 * b, max(0, b - 0.25 * b0)), years=1)
    assert own["harvest"]["catch"].tolist() == pytest.approx(study["harvest"]["catch"].tolist())


def test_medians_apply_the_rule_to_the_median_forecast(mode_fit):
    study = bh.advise(mode_fit, rule={"form": "cutoff", "cutoff": 14_000, "rate": 1}, years=1)
    forecast = study["status"].query("quantity == 'spawning_biomass'")["median"].iloc[-1]
    catch = study["harvest"].set_index("applied_to")["catch"]["medians"]
    assert catch == pytest.approx(forecast - 14_000)


def test_a_future_m_far_from_the_last_is_pointed_out(mode_fit):
    assert "will be smaller" in str(bh.advise(mode_fit, mortality="long_term", years=1))
    assert "will be" not in str(bh.advise(mode_fit, mortality_years=(2000, 2000), years=1))


def test_the_allocation_is_kept(mode_fit):
    risk = bh.advise(mode_fit, catches=[1000], allocation={"winter": 1, "gillnet": 3}, years=1)[
        "risk"
    ]
    assert risk.filter(like="taken_by").iloc[0].tolist() == pytest.approx([250, 0, 750])


def test_a_pfc_file_gives_catches_and_years(mode_fit, tmp_path):
    (tmp_path / "a.pfc").write_text(PFC)
    study = bh.advise(mode_fit, catches=tmp_path / "a.pfc", years=1)
    assert study["risk"]["catch"].tolist() == [0, 1500, 3000]
    assert study.settings["scenario"]["mortality_years"] == (1999, 2000)


def test_a_fit_remembers_its_pfc_file(reference_data):
    fit = bh.assess(reference_data / "iscam-2020/HG", mode=True, draws=10)
    study = bh.advise(fit, years=1)
    assert study.settings["scenario"]["weight_years"] == (2016, 2020)
    assert len(study["risk"]) > 5  # the file's one catch is no list of options


def test_where_fish_spawn_first_the_risk_is_of_the_year_after(iceland_fit):
    study = bh.advise(iceland_fit, years=1)
    assert set(study["risk"]["spawning_year"]) == {2000}
    assert (study["risk"]["spawning_biomass"].diff().dropna() < 0).all()
    assert "no B0" in str(study)


def test_a_method_without_draws_gives_catches_but_no_probabilities(xsa_fit):
    study = bh.advise(xsa_fit, years=2)
    assert study["risk"].filter(like="probability").isna().all(axis=None)
    assert study["harvest"]["catch"][0] == pytest.approx(
        xsa_fit.decision_table()["harvest"][1], rel=0.05
    )
    assert "no intervals or probabilities" in str(study)


def test_a_method_without_dynamics_subtracts_the_catch_from_its_forecast(escapement_fit):
    study, advice = bh.advise(escapement_fit, catches=[0, 500]), escapement_fit.advice
    assert study["risk"]["probability_below_cutoff"][0] == advice.probability_below_cutoff
    assert study["risk"]["spawning_biomass"].diff()[1] == pytest.approx(-500)
    assert "projection" not in study.tables
    with pytest.raises(bh.InputError, match="needs numbers at age"):
        bh.advise(escapement_fit, rule="constant_f")


def test_production_adds_back_the_catch_between_two_spawnings(mode_fit, iceland_fit):
    for fit, lag in ((mode_fit, 1), (iceland_fit, 0)):
        spawning, catch = fit.results.point.spawning_biomass[0], fit.stock.catch().sum(axis=1)
        first = fit.table.summary().query("quantity == 'production'")["median"].iloc[0]
        assert first == pytest.approx(spawning[1] - spawning[0] + catch[lag])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": 0.3}, "not a reference point"),
        ({"upper": "mean 1940-1960"}, "runs from 1951"),
        ({"catches": [5, -1]}, "none below 0"),
        ({"catches": []}, "one or more"),
        ({"allocation": {"gilnet": 1}}, "Did you mean 'gillnet'"),
        ({"allocation": {"gillnet": 0}}, "every proportion is 0"),
        ({"years": 0}, "years"),
        ({"applied_to": "means"}, "applied_to"),
        ({"mortality": "density_dependent"}, "does not depend on density"),
        ({"mortality": "random_walk", "mortality_years": (1990, 2000)}, "no effect"),
    ],
)
def test_bad_options_are_refused(mode_fit, options, message):
    with pytest.raises(bh.InputError, match=message):
        bh.advise(mode_fit, **options)


def test_what_needs_a_curve_is_refused_without_one(iceland_fit):
    fmsy = {"form": "constant_f", "f": "FMSY"}
    for options in ({"limit": "0.4 BMSY"}, {"recruitment": "curve"}, {"rule": fmsy}):
        with pytest.raises(bh.InputError, match="no stock-recruit curve"):
            bh.advise(iceland_fit, **options)


def test_the_command_writes_a_report_and_a_workbook_of_all_tables(mode_fit, tmp_path, capsys):
    mode_fit.save(tmp_path / "hg.nc")
    (tmp_path / "rules.toml").write_text('["=<b>$x$"]\nform = "constant_f"\nf = 0.1')
    arguments = [
        "--catches",
        "0,500",
        "--rule",
        str(tmp_path / "rules.toml"),
        "--recruitment",
        "300",
    ]
    with pytest.raises(SystemExit) as stop:
        main(["advise", str(tmp_path / "hg.nc"), *arguments, "--allocation", "winter=1"])
    assert stop.value.code == 0
    assert "Recruits are 300 million" in capsys.readouterr().out
    out = tmp_path / "hg-advice"
    book = pd.read_excel(out / "tables.xlsx", sheet_name=None)
    assert set(book) == {"about", *(path.stem for path in (out / "tables").iterdir())}
    pd.testing.assert_frame_equal(
        book["risk"], pd.read_csv(out / "tables/risk.csv"), check_dtype=False
    )
    assert book["harvest"]["rule"][0] == "=<b>$x$"
    assert "<b>$x" not in (out / "report.html").read_text()
    assert {"fan", "phase", "harvest_rule", "summary"} <= {
        p.stem for p in (out / "figures").iterdir()
    }


def test_a_fit_that_did_not_converge_is_marked_in_every_table(mode_fit):
    idata = mode_fit.idata.copy()
    verdict = mode_fit.diagnostics | {"converged": False, "problems": ["no maximum"]}
    idata.attrs = idata.attrs | {"diagnostics": json.dumps(verdict)}
    with pytest.warns(bh.AssessmentWarning, match="NOT CONVERGED"):
        study = bh.advise(bh.Fit(idata), years=1)
    assert not study.converged
    assert not any(table["converged"].any() for table in study.tables.values())
