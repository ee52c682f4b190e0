"""Variables of a graph as fast functions of one vector, on whichever back end can run them."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.basic import Apply, Variable

from bayes_herring.autodiff.compiled import CompiledFunction, CompiledSum, Compiler, call_compiled
from bayes_herring.autodiff.operations import UnsupportedOperation, operation_name
from bayes_herring.autodiff.program import Program
from bayes_herring.autodiff.trace import Tape, Trace
from bayes_herring.autodiff.translate import Translator

# From a point, or an array of points with the inputs last, to the outputs by name.
Function = Callable[[NDArray], dict[Any, NDArray]]
Backend = Literal["tape", "pytensor"]


class LogDensity:
    """A sum of terms, with its gradient. Use it from one thread at a time.

    `program` has the terms that are on the tape, and `compiled` any others.
    """

    def __init__(self, program: Program, compiled: CompiledSum | None = None) -> None:
        self.program, self.compiled, self.size = program, compiled, program.size

    def copy(self) -> "LogDensity":
        """Return the same function, for another thread."""
        return LogDensity(self.program.copy(), self.compiled)

    def value_and_gradient(self, point: NDArray) -> tuple[float, NDArray]:
        """Return the log density and its gradient at a point."""
        value, gradient = self.program.value_and_gradient(point)
        if self.compiled is None:
            return value, gradient
        more, by_more = self.compiled.value_and_gradient(point)
        return value + more, gradient + by_more


class Evaluator:
    """Makes functions of a point: the values of the `inputs`, flattened and joined in order.

    Parameters
    ----------
    inputs
        The shape of each variable that the point gives. It may be any variable of a graph.
    substitutions
        Expressions to use in place of other variables, such as data for an observed variable.
    backend
        With "tape", PyTensor compiles only the operations that the tape lacks, or the whole of an
        output in which a shape depends on the point. With "pytensor" it compiles everything.
    mode
        PyTensor's mode of compilation, if not its default.

    Attributes
    ----------
    unsupported
        The names of the operations that the tape has been unable to record so far.
    """

    def __init__(
        self,
        inputs: Mapping[Variable, tuple[int, ...]],
        substitutions: Mapping[Variable, Variable] | None = None,
        *,
        backend: Backend = "tape",
        mode: Any = None,
    ) -> None:
        self._inputs, self._substitutions = inputs, substitutions or {}
        self._backend, self._mode = backend, mode
        self._tape = Tape(sum(int(np.prod(shape)) for shape in inputs.values()))
        given = dict(zip(inputs, self._tape.split_inputs(list(inputs.values())), strict=True))
        self._translator = Translator(self._tape, given, self._substitutions, fallback=self._call)
        self._functions: dict[tuple[Variable, ...], CompiledFunction] = {}
        self._sums: dict[tuple[Variable, ...], CompiledSum] = {}
        self.unsupported: set[str] = set()

    def constants[K](self, outputs: Mapping[K, Any]) -> dict[K, NDArray]:
        """Return the values of those outputs that are the same at every point."""
        traces = {name: self._trace(pt.as_tensor(each)) for name, each in outputs.items()}
        return {name: each.scale for name, each in traces.items() if each and each.is_constant}

    def function(self, outputs: Mapping[Any, Any]) -> Function:
        """Return the function from points to these variables, under the same keys."""
        variables = {name: pt.as_tensor(each) for name, each in outputs.items()}
        traces, others = self._split(list(variables.values()))
        program = Program(self._tape, traces)
        if others and others not in self._functions:
            self._functions[others] = CompiledFunction(self._compiler, {x: x for x in others})

        def function(points: NDArray) -> dict[Any, NDArray]:
            values = program(points) | (self._functions[others](points) if others else {})
            return {name: values[variable] for name, variable in variables.items()}

        return function

    def log_density(self, terms: Sequence[Variable]) -> LogDensity:
        """Return the sum of all the cells of these terms, with its gradient."""
        traces, others = self._split(terms)
        with np.errstate(all="ignore"):
            total = self._tape.total([traces[each] for each in terms if each in traces])
        compiled = tuple(each for each in terms if each in others)
        if compiled and compiled not in self._sums:
            self._sums[compiled] = CompiledSum(self._compiler, compiled)
        return LogDensity(Program.of_scalar(self._tape, total), self._sums.get(compiled))

    @cached_property
    def _compiler(self) -> Compiler:
        return Compiler(self._inputs, self._substitutions, self._mode)

    def _call(self, tape: Tape, node: Apply, inputs: list[Any]) -> list[Trace]:
        self.unsupported.add(operation_name(node))
        return call_compiled(tape, node, inputs, self._mode)

    def _split(self, variables: Sequence[Variable]) -> tuple[dict[Variable, Trace], tuple]:
        """Return the traces of the variables that the tape takes, and the other variables."""
        traces = {x: self._trace(x) if self._backend == "tape" else None for x in variables}
        others = tuple(variable for variable, trace in traces.items() if trace is None)
        return {variable: trace for variable, trace in traces.items() if trace}, others

    def _trace(self, variable: Variable) -> Trace | None:
        try:
            return self._translator(variable)
        except UnsupportedOperation:
            return None
