"""Least-squares coefficients, their robust covariance, and the paper's Wald test."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skr2._data.alerts import warn
from skr2._data.aliases import Array
from skr2._data.scaling import column_norms, divide
from skr2._inference.results import HypothesisTest
from skr2._r2.least_squares import FactoredSample, Fit, Model

# Eigenvalues of a covariance below this share of the largest are rounding.
_SINGULAR = 1e-13


@dataclass(frozen=True)
class Coefficients:
    """The intercept, then one slope a column of X, in the user's units."""

    values: Array
    errors: Array
    # Rows of unit length, whose inner products are the estimates' correlations.
    directions: Array
    # Whether the data fix each slope, rather than the choice of minimum norm.
    identified: Array
    df: float


def solve(factored: FactoredSample, fit: Fit) -> Coefficients:
    """The solution of least norm, once each centred column has unit length."""
    model, dependence = fit.model, factored.sample.dependence
    columns = model.basis.T @ factored.triangle[:, :-1]
    ones = columns[:, 0] / (columns[:, 0] @ columns[:, 0])
    means = ones @ columns[:, 1:]
    centred = columns[:, 1:] - np.outer(columns[:, 0], means)
    inverse_norms = divide(1.0, column_norms(centred))
    left, singular, right = np.linalg.svd(centred * inverse_norms, full_matrices=False)
    rank = model.rank - 1
    left, singular, right = left[:, :rank], singular[:rank], right[:rank]

    # Linear maps from Qᵗy to the coefficients, up to the units restored below.
    slopes = inverse_norms[:, None] * (right.T / singular) @ left.T
    shift, factor = factored.scaling.shift, factored.scaling.factor
    offsets = shift[1:-1] * factor[1:-1]
    maps = np.vstack([factor[0] * (ones - means @ slopes) - offsets @ slopes, slopes])

    pilot = None
    if dependence.serial:
        pilot = _raw_columns(columns, offsets, factor)
    covariance = dependence.estimator.covariance(fit.scores, pilot)
    if dependence.calibrated:
        covariance = covariance + fit.blind
    variances, axes = np.linalg.eigh(covariance)
    root = maps @ (axes * np.sqrt(np.maximum(variances, 0)))
    errors = column_norms(root.T)

    spare = dependence.n_rows - model.rank
    with np.errstate(over="ignore", invalid="ignore"):
        units = np.append(1.0, factor[1:-1]) / (factor[-1] or 1.0)
        values = maps @ model.coordinates * units
        values[0] += shift[-1]
        return Coefficients(
            values=values,
            errors=errors * units if spare else np.full(len(errors), np.nan),
            directions=divide(root, errors[:, None]) if spare else root[:, :1] * 0,
            identified=(column_norms(right) > 1 - 1e-9) | (inverse_norms == 0),
            df=max(min(spare, dependence.df), 1) if dependence.calibrated else np.inf,
        )


def _raw_columns(columns: Array, offsets: Array, factor: Array) -> Array:
    """The user's own columns, on which R's sandwich chooses Andrews's bandwidth."""
    raw = columns[:, 1:] + np.outer(columns[:, 0] / factor[0], offsets)
    units = divide(1.0, factor[1:-1])
    return raw * divide(units, units.max(keepdims=True))


def wald_chi2(factored: FactoredSample, fit: Fit, smaller: Model) -> HypothesisTest:
    """The paper's test that the coefficients outside `smaller` are all zero."""
    model = fit.model
    added = model.beyond(smaller)
    df = added.shape[1]
    if not df or not model.rss:
        return HypothesisTest(*((np.inf, df, 0.0) if df else (0.0, 0, 1.0)))
    # Unit-length columns keep a HAC bandwidth free of the user's units.
    columns = added @ (added.T @ (model.basis.T @ factored.triangle[:, :-1]))
    norms = column_norms(columns)
    pilot = columns * divide(norms > factored.noise[:-1], norms)
    covariance = factored.sample.dependence.estimator.covariance(fit.scores, pilot)
    variances, axes = np.linalg.eigh(added.T @ covariance @ added)
    if variances[0] <= _SINGULAR * variances[-1]:
        warn(
            "The coefficients' covariance is singular (too few clusters, or columns "
            "that rest on single rows), so the Wald test is undefined (NaN). Use "
            "method='calibrated'."
        )
        return HypothesisTest(np.nan, df, np.nan)
    statistic = float(np.sum((model.coordinates @ added @ axes) ** 2 / variances))
    return HypothesisTest(statistic, df, float(special.chdtrc(df, statistic)))
