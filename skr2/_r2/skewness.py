"""A warning for a rejection that skewness alone could have produced.

When a column and the errors are both skewed, so is their product. A sample that lacks
its rare large values shows a slope of the opposite sign and too small a variance, and
a robust test then rejects too often on that side.
"""

import numpy as np
from scipy import special

from skr2._data.alerts import listing, warn
from skr2._data.aliases import Array
from skr2._data.scaling import column_dots, divide

# A statistic with less skewness than this keeps the size of a 5% test near 5%.
_MATERIAL_SKEW = 0.15


def joint_skew(fitted: Array, residuals: Array) -> Array:
    """The skewness of Σ fitted · residuals for each column, were they independent."""
    return _cubes(fitted) * _cubes(residuals) * np.sqrt(len(fitted))


def _cubes(values: Array) -> Array:
    """Σv³ for each column, once scaled to unit length."""
    squares = values**2
    return divide(column_dots(squares, values), squares.sum(axis=0) ** 1.5)


def warn_if_skew_explains(
    pvalue: Array, skew: Array, confidence_level: float, names: Array | None = None
) -> None:
    """Warn of p-values that are significant only until skewness is allowed for."""
    alpha = 1 - confidence_level
    z = -special.ndtri(alpha / 2)
    # Edgeworth's term for a studentised mean, on the side that opposes the skew.
    needed = z - skew * (2 * z**2 + 1) / 6
    doubtful = (skew < -_MATERIAL_SKEW) & (pvalue < alpha)
    doubtful &= pvalue > 2 * special.ndtr(-needed)
    if doubtful.any():
        which = "" if names is None else f" of {listing(list(names[doubtful]))}"
        warn(
            f"The p-value{which} is below {alpha:.6g}, but the columns and the errors "
            "are so skewed that such a result is more common than that with no effect "
            "at all, if the variances are unequal. Treat it as borderline, or take "
            "logarithms or ranks of the skewed variables."
        )
