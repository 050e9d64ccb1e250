"""Recognising the user's container, and checking its shape and type."""

from numbers import Real

import numpy as np
from scipy import sparse

from skr2._data.aliases import Array, Data
from skr2._data.arrays import ArrayMatrix
from skr2._data.compressed import SparseMatrix
from skr2._data.frames import PandasMatrix, PolarsMatrix, is_from, refuse_column
from skr2._data.matrix import Matrix
from skr2._data.stored import (
    StoredMatrix,
    StoredSparseMatrix,
    is_stored,
    is_stored_sparse,
)

_NOT_MATRICES = [
    ("anndata", "AnnData", "adata.X or one of adata.layers"),
    ("dask.dataframe", "DataFrame", "frame.to_dask_array(lengths=True)"),
    ("polars", "LazyFrame", "frame.collect()"),
]


def as_matrix(
    X: Data,
    name: str = "X",
    *,
    min_rows: int = 2,
    min_columns: int = 1,
    allow_1d: bool = False,
) -> Matrix:
    """Wrap `X` without reading its values. `allow_1d` takes a vector as a column."""
    for package, kind, remedy in _NOT_MATRICES:
        if is_from(X, package, kind):
            raise TypeError(f"{name} is a {package}.{kind}. Pass {remedy} instead.")
    if hasattr(X, "to_scipy_sparse"):
        X = X.to_scipy_sparse()
    if allow_1d and (is_from(X, "pandas", "Series") or is_from(X, "polars", "Series")):
        X = X.to_frame()
    if isinstance(X, np.matrix) or not hasattr(X, "shape"):
        X = _from_sequence(X, name)
    if allow_1d and len(X.shape) == 1:
        X = X.reshape((-1, 1)) if hasattr(X, "reshape") else np.asarray(X)[:, None]
    _check_shape(X.shape, name, min_rows, min_columns)

    if is_from(X, "pandas", "DataFrame"):
        return PandasMatrix(X, name)
    if is_from(X, "polars", "DataFrame"):
        return PolarsMatrix(X, name)
    if isinstance(X, np.ndarray):
        return ArrayMatrix(_numeric(X, name), name)
    if sparse.issparse(X):
        wrapper: type[Matrix] = SparseMatrix
    elif is_from(X, "dask.array", "Array"):
        from skr2._data.dask_arrays import DaskMatrix

        wrapper = DaskMatrix
    elif is_stored_sparse(X):
        wrapper = StoredSparseMatrix
    elif is_stored(X):
        wrapper = StoredMatrix
    else:
        return ArrayMatrix(_numeric(np.asarray(X), name), name)
    _check_dtype(X.dtype, name)
    return wrapper(X, name)


def _from_sequence(X: Data, name: str) -> Array:
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError(f"The rows of {name} must all have one length.") from error
    # One piece of text would otherwise turn every number into text.
    return np.asarray(X, dtype=object) if array.dtype.kind in "US" else array


def _check_shape(
    shape: tuple[int, ...], name: str, min_rows: int, min_columns: int
) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{name} must be 2-D, with one row a sample; got shape {shape}. Reshape "
            f"your data, with {name}.reshape(-1, 1) if it is a single feature."
        )
    if shape[0] < min_rows:
        raise ValueError(
            f"{name} has n_samples={shape[0]}; at least {min_rows} are needed. "
            "Rows are samples and columns are features."
        )
    if shape[1] < min_columns:
        raise ValueError(
            f"{name} has 0 feature(s) (shape={shape}) while a minimum of 1 is "
            "required. If a screener selected nothing, give it min_features=1."
        )


def _check_dtype(dtype: np.dtype, name: str) -> None:
    if dtype.kind == "c":
        raise ValueError(f"Complex data not supported: pass real numbers as {name}.")
    if dtype.kind not in "biuf":
        refuse_column(name, 0, "text" if dtype.kind in "USO" else f"{dtype} values")


def _numeric(array: Array, name: str) -> Array:
    masked = isinstance(array, np.ma.MaskedArray)
    if array.dtype != object:
        _check_dtype(array.dtype, name)
        return array if masked else np.asarray(array)
    cells = np.ma.filled(array, np.nan) if masked else array
    numbers = np.empty(array.shape)
    for j, column in enumerate(cells.T):
        for i, cell in enumerate(column):
            if isinstance(cell, str | bytes):
                refuse_column(name, j, f"text ({cell!r})")
            numbers[i, j] = np.nan if is_missing(cell) else float(cell)
    return numbers


def is_missing(cell: object) -> bool:
    if isinstance(cell, Real):
        return bool(cell != cell)
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")
