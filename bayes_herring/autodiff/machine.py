"""The package's compiled code: the loops that simplify a tape, run it and differentiate it.

It is one file because Numba's cache notices a change only in a function's own file.

Step i of a tape sets value[i] = operation(a[i] * value[left[i]], b[i] * value[right[i]]). The first
ONES slots hold 1, so that a scale alone is a constant; the inputs come next. A run is a range of
steps with the same operation, none of which uses another.

Runs are taken in blocks of LANES steps, on the processor's vector units. That pays where a block's
operands lie side by side or are all one slot, which `Tape` brings about for most. Every run starts
a block, and `Program` fills its last one with spare steps.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from bayes_herring.autodiff.lanes import (
    LANES,
    gather,
    load,
    over,
    plus,
    repeat,
    scatter,
    store,
    times,
    total,
    where,
)

(GIVEN, ADD, MULTIPLY, DIVIDE, EXP, LOG, LOG1P, EXPM1, LOG1MEXP, SIGMOID, SOFTPLUS, TANH, SQRT,
 POWER, LOG_GAMMA, ERF, ERFC, ERFCX, SIN, COS, ARCTAN, ABS, SIGN, FLOOR, MAXIMUM, LESS, LESS_EQUAL,
 EQUAL, IF, UNLESS, SCALE) = range(31)  # fmt: skip
# Several slots hold 1, so that successive steps do not wait to update the same derivative.
ONES = 8 * LANES
# For each block, `blocks` has the first slot of operands that lie side by side, minus the slot of
# operands that are all the same, or else this.
SCATTERED = -(2**31)
_ROOT_PI = math.sqrt(math.pi)

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
_inlined = numba.njit(forceinline=True, error_model="numpy", _nrt=False)


@_compiled
def _digamma(x: float) -> float:
    total = 0.0
    if x <= 0:
        total, x = -math.pi / math.tan(math.pi * x), 1 - x
    while x < 10:
        total -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return total + math.log(x) - 0.5 / x - series


@_compiled
def _erfcx(x: float) -> tuple[float, float]:
    """Return exp(x²) erfc(x) and its derivative, by the asymptotic series where x is large."""
    if x < 10:
        value = math.exp(x * x) * math.erfc(x)
        return value, 2 * x * value - 2 / _ROOT_PI
    term, rest = 1.0, 0.0
    for n in range(1, 16):
        term *= (0.5 - n) / (x * x)
        rest += term
    return (1 + rest) / (x * _ROOT_PI), 2 * rest / _ROOT_PI


@_compiled
def _scalar_step(operation: int, x: float, y: float) -> tuple[float, float, float]:
    """Return the value of an operation that has no loop of its own, and its two derivatives."""
    if operation in (IF, UNLESS):  # x if y is true (or false), and otherwise 0
        return (x, 1.0, 0.0) if (y != 0) == (operation == IF) else (0.0, 0.0, 0.0)
    if operation in (LESS, LESS_EQUAL, EQUAL):
        holds = (x < y and operation != EQUAL) or (x == y and operation != LESS)
        return 1.0 if holds else 0.0, 0.0, 0.0
    if operation == MAXIMUM:
        return (x, 1.0, 0.0) if x >= y or math.isnan(x) else (y, 0.0, 1.0)
    if operation == SIGMOID:
        small = math.exp(-abs(x))
        return (1.0 if x > 0 else small) / (1 + small), small / (1 + small) ** 2, 0.0
    if operation == POWER:
        power = x**y
        return power, y * x ** (y - 1), 0.0 if x == 0 else power * math.log(x)
    if operation == SQRT:
        return math.sqrt(x), 0.5 / math.sqrt(x), 0.0
    if operation == LOG1P:
        return math.log1p(x), 1 / (1 + x), 0.0
    if operation == EXPM1:
        return math.expm1(x), math.exp(x), 0.0
    if operation == LOG1MEXP:
        value = math.log1p(-math.exp(x)) if x < -math.log(2) else math.log(-math.expm1(x))
        return value, -1 / math.expm1(-x), 0.0
    if operation == TANH:
        value = math.tanh(x)
        return value, 1 - value * value, 0.0
    if operation == LOG_GAMMA:
        return x if math.isinf(x) else math.lgamma(x), _digamma(x), 0.0
    if operation in (ERF, ERFC):
        slope = 2 / _ROOT_PI * math.exp(-x * x)
        return (math.erf(x), slope, 0.0) if operation == ERF else (math.erfc(x), -slope, 0.0)
    if operation == ERFCX:
        value, slope = _erfcx(x)
        return value, slope, 0.0
    if operation == SIN:
        return math.sin(x), math.cos(x), 0.0
    if operation == COS:
        return math.cos(x), -math.sin(x), 0.0
    if operation == ARCTAN:
        return math.atan(x), 1 / (1 + x * x), 0.0
    if operation == SCALE:
        return x, 1.0, 0.0
    if operation == ABS:
        return abs(x), np.sign(x), 0.0
    return np.sign(x) if operation == SIGN else np.floor(x), 0.0, 0.0


# The C library takes one exponential or logarithm at a time. These series take several, to the
# same precision, and leave extreme arguments to the library.
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)  # the first has few enough bits to multiply


@_compiled
def exp_in_place(x: NDArray) -> None:
    """Replace each cell by its exponential."""
    extreme = False
    for i in range(len(x)):
        extreme |= not abs(x[i]) < 700
    if extreme:
        for i in range(len(x)):
            x[i] = math.exp(x[i])
        return
    for i in range(len(x)):
        doublings = np.floor(x[i] * (1 / math.log(2)) + 0.5)
        rest, total = x[i] - doublings * _LN2[0] - doublings * _LN2[1], 0.0
        for term in _EXP_SERIES:
            total = total * rest + term
        x[i] = total * np.int64((np.int64(doublings) + 1023) << 52).view(np.float64)


@_compiled
def log_in_place(x: NDArray) -> None:
    """Replace each cell by its logarithm."""
    extreme = False
    for i in range(len(x)):
        extreme |= not ((x[i] > 1e-300) & (x[i] < 1e300))
    if extreme:
        for i in range(len(x)):
            x[i] = math.log(x[i])
        return
    for i in range(len(x)):
        doublings = (np.float64(x[i] * math.sqrt(2)).view(np.int64) >> 52) - 1023
        rest = np.int64(np.float64(x[i]).view(np.int64) - (doublings << 52)).view(np.float64)
        ratio, total = (rest - 1) / (rest + 1), 0.0
        for term in _ATANH_SERIES:
            total = total * (ratio * ratio) + term
        x[i] = doublings * math.log(2) + total * ratio


@_compiled
def softplus(x: NDArray, out: NDArray, slope: NDArray) -> None:
    """Put log(1 + exp(x)) in `out`, and its derivative in `slope`."""
    for i in range(len(x)):
        slope[i] = -abs(x[i])
    exp_in_place(slope)
    for i in range(len(x)):
        out[i] = 1 + slope[i]
    log_in_place(out)
    for i in range(len(x)):
        small, rounded = slope[i], 1 + slope[i]
        out[i] += max(x[i], 0.0) + (small - (rounded - 1)) / rounded  # what the rounding lost
        slope[i] = (1.0 if x[i] > 0 else small) / rounded


@_inlined
def _read(value: NDArray, operand: tuple[NDArray, NDArray], block: int) -> Any:
    """Return one operand of each step in a block."""
    slots, first = operand[0], operand[1][block]
    if first >= 0:
        return load(value, first)
    if first != SCATTERED:
        return repeat(value[np.uint64(-first)])
    return gather(value, slots, LANES * block)


@_inlined
def _add_to(adjoint: NDArray, operand: tuple[NDArray, NDArray], block: int, more: Any) -> None:
    """Add to the derivatives by those operands."""
    slots, first = operand[0], operand[1][block]
    if first >= 0:
        store(adjoint, first, plus(load(adjoint, first), more))
    elif first != SCATTERED:
        adjoint[np.uint64(-first)] += total(more)
    else:
        scatter(adjoint, slots, LANES * block, more)


@_compiled
def forward(
    runs: NDArray, operands: NDArray, blocks: NDArray, scales: NDArray, work: NDArray, x: NDArray
) -> None:
    """Put each step's value in work[0], and the derivatives that are costly to redo in work[2:].

    A row of `runs` is an operation, and the first and one past the last step that use it.
    """
    left, right, a, b = (operands[0], blocks[0]), (operands[1], blocks[1]), scales[0], scales[1]
    value, by_left, by_right = work[0], work[2], work[3]
    for j in range(len(x)):
        value[ONES + j] = x[j]
    for run in range(len(runs)):
        operation, start, stop = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        own = range(
            np.uint64(runs[run, 1] // LANES), np.uint64((runs[run, 2] + LANES - 1) // LANES)
        )
        if operation == ADD:
            for k in own:
                i, u, v = LANES * k, _read(value, left, k), _read(value, right, k)
                store(value, i, plus(times(load(a, i), u), times(load(b, i), v)))
        elif operation == MULTIPLY:  # a product or quotient passes its scales on to its user
            for k in own:
                store(value, LANES * k, times(_read(value, left, k), _read(value, right, k)))
        elif operation == DIVIDE:
            for k in own:
                store(value, LANES * k, over(_read(value, left, k), _read(value, right, k)))
        elif operation in (EXP, LOG):
            for k in own:
                store(value, LANES * k, times(load(a, LANES * k), _read(value, left, k)))
            if operation == EXP:
                exp_in_place(value[start:stop])
            else:
                log_in_place(value[start:stop])
        elif operation == SOFTPLUS:
            for k in range(start, stop):
                by_right[k] = a[k] * value[operands[0, k]]
            softplus(by_right[start:stop], value[start:stop], by_left[start:stop])
            for k in range(start, stop):
                by_left[k], by_right[k] = a[k] * by_left[k], 0.0
        else:
            for k in range(start, stop):
                first, second = a[k] * value[operands[0, k]], b[k] * value[operands[1, k]]
                value[k], by_first, by_second = _scalar_step(operation, first, second)
                by_left[k], by_right[k] = a[k] * by_first, b[k] * by_second


@_compiled
def backward(
    runs: NDArray, operands: NDArray, blocks: NDArray, scales: NDArray, work: NDArray
) -> None:
    """Pass the derivatives in work[1] from each step to its operands, by the chain rule."""
    left, right, a, b = (operands[0], blocks[0]), (operands[1], blocks[1]), scales[0], scales[1]
    value, adjoint, by_left, by_right = work[0], work[1], work[2], work[3]
    # No step uses another of its own run, so a run may be taken in any order. A step with no
    # weight passes on 0, because the branch that a switch did not select may hold NaN or infinity.
    for run in range(len(runs) - 1, -1, -1):
        operation, start, stop = runs[run, 0], np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        own = range(
            np.uint64(runs[run, 1] // LANES), np.uint64((runs[run, 2] + LANES - 1) // LANES)
        )
        if operation == ADD:  # `Tape` keeps the scales of variables finite
            for k in own:
                weight = load(adjoint, LANES * k)
                _add_to(adjoint, left, k, times(weight, load(a, LANES * k)))
                _add_to(adjoint, right, k, times(weight, load(b, LANES * k)))
        elif operation == MULTIPLY:
            for k in own:
                weight = load(adjoint, LANES * k)
                u, v = _read(value, left, k), _read(value, right, k)
                _add_to(adjoint, left, k, where(weight, times(weight, v)))
                _add_to(adjoint, right, k, where(weight, times(weight, u)))
        elif operation == DIVIDE:
            for k in own:
                weight = load(adjoint, LANES * k)
                u = over(weight, _read(value, right, k))
                v = times(times(u, repeat(-1.0)), load(value, LANES * k))
                _add_to(adjoint, left, k, where(weight, u))
                _add_to(adjoint, right, k, where(weight, v))
        elif operation == EXP:
            for k in own:
                weight = load(adjoint, LANES * k)
                u = times(times(weight, load(a, LANES * k)), load(value, LANES * k))
                _add_to(adjoint, left, k, where(weight, u))
        elif operation == LOG:
            for k in own:
                weight = load(adjoint, LANES * k)
                _add_to(adjoint, left, k, where(weight, over(weight, _read(value, left, k))))
        else:
            for j in range(start, stop):
                # An infinite weight must not cross a switch.
                if adjoint[j] != 0 and by_left[j] != 0:
                    adjoint[operands[0, j]] += adjoint[j] * by_left[j]
                if adjoint[j] != 0 and by_right[j] != 0:
                    adjoint[operands[1, j]] += adjoint[j] * by_right[j]


@_compiled
def gradient(
    runs: NDArray,
    operands: NDArray,
    blocks: NDArray,
    scales: NDArray,
    work: NDArray,
    x: NDArray,
    out: NDArray,
) -> float:
    """Return the value of the last block's first step, and put its gradient in `out`."""
    forward(runs, operands, blocks, scales, work, x)
    adjoint = work[1]
    for j in range(len(adjoint)):
        adjoint[j] = 0.0
    adjoint[-LANES] = 1.0
    backward(runs, operands, blocks, scales, work)
    for j in range(len(x)):
        out[j] = adjoint[ONES + j]
    return work[0, -LANES]


@_compiled
def expand_sums(operations: NDArray, operands: NDArray, scales: NDArray, weights: NDArray) -> None:
    """Move the weight of each sum to its terms, so that like terms come together."""
    for i in range(len(weights) - 1, -1, -1):
        if operations[i] == ADD and weights[i] != 0:
            weights[operands[0, i]] += weights[i] * scales[0, i]
            weights[operands[1, i]] += weights[i] * scales[1, i]
            weights[i] = 0.0


@_compiled
def merge(operations: NDArray, operands: NDArray, scales: NDArray, hashes: NDArray) -> NDArray:
    """Point `operands` at the first of any equal steps; return that first step for each."""
    first = np.arange(len(operations))
    size = 4 * len(operations)
    table = np.zeros(size, np.int64)
    for i in range(len(operations)):
        if operations[i] == GIVEN:
            continue
        left, right = first[operands[0, i]], first[operands[1, i]]
        operands[0, i], operands[1, i] = left, right
        place = (hashes[i] + left * 2654435761 + right * 40503) % size
        while table[place] != 0:
            j = table[place]
            same = operations[j] == operations[i]
            same = same and operands[0, j] == left and operands[1, j] == right
            if same and scales[0, j] == scales[0, i] and scales[1, j] == scales[1, i]:
                first[i] = j
                break
            place = (place + 1) % size
        table[place] = first[i]
    return first


@_compiled
def mark_needed(operands: NDArray, needed: NDArray) -> None:
    """Extend `needed` to every step that a needed step uses."""
    for i in range(len(needed) - 1, -1, -1):
        if needed[i]:
            needed[operands[0, i]] = needed[operands[1, i]] = True


@_compiled
def depths(operations: NDArray, operands: NDArray, run: NDArray) -> NDArray:
    """Return a number for each run that exceeds those of the runs that it uses.

    Runs of one depth can be taken together. A call has a depth to itself, and keeps its place.
    """
    depth, floor = np.zeros(run[-1] + 1, np.int64), 0
    for i in range(1, len(run)):
        if operations[i] != GIVEN:
            used = max(floor, depth[run[operands[0, i]]], depth[run[operands[1, i]]])
            depth[run[i]] = max(depth[run[i]], used + 1)
        elif run[i] != run[i - 1]:
            floor = depth[run[i]] = depth.max() + 1
    return depth


@numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def _multiply(factor: NDArray, z: NDArray, out: NDArray, transposed: bool) -> None:
    """Add factor @ z to `out`. The factor is lower triangular, or one column: a diagonal."""
    if factor.shape[1] == 1:
        for i in range(len(z)):
            out[i] += factor[i, 0] * z[i]
    elif transposed:
        for i in range(len(z) % 4):
            for j in range(i + 1):
                out[j] += factor[i, j] * z[i]
        for i in range(len(z) % 4, len(z), 4):  # four rows for each pass over `out`
            rows, (p, q, r, s) = factor[i : i + 4], (z[i], z[i + 1], z[i + 2], z[i + 3])
            for j in range(i + 4):
                out[j] += rows[0, j] * p + rows[1, j] * q + rows[2, j] * r + rows[3, j] * s
    else:
        for i in range(len(z)):
            product = 0.0
            for j in range(i + 1):
                product += factor[i, j] * z[j]
            out[i] += product


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), cast


def _whitened(size: int, z_: Any, gradient_: Any, value_: Any, layout_: Any) -> int:
    n, layout = np.int64(size), numba.carray(layout_, 10)
    n_runs, n_steps, columns = layout[0], layout[1], layout[2]
    runs = numba.carray(_pointer(layout[3]), (n_runs, 3), np.uint32)
    operands = numba.carray(_pointer(layout[4]), (2, n_steps), np.uint32)
    blocks = numba.carray(_pointer(layout[5]), (2, n_steps // LANES), np.int32)
    scales = numba.carray(_pointer(layout[6]), (2, n_steps), np.float64)
    work = numba.carray(_pointer(layout[7]), (4, n_steps), np.float64)
    factor = numba.carray(_pointer(layout[8]), (n, columns), np.float32)
    x = numba.carray(_pointer(layout[9]), n, np.float64).copy()
    by_x, by_z = np.empty_like(x), numba.carray(gradient_, n)
    _multiply(factor, numba.carray(z_, n), x, np.bool_(False))
    value_[0] = check = gradient(runs, operands, blocks, scales, work, x, by_x)
    for j in range(n):
        by_z[j] = 0.0
        check += by_x[j]
    _multiply(factor, by_x, by_z, np.bool_(True))
    return 0 if math.isfinite(check) else 3  # nutpie treats a positive code as a divergence


@cache
def whitened() -> Any:
    """Return a C function for nutpie: the tape and its gradient at x = centre + factor @ z.

    Its last argument points to three sizes and seven addresses; see `Program.whitened`.
    """
    doubles = types.CPointer(types.float64)
    signature = types.int64(types.uint64, doubles, doubles, doubles, types.CPointer(types.int64))
    return numba.cfunc(signature, cache=True, error_model="numpy")(_whitened)


def _no_outputs(size: int, count: int, z_: Any, out_: Any, layout_: Any) -> int:
    out_[0] = 0.0
    return 0


@cache
def no_outputs() -> Any:
    """Return the C function that nutpie calls on each draw. Outputs are worked out afterwards."""
    doubles = types.CPointer(types.float64)
    signature = types.int64(types.uint64, types.uint64, doubles, doubles, types.voidptr)
    return numba.cfunc(signature, cache=True)(_no_outputs)
