"""The validated input of an R² analysis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skr2._data import rows
from skr2._data.aliases import Array, Data, Hac, Method
from skr2._data.containers import as_matrix
from skr2._data.matrix import Matrix
from skr2._data.options import check_probability, is_integer
from skr2._inference.dependence import Dependence


@dataclass(frozen=True)
class Sample:
    """The rows of non-zero weight. `extra` holds further columns, in memory."""

    X: Matrix
    extra: Array
    y: Array
    weights: Array
    dependence: Dependence
    confidence_level: float
    # How many observations there are, and what is assumed of them, for display.
    description: str
    intercept: bool = True

    def keep_rows(self, keep: Array) -> "Sample":
        return replace(
            self,
            X=self.X.keep_rows(keep),
            extra=self.extra[keep],
            y=self.y[keep],
            weights=self.weights[keep],
            dependence=self.dependence.subset(np.flatnonzero(keep)),
        )

    def find_columns(self, wanted: Any, argument: str) -> Array:
        """Positions in X of columns given by position, by name or by a mask."""
        p = self.X.shape[1]
        if isinstance(wanted, slice):
            wanted = range(p)[wanted]
        keys: Sequence[Any] = [wanted] if np.isscalar(wanted) else list(wanted)
        if len(keys) == p and all(isinstance(key, bool | np.bool_) for key in keys):
            keys = np.flatnonzero(keys).tolist()
        by_name = {name: j for j, name in enumerate(self.X.column_names())}
        found = []
        for key in keys:
            if is_integer(key) and by_name.get(str(key), key) != key:
                raise ValueError(
                    f"{argument} holds {key}, which is the label of one column of X "
                    f"and could be the position of another. For the label, "
                    f"pass '{key}'."
                )
            if is_integer(key) and -p <= key < p:
                found.append(key % p)
            elif isinstance(key, str) and key in by_name:
                found.append(by_name[key])
            else:
                raise ValueError(
                    f"{argument} holds {key!r}, which is neither the name of a column "
                    f"of X nor a position from 0 to {p - 1}."
                )
        if not found:
            raise ValueError(f"{argument} must name at least one column of X.")
        return np.unique(found)


def read_sample(
    X: Data,
    y: Data,
    *,
    method: Method,
    confidence_level: float = 0.95,
    hac: Hac = None,
    clusters: Data = None,
    sample_weight: Data = None,
    covariates: Data = None,
    rival: Data = None,
    names: tuple[str, str] = ("X", "y"),
) -> Sample:
    """Validate the arguments. `covariates`, or a `rival` to X, become `extra`."""
    matrix = X if isinstance(X, Matrix) else as_matrix(X, names[0], allow_1d=True)
    level = check_probability("confidence_level", confidence_level)
    rows.require_target(y)
    shape = matrix.shape
    target = rows.read_vector(y, names[1], shape)
    rows.check_alignment(
        **{names[0]: matrix.source, names[1]: y},
        X_b=rival,
        covariates=covariates,
        clusters=clusters,
        sample_weight=sample_weight,
    )
    weights = rows.read_weights(sample_weight, shape)
    keep = weights > 0
    if rival is None:
        columns = rows.read_rows(covariates, "covariates", shape)
        extra = rows.encode_covariates(columns, keep)
    else:
        other = as_matrix(rival, "X_b", allow_1d=True)
        rows.check_length("X_b", other.shape[0], shape)
        extra = other.keep_rows(keep).to_array()
    numbers = target.keep_rows(keep).numbers()
    codes = rows.read_clusters(clusters, shape, keep)
    dependence = Dependence.checked(method, len(numbers), codes, hac)
    return Sample(
        matrix.keep_rows(keep),
        extra,
        numbers,
        weights[keep],
        dependence,
        level,
        dependence.describe(),
    )
