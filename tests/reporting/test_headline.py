import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import IcesMsy
from bayes_herring.advice.short_term.harvest import ShortTermAdvice
from bayes_herring.reporting import headline
from bayes_herring.reporting.text import percent, rounded
from bayes_herring.stock import Assumption

STORED = Path(__file__).parents[1] / "fixtures" / "fit-format-1"


def first_lines(result):
    return str(result).split("\n\n")[0]


def warnings_under(fit, rule):
    idata = fit.idata.copy()
    idata.attrs = idata.attrs | {"rule": json.dumps(rule)}
    return " ".join(headline.warnings_on(ShortTermAdvice.of(bh.Fit(idata).advice)))


@pytest.fixture(scope="module")
def without_rule(iceland):
    """As a Lowestoft folder is read."""
    return replace(iceland, assumptions=(Assumption("harvest_rule", "F0.1 stands in."),))


@pytest.mark.parametrize("name", ["mode_fit", "iceland_fit", "xsa_fit", "escapement_fit"])
def test_every_view_has_one_order(name, request):
    fit = request.getfixturevalue(name)
    study = bh.advise(fit, years=1)
    for view in (str(fit), fit._repr_html_(), str(study), study._repr_html_()):
        places = [view.index(f"{part}: ") for part in ("Status", "Harvest", "Risk", "Basis")]
        assert places == sorted(places) and view.rfind("WARNING") < places[0]
    assert len(first_lines(fit).splitlines()) <= 10
    steps = study["assess_to_advise"]["catch"]
    assert steps.iloc[0] == fit.decision_table()["harvest"][1]
    assert steps.iloc[-1] == study["harvest"]["catch"][0]
    assert steps.iloc[-2] == study["harvest"]["catch"][1]
    for catch in steps.iloc[[0, -1]]:
        assert f" {rounded(catch)} t" in first_lines(fit) and f" {rounded(catch)} t" in first_lines(
            study
        )


def test_the_headline_has_the_probabilities_of_advise_and_no_unsound_zone(mode_fit):
    harvest = mode_fit.decision_table()["harvest"][1]
    none, after = bh.advise(mode_fit, catches=[0, harvest])["risk"]["probability_below_limit"]
    now = float((mode_fit.idata["posterior"]["depletion"].isel(year=-1) < 0.3).mean())
    lines = first_lines(mode_fit)
    assert f"with probability {percent(now)}.\nHarvest" in lines
    assert f"{percent(after)}; with no catch, {percent(none)}" in lines
    assert "zone" not in lines
    assert "zone" not in first_lines(bh.advise(mode_fit, limit="0.4 BMSY", years=1))  # FMSY is 5.5
    sound = bh.assess("haida-gwaii", priors={"steepness": 0.5}, mode=True, draws=20)
    assert " zone (" in first_lines(bh.advise(sound, limit="0.4 BMSY", years=1))


def test_a_rows_risk_is_that_of_its_recruits_after_its_harvest(mode_fit):
    draws, table = mode_fit.advice.draws, mode_fit.decision_table(harvest_rate=0.3, cutoff=0)
    rates, limit = draws.conditions.rates, 0.3 * draws.b0
    for row in table.itertuples():
        numbers, f = draws.forecast.numbers[row.recruitment], np.full((200, 3), 0.1)
        for _ in range(300):
            at_age = f[..., None] * rates.selectivity
            z = rates.natural_mortality + at_age.sum(axis=1)
            per_f = 1000 * numbers * rates.catch_weight * (1 - np.exp(-z)) / z
            taken = np.maximum((at_age * per_f[:, None]).sum(axis=2), 1e-300)
            f = np.minimum(f * row.harvest * mode_fit.stock.allocation() / taken, 5)
        left = 1000 * (numbers * np.exp(-z) * rates.maturity * rates.weight).sum(axis=1)
        assert row.probability_below_limit == pytest.approx((left < limit).mean())


def test_rows_that_hardly_differ_give_way_to_catch_options(mode_fit, iceland_fit):
    assert str(mode_fit).split("\n\n")[1].split()[0] == "Recruitment"
    assert str(iceland_fit).split("\n\n")[1].split()[0] == "Option"


def test_a_stand_in_gives_options_and_no_quota(without_rule, xsa_fit):
    fit = bh.assess(without_rule, "xsa")
    table, stated = fit.decision_table(), xsa_fit.decision_table()
    assert table.pop("rule_is_stand_in").all() and not stated.pop("rule_is_stand_in").any()
    assert table.equals(stated)
    for result in (fit, bh.advise(fit, years=1)):
        lines, options = str(result).split("\n\n")[:2]
        assert "allows" not in lines and rounded(table["harvest"][1]) not in lines
        assert "[harvest_rule]" in lines and "No catch" in options and "Current F" in options
        assert "The rule" not in options
    assert "the rule allows" in first_lines(bh.advise(fit, rule="constant_f", years=1))
    assert not fit.decision_table(cutoff=0)["rule_is_stand_in"].any()
    assert "the rule allows" in first_lines(bh.assess(without_rule, "xsa", cutoff=0))


def test_no_study_passes_a_stand_ins_harvest_for_advice(without_rule):
    fit = bh.assess(without_rule, "xsa")
    assert "\n\n`assess` gives" not in str(fit)
    assert "only a stand-in" in str(bh.mse(fit, years=2, replicates=2, workers=1))
    study = bh.sensitivity(fit, grid={"data_weights.ages": [1]}, workers=1)
    assert "not advice" in str(study) and "Cutoff" not in str(study)
    unfished = ShortTermAdvice.of(fit.advice).options["spawning_biomass"][0]
    study = bh.advise(fit, limit=f"{0.99 * unfished:.0f} t", years=1)
    assert "WARNING: At the current F" in first_lines(study)


@pytest.mark.parametrize("name", ["folder", "book.xlsx"])
def test_a_conversion_does_not_turn_a_stand_in_into_a_rule(without_rule, edit, name, tmp_path):
    unstated = edit(without_rule, {"harvest_rule": {}})
    for i, stock in enumerate((without_rule, unstated)):
        bh.convert(stock, path := tmp_path / f"{i}{name}")
        assert bh.read(path) == stock
        assert bh.assess(path, "xsa").advice.rule_is_stand_in is True
        settings = {"harvest_rule": {"form": "constant_f"}}
        assert bh.assess(path, "xsa", settings=settings).advice.rule_is_stand_in is False


@pytest.mark.parametrize(("model", "mark"), [("xsa", None), ("escapement", False)])
def test_a_fit_of_release_1_claims_only_what_it_recorded(model, mark, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(
        gzip.decompress((STORED / f"{model}.nc.gz").read_bytes())
    )
    fit = bh.load(path)
    assert fit.decision_table()["rule_is_stand_in"].tolist() == [mark] * 3
    assert ("does not record whether" in first_lines(fit)) == (mark is None)


def test_each_warning_begins_at_its_threshold(iceland_fit):
    largest = iceland_fit.stock.catch()[-10:].max()
    forecast = iceland_fit.decision_table()["forecast_biomass"][1]
    for words, level in (("times the largest", 2 * largest), ("of the forecast", 0.4 * forecast)):
        for multiple in (0.99, 1.01):
            rule = {"form": "constant_catch", "tonnes": multiple * level}
            assert (words in warnings_under(iceland_fit, rule)) == (multiple > 1)
    risk = bh.advise(iceland_fit, catches=[5e4, 2e5], years=1)["risk"]
    assert (risk["probability_below_limit"] > 0.5).tolist() == [False, True]
    for tonnes in risk["catch"]:
        found = warnings_under(iceland_fit, {"form": "constant_catch", "tonnes": tonnes})
        assert ("under Canada's limit" in found) == (tonnes == 2e5)
    assert "WARNING: Even with no catch" in first_lines(bh.advise(iceland_fit, limit="2 B0"))


def test_the_current_f_is_each_fleets_own(mode_fit):
    """Splitting their sum by the allocation would give a catch to fleets that did not fish."""
    short = ShortTermAdvice.of(mode_fit.advice)
    _, conditions, numbers = short.analysis.perceived
    f = (
        mode_fit.results.draws.fleet_fishing_mortality[:, -1, :, None]
        * conditions.rates.selectivity
    )
    z = f.sum(axis=1) + conditions.rates.natural_mortality
    catch = 1000 * numbers * conditions.rates.catch_weight * f.sum(axis=1) / z * (1 - np.exp(-z))
    assert short.current_f[1].catch == pytest.approx(np.median(catch.sum(axis=1)))


def test_the_first_lines_name_a_cutoff_and_a_borrowed_limit(mode_fit, xsa_fit):
    lines = first_lines(bh.advise(mode_fit, rule="prince_william_sound", years=1))
    assert "closes the fishery under 20,000 t" in lines and "under Canada's limit" in lines
    assert "closes the fishery" not in first_lines(mode_fit)
    assert "Canada's" not in first_lines(mode_fit)
    assert "rests on the catches and M" in first_lines(xsa_fit)


def test_an_fmsy_with_no_ages_is_pointed_out(xsa_fit):
    rule = {"form": "ices_msy", "fmsy": 0.22, "btrigger": 273_000, "blim": 200_000}
    for ages in (None, (5, 10)):
        advice = xsa_fit.advice.under(IcesMsy(**rule, fbar_ages=ages))
        assert ("fbar_ages" in headline.headline(ShortTermAdvice.of(advice))[-1][1]) == (not ages)
