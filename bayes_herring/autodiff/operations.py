"""How each of PyTensor's array operations is recorded on a tape."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.graph.utils import MethodNotDefined
from pytensor.link.vm import VMLinker
from pytensor.scan.op import Scan
from pytensor.tensor import basic, extra_ops, subtensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.linalg.decomposition.cholesky import Cholesky
from pytensor.tensor.linalg.solvers.general import Solve
from pytensor.tensor.linalg.solvers.psd import CholeskySolve
from pytensor.tensor.linalg.solvers.triangular import SolveTriangular
from pytensor.tensor.math import All, Dot, Max, Prod, Sum
from pytensor.tensor.math import Any as AnyOf
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.signal.conv import Convolve1d

from bayes_herring._util.errors import InputError
from bayes_herring.autodiff import linalg
from bayes_herring.autodiff.elementwise import ARITHMETIC, ELEMENTWISE, LOGIC, convert
from bayes_herring.autodiff.trace import Tape, Trace, join

# From the tape, the node and its inputs (traces or constants), to its output or outputs.
Rule = Callable[[Tape, Apply, list[Any]], Trace | list[Any]]
# PyTensor with nothing compiled. Two uses of one inner graph would share an output if not inlined.
_LINKER = VMLinker(use_cloop=False, c_thunks=False)
PYTHON_MODE = pytensor.compile.Mode(_LINKER, None).including("inline_ofg_expansion")
_MAX_CHOLESKY = 100  # rows; the steps grow as their cube, and LAPACK is then faster


class UnsupportedOperation(InputError):
    """An operation on the parameters that the tape cannot record."""

    def __init__(self, node: Apply) -> None:
        super().__init__(f"The tape cannot apply {operation_name(node)} to the model's parameters.")


def operation_name(node: Apply) -> str:
    """Return the name by which to tell the user of a node's operation."""
    op = getattr(node.op, "core_op", node.op)
    return type(getattr(op, "scalar_op", op)).__name__


def perform(node: Apply, inputs: list[Any]) -> list[Any]:
    """Return a node's outputs for constant inputs, as PyTensor itself computes them."""
    op = node.op
    if op.destroy_map:
        inputs = [each.copy() if isinstance(each, np.ndarray) else each for each in inputs]
    if isinstance(op, Elemwise) and node.outputs[0].dtype[0] == "f" != node.inputs[0].dtype[0]:
        # `perform` does this for the first node of each operation only. Any later one would
        # compute in its operands' dtype, in which the reciprocal of an integer is 0.
        op.prepare_node(node, None, None, "py")
    if not isinstance(op, Scan):
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        try:
            op.perform(node, inputs, storage)
            return [cell[0] for cell in storage]
        except MethodNotDefined:
            pass
    if not hasattr(node.tag, "function"):
        blanks = [each.type() for each in node.inputs]
        outputs = op.make_node(*blanks).outputs
        node.tag.function = pytensor.function(
            blanks, outputs, mode=PYTHON_MODE, on_unused_input="ignore"
        )
    return node.tag.function(*inputs)


def _require(condition: Any, node: Apply) -> None:
    if not condition:
        raise UnsupportedOperation(node)


def _constant(values: Sequence[Any]) -> bool:
    return not any(isinstance(each, Trace) for each in values)


def elementwise(tape: Tape, node: Apply, inputs: list[Any]) -> Trace:
    """Record a scalar operation on every cell, or a reduction by one."""
    scalar_op, traces = getattr(node.op, "scalar_op", node.op), [*map(Trace.of, inputs)]
    kind, given, dtype = type(scalar_op), node.inputs[0].dtype, node.outputs[0].dtype
    rounded = "float" not in given
    _require("complex" not in dtype, node)
    if kind is ps.Cast:
        _require(rounded or dtype not in ("float16", "float32"), node)
        return convert(tape, traces[0], dtype, rounded)
    _require(kind in ELEMENTWISE and (kind not in LOGIC or dtype == "bool"), node)
    rule = partial(ELEMENTWISE[kind], tape)
    if isinstance(node.op, CAReduce):
        _require(rounded or "float" in dtype, node)
        result = tape.reduce(rule, traces[0], node.op.axis, float(scalar_op.identity))
    else:
        result = rule(*traces)
    return convert(tape, result, dtype) if kind in ARITHMETIC else result


def _rearrange(tape: Tape, node: Apply, inputs: list[Any], arrays: int = 1) -> list[Trace]:
    """Let an operation that only moves cells move the slots, and then the scales."""
    traces, rest = [*map(Trace.of, inputs[:arrays])], inputs[arrays:]
    _require(_constant(rest), node)
    slots = perform(node, [*(each.slot.astype(float) for each in traces), *rest])
    scales = perform(node, [*(each.scale for each in traces), *rest])
    return [
        Trace(np.asarray(slot).astype(np.int64), np.asarray(scale, dtype=float))
        for slot, scale in zip(slots, scales, strict=True)
    ]


def _index(tape: Tape, node: Apply, inputs: list[Any]) -> Trace | list[Trace]:
    if _constant(inputs[1:]):
        return _rearrange(tape, node, inputs)
    _require(tuple(node.op.idx_list) == (0,) and node.inputs[1].dtype != "bool", node)
    return linalg.take(tape, Trace.of(inputs[0]), inputs[1])


def _write(tape: Tape, node: Apply, inputs: list[Any]) -> Trace | list[Trace]:
    target, update, index = Trace.of(inputs[0]), Trace.of(inputs[1]), inputs[2:]
    given, dtype = node.inputs[1].dtype, node.outputs[0].dtype
    _require(_constant(index) and np.can_cast(given, dtype), node)
    if node.op.set_instead_of_inc:
        return _rearrange(tape, node, inputs, arrays=2)

    def spread(values: Any) -> Any:
        return perform(node, [np.zeros(target.shape), np.asarray(values, float), *index])[0]

    # Where several increments fall on one cell, each cell of the update is added in turn.
    parts = [np.ones(update.shape, bool)]
    if spread(parts[0]).max(initial=0) > 1:
        parts = [*np.eye(update.slot.size, dtype=bool).reshape(-1, *update.shape)]
    for part in parts:
        slot, scale, count = (spread(np.where(part, each, 0)) for each in (*update, 1))
        target = tape.add(target, Trace((slot / np.maximum(count, 1)).astype(np.int64), scale))
    return convert(tape, target, dtype)


def _accumulate(tape: Tape, node: Apply, inputs: list[Any]) -> Trace:
    x = inputs[0].move(lambda cells: np.moveaxis(cells, node.op.axis, 0))
    rows = [x.at(np.s_[i : i + 1]) for i in range(x.shape[0])]
    running = join([*accumulate(rows, tape.add if node.op.mode == "add" else tape.multiply)])
    running = running.move(lambda cells: np.moveaxis(cells, 0, node.op.axis))
    return convert(tape, running, node.outputs[0].dtype)


def _dot(tape: Tape, node: Apply, inputs: list[Any]) -> Trace:
    return convert(tape, linalg.matmul(tape, *map(Trace.of, inputs)), node.outputs[0].dtype)


def _cholesky(tape: Tape, node: Apply, inputs: list[Any]) -> Trace:
    _require(inputs[0].shape[-1] <= _MAX_CHOLESKY, node)
    if node.op.lower:
        return linalg.cholesky(tape, inputs[0])
    return linalg.transpose(linalg.cholesky(tape, linalg.transpose(inputs[0])))


def _solve(tape: Tape, node: Apply, inputs: list[Any]) -> Trace:
    op, (matrix, b) = node.op, map(Trace.of, inputs)
    b = b.at(np.s_[..., None]) if op.b_ndim == 1 else b
    if isinstance(op, SolveTriangular):
        x = linalg.solve_triangular(tape, matrix, b, op.lower, op.unit_diagonal)
    elif isinstance(op, CholeskySolve):
        lower = matrix if op.lower else linalg.transpose(matrix)
        half = linalg.solve_triangular(tape, lower, b, lower=True)
        x = linalg.solve_triangular(tape, linalg.transpose(lower), half, lower=False)
    else:
        _require(matrix.is_constant, node)  # the pivots would depend on the parameters
        inverse = np.column_stack(
            [perform(node, [inputs[0], unit])[0] for unit in np.eye(len(inputs[0]))[..., None]]
        )
        x = linalg.matmul(tape, Trace.of(inverse), b)
    return x.at(np.s_[..., 0]) if op.b_ndim == 1 else x


def _convolve(tape: Tape, node: Apply, inputs: list[Any]) -> Trace:
    _require(_constant(inputs[2:]), node)
    result = linalg.convolve(tape, Trace.of(inputs[0]), Trace.of(inputs[1]), bool(inputs[2]))
    return convert(tape, result, node.outputs[0].dtype)


def _searchsorted(tape: Tape, node: Apply, inputs: list[Any]) -> Trace:
    _require(len(inputs) == 2, node)
    return linalg.searchsorted(tape, Trace.of(inputs[0]), Trace.of(inputs[1]), node.op.side)


# Rules that take batch axes as they come. Any other is repeated for each member of a batch.
BATCHED = (Dot, Cholesky, SolveTriangular, CholeskySolve)

# By exact class, because a subclass may compute something else.
RULES: dict[type, Rule] = {
    **dict.fromkeys((Elemwise, Sum, Prod, Max, All, AnyOf), elementwise),
    **dict.fromkeys(
        (basic.ScalarFromTensor, basic.TensorFromScalar, ViewOp),
        lambda tape, node, inputs: inputs[0],
    ),
    **dict.fromkeys((Shape, Shape_i), lambda tape, node, inputs: perform(node, [inputs[0].scale])),
    **dict.fromkeys(
        (DimShuffle, Reshape, SpecifyShape, JoinDims, SplitDims),
        _rearrange,
    ),
    **dict.fromkeys((basic.Alloc, basic.ExtractDiag, basic.Split, extra_ops.Repeat), _rearrange),
    **dict.fromkeys((subtensor.Subtensor, subtensor.AdvancedSubtensor), _index),
    **dict.fromkeys((subtensor.IncSubtensor, subtensor.AdvancedIncSubtensor), _write),
    **dict.fromkeys((Solve, SolveTriangular, CholeskySolve), _solve),
    basic.MakeVector: lambda tape, node, inputs: join([*map(Trace.of, inputs)], axis=None),
    basic.Join: lambda tape, node, inputs: join([*map(Trace.of, inputs)], node.op.axis),
    extra_ops.CumOp: _accumulate,
    extra_ops.SearchsortedOp: _searchsorted,
    Dot: _dot,
    Cholesky: _cholesky,
    Convolve1d: _convolve,
}
