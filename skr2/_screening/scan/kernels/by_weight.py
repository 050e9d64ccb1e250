"""Weighted sums of powers in a single compiled pass.

Each target has five vectors of weights: o, a, b, c and d. For each column x, a kernel
makes the sums that `_SLOTS` lists, such as Σox², Σax and Σbx². A sum that is not in the
list is left to NumPy.

A test needs the first 7 sums, the first 10, or, if the user gave weights, all 11. That
number is passed as the length of the tuple `wanted`, so that Numba compiles a version
without the others. Unless all 11 are made, o is taken to be all ones.

There is one kernel for each way in which X can lie in memory.
"""

from typing import Any

import numba
import numpy as np

from skr2._data.matrix.arrays import is_row_major
from skr2._data.matrix.blocks import is_sparse
from skr2._screening.scan.kernels.common import compressed, lines, readable
from skr2._screening.scan.sums.products import Wanted
from skr2._utils.compiling import kernel
from skr2._utils.types import Array, Block

# Each sum's row of weights and its power of x, in the order of `_add`.
_SLOTS = [
    (0, 1), (0, 2), (0, 3), (1, 1), (1, 2), (2, 1), (3, 1),
    (0, 4), (1, 3), (2, 2), (4, 1),
]  # fmt: skip
_ZEROS, _SIZES, _N_WEIGHTS = (0.0,) * len(_SLOTS), (7, 10, 11), 5
# Row-major data is read eight rows at a time, into accumulators that stay in cache.
_ROWS, _WIDTH = 8, 2056
# The kernels read a block once for each target. With more targets, BLAS is quicker.
_MAX_TARGETS = 8


@numba.njit(inline="always")
def _add(s: Any, x: float, weights: Any) -> Any:
    """The sums `s`, with one more value added. As a tuple they stay in registers."""
    o, a, b, c, d = weights
    x2 = x * x
    x3 = x2 * x
    return (
        s[0] + o * x, s[1] + o * x2, s[2] + o * x3, s[3] + a * x, s[4] + a * x2,
        s[5] + b * x, s[6] + c * x, s[7] + o * x2 * x2, s[8] + a * x3, s[9] + b * x2,
        s[10] + d * x,
    )  # fmt: skip


@numba.njit(inline="always")
def _weights(w: Array, i: Any, wanted: Any) -> Any:
    """The weights of row `i`, from an array indexed [weight, row]."""
    first = w[0, i] if len(wanted) == 11 else 1.0
    return first, w[1, i], w[2, i], w[3, i], w[4, i]


@numba.njit(inline="always")
def _load(cells: Array, at: Any, step: int) -> Any:
    u = np.uint64  # an unsigned index needs no check for negative values
    return (
        cells[at], cells[at + u(step)], cells[at + u(2 * step)],
        cells[at + u(3 * step)], cells[at + u(4 * step)], cells[at + u(5 * step)],
        cells[at + u(6 * step)], cells[at + u(7 * step)], cells[at + u(8 * step)],
        cells[at + u(9 * step)], cells[at + u(10 * step)],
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
            sums = np.zeros(11 * _WIDTH)
            own = w[t]
            for first in range(0, whole, _ROWS):
                for j in range(width):
                    s = _load(sums, j, _WIDTH)
                    for offset in range(_ROWS):
                        i = np.uint64(first + offset)
                        value = flat[i * np.uint64(stride) + np.uint64(start) + j]
                        s = _add(s, value - centre[j], _weights(own, i, wanted))
                    _store(sums, j, _WIDTH, s, wanted)
            for row in range(whole, n):
                values = flat[row * stride + start :]
                for j in range(width):
                    s = _load(sums, j, _WIDTH)
                    s = _add(s, values[j] - centre[j], _weights(own, row, wanted))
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
            own, s = w[t], _ZEROS
            for i in range(np.uint64(w.shape[2])):
                s = _add(s, x[i] - centre, _weights(own, i, wanted))
            for k in range(len(wanted)):
                out[t, k, j] = s[k]


@kernel
def _csr(
    data: Array, indices: Array, pointers: Array, w: Array, wanted: Any, out: Array
) -> None:
    size, p = len(wanted), out.shape[2]
    for t in range(len(w)):
        sums = np.zeros(size * p + 11)
        for i in range(len(pointers) - 1):
            weights = _weights(w[t], i, wanted)
            for cell in range(np.uint64(pointers[i]), np.uint64(pointers[i + 1])):
                at = np.uint64(size * indices[cell])
                s = _add(_load(sums, at, 1), np.float64(data[cell]), weights)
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
        # A row's weights lie side by side, so that one fetch from memory brings all.
        own = np.ascontiguousarray(w[t].T).T
        for j in range(len(pointers) - 1):
            s = _ZEROS
            for cell in range(u(pointers[j]), u(pointers[j + 1])):
                weights = _weights(own, u(indices[cell]), wanted)
                s = _add(s, np.float64(data[cell]), weights)
            for k in range(len(wanted)):
                out[t, k, j] = s[k]


def _places(wanted: Wanted) -> list[list[tuple[int, int]]]:
    """For each vector of weights that is wanted, the entries of `_SLOTS` it needs."""
    # The earlier rows have slots for the higher powers, and row 0 serves for ones.
    order = sorted(
        range(len(wanted)), key=lambda f: (wanted[f][0] is not None, -wanted[f][1][-1])
    )
    return [
        [(order.index(f), k + 1) for k in range(powers[-1])]
        for f, (_, powers) in enumerate(wanted)
    ]


def can_sum(wanted: Wanted) -> bool:
    """Whether `weighted` has a slot for every sum, and is the quicker way."""
    heights = {1 if weights is None else len(weights) for weights, _ in wanted}
    has_slots = all(place in _SLOTS for own in _places(wanted) for place in own)
    return has_slots and len(heights - {1}) <= 1 and max(heights) <= _MAX_TARGETS


def weighted(wanted: Wanted, block: Block, shift: Array) -> list[list[Array]]:
    """The compiled version of `products.weighted`."""
    (n, p), places = block.shape, _places(wanted)
    slots = [[_SLOTS.index(place) for place in own] for own in places]
    size = next(size for size in _SIZES if size > max(map(max, slots)))
    if all(weights is not None for weights, _ in wanted):
        size = len(_SLOTS)
    heights = [1 if weights is None else len(weights) for weights, _ in wanted]
    w = np.ones((max(heights), _N_WEIGHTS, n))
    for (weights, _), own in zip(wanted, places, strict=True):
        if weights is not None:
            w[:, own[0][0]] = weights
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
