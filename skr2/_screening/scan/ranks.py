"""Each column's mid-ranks among the rows in which it is observed."""

import numpy as np
from scipy import sparse

from skr2._data.matrix import blocks
from skr2._utils.types import Array, Block, Sparse

_LARGEST = np.finfo(np.float64).max


def midranks(block: Block) -> Block:
    """NaN stays NaN. A sparse block stays sparse: its ranks are less that of zero."""
    if blocks.is_sparse(block):
        return _of_sparse(block)
    ranks = np.empty(block.shape, order="F")
    for some, tile in blocks.column_tiles(block):
        ranks[:, some] = _along_rows(tile.T).T
    return ranks


def _sort(values: Array) -> tuple[Array, Array]:
    """The flat positions that sort each row of float64 `values`, and the sorted rows.

    Sorting is three times as quick as `argsort`. So each value carries its position
    in its last bits, which is wrong only if two values differ in those bits alone.
    """
    height, width = values.shape
    last_bits = 2 ** int(width).bit_length() - 1
    keys = values.view(np.int64) >> 63
    keys &= 2**63 - 1
    keys ^= values.view(np.int64)  # as integers, negative floats run backwards
    keys &= ~last_bits
    keys |= np.arange(width)
    keys.sort(axis=1)
    order = np.bitwise_and(keys, last_bits, out=keys)
    order += width * np.arange(height)[:, None]
    ordered = values.take(order, mode="clip")
    for row in np.flatnonzero((ordered[:, 1:] < ordered[:, :-1]).any(axis=1)):
        order[row] = np.argsort(values[row]) + row * width
        ordered[row] = values.take(order[row])
    return order, ordered


def _along_rows(values: Array) -> Array:
    holes, width = values != values, values.shape[1]
    values = np.fmin(values, _LARGEST, dtype=np.float64, order="C")  # holes go last
    (order, ordered), ranks = _sort(values), np.empty(values.shape)
    # Tied values form a run, and share the mean of its places.
    begins = np.ones(values.shape, dtype=bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=begins[:, 1:])
    places = np.tile(np.arange(1.0, width + 1), len(values))
    tied = np.flatnonzero(~begins)
    if 8 * len(tied) < values.size:  # few enough to mend one run at a time
        first = np.diff(tied, prepend=-2) > 1
        starts, lengths = (
            tied[first] - 1,
            np.diff(np.flatnonzero(first), append=len(tied)),
        )
        places[starts] += lengths / 2
        places[tied] = np.repeat(places[starts], lengths)
    else:
        starts = np.flatnonzero(begins)
        lengths = np.diff(starts, append=values.size)
        places = np.repeat(places[starts] + (lengths - 1) / 2, lengths)
    ranks.ravel()[order.ravel()] = places
    ranks[holes] = np.nan
    return ranks


def _of_sparse(block: Sparse) -> Sparse:
    """Only the stored values are sorted, in tiles of columns of about one length."""
    block = block.tocsc()
    lengths, ranks = np.diff(block.indptr), np.empty(block.nnz)
    waiting = np.argsort(-lengths)[: np.count_nonzero(lengths)]
    while len(waiting):
        width = lengths[waiting[0]]
        some, waiting = np.split(waiting, [max(blocks.CACHE_CELLS // width, 1)])
        stored = np.arange(width) < lengths[some, None]
        own_lengths = lengths[some]
        gaps = block.indptr[some] - np.cumsum(own_lengths) + own_lengths
        at = np.repeat(gaps, own_lengths) + np.arange(own_lengths.sum())
        values = np.full(stored.shape, _LARGEST)
        values[stored] = block.data[at]
        own, unstored = _along_rows(values), block.shape[0] - lengths[some, None]
        if (values > 0).all():
            own += (unstored - 1) / 2
        else:
            below, zeros = np.sum([values < 0, values == 0], axis=2, keepdims=True)
            own += np.sign(values) * unstored / 2 - below - (zeros + 1) / 2
        ranks[at] = own[stored]
    return sparse.csc_array((ranks, block.indices, block.indptr), shape=block.shape)
