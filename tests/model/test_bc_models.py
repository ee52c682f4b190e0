"""The BC model files, and the options of an iSCAM control file."""

import shutil

import numpy as np
import pandas as pd
import pytest

import bayes_herring as bh
from bayes_herring.inference.density import Density
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import Spec, assemble
from validation import bc_plain
from validation import british_columbia as bc


@pytest.mark.parametrize("model", bc.VARIANTS)
def test_each_variant_gives_a_decision_table(model, haida_gwaii):
    fit = bh.assess(haida_gwaii, model, mode=True, draws=20)
    assert fit.diagnostics["converged"]
    table = fit.decision_table()
    forecast, cutoff = table["forecast_biomass"].to_numpy(), table["cutoff"].to_numpy()
    assert 0 < forecast[0] < forecast[1] < forecast[2]
    assert (cutoff > 0).all()
    assert table["harvest"].to_numpy() == pytest.approx((forecast - cutoff).clip(0, 0.2 * forecast))


@pytest.mark.parametrize("model", ["hcam-fixed-m", "nasm-4", "easm-2", "rasm"])
def test_precise_data_give_back_the_truth(model, haida_gwaii):
    for name, errors in bc.recovery(haida_gwaii, model).items():
        assert np.median(errors) < 0.03, name


def test_very_precise_data_do_not_end_at_a_false_optimum(haida_gwaii):
    assert np.median(bc.recovery(haida_gwaii, "nasm-4", 0.001)["spawning_biomass"]) < 0.01


def test_a_tight_prior_on_q_is_sampled_flat_and_leaves_the_model_alone(haida_gwaii):
    assembled = assemble(haida_gwaii, Spec.load("hcam"))
    ours = Density(assembled.model, assembled.starts, assembled.transforms)
    point = ours.start + 0.1 * np.random.default_rng(0).normal(size=len(ours.start))
    names = [each.name for each in assembled.model.free_RVs]
    values = ours.program({n: assembled.model[n] for n in (*names, "catchability_dive")})(point)
    [free] = point[ours.names == "log_mean_recruits"]
    # The first year's fish have a level of their own, and a trace of them lives on.
    assert np.log(values["catchability_dive"]) == pytest.approx(-free, abs=1e-4)
    plain = Density(assembled.model, values)
    value = plain.penalised_likelihood.value_and_gradient(plain.start)[0]
    assert ours.penalised_likelihood.value_and_gradient(point)[0] == pytest.approx(value)


def test_nasm_says_that_it_leaves_out_effective_sizes(haida_gwaii):
    notes = assemble(haida_gwaii, Spec.load("nasm-3")).notes
    assert any("not effective_sample_size" in note for note in notes)


@pytest.mark.parametrize("model", ["hcam", "nasm-4", "easm-2", "asm-smooth-m"])
def test_gradients_match_differences(model):
    assembled = assemble(bc_plain.STOCK, Spec.load(model))
    density = Density(assembled.model, assembled.starts, assembled.transforms)
    # Few recruits, so that the pulse fishery meets its limit.
    point = density.start - 2.5 * (density.names == "log_recruits")
    step = 1e-6 * np.random.default_rng(0).normal(size=len(point))
    log_density = density.log_posterior.value_and_gradient
    change = log_density(point + step)[0] - log_density(point - step)[0]
    assert change / 2 == pytest.approx(log_density(point)[1] @ step, rel=1e-5)


def test_asm_is_near_the_published_m_availability_and_biomass(reference_data):
    fit = bc.mode(bc.haida_gwaii_2000(), "asm").point
    published = pd.read_csv(bc.TABLES / "haida-gwaii" / "published" / "asm_2000.csv")
    assert fit["natural_mortality"][0, 0] == pytest.approx(0.486, rel=0.15)
    assert fit["availability"][0, -1, 1:4] == pytest.approx([0.42, 0.61, 0.89], abs=0.05)
    assert bc.distance(fit["spawning_biomass"][0], published["spawning_biomass_t"]) < 0.2


def test_asm_misses_the_published_q_for_want_of_the_annual_weights(reference_data):
    """The aim is 15%. The paper prints only mean weights, and the data say little about q."""
    shipped, annual, fixed = (
        bc.schweigert_fit.__wrapped__("asm", change)
        for change in ("as shipped", "annual weights", "published q")
    )
    assert -0.17 < shipped["q"] / 0.45 - 1 < -0.15
    assert annual["q"] == pytest.approx(0.45, rel=0.15)
    assert 0 < shipped["log_density"] - fixed["log_density"] < 1.92  # the 95% profile interval


def test_the_gillnet_run_of_table_1_2(reference_data):
    fit = bc.mode(bc.agency_stock("sog2010"), "hcam-gillnet")
    assert fit.diagnostics["parameters"] == 279
    assert fit.point["unfished_spawning_biomass"][0] == pytest.approx(121_650, rel=0.01)


def edited(folder, tmp_path, rows):
    """Copy an agency's run, replacing rows of the control file by their number among its rows."""
    for path in folder.iterdir():
        if path.suffix == ".dat" and path.name != "iscam.dat":
            data = shutil.copy(path, tmp_path / "stock.dat")
        if path.suffix == ".ctl":
            lines = (line.split("#")[0].strip() for line in path.read_text("latin-1").splitlines())
            lines = [rows.get(i, line) for i, line in enumerate(filter(None, lines))]
            (tmp_path / "stock.ctl").write_text("\n".join(lines))
    return data


@pytest.mark.parametrize(
    ("types", "forms"),
    [
        ("2 3 7 6 6", ["coefficients", "spline", "logistic_in_weight"]),
        ("5 4 8 6 6", ["bicubic_spline", "annual_spline", "logistic_with_weight"]),
    ],
)
def test_selectivity_types_of_a_control_file(reference_data, tmp_path, types, forms):
    data = edited(reference_data / "iscam-2011" / "hg", tmp_path, {8: types})
    stock, spec = load_stock_and_model(data)[:2]
    assert [spec.gear[fleet].selectivity.form for fleet in stock.fleets] == forms
    assert bh.assess(data, mode=True, draws=10).diagnostics["converged"]


def test_other_options_of_a_control_file(reference_data, tmp_path):
    rows = {17: "2 1", 24: "1", 33: "2"}  # a walk in the first q, unfished, multinomial
    data = edited(reference_data / "iscam-2011" / "hg", tmp_path, rows)
    stock, spec = load_stock_and_model(data)[:2]
    assert spec.gear[stock.surveys[0]].index.form == "lognormal_differenced"
    assert (spec.ages.form, spec.ages.pool_below) == ("multinomial", 0.05)
    fit = bh.assess(data, mode=True, draws=10)
    mode = fit.idata["mode"]
    assert fit.diagnostics["converged"]
    assert float(mode["recruitment"][0]) == pytest.approx(float(mode["unfished_recruits"]))


def test_a_fixed_curve_by_weight_is_iscams(reference_data, tmp_path):
    rows = {8: "1 1 7 6 6", 9: "2 2 1.02 2 2", 10: ".3 .3 .03 .1 .1", 13: "2 2 -1 -1 -1"}
    stock, spec = load_stock_and_model(
        edited(reference_data / "iscam-2011" / "hg", tmp_path, rows)
    )[:2]
    size = np.log(1000 * stock.values("weight"))
    curve = bc_plain.logistic((size / size.mean() - 1.02) / 0.03)
    ours = bc_plain.evaluate(spec, stock)[f"selectivity/{stock.fleets[2]}"]
    assert ours == pytest.approx(curve / curve.mean(axis=1, keepdims=True), abs=1e-8)


def test_time_blocks_of_a_control_file(reference_data, tmp_path):
    folder = reference_data / "iscam-2020" / "HG"
    data = edited(folder, tmp_path, {26: "1 2 1 1 1", 28: "1972 1990"})
    stock, spec = load_stock_and_model(data)[:2]
    curve = bc_plain.evaluate(spec, stock)[f"selectivity/{stock.fleets[1]}"]
    assert stock.years[1:][np.diff(curve, axis=0).any(axis=1)].tolist() == [1990]
    assert spec.gear[stock.fleets[1]].selectivity.year_curvature_weight == 12.5
    with pytest.raises(bh.InputError, match="out of order"):
        load_stock_and_model(edited(folder, tmp_path, {26: "1 2 1 1 1", 28: "1990 1972"}))
