"""Per-row data of any type (targets, covariates, labels), a column at a time."""

from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real

import numpy as np
from scipy import sparse

from skr2._data.aliases import Array, Data
from skr2._data.containers import is_missing
from skr2._data.frames import is_from

# Above this many distinct texts, such as "1.5" and "2.25", they are not classes.
_MAX_DECIMAL_CLASSES = 10


@dataclass(frozen=True)
class Column:
    """Numbers or labels, one a row. Where `missing`, the values mean nothing."""

    argument: str
    label: str | None
    values: Array
    missing: Array
    categorical: bool
    # A declared categorical's labels, in its own order. Some may be in no row.
    order: Array | None = None

    @property
    def title(self) -> str:
        if self.label is None:
            return self.argument
        return f"column {self.label!r} of {self.argument}"

    def keep_rows(self, keep: Array) -> "Column":
        return replace(self, values=self.values[keep], missing=self.missing[keep])

    def require_complete(self) -> None:
        if self.missing.any():
            raise ValueError(
                f"Found NaN (a missing value) in {self.title}, at row "
                f"{np.argmax(self.missing)}. Fill it in or drop the row."
            )

    def numbers(self) -> Array:
        """The values as finite float64."""
        self.require_complete()
        if self.values.dtype.kind not in "biuf":
            raise ValueError(
                f"Expected numbers in {self.title}, found '{self.values[0]}'. Convert "
                "numbers typed as text with .astype(float); code two classes as 0, 1."
            )
        numbers = self.values.astype(np.float64, copy=False)
        if not np.isfinite(numbers).all():
            raise ValueError(
                f"Found inf (infinity) in {self.title}, at row "
                f"{np.argmax(np.isinf(numbers))}. Replace it or drop the row."
            )
        return numbers

    def codes(self) -> tuple[Array, Array]:
        """The sorted distinct labels, and each row's position among them."""
        self.require_complete()
        try:
            return np.unique(self.values, return_inverse=True)
        except TypeError as error:
            raise TypeError(
                f"The labels in {self.title} mix types, such as numbers and text. "
                "Convert them to one type."
            ) from error

    def classes(self, *, declared: bool = False) -> tuple[Array, Array]:
        """As `codes`, for labels that must form real groups."""
        labels, codes = self.codes()
        crowded = len(labels) > max(2, 0.75 * len(codes))
        suspect = not declared and len(labels) > _MAX_DECIMAL_CLASSES
        if crowded or (
            suspect
            and all(map(_reads_as_number, labels))
            and any("." in label for label in labels)
        ):
            raise ValueError(
                f"Found {len(labels)} classes in {len(codes)} rows of {self.title}, "
                f"such as '{labels[0]}'. If these are numbers typed as text or as "
                "categories, convert them with .astype(float); if they are sample "
                "names, leave them out."
            )
        return labels, codes


def _reads_as_number(label: object) -> bool:
    try:
        return isinstance(label, str) and bool(np.isfinite(float(label)))
    except ValueError:
        return False


def read_columns(data: Data, argument: str) -> list[Column]:
    """Split a vector, matrix or frame into columns."""
    if is_from(data, "pandas", "DataFrame"):
        return [_column(c, argument, str(label)) for label, c in data.items()]
    if is_from(data, "polars", "DataFrame"):
        return [_column(c, argument, c.name) for c in data.get_columns()]
    if is_from(data, "pandas", "Series", "Categorical", "Index") or is_from(
        data, "polars", "Series"
    ):
        return [_column(data, argument, None)]
    array = data.toarray() if sparse.issparse(data) else np.asanyarray(data)
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    if array.dtype.kind in "US" and isinstance(data, list | tuple):
        array = np.array(data, dtype=object)  # keeps NaN and numbers from being text
    if array.ndim == 1:
        return [_column(array, argument, None)]
    if array.ndim != 2:
        raise ValueError(
            f"{argument} must be 1-D or 2-D, with one row a sample; got shape "
            f"{array.shape}."
        )
    return [_column(c, argument, str(j)) for j, c in enumerate(array.T)]


def _column(data: Data, argument: str, label: str | None) -> Column:
    categorical = str(data.dtype).lower().startswith(("categor", "enum"))
    if isinstance(data, np.ndarray):
        values, missing = np.asarray(data), np.ma.getmaskarray(data)
    elif is_from(data, "polars", "Series"):
        values, missing = data.to_numpy(), data.is_null().to_numpy()
    else:
        values, missing = np.asarray(data), np.asarray(data.isna())

    if values.dtype == object:
        missing = missing | np.fromiter(map(is_missing, values), bool, len(values))
        present = values[~missing].tolist()
        if all(isinstance(v, Real | Decimal | np.bool_) for v in present):
            numbers = np.array(present)
            values = np.zeros(
                len(values), float if numbers.dtype == object else numbers.dtype
            )
            values[~missing] = numbers
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {argument} must be real.")
    if kind in "fmM":
        missing = missing | np.isnan(values)
    order = None
    if is_from(data.dtype, "pandas", "CategoricalDtype") or is_from(
        data.dtype, "polars", "Enum"
    ):
        order = data.dtype.categories.to_numpy()
    categorical = categorical or kind in "OUST"
    return Column(argument, label, values, missing, categorical, order)
