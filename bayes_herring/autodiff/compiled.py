"""The second back end: PyTensor's own compilation, for what the tape cannot record."""

import threading
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff.graph import GraphWalker, not_in_model
from bayes_herring.autodiff.translate import evaluate

# PyMC's rewrite, by which a parameter out of range gives minus infinity and not an error.
NO_DENSITY_IF_INVALID = "local_check_parameter_to_ninf_switch"
_INTERPRETED_POINTS = 20  # so few are evaluated sooner than compiled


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
        """Return PyTensor's function of `point`, in which an invalid parameter has no density."""
        mode = pytensor.compile.get_mode(self.mode).including(NO_DENSITY_IF_INVALID)
        return pytensor.function([self.point], outputs, mode=mode, on_unused_input="ignore")

    def _root(self, variable: Variable) -> Variable:
        if not isinstance(variable, Constant | SharedVariable):
            raise not_in_model(variable)
        return variable

    def _apply(self, node: Apply, inputs: list[Any]) -> Sequence[Variable]:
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
        # As in PyMC, the graph is stabilized before it is differentiated.
        total = pytensor.graph.rewrite_graph(total, include=("canonicalize", "stabilize"))
        try:
            gradient = pt.grad(total, compiler.point, disconnected_inputs="ignore")
        except (NotImplementedError, pytensor.gradient.NullTypeGradError) as error:
            raise InputError(
                "The model's log density has no gradient, which fitting needs. Write it with "
                f"operations that PyTensor can differentiate. PyTensor says: {error!r}"
            ) from None
        self._function, self._lock = compiler.compile([total, gradient]), threading.Lock()

    def value_and_gradient(self, point: NDArray) -> tuple[float, NDArray]:
        """Return the sum and its gradient at a point."""
        with self._lock, np.errstate(all="ignore"):
            value, gradient = self._function(np.array(point, dtype=float))
        return float(value), gradient
