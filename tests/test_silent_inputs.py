"""What a user gives is used, or they are told that it is not."""

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.model import Spec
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
