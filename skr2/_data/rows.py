"""Checking that the arguments describe the same rows; weights, clusters, covariates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skr2._data.aliases import Array, Data, Hac
from skr2._data.columns import Column, read_columns
from skr2._data.frames import is_from


@dataclass(frozen=True)
class PerRow:
    """What goes with the rows of X. All but `keep` hold the kept rows only."""

    # Which of the user's rows are used.
    keep: Array
    targets: list[Column]
    # In float64, with a dummy for each class but the first.
    covariates: Array
    # Each row's cluster, numbered from 0.
    clusters: Array | None
    # Positive, and at most 1.
    weights: Array


def read_per_row(
    shape: tuple[int, ...],
    *,
    X: Data,
    y: Data,
    targets: list[Column] | None = None,
    covariates: Data = None,
    clusters: Data = None,
    sample_weight: Data = None,
    hac: Hac = None,
    omit_nan: bool = False,
    min_rows: int = 2,
) -> PerRow:
    """Read and check every argument that has one value for each row of X.

    `X` and `y` are the user's objects, whose row labels are compared. `targets` are
    the columns of `y`, if the caller has split it already.
    """
    require_target(y)
    if targets is None:
        targets = read_rows(y, "y", shape)
    elif targets:
        check_length("y", len(targets[0].values), shape)
    adjusters = read_rows(covariates, "covariates", shape)
    check_alignment(
        X=X, y=y, covariates=covariates, clusters=clusters, sample_weight=sample_weight
    )
    weights = read_weights(sample_weight, shape)
    keep = weights > 0
    for column in [*targets, *adjusters] if omit_nan else ():
        keep &= ~column.missing
    if (n := np.count_nonzero(keep)) < min_rows:
        raise ValueError(
            f"This needs at least {min_rows} complete rows; got n_samples={n}."
        )
    return PerRow(
        keep,
        [column.keep_rows(keep) for column in targets],
        encode_covariates(adjusters, keep),
        read_clusters(clusters, shape, keep),
        weights[keep],
    )


def check_alignment(**arguments: Data) -> None:
    """Refuse pandas objects whose rows would pair differently by label."""
    indexed = [
        (name, data.index)
        for name, data in arguments.items()
        if is_from(data, "pandas", "DataFrame", "Series")
    ]
    for k, (name, index) in enumerate(indexed):
        for other_name, other in indexed[:k]:
            if len(index) != len(other) or index.equals(other):
                continue
            if index.isin(other).all() and other.isin(index).all():
                raise ValueError(
                    f"{other_name} and {name} have the same index labels in a "
                    f"different order. Align them, as in {name}.loc[{other_name}"
                    f".index], or pass {name}.to_numpy() to pair rows by position."
                )


def check_length(argument: str, length: int, shape: tuple[int, ...]) -> None:
    if length != shape[0]:
        transposed = len(shape) == 2 and length == shape[1]
        hint = " Samples must be in rows: transpose X." if transposed else ""
        raise ValueError(
            f"Found inconsistent numbers of samples: expected {shape[0]} rows, but "
            f"{argument} has {length}.{hint}"
        )


def read_rows(data: Data, argument: str, shape: tuple[int, ...]) -> list[Column]:
    """The columns of an optional argument that must have one row a sample."""
    if data is None:
        return []
    names = [data] if isinstance(data, str) else data
    if (
        isinstance(names, list)
        and len(names) < min(shape[0], 6)
        and {type(name) for name in names} == {str}
    ):
        raise ValueError(
            f"{argument} must hold one value for each of the {shape[0]} rows, not "
            f"column names. Pass the data itself, as in frame[{data!r}]."
        )
    columns = read_columns(data, argument)
    if columns:
        check_length(argument, len(columns[0].values), shape)
    return columns


def read_vector(data: Data, argument: str, shape: tuple[int, ...]) -> Column:
    columns = read_rows(data, argument, shape)
    if len(columns) != 1:
        raise ValueError(
            f"{argument} should be a 1d array, with one value a row; got "
            f"{len(columns)} columns."
        )
    return columns[0]


def require_target(y: Data) -> None:
    if y is None:
        raise ValueError("This requires y to be passed, but the target y is None.")


def read_weights(sample_weight: Data, shape: tuple[int, ...]) -> Array:
    """Sampling weights, scaled so that the largest is 1."""
    if sample_weight is None:
        return np.ones(shape[0])
    if np.isscalar(sample_weight):
        sample_weight = np.full(shape[0], sample_weight)
    weights = read_vector(sample_weight, "sample_weight", shape).numbers()
    if (weights < 0).any():
        raise ValueError(
            f"sample_weight is negative at row {np.argmax(weights < 0)}. Weights "
            "must be zero or more."
        )
    if np.count_nonzero(weights) < 2:
        raise ValueError(
            "sample_weight must have at least two non-zero weights; it leaves "
            f"n_samples={np.count_nonzero(weights)}."
        )
    return weights / weights.max()


def read_clusters(clusters: Data, shape: tuple[int, ...], keep: Array) -> Array | None:
    """The cluster of each kept row, numbered from 0."""
    if clusters is None:
        return None
    labels, codes = read_vector(clusters, "clusters", shape).keep_rows(keep).codes()
    if len(labels) < 2:
        raise ValueError(
            "clusters holds one cluster, from which no variance can be estimated. "
            "Give each independent unit its own label, or leave clusters out."
        )
    return codes


def encode_covariates(columns: Sequence[Column], keep: Array) -> Array:
    """A float64 matrix for the kept rows, with a dummy for each class but the first."""
    encoded = [np.empty((np.count_nonzero(keep), 0))]
    for column in (column.keep_rows(keep) for column in columns):
        if column.categorical:
            labels, codes = column.classes()
            encoded.append(codes[:, None] == np.arange(1, len(labels)))
        else:
            encoded.append(column.numbers()[:, None])
    return np.hstack(encoded)
