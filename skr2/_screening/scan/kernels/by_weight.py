"""Weighted sums of powers in a single compiled pass.

The kernels take three rows of weights a, b, c for each target, and make the
sums that `_SLOTS` lists: the first seven, or all ten. Their number is the length of the
tuple `wanted`, and so is known to the compiler, which drops the rest. Sums that have no
slot are left to NumPy.
"""

from typing import Any

import numba
import numpy as np

from skr2._data.matrix.arrays import is_row_major
from skr2._data.matrix.blocks import is_sparse
from skr2._screening.scan.kernels.common import compressed, kernel, lines, readable
from skr2._screening.scan.sums.products import Wanted
from skr2._utils.types import Array, Block

# Each sum's weight (0 for ones, then a, b, c) and power, in the order of `_add`.
_SLOTS = [
    (0, 1),
    (0, 2),
    (0, 3),
    (1, 1),
    (1, 2),
    (2, 1),
    (3, 1),
    (0, 4),
    (1, 3),
    (2, 2),
]
_ZEROS, _FEWER_SLOTS = (0.0,) * len(_SLOTS), 7
# Row-major data is read eight rows at a time, into accumulators that stay in cache.
_ROWS, _WIDTH = 8, 2056
# The kernels go over a block once a target. For more than this, BLAS is quicker.
_MAX_TARGETS = 8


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
    for j in range(len(shift)):
        x, centre = flat[j * stride :], shift[j]
        for t in range(len(w)):
            a, b, c, s = w[t, 0], w[t, 1], w[t, 2], _ZEROS
            for i in range(len(a)):
                s = _add(s, x[i] - centre, a[i], b[i], c[i])
            for k in range(len(wanted)):
                out[t, k, j] = s[k]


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
    u = np.uint64
    for t in range(len(w)):
        # A row's three weights side by side, so that one fetch from memory brings all.
        abc = np.ascontiguousarray(w[t].T).ravel()
        for j in range(len(pointers) - 1):
            s = _ZEROS
            for cell in range(u(pointers[j]), u(pointers[j + 1])):
                i = u(3) * u(indices[cell])
                s = _add(
                    s, np.float64(data[cell]), abc[i], abc[i + u(1)], abc[i + u(2)]
                )
            for k in range(len(wanted)):
                out[t, k, j] = s[k]


def _places(wanted: Wanted) -> list[list[tuple[int, int]]]:
    """For each family, the weight and power of each of its sums."""
    weighted = [f for f, (weights, _) in enumerate(wanted) if weights is not None]
    # The earlier of a, b and c have the higher powers.
    weighted.sort(key=lambda f: -wanted[f][1][-1])
    return [
        [(1 + weighted.index(f) if f in weighted else 0, k + 1) for k in range(own[-1])]
        for f, (_, own) in enumerate(wanted)
    ]


def can_sum(wanted: Wanted) -> bool:
    """Whether `weighted` has a slot for every sum, and is the quicker way."""
    lengths = {len(weights) for weights, _ in wanted if weights is not None}
    has_slots = all(place in _SLOTS for own in _places(wanted) for place in own)
    return has_slots and len(lengths) <= 1 and max(lengths, default=1) <= _MAX_TARGETS


def weighted(wanted: Wanted, block: Block, shift: Array) -> list[list[Array]]:
    """The twin of `products.weighted`."""
    (n, p), places = block.shape, _places(wanted)
    slots = [[_SLOTS.index(place) for place in own] for own in places]
    size = _FEWER_SLOTS if max(map(max, slots)) < _FEWER_SLOTS else len(_SLOTS)
    heights = [1 if weights is None else len(weights) for weights, _ in wanted]
    w = np.zeros((max(heights), 3, n))
    for (weights, _), own in zip(wanted, places, strict=True):
        if weights is not None:
            w[:, own[0][0] - 1] = weights
    out = np.empty((len(w), size, p))
    if is_sparse(block):
        run = _csr if block.format == "csr" else _csc
        run(*compressed(block), w, _ZEROS[:size], out)
    else:
        block = readable(block)
        run = _row_major if is_row_major(block) else _column_major
        run(*lines(block), shift, w, _ZEROS[:size], out)
    return [
        [out[:height, slot] for slot in own]
        for height, own in zip(heights, slots, strict=True)
    ]
