"""Regressions of y on one column at a time, for a whole tile of columns at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skr2._inference.dependence import Dependence
from skr2._inference.leverage import adjust
from skr2._r2.least_squares.squares import NestedSquares, dominant_unit, sum_of_squares
from skr2._r2.skewness import joint_skew
from skr2._r2.support import find_support
from skr2._utils.numerics import MAX_ROUNDING, Scaling, column_norms, divide
from skr2._utils.records import join
from skr2._utils.types import Array

# For columns that were themselves computed from the sample, such as centred products.
# Given the derivative of each correlation in each cell of its column, it returns each
# row's further influence on the correlation, through that computation.
Drift = Callable[[Array], Array]


@dataclass(frozen=True)
class UnitColumns:
    """Weighted, centred columns of length 1 (or 0, if constant)."""

    values: Array
    # What the original columns were scaled by, and the norm of their rounding error.
    factor: Array
    rounding: Array

    @classmethod
    def of(cls, columns: Array, weights: Array) -> "UnitColumns":
        scaling = Scaling.of(columns)
        values = scaling.apply(columns)
        values -= weights @ values / weights.sum()
        values *= np.sqrt(weights)[:, None]
        norms = column_norms(values)
        inverse = divide(1.0, norms)
        rounding = scaling.noise(norms, weights.sum(), len(weights))
        return cls(values * inverse, scaling.factor * inverse, rounding * inverse)


@dataclass(frozen=True)
class SimpleRegressions:
    nested: NestedSquares
    correlation: Array
    # The sign of each correlation without each unit, and the slope's scores.
    left_out_sign: Array
    scores: Array
    # The skewness of each slope, in the direction of its sign.
    skew: Array


def fit_simple(
    columns: Array,
    y: Array,
    weights: Array,
    dependence: Dependence,
    drift: Drift | None = None,
) -> SimpleRegressions:
    x, u = UnitColumns.of(columns, weights), UnitColumns.of(y[:, None], weights)
    ones = np.sqrt(weights / weights.sum())[:, None]
    centred = adjust(ones, u.values[:, 0], dependence.units).half[:, None]
    total = sum_of_squares(u.values, centred, dependence)

    r, residuals = _regress(x, u)
    basis = np.stack(np.broadcast_arrays(ones.T, x.values.T), axis=-1)
    adjusted = adjust(basis, residuals.T, dependence.units)
    squares = sum_of_squares(residuals, adjusted.half.T, dependence)
    left_out_r = r - dependence.unit_sums(x.values * adjusted.full.T)
    scores, corrected_scores = x.values * residuals, x.values * adjusted.half.T
    if drift is not None:
        change = drift(residuals * np.sqrt(weights)[:, None] * x.factor)
        unit_change = dependence.unit_sums(change)
        # Leaving a unit out lowers r by its change, and so raises 1 − r². That is
        # first order only, so it is not allowed to take the sum down to zero.
        moved = (2 * r - unit_change) * unit_change * total.left_out
        squares = replace(
            squares,
            influence=squares.influence - 2 * r * change,
            left_out=np.maximum(squares.left_out + moved, squares.left_out / 100),
        )
        left_out_r -= unit_change
        scores, corrected_scores = scores + change, corrected_scores + change

    if found := dominant_unit(total, dependence):
        unit, others = found
        rest = UnitColumns.of(y[others, None], weights[others])
        r_rest, e_rest = _regress(
            UnitColumns.of(columns[others], weights[others]), rest
        )
        total.left_out[unit] = divide(u.factor, rest.factor) ** 2
        squares.left_out[unit] = total.left_out[unit] * column_norms(e_rest) ** 2
        left_out_r[unit] = r_rest

    varies = x.factor > 0
    spare = max(len(y) - 2, 1)
    overfit = dependence.as_calibrated().variances(corrected_scores)
    overfit += adjusted.blind[:, 1, 1] * squares.value / spare
    total = join([total] * len(r))
    # A constant column explains nothing, not even by rounding.
    squares = squares.where(varies, total)
    support = find_support(x.values**2, varies, dependence)
    ranks = np.ones(len(r), int), 1 + varies
    nested = NestedSquares(total, squares, *ranks, overfit, support)
    skew = np.sign(r) * joint_skew(x.values, residuals)
    return SimpleRegressions(nested, r, np.where(left_out_r < 0, -1, 1), scores, skew)


def _regress(x: UnitColumns, u: UnitColumns) -> tuple[Array, Array]:
    r = u.values[:, 0] @ x.values
    residuals = u.values - r * x.values
    inexact = column_norms(residuals) > np.minimum(
        x.rounding + u.rounding, MAX_ROUNDING
    )
    return r, residuals * inexact
