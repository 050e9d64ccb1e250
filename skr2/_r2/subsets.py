"""Shapley averages over all subsets of columns, from a small factor alone."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from skr2._data.aliases import Array

_MAX_CELLS = 2**18


def subset_residuals(
    state: Array, members: Array, sizes: Sequence[int], noise: float
) -> Iterator[tuple[Array, Array]]:
    """Yield batches of subsets of groups, as bit masks, with y's residual on each.

    `state[s]` holds the columns not yet decided on, then y, each less its projection
    on subset `members[s]`. Every step doubles the subsets, by Gram–Schmidt.
    """
    if not sizes:
        yield members, state[:, 0]
    elif state.size > _MAX_CELLS and len(state) > 1:
        for half in np.array_split(np.arange(len(state)), 2):
            yield from subset_residuals(state[half], members[half], sizes, noise)
    else:
        swept = state
        for _ in range(sizes[0]):
            column, swept = swept[:, 0], swept[:, 1:]
            length = np.einsum("sm,sm->s", column, column)
            inverse = (length > noise**2) / np.maximum(length, noise**2)
            slopes = np.einsum("scm,sm->sc", swept, column) * inverse[:, None]
            swept = swept - slopes[:, :, None] * column[:, None, :]
        yield from subset_residuals(
            np.concatenate([state[:, sizes[0] :], swept]),
            np.concatenate([2 * members, 2 * members + 1]),
            sizes[1:],
            noise,
        )


def weighted_subsets(
    columns: Array, sizes: Sequence[int], noise: float
) -> Iterator[tuple[Array, Array]]:
    """Yield batches of y's residuals, with the weight of each in each group's share.

    `columns` holds the groups' columns in turn, then y. A group's Shapley share of
    the sum of squares is the weighted sum of the residuals' squared lengths.
    """
    k = len(sizes)
    before = np.append(1 / (k * special.comb(k - 1, np.arange(k))), 0)
    start = np.ascontiguousarray(columns.T)[None]
    for members, residuals in subset_residuals(start, np.zeros(1, int), sizes, noise):
        inside = (members >> np.arange(k - 1, -1, -1)[:, None]) & 1
        size = inside.sum(axis=0)
        yield np.where(inside, -before[size - 1], before[size]), residuals


def shapley_forms(columns: Array, sizes: Sequence[int], noise: float) -> Array:
    """For each group a matrix G: its share is tr G, and a row q's influence qᵗGq."""
    forms = np.zeros((len(sizes), len(columns), len(columns)))
    for weights, residuals in weighted_subsets(columns, sizes, noise):
        transposed = np.ascontiguousarray(residuals.T)
        for form, weight in zip(forms, weights, strict=True):
            form += (transposed * weight) @ residuals
    return forms
