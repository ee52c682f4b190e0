"""Arrays whose arithmetic is recorded on a tape.

A cell that is the constant 0 is a structural zero, as in a sparse matrix: its product with a
variable is 0 and takes no step, even where the variable is infinite or NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayes_herring.autodiff import machine


class Trace(NamedTuple):
    """An array whose cells are `scale` times the value of the tape's `slot`.

    Slot 0 holds 1. So constants, multiplying by them, indexing and broadcasting take no step.
    """

    slot: NDArray[np.int64]
    scale: NDArray[np.float64]

    @classmethod
    def of(cls, value: "Trace | ArrayLike") -> "Trace":
        """Return a trace as it is, or a constant as a trace."""
        if isinstance(value, Trace):
            return value
        scale = np.asarray(value, dtype=float)
        return cls(np.zeros(scale.shape, np.int64), scale)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array."""
        return self.slot.shape

    @property
    def is_constant(self) -> bool:
        """Whether no cell depends on the inputs."""
        return not self.slot.any()

    def at(self, index: Any) -> "Trace":
        """Index the cells as NumPy would."""
        return self.move(lambda cells: cells[index])

    def move(self, how: Callable[[NDArray], NDArray]) -> "Trace":
        """Rearrange the cells with a function that only moves them."""
        return Trace(np.asarray(how(self.slot)), np.asarray(how(self.scale)))

    def times(self, constant: float) -> "Trace":
        """Multiply by a moderate constant other than 0."""
        return Trace(self.slot, np.asarray(self.scale * constant))


ZERO, ONE = Trace.of(0.0), Trace.of(1.0)
_MAX_SCALE = 1e30  # products of scales within this range neither overflow nor underflow


class Call(NamedTuple):
    """A function outside the machine, which fills `size` slots from the `first` on.

    It maps a vector to a vector, and its method `pullback(x, by_result)` gives derivatives by x.
    """

    function: Any
    argument: Trace
    first: int
    size: int


class Tape:
    """The steps recorded so far, for a function of `size` inputs."""

    def __init__(self, size: int) -> None:
        self.size = int(size)
        self.length = machine.ONES + self.size
        none = np.zeros(self.length, np.int64)
        self.steps: list[tuple] = [(machine.GIVEN, none, none, none + 1.0, none + 0.0)]
        self.calls: list[Call] = []

    def split_inputs(self, shapes: list[tuple[int, ...]]) -> list[Trace]:
        """Return the inputs as consecutive arrays of the given shapes."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes], dtype=int)
        slots = np.split(machine.ONES + np.arange(self.size), ends)[:-1]
        return [
            Trace(slot.reshape(shape), np.ones(shape))
            for slot, shape in zip(slots, shapes, strict=True)
        ]

    def apply(self, operation: int, x: Trace, y: Trace = ZERO) -> Trace:
        """Record one of the machine's operations for every cell."""
        left, right, a, b = _broadcast(x, y)
        slot = np.empty(left.shape, np.int64)
        self._record(operation, slot, np.ones(left.shape, bool), left, right, a, b)
        return Trace(slot, np.ones(left.shape))

    def call(self, function: Any, argument: Trace, size: int) -> Trace:
        """Record a `Call`, and return its result."""
        if size:
            self.calls.append(Call(function, argument, self.length, size))
        return self.apply(machine.GIVEN, Trace.of(np.zeros(size)))

    def add(self, x: Trace, y: Trace) -> Trace:
        """Return x + y, taking no step where a cell is zero or both are constant."""
        left, right, a, b = _broadcast(x, y)
        slot, scale = np.where(a == 0, right, left), np.array(a + b)
        new = (left != right) & (a != 0) & (b != 0)
        self._record(machine.ADD, slot, new, left, right, a, b)
        scale[new] = 1.0
        slot[scale == 0] = 0
        return Trace(slot, scale)

    def subtract(self, x: Trace, y: Trace) -> Trace:
        """Return x - y."""
        return self.add(x, y.times(-1))

    def multiply(self, x: Trace, y: Trace) -> Trace:
        """Return x * y, taking no step where a cell is constant."""
        left, right, a, b = _broadcast(x, y)
        scale = np.array(a * b)
        slot = np.where(scale == 0, 0, left + right)
        new = (left != 0) & (right != 0) & (scale != 0)
        self._record(machine.MULTIPLY, slot, new, left, right)
        return self._moderate(slot, scale)

    def divide(self, x: Trace, y: Trace) -> Trace:
        """Return x / y, taking no step where x is zero or y is constant."""
        left, right, a, b = _broadcast(x, y)
        scale = np.array(a / b)
        slot = np.where(scale == 0, 0, left)
        new = (right != 0) & (scale != 0)
        self._record(machine.DIVIDE, slot, new, left, right)
        return self._moderate(slot, scale)

    def switch(self, condition: Trace, yes: Trace, no: Trace) -> Trace:
        """Return `yes` where the condition is not 0, and `no` elsewhere."""
        if condition.is_constant:
            holds = condition.scale != 0
            return Trace(np.where(holds, yes.slot, no.slot), np.where(holds, yes.scale, no.scale))
        return self.add(
            self.apply(machine.IF, yes, condition), self.apply(machine.UNLESS, no, condition)
        )

    def sum(self, x: Trace, axis: int) -> Trace:
        """Return the sum along one axis."""
        return self.reduce(self.add, x, (axis % x.slot.ndim,))

    def reduce(
        self,
        combine: Callable[[Trace, Trace], Trace],
        x: Trace,
        axes: tuple[int, ...] | None,
        empty: float = 0.0,
    ) -> Trace:
        """Combine the cells along `axes` in pairs, so that steps do not wait on each other."""
        axes = tuple(range(x.slot.ndim)) if axes is None else axes
        kept = [size for axis, size in enumerate(x.slot.shape) if axis not in axes]
        if not x.slot.size:
            return Trace.of(np.full(kept, empty))
        x = x.move(lambda cells: np.moveaxis(cells, axes, range(len(axes))).reshape(-1, *kept))
        while half := len(x.slot) // 2:
            pairs = combine(x.at(np.s_[:half]), x.at(np.s_[half : 2 * half]))
            x = join([pairs, x.at(np.s_[2 * half :])])
        return x.at(0)

    def total(self, traces: list[Trace]) -> Trace:
        """Return the sum of all cells of all the traces, with like terms collected."""
        cells = join([ZERO, *traces], axis=None)
        weights = np.bincount(cells.slot, cells.scale, self.length)
        machine.expand_sums(*self.columns()[:3], weights)
        return self.reduce(self.add, Trace(np.flatnonzero(weights), weights[weights != 0]), None)

    def columns(self) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Return each step's operation, two operands, two scales, and the run that it is in."""
        codes, *parts = zip(*self.steps, strict=True)
        run = np.repeat(np.arange(len(codes)), [len(left) for left in parts[0]])
        left, right, a, b = map(np.concatenate, parts)
        return np.array(codes)[run], np.stack([left, right]), np.stack([a, b]), run

    def _moderate(self, slot: NDArray, scale: NDArray) -> Trace:
        """Move each extreme scale of a variable into a step of its own."""
        size = np.abs(scale)
        extreme = (slot != 0) & ~((size < _MAX_SCALE) & (size > 1 / _MAX_SCALE))
        if extreme.any():
            slot[extreme] = self.apply(machine.SCALE, Trace(slot[extreme], scale[extreme])).slot
            scale[extreme] = 1.0
        return Trace(slot, scale)

    def _record(self, operation: int, slot: NDArray, new: NDArray, *operands: NDArray) -> None:
        """Take a step for each cell that is `new`, and put its place in `slot`.

        The operands are the left and right slots, and any scales. Steps go along the longest axis,
        usually the years, so that the operands of successive steps tend to be neighbours.
        """
        if not (count := int(np.count_nonzero(new))):
            return
        if slot.ndim > 1 and (axis := slot.shape.index(max(slot.shape))) < slot.ndim - 1:
            slot, new, *turned = (np.moveaxis(each, axis, -1) for each in (slot, new, *operands))
            operands = tuple(turned)
        no_scales = [np.ones(count)] * (4 - len(operands))
        self.steps.append((operation, *(each[new] for each in operands), *no_scales))
        slot[new] = np.arange(self.length, self.length + count)
        self.length += count


def join(traces: list[Trace], axis: int | None = 0) -> Trace:
    """Concatenate traces along an axis, or flattened."""
    return Trace(*(np.concatenate(parts, axis=axis) for parts in zip(*traces, strict=True)))


def stack(traces: list[Trace], axis: int = 0) -> Trace:
    """Join traces of one shape along a new axis."""
    return Trace(*(np.stack(parts, axis=axis) for parts in zip(*traces, strict=True)))


def _broadcast(x: Trace, y: Trace) -> tuple[NDArray, ...]:
    if x.slot.shape == y.slot.shape:
        return x.slot, y.slot, x.scale, y.scale
    zeros = 0 * (x.slot + y.slot)
    return tuple(np.asarray(part - zeros) for part in (x.slot, y.slot, x.scale, y.scale))
