"""What every shipped model and every registered form must do."""

import warnings
from functools import cache

import numpy as np
import pytest

import bayes_herring as bh
from bayes_herring.advice.harvest_rules import HarvestRule
from bayes_herring.advice.projection.settings import ProjectionSettings
from bayes_herring.advice.projection.state import ProjectionState
from bayes_herring.api import fit_model
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import Spec
from bayes_herring.model.core.component import FORMS, components, is_shipped
from bayes_herring.studies.mse.observation import Monitoring, ObservationErrorModel
from tests.compatibility import release
from validation.replay import replay_error

NO_DYNAMICS = "escapement"  # it has no numbers at age, M or selectivity to project


def herring(**changes):
    return {"extends": "herring", **changes}


def by_fleet(*forms):
    return {f"fleet_{i}": {"selectivity": form} for i, form in enumerate(forms, 1)}


# The forms that no shipped model has, and pairings that none has. The name starts with the stock.
VARIANTS = {
    "herring, splines": herring(
        gear=by_fleet("coefficients", "spline", "bicubic_spline"), mortality={"varying": "spline"}
    ),
    "herring, shared curve": herring(
        gear=by_fleet("dome", "annual_spline", {"form": "same_as", "gear": "winter"}),
        ages="robust_normal",
        mortality={"varying": {"form": "uniform", "lower": 0.8, "upper": 1.2}},
    ),
    "herring, differenced": herring(
        gear={"dive": {"index": "lognormal_differenced"}},
        recruitment={
            "form": "lognormal_varying",
            "varying": {"form": "regimes", "cv": 0.2, "multiples": {1990: 0.8}},
        },
    ),
    "herring, survival": herring(
        survival="lognormal", mortality={"varying": "ar1"}, recruitment={"curve": "hockey_stick"}
    ),
    "state-space, walk": {
        "extends": "state-space",
        "recruitment": "random_walk",
        "catch": {"correlated": True},
        "population": {"fishing": {"correlation": "equal"}},
    },
    "nasm, density": {
        "extends": "nasm-2",
        "mortality": "density_dependent",
        "index": {"varying": "random_walk"},
    },
    "pws, half-years": {
        "extends": "pws",
        "spawning_time": 0.5,
        "mortality": {"episodes": [{"start": 2000.5, "end": 2004.5}], "varying": "by_weight"},
        "selectivity": {"varying": {"form": "covariates", "names": ["disease"]}},
    },
}
CASES = {name: name for name in release.shipped_models() if name != NO_DYNAMICS} | VARIANTS
CASES["adapt-bootstrap"] = {"extends": "adapt-bootstrap", "method": {"replicates": 20}}


def fit_at_mode(stock, model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bh.AssessmentWarning)
        return fit_model(*load_stock_and_model(stock, model), Sampling(mode=True, draws=4))


def forms_of(name):
    return frozenset(map(type, components(Spec.load(CASES[name]))))


# Models that differ only in their settings and priors draw their data by the same code.
DISTINCT = list({forms_of(name): name for name in reversed(CASES)}.values())


@cache
def fit_of(name):
    stock = release.stock_for(name)
    return fit_at_mode(stock.since(stock.years[-18]), CASES[name])


@pytest.fixture(params=DISTINCT)
def fit(request):
    return fit_of(request.param)


def test_no_form_is_left_out():
    tried = set().union(*map(forms_of, DISTINCT))
    families = (forms for family, forms in FORMS.items() if family is not HarvestRule)
    shipped = {form for forms in families for form in forms.values() if is_shipped(form)}
    assert [form.model_fields["form"].default for form in shipped - tried] == [NO_DYNAMICS]


@pytest.mark.parametrize("name", CASES)
def test_the_projection_replays_the_fit(name):
    assert replay_error(fit_of(name)) < 1e-8


def assert_recovers(refit, truth):
    """One noisy replicate can show only a gross fault, such as a wrong unit or a lost series."""
    estimate = refit.results.point.spawning_biomass[0]
    assert np.abs(np.log(estimate / truth)).mean() < 1
    assert refit.decision_table()["forecast_biomass"].gt(0).all()


def test_simulated_data_can_be_refitted(fit):
    """A classical method has no likelihood, so its data come from the model that stands for it."""
    source = fit_at_mode(fit.stock, fit.spec.generative()) if fit.spec.method else fit
    simulated = bh.OperatingModel(source, "self-test").draw(0)
    truth = simulated.truth["spawning_biomass"].values
    np.testing.assert_allclose(truth, source.results.point.spawning_biomass[0], rtol=1e-6)
    assert simulated != fit.stock
    assert_recovers(fit_at_mode(simulated, fit.spec), truth)


def test_projected_data_can_be_refitted(fit):
    mode, stock, truth = fit.results.point, fit.stock, list(fit.results.point.spawning_biomass[0])
    future = ProjectionState.of(mode, fit.advice.settings, ProjectionSettings(noise=False), 2)
    monitoring = None
    for i, catch in enumerate([0.05 * truth[-1], 0.0]):
        year, future = future.step(catch=catch)
        monitoring = monitoring or Monitoring(ObservationErrorModel.of(mode, year, [0]), year)
        stock = monitoring.extended(stock, year, [0, i])
        truth.append(year.state.spawning_biomass[0])
    assert np.nansum(stock.dead_catch()[-2]) == pytest.approx(0.05 * truth[-3], rel=0.7)
    assert np.nansum(stock.catch()[-1]) == 0
    assert (
        np.isfinite(stock.values("index")[-2:]).any()
        or (stock.values("index_at_age")[-2] > 0).any()
    )
    refit = fit_at_mode(stock, fit.spec)
    assert_recovers(refit, truth[: len(refit.stock.years)])
