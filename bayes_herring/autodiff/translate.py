"""Record a PyTensor graph on a tape, computing at once whatever is constant."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.basic import AllocEmpty
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.random.type import RandomGeneratorType

from bayes_herring.autodiff import machine
from bayes_herring.autodiff.graph import GraphWalker, not_in_model
from bayes_herring.autodiff.operations import (
    BATCHED,
    RULES,
    Rule,
    UnsupportedOperation,
    elementwise,
    perform,
)
from bayes_herring.autodiff.stabilize import STABLE, stable_form
from bayes_herring.autodiff.trace import Tape, Trace, stack


def evaluate(
    variables: Sequence[Variable],
    given: Mapping[Variable, Any] | None = None,
    rng: np.random.Generator | None = None,
) -> list[NDArray]:
    """Return the values of any variables, compiling nothing.

    Parameters
    ----------
    variables
        Variables of a graph with any operations.
    given
        The values of other variables of that graph.
    rng
        If given, random variables that have no value are drawn; otherwise they are an error.
    """
    known = {variable: _typed(value, variable) for variable, value in (given or {}).items()}
    if rng is not None:
        # PyTensor draws from a copy of each generator, so each needs a new one at every call.
        roots = graph_inputs(variables, blockers=list(known))
        generators = [each for each in roots if isinstance(each.type, RandomGeneratorType)]
        known |= {each: rng.spawn(1)[0] for each in generators if each not in known}
    translator = Translator(Tape(0), known, draw=rng is not None)
    return [translator(each).scale for each in variables]


class Translator(GraphWalker):
    """Gives the variables of a graph as traces, from the traces or constants given for its inputs.

    Where the tape has no rule for an operation on a trace, it asks `fallback`, which is a rule
    for any operation. Without one, it raises `UnsupportedOperation`.
    """

    def __init__(
        self,
        tape: Tape,
        given: dict[Variable, Any] | None = None,
        substitutions: Mapping[Variable, Variable] | None = None,
        *,
        draw: bool = False,
        fallback: Rule | None = None,
    ) -> None:
        super().__init__(given, substitutions, draw)
        self.tape, self._fallback, self._stabilize = tape, fallback, True
        self._replaced = {*self.known, *self.substitutions}

    def __call__(self, variable: Variable) -> Trace:
        """Return a variable's trace."""
        with np.errstate(all="ignore"):
            return Trace.of(self.value(variable))

    def _root(self, variable: Variable) -> Any:
        if isinstance(variable, Constant):
            return variable.data
        if isinstance(variable, SharedVariable):
            return variable.get_value()
        raise not_in_model(variable)

    def _substitute(self, variable: Variable, value: Any) -> Any:
        return _typed(value, variable)

    def _apply(self, node: Apply, inputs: list[Any]) -> Sequence[Any]:
        values = self._record(node, inputs)
        return [
            value.scale.astype(output.dtype)
            if isinstance(value, Trace) and value.is_constant
            else value
            for output, value in zip(node.outputs, values, strict=True)
        ]

    def _record(self, node: Apply, inputs: list[Any]) -> Sequence[Any]:
        op, constant = node.op, not any(isinstance(each, Trace) for each in inputs)
        if isinstance(op, OpFromGraph):
            return self._call(op, inputs)
        if isinstance(op, CheckAndRaise):
            return self._check(node, inputs)
        if isinstance(op, Scan) and _unrolls(op, inputs):
            return self._scan(op, inputs)
        if isinstance(op, Blockwise) and not (constant and op.batch_ndim(node)):
            return self._blockwise(node, inputs)
        stable = stable_form(node, self.known, self._replaced) if self._stabilize else None
        if stable is not None:
            return [self.value(stable)]
        if constant:
            outputs = perform(node, inputs)
            return [np.zeros_like(outputs[0])] if isinstance(op, AllocEmpty) else outputs
        rule = elementwise if isinstance(op, ps.ScalarOp) else RULES.get(type(op))
        try:
            if rule is None:
                raise UnsupportedOperation(node)
            result = rule(self.tape, node, inputs)
        except UnsupportedOperation:
            if self._fallback is None:
                raise
            result = self._fallback(self.tape, node, inputs)
        return [result] if isinstance(result, Trace) else result

    def _call(self, op: Any, inputs: Iterable[Any]) -> list[Any]:
        """Return the outputs of an operation's inner graph."""
        given = dict(zip(op.inner_inputs, inputs, strict=True))
        inner = Translator(self.tape, given, draw=self.draw, fallback=self._fallback)
        inner._stabilize = not isinstance(op, STABLE)
        return [inner.value(output) for output in op.inner_outputs]

    def _check(self, node: Apply, inputs: list[Any]) -> list[Any]:
        """Pass a value on where its conditions hold.

        Elsewhere PyMC's checks of parameters, such as sigma > 0, give a log density that is not
        finite, and any other assertion gives NaN, or its error if it fails at every point.
        """
        value, tape = inputs[0], self.tape
        is_logp = getattr(node.op, "can_be_replaced_by_ninf", False)
        for condition in inputs[1:]:
            if isinstance(condition, Trace):
                failure = Trace.of(-np.inf if is_logp else np.nan)
                value = tape.add(Trace.of(value), tape.apply(machine.UNLESS, failure, condition))
            elif not condition and is_logp:
                value = Trace.of(np.full(Trace.of(value).shape, -np.inf))
            elif not condition:
                raise node.op.exc_type(node.op.msg)
        return [value]

    def _blockwise(self, node: Apply, inputs: list[Any]) -> Sequence[Any]:
        """Apply an operation to each member of a batch."""
        op, ndim = node.op.core_op, node.op.batch_ndim(node)
        core = op.make_node(
            *(pt.tensor(dtype=x.dtype, shape=x.type.shape[ndim:]) for x in node.inputs)
        )
        if not ndim or type(op) in BATCHED:
            return self._record(core, inputs)
        batch = np.broadcast_shapes(*(each.shape[:ndim] for each in inputs))
        members = [
            self._record(core, [_at(x, tuple(np.mod(index, x.shape[:ndim]))) for x in inputs])
            for index in np.ndindex(batch)
        ]
        return [
            stack([*map(Trace.of, parts)]).move(lambda x: x.reshape(batch + x.shape[1:]))
            for parts in zip(*members, strict=True)
        ]

    def _scan(self, op: Scan, inputs: list[Any]) -> list[Trace]:
        """Unroll a loop. Each recurring output's buffer starts with its initial values."""
        info = op.info
        taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
        buffers = [*op.outer_mitsot(inputs), *op.outer_sitsot(inputs)]
        histories = [
            [_at(buffer, i) for i in range(-min(lags))]
            for buffer, lags in zip(buffers, taps, strict=True)
        ] + [[] for _ in range(info.n_nit_sot)]
        for step in range(int(inputs[0])):
            rows = [_at(sequence, step) for sequence in op.outer_seqs(inputs)]
            rows += [past[lag] for past, lags in zip(histories, taps, strict=False) for lag in lags]
            outputs = self._call(op, [*rows, *op.outer_non_seqs(inputs)])
            for history, output in zip(histories, outputs, strict=True):
                history.append(output)
        return [stack([*map(Trace.of, rows)]) for rows in histories]


def _unrolls(op: Scan, inputs: list[Any]) -> bool:
    """Return whether a loop has a known length, and carries only arrays forwards."""
    info, steps = op.info, inputs[0]
    if info.as_while or info.n_mit_mot or info.n_untraced_sit_sot or isinstance(steps, Trace):
        return False
    return steps > 0 or not info.n_nit_sot


def _at(array: Any, index: Any) -> Any:
    return array.at(index) if isinstance(array, Trace) else np.asarray(array[index])


def _typed(value: Any, variable: Variable) -> Any:
    """Give a constant its variable's dtype, on which the results of operations depend."""
    if isinstance(value, Trace) or not isinstance(variable.type, pt.TensorType):
        return value
    return np.asarray(value, dtype=variable.dtype)
