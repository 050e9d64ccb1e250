"""The power sums in a single compiled pass, for dense and compressed storage.

Every kernel takes three weight rows a, b, c for each target and makes ten sums:
x to x⁴, then a·x to a·x³, then b·x and b·x², then c·x. Both methods fit this staircase.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from skr2._data.aliases import Array, Block
from skr2._data.arrays import is_native, is_row_major
from skr2._screening.sums import Sums, Weights

_FIRST_SUM = (0, 4, 7, 9)
# Row-major data is read eight rows at a time, into accumulators that stay in cache.
_ROWS, _WIDTH = 8, 2056


def _kernel(function: Callable[..., Any]) -> Any:
    # Sums may be reordered, but NaN and infinity must come through them.
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no writable place for a cache
        return numba.njit(**options)(function)


@numba.njit(inline="always")
def _add(s: Any, x: float, a: float, b: float, c: float) -> Any:
    x2 = x * x
    x3 = x2 * x
    return (
        s[0] + x, s[1] + x2, s[2] + x3, s[3] + x2 * x2,
        s[4] + a * x, s[5] + a * x2, s[6] + a * x3,
        s[7] + b * x, s[8] + b * x2,
        s[9] + c * x,
    )  # fmt: skip


@numba.njit(inline="always")
def _load(cells: Array, at: Any, step: Any) -> Any:
    two, four, eight = step + step, step << np.uint64(2), step << np.uint64(3)
    return (
        cells[at], cells[at + step], cells[at + two], cells[at + two + step],
        cells[at + four], cells[at + four + step], cells[at + four + two],
        cells[at + four + two + step], cells[at + eight], cells[at + eight + step],
    )  # fmt: skip


@numba.njit(inline="always")
def _store(cells: Array, at: Any, step: Any, s: Any) -> None:
    for k in range(10):
        cells[at + np.uint64(k) * step] = s[k]


_ZEROS = (0.0,) * 10


@_kernel
def _row_major(flat: Array, stride: int, shift: Array, w: Array, out: Array) -> None:
    n, p, step = w.shape[2], len(shift), np.uint64(_WIDTH)
    whole = n - n % _ROWS
    for start in range(0, p, _WIDTH):
        centre = shift[start : start + _WIDTH]
        width = np.uint64(len(centre))
        for t in range(len(w)):
            sums = np.zeros(10 * _WIDTH)
            a, b, c = w[t, 0], w[t, 1], w[t, 2]
            for first in range(0, whole, _ROWS):
                for j in range(width):
                    s = _load(sums, j, step)
                    for offset in range(_ROWS):
                        i = np.uint64(first + offset)
                        x = (
                            flat[i * np.uint64(stride) + np.uint64(start) + j]
                            - centre[j]
                        )
                        s = _add(s, x, a[i], b[i], c[i])
                    _store(sums, j, step, s)
            for row in range(whole, n):
                values = flat[row * stride + start :]
                for j in range(width):
                    x = values[j] - centre[j]
                    _store(
                        sums,
                        j,
                        step,
                        _add(_load(sums, j, step), x, a[row], b[row], c[row]),
                    )
            for k in range(10):
                for j in range(len(centre)):
                    out[t, k, start + j] = sums[k * _WIDTH + j]


@_kernel
def _column_major(flat: Array, stride: int, shift: Array, w: Array, out: Array) -> None:
    for j in range(len(shift)):
        column, centre = flat[j * stride :], shift[j]
        for t in range(len(w)):
            a, b, c, s = w[t, 0], w[t, 1], w[t, 2], _ZEROS
            for i in range(len(a)):
                s = _add(s, column[i] - centre, a[i], b[i], c[i])
            for k in range(10):
                out[t, k, j] = s[k]


@_kernel
def _csr(data: Array, indices: Array, pointers: Array, w: Array, out: Array) -> None:
    one, p = np.uint64(1), out.shape[2]
    for t in range(len(w)):
        sums = np.zeros(10 * p)
        for i in range(len(pointers) - 1):
            a, b, c = w[t, 0, i], w[t, 1, i], w[t, 2, i]
            for cell in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
                at = np.uint64(10) * np.uint64(indices[cell])
                s = _add(_load(sums, at, one), np.float64(data[cell]), a, b, c)
                _store(sums, at, one, s)
        for j in range(p):
            for k in range(10):
                out[t, k, j] = sums[10 * j + k]


@_kernel
def _csc(data: Array, indices: Array, pointers: Array, w: Array, out: Array) -> None:
    for j in range(len(pointers) - 1):
        for t in range(len(w)):
            a, b, c, s = w[t, 0], w[t, 1], w[t, 2], _ZEROS
            for cell in range(np.uint64(pointers[j]), np.uint64(pointers[j + 1])):
                i = np.uint64(indices[cell])
                s = _add(s, np.float64(data[cell]), a[i], b[i], c[i])
            for k in range(10):
                out[t, k, j] = s[k]


def fill_dense_families(
    sums: Sums, weights: Weights, block: Block, shift: Array
) -> None:
    """Fill in the powers from 1 up, for the family of ones and up to three others."""
    others = [name for name in weights.dense if name != "one"]
    n, p = block.shape
    w = np.zeros((len(weights.rows[others[0]]), 3, n))
    for k, name in enumerate(others):
        w[:, k] = weights.rows[name]
    out = np.empty((len(w), 10, p))
    if sparse.issparse(block):
        kernel = _csr if block.format == "csr" else _csc
        parts = (block.data, block.indices, block.indptr)
        kernel(*(_flat(_readable(part), len(part)) for part in parts), w, out)
    else:
        block = _readable(block)
        kernel, lines = (
            (_row_major, block) if is_row_major(block) else (_column_major, block.T)
        )
        stride = lines.strides[0] // lines.itemsize
        kernel(
            _flat(lines, (len(lines) - 1) * stride + lines.shape[1]),
            stride,
            shift,
            w,
            out,
        )
    for name, first in zip(["one", *others], _FIRST_SUM, strict=False):
        family = sums[name][1:]
        family[:] = out[: family.shape[1], first : first + len(family)].swapaxes(0, 1)


def _readable(array: Array) -> Array:
    if not is_native(array):
        return np.array(array, dtype=np.float64, order="K")
    return array.view(np.uint8) if array.dtype == bool else array


def _flat(array: Array, length: int) -> Array:
    """The memory under an array, so that one compiled version serves all its views."""
    return as_strided(array, (length,), (array.itemsize,), writeable=False)
