"""Weighted regressions of many columns, each on the rows in which it is observed.

They are found from sums. A missing value counts as zero in its column's sums, and its
row is subtracted from the sums of the covariates. So a few missing values cost little.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skr2._data.matrix import blocks
from skr2._screening.methods.saddlepoint.projection import Regressors
from skr2._utils.numerics import divide
from skr2._utils.types import Array

# This is added to the diagonal of the covariates' cross products, which is at most 1.
# It makes them invertible when a column's own rows leave some covariate constant.
_RIDGE = 1e-13
# Less than this share of a level's weight is what rounding leaves of none.
_EMPTY = 1e-11


@dataclass(frozen=True)
class Sums:
    """The first axis runs over the columns x, and the last over probes or weights.

    A *probe* is a vector whose product with each column is wanted.
    """

    products: Array
    # Σwx², and Σwx in each level of the factor, if it has more than one.
    squares: Array
    by_level: Array
    # The cells that are missing, in order of their columns.
    missing_columns: Array
    missing_rows: Array


@dataclass(frozen=True)
class Moments:
    """Under one set of weights, each column's sums over its own rows.

    The *terms* are a constant, the covariates and the target, in that order.
    """

    # Σwx², Σwx in each level, and Σw·term·x.
    x_squares: Array
    x_by_level: Array
    x_with_terms: Array
    # Σw·term in each level, and Σw·term·term. Complete columns can share one row.
    terms_by_level: Array
    terms_with_terms: Array

    def residual_squares(self, intercepts: Array, slopes: Array) -> Array:
        """Σw(x − fit)², given each level's intercept and each other term's slope."""
        totals, sums = self.terms_by_level[..., 0], self.terms_by_level[..., 1:]
        by_level = intercepts * totals + 2 * (_times(sums, slopes) - self.x_by_level)
        by_term = _times(self.terms_with_terms[:, 1:, 1:], slopes)
        by_term -= 2 * self.x_with_terms[:, 1:]
        return self.x_squares + _dots(intercepts, by_level) + _dots(slopes, by_term)


@dataclass(frozen=True)
class Terms:
    """A constant, the covariates and a target, with weights for their rows."""

    values: Array
    weights: Array
    regressors: Regressors

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        by_level = self.regressors.level_sums(self.values, self.weights)
        crossed = self.values.T @ (self.weights[:, None] * self.values)
        return by_level[None], crossed[None]

    def moments(self, sums: Sums, k: int, probes: slice) -> Moments:
        """These are the `k`-th weights in `sums`, and have the products at `probes`."""
        with_terms, (by_level, crossed) = sums.products[:, probes], self._totals
        if len(sums.missing_rows):
            lost_by_level, lost = self._of_missing(sums)
            own, crossed = by_level - lost_by_level, crossed - lost
            by_level = own * (own[..., :1] > _EMPTY * by_level[..., :1])
        several = self.regressors.n_levels > 1
        x_by_level = sums.by_level[..., k] if several else with_terms[:, :1]
        return Moments(sums.squares[:, k], x_by_level, with_terms, by_level, crossed)

    def _of_missing(self, sums: Sums) -> tuple[Array, Array]:
        """The terms' sums by level, and cross products, over the missing rows."""
        columns, rows = sums.missing_columns, sums.missing_rows
        n, q = self.values.shape
        m, n_levels = len(sums.squares), self.regressors.n_levels
        counts = np.bincount(columns, minlength=m)
        starts, crossed = np.cumsum(counts) - counts, np.zeros((m, q, q))
        # Columns with about as many missing values are stacked, and padded with zeros.
        size_class = np.frexp(counts)[1]
        for size in np.unique(size_class[counts > 0]):
            alike = np.flatnonzero(size_class == size)
            places = np.arange(counts[alike].max())
            step = blocks.CACHE_CELLS // (q * len(places))
            for some in (alike[s] for s in blocks.slices(len(alike), step)):
                at = rows.take(starts[some, None] + places, mode="clip")
                stack = self._rooted.take(
                    np.where(places < counts[some, None], at, n), 0
                )
                crossed[some] = stack.transpose(0, 2, 1) @ stack
        if n_levels == 1:
            return crossed[:, :1], crossed
        cells = columns * n_levels + self.regressors.levels[rows]
        lost = sparse.csr_array((self.weights[rows], (cells, rows)), (m * n_levels, n))
        return (lost @ self.values).reshape(m, n_levels, q), crossed

    @cached_property
    def _rooted(self) -> Array:
        """The terms times the roots of the weights, and below them a row of zeros."""
        return np.pad(self.values * np.sqrt(self.weights)[:, None], ((0, 1), (0, 0)))


@dataclass(frozen=True)
class Fitted:
    """Each column x, and the target y, regressed on the covariates on x's own rows."""

    terms: Terms
    # The sums of squares and products of the two residuals, and the number of
    # coefficients that the column's own rows can estimate.
    x_squares: Array
    products: Array
    y_squares: Array
    rank: Array
    # The coefficients of x and of y: in each level, and for each other covariate.
    x_intercepts: Array
    x_slopes: Array
    y_intercepts: Array
    y_slopes: Array

    @classmethod
    def of(cls, terms: Terms, moments: Moments) -> "Fitted":
        # First subtract the mean of each level from the terms, and from x.
        totals, sums = moments.terms_by_level[..., 0], moments.terms_by_level[..., 1:]
        means = divide(sums, totals[..., None])
        x_means = divide(moments.x_by_level, totals)
        crossed = moments.terms_with_terms[:, 1:, 1:] - sums.transpose(0, 2, 1) @ means
        with_x = moments.x_with_terms[:, 1:] - _times(sums.transpose(0, 2, 1), x_means)
        x_squares = moments.x_squares - _dots(x_means, moments.x_by_level)

        # Then remove the other covariates. The target is the last of the terms.
        k = crossed.shape[1] - 1
        inverse = np.linalg.inv(crossed[:, :k, :k] + _RIDGE * np.eye(k))
        x_slopes, y_slopes = (
            _times(inverse, v[:, :k]) for v in (with_x, crossed[:, k])
        )
        lost_rank = np.rint(np.abs(_RIDGE * np.trace(inverse, axis1=1, axis2=2)))
        found = (
            x_squares - _dots(x_slopes, with_x[:, :k]),
            with_x[:, k] - _dots(y_slopes, with_x[:, :k]),
            crossed[:, k, k] - _dots(y_slopes, crossed[:, k, :k]),
            np.count_nonzero(totals, axis=1) + k - lost_rank,
            x_means - _times(means[..., :k], x_slopes),
            x_slopes,
            means[..., k] - _times(means[..., :k], y_slopes),
            y_slopes,
        )
        m = len(x_squares)
        return cls(terms, *(np.broadcast_to(v, (m, *v.shape[1:])) for v in found))

    def take(self, which: Array) -> "Fitted":
        arrays = {k: v[which] for k, v in vars(self).items() if k != "terms"}
        return replace(self, **arrays)

    def on_tile(self, columns: Array, rows: slice, added: Array) -> Array:
        """The fitted values of x plus a constant, with one row for each column."""
        intercepts = self.x_intercepts[columns] + added[:, None]
        coefficients = np.hstack([intercepts[:, :1], self.x_slopes[columns]])
        fitted = coefficients @ self.terms.values[rows, :-1].T
        if intercepts.shape[1] > 1:
            levels = self.terms.regressors.levels[rows]
            fitted += (intercepts - intercepts[:, :1]).take(levels, axis=1)
        return fitted

    def on_cells(self, columns: Array, rows: Array) -> Array:
        """The fitted values of x in single cells."""
        fitted = self.x_intercepts[columns, self.terms.regressors.levels[rows]]
        for some in blocks.slices(len(rows), blocks.CACHE_CELLS // 16):
            covariates = self.terms.values.take(rows[some], axis=0)[:, 1:-1]
            fitted[some] += _dots(covariates, self.x_slopes.take(columns[some], axis=0))
        return fitted


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i", a, b)
