"""Weighted sums of powers of a block's columns, which add up across blocks of rows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from skr2._data.aliases import Array, Block
from skr2._data.arrays import is_row_major
from skr2._data.blocks import CACHE_CELLS, column_tiles, densify, slices

Engine: TypeAlias = Literal["numpy", "numba"]

# By family, the sums Σᵢ Wₘᵢ (xᵢⱼ − shiftⱼ)ᵏ, indexed [k, m, j].
Sums: TypeAlias = dict[str, Array]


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

    @cached_property
    def dense(self) -> list[str]:
        """The dense families, highest degree first."""
        names = [name for name, w in self.rows.items() if not sparse.issparse(w)]
        return sorted(names, key=lambda name: -self.degrees[name])

    @cached_property
    def by_power(self) -> list[Array]:
        """For each power from 1, the dense rows that need it, stacked."""
        return [
            np.vstack(
                [self.rows[name] for name in self.dense if self.degrees[name] > k]
            )
            for k in range(self.degrees["one"])
        ]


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
        shift = np.zeros(p) if sparse.issparse(block) else _median_of_three(block)
        if engine == "numba":
            from skr2._screening.compiled import fill_dense_families
        else:
            fill_dense_families = _fill_dense_families
        fill_dense_families(sums, weights, block, shift)
        if len(weights.dense) < len(sums):
            _fill_sparse_families(sums, weights, block, shift)
    return PowerSums(shift, sums, _varies(block, shift, sums["one"][2, 0]))


def _median_of_three(block: Array) -> Array:
    n = len(block)
    a, b, c = (block[i].astype(np.float64) for i in (0, n // 2, n - 1))
    return np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))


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
    power = block.astype(np.float64)
    values = power.data.copy()
    for k in range(degree):
        if k:
            power.data *= values
        yield power


def _fill_dense_families(
    sums: Sums, weights: Weights, block: Block, shift: Array
) -> None:
    stacks = weights.by_power
    if sparse.issparse(block):
        powers = _powers(block, len(stacks))
        totals = [stack @ power for stack, power in zip(stacks, powers, strict=True)]
    else:
        totals = _tiled_products(stacks, block, shift)
    for k, total in enumerate(totals, start=1):
        start = 0
        for name in (name for name in weights.dense if weights.degrees[name] >= k):
            stop = start + len(weights.rows[name])
            sums[name][k], start = total[start:stop], stop


def _tiled_products(stacks: list[Array], block: Array, shift: Array) -> list[Array]:
    n, p = block.shape
    if is_row_major(block):
        order, width = "C", min(p, 1024)
        height = min(n, CACHE_CELLS // width)
    else:
        order, height = "F", min(n, 4096)
        width = min(p, CACHE_CELLS // height)
    totals = [np.zeros((len(stack), p)) for stack in stacks]
    buffers = np.empty((2, height * width))
    for rows in slices(n, height):
        for columns in slices(p, width):
            tile = block[rows, columns]
            x, power = (
                b[: tile.size].reshape(tile.shape, order=order) for b in buffers
            )
            np.subtract(tile, shift[columns], out=x)
            current = x
            for k, (stack, total) in enumerate(zip(stacks, totals, strict=True)):
                if k:
                    current = np.multiply(current, x, out=power)
                total[:, columns] += stack[:, rows] @ current
    return totals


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
