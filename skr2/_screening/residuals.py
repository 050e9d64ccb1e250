"""Power sums of the columns' residuals on the covariates, in two passes."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from skr2._data.aliases import Array, Block
from skr2._data.arrays import is_native
from skr2._data.blocks import CACHE_CELLS, column_tiles
from skr2._data.matrix import Strip, Task
from skr2._data.records import join
from skr2._screening.contrasts import Study
from skr2._screening.expansion import Expanded, expand
from skr2._screening.sums import PowerSums

# Subtracting the fit leaves too few digits of a smaller share of its sum of squares.
_EXPLAINED = 1e-8


def coordinates(basis: Array, block: Block) -> Array:
    """A block of rows' part in the columns' coordinates in the basis."""
    with np.errstate(all="ignore"):
        if sparse.issparse(block) or (block.dtype == np.float64 and is_native(block)):
            found = basis.T @ block
        else:
            tiles = column_tiles(block, 4 * CACHE_CELLS)
            found = np.hstack([basis.T @ tile.astype(np.float64) for _, tile in tiles])
    # Unlike infinity, NaN adds up without a warning. Such columns are redone.
    return np.where(np.abs(found) < 1e100, found, np.nan)


def on_residuals(study: Study, strip: Strip, fit: Array) -> Strip:
    """The same work, on what is left of the columns whose coordinates are `fit`."""
    basis = study.adjustment.basis
    tasks = [
        (rows, partial(_residual_sums, task, basis[rows], fit))
        for rows, task in strip.tasks
    ]
    return Strip(strip.columns, tasks, partial(_expand, study, fit))


def _residual_sums(
    summarise: Task, basis: Array, fit: Array, block: Block
) -> PowerSums:
    """The sums of a block less `basis @ fit`."""
    parts, residuals = [], np.empty(0)
    for columns, tile in column_tiles(block, 4 * CACHE_CELLS):
        if residuals.shape != tile.shape:
            residuals = np.empty_like(tile, dtype=np.float64)
        with np.errstate(all="ignore"):
            np.matmul(basis, fit[:, columns], out=residuals)
            np.subtract(tile, residuals, out=residuals)
        parts.append(summarise(residuals))
    return join(parts)


def _expand(study: Study, fit: Array, raw: PowerSums) -> Expanded:
    """The moments, doubting also the columns that their fit nearly cancels."""
    expanded = expand(study, raw)
    clear = raw.sums["one"][2, 0] > _EXPLAINED * np.einsum("kj,kj->j", fit, fit)
    return replace(expanded, doubtful=expanded.doubtful | (fit.any(axis=0) & ~clear))
