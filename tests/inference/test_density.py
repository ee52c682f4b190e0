"""The log density of any PyMC model, on both back ends, against PyMC's own."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_herring as bh
from bayes_herring.autodiff import ModelEvaluator, elementwise
from bayes_herring.autodiff.compiled import NO_DENSITY_IF_INVALID
from bayes_herring.autodiff.operations import PYTHON_MODE
from bayes_herring.components import Mortality, Varying
from bayes_herring.inference.budget import Budget
from bayes_herring.inference.density import Density
from bayes_herring.inference.metric import Metric
from bayes_herring.inference.nuts import sample
from bayes_herring.inference.options import Sampling
from bayes_herring.io.select_model import load_stock_and_model
from bayes_herring.model import assemble
from tests.compatibility import release

Y = np.array([0.3, -1.2, 0.8, 2.0])
COVARIANCE = 0.6 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
N = pm.Normal.dist


def sd(name="sd"):
    return pm.HalfNormal(name, 1)


def mean(**options):
    return pm.Normal("mean", **options)


def correlated():
    return pm.Beta("rho", 2, 2) ** np.abs(np.subtract.outer(np.arange(4), np.arange(4))) * sd()


def lkj():
    return pm.LKJCholeskyCov("factor", n=4, eta=2, sd_dist=pm.Exponential.dist(1))[0]


def walk_logp(value, sigma):
    return pm.logp(pm.GaussianRandomWalk.dist(sigma=sigma[0], init_dist=N(), steps=3), value)


def hsgp():
    kernel = sd() * pm.gp.cov.ExpQuad(1, ls=sd("length"))
    curve = pm.gp.HSGP([5], c=1.5, cov_func=kernel).prior("f", np.arange(4.0)[:, None])
    pm.Normal("y", curve, observed=Y)


def tangents_in_a_loop():
    def step(new, last):
        return pt.tan(0.3 * last + new)

    series = pytensor.scan(step, mean(shape=4), pt.zeros(()), return_updates=False)
    pm.Normal("y", series, observed=Y)


ON_THE_TAPE = {
    "exponential": lambda: pm.Exponential("x", 10),
    "student t": lambda: pm.StudentT("x", nu=pm.Gamma("nu", 2, 0.1), sigma=sd(), shape=4),
    "weibull": lambda: pm.Weibull("x", sd(), pm.HalfCauchy("scale", 1)),
    "logit normal": lambda: pm.LogitNormal("x", mean(), 0.1, shape=3),
    "skew normal": lambda: pm.SkewNormal("x", alpha=mean()),
    "uniform": lambda: pm.Uniform("x", 0, sd(), shape=3),
    "dirichlet": lambda: pm.Dirichlet("x", sd() * np.ones(4)),
    "zero sum": lambda: pm.ZeroSumNormal("x", sigma=sd(), n_zerosum_axes=2, shape=(3, 4)),
    "ordered": lambda: pm.Normal("x", [0, 1, 2], transform=pm.distributions.transforms.ordered),
    "counts": lambda: pm.NegativeBinomial("y", mu=sd("mu"), alpha=sd(), observed=[0, 3]),
    "mixture": lambda: pm.NormalMixture(
        "y", pm.Dirichlet("w", np.ones(2)), mean(shape=2), 1, observed=Y
    ),
    "truncated normal": lambda: pm.TruncatedNormal("x", pm.Beta("m", 9, 9), 0.01, lower=0, upper=1),
    "truncated lognormal": lambda: pm.Truncated("x", pm.LogNormal.dist(mean()), upper=4),
    "censored": lambda: pm.Censored(
        "y", N(mean(mu=5, sigma=0.1), 0.1), lower=0, upper=None, observed=[0.0, 5.0]
    ),
    "random walk": lambda: pm.GaussianRandomWalk("x", sigma=sd(), init_dist=N(mean()), shape=6),
    "observed walk": lambda: pm.GaussianRandomWalk("y", sigma=sd(), init_dist=N(), observed=Y),
    "multivariate walk": lambda: pm.MvGaussianRandomWalk(
        "x", 0 * Y, cov=correlated(), init_dist=pm.MvNormal.dist(Y, COVARIANCE), steps=2
    ),
    "ar": lambda: pm.AR(
        "x", pm.Normal("rho", shape=3), sd(), constant=True, init_dist=N(shape=2), shape=6
    ),
    "fixed covariance": lambda: pm.MvNormal("x", Y, cov=COVARIANCE),
    "estimated covariance": lambda: pm.MvNormal("x", Y, cov=correlated(), shape=(3, 4)),
    "lkj": lambda: pm.MvNormal("y", mean(), chol=lkj(), observed=[Y, -Y]),
    "missing values": lambda: pm.Normal("y", mean(), sd(), observed=np.array([1, np.nan, 2])),
    "missing in a vector": lambda: pm.MvNormal(
        "y", mean() + Y, COVARIANCE, observed=np.array([1, np.nan, 2, 0])
    ),
    "shared data": lambda: pm.Normal("y", mean() * pm.Data("x", Y), observed=pm.Data("data", -Y)),
    "custom dist": lambda: pm.CustomDist(
        "y", mean(), dist=lambda mu, size: pt.exp(N(mu, size=size)), observed=np.exp(Y)
    ),
    "custom logp": lambda: pm.CustomDist("y", sd(), logp=walk_logp, observed=Y),
    "interpolation": lambda: pm.Normal(
        "y", pt.interp(mean(shape=4), np.arange(4.0) - 1.5, pm.Normal("f", shape=4)), observed=Y
    ),
    "gaussian process": hsgp,
}
COMPILED = {
    "GammaInc": lambda: pm.Truncated("x", pm.Gamma.dist(sd(), 1), upper=3),
    "SortOp": lambda: pm.Normal("y", pt.sort(mean(shape=4)), sd(), observed=Y),
    "Argmax": lambda: pm.Normal("y", (x := mean(shape=4))[x.argmax()], observed=Y),
    "MatrixInverse": lambda: pm.MvNormal("x", Y, tau=sd() * COVARIANCE),
    "Tan": tangents_in_a_loop,
    "AdvancedSubtensor": lambda: pm.Normal("y", (x := mean(shape=4))[x > 0].sum(), observed=Y),
    "SplineWrapper": lambda: pm.Interpolated("x", np.arange(4.0), np.array([1, 2, 3, 1.0])),
}


def near_start(density, seed=0):
    return density.start + 0.2 * np.random.default_rng(seed).standard_normal(len(density.start))


def assert_is_pymcs(density):
    """Compare values with PyMC's, and the gradient with differences of PyMC's."""
    model, point = density.model, near_start(density)
    mode = PYTHON_MODE.including(NO_DENSITY_IF_INVALID)
    values = [model.rvs_to_values[each] for each in model.free_RVs]
    logps = pytensor.function(
        values, [model.logp(), model.logp(jacobian=False)], mode=mode, on_unused_input="ignore"
    )

    def theirs(x):
        cells = [x[density.names == each.name] for each in model.free_RVs]
        shapes = [(v.type.shape[0] or -1, -1) if v.ndim == 2 else (-1,) * v.ndim for v in values]
        return logps(*map(np.reshape, cells, shapes))

    value, gradient = density.log_posterior.value_and_gradient(point)
    without = density.penalised_likelihood.value_and_gradient(point)[0]
    assert np.isfinite(value)
    np.testing.assert_allclose([value, without], theirs(point), rtol=1e-7)
    step = 1e-6 * np.random.default_rng(1).standard_normal(len(point))
    change = (theirs(point + step)[0] - theirs(point - step)[0]) / 2
    assert gradient @ step == pytest.approx(change, rel=1e-5)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("name", ON_THE_TAPE)
def test_the_tape_has_pymcs_log_density_for(name):
    with pm.Model() as model:
        ON_THE_TAPE[name]()
    density = Density(
        model, transforms={x.name: model.rvs_to_transforms[x] for x in model.free_RVs}
    )
    assert_is_pymcs(density)
    assert density.notes == []


@pytest.mark.parametrize("operation", COMPILED)
def test_pytensor_takes_the_terms_that_the_tape_cannot_and_a_note_says_so(operation):
    with pm.Model() as model:
        COMPILED[operation]()
    density = Density(model, mode=PYTHON_MODE)
    assert_is_pymcs(density)
    [note] = density.notes
    assert f"applies {operation} to" in note
    assert "slower" in note


@pytest.mark.parametrize(
    "family",
    [m for m in release.FAMILIES if m not in ("escapement", "xsa", "adapt-bootstrap")]
    + ["herring"],
)
def test_both_back_ends_agree_on_every_family_of_models(family):
    stock = release.stock_for(family)
    builder = assemble(*load_stock_and_model(stock.since(stock.years[-12]), family))
    tape, compiled = (
        Density(builder.model, builder.starts, builder.transforms, backend=each, mode=PYTHON_MODE)
        for each in ("tape", "pytensor")
    )
    point = near_start(tape)
    (value, gradient), (other, by_other) = (
        each.log_posterior.value_and_gradient(point) for each in (tape, compiled)
    )
    assert tape.notes == []
    assert compiled.log_posterior.program.steps == 1
    assert value == pytest.approx(other, rel=1e-7)
    np.testing.assert_allclose(gradient, by_other, rtol=1e-6, atol=1e-6, equal_nan=False)
    named = {each.name: each for each in builder.model.deterministics}
    ours, theirs = (each.program(named)(point) for each in (tape, compiled))
    for name in named:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-8, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    "same",
    [lambda x: pt.tan(pt.arctan(x)), lambda x: x[x > 0].sum() + x[x <= 0].sum() + 0 * x],
    ids=["one operation", "a whole term"],
)
def test_nuts_samples_a_density_that_pytensor_compiled(same):
    with pm.Model() as model:
        pm.Normal("y", same(mean(shape=1)), observed=[3.0])
        pm.HalfNormal("other", 1)
    density, metric = Density(model), Metric(np.zeros(2), np.eye(2))
    monitored = density.program({"mean": model["mean"]})
    sampling = Sampling(chains=2, draws=500)
    chains, _ = sample(density.log_posterior, metric, sampling, Budget(10**6), monitored, False)
    draws = chains.points[..., 0]
    assert density.notes
    assert (draws.mean(), draws.var()) == pytest.approx((1.5, 0.5), abs=0.1)


@pytest.mark.parametrize(
    "series",
    [
        lambda: pm.GaussianRandomWalk("x", sigma=sd(), init_dist=N(), shape=5),
        lambda: pm.AR("x", [0.5, 0.2], sd(), init_dist=N(shape=2), shape=5),
    ],
)
def test_a_series_with_an_estimated_sd_is_noncentred_and_has_the_same_posterior(series):
    with pm.Model() as model:
        series()
    density, centred = Density(model), Density(model, transforms={"x": None})
    point, natural = near_start(density), density.program({"x": model["x"]})

    def to_centred(z):
        return np.r_[z[0], natural(z)["x"]]

    jacobian = [(to_centred(point + h) - to_centred(point - h)) / 2e-6 for h in 1e-6 * np.eye(6)]
    expected = centred.log_posterior.value_and_gradient(to_centred(point))[0]
    assert not np.allclose(to_centred(point), point)
    assert density.log_posterior.value_and_gradient(point)[0] == pytest.approx(
        expected + np.linalg.slogdet(jacobian)[1]
    )


EDITS = {
    "copy": lambda model: model.copy(),
    "do": lambda model: pm.do(model, {"log_initial_numbers": np.linspace(4, 1, 8)}),
    "observe": lambda model: pm.observe(model, {"log_initial_numbers": np.linspace(4, 1, 8)}),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_model_has_pymcs_log_density_and_may_keep_its_transforms(edit, haida_gwaii):
    builder = assemble(*load_stock_and_model(haida_gwaii.since(haida_gwaii.years[-12]), "herring"))
    model = EDITS[edit](builder.model)
    plain, transformed = Density(model), Density(model, builder.starts, builder.transforms)
    assert ("log_initial_numbers" in plain.names) == (edit == "copy")
    assert np.isfinite(plain.log_posterior.value_and_gradient(plain.start)[0])
    transformed.check_against_pymc()
    assert not np.allclose(transformed.start, Density(model, builder.starts).start)


def test_the_start_is_the_given_value_or_pymcs_initial_value():
    with pm.Model() as model:
        pm.HalfNormal("a", initval=np.e)
        pm.Normal("b", 3, shape=2, initval=[9, 9])
        pm.Normal("c", 2 * model["a"])
    np.testing.assert_allclose(Density(model, {"b": 4}).start, [1, 4, 4, 2 * np.e])


def test_replicates_of_a_censored_variable_follow_the_draws():
    with pm.Model() as model:
        pm.Censored("y", N(2 * mean(), 1), lower=0, upper=None, observed=np.ones(500))
    draws, rng = {"mean": np.array([-0.5, 0.5])}, np.random.default_rng(0)
    censored = (ModelEvaluator(model).simulate(["y"], draws, rng)["y"] == 0).mean(axis=1)
    np.testing.assert_allclose(censored, stats.norm.cdf([1, -1]), atol=0.06)


def test_prior_draws_of_an_autoregression_differ_and_have_its_correlation():
    with pm.Model() as model:
        pm.AR("x", [0.8], 0.6, init_dist=N(), shape=3)
    x = ModelEvaluator(model).draw(["x"], {}, 400, np.random.default_rng(0))["x"]
    np.testing.assert_allclose(np.cov(x.T)[0], [1, 0.8, 0.64], atol=0.2)


class FallsWithAge(Mortality):
    form: str = "falls_with_age"

    def rate(self, builder):
        return 0.3 + 0.8 * pt.reciprocal(builder.stock.ages)


SERIES = {
    "estimated walk": lambda n: pm.GaussianRandomWalk(
        "d", sigma=pm.HalfNormal("sd", 0.1), init_dist=N(0, 0.1), shape=n
    ),
    "estimated ar": lambda n: pm.AR(
        "d", pm.Uniform("rho", shape=1), pm.HalfNormal("sd", 0.1), init_dist=N(0, 0.1), shape=n
    ),
    "logit normal": lambda n: pm.LogitNormal("d", pm.Normal("m"), 0.1, shape=n),
    "sine": lambda n: pt.sin(pm.Normal("d", 0, 0.1, shape=n)),
    "tangent": lambda n: pt.tan(pm.Normal("d", 0, 0.1, shape=n)),
    "quotient": lambda n: pt.sin(d := pm.Normal("d", 0, 0.1, shape=n)) / pt.cos(d),
    "discrete": lambda n: 0.1 * pm.Poisson("outbreaks", 10) * np.ones(n),
}


class Series(Varying):
    form: str = "test_series"
    kind: str

    def deviations(self, builder, name, gear=None):
        return SERIES[self.kind](len(builder.stock.years))


def assess(stock, kind, **options):
    model = {"extends": "herring", "mortality": {"varying": {"form": "test_series", "kind": kind}}}
    return bh.assess(stock.since(stock.years[-15]), model, **{"mode": True, "draws": 10} | options)


def test_a_model_with_integer_constants_is_the_same_when_fitted_again():
    for _ in range(2):
        model = {"extends": "herring", "mortality": "falls_with_age"}
        fit = bh.assess("haida-gwaii", model, mode=True, draws=4)
        mortality = fit.idata["constant_data"]["natural_mortality_at_age"][0, :3]
        np.testing.assert_allclose(mortality, 0.3 + 0.8 / np.array([2, 3, 4]))


def test_a_discrete_unknown_is_refused_by_name(haida_gwaii):
    with pytest.raises(bh.InputError, match="discrete unknown, 'outbreaks'"):
        assess(haida_gwaii, "discrete")


def test_no_number_is_given_if_the_tape_and_pymc_disagree(haida_gwaii, monkeypatch):
    assert assess(haida_gwaii, "sine").converged
    # A rule that is wrong, but right at the starting point.
    monkeypatch.setitem(elementwise.ELEMENTWISE, ps.Sin, lambda tape, x: x.times(2))
    with pytest.raises(bh.InputError, match=r"log density of '\w+' is .* but PyMC makes it"):
        assess(haida_gwaii, "sine")


def test_refits_of_the_same_operations_are_checked_twice_and_no_more(monkeypatch):
    checked = []
    monkeypatch.setattr(Density, "check_against_pymc", lambda self: checked.append(self.start.size))
    for size, link in ((2, pt.cosh), (3, pt.cosh), (4, pt.cosh), (5, pt.sinh)):
        with pm.Model() as model:
            pm.Normal("y", link(mean(shape=size)), observed=np.ones(size))
        Density(model).check_if_new()
    assert checked == [2, 3, 5]


def test_a_nan_that_only_pymc_sees_is_a_disagreement():
    with pm.Model() as model:
        pm.Potential("masked", np.array([0, 1]) * pt.log(mean() + np.array([-9, 9])))
    with pytest.raises(bh.InputError, match=r"'masked' is .* but PyMC makes it nan"):
        Density(model).check_against_pymc()


def test_a_fit_through_pytensor_is_the_fit_through_the_tape(haida_gwaii):
    """The tape has no rule for a tangent."""
    on_tape, compiled = (assess(haida_gwaii, kind) for kind in ("quotient", "tangent"))
    assert [note for note in compiled.notes if note not in on_tape.notes] == [
        note for note in compiled.notes if "applies Tan to" in note
    ]
    assert len(compiled.notes) == len(on_tape.notes) + 1
    for table in ("biomass", "predictive_checks"):
        ours, theirs = (getattr(fit.table, table)() for fit in (on_tape, compiled))
        assert len(ours)
        np.testing.assert_allclose(*(x.select_dtypes("number") for x in (ours, theirs)), rtol=1e-2)


@pytest.mark.parametrize("kind", ["estimated walk", "estimated ar", "logit normal"])
def test_nuts_converges_where_the_mode_is_at_a_bound(kind, haida_gwaii):
    fit = assess(haida_gwaii, kind, mode=False, draws=1000, progress=False)
    assert fit.converged
    assert not any("slower" in note for note in fit.notes)
