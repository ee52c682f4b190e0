import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_herring as bh
from bayes_herring._util.errors import InputError
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.state import AnnualRates, Removals
from bayes_herring.model.dynamics.seasonal import Seasons
from bayes_herring.stock import Covariate, Stock
from bayes_herring.studies.simulation.simulator import Simulator


def changed(stock, **tables):
    data = stock.data.copy(deep=True)
    for name, change in tables.items():
        change(data[name].values)
    return Stock(stock.about, data)


def blank(*where):
    return lambda values: values.__setitem__(where, np.nan)


@pytest.fixture(scope="module")
def simulator(sound, true_model):
    return Simulator(assemble(sound, Spec.load(true_model)))


def at(simulator, recruits, initial):
    fish = {"log_recruits": np.log(recruits), "log_initial_numbers": np.log(initial)}
    return simulator.evaluate(simulator.inputs | fish)


@given(st.integers(0, 10**6))
def test_the_dynamics_are_those_of_a_plain_loop(simulator, truth, sound, seed):
    rng = np.random.default_rng(seed)
    fish = {
        name: truth.inputs[name] * rng.uniform(1, 4, len(truth.inputs[name]))
        for name in ("recruits", "initial")
    }
    numbers, spawners, seined = truth.loop(**truth.inputs | fish)
    found = at(simulator, **fish)
    biomass = 1000 * (spawners * sound.values("weight")).sum(axis=1)
    np.testing.assert_allclose(found["numbers_at_age"], numbers[:-1], rtol=1e-7)
    np.testing.assert_allclose(found["survivors"], numbers[-1], rtol=1e-7)
    np.testing.assert_allclose(found["spawning_biomass"], biomass, rtol=1e-7)
    np.testing.assert_allclose(found["catch_at_age"][:, 0], seined, atol=1e-6)
    np.testing.assert_allclose(found["catch"], sound.catch() * [1, 0.75, 1], rtol=1e-9)
    assert not found["catch_shortfall"].any()


def test_each_survey_sees_its_own_fish(simulator, truth):
    found = at(simulator, truth.inputs["recruits"], truth.inputs["initial"])
    for survey, seen in {
        "eggs": truth.eggs,
        "milt": 0.45 * truth.biomass,
        "pwssc_acoustic": truth.run,
    }.items():
        q = found[f"catchability_{survey}"]
        np.testing.assert_allclose(found[f"index_{survey}", "expected"], q * seen, rtol=1e-7)
    assert found["catchability_eggs"] == 1
    np.testing.assert_allclose(found["prefishery_biomass"], truth.run, rtol=1e-7)


def test_a_stock_too_small_for_its_catch_stays_positive_and_owns_up(simulator, truth, sound):
    found = at(simulator, truth.inputs["recruits"] / 50, truth.inputs["initial"] / 50)
    assert (found["numbers_at_age"] > 0).all()
    assert found["catch_shortfall"].max() > 1000
    np.testing.assert_allclose(
        found["catch"].sum(axis=1) + found["catch_shortfall"], sound.catch() @ [1, 0.75, 1]
    )


def test_an_f_takes_the_catch_that_gave_it(sound):
    rng, ones = np.random.default_rng(0), np.ones((1, 7))
    rates = AnnualRates(0.3 * ones, ones, 0.1 * ones, 0.1 * ones, 0 * ones, 0 * ones)
    rates = rates._replace(selectivity=rng.uniform(0.1, 1, (1, 3, 7)), summer_excess=0.1 * ones)
    known = Seasons().step(sound, 100 * ones, rates, Removals(catch=np.array([[9e3, 4e3, 2e3]])))
    assert known.catch[0] == pytest.approx([9e3, 0.75 * 4e3, 2e3])
    by_f = Seasons().step(sound, 100 * ones, rates, Removals(f=known.f))
    for name in ("catch_at_age", "survivors", "spawners"):
        np.testing.assert_allclose(getattr(by_f, name), getattr(known, name))


@pytest.mark.parametrize(("start", "by_spawning"), [(2000.0, 0.4), (2000.5, 0.0)])
def test_the_forecast_keeps_the_split_of_m_between_half_years(
    start, by_spawning, haida_gwaii, tmp_path
):
    model = {
        "extends": "herring",
        "population": "seasons",
        "catch": "penalised_shortfall",
        "spawning_time": 0.5,
        "mortality": {"form": "additive", "episodes": [{"start": start, "end": start + 0.5}]},
        "priors": {"episode_mortality": 0.8, "natural_mortality": 0.5},
    }
    fit = bh.assess(haida_gwaii.since(1985), model, mode=True, draws=4)
    mature = fit.stock.values("maturity")[-1] * fit.stock.values("weight")[-1]
    older = fit.idata["mode"]["survivors"].values[2:] @ mature[2:]
    expected = 1000 * older * np.exp(-0.25 - by_spawning)

    # Release 1.0 stored neither the split nor the record `future`.
    old = fit.idata.copy()
    old["constant_data"] = old["constant_data"].to_dataset().drop_vars("summer_excess_mortality")
    del old.attrs["future"]
    bh.Fit(old).save(tmp_path / "old.nc")
    for each in (fit, bh.load(tmp_path / "old.nc")):
        returning = each.reference_points().set_index("quantity")["median"]["returning_biomass"]
        assert returning == pytest.approx(expected)


def test_the_default_recovers_the_truth(sound, truth):
    fit = bh.assess(sound, mode=True, draws=50)
    mode = fit.idata["mode"]
    assert fit.converged
    assert np.abs(np.log(mode["spawning_biomass"] / truth.biomass)).max() < 0.2
    assert float(mode["mortality_effect_disease"]) == pytest.approx(1.5, abs=0.4)
    np.testing.assert_allclose(mode["maturity"][0, 1:3], [0.45, 0.9], atol=0.08)
    assert not any("catch_at_age" in note for note in fit.notes)


def test_counts_are_negative_binomial(sound_fit, sound):
    mode = sound_fit.idata["mode"]
    mean = float(mode["catchability_schools"]) * mode["recruitment"].values[10:]
    k, counts = float(mode["count_dispersion_schools"]), sound.values("index_at_age", "schools")
    expected = stats.nbinom.logpmf(counts[10:, 0], k, k / (k + mean)).sum()
    assert float(mode["log_likelihood_index_at_age_schools"]) == pytest.approx(expected, abs=1e-4)


def test_least_squares_has_hulsons_likelihood(sound):
    weights = {"index_milt": 2.0, "index_eggs": 0.1, "index_pwssc_acoustic": 0.0}
    fit = bh.assess(sound, {"extends": "pws-m1", "data_weights": weights}, mode=True, draws=10)
    mode, fitted = fit.idata["mode"], fit.idata["fitted"].sel(statistic="median")
    sd = float(mode["error_sd"])
    for survey in ("milt", "eggs"):
        index, own_sd = sound.values("index", survey), sd / np.sqrt(weights[f"index_{survey}"])
        expected = stats.lognorm.logpdf(index, own_sd, scale=fitted["index"].sel(gear=survey))
        assert float(mode[f"log_likelihood_index_{survey}"]) == pytest.approx(expected.sum())
    assert float(mode["log_likelihood_index_pwssc_acoustic"]) == 0
    fish = sound.values("ages", "spawners")[:, 1:]
    shares = fitted["ages"].sel(gear="spawners").values[:, 1:]
    expected = stats.norm.logpdf(fish / fish.sum(axis=1, keepdims=True), shares, sd).sum()
    assert float(mode["log_likelihood_ages_spawners"]) == pytest.approx(expected)


def test_the_scenarios_add_the_parameters_of_table_1_3(sound):
    sizes = [
        sum(
            each.size for each in Simulator(assemble(sound, Spec.load(f"pws-m{i}"))).inputs.values()
        )
        for i in range(5)
    ]
    assert [size - sizes[0] for size in sizes] == [p - 42 for p in (42, 42, 43, 44, 47)]


def varied(stock, model, name):
    """Return a quantity when every free variable is at its own arbitrary value."""
    simulator, rng = Simulator(assemble(stock, Spec.load(model))), np.random.default_rng(0)
    inputs = {n: x * rng.uniform(0.9, 1, x.shape) for n, x in simulator.inputs.items()}
    inputs |= {
        n: rng.normal(0, 1, x.shape) for n, x in inputs.items() if "deviations" in n or "_eff" in n
    }
    return simulator.evaluate(inputs)[name]


def test_mortality_follows_weight_by_rank_and_in_a_line(sound):
    weight = sound.values("weight")[:, 3]
    ranked = varied(sound, "sitka-s1", "natural_mortality")[np.argsort(weight)]
    assert np.flatnonzero(np.diff(ranked)).tolist() == [6, 12]
    model = {"extends": "sitka", "mortality": {"varying": "by_weight"}}
    log_m = np.log(varied(sound, model, "natural_mortality"))
    assert abs(np.corrcoef(log_m, np.log(weight))[0, 1]) == pytest.approx(1)


def test_a_regime_begins_the_year_after_many_recruits(sound):
    def two_strong_years(ages):
        ages[:, [0, 7]] = [0, 10, 30, 20, 20, 10, 10]
        ages[[4, 11, 19], :, 1] *= 20

    rate = varied(changed(sound, ages=two_strong_years), "sitka-s2", "natural_mortality")
    assert sound.years[1:][np.diff(rate) != 0].tolist() == [1990, 1997]


def test_maturity_changes_with_its_period_and_a_peel_drops_it(sound):
    maturity = varied(sound, "pws-m0", "maturity")
    assert sound.years[1:][np.diff(maturity[:, 1]) != 0].tolist() == [1997]
    assert (np.diff(maturity, axis=1) >= 0).all()
    assert not np.ptp(varied(sound.until(1996), "pws-m0", "maturity"), axis=0).any()


def test_a_covariate_moves_the_recruits_that_were_born_in_its_year(sound):
    pulse = changed(sound, covariates=lambda x: np.copyto(x[:, 0], sound.years == 1990))
    about = sound.about.model_copy(
        update={"covariates": {"disease": Covariate(acts_on="recruitment")}}
    )
    simulator = Simulator(assemble(Stock(about, pulse.data), Spec.load("pws")))
    without, with_effect = (
        simulator.evaluate(simulator.inputs | {"recruitment_covariate_effect": [effect]})
        for effect in (0.0, 1.0)
    )
    gap = without["recruitment_deviation"] - with_effect["recruitment_deviation"]
    assert sound.years[gap > 1].tolist() == [1992]


def test_a_summer_covariate_has_half_the_annual_effect(sound, truth, true_model):
    summer = Covariate(acts_on="mortality", ages=(5,), season="summer")
    about = sound.about.model_copy(update={"covariates": {"disease": summer}})
    simulator = Simulator(assemble(Stock(about, sound.data), Spec.load(true_model)))
    rate = simulator.evaluate(simulator.inputs)["natural_mortality_at_age"][-1]
    np.testing.assert_allclose(rate[2:5], [0.25, 0.25 + 0.75 * truth.disease[-1], 0.25])


@pytest.mark.parametrize(
    ("tables", "model", "message"),
    [
        ({"catch": blank(3, 0)}, {}, "catch of 'seine' in 1988"),
        ({"catch_at_age": blank(4, 1)}, {}, "catch_at_age of 'pound' in 1989"),
        ({"eggs_per_female": blank(5, 2)}, {}, "eggs_per_female', 1990"),
        ({}, {"mortality": {"covariates": ["desease"]}}, "Did you mean 'disease'"),
        ({}, {"mortality": {"episodes": [{"start": 1994, "end": 1992}]}}, "backward"),
        ({}, {"maturity": {"partly_mature": 6}}, "fully mature"),
        ({}, {"gear": {"milt": {"index": "counts"}}}, "index of all ages"),
    ],
)
def test_bad_input_is_named(sound, tables, model, message):
    with pytest.raises(InputError, match=message):
        assemble(changed(sound, **tables), Spec.load({"extends": "pws"} | model))


def test_the_parts_serve_a_british_columbian_stock(haida_gwaii):
    model = {
        "extends": "herring",
        "maturity": "logistic",
        "mortality": {"form": "additive", "episodes": [{"start": 1990, "end": 1995}]},
    }
    fit = bh.assess(haida_gwaii, model, mode=True, draws=10)
    rate = fit.idata["mode"]["natural_mortality"].to_series()
    assert fit.converged
    assert rate.index[rate > rate.min() + 1e-12].tolist() == list(range(1990, 1995))


def test_the_agencies_files_give_their_collapse_and_their_rise_in_survival(reference_data):
    with pytest.warns(bh.AssessmentWarning):
        sound = bh.assess(reference_data / "pws" / "run-2024", mode=True, draws=10)
    biomass = sound.idata["mode"]["prefishery_biomass"].to_series()
    assert sound.converged
    assert biomass[1994] < biomass[1992] / 3
    sitka = bh.assess(reference_data / "sitka", mode=True, draws=10)
    rate = sitka.idata["mode"]["natural_mortality"].to_series()
    assert sitka.converged
    assert rate[1999] < rate[1998]


def test_covariates_that_stop_early_are_pointed_out(sound):
    stopped = changed(sound, covariates=blank(slice(-2, None)))
    for stock, warned in ((sound, False), (stopped, True)):
        notes = assemble(stock, Spec.load("pws")).notes
        assert any("after 2002" in note for note in notes) == warned
