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
    """Read a 1-D array, or a column from pandas, Polars or Arrow.

    Only the cells that are present are converted. With holes among them, every library
    would turn integers into floats, and round the long ones.
    """
    order, declared = None, False
    if is_arrow_dictionary(data) and not is_arrow(data):  # wrapped by pandas
        data = (data.array if hasattr(data, "array") else data).__arrow_array__()
    if isinstance(data, np.ndarray):
        values, missing = np.asarray(data), np.ma.getmaskarray(data)
        if values.ndim != 1 or values.dtype.names:  # several values in each cell
            values, missing = objects(values.tolist()), np.zeros(len(values), bool)
        elif hasattr(values.dtype, "na_object"):  # NumPy's text with missing values
            hole, values = values.dtype.na_object, values.astype(object)
            missing = missing | np.array([cell is hole for cell in values], dtype=bool)
        present = values[~missing] if missing.any() else values
    elif is_arrow(data):
        if declared := is_arrow_dictionary(data):
            whole = data.combine_chunks() if hasattr(data, "chunks") else data
            order, data = np.asarray(whole.dictionary), whole.dictionary_decode()
        present, missing = np.asarray(data.drop_null()), np.asarray(data.is_null())
    elif is_from(data, "polars", "Series"):
        kind, known = data.dtype, data.drop_nulls()
        declared = is_from(kind, "polars", "Categorical", "Enum")
        order = kind.categories.to_numpy() if is_from(kind, "polars", "Enum") else None
        in_python = is_from(kind, "polars", "Int128", "UInt128") or kind.is_nested()
        present = objects(known.to_list()) if in_python else known.to_numpy()
        missing = data.is_null().to_numpy()
    else:
        if declared := is_from(data.dtype, "pandas", "CategoricalDtype"):
            order = data.dtype.categories.to_numpy()
        if is_from(data, "pandas", "MultiIndex"):
            data = data.to_flat_index()
        missing = np.asarray(data.isna())
        present = np.asarray(data.dropna() if missing.any() else data)

    values = _with_holes(present, missing)
    if values.dtype == object:
        return Cells(*_from_objects(values, missing), declared, order)
    if values.dtype.kind in "fmM":
        missing = missing | np.isnan(values)
    return Cells(values, missing, values.dtype.kind in "biuf", declared, order)


def _with_holes(present: Array, missing: Array) -> Array:
    if not missing.any():
        return present
    values = np.zeros(len(missing), present.dtype)
    values[~missing] = present
    return values


def is_arrow_dictionary(data: Foreign) -> bool:
    kind = data.type if is_arrow(data) else getattr(data.dtype, "pyarrow_dtype", None)
    return is_from(kind, "pyarrow", "DictionaryType")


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
    return _with_holes(numbers, missing), missing, True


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
