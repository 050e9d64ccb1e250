"""One column of any library, as a NumPy array and a mask of its missing cells."""

from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal
from numbers import Real

import numpy as np

from skr2._utils.libraries import is_arrow, is_from
from skr2._utils.types import Array, Foreign

# Above this, float64 cannot tell an integer from the next one.
EXACT_INTEGERS = 2**53
_NUMBER_TYPES = (Real, Decimal, np.bool_)
_DURATION_TYPES = (timedelta, np.timedelta64)


@dataclass(frozen=True)
class Cells:
    values: Array
    missing: Array
    # Whether the values are numbers. Those too long for NumPy stay Python objects.
    numeric: bool
    # Whether the column's type says that it is categorical, and its labels in order.
    declared: bool
    order: Array | None


def read_cells(data: Foreign) -> Cells:
    """Read a 1-D array, or a column from pandas, Polars or Arrow."""
    order, declared = None, False
    if is_arrow_dictionary(data) and not is_arrow(data):  # wrapped by pandas
        data = (data.array if hasattr(data, "array") else data).__arrow_array__()
    if isinstance(data, np.ndarray):
        values, missing = np.asarray(data), np.ma.getmaskarray(data)
    elif is_arrow(data):
        if declared := is_arrow_dictionary(data):
            whole = data.combine_chunks() if hasattr(data, "chunks") else data
            order, data = _from_arrow(whole.dictionary)[0], whole.dictionary_decode()
        values, missing = _from_arrow(data)
    elif is_from(data, "polars", "Series"):
        declared = is_from(data.dtype, "polars", "Categorical", "Enum")
        if is_from(data.dtype, "polars", "Enum"):
            order = data.dtype.categories.to_numpy()
        values, missing = _from_polars(data)
    else:
        if declared := is_from(data.dtype, "pandas", "CategoricalDtype"):
            order = data.dtype.categories.to_numpy()
        values, missing = _from_pandas(data)

    if values.ndim != 1 or values.dtype.names:  # several values in each cell
        values, missing = objects(values.tolist()), np.zeros(len(values), dtype=bool)
    if values.dtype == object:
        return Cells(*_from_objects(values, missing), declared, order)
    if values.dtype.kind in "fmM":
        missing = missing | np.isnan(values)
    return Cells(values, missing, values.dtype.kind in "biuf", declared, order)


def is_arrow_dictionary(data: Foreign) -> bool:
    kind = data.type if is_arrow(data) else getattr(data.dtype, "pyarrow_dtype", None)
    return is_from(kind, "pyarrow", "DictionaryType")


def _from_arrow(data: Foreign) -> tuple[Array, Array]:
    values = np.asarray(data)
    if may_be_rounded(values):
        values = objects(data.to_pylist())
    return values, np.asarray(data.is_null())


def _from_polars(data: Foreign) -> tuple[Array, Array]:
    in_numpy = not (
        is_from(data.dtype, "polars", "Int128", "UInt128") or data.dtype.is_nested()
    )
    if not in_numpy or may_be_rounded(values := data.to_numpy()):
        values = objects(data.to_list())
    return values, data.is_null().to_numpy()


def _from_pandas(data: Foreign) -> tuple[Array, Array]:
    if is_from(data, "pandas", "MultiIndex"):
        data = data.to_flat_index()
    values = np.asarray(data)
    if may_be_rounded(values):
        values = objects(list(data))
    return values, np.asarray(data.isna())


def may_be_rounded(values: Array) -> bool:
    """Whether these floats may be long integers, converted to make room for NaN."""
    return values.dtype == float and bool((np.abs(values) >= EXACT_INTEGERS).any())


def objects(items: list) -> Array:
    """A 1-D array of `items`, even if they are sequences themselves."""
    return np.fromiter(items, dtype=object, count=len(items))


def _from_objects(values: Array, missing: Array) -> tuple[Array, Array, bool]:
    types = set(map(type, values[~missing]))
    if types == {str}:
        return values, missing, False
    missing = missing | np.fromiter(map(is_missing, values), bool, len(values))
    present = values[~missing].tolist()
    types = set(map(type, present))
    if not all(map(_is_number_type, types)):
        return values, missing, False
    numbers = np.array(present)
    if numbers.dtype == object:
        numbers = numbers.astype(np.float64)
    if may_be_rounded(numbers) and not all(issubclass(t, float) for t in types):
        numbers = objects(present)
    values = np.zeros(len(values), numbers.dtype)
    values[~missing] = numbers
    return values, missing, True


def _is_number_type(kind: type) -> bool:
    # NumPy counts its durations among the integers.
    return issubclass(kind, _NUMBER_TYPES) and not issubclass(kind, np.timedelta64)


def is_number(cell: object) -> bool:
    return _is_number_type(type(cell))


def is_duration(cell: object) -> bool:
    return isinstance(cell, _DURATION_TYPES)


def is_missing(cell: object) -> bool:
    if isinstance(cell, Real | Decimal | np.datetime64):
        return bool(cell != cell)
    if isinstance(cell, tuple):
        return any(map(is_missing, cell))
    absent = ("NAType", "NaTType", "MaskedConstant")
    return cell is None or type(cell).__name__ in absent


def seconds(durations: Array) -> Array:
    if durations.dtype == object or np.datetime_data(durations.dtype)[0] in "YM":
        durations = durations.astype("timedelta64[us]")
    return durations / np.timedelta64(1, "s")
