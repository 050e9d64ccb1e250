"""pandas and Polars data frames."""

import sys
from collections.abc import Sequence
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from skr2._data import blocks
from skr2._data.aliases import Array, Block, Data, Index
from skr2._data.matrix import Matrix


def is_from(data: Data, package: str, *classes: str) -> bool:
    """Whether `data` is one of a package's classes, without importing it."""
    module = sys.modules.get(package)
    if module is None:
        return False
    return isinstance(data, tuple(getattr(module, name) for name in classes))


def refuse_column(name: str, column: Any, holds: Any) -> NoReturn:
    raise TypeError(
        f"Column {column!r} of {name} holds {holds}, not real numbers. Convert or "
        "encode it (with OneHotEncoder, say), or drop it."
    )


class _FrameMatrix(Matrix):
    def column_labels(self) -> Sequence[Any]:
        return self.source.columns

    def _block_shape(self) -> tuple[int, int]:
        n, p = self.source.shape
        height = min(n, max(2**15, blocks.COPY_CELLS // p))
        return height, blocks.COPY_CELLS // height


class PandasMatrix(_FrameMatrix):
    def __init__(self, source: Data, name: str) -> None:
        super().__init__(source, name)
        dtypes = source.dtypes
        kinds = set(dtypes)
        self._plain = len(kinds) == 1 and _is_plain(next(iter(kinds)))
        if any(kind.kind not in "biuf" for kind in kinds):
            for j, dtype in enumerate(dtypes):
                if dtype.kind not in "biuf":
                    self._check_objects(source.iloc[:, j])

    def _check_objects(self, column: Data) -> None:
        if column.dtype != object:
            refuse_column(self.name, column.name, f"{column.dtype} values")
        if not all(isinstance(cell, Real | np.bool_) for cell in column.dropna()):
            refuse_column(self.name, column.name, "text or other objects")

    def _read(self, rows: Index, columns: Index) -> Block:
        part = self.source.iloc[:, columns].iloc[rows]
        return part.to_numpy() if self._plain else _to_float(part)

    def select(self, columns: Array) -> Data:
        part = self.source.iloc[:, columns]
        if self._plain and not len(columns):
            return np.empty(part.shape, self.source.dtypes.iloc[0])
        kinds = set(part.dtypes)
        if all(map(_is_plain, kinds)) and (array := part.to_numpy()).dtype != object:
            return array
        return _to_float(part)


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _to_float(frame: Data) -> Array:
    if all(map(_is_plain, set(frame.dtypes))):
        return frame.to_numpy(dtype=np.float64)
    array = np.empty(frame.shape, order="F")
    for j, (_, column) in enumerate(frame.items()):
        if is_from(column.dtype, "pandas", "SparseDtype"):
            column = column.sparse.to_dense()
        array[:, j] = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return array


class PolarsMatrix(_FrameMatrix):
    def __init__(self, source: Data, name: str) -> None:
        super().__init__(source, name)
        polars = sys.modules["polars"]
        for column, dtype in source.schema.items():
            if not (dtype.is_numeric() or dtype == polars.Boolean):
                refuse_column(name, column, f"{dtype} values")

    def _read(self, rows: Index, columns: Index) -> Block:
        if not blocks.count(columns):
            return np.empty((blocks.count(rows), 0))
        part = self.source[:, blocks.positions(columns).tolist()][rows]
        array = part.to_numpy()
        if array.dtype == object:
            array = part.cast(sys.modules["polars"].Float64).to_numpy()
        return array
