"""Recruitment and observation models as a user writes them, and components given as objects."""

import re
import subprocess
import sys
from pathlib import Path
from typing import ClassVar

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring import components
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.autodiff import ModelEvaluator
from bayes_herring.components import Parameter
from bayes_herring.model import Spec, assemble
from bayes_herring.model.recruitment.curves import BevertonHolt, Ricker
from bayes_herring.model.spec import merged_tables
from bayes_herring.studies.simulation.simulator import Simulator

PAGE = Path(__file__).parents[1] / "docs" / "guides" / "components.md"
EXAMPLES = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.S | re.M)
QUICK = {"workers": 1, "progress": False}
MODE = {"mode": True, "draws": 10}


@pytest.fixture(scope="module")
def stock(haida_gwaii):
    return haida_gwaii.since(1986)


@pytest.fixture(scope="module")
def models():
    """The model of each of the manual's examples, by the name of its class."""
    names, found = {"__name__": "manual"}, {}
    exec(EXAMPLES[0], names)
    for text in EXAMPLES[1:]:
        assert len(text.splitlines()) < 30
        exec(text.partition("\nprint(")[0], names)
        found[re.search(r"class (\w+)", text)[1]] = names["model"]
    return found


def joined(models, *names):
    model = {}
    for name in names:
        model = merged_tables(model, models[name])
    return model


NEW = ("Shepherd", "HeavyTailed", "GammaCatch", "RobustIndex", "Overdispersed")


@pytest.fixture(scope="module")
def fit(stock, models):
    return bh.assess(stock, joined(models, *NEW), **MODE)


def test_the_manuals_recruitment_and_observation_models_go_through_every_command(
    stock, models, fit
):
    model = joined(models, *NEW)
    assert fit.converged
    assert fit.spec == Spec.load(model)
    peels = bh.retro(stock, model, peels=1, **MODE, **QUICK)
    tested = bh.simulate(stock, model, "new-history", replicates=1, **MODE, **QUICK)
    tried = bh.mse(fit, rule="cutoff", refit=True, replicates=2, years=2, **QUICK)
    for study in (peels, tested, tried):
        assert study.converged, study.problems
    assert tried["refits"][["refits", "failed"]].to_numpy().tolist() == [[2, 0]]


def test_the_manuals_other_examples_are_fitted(stock, models):
    names = [name for name in models if name not in NEW and name != "ByWeight"]
    assert len(names) == 3
    assert bh.assess(stock, joined(models, *names), **MODE).converged


def test_the_likelihoods_are_the_users(stock, fit):
    mode, seen = fit.idata["mode"], fit.idata["observed_data"]
    fitted = fit.idata["fitted"].sel(statistic="median")
    index = fitted.sel(gear="dive", year=seen["index_dive_year"].values)
    t = stats.t.logpdf(np.log(seen["index_dive"].values / index["index"]), 5, 0, index["index_sd"])
    expected = t.sum() - np.log(seen["index_dive"]).sum()
    assert float(mode["log_likelihood_index_dive"]) == pytest.approx(float(expected))

    counts = seen["ages_roe_seine"].values
    ages = fitted["ages"].sel(gear="roe_seine", year=seen["ages_roe_seine_year"].values).values
    alpha = float(mode["age_precision_roe_seine"]) * ages
    expected = stats.dirichlet_multinomial.logpmf(counts, alpha, 100).sum()
    assert float(mode["log_likelihood_ages_roe_seine"]) == pytest.approx(expected)
    real = stock.data["ages"].sel(gear="roe_seine", year=seen["ages_roe_seine_year"].values)
    assert np.abs(counts - 100 * (real / real.sum("age")).values).max() <= 1


class Alternating(components.RecruitmentDeviations):
    lags: ClassVar = 2

    def distribution(self, past, recruitment_sd):
        return pm.Logistic.dist(0.5 * past[-1] - 0.3 * past[-2], recruitment_sd / 2)


def innovations(deviations):
    return deviations[..., 2:] - 0.5 * deviations[..., 1:-1] + 0.3 * deviations[..., :-2]


def test_deviations_are_fitted_simulated_and_projected_by_their_process(small_stock):
    stock = small_stock
    model = {"extends": "herring", "recruitment": {"deviations": Alternating()}}
    fit = bh.assess(stock, model, priors={"recruitment_sd": 0.8}, **MODE)
    logistic, point = stats.logistic(0, 0.4), fit.results.point

    draws = fit.results.draws
    first = np.log(draws["numbers_at_age"][:, 0, :3] / draws["unfished_recruits"][:, None])
    first -= np.log(draws["initial_recruitment"][:, None]) - 0.8**2 / 2
    first += draws["natural_mortality"][:, :1] * np.arange(3)
    series = np.hstack([first[:, :0:-1], draws["recruitment_deviation"]])
    found = fit.idata["log_prior"]["log_recruits"].values.ravel()
    assert found == pytest.approx(logistic.logpdf(innovations(series)).sum(axis=1))

    rows = np.zeros(2000, int)
    future = ProjectionState.of(point, fit.advice.settings, ProjectionSettings(), 3, rows=rows)
    series = np.hstack([point.recruitment_deviation[rows, -2:], np.log(future.recruits) + 0.32])
    for year in innovations(series).T:
        assert stats.kstest(year, logistic.cdf).pvalue > 0.001

    evaluator = ModelEvaluator(built := bh.build(stock, fit.spec))
    given = {x.name: point[x.name][rows[:40]] for x in built.free_RVs if x.name != "log_recruits"}
    given |= evaluator.draw(["log_recruits"], given, 40, np.random.default_rng(0))
    [series] = evaluator.evaluate({"": built["recruitment_deviation"]}, given).values()
    assert stats.kstest(innovations(series).ravel(), logistic.cdf).pvalue > 0.001


@pytest.mark.parametrize("curve", [BevertonHolt(), Ricker()])
def test_the_numerical_equilibrium_is_the_closed_form(curve):
    rng = np.random.default_rng(1)
    per_recruit, steepness = rng.uniform(0.01, 1.5, 500), rng.uniform(0.25, 0.99, 500)
    solved = components.StockRecruitCurve.equilibrium(curve, per_recruit, steepness=steepness)
    exact = np.maximum(curve.equilibrium(per_recruit, steepness), 0)
    assert (exact == 0).any()
    np.testing.assert_allclose(solved, exact, rtol=1e-9)


def test_a_depensatory_curve_settles_at_its_upper_equilibrium():
    class Sigmoid(BevertonHolt):  # whose closed form must not be inherited
        def recruits(self, depletion):
            return 1.1 * depletion**2 / (0.1 + depletion**2)

    upper = (0.88 + np.sqrt(0.88**2 - 0.4)) / 2
    assert Sigmoid().equilibrium(np.array([0.8, 0.5])) == pytest.approx([upper / 0.8, 0])


def test_a_curve_without_steepness_gives_the_advice_of_the_same_curve_with_it(small_stock):
    class Compensation(components.StockRecruitCurve):
        parameters: ClassVar = {"compensation": Parameter("Goodyear's ratio", lowest=1)}

        def recruits(self, depletion, compensation):
            return compensation * depletion / (1 + (compensation - 1) * depletion)

    model = {"extends": "herring", "recruitment": {"curve": Compensation}}
    own = bh.assess(small_stock, model, priors={"compensation": 12}, **MODE)
    usual = bh.assess(small_stock, priors={"steepness": 0.75}, **MODE)
    tables = [each.reference_points().set_index("quantity")["median"] for each in (own, usual)]
    assert tables[0].to_dict() == pytest.approx(tables[1].to_dict(), rel=1e-3)


class Unscaled(components.StockRecruitCurve):
    def recruits(self, depletion, steepness):
        return depletion / (steepness + depletion)


class Named(components.IndexObservation):
    def distribution(self, builder, survey, expected, sd):
        return expected * pm.LogNormal.dist(0, sd)


class Counts(components.CatchObservation):
    def distribution(self, builder, fleet, expected, sd):
        return pm.Poisson.dist(expected)


class Dirichlet(components.AgeObservation):
    def distribution(self, builder, gear, expected, size):
        return pm.Dirichlet.dist(size[:, None] * expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"recruitment": {"curve": Unscaled()}}, "Divide the curve by its value at 1"),
        ({"recruitment": Unscaled()}, "Unscaled is not a kind of Recruitment"),
        ({"recruitment": {"deviations": Alternating, "autocorrelated": True}}, "takes the place"),
        ({"index": Named()}, "Named.distribution must return a PyMC distribution"),
        ({"index": components.IndexObservation}, "lacks the method `distribution`"),
        ({"index": Named(form="lognormal")}, "Leave out `form=`"),
        ({"catch": Counts()}, "not in whole numbers"),
        ({"ages": Dirichlet(plus_age=7, sample_size=50)}, "pooled or were not read"),
    ],
)
def test_a_faulty_component_gets_one_clear_message(stock, changes, message):
    stock = bh.Stock(stock.metadata, stock.data.assign(catch=1.0001 * stock.data["catch"]))
    with pytest.raises(bh.InputError, match=message):
        bh.build(stock, {"extends": "herring", **changes})


def test_a_continuous_age_distribution_is_given_proportions(stock):
    model = bh.build(stock, {"extends": "herring", "ages": Dirichlet(sample_size=50)})
    observed = ModelEvaluator(model).observed["ages_roe_seine"]
    assert observed.min() > 0
    assert observed.sum(axis=1) == pytest.approx(1)


def test_a_mixture_is_weighted_and_simulated(stock):
    class Outliers(components.IndexObservation):
        def distribution(self, builder, survey, expected, sd):
            parts = [pm.LogNormal.dist(pm.math.log(k * expected), 0.01) for k in (1, 10)]
            return pm.Mixture.dist([0.75, 0.25], parts)

    model = {"extends": "herring", "index": Outliers(), "data_weights": {"index_dive": 0.5}}
    simulator = Simulator(assemble(stock, Spec.load(model)))
    truth = simulator.evaluate(simulator.inputs)
    expected = truth["index_dive", "expected"]
    ratios = (
        np.array([simulator.observe_one("index_dive", truth, [i]) for i in range(30)]) / expected
    )
    assert np.mean(ratios > 3) == pytest.approx(0.25, abs=0.07)
    exact = np.log(0.75 * stats.lognorm.pdf(expected, 0.01, 0, expected)).sum()
    assert simulator.log_likelihood(truth, {"index_dive": expected}) == pytest.approx(exact)

    evaluator, point = ModelEvaluator(simulator.model), simulator.inputs.items()
    terms = {name: evaluator.log_density(name) for name in ("index_dive", "index_dive_weighting")}
    whole, extra = evaluator.evaluate(terms, {name: x[None] for name, x in point}).values()
    assert extra.sum() == pytest.approx(-0.5 * whole.sum())


def test_a_subclass_with_no_name_never_becomes_its_parent():
    def doubled(factor):
        class Doubled(components.SameAtAllAges):
            limit: float | None = 2.0

            def rate(self, builder):
                return factor * super().rate(builder)

        return Doubled

    first, _ = doubled(2), doubled(3)
    spec = Spec.load({"extends": "herring", "mortality": first(limit=None)})
    assert Spec(**spec.model_dump(mode="json", exclude_none=True)) == spec
    doubled(4)
    changed = spec.updated({"mortality": {"varying": "annual"}, "name": "another"}).mortality
    assert (type(changed), changed.limit, changed.varying.form) == (first, None, "annual")


SCRIPT = """
import pickle, sys
import cloudpickle
from bayes_herring import components
from bayes_herring.model import Spec

if len(sys.argv) > 1:
    spec = pickle.load(sys.stdin.buffer)
    again = Spec(**spec.model_dump(mode="json"))
    print(again.recruitment.curve.recruits(0.25), again.mortality.form, again == spec)
else:
    class Root(components.StockRecruitCurve):
        def recruits(self, depletion):
            return depletion**0.5

    class Mine(components.SameAtAllAges):
        form: str = "mine"

    spec = Spec.load({"extends": "herring", "recruitment": {"curve": Root()}, "mortality": Mine()})
    cloudpickle.dump(spec, sys.stdout.buffer)
"""


def test_a_scripts_components_are_known_in_the_process_that_they_are_sent_to():
    command = [sys.executable, "-c", SCRIPT]
    sent = subprocess.run(command, capture_output=True, check=True).stdout
    worker = subprocess.run([*command, "worker"], input=sent, capture_output=True, check=True)
    assert worker.stdout.split() == [b"0.5", b"mine", b"True"]
