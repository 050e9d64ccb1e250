"""The power sums in a single compiled pass, for dense and compressed storage.

Every kernel takes three weight rows a, b, c for each target, and makes the sums that
`_SUMS` lists. The calibrated method needs only the first seven. Their number is the
length of the tuple `wanted`, and so is known to the compiler, which drops the rest.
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

# Each sum's weight (0 for ones, then a, b, c) and power, in the order of `_add`.
_SUMS = [(0, 1), (0, 2), (0, 3), (1, 1), (1, 2), (2, 1), (3, 1), (0, 4), (1, 3), (2, 2)]
_ZEROS = (0.0,) * 10
# Row-major data is read eight rows at a time, into accumulators that stay in cache.
_ROWS, _WIDTH = 8, 2056


def kernel(function: Callable[..., Any]) -> Any:
    # Sums may be reordered, but NaN and infinity must come through them.
    options = {
        "nogil": True,
        "fastmath": {"reassoc", "contract"},
        "error_model": "numpy",
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # there is no writable place for a cache
        return numba.njit(**options)(function)


@numba.njit(inline="always")
def _add(s: Any, x: float, a: float, b: float, c: float) -> Any:
    x2 = x * x
    x3 = x2 * x
    return (
        s[0] + x, s[1] + x2, s[2] + x3, s[3] + a * x, s[4] + a * x2, s[5] + b * x,
        s[6] + c * x, s[7] + x2 * x2, s[8] + a * x3, s[9] + b * x2,
    )  # fmt: skip


@numba.njit(inline="always")
def _load(cells: Array, at: Any, step: int) -> Any:
    u = np.uint64  # an unsigned index needs no check for negative values
    return (
        cells[at], cells[at + u(step)], cells[at + u(2 * step)],
        cells[at + u(3 * step)], cells[at + u(4 * step)], cells[at + u(5 * step)],
        cells[at + u(6 * step)], cells[at + u(7 * step)], cells[at + u(8 * step)],
        cells[at + u(9 * step)],
    )  # fmt: skip


@numba.njit(inline="always")
def _store(cells: Array, at: Any, step: int, s: Any, wanted: Any) -> None:
    for k in range(len(wanted)):
        cells[at + np.uint64(k * step)] = s[k]


@kernel
def _row_major(
    flat: Array, stride: int, shift: Array, w: Array, wanted: Any, out: Array
) -> None:
    n = w.shape[2]
    whole = n - n % _ROWS
    for start in range(0, len(shift), _WIDTH):
        centre = shift[start : start + _WIDTH]
        width = np.uint64(len(centre))
        for t in range(len(w)):
            sums = np.zeros(10 * _WIDTH)
            a, b, c = w[t, 0], w[t, 1], w[t, 2]
            for first in range(0, whole, _ROWS):
                for j in range(width):
                    s = _load(sums, j, _WIDTH)
                    for offset in range(_ROWS):
                        i = np.uint64(first + offset)
                        value = flat[i * np.uint64(stride) + np.uint64(start) + j]
                        s = _add(s, value - centre[j], a[i], b[i], c[i])
                    _store(sums, j, _WIDTH, s, wanted)
            for row in range(whole, n):
                values = flat[row * stride + start :]
                for j in range(width):
                    s = _load(sums, j, _WIDTH)
                    s = _add(s, values[j] - centre[j], a[row], b[row], c[row])
                    _store(sums, j, _WIDTH, s, wanted)
            for k in range(len(wanted)):
                for j in range(len(centre)):
                    out[t, k, start + j] = sums[k * _WIDTH + j]


@kernel
def _column_major(
    flat: Array, stride: int, shift: Array, w: Array, wanted: Any, out: Array
) -> None:
    # Four distant columns at a time: memory delivers several streams faster than one.
    last, gap = len(shift) - 1, (len(shift) + 3) // 4
    for j0 in range(gap):
        j1, j2 = min(j0 + gap, last), min(j0 + 2 * gap, last)
        j3 = min(j0 + 3 * gap, last)
        x0, x1 = flat[j0 * stride :], flat[j1 * stride :]
        x2, x3 = flat[j2 * stride :], flat[j3 * stride :]
        m0, m1, m2, m3 = shift[j0], shift[j1], shift[j2], shift[j3]
        for t in range(len(w)):
            a, b, c = w[t, 0], w[t, 1], w[t, 2]
            s0 = s1 = s2 = s3 = _ZEROS
            for i in range(len(a)):
                s0 = _add(s0, x0[i] - m0, a[i], b[i], c[i])
                s1 = _add(s1, x1[i] - m1, a[i], b[i], c[i])
                s2 = _add(s2, x2[i] - m2, a[i], b[i], c[i])
                s3 = _add(s3, x3[i] - m3, a[i], b[i], c[i])
            for k in range(len(wanted)):
                out[t, k, j0], out[t, k, j1] = s0[k], s1[k]
                out[t, k, j2], out[t, k, j3] = s2[k], s3[k]


@kernel
def _csr(
    data: Array, indices: Array, pointers: Array, w: Array, wanted: Any, out: Array
) -> None:
    size, p = len(wanted), out.shape[2]
    for t in range(len(w)):
        sums = np.zeros(size * p + 10)
        for i in range(len(pointers) - 1):
            a, b, c = w[t, 0, i], w[t, 1, i], w[t, 2, i]
            for cell in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
                at = np.uint64(size * indices[cell])
                s = _add(_load(sums, at, 1), np.float64(data[cell]), a, b, c)
                _store(sums, at, 1, s, wanted)
        for j in range(p):
            for k in range(size):
                out[t, k, j] = sums[size * j + k]


@kernel
def _csc(
    data: Array, indices: Array, pointers: Array, w: Array, wanted: Any, out: Array
) -> None:
    for j in range(len(pointers) - 1):
        for t in range(len(w)):
            a, b, c, s = w[t, 0], w[t, 1], w[t, 2], _ZEROS
            for cell in range(np.uint64(pointers[j]), np.uint64(pointers[j + 1])):
                i = np.uint64(indices[cell])
                s = _add(s, np.float64(data[cell]), a[i], b[i], c[i])
            for k in range(len(wanted)):
                out[t, k, j] = s[k]


def fill_dense_families(
    sums: Sums, weights: Weights, block: Block, shift: Array
) -> None:
    """Fill in the powers from 1 up, for the family of ones and up to three others."""
    names, (n, p) = weights.dense, block.shape
    places = {
        (name, power): _SUMS.index((weight, power))
        for weight, name in enumerate(names)
        for power in range(1, weights.degrees[name] + 1)
    }
    wanted = _ZEROS[: 7 if max(places.values()) < 7 else 10]
    w = np.zeros((len(weights.rows[names[1]]), 3, n))
    for k, name in enumerate(names[1:]):
        w[:, k] = weights.rows[name]
    out = np.empty((len(w), len(wanted), p))
    if sparse.issparse(block):
        parts = (_readable(part) for part in (block.data, block.indices, block.indptr))
        run = _csr if block.format == "csr" else _csc
        run(*(_flat(part, len(part)) for part in parts), w, wanted, out)
    else:
        block = _readable(block)
        run, lines = (
            (_row_major, block) if is_row_major(block) else (_column_major, block.T)
        )
        stride = lines.strides[0] // lines.itemsize
        flat = _flat(lines, (len(lines) - 1) * stride + lines.shape[1])
        run(flat, stride, shift, w, wanted, out)
    for (name, power), k in places.items():
        sums[name][power] = out[: sums[name].shape[1], k]


def _readable(array: Array) -> Array:
    if not is_native(array):
        return np.array(array, dtype=np.float64, order="K")
    return array.view(np.uint8) if array.dtype == bool else array


def _flat(array: Array, length: int) -> Array:
    """The memory under an array, so that one compiled version serves all its views."""
    return as_strided(array, (length,), (array.itemsize,), writeable=False)
