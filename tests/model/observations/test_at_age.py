import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayes_herring as bh
from bayes_herring.autodiff import evaluate
from bayes_herring.io.select_model import default_model, load_stock_and_model
from bayes_herring.model.core.tensors import pt
from bayes_herring.model.observations import lognormal_table

ALL_AGES = {"ages": [1, 8], "plateau": 3}
# Table D1 of Eero, by 'cadapt': thousands at ages 4-15 in 1999.
D1 = [240386, 845768, 138690, 98913, 221904, 109864, 154508, 96568, 44489, 38754, 12038, 7177]


def fit(stock, model="catch-at-age", **changes):
    return bh.assess(stock, {"extends": model, **changes}, mode=True, draws=40)


def at_mode(result, name):
    return result.idata["mode"][name].values


def test_the_default_follows_the_data(iceland, haida_gwaii):
    assert default_model(iceland) == "state-space"
    assert default_model(haida_gwaii) == "herring"


def test_priors_written_for_catch_at_age_still_take_effect():
    stock, spec = load_stock_and_model("iceland", priors={"adult_slope_step_sd": 0.1})
    assert (spec.name, spec.priors.general["adult_slope_step_sd"]) == ("catch-at-age", 0.1)
    assert any("adult_slope_step_sd" in each.text for each in stock.assumptions)
    _, spec = load_stock_and_model("iceland", priors={"f_step_sd": 0.1})
    assert (spec.name, spec.priors.general["f_step_sd"]) == ("state-space", 0.1)


@given(st.integers(0, 10**6), st.floats(0, 1))
def test_a_year_is_multivariate_lognormal_in_its_fitted_cells(seed, shared):
    rng = np.random.default_rng(seed)
    mean, sd, value = rng.normal(size=5), rng.uniform(0.1, 1, 5), rng.lognormal(size=5)
    held = np.append(rng.random(4) < 0.7, True)
    inputs = map(pt.as_tensor, (value * held, mean, 1.0 * held, sd, np.float64(shared)))
    normal = stats.multivariate_normal(mean[held], np.diag(sd[held] ** 2) + shared**2)
    expected = normal.logpdf(np.log(value[held])) - np.log(value[held]).sum()
    assert evaluate([lognormal_table._logp(*inputs)])[0] == pytest.approx(expected)


def test_simulated_ages_share_their_year_effect():
    sd, rng = np.array([0.2, 0.4, 1.0]), np.random.default_rng(0)
    drawn = lognormal_table._random(np.zeros(3), np.array([1, 1, 0]), sd, 0.3, rng, (20000,))
    assert not drawn[:, 2].any()
    np.testing.assert_allclose(np.cov(np.log(drawn[:, :2].T)), np.diag(sd[:2] ** 2) + 0.09, 0.05)


@pytest.mark.parametrize("plus_group", [True, False])
def test_the_default_recovers_numbers_q_and_power(made_up, plus_group):
    stock, truth = made_up(noise=0.01, power=0.6, plus_group=plus_group)
    result = fit(stock, index={"power_below": 2})
    assert result.converged
    np.testing.assert_allclose(at_mode(result, "numbers_at_age")[:, :-1], truth[:, :-1], 0.08)
    np.testing.assert_allclose(at_mode(result, "q_acoustic")[1:], [5, 7], 0.04)
    assert at_mode(result, "index_power_acoustic") == pytest.approx([0.6], abs=0.03)


def test_missing_catches_are_bridged_and_closures_are_not(made_up, edit):
    stock, _ = made_up(noise=0.02)
    catch = stock.values("catch_at_age")
    catch[[8, 9, -1]], catch[2], catch[4, 0, 0] = np.nan, 0, 0
    result = fit(edit(stock, catch_at_age=catch))
    f, truth = at_mode(result, "fishing_mortality"), 0.3 * np.exp(0.4 * np.sin(np.arange(24) / 3))
    np.testing.assert_allclose(f[[8, 9, -1]], truth[[8, 9, -1]], 0.2)
    assert f[2] == 0
    assert any("missing in 1998-1999, 2013" in note for note in result.notes)
    assert any("is 0 in 1 of its cells" in note for note in result.notes)


def test_the_survey_unit_does_not_matter(made_up, edit):
    stock, _ = made_up(noise=0.2)
    other = edit(stock, index_at_age=1e6 * stock.values("index_at_age"))
    first, second = (at_mode(fit(each), "spawning_biomass") for each in (stock, other))
    np.testing.assert_allclose(first, second, 1e-3)


def test_two_fleets_and_a_biomass_index_give_the_same_stock(made_up, edit):
    stock, truth = made_up(noise=0.01)
    spawners = 1000 * (truth * stock.values("weight") * stock.values("maturity")).sum(axis=1)
    other = edit(
        stock,
        {
            "fleets": {"trawl": {}, "pound": {"killed": 0.5}},
            "surveys": {"larvae": {"measures": "mature_biomass", "timing": 0.0}},
        },
        catch_at_age=stock.values("catch_at_age") * np.array([0.7, 0.6])[:, None],
        index_at_age=None,
        index=1e-3 * spawners[:, None],
    )
    np.testing.assert_allclose(at_mode(fit(other), "spawning_biomass"), spawners, 0.1)


def test_amci_follows_a_plain_loop(iceland):
    result = fit(iceland, "amci")
    numbers, f = at_mode(result, "numbers_at_age"), at_mode(result, "fishing_mortality_at_age")
    gains, catch = np.array([0.5, 0.5, 0.2] + [0.1] * 11), iceland.values("catch_at_age")[:, 0]
    for year in range(1, len(f)):
        level, selection = f[year, 3:13].mean(), f[year - 1] / f[year - 1, 3:13].mean()
        alive, expected = numbers[year], 0
        for share in (0, 0, 0.05, 0.95):
            fishing = share * level * selection
            dying = alive * (1 - np.exp(-0.025 - fishing))
            alive, expected = alive - dying, expected + dying * fishing / (0.025 + fishing)
        selection = selection * (1 - gains + gains * catch[year] / expected)
        np.testing.assert_allclose(f[year], level * selection / selection[3:13].mean())
        survivors = numbers[year - 1] * np.exp(-0.1 - f[year - 1])
        np.testing.assert_allclose(numbers[year, 1:], survivors[:-1])


def test_amci_recovers_a_separable_stock(made_up):
    stock, truth = made_up(noise=0.005)
    result = fit(stock, "amci", population={"seasons": [1.0]}, index=ALL_AGES)
    np.testing.assert_allclose(at_mode(result, "numbers_at_age"), truth, 0.05)


def test_adapt_gives_table_d1(iceland):
    result = fit(iceland, "adapt")
    np.testing.assert_allclose(1000 * at_mode(result, "survivors")[2:], D1, 0.05)
    np.testing.assert_allclose(at_mode(result, "q_acoustic"), [0.782, 0.880], 0.05)


@pytest.mark.parametrize("plus_group", [True, False])
def test_adapt_recovers_exact_catches(made_up, plus_group):
    stock, truth = made_up(pope=True, noise=0.002, plus_group=plus_group)
    result = fit(stock, "adapt", index=ALL_AGES)
    np.testing.assert_allclose(at_mode(result, "numbers_at_age"), truth, 0.01)


def test_pooled_adapt_has_one_last_f_for_adults(made_up):
    stock, truth = made_up(pope=True, noise=0.002)
    result = fit(stock, "adapt-pooled", population={"common_f_from": 3}, index={"ages": [3, 8]})
    np.testing.assert_allclose(at_mode(result, "numbers_at_age")[-1, 2:], truth[-1, 2:], 0.02)
    totals = result.table.index_at_age_fit()
    np.testing.assert_allclose(totals["observed"], stock.values("index_at_age")[:, 0, 2:].sum(1))


def test_adapt_says_which_years_it_cannot_use(made_up, edit):
    stock, _ = made_up(pope=True, noise=0.1)
    catch = stock.values("catch_at_age")
    catch[[4, -1]] = np.nan
    with pytest.warns(bh.AssessmentWarning, match="Only 1995-2012 are used"):
        result = fit(edit(stock, catch_at_age=catch), "adapt")
    assert result.stock.years[[0, -1]].tolist() == [1995, 2012]


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        ("catch-at-age", {"recruitment": "back_calculated"}, "only the population 'cohort_an"),
        ("catch-at-age", {"catch": "exact_at_age"}, "only the population 'cohort_an"),
        ("amci", {"population": {"seasons": [0.5, 0.6]}}, "sum to 1"),
        ("amci", {"index": {"ages": [9, 3]}}, "runs backwards"),
        ("catch-at-age", {"selectivity": {"reference_ages": [20, 30]}}, "reference_ages is 20-30"),
        ("adapt", {"index": {"ages": [20, 30]}}, "no survey"),
    ],
)
def test_bad_settings_are_refused(iceland, model, changes, message):
    with pytest.raises(bh.InputError, match=message):
        fit(iceland, model, **changes)


def test_the_default_converges_near_sam(reference_data):
    folder = reference_data / "lowestoft" / "icelandic-herring"
    sam = np.loadtxt(folder / "results" / "SAM_tab1.csv", delimiter=",", skiprows=1)[:, 4]
    result = bh.assess(folder, progress=False)
    assert result.converged
    assert np.median(np.abs(np.log(result.table.biomass()["median"] / sam))) < 0.2


@pytest.mark.parametrize("model", ["catch-at-age", "adapt"])
def test_a_survey_with_its_own_plus_group_sees_all_older_fish(made_up, edit, model):
    stock, numbers = made_up(noise=0.02, pope=model == "adapt")
    index = stock.values("index_at_age")
    index[..., 4], index[..., 5:] = index[..., 4:].sum(axis=-1), np.nan
    survey = {"measures": "numbers", "timing": 0.5, "plus_group": 5}
    pooled = edit(stock, {"surveys": {"acoustic": survey}}, index_at_age=index)
    found = fit(pooled, model, index={"ages": [1, 8], "plateau": 3}).results.point
    np.testing.assert_allclose(found["q_acoustic"][0], [2, 5, 7], rtol=0.1)
    np.testing.assert_allclose(found.numbers_at_age[0, -1, :4], numbers[-1, :4], rtol=0.12)
