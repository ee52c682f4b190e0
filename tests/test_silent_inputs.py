"""What a user gives is used, or they are told that it is not."""

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.model import Spec, assemble
from bayes_herring.stock import Fleet, Stock, Survey

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")


def changed(stock, tables=None, **settings):
    arrays = {name: (("year", "age"), np.full((50, 9), v)) for name, v in (tables or {}).items()}
    return Stock(stock.about.model_copy(update=settings), stock.data.assign(arrays))


def quick(stock, model=None, priors=None):
    return bh.assess(stock, model, priors, mode=True, draws=10)


@pytest.mark.parametrize(
    "change",
    [{"spawning_time": 0.0}, {"tables": {"m_before_spawning": 0.5, "f_before_spawning": 0.1}}],
)
def test_a_spawn_index_measures_the_spawners_whenever_they_spawn(haida_gwaii, change):
    fit = quick(changed(haida_gwaii, **change), priors={"spawn_catchability": 1.0})
    np.testing.assert_allclose(fit.table.index_fit()["median"], fit.table.biomass()["median"])


def test_a_spawn_survey_at_another_time_is_doubted(haida_gwaii):
    surveys = haida_gwaii.about.surveys | {"dive": Survey(measures="spawn", unit="t", timing=1)}
    with pytest.warns(bh.AssessmentWarning, match="'dive' counts spawn at timing 1"):
        bh.check(changed(haida_gwaii, surveys=surveys, spawning_time=0.0))


def test_unused_tables_years_and_priors_are_noted(haida_gwaii, mode_fit):
    stock = changed(haida_gwaii, {"natural_mortality": 0.2}, fitted_years=(1951, 1995))
    notes = " ".join(quick(stock, {"extends": "herring", "priors": {"catchability": 1.0}}).notes)
    for words in ("table 'natural_mortality'", "after 1995", "'catchability' has no effect"):
        assert words in notes
        assert words not in " ".join(mode_fit.notes)


def test_an_allocation_for_only_some_fleets_is_refused(haida_gwaii):
    with pytest.raises(bh.InputError, match="every fleet, or for none"):
        changed(haida_gwaii, fleets=haida_gwaii.about.fleets | {"gillnet": Fleet(allocation=0)})


def test_a_prior_on_b0_is_in_tonnes(haida_gwaii):
    fit = quick(haida_gwaii, priors={"unfished_spawning_biomass": 40_000})
    assert fit.decision_table()["cutoff"][0] == 10_000


@pytest.mark.parametrize("option", ["model", "scenario", "priors"])
def test_an_empty_file_is_not_taken_for_the_defaults(option, tmp_path):
    (empty := tmp_path / "empty.toml").write_text("# nothing yet\n")
    with pytest.raises(bh.InputError, match=r"empty\.toml: there is no \w+ in it"):
        bh.simulate("haida-gwaii", **{option: empty})


def test_a_model_that_extends_nothing_says_that_m_is_constant():
    own = {"priors": {"steepness": 0.8}}
    assert "M is constant" in Spec.load(own).cautions[0]
    assert not Spec.load(own | {"extends": "herring"}).cautions


def slipped(stock, table, place, factor):
    data = stock.data.copy(deep=True)
    data[table].values[place] *= factor
    return bh.Stock(stock.about, data)


@pytest.mark.parametrize("model", ["nasm-1", "easm-1", {"extends": "herring", "spawning_time": 1}])
def test_the_spawn_survey_follows_a_models_own_spawning_time(haida_gwaii, model):
    stock = changed(haida_gwaii, spawning_time=0.35)
    fit = bh.assess(stock, model, {"spawn_catchability": 1.0}, mode=True)
    last = fit.table.index_fit()["median"].iloc[-1]
    assert last == pytest.approx(float(fit.idata["mode"]["spawning_biomass"][-1]))
    assert any("not after the stock's 35%" in note for note in fit.notes)


def test_a_survey_timed_for_the_stock_but_not_for_the_model_is_noted(haida_gwaii):
    surveys = {
        n: s.model_copy(update={"timing": 0.35}) for n, s in haida_gwaii.about.surveys.items()
    }
    stock = changed(haida_gwaii, spawning_time=0.35, surveys=surveys)
    notes = assemble(stock, Spec.load("nasm-1")).notes
    assert any("'dive' counts spawn at timing 0.35" in note for note in notes)


@pytest.mark.parametrize(
    ("table", "place", "factor", "message"),
    [
        ("weight", -1, 1e-3, "'weight' is far from the usual in 2000"),
        ("weight", (40, 3), 10, "1,418 g at age 5 in 1991, against 141.8 g"),
        ("weight", (slice(None), 3), 10, "falls from 1,418 g at age 5"),
        ("index", (-1, 1), 1000, "'dive' is 4,925,000 in 2000"),
        ("index", (-1, 1), 1e-3, "'dive' is 4.925 in 2000"),
    ],
)
def test_a_slip_in_one_year_is_doubted(haida_gwaii, table, place, factor, message):
    with pytest.warns(bh.AssessmentWarning, match=message):
        bh.check(slipped(haida_gwaii, table, place, factor))


def test_a_survey_that_the_fit_ignores_or_misses_is_noted(haida_gwaii, mode_fit):
    wrong = {"gear": {"surface": {"spawn_catchability": 300.0}}}
    assert "'surface' has a log s.d." in str(
        bh.assess(haida_gwaii, None, wrong, mode=True, draws=4).notes
    )
    fit = bh.assess(slipped(haida_gwaii, "index", (20, 0), 0.01), mode=True, draws=4)
    assert "from the fit in 1971" in str(fit.notes)
    assert "s.d." not in str(mode_fit.notes)


def test_a_cutoff_in_the_wrong_unit_is_noted():
    assert "under 1% of the stock" in str(
        bh.assess("haida-gwaii", mode=True, draws=4, cutoff=11).notes
    )
