import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.cli.studies import _read_grid
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import assemble
from bayes_herring.studies import sensitivity
from bayes_herring.studies.variants import changed, variants


@pytest.fixture(scope="module")
def problem():
    return load_stock_and_model("haida-gwaii")


def test_dive_q_alone_is_fixed(problem):
    uses = assemble(problem[0], problem[1].with_priors("dive-q-1")).parameters
    assert uses["catchability_dive"].prior == 1 and uses["catchability_surface"].free


def test_a_grid_reaches_constants_fixed_values_gears_and_settings(problem):
    grid = {
        "gear.last_spawn_survey.spawn_catchability.sd": np.array([0.1, 0.5]),
        "catch_sd": 0.2,
        "data_weights.ages": range(1, 4),
        "mortality.varying": ["constant"],
    }
    crossed, single = (variants(*problem, [], grid, each) for each in (False, True))
    assert (len(crossed), len(single)) == (6, 7)
    last = assemble(problem[0], list(crossed.values())[-1].spec)
    assert [last.parameters[f"catchability_{s}"].prior.sd for s in ("surface", "dive")] == [
        0.274,
        0.5,
    ]
    assert (
        last.parameters["catch_sd_winter"].prior == 0.2
        and last.data_sets["ages_winter"].weight == 3
    )
    assert list(crossed.values())[-1].spec.mortality.varying.form == "constant"


def test_a_grid_changes_priors_that_a_control_file_gives_by_gear(reference_data):
    stock, spec = load_stock_and_model(reference_data / "iscam-2011" / "sog" / "sog.dat")
    uses = assemble(stock, changed(stock, spec, "spawn_catchability.sd", 0.1)).parameters
    assert [uses[f"catchability_{survey}"].prior.sd for survey in stock.surveys] == [0.1, 0.1]


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"stepness": [0.5]}, "Did you mean 'steepness'"),
        ({"steepness.sd": [0.5]}, "has no 'sd'"),
        ({"steepness": [2]}, "steepness: .* impossible"),
        ({"gear.drive.index_sd": [1]}, "Did you mean 'dive'"),
        ({"data_weights.index_drive": [1]}, "Did you mean 'index_dive'"),
        ({"catch_sd": []}, "no values"),
    ],
)
def test_a_bad_grid_is_refused_before_any_fit(grid, message):
    with pytest.raises(bh.InputError, match=message):
        bh.sensitivity("haida-gwaii", grid=grid)


def test_grids_are_read_from_the_command_line():
    found = _read_grid(["a.b=-1,.5", "c = constant, annual", "a.b=2", "d=[1,2],[3]"])
    assert found == {"a.b": [-1, 0.5, 2], "c": ["constant", "annual"], "d": [[1, 2], [3]]}


def test_refits_are_set_side_by_side(mode_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(sensitivity, "_PRIOR_DRAWS", 30)
    grid = {"data_weights.index_dive": [2]}
    study = bh.sensitivity(mode_fit, priors="q-1", grid=grid, draws=50, workers=1, out=tmp_path)
    fresh = bh.assess("haida-gwaii", priors="q-1", mode=True, draws=50).decision_table()
    decision = pd.read_csv(tmp_path / "tables" / "decision.csv").query("scenario == 'q-1'")
    assert decision["forecast_biomass"].tolist() == pytest.approx(
        fresh["forecast_biomass"].tolist()
    )
    squares = study["misfit"].query("data == 'index_dive'").set_index("scenario")["sum_of_squares"]
    assert squares["data_weights.index_dive=2"] < 0.95 * squares["base"]
    change = study["effects"].set_index(["factor", "quantity"])["change"]["q-1", "harvest"]
    assert change == pytest.approx(
        fresh["harvest"][1] / mode_fit.decision_table()["harvest"][1] - 1
    )
    assert study.converged
    assert {"tornado", "biomass", "misfit", "prior_biomass"} <= set(study.charts)


def test_a_scenario_that_changes_nothing_is_pointed_out_in_the_summary(mode_fit, monkeypatch):
    monkeypatch.setattr(sensitivity, "_PRIOR_DRAWS", 30)
    study = bh.sensitivity(mode_fit, grid={"mortality_decay": [2]}, draws=10, workers=1)
    assert "has no effect" in str(study)


def test_a_mode_is_not_refitted_under_priors_that_its_model_lacks(iceland_fit, monkeypatch):
    monkeypatch.setattr(sensitivity, "_PRIOR_DRAWS", 30)
    study = bh.sensitivity(iceland_fit, workers=1)
    assert study["fits"]["fit"].tolist() == ["base"] and "Nothing was varied" in str(study)
