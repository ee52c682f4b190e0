import numpy as np
import pytest
from scipy import optimize

import bayes_herring as bh
from bayes_herring.advice.equilibrium import Equilibrium
from bayes_herring.advice.harvest_rules import ConstantF, Cutoff
from bayes_herring.advice.notes import fit_warnings, notes_on
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.advice.summary import Advice
from bayes_herring.model.spec import AdviceSpec


def one_recruit(posterior, row, f_by_fleet, selectivity=None, years=400):
    """Follow a million recruits; return tonnes caught by fleet, and spawned."""
    selectivity = posterior["selectivity"][row] if selectivity is None else selectivity
    m, fecundity, weight = (
        posterior[f"reference_{name}"][row] for name in ("mortality", "fecundity", "catch_weight")
    )
    alive, caught, spawned = 1000.0, 0.0, 0.0
    for age in np.minimum(np.arange(years), len(m) - 1):
        f = f_by_fleet * selectivity[:, age]
        z = m[age] + f.sum()
        caught = caught + alive * f / z * (1 - np.exp(-z)) * weight[age]
        spawned += alive * np.exp(-z) * fecundity[age]
        alive *= np.exp(-z)
    return caught, spawned


def steady(posterior, row, f_by_fleet):
    caught, spawned = one_recruit(posterior, row, f_by_fleet)
    names = ("steepness", "unfished_recruits", "unfished_spawning_biomass")
    h, r0, b0 = (posterior[name][row] for name in names)
    recruits = r0
    for _ in range(3000):
        parents = recruits * spawned
        recruits = 4 * h * r0 * parents / (b0 * (1 - h) + parents * (5 * h - 1))
    return recruits * caught, recruits * spawned


@pytest.mark.parametrize("row", [0, 7, 150])
def test_msy_is_the_plain_equilibrium_and_keeps_to_the_allocation(mode_fit, row):
    msy = mode_fit.advice.draws.msy
    caught, spawning = steady(mode_fit.results.draws, row, msy.f[row] * msy.effort[row])
    assert caught == pytest.approx(msy.catch[row] * mode_fit.stock.allocation(), rel=1e-4)
    assert spawning == pytest.approx(msy.spawning_biomass[row], rel=1e-6)


def test_no_other_f_yields_more_than_msy(mode_fit):
    advice = mode_fit.advice.draws
    equilibrium = Equilibrium(advice.samples, advice.settings)
    for factor in (0.3, 0.99, 1.01, 3):
        other = equilibrium.at(np.minimum(factor * advice.msy.f, 20))
        assert (other.catch <= advice.msy.catch * (1 + 1e-6)).all()


def test_fmsy_with_shares_of_effort_matches_a_scalar_search(mode_fit):
    posterior, shares = mode_fit.results.point, mode_fit.stock.allocation()
    found = optimize.minimize_scalar(
        lambda f: -steady(posterior, 0, f * shares)[0].sum(), bounds=(0.1, 20)
    )
    msy = Advice.of(mode_fit.results, Cutoff(), AdviceSpec(allocation="effort")).point.msy
    assert (msy.f[0], msy.catch[0]) == pytest.approx((found.x, -found.fun), rel=1e-3)


def test_yield_per_recruit_has_a_tenth_of_its_first_slope_at_f01(iceland_fit):
    posterior = iceland_fit.results.draws
    for row in (0, 5):
        at_age = posterior["fishing_mortality_at_age"][row, -3:].sum(axis=0)
        pattern = at_age[None] / posterior["fishing_mortality"][row, -3:].sum()
        f = iceland_fit.advice.draws.f01[row]
        low, high, first = (
            one_recruit(posterior, row, np.array([x]), pattern, 14)[0][0]
            for x in (f, f + 1e-7, 1e-7)
        )
        assert (high - low) / first == pytest.approx(0.1, rel=2e-3)


def test_a_window_changes_msy_and_must_lie_within_the_years(mode_fit):
    def msy(**windows):
        return mode_fit.reference_points(**windows).set_index("quantity")["median"]["msy"]

    assert msy(mortality_years=(1951, 2000)) == pytest.approx(msy())
    assert msy(mortality_years=(1996, 2000)) < 0.9 * msy()
    with pytest.raises(bh.InputError, match="runs from 1951 to 2000"):
        msy(weight_years=(1990, 2001))


def test_zones_count_the_draws_and_are_canadian(mode_fit, iceland_fit):
    draws = mode_fit.advice.draws
    ratio = draws.samples.spawning_biomass[:, -1] / draws.msy.spawning_biomass
    counts = np.histogram(ratio, [0, 0.4, 0.8, np.inf])[0]
    assert mode_fit.zones()["probability"].tolist() == pytest.approx(counts / 200)
    assert iceland_fit.zones().empty


def plain_forecast(posterior, row):
    """Return the tonnes of ages 4 and older, and of each past number at age 3."""
    per_fish = (
        1000 * posterior.stock.values("weight")[-5:].mean(axis=0) * posterior["maturity"][row, -1]
    )
    per_fish *= np.exp(-posterior["natural_mortality"][row, -1])
    returning = posterior["survivors"][row, 2:] @ per_fish[2:]
    return returning, np.sort(posterior["numbers_at_age"][row, :, 1]) * per_fish[1]


def test_decision_table_adds_thirds_of_past_recruits_and_applies_the_rule(mode_fit):
    returning, past = plain_forecast(mode_fit.results.point, 0)
    # A third of 50 years is 16 years and two thirds of the next.
    poor, good = past[:16].sum() + past[16] * 2 / 3, past[34:].sum() + past[33] * 2 / 3
    forecasts = returning + np.array([poor, past.sum() - poor - good, good]) * 3 / 50
    cutoff = 0.25 * mode_fit.results.point.unfished_spawning_biomass[0]
    table = mode_fit.decision_table()
    assert table["forecast_biomass"].tolist() == pytest.approx(forecasts)
    assert table["harvest"].tolist() == pytest.approx(
        [min(0.2 * b, max(0, b - cutoff)) for b in forecasts]
    )
    other = mode_fit.decision_table(harvest_rate=0.1, cutoff=0)
    assert other["harvest"].tolist() == pytest.approx(0.1 * forecasts)


def test_full_forecast_pairs_every_draw_with_every_past_recruitment(mode_fit):
    posterior = mode_fit.results.draws
    outcomes = np.array([np.add(*plain_forecast(posterior, row)) for row in range(200)])
    below = outcomes < 0.25 * posterior["unfished_spawning_biomass"][:, None]
    table = mode_fit.table.forecast().set_index("probability")
    assert table["probability_below_cutoff"].iloc[0] == pytest.approx(below.mean())
    assert (outcomes <= table["forecast_biomass"][0.3] * (1 + 1e-12)).mean() == pytest.approx(0.3)


def test_simulated_unfished_stock_is_the_mean_of_schweigerts_simulation(mode_fit):
    advice = mode_fit.advice
    scenario = ProjectionSettings(
        recruitment="resample", mortality="long_term", weights="long_term"
    )
    future = ProjectionState.of(
        advice.results.point, advice.settings, scenario, 230, rows=np.zeros(100, int)
    )
    spawning = []
    for _ in range(230):
        year, future = future.step(catch=0.0)
        spawning.append(year.state.spawning_biomass)
    means = np.mean(spawning[30:], axis=0)
    assert abs(means.mean() - advice.point.simulated_b0[0]) < 3 * means.std() / 10
    assert advice.under(Cutoff(simulated=True)).cutoff == 0.25 * advice.point.simulated_b0[0]


def test_a_share_of_b0_without_one_is_of_the_simulated_stock_and_says_so(iceland_fit):
    advice = iceland_fit.advice.under(Cutoff())
    assert advice.cutoff == 0.25 * advice.point.simulated_b0[0] > 0
    assert any("no B0" in note for note in notes_on(advice))


def test_catch_at_a_multiple_of_f_is_baranovs(xsa_fit):
    posterior, stock = xsa_fit.results.point, xsa_fit.stock
    scenario = ProjectionSettings(recruitment=600.0, weight_years=(1996, 1998))
    table = xsa_fit.advice.f_multiples([0.5], 3, scenario).query("multiple == 0.5")
    f = posterior["fishing_mortality_at_age"][0, -3:].sum(axis=0)
    f *= posterior["fishing_mortality"][0, -1] / posterior["fishing_mortality"][0, -3:].sum()
    weight, numbers = 1000 * stock.values("weight")[-3:], posterior["survivors"][0].copy()
    fecundity = (weight * stock.values("maturity")[-3:]).mean(axis=0)
    assert len(table) == 3
    for row in table.itertuples():
        numbers[0], z = 600, 0.1 + 0.5 * f
        catch = numbers * 0.5 * f / z * (1 - np.exp(-z)) @ weight.mean(axis=0)
        assert (row.catch, row.spawning_biomass) == pytest.approx((catch, numbers @ fecundity))
        numbers = np.roll(numbers * np.exp(-z), 1)  # the oldest age is a true one


@pytest.mark.parametrize(("f", "is_cautioned"), [(1.0, False), (16.7, True), (20.0, True)])
def test_an_implausible_fmsy_is_cautioned_and_a_rule_that_uses_it_warned_of(
    mode_fit, f, is_cautioned
):
    advice = Advice.of(mode_fit.results, ConstantF(f="FMSY"))
    for own, found in (
        (advice.point, mode_fit.advice.point),
        (advice.draws, mode_fit.advice.draws),
    ):
        own.msy = found.msy._replace(f=np.full(found.samples.count, f))
    assert any("no guide" in each for each in fit_warnings(advice)) == is_cautioned
    assert any("no guide" in each for each in notes_on(advice.under(Cutoff()))) == is_cautioned
