"""Compiled linear algebra on the envelope of a sparse matrix, and the change of variable by it.

A lower triangle is kept row by row, each from its first entry that is not zero to the diagonal:
row i is cells[ends[i] : ends[i + 1]]. A Cholesky factor has no entry outside that envelope. SciPy
has neither a sparse Cholesky factor nor a selected inverse.

It is one file because Numba's cache notices a change only in a function's own file.
"""

import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

_compiled = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)


@_compiled
def _dot(x: NDArray, y: NDArray) -> float:
    total = x.dtype.type(0)
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@_compiled
def _row(ends: NDArray, cells: NDArray, i: int) -> tuple[int, NDArray]:
    """Return the first column of a row, and its cells before the diagonal."""
    row = cells[ends[i] : ends[i + 1] - 1]
    return i - len(row), row


@_compiled
def factorise(ends: NDArray, cells: NDArray) -> bool:
    """Turn H into L and d, where H = L diag(d) L' and L has ones on its diagonal, which holds d.

    Returns False if H is not positive definite.
    """
    for i in range(len(ends) - 1):
        first, row = _row(ends, cells, i)
        for j in range(first, i):
            other_first, other = _row(ends, cells, j)
            start = max(first, other_first)
            row[j - first] -= _dot(row[start - first : j - first], other[start - other_first :])
        for j in range(first, i):
            ratio = row[j - first] / cells[ends[j + 1] - 1]
            cells[ends[i + 1] - 1] -= ratio * row[j - first]
            row[j - first] = ratio
        if not 0 < cells[ends[i + 1] - 1] < math.inf:
            return False
    return True


@numba.njit(inline="always")
def _span(ends: NDArray, i: int) -> tuple[Any, Any, Any]:
    """Return a row's first cell, first column and count before the diagonal, unsigned for speed."""
    count = ends[i + 1] - ends[i] - 1
    return np.uint64(ends[i]), np.uint64(i - count), np.uint64(count)


@_compiled
def solve_lower(ends: NDArray, cells: NDArray, x: NDArray) -> None:
    """Replace x by the solution y of L y = x."""
    for i in range(len(x)):
        (cell, first, count), total = _span(ends, i), 0.0
        for j in range(count):
            total += cells[cell + j] * x[first + j]
        x[i] -= total


@_compiled
def solve_upper(ends: NDArray, cells: NDArray, x: NDArray) -> None:
    """Replace x by the solution y of L' y = x."""
    for i in range(len(x) - 1, -1, -1):
        (cell, first, count), known = _span(ends, i), x[i]
        for j in range(count):
            x[first + j] -= cells[cell + j] * known


@_compiled
def selected_inverse(ends: NDArray, cells: NDArray) -> NDArray:
    """Return the cells of the inverse of H that lie in the envelope, given L and d.

    This is `factorise` differentiated backwards: the inverse is the gradient of ln det H.
    """
    inverse = np.zeros(len(cells))
    for i in range(len(ends) - 2, -1, -1):
        inverse[ends[i + 1] - 1] += 1 / cells[ends[i + 1] - 1]
        (first, row), own = _row(ends, cells, i), _row(ends, inverse, i)[1]
        scaled = row * np.array([cells[ends[j + 1] - 1] for j in range(first, i)])
        for j in range(first, i):
            by_ratio = own[j - first] - inverse[ends[i + 1] - 1] * scaled[j - first]
            inverse[ends[j + 1] - 1] -= by_ratio * row[j - first] / cells[ends[j + 1] - 1]
            own[j - first] = (
                by_ratio / cells[ends[j + 1] - 1] - inverse[ends[i + 1] - 1] * row[j - first]
            )
        for j in range(i - 1, first - 1, -1):
            (other_first, other), weight = _row(ends, cells, j), own[j - first]
            start = max(first, other_first)
            mine, values = own[start - first : j - first], other[start - other_first :]
            theirs = _row(ends, inverse, j)[1][start - other_first :]
            factors = scaled[start - first : j - first]
            for k in range(len(mine)):
                mine[k] -= weight * values[k]
                theirs[k] -= weight * factors[k]
    for i in range(len(ends) - 1):
        inverse[ends[i] : ends[i + 1] - 1] /= 2  # each stands twice in H
    return inverse


@_compiled
def _combine(base: NDArray, slopes: NDArray, change: NDArray, cells: NDArray) -> None:
    """Put base + change @ slopes in `cells`."""
    for j in range(len(cells)):
        cells[j] = base[j]
    for k in range(len(change)):
        row, weight = slopes[k], cells.dtype.type(change[k])
        for j in range(len(cells)):
            cells[j] += weight * row[j]


@_compiled
def features(root: NDArray, scaling: NDArray, limits: NDArray, z: NDArray) -> NDArray:
    """Return each parameter's change, then t squared and t for those that scale the effects."""
    count, scaled = len(root), len(scaling)
    values = np.empty(count + 2 * scaled)
    for k in range(count):
        values[k] = _dot(root[k], z[:count])
    for k in range(scaled):
        t = math.tanh(values[scaling[k]] / limits[k])
        values[count + k], values[count + scaled + k] = t * t, t
    return values


@_compiled
def restore(arrays: tuple, z: NDArray, x: NDArray, cells: NDArray, effects: NDArray) -> float:
    """Put in x the point for whitened coordinates z, and return ln det of that map's Jacobian.

    See `SparseMetric` for the map and its `arrays`. `cells` is left with L, whose diagonal holds
    ln of each conditional s.d., and `effects` with the random effects less their conditional mode.
    """
    ends, order, scaling, limits, centre, root, response, base, slopes = arrays
    count, log_det, values = len(root), 0.0, features(root, scaling, limits, z)
    _combine(base, slopes, values[count:], cells)
    for i in range(len(effects)):
        log_det += cells[ends[i + 1] - 1]
        effects[i] = z[count + i] * math.exp(np.float64(cells[ends[i + 1] - 1]))
    solve_upper(ends, cells, effects)
    shifted = np.empty(len(effects))
    _combine(effects, response, values[: len(response)], shifted)
    for k in range(count):
        x[order[k]] = centre[k] + values[k]
    for i in range(len(effects)):
        x[order[count + i]] = centre[count + i] + shifted[i]
    return log_det


@_compiled
def pull_back(
    arrays: tuple, z: NDArray, by_x: NDArray, by_z: NDArray, cells: NDArray, effects: NDArray
) -> None:
    """Put in `by_z` the gradient of the log density plus that ln det, after `restore`."""
    ends, order, scaling, limits, _, root, response, _, slopes = arrays
    count, scaled, values = len(root), len(scaling), features(root, scaling, limits, z)
    by_values, by_effects = np.zeros(len(values)), np.empty(len(effects))
    for i in range(len(effects)):
        by_effects[i] = by_x[order[count + i]]
    for k in range(len(response)):
        by_values[k] = _dot(by_effects, response[k]) + (by_x[order[k]] if k < count else 0.0)
    solve_lower(ends, cells, by_effects)
    for i in range(len(effects)):  # `cells` becomes the gradient by itself
        by_z[count + i] = by_effects[i] * math.exp(cells[ends[i + 1] - 1])
        cells[ends[i + 1] - 1] = 1 + by_z[count + i] * z[count + i]
        (cell, first, width), weight = _span(ends, i), -effects[i]
        for j in range(width):
            cells[cell + j] = weight * by_effects[first + j]
    for k in range(scaled):
        t, by_square = values[count + scaled + k], by_values[count + k] + _dot(slopes[k], cells)
        by_t = _dot(slopes[scaled + k], cells) + 2 * t * by_square
        by_values[scaling[k]] += by_t * (1 - t * t) / limits[k]
    for k in range(count):
        by_z[k] = _dot(root[:, k], by_values[:count])


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), cast


@intrinsic
def _call(context: Any, function: Any, size: Any, x: Any, by_x: Any, value: Any, data: Any) -> Any:
    """Call the C function at an address. Its arguments are a size and four more addresses."""

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        pointer, integer = context.get_value_type(types.voidptr), arguments[0].type
        kind = ir.FunctionType(integer, [integer, *[pointer] * 4]).as_pointer()
        addresses = [builder.inttoptr(each, pointer) for each in arguments[2:]]
        return builder.call(builder.inttoptr(arguments[0], kind), [arguments[1], *addresses])

    return types.int64(*[types.int64] * 6), call


def _whitened(size: int, z_: Any, gradient_: Any, value_: Any, layout_: Any) -> int:
    n, layout = np.int64(size), numba.carray(layout_, 15)
    count, scaled, width = layout[2], layout[3], layout[4]
    arrays = (
        numba.carray(_pointer(layout[5]), n - count + 1, np.int64),
        numba.carray(_pointer(layout[6]), n, np.int64),
        numba.carray(_pointer(layout[7]), scaled, np.int64),
        numba.carray(_pointer(layout[8]), scaled, np.float64),
        numba.carray(_pointer(layout[9]), n, np.float64),
        numba.carray(_pointer(layout[10]), (count, count), np.float64),
        numba.carray(_pointer(layout[11]), (count + scaled, n - count), np.float32),
        numba.carray(_pointer(layout[12]), width, np.float32),
        numba.carray(_pointer(layout[13]), (2 * scaled, width), np.float32),
    )
    cells, z = numba.carray(_pointer(layout[14]), width, np.float32), numba.carray(z_, n)
    x, by_x, effects, value = np.empty(n), np.empty(n), np.empty(n - count), np.empty(1)
    log_det = restore(arrays, z, x, cells, effects)
    code = _call(layout[0], n, x.ctypes.data, by_x.ctypes.data, value.ctypes.data, layout[1])
    pull_back(arrays, z, by_x, numba.carray(gradient_, n), cells, effects)
    value_[0] = value[0] + log_det
    return code if math.isfinite(x.sum()) else 3  # this also keeps x alive through the call


@cache
def whitened() -> Any:
    """Return a C function for nutpie, which wraps another such function in `restore`.

    Its last argument points to that function's address and its own last argument, three sizes,
    and the addresses of the arrays and of a workspace; see `SparseMetric.nutpie_model`.
    """
    doubles = types.CPointer(types.float64)
    signature = types.int64(types.uint64, doubles, doubles, doubles, types.CPointer(types.int64))
    return numba.cfunc(signature, cache=True, error_model="numpy")(_whitened)
