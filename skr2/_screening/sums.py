"""Weighted sums of powers of a block's columns, which add up across blocks of rows."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, repeat
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from skr2._data.aliases import Array, Block
from skr2._data.arrays import is_native, is_row_major
from skr2._data.blocks import CACHE_CELLS, column_tiles, densify, slices

Engine: TypeAlias = Literal["numpy", "numba"]

# By family, the sums Σᵢ Wₘᵢ (xᵢⱼ − shiftⱼ)ᵏ, indexed [k, m, j].
Sums: TypeAlias = dict[str, Array]

# Some rows and columns of a block, and the powers of those cells from 1 up.
_Tile: TypeAlias = tuple[slice, slice, Iterable[Block]]


@dataclass(frozen=True)
class Weights:
    """Named families of weight rows, each with the highest power that it needs.

    The family "one" is a row of ones. A family by cluster is a sparse array.
    """

    rows: dict[str, Block]
    degrees: dict[str, int]

    def subset(self, rows: slice) -> "Weights":
        return Weights(
            {name: w[:, rows] for name, w in self.rows.items()}, self.degrees
        )

    @cached_property
    def totals(self) -> dict[str, Array]:
        return {name: np.ravel(w.sum(axis=1)) for name, w in self.rows.items()}

    @property
    def n_sums(self) -> int:
        """The number of sums that each column needs."""
        return sum(len(t) * (self.degrees[name] + 1) for name, t in self.totals.items())

    @cached_property
    def dense(self) -> list[str]:
        """The dense families, highest degree first."""
        names = [name for name, w in self.rows.items() if not sparse.issparse(w)]
        return sorted(names, key=lambda name: -self.degrees[name])


@dataclass(frozen=True)
class PowerSums:
    shift: Array
    sums: Sums
    # False only where every value is exactly the shift.
    varies: Array

    def about(self, offset: Array) -> Sums:
        """The sums about `shift + offset`, by the binomial theorem."""
        moved = {name: sums.copy() for name, sums in self.sums.items()}
        for sums in moved.values():
            for first in range(1, len(sums)):
                for k in range(len(sums) - 1, first - 1, -1):
                    sums[k] -= offset * sums[k - 1]
        return moved

    @property
    def mean_offset(self) -> Array:
        count, total = self.sums["one"][:2, 0]
        return total / count

    def __add__(self, other: "PowerSums") -> "PowerSums":
        with np.errstate(all="ignore"):  # overflow is found later, from the sums
            offset = self.shift - other.shift
            theirs = other.about(offset) if offset.any() else other.sums
            sums = {name: self.sums[name] + theirs[name] for name in theirs}
        return PowerSums(self.shift, sums, self.varies | other.varies | (offset != 0))


def power_sums(weights: Weights, engine: Engine, block: Block) -> PowerSums:
    """The sums of one block, in float64, about a value typical of each column."""
    p = block.shape[1]
    sums = {}
    for name, total in weights.totals.items():
        sums[name] = np.empty((weights.degrees[name] + 1, len(total), p))
        sums[name][0] = total[:, None]
    with np.errstate(all="ignore"):
        shift = _choose_shift(block, engine)
        if engine == "numba":
            from skr2._screening.compiled import fill_dense_families
        else:
            fill_dense_families = _fill_dense_families
        fill_dense_families(sums, weights, block, shift)
        if len(weights.dense) < len(sums):
            _fill_sparse_families(sums, weights, block, shift)
    return PowerSums(shift, sums, _varies(block, shift, sums["one"][2, 0]))


def _choose_shift(block: Block, engine: Engine) -> Array:
    """Each column's median of three rows; or zeros, where that saves NumPy a step.

    A poor choice costs only time: the columns that it spoils are found and redone.
    """
    n, p = block.shape
    if sparse.issparse(block) or (engine == "numpy" and _near_zero(block)):
        return np.zeros(p)
    a, b, c = (block[i].astype(np.float64) for i in (0, n // 2, n - 1))
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


def _near_zero(block: Array) -> bool:
    first = np.array(block[:8], dtype=np.float64, order="C")
    low, high = first.min(axis=0), first.max(axis=0)
    return bool((np.abs(low) <= 10 * (high - low)).all())


def _varies(block: Block, shift: Array, squares: Array) -> Array:
    varies = squares != 0
    if varies.all() or block.dtype.itemsize < 8:
        return varies
    # The squares of tiny doubles underflow, so look at the values themselves.
    if sparse.issparse(block):
        tiny = (np.abs(block.data) < 1e-150) & (block.data != 0)
        if tiny.any():
            varies[block.tocoo().col[tiny]] = True
        return varies
    flat = np.flatnonzero(~varies)
    for some in slices(len(flat), CACHE_CELLS // len(block)):
        varies[flat[some]] = (block[:, flat[some]] != shift[flat[some]]).any(axis=0)
    return varies


def _powers(block: Block, degree: int) -> Iterator[Block]:
    """The sparse block's elementwise powers, in one buffer."""
    power, values = copy.copy(block), block.data.astype(np.float64, copy=False)
    spare = np.empty_like(values)
    for data in accumulate(repeat(values, degree), partial(np.multiply, out=spare)):
        power.data = data
        yield power


def _fill_dense_families(
    sums: Sums, weights: Weights, block: Block, shift: Array
) -> None:
    names, degree = weights.dense, weights.degrees["one"]
    # All the families that need a power go into one matrix product.
    users = [[f for f in names if weights.degrees[f] > k] for k in range(degree)]
    stacks = [np.vstack([weights.rows[name] for name in some]) for some in users]
    totals = [np.zeros((len(stack), block.shape[1])) for stack in stacks]
    if sparse.issparse(block):
        tiles: Iterable[_Tile] = [(slice(None), slice(None), _powers(block, degree))]
    else:
        tiles = _cached_tiles(block, shift, degree, len(stacks[0]))
    for rows, columns, powers in tiles:
        for total, stack, power in zip(totals, stacks, powers, strict=True):
            total[:, columns] += stack[:, rows] @ power
    for k, (total, some) in enumerate(zip(totals, users, strict=True), start=1):
        ends = np.cumsum([len(weights.rows[name]) for name in some])
        for name, part in zip(some, np.split(total, ends[:-1]), strict=True):
            sums[name][k] = part


def _cached_tiles(
    block: Array, shift: Array, degree: int, n_weights: int
) -> Iterator[_Tile]:
    """Tiles of the block less its shift, whose powers stay in cache."""
    n, p = block.shape
    order: Literal["C", "F"] = "C" if is_row_major(block) else "F"
    shifted = shift.any()
    ready = block.dtype == np.float64 and is_native(block) and not shifted
    # A tile that is read in place needs one buffer, not two.
    cells = CACHE_CELLS * (2 if ready else 1)
    # Memory delivers long runs fastest, but a tile must outweigh its own sums.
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
            if ready:
                x = tile
            else:
                np.copyto(x, tile)
            if shifted:
                x -= shift[columns]
            yield (
                rows,
                columns,
                accumulate(repeat(x, degree), partial(np.multiply, out=spare)),
            )


def _fill_sparse_families(
    sums: Sums, weights: Weights, block: Block, shift: Array
) -> None:
    names = [name for name in sums if name not in weights.dense]
    degree = max(weights.degrees[name] for name in names)

    def fill(columns: slice, powers: Iterable[Block]) -> None:
        for k, power in enumerate(powers, start=1):
            for name in (name for name in names if weights.degrees[name] >= k):
                sums[name][k, :, columns] = densify(weights.rows[name] @ power)

    if sparse.issparse(block):
        fill(slice(None), _powers(block, degree))
        return
    for columns, tile in column_tiles(block, 4 * CACHE_CELLS):
        x = np.subtract(tile, shift[columns], order="C")
        fill(columns, (x**k for k in range(1, degree + 1)))
