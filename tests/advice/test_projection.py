from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_herring as bh
from bayes_herring.advice.projection.conditions import MAX_FLEET_F
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import AR1, ProjectionState
from validation.management import replay_error, settled

FITS = ["mode_fit", "density_fit", "pulse_fit"]


def future_of(fit, years=1, rows=None, **scenario):
    return ProjectionState.of(
        fit.results.draws, fit.advice.settings, ProjectionSettings(**scenario), years, rows=rows
    )


@pytest.mark.parametrize("name", ["mode_fit", "density_fit", "iceland_fit"])
def test_replaying_catches_and_recruits_gives_the_fitted_biomass(name, request):
    assert replay_error(request.getfixturevalue(name)) < 1e-7


@pytest.mark.parametrize("name", FITS)
def test_with_no_catch_the_stock_settles_at_b0(name, request):
    fit = request.getfixturevalue(name)
    assert settled(fit).outcome.spawning_biomass == pytest.approx(fit.advice.point.b0[0], rel=1e-6)


@pytest.mark.parametrize(("name", "factor"), [("mode_fit", 1), ("density_fit", 0.5)])
def test_under_constant_f_it_settles_at_the_equilibrium(name, factor, request):
    fit = request.getfixturevalue(name)
    steady = fit.advice.point.equilibrium.at(factor * fit.advice.point.msy.f)
    year = settled(fit, steady.f[0] * steady.effort[:1])
    assert year.catch == pytest.approx(steady.catch[0], rel=1e-5)
    assert year.outcome.spawning_biomass == pytest.approx(steady.spawning_biomass[0], rel=1e-5)


@pytest.mark.parametrize("name", ["mode_fit", "pulse_fit"])
@given(
    catch=st.floats(1e-3, 1e5),
    shares=st.lists(st.sampled_from([0, 0.001, 0.2, 1]), min_size=3, max_size=3).filter(any),
)
def test_each_fleet_takes_its_share_or_fishes_at_the_limit(
    name, mode_fit, pulse_fit, catch, shares
):
    fit = {"mode_fit": mode_fit, "pulse_fit": pulse_fit}[name]
    allocation = dict(zip(fit.stock.fleets, shares, strict=True))
    outcome = future_of(fit, allocation=allocation).step(catch=catch)[0].outcome
    asked = catch * np.array(shares) / sum(shares)
    exact = np.isclose(outcome.catch, asked, rtol=1e-8, atol=0)
    assert (exact | ((outcome.f == MAX_FLEET_F) & (outcome.catch < asked))).all()


def test_shares_of_effort_are_kept_while_the_total_catch_is_met(mode_fit):
    season, numbers = future_of(mode_fit).opening()
    season = replace(season, by_catch=False)
    f = season.f_for(numbers, 1500)
    assert f / f.sum(axis=1, keepdims=True) == pytest.approx(season.allocation)
    assert season.outcome(numbers, f).catch.sum(axis=1) == pytest.approx(1500, rel=1e-8)


def test_the_catch_at_an_f_is_taken_by_that_f(mode_fit):
    season, numbers = future_of(mode_fit).opening()
    assert season.f_for(numbers, season.catch_at(numbers, 0.4)).sum(axis=1) == pytest.approx(0.4)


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
    assert year.numbers[:, 0] == pytest.approx(
        future.renewal.recruits(year.outcome.spawning_biomass)
    )
    assert year.catch == pytest.approx(1000)


def test_resampled_recruits_are_a_draws_own_from_the_window(mode_fit):
    recruits = future_of(mode_fit, 40, recruitment_years=(1998, 2000)).recruits
    assert set(recruits[9]) == set(mode_fit.results.draws["recruitment"][9, -3:])


def test_a_stationary_departure_has_its_mean_spread_and_correlation():
    rng, one = np.random.default_rng(1), np.ones(40_000)
    wander = AR1.stationary(2 * one, 0.7 * one, 0.5 * one)
    for _ in range(40):
        before, wander = wander.value, wander.next(rng.standard_normal(len(one)))
    found = np.exp(wander.value).mean(), wander.value.std(), np.corrcoef(before, wander.value)[0, 1]
    assert found == pytest.approx((1, 0.5, 0.7), abs=0.01)


def test_the_futures_of_m(mode_fit):
    past = mode_fit.results.draws["natural_mortality"][0]

    def in_nine_years(**scenario):
        future = future_of(mode_fit, 9, np.zeros(3000, int), **scenario)
        for _ in range(9):
            year, future = future.step(catch=0.0)
        return year.season.schedules.natural_mortality[:, 0]

    assert in_nine_years() == pytest.approx(past[-5:].mean())
    assert in_nine_years(mortality_years=(1951, 1952)) == pytest.approx(past[:2].mean())
    assert in_nine_years(mortality="long_term") == pytest.approx(past.mean())
    assert past.mean() < in_nine_years(mortality="reverting").mean() < past[-1]
    logs, step = np.log(in_nine_years(mortality="random_walk") / past[-1]), np.diff(np.log(past))
    assert (logs.mean(), logs.std()) == pytest.approx((0, 3 * np.mean(step**2) ** 0.5), abs=0.01)


def test_density_dependent_m_follows_its_equation_in_the_fit_and_after():
    model = {"extends": "density-dependent", "mortality": {"varying": "constant"}}
    fit = bh.assess("haida-gwaii", model, mode=True, draws=4)
    posterior, weight = fit.results.draws, fit.stock.values("weight")[0]
    base, decay = posterior["density_free_mortality"][0], posterior["mortality_decay"][0]
    survival = np.exp(-base - np.exp(-decay))
    alive = survival ** np.arange(9) / np.r_[np.ones(8), 1 - survival]
    b0 = 1000 * posterior["unfished_recruits"][0] * alive @ weight
    season, numbers = future_of(fit).opening()
    biomass = 1000 * np.vstack([posterior["numbers_at_age"][0], numbers[0]]) @ weight
    found = [*posterior["natural_mortality"][0], season.schedules.natural_mortality[0, 0]]
    assert found == pytest.approx(base + np.exp(-decay * biomass / b0))


def test_a_population_that_cannot_follow_density_is_refused():
    with pytest.raises(bh.InputError, match="cannot have density-dependent"):
        bh.build("haida-gwaii", {"extends": "density-dependent", "population": {"form": "pulse"}})
