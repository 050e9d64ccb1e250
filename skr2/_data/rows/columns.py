"""Per-row data of any type (targets, covariates, labels), a column at a time."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
from scipy import sparse

from skr2._data.rows import cells, labels
from skr2._utils.libraries import (
    frame_columns,
    is_anndata,
    is_arrow,
    is_from,
    is_on_disk,
    is_series,
    require_collected,
)
from skr2._utils.memory import needing_dense_copy
from skr2._utils.messages import HOW_TO_OMIT, warn
from skr2._utils.types import Array, Foreign

# Labels that number more than this share of the rows are taken for ids, not groups. A
# factor that is declared categorical is allowed the second, higher share.
_CROWDED, _CROWDED_IF_DECLARED = 0.75, 0.95
_PRINTED_NAN, _PRINTED_INTEGER = ("nan", "<NA>"), re.compile(r"-?\d+(\.0)?")


@dataclass(frozen=True)
class Column:
    """Numbers or labels, one a row. Where `missing`, the values mean nothing."""

    argument: str
    label: str | None
    values: Array
    missing: Array
    # Whether it is read as classes, where both readings are possible.
    categorical: bool
    # A declared categorical's labels, in its own order. Some may be in no row.
    order: Array | None = None
    # Whether the column's own type says that it is categorical.
    declared: bool = False
    # The name for messages, where results know the column by its position.
    heading: str | None = None
    # Once rows are dropped, the mask of the user's rows that are left.
    kept: Array | None = None

    @property
    def title(self) -> str:
        if self.label is None:
            return self.argument
        return f"column {self.heading or self.label!r} of {self.argument}"

    @cached_property
    def omitted(self) -> Array:
        """The rows that nan_policy="omit" drops.

        Among integer codes that were converted to text, "nan" can only be a hole.
        """
        if not self.categorical or self.values.dtype.kind not in "OUT":
            return self.missing
        cells = self.values.tolist()
        holes = np.array([isinstance(x, str) and x in _PRINTED_NAN for x in cells])
        if holes.any():
            others = set(map(str, self.values[~(holes | self.missing)]))
            holes &= all(map(_PRINTED_INTEGER.fullmatch, others))
        return self.missing | holes

    def keep_rows(self, keep: Array) -> "Column":
        if keep.all():  # a plain copy is quicker, and shares nothing with the user
            return replace(self, values=self.values.copy())
        values, missing = self.values[keep], self.missing[keep]
        return replace(self, values=values, missing=missing, kept=keep)

    def first_row(self, marked: Array) -> int:
        """The first of the marked rows, by its number in the user's data."""
        row = np.argmax(marked)
        return int(row if self.kept is None else np.flatnonzero(self.kept)[row])

    def require_complete(self) -> None:
        if self.missing.any():
            raise ValueError(
                f"Found NaN (a missing value) in {self.title}, at row "
                f"{self.first_row(self.missing)}. {HOW_TO_OMIT}"
            )

    @property
    def measurable(self) -> bool:
        """Whether the values are numbers or durations."""
        if self.values.dtype != object:
            return self.values.dtype.kind in "biufm"
        present = self.values[~self.missing]
        return any(all(map(test, present)) for test in _MEASURES)

    def floats(self) -> Array:
        """The values as float64, with NaN where missing. Durations are in seconds."""
        if not self.measurable:
            self._refuse_as_numbers()
        present = self.values[~self.missing] if self.missing.any() else self.values
        if len(present) and cells.is_duration(present[0]):
            present = cells.seconds(present)
        if len(present) == len(self.values):
            return present.astype(np.float64, copy=False)
        floats = np.full(len(self.values), np.nan)
        floats[~self.missing] = present.astype(np.float64)
        return floats

    def numbers(self) -> Array:
        """The values as finite float64."""
        self.require_complete()
        numbers = self.floats()
        if not np.isfinite(numbers).all():
            raise ValueError(
                f"Found inf (infinity) in {self.title}, at row "
                f"{self.first_row(np.isinf(numbers))}. Replace it or drop the row."
            )
        return numbers

    def odd_cell(self) -> object:
        """The cell that best shows why this is not a column of numbers."""
        present = self.values[~self.missing]
        return present[labels.odd_one_out(present)] if len(present) else None

    def _refuse_as_numbers(self) -> NoReturn:
        cell = self.odd_cell()
        if labels.is_date(cell):
            self._refuse_dates(cell)
        raise ValueError(
            f"Expected numbers in {self.title}, found '{cell}'. Convert numbers typed "
            "as text with .astype(float), with NaN for those that are missing; code "
            "two classes as 0, 1."
        )

    def _refuse_dates(self, date: object) -> NoReturn:
        raise ValueError(
            f"Found dates in {self.title}, such as '{date}'. {labels.READ_DATES_AS}"
        )

    def warn_if_categories_are_numbers(self) -> None:
        if self.declared and not self.categorical:
            warn(
                f"The categories in {self.title} are numbers, and were taken as "
                "numbers. For classes, pass them as text or as a pandas categorical "
                "column; to confirm numbers, cast them to a numeric type."
            )

    def distinct(self, *, any_types: bool = False) -> tuple[Array, Array]:
        """The sorted distinct labels, and each row's position among them.

        Labels that cannot be sorted come in their declared order, or else, with
        `any_types`, in their order of arrival.
        """
        self.require_complete()
        if self.values.dtype != object:
            return np.unique(self.values, return_inverse=True)
        values = self.values.tolist()
        try:
            found = list(dict.fromkeys(values))
        except TypeError as error:
            raise TypeError(
                f"The cells of {self.title} must be single labels; found "
                f"{self.odd_cell()!r}. Convert them to text."
            ) from error
        try:
            found = sorted(found)
        except TypeError as error:
            if self.order is not None:  # such as 0, 1, 2 and "3+"
                found.sort(key={x: k for k, x in enumerate(self.order)}.__getitem__)
            elif not any_types:
                raise TypeError(
                    f"The labels in {self.title} mix types, such as numbers and text "
                    f"('{self.odd_cell()}'). Convert them to one type, with NaN or "
                    "None for those that are missing."
                ) from error
        position = {label: k for k, label in enumerate(found)}
        codes = np.fromiter(map(position.__getitem__, values), np.intp, len(values))
        return cells.objects(found), codes

    def codes(self, *, any_types: bool = False) -> tuple[Array, Array]:
        """As `distinct`, with a warning of labels that look like slips."""
        found, codes = self.distinct(any_types=any_types)
        labels.warn_if_untidy(found, self.title)
        return found, codes

    def classes(self, *, declared: bool = False) -> tuple[Array, Array]:
        """As `codes`, for a target's labels, which must form real groups.

        `declared` says that the user asked for classes, whatever the column's type.
        """
        return self._groups(declared or self.declared, _CROWDED, target=True)

    def levels(self) -> tuple[Array, Array]:
        """As `classes`, for a factor among the predictors or the covariates."""
        crowded = _CROWDED_IF_DECLARED if self.declared else _CROWDED
        return self._groups(self.declared, crowded, target=False)

    def _groups(
        self, declared: bool, crowded: float, target: bool
    ) -> tuple[Array, Array]:
        found, codes = self.distinct()
        if len(found) > max(2, crowded * len(codes)) or (
            not declared and _are_decimals(found)
        ):
            example = found[labels.odd_one_out(found)]
            if labels.is_date(example):
                self._refuse_dates(example)
            raise ValueError(
                f"Found {len(found)} classes in {len(codes)} rows of {self.title}, "
                f"such as '{example}'. If these are numbers typed as text or as "
                "categories, convert them with .astype(float); if they are sample "
                "names or ids, leave them out; if they are classes, declare them "
                "categorical or merge the rare ones."
            )
        if declared or not labels.warn_if_measurements(
            found, codes, self.title, target
        ):
            labels.warn_if_untidy(found, self.title)
        return found, codes


_MEASURES = (cells.is_number, cells.is_duration)


def _are_decimals(found: Array) -> bool:
    """Whether these are texts such as "1.5" and "2.25", too many to be classes."""
    return (
        len(found) > labels.MAX_NUMBERED_CLASSES
        and all(isinstance(x, str) and labels.as_number(x) is not None for x in found)
        and any(float(label) % 1 for label in found)
    )


def read_columns(data: Foreign, argument: str) -> list[Column]:
    """Split a vector, matrix or frame into columns."""
    require_collected(data, argument)
    if is_anndata(data):
        raise TypeError(
            f"{argument} is an AnnData. Pass columns of its .obs, or its .X, instead."
        )
    from_dask = is_from(data, "dask.dataframe", "DataFrame", "Series", "Index")
    data = data.compute() if from_dask else in_memory(data)
    if is_series(data):
        columns = [read_column(data, argument, None)]
    elif (items := frame_columns(data)) is None:
        return _split(_as_array(data, argument), argument)
    else:
        columns = [read_column(c, argument, str(label)) for label, c in items]
    if from_dask or is_arrow(data):
        return [_as_from_an_array(column, j) for j, column in enumerate(columns)]
    return columns


def in_memory(data: Foreign) -> Foreign:
    """Load a Dask array or an array on disk. Unlike `np.asarray`, this keeps a mask."""
    if is_from(data, "dask.array", "Array"):
        return data.compute()
    return data[:] if is_on_disk(data) and not is_series(data) else data


def _as_from_an_array(column: Column, position: int) -> Column:
    """Read a column of Arrow or Dask as the first release did, through an array.

    It is known by its position, and numbered categories are plain numbers.
    """
    return replace(
        column,
        label=None if column.label is None else str(position),
        heading=column.label,
        categorical=column.categorical and not (column.declared and column.measurable),
    )


def _as_array(data: Foreign, argument: str) -> Array:
    if sparse.issparse(data):
        with needing_dense_copy(data.shape, argument):
            return data.toarray()
    try:
        array = np.asanyarray(data)
    except ValueError as error:
        raise ValueError(f"The rows of {argument} must all have one length.") from error
    # NumPy would turn NaN and numbers into text, and long integers into floats.
    if isinstance(data, list | tuple) and (
        array.dtype.kind in "US" or cells.may_be_rounded(array)
    ):
        return np.array(data, dtype=object)
    return np.asarray(array) if isinstance(array, np.matrix) else array


def _split(array: Array, argument: str) -> list[Column]:
    if array.ndim == 1 and array.dtype.names:
        return [read_column(array[name], argument, name) for name in array.dtype.names]
    if array.ndim == 1:
        return [read_column(array, argument, None)]
    if array.ndim != 2:
        raise ValueError(
            f"{argument} must be 1-D or 2-D, with one row a sample; got shape "
            f"{array.shape}."
        )
    return [read_column(c, argument, str(j)) for j, c in enumerate(array.T)]


def read_column(data: Foreign, argument: str, label: str | None) -> Column:
    """Read a 1-D array, or a column from pandas, Polars or Arrow."""
    found = cells.read_cells(data)
    values, missing = found.values, found.missing
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {argument} must be real.")
    texts = values.dtype.kind in "OUST" and not found.numeric
    column = Column(
        argument, label, values, missing, texts, found.order, found.declared
    )
    if found.declared:
        as_numbers = cells.is_arrow_dictionary(data) and not texts
        return replace(column, categorical=not (as_numbers and column.measurable))
    if texts and column.measurable:
        # Durations held as Python objects are classes if they repeat enough to form
        # groups, as in the first release. Otherwise they are numbers.
        present = values[~missing].tolist()
        return replace(column, categorical=len(set(present)) <= _CROWDED * len(present))
    return column
