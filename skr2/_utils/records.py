"""Joining results that were computed a few columns at a time."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

Record = TypeVar("Record")


def join(parts: Sequence[Record]) -> Record:
    """Concatenate arrays along their last axis, through dataclasses and dicts.

    Anything else is taken to be the same in every part.
    """
    first: Any = parts[0]
    if len(parts) == 1:
        return first
    if isinstance(first, np.ndarray):
        arrays: Any = parts
        first = np.concatenate(arrays, axis=-1)
    elif isinstance(first, dict):
        mappings: Any = parts
        first = {key: join([part[key] for part in mappings]) for key in first}
    elif is_dataclass(first) and not isinstance(first, type):
        joined = {
            field.name: join([getattr(part, field.name) for part in parts])
            for field in fields(first)
        }
        first = replace(first, **joined)
    return first
