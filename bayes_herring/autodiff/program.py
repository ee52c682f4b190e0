"""A finished tape, as a function."""

import copy
from collections.abc import Mapping
from itertools import accumulate, zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.autodiff import machine
from bayes_herring.autodiff.lanes import LANES
from bayes_herring.autodiff.trace import ZERO, Call, Tape, Trace, join

_SHORT_RUN = 32  # steps
_POINTS_AT_ONCE = 100  # whose outputs stay in the processor's cache until each has its own array


class Program:
    """The steps that `outputs` need, each taken once. Use it from one thread at a time.

    `steps` is the number of scalar steps in one evaluation.
    """

    def __init__(self, tape: Tape, outputs: Mapping[Any, Trace]) -> None:
        self.size = tape.size
        self.shapes = {name: trace.slot.shape for name, trace in outputs.items()}
        wanted = join([*outputs.values(), ZERO], axis=None)
        operations, operands, scales, run = tape.columns()
        hashes = (scales.view(np.int64) % 1_000_003).sum(axis=0) + operations
        merged = machine.merge(operations, operands, scales, hashes)

        needed, calls = np.arange(len(operations)) < machine.ONES + self.size, []
        needed[merged[wanted.slot]] = True
        machine.mark_needed(operands, needed)
        for call in reversed(tape.calls):
            if (results := needed[call.first : call.first + call.size]).any():
                results[:] = needed[merged[call.argument.slot]] = True
                machine.mark_needed(operands, needed)
                calls.append(call)
        renumber = np.cumsum(needed) - 1
        operations, operands = (
            operations[needed],
            np.ascontiguousarray(renumber[operands[:, needed]]),
        )
        self.steps = len(operations) - self.size - machine.ONES
        runs, order, place = _in_blocks(operations, operands, run[needed])
        self._code = (
            runs.astype(np.uint32, order="C"),
            *_operands(place[operands[:, order]]),
            _aligned(scales[:, needed][:, order]),
        )
        slots = place[renumber[merged]]
        self._wanted = Trace(slots[wanted.slot], wanted.scale)
        self.calls = [
            Call(function, Trace(slots[argument.slot], argument.scale), slots[first], size)
            for function, argument, first, size in reversed(calls)
        ]
        # The machine takes the runs before, between and after those that the calls fill.
        breaks = np.flatnonzero(self._code[0][:, 0] == machine.GIVEN)
        first_stage, *later = np.split(self._code[0], breaks)
        self._stages = [first_stage, *(runs[1:] for runs in later)]
        self._work = self._workspace()

    @classmethod
    def of_scalar(cls, tape: Tape, output: Trace) -> "Program":
        """Return the program of one number, which also has a gradient."""
        # The gradient is that of the last step: make it the output, unscaled.
        return cls(tape, {"value": tape.apply(machine.ADD, output)})

    def copy(self) -> "Program":
        """Return the same program with a workspace of its own, for another thread."""
        twin = copy.copy(self)
        twin._work = self._workspace()
        return twin

    @property
    def nbytes(self) -> int:
        """The memory that one evaluation touches."""
        return sum(array.nbytes for array in (*self._code, self._work))

    def __call__(self, points: NDArray) -> dict[Any, NDArray]:
        """Return the outputs at a point, or at an array of them with the inputs last."""
        *batch, _ = points.shape
        flat = np.array(points, dtype=float, order="C").reshape(int(np.prod(batch)), self.size)
        sizes = [int(np.prod(shape)) for shape in self.shapes.values()]
        outputs = [np.empty((len(flat), size)) for size in sizes]
        rows = np.empty((min(len(flat), _POINTS_AT_ONCE), len(self._wanted.slot)))
        for start in range(0, len(flat), _POINTS_AT_ONCE):
            some = slice(start, start + _POINTS_AT_ONCE)
            for point, row in zip(flat[some], rows, strict=False):
                self._forward(point)
                self._work[0].take(self._wanted.slot, out=row, mode="clip")
            values = rows[: len(flat[some])] * self._wanted.scale
            for output, end, size in zip(outputs, accumulate(sizes), sizes, strict=True):
                output[some] = values[:, end - size : end]
        return {
            name: output.reshape((*batch, *shape))
            for (name, shape), output in zip(self.shapes.items(), outputs, strict=True)
        }

    def value_and_gradient(self, point: NDArray) -> tuple[float, NDArray]:
        """Return the value and gradient of a program made by `of_scalar`."""
        point, gradient = np.array(point, dtype=float).reshape(self.size), np.empty(self.size)
        if not self.calls:
            return machine.gradient(*self._code, self._work, point, gradient), gradient
        self._forward(point)
        value, adjoint = self._work[:2]
        adjoint[:], adjoint[-LANES] = 0.0, 1.0
        for runs, call in zip(self._stages[:0:-1], self.calls[::-1], strict=True):
            machine.backward(runs, *self._code[1:], self._work)
            (slot, scale), by_result = call.argument, adjoint[call.first : call.first + call.size]
            if by_result.any():
                by_argument = call.function.pullback(scale * value[slot], by_result)
                np.add.at(adjoint, slot, scale * by_argument)
        machine.backward(self._stages[0], *self._code[1:], self._work)
        return float(value[-LANES]), adjoint[machine.ONES : machine.ONES + self.size].copy()

    def whitened(self, centre: NDArray, factor: NDArray) -> tuple[NDArray, tuple[NDArray, ...]]:
        """Return the layout for one thread's `machine.whitened`, and the arrays to keep alive."""
        arrays = (
            *self._code,
            self._workspace(),
            np.ascontiguousarray(factor, dtype=np.float32),
            np.ascontiguousarray(centre, dtype=float),
        )
        sizes = [len(self._code[0]), self._work.shape[1], factor.shape[1]]
        return np.array(sizes + [array.ctypes.data for array in arrays], np.int64), arrays

    def _forward(self, point: NDArray) -> None:
        value = self._work[0]
        for runs, call in zip_longest(self._stages, self.calls):
            machine.forward(runs, *self._code[1:], self._work, point)
            if call:
                slot, scale = call.argument
                value[call.first : call.first + call.size] = call.function(scale * value[slot])

    def _workspace(self) -> NDArray:
        return _aligned(np.ones((4, self._code[-1].shape[1])))


def _in_blocks(
    operations: NDArray, operands: NDArray, run: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Join runs that can be taken together, and fill each one's last block by repeating a step.

    Returns the runs after the inputs, the step that goes in each slot, and each step's slot.
    """
    # The steps of a short run, such as a year of a loop, each join whichever run they first can.
    alone = (np.bincount(run)[run] < _SHORT_RUN) & (operations != machine.GIVEN)
    run = np.cumsum(alone | (np.diff(run, prepend=0) > 0))
    key = machine.depths(operations, operands, run)[run] * 256 + operations
    order = np.argsort(key, kind="stable")
    _, firsts, lengths = np.unique(key[order], return_index=True, return_counts=True)
    copies, place = np.ones(len(order), int), np.empty(len(order), int)
    copies[firsts + lengths - 1] += -lengths % LANES
    place[order] = np.cumsum(copies) - copies
    starts = place[order[firsts]]
    runs = np.column_stack([operations[order[firsts]], starts, starts + lengths])
    return runs[1:], order.repeat(copies), place


def _operands(slots: NDArray) -> tuple[NDArray, NDArray]:
    """Return each step's operands, and each block's, with constants spread over the slots of 1."""
    slots = np.where(slots == 0, np.arange(slots.shape[1]) % machine.ONES, slots)
    gaps = np.diff(slots.reshape(2, -1, LANES))
    blocks = np.select(
        [(gaps == 1).all(axis=-1), (gaps == 0).all(axis=-1)],
        [slots[:, ::LANES], -slots[:, ::LANES]],
        machine.SCATTERED,
    )
    return slots.astype(np.uint32, order="C"), blocks.astype(np.int32, order="C")


def _aligned(array: NDArray) -> NDArray:
    """Return a copy in which no block straddles two lines of the processor's cache."""
    room = np.empty(array.size + LANES)
    copy = room[-room.ctypes.data // 8 % LANES :][: array.size].reshape(array.shape)
    copy[:] = array
    return copy
