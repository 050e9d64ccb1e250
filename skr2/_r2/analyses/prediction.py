"""Out-of-sample R², from errors on rows that the model did not see."""

from dataclasses import replace

import numpy as np

from skr2._inference.estimate import jackknife_values, kurtosis_df
from skr2._inference.intervals import LogUnexplained, Student
from skr2._inference.results import R2Result
from skr2._inference.wild_rows import with_floor
from skr2._r2.least_squares.fit import FactoredSample
from skr2._r2.least_squares.squares import dominant_unit, sum_of_squares
from skr2._r2.report import measure, report
from skr2._r2.sample import Options, Sample, read_sample
from skr2._utils.numerics import EPS, column_norms, divide
from skr2._utils.types import Array, Data, Hac, Method, NanPolicy


def out_of_sample_r2(
    quantity: str, sample: Sample, errors: Array, folds: bool = False
) -> R2Result:
    """One minus the mean squared error over the variance of y.

    With `folds`, the errors come from models that were fitted on each other's rows.
    """
    factored, dependence = FactoredSample(sample), sample.dependence
    total = factored.fit()[0].squares
    errors = (errors * factored.scaling.factor[-1] * np.sqrt(sample.weights))[:, None]
    if not folds:  # Each fold's model has its own offset, which would look like drift.
        dependence.warn_if_persistent(errors)
    squares = sum_of_squares(errors, errors, dependence)
    if found := dominant_unit(squares, dependence):
        unit, others = found
        squares.left_out[unit] = np.sum(errors[others] ** 2)
    ratio = squares / total

    values = jackknife_values(np.log(np.maximum(ratio.left_out, EPS**2)))
    centre = np.log(np.maximum(ratio.value, EPS**2))
    variance = dependence.estimator.variances(values)
    inflation = _fold_inflation(centre, variance, dependence.n_units) if folds else 1.0
    by_kurtosis = kurtosis_df(values)
    rule = LogUnexplained(
        centre=centre,
        scale=inflation * np.sqrt(variance),
        df=np.minimum(by_kurtosis, dependence.df),
        skew=np.sum(divide(values, column_norms(values)) ** 3, axis=0),
    )
    error = np.sqrt(dependence.estimator.variances(jackknife_values(ratio.left_out)))
    rule = with_floor(
        rule, 1 - ratio.value, inflation * error, by_kurtosis, dependence.n_units
    )
    measurement = measure(
        1 - ratio.value,
        ratio,
        dependence,
        rule=rule,
        corrected=None,
        informative=np.array([True]),
        inflation=inflation,
    )
    used = measurement.rule if isinstance(measurement.rule, Student) else rule
    measurement = replace(measurement, pvalue=used.pvalue)
    return report(quantity, sample, measurement, value_range=(-np.inf, 1.0))


def _fold_inflation(log_ratio: Array, variance: Array, n_units: int) -> float:
    """How much wider the error is than the spread of out-of-fold errors shows.

    Folds share training rows, so their errors are correlated. For a linear model of
    pure noise, that adds 4L / n to the variance, where L = log(MSE / Var y). On average
    this doubles it. Either estimate can fall short, so the larger is taken.
    """
    shared = divide(4 * log_ratio / n_units, variance)
    return float(np.sqrt(1 + max(shared[0], 1)))


def prediction_r2(
    y_true: Data,
    y_pred: Data,
    *,
    confidence_level: float = 0.95,
    method: Method = "calibrated",
    hac: Hac = None,
    clusters: Data = None,
    sample_weight: Data = None,
    nan_policy: NanPolicy = "raise",
) -> R2Result:
    """Estimate the out-of-sample R² of any fixed model, from held-out rows.

    The estimate is scikit-learn's ``r2_score``, and can be negative. The rows must
    have had no part in fitting the model or choosing its features. The p-value is
    one-sided, against R² ≤ 0.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_samples,)
    confidence_level, method, hac, clusters, sample_weight, nan_policy
        As for `multiple_r2`.

    Returns
    -------
    R2Result

    See Also
    --------
    cross_val_r2 : For a whole procedure, when no rows can be held out.

    Notes
    -----
    The interval is for this one fitted model, on new rows like these. It does not cover
    how the model would change with another training set.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import RidgeCV
    >>> from skr2 import prediction_r2
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = RidgeCV().fit(X[:250], y[:250])
    >>> result = prediction_r2(y[250:], model.predict(X[250:]))
    >>> print(f"{result.estimate:.3f} ({result.ci.low:.3f}, {result.ci.high:.3f})")
    0.518 (0.420, 0.597)
    """
    given = Options(confidence_level, method, hac, clusters, sample_weight, nan_policy)
    sample = read_sample(
        y_pred, y_true, given, names=("y_pred", "y_true"), factors=False
    )
    if sample.X.shape[1] != 1:
        raise ValueError(f"y_pred must be one column; got {sample.X.shape[1]}.")
    errors = sample.y - sample.X.to_array()[:, 0]
    return out_of_sample_r2("Out-of-sample R²", sample, errors)
