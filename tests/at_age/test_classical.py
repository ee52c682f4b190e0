import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_herring as bh
from bayes_herring import rct3, shepherd_nicholson
from bayes_herring.classical.adapt_bootstrap import resample_years

# Table B1 of Eero: thousands at ages 5-12 in 1998.
B1 = [171038, 106637, 169609, 108705, 143038, 63857, 20437, 11819]
UNSHRUNK = {"ages": [1, 8], "power_below": 0, "plateau": 3, "shrink_to_f": False, "rct3_years": 0}


def xsa(stock, **method):
    return bh.assess(stock, {"extends": "xsa", "method": method})


def numbers(result):
    return result.idata["mode"]["numbers_at_age"].values


def test_the_analysis_of_variance_is_table_1():
    table = shepherd_nicholson("iceland").table
    assert table["df"].tolist() == [13, 20, 32, 228]
    assert table["sum_of_squares"].round(2).tolist() == [960.03, 126.08, 119.25, 189.29]
    assert table["p_value"][2] == pytest.approx(7.804e-12, rel=1e-3)


def test_the_analysis_of_variance_names_the_gears_that_it_can_use(haida_gwaii):
    with pytest.raises(bh.InputError, match="Did you mean 'acoustic'"):
        shepherd_nicholson("iceland", "acustic")
    with pytest.raises(bh.InputError, match="catch_at_age"):
        shepherd_nicholson(haida_gwaii)


def test_xsa_gives_table_b1(iceland):
    np.testing.assert_allclose(1000 * numbers(xsa(iceland))[-1, 3:11], B1, 0.01)


@pytest.mark.parametrize("plus_group", [True, False])
def test_unshrunk_xsa_recovers_exact_data(made_up, plus_group):
    stock, truth = made_up(pope=True, plus_group=plus_group)
    result = xsa(stock, **UNSHRUNK)
    assert result.converged
    np.testing.assert_allclose(numbers(result), truth, 1e-3)


def test_each_shrinkage_pulls_toward_its_mean(made_up):
    stock, truth = made_up(pope=True, power=0.5)
    f = xsa(stock, shrink_se=1e-4, rct3_years=0).idata["mode"]["fishing_mortality_at_age"].values
    np.testing.assert_allclose(f[-1, :6], f[-6:-1, :6].mean(axis=0), 1e-4)
    np.testing.assert_allclose(f[:, 6], f[:, 1:6].mean(axis=1), 1e-4)

    power = UNSHRUNK | {"power_below": 2}
    alone = numbers(xsa(stock, **power, shrink_to_mean=False))[-1, 0]
    assert alone == pytest.approx(truth[-1, 0], rel=0.02)
    mean = np.exp(np.log(truth[:, 0]).mean())
    assert 0.05 < np.log(numbers(xsa(stock, **power))[-1, 0] / alone) / np.log(mean / alone) < 0.5


def test_xsa_copes_with_zeros_gaps_and_two_fleets(made_up, edit):
    stock, truth = made_up(pope=True)
    catch = stock.values("catch_at_age") * np.array([0.25, 0.75])[:, None]
    catch[3], catch[-1, :, 0], catch[6, :, 6] = np.nan, 0, 0
    other = edit(stock, {"fleets": {"a": {}, "b": {}}}, catch_at_age=catch)
    result = xsa(other, **UNSHRUNK)
    np.testing.assert_allclose(numbers(result)[-1, 1:], truth[-1, 1:], 0.1)
    assert result.stock.years[0] == 1994
    assert any("Only 1994-2013" in note for note in result.notes)
    rates = result.idata["mode"]["fleet_fishing_mortality"].values
    np.testing.assert_allclose(rates[:, 1], 3 * rates[:, 0])


def test_xsa_that_has_not_settled_says_so(iceland):
    with pytest.warns(bh.AssessmentWarning, match="had not settled"):
        assert not xsa(iceland, iterations=2).converged


@pytest.mark.filterwarnings("ignore:.*no survey index")
def test_xsa_refuses_what_it_cannot_use(iceland, haida_gwaii, edit):
    for stock, message in [
        (haida_gwaii, "catch_at_age"),
        (edit(iceland, natural_mortality=None), "natural_mortality"),
        (edit(iceland, index_at_age=None), "no survey at age"),
    ]:
        with pytest.raises(bh.InputError, match=message):
            xsa(stock)


def test_a_classical_run_is_saved_and_claims_no_interval(tmp_path):
    result = bh.assess("iceland", "xsa", out=tmp_path)
    series = pd.read_csv(tmp_path / "tables" / "timeseries.csv")
    assert series["median"].notna().all() and series[["lower", "upper"]].isna().all(axis=None)
    assert "90%" not in str(result) and "gives no interval" in str(result)
    assert (tmp_path / "figures" / "consistency.png").exists()
    pd.testing.assert_frame_equal(bh.load(tmp_path).decision_table(), result.decision_table())


def test_retro_and_compare_take_classical_methods(iceland):
    options = {"mode": True, "draws": 20, "workers": 1, "progress": False}
    for study in (
        bh.retro(iceland, "xsa", peels=2, **options),
        bh.compare(iceland, ["xsa", "adapt"], **options),
    ):
        assert study.converged and "xsa" in str(study)


def test_rct3_follows_a_regression_worked_apart():
    rng = np.random.default_rng(1)
    logs = rng.normal(6, 0.7, 12)
    index = 1 + 0.8 * logs + rng.normal(0, 0.3, 12)
    slope, intercept = np.polyfit(logs[:11], index[:11], 1)
    implied, x = (index - intercept) / slope, index - index[:11].mean()
    variance = ((implied - logs)[:11] ** 2).sum() / 9
    variance *= 1 + 1 / 11 + x[11] ** 2 / (x[:11] ** 2).sum()
    weights = 1 / variance, 1 / logs[:11].var(ddof=1)
    inputs = pd.Series(np.exp(logs[:11])), pd.DataFrame({"survey": np.exp(index)})
    expected = np.average([implied[11], logs[:11].mean()], weights=weights)
    assert np.log(rct3(*inputs, taper_years=None).loc[11, "recruits"]) == pytest.approx(expected)
    alone = rct3(*inputs, taper_years=None, shrink=False).loc[11]
    assert (np.log(alone["recruits"]), alone["log_se"] ** 2) == pytest.approx(
        (implied[11], variance)
    )


def test_rct3_ignores_an_index_that_falls_with_recruitment():
    recruits = pd.Series([1.0, 2, 4, 8, 16])
    table = rct3(recruits, pd.DataFrame({"survey": [9, 7, 6, 3, 2, 50]}), taper_years=None)
    assert table.loc[5, ["recruits", "weight_of_mean"]].tolist() == pytest.approx([4, 1])


@given(st.integers(0, 10**6))
def test_a_bootstrap_year_keeps_its_residuals_together(seed):
    year = np.arange(8.0)[:, None]
    gappy = np.where(year % 2, year, np.nan)
    drawn = resample_years(
        {"a": year + np.array([0, 0.5]), "b": gappy}, np.random.default_rng(seed)
    )
    np.testing.assert_array_equal(drawn["a"][:, 1] - drawn["a"][:, 0], 0.5)
    np.testing.assert_array_equal(np.isnan(drawn["b"]), np.isnan(gappy))
    donor_has_it = (drawn["a"][:, :1] % 2 == 1) & ~np.isnan(gappy)
    np.testing.assert_array_equal(drawn["b"][donor_has_it], drawn["a"][:, :1][donor_has_it])


def test_a_bootstrap_replicate_is_the_fit_to_its_data(made_up, edit):
    stock, _ = made_up(pope=True, noise=0.2)
    model = {"extends": "adapt-bootstrap", "method": {"replicates": 20}}
    result = bh.assess(stock, model, seed=3)
    expected = (
        result.idata["fitted"]["index_at_age"].sel(statistic="median", gear="acoustic").values
    )
    residuals = {"survey": np.log(stock.values("index_at_age")[:, 0] / expected)}
    drawn = resample_years(residuals, np.random.default_rng(3))["survey"]
    other = edit(stock, index_at_age=(expected * np.exp(drawn))[:, None])
    refit = bh.assess(other, {"extends": "adapt", "index": {"ages": [1, 14]}}, mode=True, draws=4)
    first = result.idata["posterior"]["numbers_at_age"].values[0, 0]
    np.testing.assert_allclose(first, numbers(refit), 2e-3)
    assert not np.allclose(first, numbers(result), 0.02)


def test_xsa_is_not_tuned_to_a_surveys_own_plus_group(made_up, edit):
    stock, truth = made_up(pope=True)
    index = stock.values("index_at_age")
    index[..., 4], index[..., 5:] = index[..., 4:].sum(axis=-1), np.nan
    survey = {"measures": "numbers", "timing": 0.5, "plus_group": 5}
    declared = xsa(edit(stock, {"surveys": {"acoustic": survey}}, index_at_age=index), **UNSHRUNK)
    np.testing.assert_allclose(numbers(declared)[:, :4], truth[:, :4], 0.02)
    assert any("plus group of 'acoustic', ages 5 and older" in note for note in declared.notes)
    undeclared = xsa(edit(stock, index_at_age=index), **UNSHRUNK)
    assert not np.allclose(numbers(undeclared)[:, :4], truth[:, :4], 0.1)
