"""A finished tape, as a function."""

import copy
from collections.abc import Mapping
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.autodiff import machine
from bayes_herring.autodiff.trace import ZERO, Call, Tape, Trace, join


class Program:
    """The steps that `outputs` need, each taken once. Use it from one thread at a time."""

    def __init__(self, tape: Tape, outputs: Mapping[Any, Trace]) -> None:
        self.size = tape.size
        self.shapes = {name: trace.slot.shape for name, trace in outputs.items()}
        wanted = join([*outputs.values(), ZERO], axis=None)
        operations, operands, scales, run = tape.columns()
        hashes = (scales.view(np.int64) % 1_000_003).sum(axis=0) + operations
        merged = machine.merge(operations, operands, scales, hashes)

        # Drop unused steps, and spread the constants over the slots that hold 1.
        needed, calls = np.arange(len(operations)) < machine.ONES + self.size, []
        needed[merged[wanted.slot]] = True
        machine.mark_needed(operands, needed)
        for call in reversed(tape.calls):
            if (results := needed[call.first : call.first + call.size]).any():
                results[:] = needed[merged[call.argument.slot]] = True
                machine.mark_needed(operands, needed)
                calls.append(call)
        renumber = np.cumsum(needed) - 1
        operations, operands = operations[needed], renumber[operands[:, needed]]
        operands = np.where(operands == 0, np.arange(len(operations)) % machine.ONES, operands)
        starts = np.flatnonzero(np.diff(run[needed])) + 1
        stops = np.append(starts[1:], len(operations))[: len(starts)]
        self._code = (
            np.column_stack([operations[starts], starts, stops]).astype(np.uint32, order="C"),
            operands.astype(np.uint32, order="C"),
            np.ascontiguousarray(scales[:, needed]),
        )
        slots = renumber[merged]
        self._wanted = Trace(slots[wanted.slot], wanted.scale)
        self.calls = [
            Call(function, Trace(slots[argument.slot], argument.scale), slots[first], size)
            for function, argument, first, size in reversed(calls)
        ]
        # The machine takes the runs before, between and after those that the calls fill.
        breaks = np.flatnonzero(operations[starts] == machine.GIVEN)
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
    def steps(self) -> int:
        """The number of scalar steps in one evaluation."""
        return self._work.shape[1] - self.size - machine.ONES

    @property
    def nbytes(self) -> int:
        """The memory that one evaluation touches."""
        return sum(array.nbytes for array in (*self._code, self._work))

    def __call__(self, points: NDArray) -> dict[Any, NDArray]:
        """Return the outputs at a point, or at an array of them with the inputs last."""
        *batch, _ = points.shape
        flat = np.array(points, dtype=float, order="C").reshape(int(np.prod(batch)), self.size)
        values = np.empty((len(flat), len(self._wanted.slot)))
        for point, row in zip(flat, values, strict=True):
            self._forward(point)
            self._work[0].take(self._wanted.slot, out=row, mode="clip")
        values *= self._wanted.scale
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()], dtype=int)
        parts = np.split(values, ends, axis=1)[:-1]
        return {
            name: part.reshape((*batch, *shape))
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def value_and_gradient(self, point: NDArray) -> tuple[float, NDArray]:
        """Return the value and gradient of a program made by `of_scalar`."""
        point, gradient = np.array(point, dtype=float).reshape(self.size), np.empty(self.size)
        if not self.calls:
            return machine.gradient(*self._code, self._work, point, gradient), gradient
        self._forward(point)
        value, adjoint = self._work[:2]
        adjoint[:-1], adjoint[-1] = 0.0, 1.0
        for runs, call in zip(self._stages[:0:-1], self.calls[::-1], strict=True):
            machine.backward(runs, *self._code[1:], self._work)
            (slot, scale), by_result = call.argument, adjoint[call.first : call.first + call.size]
            if by_result.any():
                by_argument = call.function.pullback(scale * value[slot], by_result)
                np.add.at(adjoint, slot, scale * by_argument)
        machine.backward(self._stages[0], *self._code[1:], self._work)
        return float(value[-1]), adjoint[machine.ONES : machine.ONES + self.size].copy()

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
        return np.ones((4, self._code[1].shape[1]))
