"""The sums in a single compiled pass, for dense and compressed storage.

The weighted kernels take three rows of weights a, b, c for each target, and make the
sums that `_SLOTS` lists: the first seven, or all ten. Their number is the length of the
tuple `wanted`, and so is known to the compiler, which drops the rest. Sums that have no
slot are left to NumPy.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numpy.lib.stride_tricks import as_strided

from skr2._data.aliases import Array, Block, Sparse
from skr2._data.arrays import is_native, is_row_major
from skr2._data.blocks import column_tiles, is_sparse
from skr2._screening.bell_mccaffrey import squares_of_b
from skr2._screening.passes.products import Wanted
from skr2._screening.terms import Term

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
        run(*_compressed(block), w, _ZEROS[:size], out)
    else:
        block = _readable(block)
        run = _row_major if is_row_major(block) else _column_major
        run(*_lines(block), shift, w, _ZEROS[:size], out)
    return [
        [out[:height, slot] for slot in own]
        for height, own in zip(heights, slots, strict=True)
    ]


@numba.njit(inline="always")
def _add_powers(out: Array, at: Any, step: Any, x: float, term: float, ks: Any) -> None:
    for k in range(len(ks)):
        term *= x
        out[at + np.uint64(k) * step] += term


@kernel
def _grouped_compressed(
    data: Array,
    indices: Array,
    pointers: Array,
    by_rows: bool,
    order: Array,
    starts: Array,
    w: Array,
    ks: Any,
    out: Array,
) -> None:
    u, step = np.uint64, np.uint64(len(out) // len(ks))
    if by_rows:
        for i in order:
            for cell in range(u(pointers[i]), u(pointers[i + 1])):
                at = u(starts[i]) + u(indices[cell])
                _add_powers(out, at, step, np.float64(data[cell]), w[i], ks)
    else:
        for j in range(len(pointers) - 1):
            for cell in range(u(pointers[j]), u(pointers[j + 1])):
                i = u(indices[cell])
                _add_powers(
                    out, u(starts[i] + j), step, np.float64(data[cell]), w[i], ks
                )


@kernel
def _grouped_dense(
    flat: Array,
    stride: int,
    by_rows: bool,
    shift: Array,
    order: Array,
    starts: Array,
    w: Array,
    ks: Any,
    out: Array,
) -> None:
    step, p = len(out) // len(ks), len(shift)
    if by_rows:
        x, term = np.empty(_WIDTH), np.empty(_WIDTH)
        for first in range(0, p, _WIDTH):
            centre = shift[first : first + _WIDTH]
            for i in order:
                values = flat[i * stride + first :]
                for j in range(len(centre)):
                    x[j], term[j] = values[j] - centre[j], w[i]
                for k in range(len(ks)):
                    sums = out[k * step + starts[i] + first :]
                    for j in range(len(centre)):
                        term[j] *= x[j]
                        sums[j] += term[j]
    else:
        for j in range(p):
            values = flat[j * stride :]
            for i in range(len(w)):
                at = np.uint64(starts[i] + j)
                _add_powers(out, at, np.uint64(step), values[i] - shift[j], w[i], ks)


def grouped(
    groups: Array,
    n_groups: int,
    weights: Array | None,
    degree: int,
    block: Block,
    shift: Array,
) -> Array:
    """The twin of `products.grouped`."""
    n, p = block.shape
    weights = np.ones((1, n)) if weights is None else weights
    out = np.zeros((degree, n_groups, len(weights), p))
    # Taking the rows group by group keeps one group's sums in cache.
    order = np.argsort(groups, kind="stable")
    if is_sparse(block):
        run, data = _grouped_compressed, (*_compressed(block), block.format == "csr")
    else:
        block = _readable(block)
        run, data = _grouped_dense, (*_lines(block), is_row_major(block), shift)
    for t, w in enumerate(weights):
        starts = (groups.astype(np.int64) * len(weights) + t) * p
        run(*data, order, starts, w.copy(), _ZEROS[:degree], out.reshape(-1))
    return out


# What `_observed` sums, in its order. The last four serve the degrees of freedom.
_OBSERVED = [
    Term(), Term(x=2), Term(u=1, x=1), Term(x=3), Term(u=3), Term(a=2, x=2),
    Term(a=2, u=1, x=1), Term(a=2, u=2), Term(x=4), Term(u=1, x=3), Term(u=2, x=2),
    Term(u=3, x=1), Term(u=4), Term(a=2), Term(a=2, u=1), Term(a=4),
]  # fmt: skip


@kernel
def _observed(columns: Array, y: Array, min_room: float, out: Array) -> None:
    n = len(y)
    xs, us = np.empty(n), np.empty(n)
    for j in range(len(columns)):
        column = columns[j]
        count = x_total = y_total = 0.0
        for i in range(n):
            seen = column[i] == column[i]
            xs[i] = column[i] if seen else 0.0
            us[i] = 1.0 if seen else 0.0
            count += us[i]
            x_total += xs[i]
            y_total += us[i] * y[i]
        x_mean, y_mean = x_total / count, y_total / count

        kept = xx = xxx = xxxx = 0.0
        for i in range(n):
            x, u = (xs[i] - x_mean) * us[i], (y[i] - y_mean) * us[i]
            xs[i], us[i], x2 = x, u, x * x
            kept, xx, xxx, xxxx = kept + u * u, xx + x2, xxx + x2 * x, xxxx + x2 * x2

        scale, room = 1 / np.sqrt(kept), 1 - 1 / count
        ux = uuu = uxxx = uuxx = uuux = uuuu = 0.0
        for i in range(n):
            x, u = xs[i], us[i] * scale
            us[i], u2, both = u, u * u, u * x
            ux, uuu, uuuu = ux + both, uuu + u2 * u, uuuu + u2 * u2
            uxxx, uuxx, uuux = (
                uxxx + both * (x * x),
                uuxx + both * both,
                uuux + both * u2,
            )
        wxx = wux = wuu = w1 = wu = ww = 0.0
        for i in range(n):
            x, u = xs[i], us[i]
            w = u * u / max(room - u * u, min_room)
            wxx, wux, wuu = wxx + w * x * x, wux + w * u * x, wuu + w * u * u
            w1, wu, ww = w1 + w, wu + w * u, ww + w * w
        sums = (
            count, xx, ux, xxx, uuu, wxx, wux, wuu, xxxx, uxxx, uuxx, uuux, uuuu, w1,
            wu, ww, count * x_mean**2, kept,
        )  # fmt: skip
        for k in range(len(sums)):
            out[k, j] = sums[k]


def has(terms: Sequence[Term]) -> bool:
    return set(terms) <= set(_OBSERVED)


def observed(
    terms: Sequence[Term], columns: Array, u: Array, min_room: float
) -> tuple[dict[Term, Array], Array]:
    """The twin of the products in `incomplete`, when there are no covariates."""
    out = np.empty((len(_OBSERVED) + 2, columns.shape[1]))
    for some, tile in column_tiles(columns):
        lines, part = (
            np.array(tile.T, np.float64, order="C"),
            np.empty_like(out[:, some]),
        )
        _observed(lines, np.ascontiguousarray(u), min_room, part)
        out[:, some] = part
    sums, (fitted, kept) = dict(zip(_OBSERVED, out, strict=False)), out[-2:]
    n, w, ww = sums[Term()], sums[Term(a=2)], sums[Term(a=4)]
    wu, wuu = sums[Term(a=2, u=1)], sums[Term(a=2, u=2)]
    trace = w - w / n - wuu
    checks = np.array([fitted, kept, kept, trace, squares_of_b(n, w, wu, wuu, ww)])
    return {term: sums[term] for term in terms}, checks


def _compressed(block: Sparse) -> list[Array]:
    parts = map(_readable, (block.data, block.indices, block.indptr))
    return [_flat(part, len(part)) for part in parts]


def _lines(block: Array) -> tuple[Array, int]:
    """A dense block's memory, and the step from one contiguous line to the next."""
    lines = block if is_row_major(block) else block.T
    stride = lines.strides[0] // lines.itemsize
    return _flat(lines, (len(lines) - 1) * stride + lines.shape[1]), stride


def _readable(array: Array) -> Array:
    if not is_native(array):
        return np.array(array, dtype=np.float64, order="K")
    return array.view(np.uint8) if array.dtype == bool else array


def _flat(array: Array, length: int) -> Array:
    """The memory under an array, so that one compiled version serves all its views."""
    return as_strided(array, (length,), (array.itemsize,), writeable=False)
