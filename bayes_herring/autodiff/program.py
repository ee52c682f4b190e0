"""A finished tape, as a function."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_herring.autodiff import machine
from bayes_herring.autodiff.trace import ZERO, Tape, Trace, join


class Program:
    """The steps that `outputs` need, each taken once. Use it from one thread at a time."""

    def __init__(self, tape: Tape, outputs: Mapping[Any, Trace]) -> None:
        self.size = tape.size
        self.shapes = {name: trace.slot.shape for name, trace in outputs.items()}
        wanted = join([*outputs.values(), ZERO], axis=None)
        operations, operands, scales, run = tape.columns()
        hashes = (scales.view(np.int64) % 1_000_003).sum(axis=0) + operations
        slots = machine.merge(operations, operands, scales, hashes)[wanted.slot]

        # Drop unused steps, and spread the constants over the slots that hold 1.
        needed = operations == machine.GIVEN
        needed[slots] = True
        machine.mark_needed(operands, needed)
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
        self._wanted = Trace(renumber[slots], wanted.scale)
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
            machine.forward(*self._code, self._work, point)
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
        return machine.gradient(*self._code, self._work, point, gradient), gradient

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

    def _workspace(self) -> NDArray:
        return np.ones((4, self._code[1].shape[1]))
