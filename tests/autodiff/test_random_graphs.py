"""The tape against PyTensor's own values and gradients, on random graphs and extreme values."""

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import view_op
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise, assert_op
from pytensor.scan.op import Scan
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape_i
from scipy import special

from bayes_herring.autodiff import Evaluator, evaluate
from bayes_herring.autodiff.elementwise import ELEMENTWISE
from bayes_herring.autodiff.operations import PYTHON_MODE, RULES

# Each takes operands of any dtype and of shapes that broadcast, and keeps its results moderate.
# `p` makes an operand positive and `u` puts it inside (-1, 1); neither changes an integer's kind.


def p(x):
    return abs(x.astype("int64") if x.dtype == "bool" else x) + 1


def u(x):
    return x / (p(x) + 0.5)


def small(x):
    return x if x.dtype == "bool" else pt.clip(x, -3, 3)


def signed(x):
    return x.astype("int8") if x.dtype == "bool" else x


def true(x):
    return x if x.dtype == "bool" else x > 0.3


def full(x):
    return pt.broadcast_to(x, (3, 3))


def sizes(x, y, z):
    unknown = full(x)[:, np.array([True, False, True])].astype("float64")
    return (unknown + 1).shape[1] * Shape_i(0)(unknown) + x


def positive_definite(x):
    return u(full(x)) @ u(full(x)).T + 3 * np.eye(3)


def batch(x):
    return pt.stack([x, 2 * x])


def loop(x, y, z):
    def step(new, before_last, last, shift):
        return pt.tanh(new * last) + 0.5 * before_last + shift, last > new

    initial = {"initial": full(y)[:2].astype("float64"), "taps": [-2, -1]}
    series, flags = pytensor.scan(step, full(x), [initial, None], full(z)[0], return_updates=False)
    return series + flags


def inner(x, y, z):
    a, b = x.type(), y.type()
    return OpFromGraph([a, b], [a * b + a], inline=True)(x, y)


def name(function):
    return getattr(function, "__name__", None) or str(function)


def unary(function, prepare=lambda x: x):
    return lambda x, y, z: function(prepare(x))


def binary(function, prepare=lambda x: x):
    return lambda x, y, z: function(prepare(x), prepare(y))


BUILDERS = {
    **{name(f): unary(f) for f in (pt.sigmoid, pt.tanh, pt.arctan, pt.sin, pt.cos)},
    **{name(f): unary(f) for f in (pt.erf, pt.erfc, pt.isnan, pt.isinf, pt.identity, pt.abs)},
    **{name(f): unary(f, signed) for f in (pt.neg, pt.sign, pt.floor, pt.ceil, pt.trunc)},
    **{name(f): unary(f, small) for f in (pt.exp, pt.exp2, pt.expm1, pt.sinh, pt.cosh)},
    **{name(f): unary(f, p) for f in (pt.log, pt.log2, pt.log10, pt.log1p, pt.sqrt)},
    **{name(f): unary(f, p) for f in (pt.reciprocal, pt.gammaln, pt.erfcx)},
    **{name(f): binary(f) for f in (pt.add, pt.mul, pt.maximum, pt.minimum, pt.second)},
    **{name(f): binary(f) for f in (pt.lt, pt.le, pt.gt, pt.ge, pt.eq, pt.neq)},
    **{name(f): binary(f, true) for f in (pt.and_, pt.or_, pt.xor)},
    **{
        f"cast {t}": unary(lambda x, t=t: x.astype(t)) for t in ("bool", "int8", "int64", "float64")
    },
    "softplus": unary(pt.softplus, signed),
    "sub": binary(pt.sub, signed),
    "square": unary(pt.sqr, signed),
    "invert": unary(pt.invert, true),
    "arctanh": unary(pt.arctanh, u),
    "log1mexp": unary(pt.log1mexp, lambda x: -p(x)),
    "add three": pt.add,
    "overflow": lambda x, y, z: true(x) * np.int8(100) + true(y) * np.int8(100),
    "divide": lambda x, y, z: x / p(y),
    "power": lambda x, y, z: p(small(x)) ** p(small(y)),
    "switch": pt.switch,
    "clip": lambda x, y, z: pt.clip(signed(x), y, y + p(small(z))),
    "scalars": lambda x, y, z: pt.tensor_from_scalar(ps.sin(pt.scalar_from_tensor(u(x).sum()))),
    "view": unary(view_op),
    "assert": lambda x, y, z: assert_op(x, pt.all(p(y) > 0)),
    "sum": lambda x, y, z: full(x).sum(axis=0) + y.sum(),
    "prod": lambda x, y, z: p(small(full(x))).prod(axis=-1),
    "max": lambda x, y, z: (full(x) + np.arange(3) / 7e3).max(axis=1, keepdims=True),
    "min": lambda x, y, z: (full(x) + np.arange(3) / 7e3).min(axis=1),
    "all any": lambda x, y, z: full(x).all(axis=0) + full(y).any(axis=1),
    "cumsum": lambda x, y, z: signed(full(x)).cumsum(axis=1),
    "cumprod": lambda x, y, z: p(u(full(x))).cumprod(axis=0),
    "softmax": lambda x, y, z: pt.special.softmax(full(x).astype("float64"), axis=0),
    "logsumexp": lambda x, y, z: pt.logsumexp(full(x).astype("float64"), axis=0),
    "shape": sizes,
    "transpose": lambda x, y, z: full(x).T,
    "reshape": lambda x, y, z: pt.specify_shape(full(x).T.ravel(), 9).reshape((3, 3)),
    "join dims": lambda x, y, z: pt.split_dims(pt.join_dims(full(x).T), shape=(3, 3), axis=0),
    "diagonal": lambda x, y, z: pt.diagonal(full(x).astype("float64")),
    "split": lambda x, y, z: pt.split(full(x), [1, 2], n_splits=2, axis=1)[0],
    "repeat": lambda x, y, z: pt.repeat(full(x), np.array([2, 0, 1]), axis=0),
    "slice": lambda x, y, z: full(x)[::-1, 1],
    "gather": lambda x, y, z: full(x)[[2, 2, -3]],
    "mask": lambda x, y, z: full(x)[np.eye(3, dtype=bool)[::-1]],
    "look up": lambda x, y, z: full(x)[true(y).astype("int64").max() - 1],
    "look up several": lambda x, y, z: full(x)[0][true(full(y)).sum(axis=0) - 1],
    "set": lambda x, y, z: full(x * y)[1:].set(full(y)[0]),
    "set several": lambda x, y, z: full(x * y)[[2, 0]].set(full(y)[:2]),
    "increment": lambda x, y, z: full(signed(x) * y)[:, 0].inc(full(y)[1]),
    "increment twice": lambda x, y, z: full(signed(x) * y)[[0, 2, 0]].inc(full(y)[1]),
    "stack": lambda x, y, z: pt.stack([full(x)[0, 0], full(y)[1, 1], full(z)[2, 0]]),
    "join": lambda x, y, z: pt.concatenate([full(x)[:, :1], full(y)[:, 1:]], axis=1),
    "dot": lambda x, y, z: pt.dot(full(x), full(y)),
    "batched dot": lambda x, y, z: (batch(full(x)) @ full(y))[1],
    "einsum": lambda x, y, z: pt.einsum("ij,kj->k", u(full(x)), u(full(y))),
    "cholesky": lambda x, y, z: pt.linalg.cholesky(batch(positive_definite(x)))[1],
    "upper cholesky": lambda x, y, z: pt.linalg.cholesky(positive_definite(x), lower=False),
    "solve lower": lambda x, y, z: pt.linalg.solve_triangular(
        positive_definite(x), u(full(y)), lower=True, b_ndim=1
    ),
    "solve upper": lambda x, y, z: pt.linalg.solve_triangular(
        positive_definite(x), u(full(y)), lower=False
    ),
    "solve unit": lambda x, y, z: pt.linalg.solve_triangular(
        np.arange(9.0).reshape(3, 3) / 9, u(full(y)), lower=True, unit_diagonal=True
    ),
    "solve cholesky": lambda x, y, z: pt.linalg.cho_solve(
        (pt.linalg.cholesky(positive_definite(x)), True), u(full(y))
    ),
    "solve": lambda x, y, z: pt.linalg.solve(np.vander([1.0, 2, 4]), u(full(x))),
    "solve vectors": lambda x, y, z: pt.linalg.solve(np.vander([1.0, 2, 4]), u(full(x)), b_ndim=1),
    "convolve": lambda x, y, z: pt.signal.convolve1d(u(full(x))[:, :2], u(full(y))[0])[:, 1:],
    "convolve valid": lambda x, y, z: pt.signal.convolve1d(
        u(full(x))[0, :2], u(full(y)).ravel(), mode="valid"
    )[:3],
    "searchsorted": lambda x, y, z: pt.searchsorted(np.arange(-1.0, 3), x, side="right"),
    "interpolate": lambda x, y, z: pt.interp(
        full(x)[0].astype("float64"), np.array([0.7, -1.1, 2.3]), u(full(y))[1]
    ),
    "scan": loop,
    "inner graph": inner,
}


GRAPHS, VARIABLES = 39, 8  # the first so many operands vary


def operands(x, rng):
    """Return variables and constants of every kind of dtype and of several shapes."""
    matrix, row, column = x[:9].reshape((3, 3)), x[9:12], x[12:15, None]
    counts = (matrix > -0.5).sum(axis=0)
    varying = [matrix, row, column, x[15], matrix > 0, column < 0, counts, counts.astype("int8")]
    constants = [rng.normal(size=3), rng.integers(1, 5, (3, 1)), rng.random((3, 3)) < 0.6]
    constants += [np.int8(3), rng.integers(-3, 4, 3).astype("int32")]
    return [*varying, *map(pt.constant, constants)]


def random_graph(seed, names, whole=lambda x: x):
    """Return an input and the results of these builders, each on earlier results or operands.

    `whole` is applied to every boolean and integer among them.
    """
    rng, x = np.random.default_rng(seed), pt.vector("x", shape=(16,))
    pool, results = (
        [each if "float" in each.dtype else whole(each) for each in operands(x, rng)],
        [],
    )
    for name in names:
        first, *others = (pool[i] for i in rng.integers(len(pool), size=3))
        if seed < GRAPHS / 3:  # so that each builder is applied to a variable at least once
            first = pool[rng.integers(VARIABLES)]
        result = BUILDERS[name](first, *others)
        result = result if "float" in result.dtype else whole(result)
        results.append(result)
        # PyTensor takes functions of booleans and small integers in single precision or less.
        if result.dtype not in ("float16", "float32"):
            pool.append(pt.specify_shape(result, result.type.shape and full_shape(result)))
    return x, results


def full_shape(variable):
    return tuple(3 if size is None else size for size in variable.type.shape)


def graphs():
    """Yield seeds and lists of builders: every builder three times, in shuffled company."""
    rng = np.random.default_rng(0)
    names = np.concatenate([rng.permutation(list(BUILDERS)) for _ in range(3)])
    yield from enumerate(map(list, np.array_split(names, GRAPHS)))


def weighted(results):
    cells = [each.ravel() for each in results if each.dtype not in ("float16", "float32")]
    return [each * pt.cos(1.0 + pt.arange(each.size)) for each in cells]


@pytest.mark.parametrize(("seed", "names"), list(graphs()))
def test_values_and_gradients_are_pytensors_on_first_and_repeated_use(seed, names):
    # PyTensor fails to differentiate some operations on integers, though the gradient is 0.
    x, results = random_graph(seed, names, pytensor.gradient.disconnected_grad)
    terms = weighted(results)
    gradient = pt.grad(sum(each.sum() for each in terms), x, disconnected_inputs="ignore")
    theirs = pytensor.function([x], [*results, gradient], mode=PYTHON_MODE)
    for use in range(2):  # on a new tape, and a new copy of the graph
        x, results = random_graph(seed, names)
        evaluator = Evaluator({x: (16,)})
        ours = evaluator.function(dict(enumerate(results)))
        density = evaluator.log_density(weighted(results))
        assert not evaluator.unsupported
        for point in np.random.default_rng([seed, use]).normal(size=(2, 16)):
            *expected, by_x = theirs(point)
            for name, found, right in zip(names, ours(point).values(), expected, strict=True):
                tolerance = 5 * np.finfo(right.dtype).resolution if right.dtype.kind == "f" else 0
                tolerance = max(tolerance, 1e-9)
                assert found.shape == right.shape, name
                np.testing.assert_allclose(found, right, tolerance, tolerance, err_msg=name)
            np.testing.assert_allclose(density.value_and_gradient(point)[1], by_x, 1e-7, 1e-7)


def test_the_random_graphs_apply_every_supported_operation_to_a_variable():
    used = set()
    for seed, names in graphs():
        x, results = random_graph(seed, names)
        varying = {x}
        for node in toposort(results):
            if varying.intersection(node.inputs):
                varying.update(node.outputs)
                inside = [getattr(node.op, each, None) for each in ("scalar_op", "core_op")]
                used.update(kind for op in (node.op, *inside) for kind in type(op).__mro__)
    supported = {*ELEMENTWISE, *RULES, ps.Cast, Scan, Blockwise, OpFromGraph, CheckAndRaise}
    assert supported - used == set()


EXTREMES = [np.nan, np.inf, -np.inf, 0, 1, -1, -2.5, 1e-20, -1e-20, 12, 40, -40, 800, -800, 1e200]
BOOLEAN = (ps.AND, ps.OR, ps.XOR, ps.Invert)


@pytest.mark.parametrize(
    "kind", [k for k in ELEMENTWISE if k not in BOOLEAN], ids=lambda k: k.__name__
)
def test_each_elementwise_operation_is_pytensors_at_nan_infinity_and_in_the_tails(kind):
    op = Elemwise(
        next(each for each in (vars(ps.basic) | vars(ps.math)).values() if type(each) is kind)
    )
    count = op.scalar_op.nin if op.scalar_op.nin > 0 else 2
    grid = np.array(np.meshgrid(*[EXTREMES] * count)).reshape(count, -1)
    x = pt.matrix(shape=grid.shape)
    result = op(*(x[i] for i in range(count)))
    expected = pytensor.function([x], result, mode=PYTHON_MODE)(grid)
    found = Evaluator({x: grid.shape}).function({"": result})(grid.ravel())[""]
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize("function", [pt.reciprocal, pt.log, pt.sqrt, pt.exp, pt.gammaln])
@pytest.mark.parametrize("dtype", ["int8", "int64"])
def test_a_function_of_integer_constants_is_the_same_on_every_use(function, dtype):
    ages = np.arange(2, 6, dtype=dtype)
    expected = pytensor.function([], function(ages.astype(float)), mode=PYTHON_MODE)()
    for _ in range(2):
        np.testing.assert_allclose(evaluate([function(ages)])[0], expected, rtol=1e-6)


LOGARITHMS = {
    "sigmoid": (lambda x: pt.log(pt.sigmoid(x)), special.log_expit),
    "one minus sigmoid": (lambda x: pt.log(1 - pt.sigmoid(x)), lambda x: special.log_expit(-x)),
    "log1p sigmoid": (lambda x: pt.log1p(-pt.sigmoid(x)), lambda x: special.log_expit(-x)),
    "one plus exp": (lambda x: pt.log(pt.exp(x) + 1), lambda x: np.logaddexp(0, x)),
    "two exps": (lambda x: pt.log(pt.exp(x) + pt.exp(2 * x)), lambda x: np.logaddexp(x, 2 * x)),
    "sum of exps": (lambda x: pt.log(pt.exp(x).sum()), special.logsumexp),
    "softmax": (lambda x: pt.log(pt.special.softmax(x, axis=0)), special.log_softmax),
    "erfc": (lambda x: pt.log(pt.erfc(x)), lambda x: special.log_ndtr(-x * 2**0.5) + np.log(2)),
}


@pytest.mark.parametrize("name", LOGARITHMS)
def test_logarithms_that_pytensor_stabilizes_do_not_overflow(name):
    (symbolic, plain), x = LOGARITHMS[name], pt.vector(shape=(6,))
    point = np.array([-900, -50, -0.5, 2, 50, 900])
    evaluator, result = Evaluator({x: (6,)}), symbolic(x)
    np.testing.assert_allclose(evaluator.function({0: result})(point)[0], plain(point), 1e-12)
    slopes = [np.sum(plain(point + h) - plain(point - h)) / 2e-4 for h in 1e-4 * np.eye(6)]
    gradient = evaluator.log_density([result]).value_and_gradient(point)[1]
    np.testing.assert_allclose(gradient, slopes, 1e-5, 1e-5)


def test_a_branch_that_is_not_selected_leaves_the_gradient_finite():
    x = pt.vector(shape=(2,))
    hidden = pt.switch(x > 9, np.inf / x + x[::-1] + pt.log(x - 9), 3 * x)
    steep = pt.sqrt(pt.switch(x > 9, x, 0))
    value, gradient = Evaluator({x: (2,)}).log_density([hidden, steep]).value_and_gradient([1, 2])
    assert (value, *gradient) == (9, 3, 3)


def test_a_long_product_of_constants_does_not_underflow():
    x = pt.scalar()
    product = (0.01 * x * np.ones(200)).prod()
    assert Evaluator({x: ()}).function({0: product})(np.array([100.0]))[0] == pytest.approx(1)


def test_a_logarithm_is_not_stabilized_through_a_variable_that_is_given():
    x = pt.scalar()
    proportion = pt.sigmoid(x)
    function = Evaluator({x: (), proportion: ()}).function({0: pt.log(proportion)})
    assert function(np.array([0.0, 0.9]))[0] == pytest.approx(np.log(0.9))
