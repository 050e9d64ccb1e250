"""All-or-nothing fitting, and the checks of new data against a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted, validate_data

from skr2._data.aliases import Array, Data
from skr2._data.containers import as_matrix
from skr2._data.matrix import Matrix


@contextmanager
def staged_fit(estimator: Any, X: Matrix) -> Iterator[Any]:
    """Give a stand-in to store results on; the estimator takes them all at once.

    If the block raises, the estimator is left exactly as it was.
    """
    staged = object.__new__(type(estimator))
    vars(staged).update(
        (name, value)
        for name, value in vars(estimator).items()
        if not name.endswith("_")
    )
    validate_data(staged, X.source, skip_check_array=True)
    yield staged
    estimator.__dict__ = vars(staged)


def read_new_rows(estimator: Any, X: Data) -> Matrix:
    """Wrap `X`, which must have the columns that the estimator was fitted on."""
    check_is_fitted(estimator)
    matrix = as_matrix(X, min_rows=1)
    validate_data(estimator, matrix.source, skip_check_array=True, reset=False)
    return matrix


def feature_names(estimator: Any) -> Array:
    if hasattr(estimator, "feature_names_in_"):
        return estimator.feature_names_in_
    return np.array([f"x{j}" for j in range(estimator.n_features_in_)], dtype=object)
