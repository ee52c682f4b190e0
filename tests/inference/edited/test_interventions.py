"""An intervention on any named quantity reaches all that depends on it, or is refused by name."""

import re

import numpy as np
import pymc as pm
import pytest

import bayes_herring as bh
from bayes_herring.autodiff import ModelEvaluator
from bayes_herring.inference.density import Density
from bayes_herring.inference.edited.adopt import adopt
from bayes_herring.inference.edited.changes import Change, named_ancestors
from bayes_herring.inference.edited.interventions import READ_BY_ADVICE, check_changes
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import assemble

pytestmark = pytest.mark.filterwarnings("ignore::bayes_herring.AssessmentWarning")

RESULTS = {"spawning_biomass", "selectivity", "fishing_mortality", "recruitment", "numbers_at_age"}
PARAMETERS = {"steepness", "unfished_spawning_biomass", "unfished_recruits", "recruitment_sd"}
PARAMETERS |= {"natural_mortality", "base_natural_mortality", "maturity", "reference_mortality"}


class Case:
    """A model, and the values of all its quantities at a point near its start."""

    def __init__(self, stock, model):
        self.stock, self.spec = load_stock_and_model(stock, model, None)
        self.reference, self.model = assemble(self.stock, self.spec), bh.build(stock, model)
        density = Density(self.reference.model, self.reference.starts, self.reference.transforms)
        point = density.start + np.random.default_rng(1).normal(0, 0.05, len(density.start))
        self.values = density.program(self.reference.model.named_vars)(point)
        self.terms = {n: x.sum() for n, x in density.program(density.terms)(point).items()}

    def adopt(self, model):
        return adopt(model, self.reference, self.spec)


def check_reaches(case, name):
    """At its own value an intervention changes nothing, and at another it changes the model."""
    value = case.values[name]
    edited = case.adopt(pm.do(case.model, {name: value}))
    model, evaluator = edited.model, ModelEvaluator(edited.model)
    assert edited.edits[0][:2] == (name, Change.FIXED)
    assert len(edited.edits) == 1 + (
        name.startswith("unfished") and name not in case.reference.parameters
    )

    draws = {each.name: np.array([case.values[each.name]] * 2) for each in model.free_RVs}
    draws[name] = np.array([value, 0.9 * value + 0.001])
    terms = [each.name for each in (*model.basic_RVs, *model.potentials)]
    advised = READ_BY_ADVICE.intersection(model.named_vars)
    outputs = {("term", each): evaluator.log_density(each).sum() for each in terms}
    outputs |= {("advice", each): model[each] for each in advised}
    found, moved = evaluator.evaluate(outputs, draws), set()
    for (kind, each), (same, other) in found.items():
        expected = case.terms[each] if kind == "term" else case.values[each]
        np.testing.assert_allclose(same, expected, rtol=1e-9, err_msg=f"{name}: {each}")
        moved |= set() if np.array_equal(same, other) else {kind}
    assumption = name.startswith(("future_", "forecast_", "reference_catch"))
    assert "advice" in moved if assumption else "term" in moved, name

    # No variable is left that only its own prior informs, unless a note names it.
    informed = named_ancestors(model, [*model.observed_RVs, *model.potentials])
    idle = {each.name for each in model.free_RVs} - informed
    assert not idle or any("no data inform" in note for note in edited.notes), (name, idle)


@pytest.mark.parametrize("model", ["herring", "iscam-2011"])
def test_every_named_quantity_is_reached_or_refused(haida_gwaii, model):
    stock = haida_gwaii.since(1989)
    if model == "herring":  # each name costs a copy of the graph, which grows with the gears
        stock = with_gears(stock, "gillnet", "dive")
    refused, accepted = sort_out(Case(stock, model))
    assert refused >= RESULTS
    assert PARAMETERS | {"catchability_dive", "selectivity_a50_gillnet"} <= accepted


def with_gears(stock, fleet, survey):
    about = stock.metadata
    kept = {"fleets": {fleet: about.fleets[fleet]}, "surveys": {survey: about.surveys[survey]}}
    data = stock.data.sel(fleet=[fleet], survey=[survey], gear=[fleet, survey])
    return bh.Stock(about.model_copy(update=kept), data)


def sort_out(case):
    refused, accepted, remedies = set(), set(), set()
    # The other gears' variables are made by the same lines as those of gillnet and dive.
    for name in (n for n in case.values if not re.search("winter|roe_seine|surface", n)):
        try:
            check_changes(case.reference, {name: Change.FIXED})
        except bh.InputError as error:
            assert re.fullmatch(f"'{name}' .* instead.", str(error))
            remedies |= {
                x for y in re.findall(r"Set (.*) instead", str(error)) for x in y.split(", ")
            }
            refused.add(name)
        else:
            if case.model[name] not in case.model.potentials:
                check_reaches(case, name)
            accepted.add(name)
    for name in remedies - {"..."}:
        check_changes(case.reference, {name: Change.FIXED})
    return refused, accepted


def test_deviations_that_only_a_penalty_reads_are_refused(haida_gwaii):
    reference = assemble(*load_stock_and_model(haida_gwaii.since(1989), "siscah", None))
    for name in ("recruitment_deviation", "unfished_mortality"):
        with pytest.raises(bh.InputError, match=f"'{name}' cannot be set"):
            check_changes(reference, {name: Change.FIXED})


@pytest.fixture(scope="module")
def case(haida_gwaii):
    return Case(haida_gwaii.since(1989), "herring")


def at_the_point(case, edited, *names, **added):
    values = case.values | added
    draws = {each.name: np.array([values[each.name]]) for each in edited.model.free_RVs}
    found = ModelEvaluator(edited.model).evaluate({n: edited.model[n] for n in names}, draws)
    return [each[0] for each in found.values()]


def test_one_parameter_can_be_tied_to_another(case):
    names = "selectivity_a50_gillnet", "selectivity_a50_roe_seine"
    edited = case.adopt(pm.do(case.model, {names[0]: case.model[names[1]]}))
    assert at_the_point(case, edited, *names) == [case.values[names[1]]] * 2
    assert [each[:2] for each in edited.edits] == [(names[0], Change.REPLACED)]
    assert set(names) <= {each.name for each in edited.model.deterministics}


def test_a_second_name_for_a_quantity_leaves_the_first(case):
    with case.model.copy() as model:
        pm.Deterministic("b0", model["unfished_spawning_biomass"])
    for each in (model, model.copy()):
        edited = case.adopt(each)
        assert [edit[:2] for edit in edited.edits] == [("b0", Change.ADDED)]
        assert all(name == x.name for name, x in edited.model.named_vars.items())


def test_a_parameter_can_be_given_to_a_new_variable(case):
    with case.model.copy() as model:
        new = pm.Uniform("h", 0.3, 0.9)
    edited = case.adopt(pm.do(model, {"steepness": new}))
    assert at_the_point(case, edited, "steepness", h=0.4) == [0.4]
    assert "steepness" not in edited.parameters and "steepness_unit" not in edited.model.named_vars
    with pytest.raises(bh.InputError, match="random variable that is not in this model"):
        case.adopt(pm.do(case.model, {"steepness": pm.Beta.dist(9, 4)}))
    with pytest.raises(bh.InputError, match=r"'steepness' is set to 1\.8"):
        case.adopt(pm.do(case.model, {"steepness_unit": 2.0}))


def test_new_values_of_a_data_set_leave_no_old_residuals(case):
    edited = case.adopt(pm.observe(case.model, {"index_dive": 2 * case.values["index_dive"]}))
    assert edited.edits[0][:2] == ("index_dive", Change.OBSERVED)
    density = Density(edited.model, edited.starts, edited.transforms)
    fitted = density.program({each.name: each.value for each in edited.fitted})(density.start)
    assert np.isnan(fitted["index_residual"]).all() and np.isfinite(fitted["index"]).all()
