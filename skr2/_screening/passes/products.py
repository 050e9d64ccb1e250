"""The sums of powers in NumPy, as matrix products on tiles that stay in cache."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, repeat
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from skr2._data.aliases import Array, Block
from skr2._data.arrays import is_native, is_row_major
from skr2._data.blocks import CACHE_CELLS, column_tiles, slices

# Rows of weights (None for ones), each with the highest power of x that it needs.
Wanted: TypeAlias = Sequence[tuple[Array | None, int]]
# Some rows and columns of a block, and the powers of those cells from 1 up.
_Tile: TypeAlias = tuple[slice, slice, Iterable[Block]]


def weighted(wanted: Wanted, block: Block, shift: Array) -> list[list[Array]]:
    """For each family, its sums Σ W (x − shift)ᵏ from k = 1 up."""
    n, p = block.shape
    weights = [np.ones((1, n)) if w is None else w for w, _ in wanted]
    degree = max(own for _, own in wanted)
    # All the families that need a power go into one matrix product.
    users = [[f for f, (_, own) in enumerate(wanted) if own > k] for k in range(degree)]
    stacks = [np.vstack([weights[f] for f in some]) for some in users]
    totals = [np.zeros((len(stack), p)) for stack in stacks]
    if sparse.issparse(block):
        tiles: Iterable[_Tile] = [(slice(0, n), slice(0, p), _powers(block, degree))]
    else:
        tiles = _cached_tiles(block, shift, degree, len(stacks[0]))
    for rows, columns, powers in tiles:
        for total, stack, power in zip(totals, stacks, powers, strict=True):
            total[:, columns] += stack[:, rows] @ power
    found: list[list[Array]] = [[] for _ in wanted]
    for total, some in zip(totals, users, strict=True):
        ends = np.cumsum([len(weights[f]) for f in some])
        for f, part in zip(some, np.split(total, ends[:-1]), strict=True):
            found[f].append(part)
    return found


def _value_powers(values: Array, degree: int) -> Iterator[Array]:
    """Powers from 1 up. Each overwrites the one before."""
    values = values.astype(np.float64, copy=False)
    multiply = partial(np.multiply, out=np.empty_like(values))
    return accumulate(repeat(values, degree), multiply)


def _powers(block: Block, degree: int) -> Iterator[Block]:
    power = copy.copy(block)
    for data in _value_powers(block.data, degree):
        power.data = data
        yield power


def _cached_tiles(
    block: Array, shift: Array, degree: int, n_weights: int
) -> Iterator[_Tile]:
    """Tiles of the block less its shift, whose powers stay in cache."""
    n, p = block.shape
    order: Literal["C", "F"] = "C" if is_row_major(block) else "F"
    shifted = shift.any()
    in_place = block.dtype == np.float64 and is_native(block) and not shifted
    # A tile that is read in place needs one buffer, not two.
    cells = CACHE_CELLS * (2 if in_place else 1)
    # Memory delivers long runs fastest, but a tile must be larger than its own sums.
    if order == "C":
        width = min(p, max(cells // max(n_weights**2, 16), cells // n, 256))
        height = min(n, max(cells // width, 1))
    else:
        height = min(n, 4096)
        width = min(p, max(cells // height, 1))
    buffers = np.empty((2, height * width))
    for rows in slices(n, height):
        for columns in slices(p, width):
            tile = block[rows, columns]
            x, spare = (
                b[: tile.size].reshape(tile.shape, order=order) for b in buffers
            )
            if in_place:
                x = tile
            else:
                np.copyto(x, tile)
            if shifted:
                x -= shift[columns]
            powers = accumulate(repeat(x, degree), partial(np.multiply, out=spare))
            yield rows, columns, powers


def grouped(
    groups: Array,
    n_groups: int,
    weights: Array | None,
    degree: int,
    block: Block,
    shift: Array,
) -> Array:
    """Σ W (x − shift)ᵏ within groups, indexed [k − 1, group, weight, column]."""
    n, p = block.shape
    m = 1 if weights is None else len(weights)
    out = np.empty((degree, n_groups, m, p))
    if sparse.issparse(block):
        # Give each stored value the number of its cell in the table of sums.
        lengths = np.diff(block.indptr)
        if block.format == "csr":
            by_row = partial(np.repeat, repeats=lengths)
            cells = by_row(groups * p) + block.indices
        else:
            by_row = partial(np.take, indices=block.indices)
            cells = by_row(groups * p) + np.repeat(np.arange(p), lengths)
        for k, power in enumerate(_value_powers(block.data, degree)):
            for t in range(m):
                values = power if weights is None else power * by_row(weights[t])
                totals = np.bincount(cells, values, n_groups * p)
                out[k, :, t] = totals.reshape(n_groups, p)
        return out
    entries = np.ones(n) if weights is None else weights.T.ravel()
    places = (groups[:, None] * m + np.arange(m)).ravel()
    members = sparse.csc_array(
        (entries, places, np.arange(0, n * m + 1, m)), shape=(n_groups * m, n)
    )
    for columns, tile in column_tiles(block, 4 * CACHE_CELLS):
        x = np.subtract(tile, shift[columns], order="C")
        for k, power in enumerate(_value_powers(x, degree)):
            out[k, :, :, columns] = (members @ power).reshape(n_groups, m, -1)
    return out
