import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.cli import main
from bayes_herring.studies import fits
from bayes_herring.studies.retrospective import as_known_in, mohns_rho, terminal_errors

QUICK = {"mode": True, "draws": 200, "workers": 1}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return bh.retro("haida-gwaii", peels=2, out=tmp_path_factory.mktemp("retro"), **QUICK)


def series(peels, unconverged=()):
    rows = [
        ("m", peel, "spawning_biomass", 2000 + i, value, value - 15, value + 15)
        for peel, values in enumerate(peels)
        for i, value in enumerate(values)
    ]
    columns = ["model", "peel", "quantity", "year", "median", "lower", "upper"]
    table = pd.DataFrame(rows, columns=columns).sample(frac=1, random_state=0)
    return table.assign(status=np.where(table["peel"].isin(unconverged), "failed", "converged"))


PEELS = [[100, 200, 50, 80], [90, 210, 60], [95, 180], [150]]


def test_rho_matches_a_worked_case():
    # (60 - 50) / 50 = 0.2, (180 - 200) / 200 = -0.1 and (150 - 100) / 100 = 0.5; their s.d. is 0.3.
    [row] = mohns_rho(terminal_errors(series(PEELS))).itertuples()
    margin = 2.919986 * 0.3 / 3**0.5
    assert (row.rho, row.lower, row.upper) == pytest.approx((0.2, 0.2 - margin, 0.2 + margin))
    assert (row.peels, row.within) == (3, pytest.approx(1 / 3))


def test_rho_leaves_out_closures_and_unconverged_fits():
    [row] = mohns_rho(terminal_errors(series(PEELS, [3]))).itertuples()
    assert (row.rho, row.peels, row.rho_with_unconverged) == pytest.approx((0.05, 2, 0.2))
    assert mohns_rho(terminal_errors(series(PEELS, [0])))["rho"].isna().all()
    closed = series([[0, 200, 50, 80], *PEELS[1:]])
    assert mohns_rho(terminal_errors(closed))["rho"].item() == pytest.approx(0.05)


def test_a_peel_that_removes_nothing_does_not_dilute_rho():
    [row] = mohns_rho(terminal_errors(series([PEELS[0], *PEELS]))).itertuples()
    assert (row.rho, row.peels) == (pytest.approx(0.2), 3)


def test_a_peel_is_a_fresh_fit_to_the_cut_data(study, haida_gwaii):
    seed = study["fits"].set_index("fit").loc["herring to 1998", "seed"]
    fresh = bh.assess(haida_gwaii.until(1998), mode=True, draws=200, seed=int(seed)).timeseries()
    both = study["timeseries"].query("peel == 2").merge(fresh, on=["quantity", "year"])
    assert both["year"].max() == 1998
    assert both["median_x"].equals(both["median_y"]) and both["upper_x"].equals(both["upper_y"])


def test_an_interrupted_study_resumes_to_the_same_tables(study, tmp_path, monkeypatch):
    refit, calls = fits.refit, []

    def counted(*inputs):
        calls.append(inputs)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return refit(*inputs)

    monkeypatch.setattr(fits, "refit", counted)
    monkeypatch.setattr(type(study), "write", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        bh.retro("haida-gwaii", peels=2, out=tmp_path, **QUICK)
    again = bh.retro("haida-gwaii", peels=2, out=tmp_path, **QUICK)
    assert len(calls) == len(study["fits"]) + 1
    for name, table in study.tables.items():
        pd.testing.assert_frame_equal(again[name], table, check_exact=True)


def test_a_failed_peel_is_reported_and_sets_the_exit_status(tmp_path, monkeypatch, capsys):
    refit = fits.refit
    monkeypatch.setattr(fits, "refit", lambda s, *r: 1 / 0 if s.years[-1] == 1997 else refit(s, *r))
    options = ["--model", "xsa", "--peels", "2", "--workers", "1", "--out", str(tmp_path)]
    with pytest.raises(SystemExit, match="3"):
        main(["retro", "iceland", *options])
    assert "FAILED: xsa to 1997: ZeroDivisionError" in capsys.readouterr().out
    assert "FAILED: xsa to 1997" in (tmp_path / "report.html").read_text()
    assert (pd.read_csv(tmp_path / "tables" / "mohns_rho.csv")["peels"] == 1).all()


def test_methods_are_set_side_by_side_and_a_cohort_analysis_is_scored():
    found = bh.retro("iceland", ["xsa", "adapt"], peels=1, **QUICK)
    assert found.converged and found["mohns_rho"]["rho"].notna().sum() == 6
    assert found["forecast_skill"]["model"].tolist() == ["adapt"]
    assert "xsa: no index was forecast" in str(found)


@pytest.mark.parametrize("peels", [0, 48])
def test_impossible_peels_are_refused(peels):
    with pytest.raises(bh.InputError, match="Give 1 to 47"):
        bh.retro("haida-gwaii", peels=peels)


def test_each_peel_keeps_the_lead_of_the_surveys(made_up, edit):
    stock = made_up(noise=0.1)[0].until(2003)
    catch, index = stock.values("catch_at_age"), np.tile(stock.values("index_at_age"), (1, 2, 1))
    catch[-1] = index[-1, 1] = np.nan  # the catch and the autumn survey are not in yet
    surveys = {name: {"measures": "numbers", "timing": 0.5} for name in ("spring", "autumn")}
    stock = edit(stock, {"surveys": surveys}, catch_at_age=catch, index_at_age=index)
    peel = as_known_in(stock, 2000)
    assert peel.years[np.isnan(peel.catch()[:, 0])].tolist() == [2000]
    assert np.isfinite(peel.values("index_at_age")[-2:, :, 0]).tolist() == [[1, 1], [1, 0]]

    study = bh.retro(stock, "catch-at-age", peels=1, forecasts=False, mode=True, draws=4, workers=1)
    errors = study["errors"].set_index("quantity")
    assert errors["year"].to_dict() == {
        "spawning_biomass": 2002,
        "recruitment": 2002,
        "fishing_mortality": 2001,
    }
    alone = bh.assess(as_known_in(stock, 2002), "catch-at-age", mode=True, draws=4)
    last = alone.results.point.spawning_biomass[0, -1]
    assert errors.loc["spawning_biomass", "median"] == pytest.approx(last)
