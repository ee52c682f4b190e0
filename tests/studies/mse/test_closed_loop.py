import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import Cutoff
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.advice.risk import RiskAnalysis, RuleReferencePoints
from bayes_herring.cli import main
from bayes_herring.studies.mse import refits, trials
from bayes_herring.studies.mse.observation import Monitoring, ObservationErrorModel

SMALL = {"years": 5, "replicates": 60, "progress": False}
REFITS = {"refit": True, "replicates": 2, "years": 3, "workers": 1, "progress": False}


def screened(fit, error, replicates=200):
    rows, rule, outlook = (
        np.resize(np.arange(200), replicates),
        Cutoff(),
        RiskAnalysis(fit.advice),
    )
    future = ProjectionState.of(
        fit.results.draws, fit.advice.settings, ProjectionSettings(), 6, rows=rows
    )
    noise = np.random.default_rng(3).standard_normal((replicates, 6))
    procedure = trials.ManagementProcedure(rule, outlook.perceived, outlook.reference_points(rule))
    world = trials.TrueStocks(future, np.ones(replicates), np.ones(replicates), noise)
    return trials.shortcut_paths(
        procedure, world, RuleReferencePoints.of(fit.advice.draws, rule, rows), error
    )


def test_with_no_error_the_rule_is_applied_to_the_truth(mode_fit):
    paths = screened(mode_fit, trials.AssessmentError(sd=0, autocorrelation=0))
    true, b0 = paths["prefishery_biomass"][:, 1:], mode_fit.advice.draws.b0[:, None]
    assert paths["catch"][:, 1:] == pytest.approx(np.clip(true - 0.25 * b0, 0, 0.2 * true))
    assert paths["catch"][:, 0] == pytest.approx(
        bh.advise(mode_fit, years=1)["harvest"]["catch"][0]
    )


def test_screening_has_the_error_asked_for(mode_fit):
    error = trials.AssessmentError(bias=0.2, sd=0.3, autocorrelation=0.6)
    found = trials.realised_error([screened(mode_fit, error, 3000)])
    assert dict(found) == pytest.approx(dict(error), abs=0.025)


def test_scores_of_a_small_case():
    paths = {
        "spawning_biomass": np.array([[9.0, 10, 30, 20]]),
        "asked": np.array([[0.0, 4, 8, 4]]),
        "catch": np.array([[0.0, 4, 2, 4]]),
    }
    scores = trials.scores(paths, np.array([10.0]), np.array([25.0]))
    assert [each.item() for each in scores.values()] == [0.75, 0.25, 0.8, 2.5, 0.25, 0.25]
    groups = [np.array([0.0, 2]), np.array([4.0, 10])]  # standard errors of 1 and 3
    assert trials.pooled(groups, [0.8, 0.2]) == pytest.approx((2.2, 1.0))


def test_monte_carlo_errors_match_the_spread_among_seeds(iceland_fit):
    rule = {"form": "constant_catch", "tonnes": 1e5}
    tables = [bh.mse(iceland_fit, rule=rule, seed=s, years=8, replicates=20) for s in range(30)]
    table = pd.concat(each["procedures"] for each in tables)
    error = table["probability_above_limit_error"].mean()
    assert table["probability_above_limit"].std() == pytest.approx(error, rel=0.35)


def test_operating_models_are_weighted_and_rules_meet_the_same_years(mode_fit, pulse_fit):
    rules = {"a": "sitka", "b": "sitka"}
    study = bh.mse([mode_fit, pulse_fit], model_weights=[3, 1], rule=rules, **SMALL)
    table = study["procedures"].set_index(["rule", "operating_model"])
    first, second, weighted = table["mean_catch"]["a"]
    assert first != second
    assert weighted == pytest.approx(0.75 * first + 0.25 * second)
    assert table.loc["a"].equals(table.loc["b"])
    assert set(table["assessment"]) == {"screening"}


def test_the_highest_rate_meets_the_objective_and_the_next_does_not(mode_fit):
    options = SMALL | {"limit": "0.2 B0", "objective": 0.8}
    rule = {"form": "cutoff", "cutoff": 0}
    rate = bh.mse(mode_fit, rule=rule, **options)["highest_rate"]["highest"].item()
    rules = [rule | {"rate": rate}, rule | {"rate": rate + 0.01}]
    assert bh.mse(mode_fit, rule=rules, **options)["procedures"]["meets_objective"].tolist() == [
        True,
        False,
    ]
    hopeless = bh.mse(mode_fit, rule=rule, limit="2 B0", **SMALL)
    assert hopeless["highest_rate"]["highest"].isna().all()
    assert "none, even with no fishing" in str(hopeless)


def observed_years(fit, count, catch=1000.0):
    """Return a projected year of the mode, and many stocks that each add an observation of it."""
    mode = fit.results.point
    year, _ = ProjectionState.of(mode, fit.advice.settings, ProjectionSettings(), 1).step(
        catch=catch
    )
    monitoring = Monitoring(ObservationErrorModel.of(mode, year, [0]), year)
    return year.state, [monitoring.extended(fit.stock, year, [seed]) for seed in range(count)]


def test_new_data_are_drawn_from_the_fitted_likelihoods(mode_fit):
    mode, (state, stocks) = mode_fit.results.point, observed_years(mode_fit, 150)
    assert stocks[0].until(2000) == mode_fit.stock
    assert np.isnan(stocks[0].values("index", "surface")[-1])  # it ended in 1987

    def assert_lognormal(values, median, sd):
        z = np.log(np.array(values) / median) / sd
        assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=3 / np.sqrt(len(z)))

    seine = mode_fit.stock.allocation()[1]
    assert_lognormal([each.catch()[-1, 1] for each in stocks], 1000 * seine, 0.0707)
    expected = mode["catchability_dive"] * state.spawning_biomass
    sd = mode["index_sd_dive"] / mode_fit.stock.values("index_weight", "dive", fill=1)[-1]
    assert_lognormal([each.values("index", "dive")[-1] for each in stocks], expected, sd)
    samples = np.array([each.values("ages", "roe_seine")[-1] for each in stocks])
    errors = np.log(samples / state.catch_at_age[0, 1])
    sd = np.sqrt(errors.var(axis=1, ddof=1).mean())
    assert sd == pytest.approx(mode["age_sd_roe_seine"][0], rel=0.1)


def test_a_walk_in_catchability_goes_on(haida_gwaii):
    priors = {"index_sd": 0.05, "catchability_step_sd": 0.3}
    model = {"extends": "herring", "index": {"varying": "random_walk"}, "priors": priors}
    fit = bh.assess(haida_gwaii.since(1985), model, mode=True, draws=4)
    state, stocks = observed_years(fit, 40)
    last = fit.stock.values("index", "dive")[-1] / fit.results.point.spawning_biomass[0, -1]
    q = np.log(
        [each.values("index", "dive")[-1] for each in stocks] / state.spawning_biomass / last
    )
    assert np.diff(q).std() == pytest.approx(np.sqrt(0.3**2 + 2 * 0.05**2), rel=0.3)
    assert abs(q[0]) < 0.9


def test_a_classical_method_is_observed_with_its_own_catchabilities(xsa_fit):
    stock, numbers = xsa_fit.stock, xsa_fit.results.point.numbers_at_age[0]
    state, stocks = observed_years(xsa_fit, 60, catch=50_000.0)
    survey, ages = stock.surveys[0], (stock.ages >= 5) & (stock.ages <= 8)
    point, timing = xsa_fit.results.point, stock.timing(survey)
    total = point.natural_mortality_at_age[0] + point.fishing_mortality_at_age[0]
    past = stock.values("index_at_age", survey) / (numbers * np.exp(-timing[:, None] * total))
    past = np.log(past[:, ages][past[:, ages] > 0]).mean()
    present = state.numbers_at(timing[-1:])
    new = np.log([each.values("index_at_age", survey)[-1] for each in stocks] / present)
    assert new[:, ages].mean() == pytest.approx(past, abs=0.08)


def test_refits_of_precise_data_find_the_true_stock(haida_gwaii):
    """With errors of 1%, all that a forecast cannot know is its recruits, which are fixed here."""
    precise = {"index_sd": 0.01, "age_sd": 0.01, "catch_sd": 0.01, "spawn_catchability": 1.0}
    model = {"extends": "herring", "mortality": {"varying": "constant"}, "priors": precise}
    fit = bh.assess(haida_gwaii.since(1980), {**model, "priors": {}}, mode=True, draws=4)
    stock = bh.OperatingModel(fit, {"history": "fitted", "truth": {"priors": precise}}).draw(0)
    fit = bh.assess(stock, model | {"ages": {"pool_below": 0}}, mode=True, draws=4)
    usual = float(np.median(fit.results.point.recruitment))
    account = bh.mse(fit, rule="cutoff", recruitment=usual, **REFITS)["refits"].iloc[0]
    assert abs(account["error_bias"]) < 0.05
    assert account["error_sd"] < 0.05


def test_refits_resume(iceland_fit, tmp_path, monkeypatch):
    study = bh.mse(iceland_fit, rule="constant_f", out=tmp_path, **REFITS)
    account = study["refits"].iloc[0]
    assert (account["refits"], account["failed"], account["assessment"]) == (4, 0, "refits")
    assert account["error_sd"] > 0
    monkeypatch.setattr(refits, "fit_model", None)
    again = bh.mse(iceland_fit, rule="constant_f", out=tmp_path, **REFITS)
    assert again["procedures"].equals(study["procedures"])


def test_another_method_may_assess_for_a_users_function(iceland_fit):
    study = bh.mse(iceland_fit, rule=lambda biomass, b0: 0.1 * biomass, model="xsa", **REFITS)
    assert study["refits"][["refits", "failed"]].to_numpy().tolist() == [[4, 0]]
    assert study["procedures"]["next_rate"][0] == pytest.approx(0.1)
    assert "'xsa' was fitted" in str(study)


def test_refits_forecast_through_the_catch_that_is_already_set(xsa_fit, monkeypatch):
    """A refit that always gives the real fit must give the advice for that intermediate catch."""
    monkeypatch.setattr(refits, "fit_model", lambda *_: xsa_fit)
    study = bh.mse(xsa_fit, rule="constant_f", intermediate_catch=50_000, **REFITS)
    expected = [50_000]
    for recruitment in (None, "geometric_mean"):  # a refit takes that of all years
        options = {"intermediate_catch": expected[-1], "recruitment": recruitment, "years": 1}
        expected.append(bh.advise(xsa_fit, **options)["catch_scenarios"]["catch"][0])
    catches = study["trajectories"].query("quantity == 'catch'")["median"]
    assert catches.tolist() == pytest.approx(expected)


def test_failed_refits_keep_the_last_catch_and_are_a_problem(mode_fit, monkeypatch):
    def fail(*_):
        raise bh.InputError("no maximum")

    monkeypatch.setattr(refits, "fit_model", fail)
    with pytest.warns(bh.AssessmentWarning, match="4 of 4"):
        row = bh.mse(mode_fit, rule="cutoff", **REFITS)["procedures"].iloc[0]
    assert row["mean_catch"] == pytest.approx(row["next_catch"])


def test_bad_options_are_refused(mode_fit, iceland_fit, escapement_fit):
    for runs, options, message in [
        ([mode_fit, iceland_fit], {}, "one stock"),
        (escapement_fit, {}, "no dynamics"),
        (mode_fit, {"model_weights": [1, 2]}, "a weight for each"),
        (mode_fit, {"model_weights": [0]}, "model_weights"),
        (mode_fit, {"model": "herring"}, "Add `refit`"),
        (mode_fit, {"refit": True, "error_sd": 0.1}, "their own errors"),
        (mode_fit, {"error_sd": -1}, "sd"),
        (mode_fit, {"objective": 75}, "objective"),
    ]:
        with pytest.raises(bh.InputError, match=message):
            bh.mse(runs, **options)


def test_the_command_needs_only_a_fit(xsa_fit, tmp_path, capsys):
    xsa_fit.save(tmp_path / "xsa.nc")
    with pytest.raises(SystemExit) as stop:
        main(["mse", str(tmp_path / "xsa.nc"), "--out", str(tmp_path / "out"), "--years", "3"])
    assert stop.value.code == 0
    assert "risks leave out its uncertainty" in capsys.readouterr().out
    table = pd.read_excel(tmp_path / "out/tables.xlsx", "procedures")
    assert table["rule"].tolist() == ["constant_f", "half constant_f", "no fishing"]
    assert table["mean_catch"].is_monotonic_decreasing
    assert (tmp_path / "out/figures/trade_off.png").is_file()
