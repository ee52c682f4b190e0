import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_herring as bh
from bayes_herring._util import library
from bayes_herring.studies.simulation.operating_model import OperatingModel
from bayes_herring.studies.simulation.scenario import SimulationScenario


@pytest.fixture(scope="module")
def new_history(mode_fit):
    return OperatingModel(mode_fit, "new-history")


@pytest.fixture(scope="module")
def easm_fit():
    return bh.assess("haida-gwaii", "easm-2", mode=True, draws=4)


def spawn_index(stock):
    return np.nansum(stock.values("index"), axis=1)


def curve(truth):
    """Mean recruits from the third year on, by Beverton and Holt."""
    h, spawners = truth.steepness.item(), truth.spawning_biomass.values[:-2]
    b0, r0 = truth.unfished_spawning_biomass.item(), truth.unfished_recruits.item()
    return 4 * h * r0 * spawners / (b0 * (1 - h) + (5 * h - 1) * spawners)


@given(st.integers(0, 2**32))
def test_the_truth_follows_a_plain_loop_and_takes_the_real_catch(new_history, haida_gwaii, seed):
    truth, weight = new_history.draw(seed).truth, haida_gwaii.values("weight")
    numbers = truth.numbers_at_age.values[0]
    for year, real in enumerate(haida_gwaii.catch()):
        numbers = np.r_[truth.recruitment.values[year], numbers[1:]]
        f = truth.fleet_fishing_mortality.values[year][:, None] * truth.selectivity.values
        z = truth.natural_mortality.values[year] + f.sum(axis=0)
        catch = 1000 * (f / z * (1 - np.exp(-z)) * numbers * weight[year]).sum(axis=1)
        np.testing.assert_allclose(catch, real, rtol=1e-5)
        alive = numbers * np.exp(-z)
        spawners = 1000 * alive @ (weight[year] * haida_gwaii.values("maturity")[year])
        assert spawners == pytest.approx(truth.spawning_biomass.values[year])
        numbers = np.r_[0, alive[:-2], alive[-2:].sum()]
    assert truth.fleet_fishing_mortality.max() <= 5 + 1e-9


@pytest.mark.parametrize("error", [0.5, 1.0])
def test_errors_have_the_sizes_that_were_set(mode_fit, error):
    priors = {"recruitment_sd": 0.6, "index_sd": 0.3, "catch_sd": 0.1, "age_sd": 0.4}
    scenario = {"fishing": "effort", "process_error": error, "observation_error": error}
    model = OperatingModel(mode_fit, scenario | {"truth": {"priors": priors}})
    found = {name: [] for name in (*priors, "step_sd")}
    for stock in map(model.draw, range(30)):
        truth = stock.truth
        found["recruitment_sd"] += list(np.log(truth.recruitment.values[2:] / curve(truth)))
        found["step_sd"] += list(np.diff(np.log(truth.natural_mortality)))
        expected = truth.catchability_surface.item() * truth.spawning_biomass.values
        found["index_sd"] += list(np.log(stock.values("index", "surface") / expected))
        fished = truth.catch.values > 0
        found["catch_sd"] += list(np.log(stock.catch()[fished] / truth.catch.values[fished]))
        years = fished[:, 1]
        ages = np.log(
            stock.values("ages", "roe_seine")[years] / truth.catch_at_age[years, 1].values
        )
        found["age_sd"] += list((ages[:, 0] - ages[:, -1]) / np.sqrt(2))
    for name, sd in (priors | {"step_sd": 0.1}).items():
        assert np.nanstd(found[name]) == pytest.approx(error * sd, rel=0.08), name
    assert np.exp(found["recruitment_sd"]).mean() == pytest.approx(1, abs=0.05)
    assert np.nanmean(found["index_sd"]) == pytest.approx(0, abs=0.03)


def test_with_no_error_recruits_lie_on_the_curve_and_data_are_exact(mode_fit, haida_gwaii):
    stock = OperatingModel(mode_fit, "martell-perfect").draw()
    truth = stock.truth
    np.testing.assert_allclose(truth.recruitment[2:], curve(truth), rtol=1e-6)
    assert np.ptp(truth.natural_mortality.values) == 0
    np.testing.assert_allclose(stock.catch(), haida_gwaii.catch(), rtol=1e-6)
    dive = truth.catchability_dive.item() * truth.spawning_biomass.sel(year=slice(1988, None))
    np.testing.assert_allclose(stock.since(1988).values("index", "dive"), dive)


def test_a_simulated_stock_is_an_ordinary_one_with_no_real_sample(
    new_history, haida_gwaii, tmp_path
):
    stock = new_history.draw(1)
    for table in ("index", "ages", "catch_numbers"):
        real, simulated = haida_gwaii.values(table), stock.values(table)
        np.testing.assert_array_equal(np.isnan(real), np.isnan(simulated))
        assert not (real == simulated)[real > 0].any()
    assert np.nanmin(stock.values("ages")) > 0  # the real samples have zeros
    bh.convert(stock, tmp_path / "stock")
    np.testing.assert_allclose(bh.read(tmp_path / "stock").values("index"), stock.values("index"))
    assert stock == new_history.draw(1) != new_history.draw(2)


def test_the_self_test_has_the_fit_as_its_truth(mode_fit):
    truth = OperatingModel(mode_fit).draw().truth
    for name in ("spawning_biomass", "fishing_mortality", "natural_mortality", "steepness"):
        np.testing.assert_allclose(truth[name], mode_fit.idata["mode"][name], rtol=1e-6)


def test_each_replicate_of_a_sampled_fit_is_one_of_its_draws(small_stock):
    fit = bh.assess(small_stock, progress=False)
    model, draws = OperatingModel(fit), fit.idata["posterior"]["spawning_biomass"].values
    truths = [model.draw(seed).truth.spawning_biomass.values for seed in range(3)]
    assert all(np.isclose(draws, truth).all(axis=-1).any() for truth in truths)
    assert not np.allclose(truths[0], truths[1])


def test_fus_scenarios_have_the_papers_levels_and_share_their_random_numbers(easm_fit):
    third, sixth = (OperatingModel(easm_fit, name) for name in ("fu-3", "fu-6"))
    pairs = [(third.draw(seed), sixth.draw(seed)) for seed in range(20)]
    m, q = (
        np.array([[measure(stock) for stock in pair] for pair in pairs]).swapaxes(0, 1)
        for measure in (
            lambda stock: stock.truth.natural_mortality.values,
            lambda stock: spawn_index(stock) / stock.truth.spawning_biomass.values,
        )
    )
    years = easm_fit.stock.years
    assert (m[0].mean(), m[0].std()) == pytest.approx((0.4, 0.08), rel=0.07)
    np.testing.assert_allclose(m[1], m[0] * np.where(years < 1970, 0.5, 1.5))
    levels = q[0][:, years < 1988].mean(), q[0][:, years >= 1988].mean(), q[1].mean()
    # The index's own error has a median of 1, and so a mean of 1.02.
    assert levels == pytest.approx((0.51, 1.02, 1.02), rel=0.06)

    deviations = np.array([pair[0].truth.recruitment_deviation.values for pair in pairs])
    np.testing.assert_allclose(deviations[0], pairs[0][1].truth.recruitment_deviation, atol=1e-6)
    lagged = np.corrcoef(deviations[:, 1:].ravel(), deviations[:, :-1].ravel())[0, 1]
    assert (deviations.std(), lagged) == pytest.approx((0.472, 0.3), abs=0.06)
    truth = pairs[0][0].truth
    assert 0.6 < truth.maturity.sel(age=3).min() < 0.7 and truth.availability.sel(age=2).max() < 0.2
    assert (truth.maturity.sel(age=2) == 0.03).all() and (truth.availability[:, 2:] == 1).all()
    np.testing.assert_allclose(truth.fishing_mortality, easm_fit.idata["mode"]["fishing_mortality"])


@pytest.mark.parametrize(
    ("source", "model", "table"),
    [
        ("haida-gwaii", "iscam-2011", "ages"),
        ("haida-gwaii", "nasm-3", "ages"),
        ("iceland", "catch-at-age", "catch_at_age"),
    ],
)
def test_other_models_simulate_the_history_that_they_fitted(source, model, table):
    fit = bh.assess(source, model, mode=True, draws=4)
    stock = OperatingModel(fit, {"extends": "self-test", "observation_error": 0.5}).draw()
    fitted = fit.idata["mode"]["spawning_biomass"]
    np.testing.assert_allclose(stock.truth.spawning_biomass, fitted, rtol=1e-6)
    real, simulated = fit.stock.values(table), stock.values(table)
    assert (real != simulated)[real > 0].mean() > 0.9
    assert np.corrcoef(real[real > 0], simulated[real > 0])[0, 1] > 0.8


def test_every_shipped_scenario_loads():
    scenarios = {name: SimulationScenario.load(name) for name in library.shipped("scenarios")}
    assert scenarios["fu-4"].truth["priors"]["spawn_catchability"] == 0.5
    assert all(each.description and each.name == name for name, each in scenarios.items())


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("fu-7", "Did you mean 'fu-"),
        ({"proces_error": 0}, "Did you mean 'process_error'"),
        ({"process_error": -1}, "process_error"),
        ({"assumed": {"stepness": 0.7}}, "assumed, stepness.*'steepness'"),
        ({"truth": {"priors": {"steepness": 3}}}, "truth.*between 0.2 and 1"),
        ({"uniform": {"maturity": {3: [0.9, 0.6]}}}, r"\[lower, upper\]"),
        ({"uniform": {"maturity": {30: [0.6, 0.9]}}}, "no age 30"),
        ({"uniform": {"availability": {3: [0.6, 0.9]}}}, "no such proportion"),
        ({"extends": "martell-perfect", "highest_f": 0.01}, "could not yield the real catch"),
    ],
)
def test_a_bad_scenario_is_refused(mode_fit, scenario, message):
    with pytest.raises(bh.InputError, match=message):
        OperatingModel(mode_fit, scenario).draw()


@pytest.mark.parametrize("history", ["fitted", "new"])
def test_recruits_are_steered_whatever_else_is_named_for_them(mode_fit, history):
    varying = {"form": "regimes", "cv": 0.2, "multiples": {1980: 0.8}}
    truth = {"recruitment": {"form": "lognormal_varying", "varying": varying}}
    scenario = {"history": history, "fishing": "effort", "truth": truth, "process_error": 0.5}
    truth = bh.OperatingModel(mode_fit, scenario).draw(0).truth
    assert float(truth["recruitment_noise"].std()) == pytest.approx(0.5, abs=0.15)
    if history == "fitted":
        fitted = mode_fit.results.point.recruitment_deviation[0]
        np.testing.assert_allclose(truth["recruitment_deviation"], 0.5 * fitted, atol=1e-6)
