"""Cutting rows into folds, and predicting each from a model fitted on the others."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy import special
from sklearn.base import is_regressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GroupKFold, KFold, check_cv, cross_validate
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from skr2._utils.arguments import is_integer
from skr2._utils.messages import warn
from skr2._utils.parallel import by_value
from skr2._utils.types import Array, Data

_DEFAULT_FOLDS = 5
# How rarely the folds of rows in random order may differ as much as those we warn of.
_BEYOND_CHANCE = 1e-4
# Most real tables drift a little. With this share of y's variance between the folds,
# R² falls by about 0.05.
_LARGE_SHARE = 0.1


def make_splitter(cv: Any, clustered: bool, random_state: Any) -> Any:
    shuffle = random_state is not None
    if not (cv is None or is_integer(cv)):
        if shuffle:
            raise ValueError(
                "random_state shuffles the rows for an integer cv only. Give the "
                "splitter its own, as in KFold(shuffle=True, random_state=0)."
            )
        return check_cv(cv)
    if clustered and cv == 0:
        warn(f"cv=0 was taken as {_DEFAULT_FOLDS} folds. Pass 2 or more.")
        cv = None
    return (GroupKFold if clustered else KFold)(
        _DEFAULT_FOLDS if cv is None else cv, shuffle=shuffle, random_state=random_state
    )


def warn_if_frozen(estimator: Any) -> None:
    parts = [estimator, *estimator.get_params().values()]
    for part in parts:
        if isinstance(part, FrozenEstimator) and (
            is_regressor(part) or get_tags(part).target_tags.required
        ):
            warn(
                "A FrozenEstimator is not refitted on the training folds. If it was "
                "fitted on these rows, this R² is in-sample and too high: pass it "
                "unfrozen. If it was fitted on other rows, use prediction_r2."
            )
            return


def predict_folds(
    estimator: Any,
    X: Data,
    y: Array,
    splitter: Any,
    clusters: Array | None,
    params: Mapping[str, Any],
    n_jobs: int | None,
) -> list[tuple[Array, Array]]:
    """Each fold's test rows and their predictions. No model outlives its job."""
    if effective_n_jobs(n_jobs) > 1:
        X, y = by_value(X), by_value(y)
        params = {name: by_value(value) for name, value in params.items()}
    return Parallel(n_jobs)(
        delayed(_predict_fold)(estimator, X, y, params, fold, *split)
        for fold, split in enumerate(_splits(splitter, X, y, clusters))
    )


def _splits(
    splitter: Any, X: Data, y: Array, clusters: Array | None
) -> Iterator[tuple[Array, Array]]:
    everything = np.arange(len(y))
    units = everything if clusters is None else clusters
    for fold, (train, test) in enumerate(splitter.split(X, y, clusters)):
        train, test = everything[train], everything[test]
        if np.isin(units[test], units[train]).any():
            raise ValueError(
                f"Fold {fold} has the same {'row' if clusters is None else 'cluster'} "
                "in its training and test sets, which inflates R². Pass an integer "
                "as cv, or a splitter such as GroupKFold."
            )
        yield train, test


def _predict_fold(
    estimator: Any,
    X: Data,
    y: Array,
    params: Mapping[str, Any],
    fold: int,
    train: Array,
    test: Array,
) -> tuple[Array, Array]:
    predictions = []

    # As a scorer, this gets the test rows cut by scikit-learn, whatever X is.
    def record(model: Any, X_test: Data, y_test: Array) -> float:
        predictions.append(model.predict(X_test))
        return 0.0

    cross_validate(
        estimator,
        X,
        y,
        cv=[(train, test)],
        scoring=record,
        params=dict(params),
        n_jobs=1,
        error_score="raise",
    )
    predicted = np.asarray(predictions[0], dtype=np.float64).ravel()
    if len(predicted) != len(test) or not np.isfinite(predicted).all():
        raise ValueError(
            f"The model of fold {fold} did not predict one finite number a row: look "
            "for NaN or inf in its input or coefficients."
        )
    return test, predicted


def cuts_in_order(splitter: Any, tests: Sequence[Array], n: int) -> bool:
    """Whether the folds follow from the order of the rows or of the cluster labels."""
    if type(splitter) is GroupKFold:
        return not splitter.shuffle
    return np.array_equal(np.concatenate(tests), np.arange(n))


def warn_if_folds_differ(y: Array, folds: Array, units: Array | None) -> None:
    """Warn if an analysis of variance finds that the folds' means of y differ.

    Each model then learns a mean that is wrong for its test rows. Unless X explains the
    difference, that lowers R² by about half the share of variance between the folds.
    """
    if units is not None:  # compare the clusters' means, which are independent
        sizes = np.bincount(units)
        y, folds = np.bincount(units, y) / sizes, np.bincount(units, folds) // sizes
    folds = np.unique(folds, return_inverse=True)[1]
    n, k = len(y), folds.max() + 1
    if not 1 < k < n or np.ptp(y) == 0:
        return
    centred = (y - y.mean()) / np.ptp(y)
    between = np.sum(np.bincount(folds, centred) ** 2 / np.bincount(folds))
    share = min(between / (centred @ centred), 1.0)
    pvalue = special.betainc((n - k) / 2, (k - 1) / 2, 1 - share)
    if pvalue < _BEYOND_CHANCE and share > _LARGE_SHARE:
        warn(
            f"The folds differ in y far beyond chance ({share:.0%} of its variance "
            "lies between them), as when rows are sorted, so this R² may be too low "
            "for new rows like these. Pass an integer cv with random_state=0 to "
            "shuffle them; for a time series, pass hac and a TimeSeriesSplit."
        )
