"""The BC components, on a small made-up stock."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_herring as bh
from bayes_herring.model import Spec, assemble
from bayes_herring.model.core.state import AnnualRates, Removals
from bayes_herring.model.dynamics.amci import UpdatedSelection
from bayes_herring.model.dynamics.base import Dynamics
from bayes_herring.model.dynamics.pulse import Pulse
from bayes_herring.model.observations import age_counts
from bayes_herring.model.observations.pooling import Bins
from validation import bc_plain
from validation.bc_plain import STOCK, evaluate


def changed(**tables):
    return bh.Stock(STOCK.about, STOCK.data.assign(tables))


@pytest.mark.parametrize("name", bc_plain.CHECKS)
def test_agrees_with_a_plain_loop(name):
    assert bc_plain.compare(bc_plain.CHECKS[name])[1] < 1e-8


DYNAMICS = [form() for form in Dynamics.forms().values()] + [UpdatedSelection(seasons=(0.2, 0.8))]


@given(st.lists(st.floats(0, 50), min_size=3, max_size=3), st.sampled_from(DYNAMICS))
def test_every_fish_is_caught_or_lives_when_none_dies_naturally(f, dynamics):
    selectivity, ones = np.random.default_rng(0).uniform(0, 2, (1, 3, 7)), np.ones((1, 7))
    rates = AnnualRates(1e-7 * ones, ones, ones, ones, ones, ones, selectivity, 0.6 * ones)
    state = dynamics.step(STOCK, ones, rates, Removals(f=np.array([f])))
    assert (state.survivors > -1e-12).all()
    assert state.survivors + state.catch_at_age.sum(axis=1) == pytest.approx(ones, abs=1e-5)


@given(st.floats(0, 1e6))
def test_exploitation_is_exact_until_it_nears_one(rate):
    taken = rate * Pulse().feasible(rate)
    assert taken == rate if rate <= 0.85 else 0.85 <= taken <= min(rate, 0.99) + 1e-12


def test_an_impossible_catch_is_reported_as_a_shortfall():
    catch = STOCK.data["catch"].copy()
    catch[10, 0] = 1e7
    v = evaluate("nasm-1", changed(catch=catch), reference_biomass=9000)
    exposed = v["numbers_at_age"][10] * np.exp(-v["natural_mortality"][10])
    everything = 1000 * exposed @ STOCK.values("weight")[10]
    assert v["catch_shortfall"][10] == pytest.approx(float(catch[10].sum()) - 0.99 * everything)
    assert (v["numbers_at_age"] > 0).all()


def test_blocks_follow_a_peel():
    for last, starts in ((2006, [1991, 2001]), (2004, [1991]), (1993, None)):
        model = assemble(STOCK.until(last), Spec.load("rasm")).model
        labels = model.coords.get("natural_mortality_deviations_block")
        assert (labels and list(labels)) == starts
    spec = Spec.load("herring").updated({"selectivity": {"blocks": [2000]}})
    assembled = assemble(STOCK.until(1999), spec)
    assert not any("from_2000" in name for name in assembled.parameters)
    assert any("No block begins in 2000" in note for note in assembled.notes)


def test_a_missing_covariate_has_no_effect_and_is_noted():
    covariates = STOCK.data["covariates"].copy()
    covariates[3] = np.nan
    stock = changed(covariates=covariates)
    changes = {"mortality": {"varying": {"form": "covariates", "names": ["hake"]}}}
    v = evaluate("herring", stock, **changes)
    assert v["natural_mortality"][3] == v["base_natural_mortality"] != v["natural_mortality"][2]
    notes = assemble(stock, Spec.load("herring").updated(changes)).notes
    assert any("missing in 1988" in note for note in notes)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("herring", {"mortality": {"varying": "blocks"}}, "Give just one"),
        ("herring", {"mortality": {"varying": {"form": "covariates", "names": ["hak"]}}}, "hake"),
        ("asm", {"population": {"mortality_shares": [0.5, 0.4]}}, "sum to 1"),
        ("asm", {"spawning_time": 0.5}, "spawning_time = 1"),
        ("asm", {"maturity": {"youngest_spawner": 30}}, "youngest_spawner"),
        ("nasm-1", {"population": {"exact_up_to": 0.995}}, "exact_up_to"),
    ],
)
def test_bad_settings_are_refused(model, changes, message):
    with pytest.raises(bh.InputError, match=message):
        assemble(STOCK, Spec.load(model).updated(changes))


def test_data_that_a_form_needs_are_asked_for():
    catch, ages = STOCK.data["catch"].copy(), STOCK.data["ages"]
    catch[2, 1] = np.nan
    with pytest.raises(bh.InputError, match="'seine' in 1987"):
        assemble(changed(catch=catch), Spec.load("nasm-1"))
    with pytest.raises(bh.InputError, match="size of the sample"):
        assemble(changed(ages=ages / ages.sum("age")), Spec.load("nasm-1"))


def test_which_sample_size_counts(haida_gwaii):
    # Winter 1951 has 1,476 fish and an effective size of 1,544; 1954 has only the latter, 25.
    for form, expected in (
        (age_counts.Multinomial(), [1544, 25]),
        (age_counts.Multinomial(use_effective_size=False), [1476 / (1 + 1476 / 200), 25]),
        (age_counts.DirichletMultinomial(), [1476, 25]),
        (age_counts.RobustNormal(sample_size=40), [40, 40]),
    ):
        sizes = form.sample_sizes(haida_gwaii, "winter")
        assert sizes[[0, 2]] == pytest.approx(expected)


def test_simulated_samples_have_the_likelihoods_variance():
    rng, shares, held = np.random.default_rng(0), np.array([0.2, 0.8, 1]), np.array([1.0, 1, 0])
    for draws, size in (
        (age_counts._draw(shares, held, np.array(100), rng, (20000,)), 100),
        (age_counts._draw_overdispersed(shares, held, np.array(100), 10.0, rng, (20000,)), 10),
    ):
        assert draws.mean(axis=0) == pytest.approx([0.2, 0.8, 0], abs=0.005)
        assert draws[:, 0].var() == pytest.approx(0.16 / size, rel=0.05)


def test_effective_size_from_the_spread_among_loads():
    # Shares of 0.2, 0.4 and 0.6: a variance of 0.04 among loads, and so 0.04 / 3 for their mean.
    assert age_counts.effective_sample_size([[20, 80], [40, 60], [60, 40]], 0) == pytest.approx(18)
    random_loads = np.random.default_rng(0).multinomial(100, [0.3, 0.7], 2000)
    assert age_counts.effective_sample_size(random_loads, 0) == pytest.approx(200_000, rel=0.1)
    for useless in ([[20, 80]], [[20, 80], [10, 40]], [[20, 80], [0, 0]]):
        with pytest.raises(bh.InputError):
            age_counts.effective_sample_size(useless, 0)


@given(st.integers(0, 1000), st.integers(-1, 8), st.sampled_from([0, 0.1]))
def test_joining_old_ages_loses_no_fish(seed, position, threshold):
    rng = np.random.default_rng(seed)
    samples = np.where(rng.random((5, 7)) < 0.2, np.nan, rng.integers(0, 9, (5, 7)))
    bins = (Bins.pool(samples, threshold) if threshold else Bins.separate(samples)).joined_from(
        position
    )
    fish = np.nan_to_num(samples[bins.years])
    assert bins.gather(fish / fish.sum(axis=1)[:, None]) * bins.held == pytest.approx(bins.observed)
    assert bins.observed.sum(axis=1) == pytest.approx(1)
    assert (bins.held[:, max(position, 0) :].sum(axis=1) <= 1).all()
    assert (bins.held.sum(axis=1) > 1).all()
