import arviz
import pytest

import bayes_herring as bh


def test_idata_goes_straight_into_arviz(nuts_fit):
    summary = arviz.summary(nuts_fit.idata, var_names=["steepness"], round_to="none")
    ours = nuts_fit.summary().set_index("parameter")
    assert summary["ess_bulk"].item() == pytest.approx(ours["ess_bulk"]["steepness"])
    assert arviz.loo(nuts_fit.idata, var_name="index_surface").n_data_points == 37


def test_a_fit_with_an_undefined_component_still_reports(mode_fit, tmp_path):
    idata = mode_fit.idata.copy()
    idata.attrs["spec"] = idata.attrs["spec"].replace("same_at_all_ages", "my_own")
    fit = bh.Fit(idata)
    assert fit.decision_table().equals(mode_fit.decision_table())
    with pytest.warns(bh.AssessmentWarning, match="define its class first"):
        assert fit.table.predictive_checks().empty
    with pytest.raises(bh.InputError, match="define its class first"):
        bh.retro(fit)


def test_check_refuses_a_stock_without_maturity(haida_gwaii):
    stock = bh.Stock(haida_gwaii.about, haida_gwaii.data.drop_vars("maturity"))
    with pytest.raises(bh.InputError, match="Give the table 'maturity'"):
        bh.check(stock)


def test_a_healthy_zone_under_the_limit_is_pointed_out(mode_fit):
    draws = mode_fit.idata["posterior"]["depletion"].isel(year=-1)
    [note] = [each for each in mode_fit.notes if "healthy zone" in each]
    assert note.endswith(f"{float((draws < 0.3).mean()):.0%}.")
