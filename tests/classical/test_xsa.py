import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh

# Table B1 of Eero: thousands at ages 5-12 in 1998.
B1 = [171038, 106637, 169609, 108705, 143038, 63857, 20437, 11819]
UNSHRUNK = {"ages": [1, 8], "power_below": 0, "plateau": 3, "shrink_to_f": False, "rct3_years": 0}


def xsa(stock, **method):
    return bh.assess(stock, {"extends": "xsa", "method": method})


def numbers(result):
    return result.idata["mode"]["numbers_at_age"].values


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


def test_xsa_that_has_not_converged_says_so(iceland):
    with pytest.warns(bh.AssessmentWarning, match="had not converged"):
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


def test_the_least_standard_error_has_two_names(iceland):
    new, old, default = xsa(iceland, min_se=0.9), xsa(iceland, least_se=0.9), xsa(iceland)
    assert new.spec.method == old.spec.method and new.spec.method.least_se == 0.9
    assert not np.allclose(numbers(new), numbers(default), rtol=0.01)
