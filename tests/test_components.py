"""Components as a user writes them."""

import math
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayes_herring as bh
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.components import (
    Continuation,
    Maturity,
    Mortality,
    Parameter,
    Selectivity,
    TimeVarying,
)
from bayes_herring.model import Spec, assemble

RISING = np.linspace(0.2, 1, 9)


class TypedSelectivity(Selectivity):
    form: str = "typed"

    def curve(self, builder, gear):
        return RISING


class TypedMortality(Mortality):
    form: str = "typed"
    count: int = 9

    def rate(self, builder):
        return np.linspace(0.3, 0.7, self.count)


class TypedMaturity(Maturity):
    form: str = "typed"
    scale: float = 1.0

    def share(self, builder):
        return self.scale * RISING


def fitted(**forms):
    return bh.assess("haida-gwaii", {"extends": "herring", **forms}, mode=True, draws=10)


def test_a_vector_is_a_row_by_age():
    fit = fitted(selectivity="typed", mortality="typed", maturity="typed")
    constants = fit.idata["constant_data"]
    assert constants["selectivity"][0].values == pytest.approx(RISING)
    assert constants["maturity"][-1].values == pytest.approx(RISING)
    assert constants["natural_mortality_at_age"][5, [0, -1]].values == pytest.approx([0.3, 0.7])


def test_another_shape_is_refused_by_name():
    with pytest.raises(bh.InputError, match=r"TypedMortality returns the shape \(50,\)"):
        fitted(mortality={"form": "typed", "count": 50})


def test_maturity_in_percent_is_refused():
    with pytest.raises(bh.InputError, match="TypedMaturity gives a maturity above 1"):
        fitted(maturity={"form": "typed", "scale": 100})


class FallsWithWeight(Mortality):
    """The manual's example, with a parameter whose name must not be taken for its scale."""

    form: str = "falls_with_weight_in_tests"
    parameters: ClassVar = {"log_level": Parameter("ln M at 100 g", lowest=-math.inf)}

    def rate(self, builder):
        weight = builder.stock.values("weight")
        return pt.exp(builder.parameter("log_level")) * (weight / 0.1) ** -0.3


class Reverting(TimeVarying):
    form: str = "reverting_in_tests"

    def deviations(self, builder, name, gear=None):
        return pm.Normal(builder.name(f"{name}_noise", gear), 0, 0.1, dims="year")

    def future(self, builder, deviations, name, gear=None):
        return Continuation(0.0, autocorrelation=0.5)


class Unsaid(Reverting):
    form: str = "unsaid"
    future: ClassVar = TimeVarying.future


class ForgetsTheGear(Selectivity):
    form: str = "forgets_the_gear"
    shared: bool = False
    parameters: ClassVar = {"half_age": Parameter("age at half selection")}

    def curve(self, builder, gear):
        half = builder.parameter("half_age", shared=self.shared)
        return pt.sigmoid(2 * (builder.stock.ages - half))


class ReadsTables(Mortality):
    form: str = "reads_tables"

    def rate(self, builder):
        builder.notes.append("M is the table's, and more when it is warm.")
        warmth = builder.stock.values("covariates", "warmth")[:, None]
        return builder.stock.values("natural_mortality") + 0.1 * warmth


@pytest.fixture(scope="module")
def shrinking(haida_gwaii):
    """Twenty years in which the fish lose a third of their weight."""
    stock = haida_gwaii.since(1981)
    weight = stock.data["weight"] * np.linspace(1.2, 0.8, 20)[:, None]
    return bh.Stock(stock.about, stock.data.assign(weight=weight))


BY_WEIGHT = {
    "extends": "herring",
    "mortality": "falls_with_weight_in_tests",
    "priors": {"log_level": {"distribution": "normal", "mean": -0.5, "sd": 0.2}},
}


@pytest.fixture(scope="module")
def by_weight(shrinking):
    return bh.assess(shrinking, BY_WEIGHT, mode=True, draws=20)


def test_a_component_goes_through_every_command(shrinking, by_weight):
    quick = {"workers": 1, "progress": False}
    assert by_weight.converged
    peels = bh.retro(shrinking, BY_WEIGHT, peels=1, forecasts=False, mode=True, draws=20, **quick)
    tested = bh.simulate(
        shrinking, BY_WEIGHT, "self-test", replicates=1, mode=True, draws=20, **quick
    )
    advised = bh.advise(by_weight, catches=[0, 1000], years=2)
    tried = bh.mse(by_weight, rule="cutoff", refit=True, replicates=2, years=2, **quick)
    for study in (peels, tested, advised, tried):
        assert study.converged, study.problems
    assert tried["refits"][["refits", "failed"]].to_numpy().tolist() == [[2, 0]]


def test_a_parameter_is_simulated_at_its_value_whatever_its_name(by_weight):
    truth = bh.OperatingModel(by_weight, "self-test").draw(0).truth
    assert float(by_weight.idata["mode"]["log_level"]) < 0
    for name in ("log_level", "natural_mortality_at_age"):
        np.testing.assert_allclose(truth[name], by_weight.idata["mode"][name])


def test_mortality_by_weight_follows_the_weights_of_the_future(shrinking, by_weight):
    level, weight = np.exp(by_weight.results.point["log_level"][0]), shrinking.values("weight")
    settings = ProjectionSettings(weight_years=(1981, 1981))
    future = ProjectionState.of(by_weight.results.point, by_weight.advice.settings, settings, 1)
    expected = level * (weight[0] / 0.1) ** -0.3
    assert future.conditions.rates.natural_mortality[0] == pytest.approx(expected)
    assert "adjusted to the weights" in str(bh.advise(by_weight, years=1, weights="long_term"))


def test_a_process_that_says_how_it_goes_on_is_projected_so(shrinking):
    model = {"extends": "herring", "mortality": {"varying": "reverting_in_tests"}}
    fit = bh.assess(shrinking, model, mode=True, draws=4)
    mode, found = fit.results.point, []
    future = ProjectionState.of(mode, fit.advice.settings, ProjectionSettings(), 3)
    for _ in range(3):
        year, future = future.step(catch=0.0)
        found.append(year.state.rates.natural_mortality[0, 0])
    deviations = mode["natural_mortality_noise"][0, -1] * 0.5 ** np.arange(1, 4)
    assert found == pytest.approx(mode["base_natural_mortality"] * np.exp(deviations))


def test_a_process_that_does_not_say_is_held_with_a_note(shrinking):
    model = {
        "extends": "herring",
        "gear": {"roe_seine": {"selectivity": {"form": "logistic", "varying": "unsaid"}}},
    }
    fit = bh.assess(shrinking, model, mode=True, draws=4)
    assert fit.results.point.future_selectivity is None
    assert "selectivity_a50 of 'roe_seine' stays at its last value" in str(bh.advise(fit, years=1))


def test_gears_that_share_a_parameter_must_say_so(shrinking, recwarn):
    def model(shared):
        selectivity = {"form": "forgets_the_gear", "shared": shared}
        return {"extends": "herring", "selectivity": selectivity, "priors": {"half_age": 3.0}}

    bh.build(shrinking, model(shared=True))
    assert not [each for each in recwarn if each.category is bh.AssessmentWarning]
    with pytest.warns(
        bh.AssessmentWarning, match="winter, roe_seine, gillnet share one 'half_age'"
    ):
        fit = bh.assess(shrinking, model(shared=False), mode=True, draws=4)
    assert any("share one 'half_age'" in note for note in fit.notes)


def test_a_variable_that_gears_would_repeat_is_refused_by_name():
    class Repeats(Selectivity):
        form: str = "repeats"

        def curve(self, builder, gear):
            return pt.sigmoid(builder.stock.ages - pm.Normal("half"))

    with pytest.raises(bh.InputError, match=r"'half'. Name it with builder.name"):
        bh.build("haida-gwaii", {"extends": "herring", "selectivity": "repeats"})


def test_tables_that_a_component_reads_are_not_said_to_be_ignored(shrinking):
    about = shrinking.about.model_dump() | {"covariates": {"warmth": {"acts_on": "mortality"}}}
    tables = {name: table.values for name, table in shrinking.data.items()}
    tables |= {"natural_mortality": np.full(9, 0.4), "covariates": np.linspace(0, 1, 20)[:, None]}
    stock = bh.Stock.from_arrays(
        type(shrinking.about)(**about), shrinking.years, shrinking.ages, tables, ["warmth"]
    )
    for form, ignored in (("reads_tables", 0), ("same_at_all_ages", 2)):
        notes = assemble(stock, Spec.load({"extends": "herring", "mortality": form})).notes
        assert sum("does not use the" in note for note in notes) == ignored
        assert any("when it is warm" in note for note in notes) == (not ignored)


def test_a_form_without_its_method_is_refused_by_name():
    class Unfinished(Mortality):
        form: str = "unfinished"

    with pytest.raises(bh.InputError, match="Unfinished lacks the method `rate`"):
        bh.build("haida-gwaii", {"extends": "herring", "mortality": "unfinished"})


def test_taking_the_name_of_another_form_is_warned_of():
    class First(TypedMortality):
        form: str = "twice"

    with pytest.warns(bh.AssessmentWarning, match="Second takes the form name 'twice' from First"):

        class Second(TypedMortality):
            form: str = "twice"

    assert Mortality.forms()["twice"] is Second
