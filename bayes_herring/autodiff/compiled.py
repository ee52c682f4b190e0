"""The second back end: PyTensor's own compilation, for what the tape cannot record."""

import math
import threading
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable, clone_get_equiv
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.random.type import RandomType

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff.graph import GraphWalker, not_in_model
from bayes_herring.autodiff.operations import UnsupportedOperation
from bayes_herring.autodiff.trace import Tape, Trace, join
from bayes_herring.autodiff.translate import Translator, evaluate

# PyMC's rewrite, by which a parameter out of range gives minus infinity and not an error.
NO_DENSITY_IF_INVALID = "local_check_parameter_to_ninf_switch"
_INTERPRETED_POINTS = 20  # so few are evaluated sooner than compiled


def call_compiled(tape: Tape, node: Apply, inputs: list[Any], mode: Any = None) -> list[Trace]:
    """Record a call to PyTensor's compilation of one operation, which takes only seconds."""
    if any(isinstance(each.type, RandomType) for each in node.inputs):
        raise UnsupportedOperation(node)
    types = tuple(
        each.type.clone(shape=value.shape) if isinstance(each.type, pt.TensorType) else each.type
        for each, value in zip(node.inputs, inputs, strict=True)
    )
    operation = _operation(node.op, types, tuple(isinstance(x, Trace) for x in inputs), mode)
    shapes = operation.shapes(tape, inputs)
    sizes = [int(np.prod(shape)) for shape in shapes]
    argument = join([each for each in inputs if isinstance(each, Trace)], axis=None)
    result = tape.call(_BoundOperation(operation, inputs, shapes), argument, sum(sizes))
    return [*map(Trace, _unflatten(result.slot, shapes), _unflatten(result.scale, shapes))]


class _Operation:
    """One operation on operands of given types, of which those marked `varying` are traces."""

    def __init__(self, op: Any, types: tuple, varying: tuple[bool, ...], mode: Any) -> None:
        self.blanks, self._mode, self.lock = [kind() for kind in types], mode, threading.Lock()
        self.varying = [each for each, varies in zip(self.blanks, varying, strict=True) if varies]
        self.node = op.make_node(*self.blanks)

    def shapes(self, tape: Tape, inputs: list[Any]) -> list[tuple[int, ...]]:
        """Return the shapes of the outputs, unless they depend on the point."""
        node = self.node
        if not all(hasattr(each, "dtype") and "complex" not in each.dtype for each in node.outputs):
            raise UnsupportedOperation(node)
        shapes = [getattr(each.type, "shape", ()) for each in node.outputs]
        if all(None not in shape for shape in shapes):
            return shapes
        given = [tuple(x.shape) if isinstance(x.type, pt.TensorType) else None for x in node.inputs]
        try:
            shapes = node.op.infer_shape(node, given)
        except (AttributeError, NotImplementedError, ShapeError):
            raise UnsupportedOperation(node) from None
        translator = Translator(tape, dict(zip(self.blanks, inputs, strict=True)))
        sizes = [[translator(pt.as_tensor(size)) for size in shape] for shape in shapes]
        if not all(size.is_constant for shape in sizes for size in shape):
            raise UnsupportedOperation(node)
        return [tuple(int(size.scale) for size in shape) for shape in sizes]

    @cached_property
    def function(self) -> Any:
        """From the operands to the outputs."""
        return _compile(self.blanks, self.node.outputs, self._mode)

    @cached_property
    def pullback(self) -> Any:
        """From the operands and derivatives by the outputs, to those by the varying operands."""
        outputs = [pt.as_tensor(each).astype("float64") for each in self.node.outputs]
        weights = [each.type() for each in outputs]
        total = sum((weight * each).sum() for weight, each in zip(weights, outputs, strict=True))
        return _compile([*self.blanks, *weights], _gradients(total, self.varying), self._mode)


_operation = lru_cache(256)(_Operation)  # a loop, and a refit, use the same operation again


class _BoundOperation:
    """An operation with its constant operands, as the function of a `Call`."""

    def __init__(self, operation: _Operation, inputs: list[Any], shapes: list[tuple]) -> None:
        self._operation, self._inputs, self._shapes = operation, inputs, shapes

    def __call__(self, x: NDArray) -> NDArray:
        with self._operation.lock, np.errstate(all="ignore"):
            return np.concatenate(self._operation.function(*self._operands(x)), axis=None)

    def pullback(self, x: NDArray, by_result: NDArray) -> NDArray:
        """Return the derivatives by the argument, from those by the result."""
        operands = *self._operands(x), *_unflatten(by_result.copy(), self._shapes)
        with self._operation.lock, np.errstate(all="ignore"):
            return np.concatenate(self._operation.pullback(*operands), axis=None)

    def _operands(self, x: NDArray) -> list[Any]:
        parts = iter(
            _unflatten(x, [each.shape for each in self._inputs if isinstance(each, Trace)])
        )
        return [
            next(parts).astype(blank.dtype) if isinstance(value, Trace) else value
            for blank, value in zip(self._operation.blanks, self._inputs, strict=True)
        ]


class Compiler(GraphWalker):
    """Rebuilds variables as expressions of one vector, `point`, and compiles them."""

    def __init__(
        self,
        inputs: Mapping[Variable, tuple[int, ...]],
        substitutions: Mapping[Variable, Variable],
        mode: Any = None,
    ) -> None:
        super().__init__({}, substitutions)
        sizes = [int(np.prod(shape)) for shape in inputs.values()]
        self.size, self.mode = sum(sizes), mode
        self.point = pt.vector("point", shape=(self.size,), dtype="float64")
        for (variable, shape), size, end in zip(
            inputs.items(), sizes, np.cumsum(sizes), strict=True
        ):
            cells = self.point[int(end) - size : int(end)].reshape(shape)
            self.known[variable] = self._substitute(variable, cells)

    def compile(self, outputs: list[Variable]) -> Any:
        """Return PyTensor's function of `point`."""
        return _compile([self.point], outputs, self.mode)

    def _root(self, variable: Variable) -> Variable:
        if not isinstance(variable, Constant | SharedVariable):
            raise not_in_model(variable)
        return variable

    def _apply(self, node: Apply, inputs: list[Any]) -> Sequence[Variable]:
        if isinstance(node.op, OpFromGraph) and node.op.is_inline:
            return node.op.fgraph.bind(dict(zip(node.op.fgraph.inputs, inputs, strict=True)))
        if all(new is old for new, old in zip(inputs, node.inputs, strict=True)):
            return node.outputs
        return node.clone_with_new_inputs(inputs).outputs

    def _substitute(self, variable: Variable, value: Variable) -> Variable:
        return variable.type.filter_variable(value.astype(variable.dtype))


class CompiledFunction:
    """Variables as a function of points. It is compiled when many points are first asked for."""

    def __init__(self, compiler: Compiler, outputs: Mapping[Any, Variable]) -> None:
        self._compiler, self._names = compiler, list(outputs)
        self._graphs = [compiler.value(each) for each in outputs.values()]
        self._lock = threading.Lock()

    def __call__(self, points: NDArray) -> dict[Any, NDArray]:
        """Return the outputs at a point, or at an array of them with the inputs last."""
        batch, compiler = points.shape[:-1], self._compiler
        flat = np.array(points, dtype=float).reshape(int(np.prod(batch)), compiler.size)
        with self._lock, np.errstate(all="ignore"):
            if len(flat) <= _INTERPRETED_POINTS and compiler.mode is None:
                rows = [evaluate(self._graphs, {compiler.point: point}) for point in flat]
            else:
                rows = [self._function(point) for point in flat]
        columns = (np.array(column, dtype=float) for column in zip(*rows, strict=True))
        return {
            name: column.reshape(batch + column.shape[1:])
            for name, column in zip(self._names, columns, strict=True)
        }

    @cached_property
    def _function(self) -> Any:
        return self._compiler.compile(self._graphs)


class CompiledSum:
    """The sum of some terms, with its gradient. Threads may share it, and take turns."""

    def __init__(self, compiler: Compiler, terms: Sequence[Variable]) -> None:
        total = pt.sum([compiler.value(each).sum().astype("float64") for each in terms])
        if compiler.mode is None:
            # As in PyMC, stabilize before differentiating. Rewrites work in place, hence the copy.
            total = rewrite_pregrad(clone_get_equiv([compiler.point], [total], False, False)[total])
        [gradient] = _gradients(total, [compiler.point])
        self._function, self._lock = compiler.compile([total, gradient]), threading.Lock()

    def value_and_gradient(self, point: NDArray) -> tuple[float, NDArray]:
        """Return the sum and its gradient at a point."""
        with self._lock, np.errstate(all="ignore"):
            value, gradient = self._function(np.array(point, dtype=float))
        return float(value), gradient


def _compile(inputs: list[Variable], outputs: list[Variable], mode: Any) -> Any:
    mode = pytensor.compile.get_mode(mode).including(NO_DENSITY_IF_INVALID)
    return pytensor.function(inputs, outputs, mode=mode, on_unused_input="ignore")


def _gradients(total: Variable, inputs: list[Variable]) -> list[Variable]:
    """Return the gradient by each input, which is 0 for integers."""
    floats = [each for each in inputs if "float" in each.dtype]
    try:
        found = iter(pt.grad(total, floats, disconnected_inputs="ignore"))
    except (NotImplementedError, pytensor.gradient.NullTypeGradError) as error:
        raise InputError(
            "The model's log density has no gradient, which fitting needs. Write it with "
            f"operations that PyTensor can differentiate. PyTensor says: {error}"
        ) from None
    return [next(found) if each in floats else pt.zeros_like(each) for each in inputs]


def _unflatten(cells: NDArray, shapes: list[tuple[int, ...]]) -> list[NDArray]:
    parts, start = [], 0
    for shape in shapes:
        parts.append(cells[start : start + math.prod(shape)].reshape(shape))
        start += parts[-1].size
    return parts
