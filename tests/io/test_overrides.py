"""A user's settings, laid over any source."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayes_herring as bh
from bayes_herring import io
from bayes_herring.io import sources

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")
KINDS = ["folder", "iscam-2011", "iscam-2020", "lowestoft", "pws", "sitka"]


def test_every_function_that_takes_a_source_takes_settings():
    functions = [getattr(bh, name) for name in bh.__all__]
    taken = [inspect.signature(each).parameters for each in functions if inspect.isfunction(each)]
    with_source = [each for each in taken if "source" in each]
    assert len(with_source) >= 12 and all("settings" in each for each in with_source)


@pytest.mark.parametrize("kind", [*KINDS, "workbook", "stock"])
def test_a_key_that_is_given_is_used_and_no_longer_assumed(source, clean, tmp_path, kind):
    io.write(clean, tmp_path / "bay.xlsx")
    given = {"workbook": tmp_path / "bay.xlsx", "stock": clean}.get(kind) or source(kind)
    before, rule = bh.read(given), {"form": "constant_catch", "catch": 500}
    assert "plus_group" in dict(before.assumptions)
    stock = bh.read(given, settings={"name": "Cove", "harvest_rule": rule, "plus_group": True})
    assert (stock.name, stock.metadata.harvest_rule) == ("Cove", rule)
    assert not {"harvest_rule", "plus_group"} & dict(stock.assumptions).keys()
    assert stock.data.equals(before.data)


@pytest.mark.parametrize("kind", KINDS)
def test_weights_may_be_declared_in_another_unit(source, kind):
    usual = "kg" if kind.startswith(("iscam", "lowestoft")) else "g"
    before = bh.read(source(kind))
    assert bh.read(source(kind), settings={"units": {"weight": usual}}) == before
    if usual == "kg":
        stock = bh.read(source(kind), settings={"units": {"weight": "g"}})
        assert_allclose(1000 * stock.values("weight"), before.values("weight"))
    else:
        with pytest.raises(bh.InputError, match="kg, above 50"):
            bh.read(source(kind), settings={"units": {"weight": "kg"}})


def test_years_are_cut_and_ages_pooled_without_changing_the_catch():
    whole = bh.read("iceland")
    stock = bh.read("iceland", settings={"years": [1980, 1990], "ages": [3, 9]})
    expected = whole.since(1980).until(1990)
    caught, weight = expected.values("catch_at_age")[:, 0], expected.values("weight")
    assert_allclose(stock.values("catch_at_age")[:, 0, -1], caught[:, 7:].sum(axis=1))
    pooled = stock.values("catch_at_age")[:, 0] * stock.values("weight")
    assert_allclose(pooled.sum(axis=1), (caught * weight)[:, 1:].sum(axis=1))
    assert_array_equal(stock.values("prerecruit_index"), expected.values("index_at_age")[..., 0])


def test_a_survey_is_pooled_at_the_plus_group_that_it_is_given():
    index = bh.read("iceland").values("index_at_age", "acoustic")
    stock = bh.read("iceland", settings={"surveys": {"Acoustic": {"plus_group": 8}}})
    pooled = stock.values("index_at_age", "acoustic")
    whole = ~np.isnan(index).any(axis=1)
    assert whole.any()
    assert_allclose(pooled[whole, 6], index[whole, 6:].sum(axis=1))
    assert np.isnan(pooled[:, 7:]).all()


def test_a_rule_of_the_same_form_keeps_its_other_keys(source):
    settings = {"harvest_rule": {"multiple": 0.5}, "fleets": {"fishery": {"killed": 0.5}}}
    stock = bh.read(source("lowestoft"), settings=settings)
    assert stock.metadata.harvest_rule == {"form": "constant_f", "f": "F0.1", "multiple": 0.5}
    assert stock.metadata.fleets["fishery"].handling_mortality == 0.5


def test_a_timing_that_is_given_prevails_over_those_by_year(source, tmp_path):
    stock = bh.read(source("lowestoft"), settings={"spawning_time": 0.9})
    assert_array_equal(stock.timing("Larvae"), [0.9] * 4)
    assert "f_before_spawning" not in stock.data
    data = source("iscam-2011") / "bay.dat"
    stock = bh.read(data, settings={"surveys": {"survey_2": {"timing": 0.1}}})
    assert_array_equal(stock.timing("survey_2"), [0.1] * 3)


def test_a_stock_toml_beside_an_agencys_files_is_read_only_as_settings(source):
    folder = source("lowestoft")
    (folder / "stock.toml").write_text('name = "Cove"')
    with pytest.warns(bh.AssessmentWarning, match="give it as --settings"):
        assert bh.read(folder).name == "bay"
    stock = bh.read(folder, settings=folder / "stock.toml")
    assert stock.name == "Cove" and "stock.toml" not in str(stock.assumptions)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"unit": {"numbers": "millions"}}, "Did you mean 'units'"),
        ({"units": {"numbers": "dozens"}}, "not a known unit of numbers"),
        ({"surveys": {"Acustic": {"timing": 0.5}}}, "Did you mean 'Acoustic'"),
        ({"surveys": {"Acoustic": {"timing": 5}}}, "settings, surveys.Acoustic.timing"),
        ({"surveys": {"Larvae": {"plus_group": 2}}}, "no index at age 2"),
        ({"surveys": ["Acoustic"]}, "give a table for each"),
        ({"omit": ["Eggs"]}, "omit: the source has no 'Eggs'"),
        ({"ages": [1, 9]}, "the data cover 1-3"),
        ({"years": [1990, 2003]}, "the data cover 2001-2003"),
        ({"spawning_time": "May"}, "settings, spawning_time"),
        ("absent.toml", "cannot be read"),
        (3, "Give a TOML file or a dictionary"),
    ],
)
def test_bad_settings_are_refused(source, settings, message):
    with pytest.raises(bh.InputError, match=message):
        bh.read(source("lowestoft"), settings=settings)


def test_a_stock_is_not_converted_twice(clean):
    with pytest.raises(bh.InputError, match="already been converted"):
        bh.read(clean, settings={"units": {"biomass": "kt"}})


def test_studies_use_the_settings_and_a_saved_fit_keeps_its_own():
    options = {"peels": 1, "workers": 1, "settings": {"years": [1978, 1995]}}
    assert bh.retro("iceland", "xsa", **options).tables["timeseries"]["year"].max() == 1995
    with pytest.warns(bh.AssessmentWarning, match="keeps its own settings"):
        bh.retro(bh.assess("iceland", "xsa"), **options)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("haida-gwaii", "xsa", "cohort analysis"),
        ("haida-gwaii", {"extends": "herring", "data_weights": {"milt": 2}}, "no such data"),
        ("iceland", "escapement", "needs a spawn index"),
    ],
)
def test_check_finds_what_the_model_lacks_and_reads_once(monkeypatch, name, model, message):
    calls, reader = [], sources._READERS["folder"]
    monkeypatch.setitem(sources._READERS, "folder", lambda *a: calls.append(a) or reader(*a))
    with pytest.raises(bh.InputError, match=message):
        bh.check(name, model)
    assert len(calls) == 1


def test_check_finds_a_rule_that_the_model_cannot_serve():
    settings = {"harvest_rule": {"form": "constant_f", "f": "FMSY"}}
    bh.check("haida-gwaii", priors={"steepness": 0.8}, settings=settings)
    with pytest.raises(bh.InputError, match="no stock-recruit curve"):
        bh.check("iceland", settings=settings)
