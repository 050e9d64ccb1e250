"""The R² of a set of columns: plain, partial, or of a series on its own past."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skr2._data.aliases import Array, Data, Hac, Method
from skr2._data.columns import read_columns
from skr2._data.options import check_integer
from skr2._inference.results import R2Result
from skr2._r2.design import Design, Fit
from skr2._r2.report import measure_share, report
from skr2._r2.sample import Sample, read_sample
from skr2._r2.shares import explained
from skr2._r2.significance import added_columns_test, require_residual


def report_explained(quantity: str, design: Design, base: Fit, full: Fit) -> R2Result:
    """The share of what `base` leaves that `full` explains, with its test."""
    dependence = design.sample.dependence
    share = explained(full.over(base), dependence)
    pvalue = np.array([added_columns_test(design, base, full, share).pvalue])
    return report(quantity, design.sample, measure_share(share, dependence, pvalue))


def sample_r2(quantity: str, sample: Sample) -> R2Result:
    """The R² of a sample's X, given its extra columns."""
    design = Design(sample)
    base = design.model(design.extra_columns)
    require_residual(design, base)
    full = design.model(design.extra_columns, design.x_columns)
    fits = design.fit(base, full, scores=not sample.dependence.calibrated)
    return report_explained(quantity, design, *fits)


def multiple_r2(
    X: Data,
    y: Data,
    *,
    confidence_level: float = 0.95,
    method: Method = "calibrated",
    hac: Hac = None,
    clusters: Data = None,
    sample_weight: Data = None,
) -> R2Result:
    """Estimate the population R² of the best linear predictor of `y` from `X`.

    The interval needs no Gaussian errors, no equal variances and no true linear
    model. The columns must not have been chosen by looking at these same rows; for
    that case see `cross_val_r2`.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        An array, sparse matrix, data frame, file-backed array or Dask array.
    y : array-like of shape (n_samples,)
    confidence_level : float, default=0.95
    method : {"calibrated", "asymptotic"}, default="calibrated"
        "asymptotic" gives the paper's formulas exactly; "calibrated" adds
        finite-sample corrections.
    hac : "auto" or int, optional
        Declares the rows to be in time order and serially dependent. An integer is
        a number of Newey–West lags.
    clusters : array-like of shape (n_samples,), optional
        Rows with the same label may be dependent. Not together with `hac`.
    sample_weight : array-like of shape (n_samples,), optional
        Sampling weights. Only their ratios matter.

    Returns
    -------
    R2Result

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skr2 import multiple_r2
    >>> result = multiple_r2(*load_diabetes(return_X_y=True))
    >>> round(result.confidence_interval(alternative="greater").low, 3)
    0.452
    """
    sample = read_sample(
        X,
        y,
        confidence_level=confidence_level,
        method=method,
        hac=hac,
        clusters=clusters,
        sample_weight=sample_weight,
    )
    return sample_r2("R²", sample)


def partial_r2(
    X: Data,
    y: Data,
    covariates: Data,
    *,
    confidence_level: float = 0.95,
    method: Method = "calibrated",
    hac: Hac = None,
    clusters: Data = None,
    sample_weight: Data = None,
) -> R2Result:
    """Estimate the share that `X` explains of what the covariates leave of `y`.

    Parameters
    ----------
    X : array-like of shape (n_samples,) or (n_samples, n_features)
        One column, or a block of columns taken together.
    y : array-like of shape (n_samples,)
    covariates : array-like of shape (n_samples,) or (n_samples, n_covariates)
        Columns to adjust for. Categorical and text columns are dummy-coded.
    confidence_level, method, hac, clusters, sample_weight
        As for `multiple_r2`.

    Returns
    -------
    R2Result

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skr2 import partial_r2
    >>> X, y = load_diabetes(return_X_y=True)
    >>> round(partial_r2(X[:, 2], y, X[:, :2]).estimate, 3)  # BMI, given age and sex
    0.327
    """
    sample = read_sample(
        X,
        y,
        covariates=covariates,
        confidence_level=confidence_level,
        method=method,
        hac=hac,
        clusters=clusters,
        sample_weight=sample_weight,
    )
    return sample_r2("Partial R²", sample)


def autoregression_r2(
    series: Data,
    lags: int,
    *,
    confidence_level: float = 0.95,
    method: Method = "calibrated",
    hac: Hac = "auto",
) -> R2Result:
    """Estimate the R² of a stationary series on its own past.

    Parameters
    ----------
    series : array-like of shape (n_samples,)
        Evenly spaced values, in time order.
    lags : int
        The predictors are the previous 1 to `lags` values.
    confidence_level, method
        As for `multiple_r2`.
    hac : "auto" or int, default="auto"
        How to allow for the serial dependence of the rows.

    Returns
    -------
    R2Result

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from skr2 import autoregression_r2
    >>> noise = np.random.default_rng(0).normal(size=1000)
    >>> low, high = autoregression_r2(lfilter([1], [1, -0.5], noise), lags=1).ci
    >>> low < 0.5**2 < high
    True
    """
    values = _read_series(series)
    lags = check_integer("lags", lags, 1)
    if len(values) < lags + 2:
        raise ValueError(
            f"series has n_samples={len(values)}; {lags} lags need {lags + 2}."
        )
    windows = sliding_window_view(values, lags + 1)
    sample = read_sample(
        windows[:, :-1],
        windows[:, -1],
        confidence_level=confidence_level,
        method=method,
        hac=hac,
    )
    return sample_r2(f"R² of an autoregression of order {lags}", sample)


def _read_series(series: Data) -> Array:
    columns = read_columns(series, "series")
    if len(columns) != 1:
        raise ValueError(f"series must be one column; got {len(columns)}.")
    return columns[0].numbers()
