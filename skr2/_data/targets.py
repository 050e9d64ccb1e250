"""The screener's target as one or more numeric columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skr2._data.alerts import warn
from skr2._data.aliases import Array, TargetType
from skr2._data.columns import Column

_MAX_SUSPECTED_CLASSES = 10


@dataclass(frozen=True)
class Targets:
    """Numeric targets, or class indicators, in the columns of `values`."""

    values: Array
    names: list[str]
    classes: Array | None

    @property
    def one_against_rest(self) -> bool:
        return self.classes is not None and len(self.classes) > 2


def encode_targets(columns: Sequence[Column], target_type: TargetType) -> Targets:
    if not columns:
        raise ValueError("y has no columns; pass at least one target.")
    parts = [_encode(column, target_type) for column in columns]
    if target_type == "auto" and any(map(_looks_like_class_codes, parts)):
        warn(
            "y holds a few consecutive integers, which were taken as numbers. If they "
            "are classes, pass target_type='categorical'; to confirm that they are "
            "numbers, pass target_type='numeric'."
        )
    if len(parts) == 1:
        return parts[0]
    names = [
        f"{column.label}: {name}" if part.one_against_rest else str(column.label)
        for column, part in zip(columns, parts, strict=True)
        for name in part.names
    ]
    return Targets(np.hstack([part.values for part in parts]), names, None)


def _encode(column: Column, target_type: TargetType) -> Targets:
    if target_type == "categorical" or (target_type == "auto" and column.categorical):
        if column.values.dtype.kind == "f":
            column.numbers()  # refuses infinity
        classes, codes = column.classes(declared=target_type == "categorical")
        tested = np.arange(len(classes))[-1 if len(classes) <= 2 else 0 :]
        indicators = (codes[:, None] == tested).astype(np.float64)
        return Targets(indicators, [str(label) for label in classes[tested]], classes)
    numbers = column.numbers()[:, None]
    if target_type == "auto" and len(labels := np.unique(column.values)) == 2:
        return Targets(numbers, [str(labels[1])], labels)
    return Targets(numbers, ["y"], None)


def _looks_like_class_codes(targets: Targets) -> bool:
    values = targets.values
    first, last = values.min(), values.max()
    if first not in (0, 1) or not 2 <= last - first < _MAX_SUSPECTED_CLASSES:
        return False
    return np.array_equal(np.unique(values), np.arange(first, last + 1))
