"""Linear algebra and table look-up on traces. Matrices may have leading batch axes."""

import numpy as np

from bayes_herring.autodiff import machine
from bayes_herring.autodiff.trace import ZERO, Tape, Trace, join, stack


def transpose(x: Trace) -> Trace:
    """Swap the last two axes."""
    return x.move(lambda cells: cells.swapaxes(-1, -2))


def matmul(tape: Tape, x: Trace, y: Trace) -> Trace:
    """Return the matrix product."""
    return tape.sum(tape.multiply(x.at(np.s_[..., None]), y.at(np.s_[..., None, :, :])), -2)


def cholesky(tape: Tape, matrix: Trace) -> Trace:
    """Return the lower Cholesky factor, reading only the lower triangle."""
    size, columns = matrix.shape[-1], []
    for j in range(size):
        pivot = tape.apply(machine.SQRT, matrix.at(np.s_[..., :1, 0]))
        below = tape.divide(matrix.at(np.s_[..., 1:, 0]), pivot)
        columns.append(join([Trace.of(np.zeros((*below.shape[:-1], j))), pivot, below], -1))
        outer = tape.multiply(below.at(np.s_[..., None]), below.at(np.s_[..., None, :]))
        matrix = tape.subtract(matrix.at(np.s_[..., 1:, 1:]), outer)
    return stack(columns, -1)


def solve_triangular(
    tape: Tape, matrix: Trace, b: Trace, lower: bool, unit_diagonal: bool = False
) -> Trace:
    """Return the matrix x for which matrix @ x = b, by substitution."""
    if not lower:
        matrix, b = matrix.at(np.s_[..., ::-1, ::-1]), b.at(np.s_[..., ::-1, :])
    b, rows = tape.add(b, Trace.of(np.zeros((*matrix.shape[:-1], 1)))), []
    for j in range(matrix.shape[-1]):
        row, column = b.at(np.s_[..., :1, :]), matrix.at(np.s_[..., j:, j : j + 1])
        rows.append(row if unit_diagonal else tape.divide(row, column.at(np.s_[..., :1, :])))
        known = tape.multiply(column.at(np.s_[..., 1:, :]), rows[-1])
        b = tape.subtract(b.at(np.s_[..., 1:, :]), known)
    return join(rows if lower else rows[::-1], -2)


def convolve(tape: Tape, x: Trace, y: Trace, full: bool) -> Trace:
    """Return the convolution of two vectors, as `numpy.convolve` in mode 'full' or 'valid'."""
    x, y = (x, y) if x.shape >= y.shape else (y, x)
    width = y.shape[0]
    x = x.move(lambda cells: np.pad(cells, (width - 1) * full))
    windows = x.move(lambda cells: np.lib.stride_tricks.sliding_window_view(cells, width))
    return tape.sum(tape.multiply(windows, y.at(np.s_[::-1])), -1)


def searchsorted(tape: Tape, knots: Trace, x: Trace, side: str) -> Trace:
    """Return how many of the sorted knots come before each x."""
    before = machine.LESS if side == "left" else machine.LESS_EQUAL
    count = tape.sum(tape.apply(before, knots, x.at(np.s_[..., None])), -1)
    return tape.switch(tape.apply(machine.EQUAL, x, x), count, Trace.of(knots.shape[0]))  # NaN last


def take(tape: Tape, table: Trace, index: Trace) -> Trace:
    """Return table[index] for an index that varies; NaN where it is out of range."""
    size = table.shape[0]
    index = index.move(lambda cells: cells.reshape(cells.shape + (1,) * table.slot.ndim))
    index = tape.add(index, tape.apply(machine.LESS, index, ZERO).times(size))
    rows = Trace.of(np.arange(size).reshape(-1, *(1,) * (table.slot.ndim - 1)))
    chosen, axis = tape.apply(machine.EQUAL, index, rows), -table.slot.ndim
    found = tape.sum(tape.apply(machine.IF, table, chosen), axis)
    return tape.switch(tape.sum(chosen, axis), found, Trace.of(np.nan))
