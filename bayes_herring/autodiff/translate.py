"""Walk a PyTensor graph, working out what is constant and recording the rest."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import TypeCastingOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.basic import AllocEmpty
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce
from pytensor.tensor.random.op import RandomVariable

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff.elementwise import ELEMENTWISE
from bayes_herring.autodiff.trace import Tape, Trace, join

# Operations that only move the cells of their first input about.
_MOVES = (
    *("DimShuffle", "Reshape", "JoinDims", "SplitDims", "SpecifyShape", "Alloc", "Repeat"),
    *("Subtensor", "AdvancedSubtensor", "ExtractDiag", "Split"),
)
_WRITES = ("IncSubtensor", "AdvancedIncSubtensor")
_COPIES = ("ScalarFromTensor", "TensorFromScalar", "DeepCopyOp")


class Translator:
    """Gives the variables of a graph as traces, from the traces given for its inputs.

    `conditions` collects what the graph asserts (such as sigma > 0), where that is not constant.
    A random variable that was not given is an error, unless `draw` lets it be drawn.
    """

    def __init__(
        self, tape: Tape, given: dict[Variable, Any] | None = None, *, draw: bool = False
    ) -> None:
        self.tape, self.draw = tape, draw
        self.known = given or {}
        self.conditions: list[Trace] = []

    def __call__(self, variable: Variable) -> Trace:
        """Return a variable's trace."""
        with np.errstate(all="ignore"):
            return Trace.of(self.value(variable))

    def value(self, variable: Variable) -> Any:
        """Return a variable's trace, or its value as it is if it is constant."""
        known, pending = self.known, [variable]
        while pending:  # not recursive: graphs are deep
            top = pending[-1]
            if top in known:
                pending.pop()
            elif isinstance(top, Constant):
                known[top] = top.data
            elif isinstance(top, SharedVariable):
                known[top] = top.get_value()
            elif top.owner is None or (isinstance(top.owner.op, RandomVariable) and not self.draw):
                raise InputError(f"The model uses '{top}', which is not one of its variables.")
            elif missing := [each for each in top.owner.inputs if each not in known]:
                pending.extend(missing)
            else:
                values = self._node(top.owner, [known[each] for each in top.owner.inputs])
                for output, value in zip(top.owner.outputs, values, strict=True):
                    if isinstance(value, Trace) and not value.slot.any():
                        value = value.scale.astype(output.dtype)
                    known[output] = value
        return known[variable]

    def _node(self, node: Apply, inputs: list[Any]) -> Sequence[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, Scan):
            return self._scan(op, inputs)
        if isinstance(op, OpFromGraph):
            return self.call(op.inner_inputs, op.inner_outputs, inputs)
        if isinstance(op, CheckAndRaise):
            self.conditions += [Trace.of(each) for each in inputs[1:]]
            return inputs[:1]
        if isinstance(op, AllocEmpty):
            return [np.zeros([int(size) for size in inputs], op.dtype)]
        if isinstance(op, Blockwise) and not op.batch_ndim(node):
            return self._node(op.core_op.make_node(*node.inputs), inputs)
        traced = [isinstance(each, Trace) for each in inputs]
        if not any(traced):
            return _perform(node, inputs)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].scale])
        if name in _COPIES or isinstance(op, TypeCastingOp):
            return inputs[:1]
        if name in _MOVES and not any(traced[1:]):
            return _move(node, inputs, 1)
        if name in _WRITES and not any(traced[2:]):
            return [self._write(node, inputs)]
        return [self._arithmetic(node, [Trace.of(each) for each in inputs])]

    def _arithmetic(self, node: Apply, inputs: list[Trace]) -> Trace:
        op, tape, x = node.op, self.tape, inputs[0]
        name = type(getattr(op, "scalar_op", op)).__name__
        # Rounding to integers, or reading a number as a truth value, has no step on the tape.
        first, result = node.inputs[0].dtype, node.outputs[0].dtype
        lossy = name == "Cast" and first != "bool" and first != result != "float64"
        lossy |= name in ("Switch", "AND", "OR", "Invert") and first == "float64" and x.slot.any()
        if name in ELEMENTWISE and not lossy:
            if isinstance(op, CAReduce):
                combine = {"Add": tape.add, "Mul": tape.multiply, "AND": tape.multiply}
                return tape.reduce(combine.get(name, partial(ELEMENTWISE[name], tape)), x, op.axis)
            return ELEMENTWISE[name](tape, *inputs)
        if name == "MakeVector":
            return join(inputs, axis=None)
        if name == "Join":
            return join(inputs, axis=op.axis)
        if name == "CumOp":
            x = x.move(lambda cells: np.moveaxis(cells, op.axis, 0))
            rows = [Trace(x.slot[i : i + 1], x.scale[i : i + 1]) for i in range(len(x.slot))]
            running = join(list(accumulate(rows, tape.add if op.mode == "add" else tape.multiply)))
            return running.move(lambda cells: np.moveaxis(cells, 0, op.axis))
        if name == "Dot":
            return tape.reduce(
                tape.add, tape.multiply(x.move(lambda cells: cells[..., None]), inputs[1]), (1,)
            )
        raise InputError(
            f"The model applies {op} to its parameters, which the fast sampler cannot do. "
            "Write it with arithmetic, indexing and scan, or sample the model with pm.sample."
        )

    def _write(self, node: Apply, inputs: list[Any]) -> Trace:
        if node.op.set_instead_of_inc:
            return _move(node, inputs, 2)[0]
        target, update = Trace.of(inputs[0]), Trace.of(inputs[1])
        # Several updates may fall on one cell, so each is spread over the target in turn.
        zeros, cells = np.zeros(target.slot.shape), np.arange(update.slot.size)
        numbered = (cells + 1.0).reshape(update.slot.shape)
        [hits] = _perform(node, [zeros, np.ones(update.slot.shape), *inputs[2:]])
        for part in [numbered] if hits.max() <= 1 else [numbered == cell + 1 for cell in cells]:
            slot, scale, count = (
                _perform(node, [zeros, np.where(part, values, 0.0), *inputs[2:]])[0]
                for values in (update.slot, update.scale, 1.0)
            )
            target = self.tape.add(target, Trace((slot / np.maximum(count, 1)).astype(int), scale))
        return target

    def call(self, inputs: list[Variable], outputs: list[Variable], values: Iterable[Any]) -> list:
        """Return the outputs of a separate graph, at these values of its inputs."""
        inner = Translator(self.tape, dict(zip(inputs, values, strict=True)), draw=self.draw)
        inner.conditions = self.conditions
        return [inner.value(output) for output in outputs]

    def _scan(self, op: Scan, inputs: list[Any]) -> list[Trace]:
        """Unroll a loop. Each recurring output's buffer starts with its initial values."""
        info = op.info
        if info.as_while or info.n_mit_mot or info.n_untraced_sit_sot:
            raise InputError("The model has a scan of unknown length. Give it a fixed length.")
        taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
        buffers = [*op.outer_mitsot(inputs), *op.outer_sitsot(inputs)]
        histories = [
            [_row(buffer, i) for i in range(-min(lags))]
            for buffer, lags in zip(buffers, taps, strict=True)
        ] + [[] for _ in range(info.n_nit_sot)]
        for step in range(int(inputs[0])):
            rows = [_row(sequence, step) for sequence in op.outer_seqs(inputs)]
            rows += [past[lag] for past, lags in zip(histories, taps, strict=False) for lag in lags]
            outputs = self.call(
                op.inner_inputs, op.inner_outputs, [*rows, *op.outer_non_seqs(inputs)]
            )
            for history, output in zip(histories, outputs, strict=True):
                history.append(output)
        return [Trace(*map(np.array, zip(*map(Trace.of, rows), strict=True))) for rows in histories]


def _row(array: Any, i: int) -> Any:
    return array.move(lambda cells: cells[i]) if isinstance(array, Trace) else np.asarray(array[i])


def _perform(node: Apply, inputs: list[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _move(node: Apply, inputs: list[Any], moved: int) -> list[Trace]:
    """Let the operation itself move the slots, and then the scales."""
    traces = [Trace.of(each) for each in inputs[:moved]]
    rest = inputs[moved:]
    slots = _perform(node, [*(each.slot.astype(float) for each in traces), *rest])
    scales = _perform(node, [*(each.scale for each in traces), *rest])
    return [
        Trace(np.asarray(slot).astype(np.int64), np.asarray(scale, dtype=float))
        for slot, scale in zip(slots, scales, strict=True)
    ]
