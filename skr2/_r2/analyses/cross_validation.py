"""Out-of-sample R² of a whole procedure, by cross-validation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.model_selection import GroupKFold, check_cv, cross_validate
from sklearn.utils import get_tags

from skr2._data import rows
from skr2._data.aliases import Array, Data, Hac, Method
from skr2._data.options import is_integer
from skr2._data.parallel import by_value
from skr2._inference.results import R2Result
from skr2._r2.analyses.prediction import out_of_sample_r2
from skr2._r2.sample import read_sample

Split = tuple[Array, Array]


def cross_val_r2(
    estimator: Any,
    X: Data,
    y: Data,
    cv: Any = 5,
    *,
    params: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    confidence_level: float = 0.95,
    method: Method = "calibrated",
    hac: Hac = None,
    clusters: Data = None,
    sample_weight: Data = None,
) -> R2Result:
    """Estimate the out-of-sample R² of a whole procedure, screening included.

    The target is the mean true R² of the models fitted on the training folds. Errors
    are pooled over the folds, and the standard error is widened by at least √2 because
    folds share training rows: a safeguard found by simulation, not a theorem. The
    p-value is one-sided, against R² ≤ 0. A fold that fails raises its error.

    Parameters
    ----------
    estimator : regressor or pipeline
        It is cloned for each fold. Every step that looks at `y` belongs inside it.
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    cv : int, splitter or iterable of splits, default=5
        An integer means ``KFold``, or ``GroupKFold`` with `clusters`. A row tested
        several times counts once, with its mean squared error; a row never tested
        does not count.
    params : dict, optional
        Arguments for the estimator's ``fit``, split with the rows.
    n_jobs : int, optional
        The number of folds fitted at once.
    confidence_level, method, hac
        As for `multiple_r2`.
    clusters : array-like of shape (n_samples,), optional
        Each cluster is kept in one fold and counts as one unit in the interval.
    sample_weight : array-like of shape (n_samples,), optional
        Weights of the errors. Like `clusters`, they reach the estimator's ``fit``
        only if they are also given in `params`.

    Returns
    -------
    R2Result

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.pipeline import make_pipeline
    >>> from skr2 import RobustMarginalScreener, RobustR2Regressor, cross_val_r2
    >>> rng = np.random.default_rng(0)
    >>> X, y = rng.normal(size=(100, 2000)), rng.normal(size=100)  # pure noise
    >>> screener = RobustMarginalScreener(mode="k_best")
    >>> model = make_pipeline(screener, RobustR2Regressor())
    >>> cross_val_r2(model, X, y).ci.low < 0
    True
    """
    if is_classifier(estimator):
        raise TypeError("cross_val_r2 needs a regressor; got a classifier.")
    n = X.shape[0] if hasattr(X, "shape") else len(X)
    if n < 2:
        raise ValueError(f"X has n_samples={n}; at least 2 are needed.")
    rows.require_target(y)
    target = rows.read_vector(y, "y", getattr(X, "shape", (n,))).numbers()
    rows.check_alignment(X=X, y=y, clusters=clusters, sample_weight=sample_weight)
    rows.check_alignment(**{"X": X, "y": y, **(params or {})})
    # X may hold anything that the estimator understands, so y stands in for it.
    sample = read_sample(
        target,
        target,
        confidence_level=confidence_level,
        method=method,
        hac=hac,
        clusters=clusters,
        sample_weight=sample_weight,
    )
    codes = rows.read_clusters(clusters, (n,), np.ones(n, dtype=bool))
    splits = _make_splits(cv, X, target, codes)
    params = dict(params or {})
    if effective_n_jobs(n_jobs) > 1:
        X, params = by_value(X), {key: by_value(params[key]) for key in params}
    models = cross_validate(
        estimator,
        X,
        target,
        cv=splits,
        scoring=_no_score,
        params=params,
        n_jobs=n_jobs,
        return_estimator=True,
        error_score="raise",
    )["estimator"]

    error_norms, times_tested = np.zeros(n), np.zeros(n)
    for fold, (model, split) in enumerate(zip(models, splits, strict=True)):
        test = split[1]
        predicted = _predict(model, X, split, fold)
        error_norms[test] = np.hypot(error_norms[test], target[test] - predicted)
        times_tested[test] += 1
    kept = sample.X.kept_rows()
    tested = times_tested[kept] > 0
    if not tested.all():
        sample = sample.keep_rows(tested)
        sample = replace(sample, description=sample.dependence.describe())
        if sample.dependence.n_units < 2:
            raise ValueError("The splits must test at least two rows or clusters.")
    errors = error_norms[kept[tested]] / np.sqrt(times_tested[kept[tested]])
    return out_of_sample_r2("Cross-validated R²", sample, errors, folds=True)


def _no_score(estimator: Any, X: Data, y: Array) -> float:
    return 0.0


def _make_splits(cv: Any, X: Data, y: Array, clusters: Array | None) -> list[Split]:
    grouped = clusters is not None and (cv is None or is_integer(cv))
    splitter = GroupKFold(cv or 5) if grouped else check_cv(cv)
    everything = np.arange(len(y))
    splits = [
        (everything[train], everything[test])
        for train, test in splitter.split(X, y, clusters)
    ]
    units = everything if clusters is None else clusters
    for fold, (train, test) in enumerate(splits):
        if np.isin(units[test], units[train]).any():
            raise ValueError(
                f"Fold {fold} has the same {'row' if clusters is None else 'cluster'} "
                "in its training and test sets, which inflates R². Pass an integer "
                "as cv, or a splitter such as GroupKFold."
            )
    return splits


def _predict(model: Any, X: Data, split: Split, fold: int) -> Array:
    train, test = split
    if hasattr(X, "iloc"):
        held_out = X.iloc[test]
    elif isinstance(X, list | tuple):
        held_out = [X[i] for i in test]
    else:
        held_out = (X.tocsr() if sparse.issparse(X) else X)[test]
    if get_tags(model).input_tags.pairwise:
        held_out = held_out[:, train]
    predicted = np.asarray(model.predict(held_out), dtype=np.float64).ravel()
    if len(predicted) != len(test) or not np.isfinite(predicted).all():
        raise ValueError(
            f"The model of fold {fold} did not predict one finite number a row: look "
            "for NaN or inf in its input or coefficients."
        )
    return predicted
