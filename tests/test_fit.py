import json
import subprocess
import sys
from pathlib import Path

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.reporting.figures.catalogue import FIGURES
from bayes_herring.reporting.text import rounded

FIXTURES = Path(__file__).parent / "fixtures"


def test_a_saved_fit_opens_whole(tmp_path, nuts_fit, haida_gwaii):
    nuts_fit.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    assert loaded.idata.identical(nuts_fit.idata)
    assert loaded.stock == haida_gwaii
    assert loaded.spec == nuts_fit.spec
    pd.testing.assert_frame_equal(loaded.decision_table(), nuts_fit.decision_table())


def test_damage_anywhere_in_the_draws_is_noticed(tmp_path, mode_fit):
    mode_fit.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    draw = mode_fit.idata["posterior"]["steepness"].values[0, 7].tobytes()
    for damaged in (whole[: len(whole) // 2], b"", whole.replace(draw, np.float64(0.5).tobytes())):
        path.write_bytes(damaged)
        with pytest.raises(bh.InputError, match=r"fit\.nc: .* damaged"):
            bh.load(path)


def test_a_newer_format_is_refused(tmp_path, mode_fit):
    newer = mode_fit.idata.copy()
    newer.attrs = newer.attrs | {"format_version": 99}
    bh.Fit(newer).save(tmp_path / "fit.nc")
    with pytest.raises(bh.InputError, match=r"format 99.*Upgrade"):
        bh.load(tmp_path / "fit.nc")


@pytest.mark.parametrize("method", ["mode", "nuts"])
def test_a_fit_of_format_1_still_opens(method):
    """These files are never made again: they stand for what users have stored."""
    fit = bh.load(FIXTURES / "fit-format-1" / f"{method}.nc")
    expected = json.loads((FIXTURES / "fit-format-1" / "expected.json").read_text())[method]
    assert fit.stock.years.tolist() == list(range(1989, 2001))
    assert fit.spec.name == "herring"
    np.testing.assert_allclose(fit.table.biomass()["median"], expected["spawning_biomass"])
    np.testing.assert_allclose(fit.decision_table()["harvest"], expected["harvest"])
    assert len(fit.reference_points())
    assert len(fit.table.age_residuals())


def test_idata_goes_straight_into_arviz(nuts_fit):
    summary = arviz.summary(nuts_fit.idata, var_names=["steepness"], round_to="none")
    ours = nuts_fit.summary().set_index("parameter")
    assert summary["ess_bulk"].item() == pytest.approx(ours["ess_bulk"]["steepness"])
    assert arviz.loo(nuts_fit.idata, var_name="index_surface").n_data_points == 37


def test_a_figure_draws_its_table_on_the_axes_given(mode_fit):
    figure, ax = plt.subplots()
    assert mode_fit.plot.natural_mortality(ax=ax) is ax
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), mode_fit.table.natural_mortality()["median"]
    )
    assert ax.get_ylabel() == "M (per year)"
    with pytest.raises(bh.InputError, match="2 panels"):
        mode_fit.plot.index_fit(ax=ax)
    with pytest.raises(bh.InputError, match="nothing to show"):
        mode_fit.plot.trace()
    plt.close(figure)
    assert set(FIGURES) <= set(dir(mode_fit.plot)) & set(dir(mode_fit.table))


def test_year_classes_face_the_biomass_that_spawned_them(mode_fit):
    row = mode_fit.table.stock_recruit().set_index("year_class").loc[1977]
    assert row["spawning_biomass"] == mode_fit.table.biomass().set_index("year")["median"][1977]
    assert row["median"] == mode_fit.table.recruitment().set_index("year")["median"][1979]


@pytest.mark.parametrize(
    ("value", "text"),
    [(135523.4, "136,000"), (0.04567, "0.0457"), (0.0, "0"), (-2.5, "-2.50"), (1951, "1951")],
)
def test_rounding(value, text):
    assert rounded(value) == text


def test_a_classical_fit_opens_in_a_new_process(tmp_path):
    bh.assess("iceland", "xsa").save(tmp_path / "xsa.nc")
    code = "import bayes_herring as bh; print(bh.load('xsa.nc').spec.method.form)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path).strip() == b"xsa"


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
