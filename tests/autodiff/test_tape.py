import ctypes

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special

from bayes_herring import InputError
from bayes_herring.autodiff import machine
from bayes_herring.autodiff.program import Program
from bayes_herring.autodiff.trace import Tape
from bayes_herring.autodiff.translate import Translator

MATRIX = np.array([[1.0, 0.0, -2.0], [0.5, 3.0, 0.0]])


def record(function, size=6):
    x, tape = pt.vector(shape=(size,)), Tape(size)
    trace = Translator(tape, {x: tape.split_inputs([(size,)])[0]})(function(x))
    weights = np.cos(np.arange(trace.slot.size)).reshape(trace.slot.shape)
    total = tape.total([tape.multiply(trace, trace.of(weights))])
    return Program(tape, {"y": trace}), Program.of_scalar(tape, total), weights


def recurrence(x):
    def step(new, before_last, last):
        return pt.tanh(new * last) + 0.5 * before_last, last * new

    outputs = [{"initial": x[:2], "taps": [-2, -1]}, None]
    return pt.concatenate(pytensor.scan(step, x[2:], outputs, return_updates=False))


def plain_recurrence(x):
    series, products = list(x[:2]), []
    for new in x[2:]:
        products.append(series[-1] * new)
        series.append(np.tanh(new * series[-1]) + 0.5 * series[-2])
    return np.array(series[2:] + products)


def plain_scatter(x):
    y = x**2
    np.add.at(y, [1, 1, 4], x[:3])
    return y


CASES = {
    "arithmetic": (lambda x: (2 - x) * x[::-1] / (1 + x) - x / 3,) * 2,
    "constant": (lambda x: 0 * x + 2,) * 2,
    "broadcast": (lambda x: x[:2, None] * x[None, 3:] + MATRIX,) * 2,
    "powers": (lambda x: x**2 + x**-1.5 + 2**x + x ** x[::-1],) * 2,
    "exp": (lambda x: pt.exp(-3 * x) + pt.expm1(x), lambda x: np.exp(-3 * x) + np.expm1(x)),
    "log": (lambda x: pt.log(2 * x) * pt.log1p(x), lambda x: np.log(2 * x) * np.log1p(x)),
    "log1mexp": (lambda x: pt.log1mexp(-x), lambda x: np.log(1 - np.exp(-x))),
    "sqrt": (pt.sqrt, np.sqrt),
    "sigmoid": (lambda x: pt.sigmoid(4 - 3 * x), lambda x: special.expit(4 - 3 * x)),
    "softplus": (lambda x: pt.softplus(4 - 3 * x), lambda x: np.logaddexp(0, 4 - 3 * x)),
    "gammaln": (lambda x: pt.gammaln(7 * x), lambda x: special.gammaln(7 * x)),
    "erf": (lambda x: pt.erf(x) + pt.erfcx(x), lambda x: special.erf(x) + special.erfcx(x)),
    "abs": (lambda x: abs(x - np.e / 2),) * 2,
    "clip": (lambda x: x.clip(np.e / 4, np.pi / 2),) * 2,
    "sum": (lambda x: x.reshape((2, 3)).sum(axis=1) * x.mean() * x.prod(),) * 2,
    "cumsum": (lambda x: x.reshape((2, 3)).cumsum(axis=1).cumprod(axis=0).T,) * 2,
    "dot": (lambda x: x.reshape((3, 2)).dot(MATRIX) @ x[:3],) * 2,
    "logsumexp": (pt.logsumexp, special.logsumexp),
    "stack": (lambda x: pt.stack([x[0], 2.0, x[4]]), lambda x: np.array([x[0], 2, x[4]])),
    "set": (lambda x: x[[0, 5]].set(x[1] ** 2), lambda x: np.r_[x[1] ** 2, x[1:5], x[1] ** 2]),
    "scatter": (lambda x: (x**2)[[1, 1, 4]].inc(x[:3]), plain_scatter),
    "scatter one": (lambda x: x[[2, 2]].inc(x[0]), lambda x: x + 2 * x[0] * (np.arange(6) == 2)),
    "scan": (recurrence, plain_recurrence),
    "dropped NaN": (
        lambda x: pt.switch(x > np.e / 2, pt.log(x - 1), x),
        lambda x: np.where(x > np.e / 2, np.log(abs(x - 1) + (x == 1)), x),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_values_match_numpy_and_gradients_match_differences(name):
    symbolic, plain = CASES[name]
    values, scalar, weights = record(symbolic)

    @given(arrays(float, 6, elements=st.integers(20, 300).map(lambda n: n / 100), unique=True))
    def holds(x):
        np.testing.assert_allclose(values(x)["y"], plain(x), rtol=1e-11, atol=1e-13)
        differences = [(weights * (plain(x + h) - plain(x - h))).sum() for h in 1e-6 * np.eye(6)]
        total, gradient = scalar.value_and_gradient(x)
        assert total == pytest.approx((weights * plain(x)).sum(), rel=1e-10, abs=1e-10)
        np.testing.assert_allclose(gradient, np.array(differences) / 2e-6, rtol=1e-5, atol=1e-5)

    holds()


@pytest.mark.parametrize(
    "function",
    [pt.sort, pt.round, lambda x: x[x.argmax()], lambda x: x[x > 1]],
)
def test_an_operation_with_no_step_is_refused_and_not_approximated(function):
    with pytest.raises(InputError, match="cannot apply"):
        record(function)


def test_equal_steps_are_taken_once_and_unused_ones_not_at_all():
    assert record(lambda x: (pt.exp(x) * pt.exp(x))[:2])[0].steps == 4


@pytest.mark.parametrize("extremes", [[], [0.0, -1.0, np.inf, -np.inf, np.nan, 1e-320, 800, -800]])
def test_the_series_for_exp_and_log_are_as_good_as_the_library(extremes):
    rng = np.random.default_rng(0)
    exponents = np.r_[rng.uniform(-690, 690, 5000), rng.normal(0, 1e-3, 500), 0.0]
    for ours, theirs, x in (
        (machine.exp_in_place, np.exp, np.r_[exponents, extremes]),
        (machine.log_in_place, np.log, np.r_[np.exp(exponents), extremes]),
    ):
        with np.errstate(all="ignore"):
            expected = theirs(x)
        ours(x)
        np.testing.assert_allclose(x, expected, rtol=1e-15)


def test_softplus_keeps_its_precision_in_both_tails():
    moderate = np.r_[np.linspace(-50, 50, 1001), -600, 600]
    for x in (moderate, np.r_[moderate, -800, 800, np.inf, -np.inf, np.nan]):
        value, slope = np.empty((2, len(x)))
        machine.softplus(x, value, slope)
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(
                [value, slope], [np.logaddexp(0, x), special.expit(x)], 2e-15
            )


@pytest.mark.parametrize("years", [3, 37, 64])
def test_blocks_of_adjacent_equal_and_scattered_operands_match_a_plain_sum(years):
    rng = np.random.default_rng(years)
    fished, shuffled = 1.0 * (rng.random((years, 1)) < 0.8), rng.integers(0, years, years)

    def table(x, xp):
        total = 0.2 + fished * x[:years, None] * x[None, years:]
        return xp.log(xp.exp(-total).cumsum(axis=0) / total[shuffled] + x[:years, None])

    values, scalar, weights = record(lambda x: table(x, pt), years + 5)
    x = rng.uniform(0.5, 2, years + 5)
    np.testing.assert_allclose(values(x)["y"], table(x, np), rtol=1e-12, atol=1e-14)
    exact = [(weights * table(x + h, np)).sum().imag / 1e-30 for h in 1e-30j * np.eye(len(x))]
    np.testing.assert_allclose(scalar.value_and_gradient(x)[1], exact, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("dense", [True, False])
def test_the_function_for_nutpie_is_the_tape_in_whitened_coordinates(dense):
    rng = np.random.default_rng(1)
    program = record(lambda x: pt.exp(x) * x[::-1])[1]
    matrix = np.tril(rng.normal(size=(6, 6))).astype("float32")
    matrix = matrix if dense else np.diag(np.diag(matrix))
    centre, z, by_z, value = rng.normal(size=6), rng.normal(size=6), np.empty(6), np.empty(1)
    layout, _arrays = program.whitened(centre, matrix if dense else np.diag(matrix)[:, None])
    doubles = [each.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for each in (z, by_z, value)]
    sizes = layout.ctypes.data_as(ctypes.POINTER(ctypes.c_int64))
    assert machine.whitened().ctypes(6, *doubles, sizes) == 0
    expected, gradient = program.value_and_gradient(centre + matrix @ z)
    np.testing.assert_allclose([*value, *by_z], [expected, *(gradient @ matrix)])
    z[:] = np.nan
    assert machine.whitened().ctypes(6, *doubles, sizes) > 0
