from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_herring as bh
from bayes_herring.advice.fishing import Fishing
from bayes_herring.advice.projection.conditions import MAX_FLEET_F
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import AR1, ProjectionState
from validation.management import settled

FITS = ["mode_fit", "density_fit", "pulse_fit"]


def future_of(fit, years=1, rows=None, **scenario):
    return ProjectionState.of(
        fit.results.draws, fit.advice.settings, ProjectionSettings(**scenario), years, rows=rows
    )


@pytest.mark.parametrize("name", FITS)
def test_with_no_catch_the_stock_settles_at_b0(name, request):
    fit = request.getfixturevalue(name)
    assert settled(fit).state.spawning_biomass == pytest.approx(fit.advice.point.b0[0], rel=1e-6)


@pytest.mark.parametrize(("name", "factor"), [("mode_fit", 1), ("density_fit", 0.5)])
def test_under_constant_f_it_settles_at_the_equilibrium(name, factor, request):
    fit = request.getfixturevalue(name)
    steady = fit.advice.point.equilibrium.at(factor * fit.advice.point.msy.f)
    year = settled(fit, steady.f[0] * steady.effort[:1])
    assert year.catch == pytest.approx(steady.catch[0], rel=1e-5)
    assert year.state.spawning_biomass == pytest.approx(steady.spawning_biomass[0], rel=1e-5)


CATCHES = st.floats(1e-3, 1e5)
ALLOCATIONS = st.lists(st.sampled_from([0, 0.001, 0.2, 1]), min_size=3, max_size=3).filter(any)


def taken_and_asked(fit, catch, proportions):
    allocation = dict(zip(fit.stock.fleets, proportions, strict=True))
    state = future_of(fit, allocation=allocation).step(catch=catch)[0].state
    return state, catch * np.array(proportions) / sum(proportions)


@given(CATCHES, ALLOCATIONS)
def test_each_fleet_takes_its_allocation_or_fishes_at_the_limit(mode_fit, catch, proportions):
    state, asked = taken_and_asked(mode_fit, catch, proportions)
    exact = np.isclose(state.catch, asked, rtol=1e-8, atol=0)
    assert (exact | ((state.f == MAX_FLEET_F) & (state.catch < asked))).all()


@given(CATCHES, ALLOCATIONS)
def test_a_pulse_takes_its_catch_until_some_age_is_nearly_gone(pulse_fit, catch, proportions):
    state, asked = taken_and_asked(pulse_fit, catch, proportions)
    exact = np.isclose(state.catch, asked, rtol=1e-8, atol=0).all(axis=1)
    heaviest = (state.catch_at_age.sum(axis=1) / state.vulnerable).max(axis=1)
    assert (exact | (heaviest > 0.85)).all()
    assert (state.catch <= asked * (1 + 1e-8)).all()
    assert (heaviest < 0.99 + 1e-9).all()


def test_shares_of_effort_are_kept_while_the_total_catch_is_met(mode_fit):
    conditions, numbers = future_of(mode_fit).opening()
    conditions = replace(conditions, by_catch=False)
    f = conditions.f_for(numbers, 1500)
    assert f / f.sum(axis=1, keepdims=True) == pytest.approx(conditions.allocation)
    assert conditions.under_f(numbers, f).catch.sum(axis=1) == pytest.approx(1500, rel=1e-8)


def test_the_catch_at_an_f_is_taken_by_that_f(mode_fit):
    conditions, numbers = future_of(mode_fit).opening()
    assert conditions.f_for(numbers, Fishing(conditions, numbers)(0.4)).sum(
        axis=1
    ) == pytest.approx(0.4)


def test_recruits_are_lognormal_with_the_curve_as_their_mean(mode_fit):
    posterior = mode_fit.results.draws
    names = ("steepness", "unfished_recruits", "recruitment_sd")
    h, r0, sd = (posterior[name][0] for name in names)
    parents = posterior["depletion"][0, -2]  # two-year-olds of 2001 were spawned in 1999
    mean = 4 * h * r0 * parents / (1 - h + (5 * h - 1) * parents)
    logs = np.log(future_of(mode_fit, rows=np.zeros(20_000, int)).opening()[1][:, 0] / mean)
    assert (logs.mean(), logs.std()) == pytest.approx((-(sd**2) / 2, sd), abs=0.02)


def test_recruits_of_age_0_come_from_the_same_years_spawning(mode_fit):
    future = future_of(mode_fit, noise=False)
    year, _ = replace(future, parents=future.parents[:, :0]).step(catch=1000.0)
    assert year.state.numbers[:, 0] == pytest.approx(
        future.curve.recruits(year.state.spawning_biomass)
    )
    assert year.catch == pytest.approx(1000)


def test_resampled_recruits_are_a_draws_own_from_the_window(mode_fit):
    recruits = future_of(mode_fit, 40, recruitment_years=(1998, 2000)).recruits
    assert set(recruits[9]) == set(mode_fit.results.draws["recruitment"][9, -3:])


def test_a_stationary_deviation_has_its_mean_spread_and_correlation():
    rng, one = np.random.default_rng(1), np.ones(40_000)
    before, last = (
        AR1.stationary(2 * one, 0.7, 0.5).path(rng.standard_normal((len(one), 40))).T[-2:]
    )
    found = np.exp(last).mean(), last.std(), np.corrcoef(before, last)[0, 1]
    assert found == pytest.approx((1, 0.5, 0.7), abs=0.01)


def test_the_futures_of_m(mode_fit):
    past = mode_fit.results.draws["natural_mortality"][0]

    def in_nine_years(**scenario):
        future = future_of(mode_fit, 9, np.zeros(3000, int), **scenario)
        for _ in range(9):
            year, future = future.step(catch=0.0)
        return year.state.rates.natural_mortality[:, 0]

    assert in_nine_years() == pytest.approx(past[-5:].mean())
    assert in_nine_years(mortality_years=(1951, 1952)) == pytest.approx(past[:2].mean())
    assert in_nine_years(mortality="long_term") == pytest.approx(past.mean())
    assert past.mean() < in_nine_years(mortality="reverting").mean() < past[-1]
    logs, step = np.log(in_nine_years(mortality="random_walk") / past[-1]), np.diff(np.log(past))
    assert (logs.mean(), logs.std()) == pytest.approx((0, 3 * np.mean(step**2) ** 0.5), abs=0.01)
    logs = np.log(in_nine_years(mortality="process") / past[-1])
    assert (logs.mean(), logs.std()) == pytest.approx((0, 3 * 0.1), abs=0.015)  # the prior's step


def test_density_dependent_m_follows_its_equation_in_the_fit_and_after():
    model = {"extends": "density-dependent", "mortality": {"varying": "constant"}}
    fit = bh.assess("haida-gwaii", model, mode=True, draws=4)
    posterior, weight = fit.results.draws, fit.stock.values("weight")[0]
    base, decay = posterior["density_free_mortality"][0], posterior["mortality_decay"][0]
    survival = np.exp(-base - np.exp(-decay))
    alive = survival ** np.arange(9) / np.r_[np.ones(8), 1 - survival]
    b0 = 1000 * posterior["unfished_recruits"][0] * alive @ weight
    conditions, numbers = future_of(fit).opening()
    biomass = 1000 * np.vstack([posterior["numbers_at_age"][0], numbers[0]]) @ weight
    found = [*posterior["natural_mortality"][0], conditions.rates.natural_mortality[0, 0]]
    assert found == pytest.approx(base + np.exp(-decay * biomass / b0))


def test_dynamics_that_run_backwards_cannot_follow_density():
    with pytest.raises(bh.InputError, match="density-dependent mortality needs B0"):
        bh.build("iceland", {"extends": "adapt", "mortality": "density_dependent"})


def test_annual_selectivity_goes_on_at_its_median(pulse_fit):
    stock = pulse_fit.stock.until(1999)
    fit = bh.assess(stock.since(1980), "nasm-1", mode=True, draws=4)
    mode, fleet = fit.results.point, stock.fleets.index("roe_seine")
    a50, width = mode["selectivity_a50_roe_seine"][0], mode["selectivity_width_roe_seine"][0]
    median = 1 / (1 + np.exp((a50 - stock.ages) / width))
    future = ProjectionState.of(mode, fit.advice.settings, ProjectionSettings(), 1)
    assert future.conditions.rates.selectivity[0, fleet] == pytest.approx(median, abs=1e-9)
    assert mode.selectivity[0, fleet] != pytest.approx(median, abs=0.01)
    assert "selectivity_a50 of 'roe_seine' is centred on its median" in str(bh.advise(fit, years=1))


def test_a_regime_of_recruitment_goes_on_by_year_of_birth(haida_gwaii):
    varying = {"form": "regimes", "multiples": {1990: 2.0, 2000: 0.5}}
    model = {"extends": "herring", "recruitment": {"form": "lognormal_varying", "varying": varying}}
    fit = bh.assess(haida_gwaii.since(1980), model, mode=True, draws=4)
    # The two-year-olds of 2001 were born in 1999.
    assert future_of(fit, 4, noise=False).recruits[0] == pytest.approx([2.0, 0.5, 0.5, 0.5])
    assert any("B0 and MSY are those of the curve without" in note for note in fit.notes)
