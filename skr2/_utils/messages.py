"""Warnings that point at the user's line, and errors for missing extras."""

import importlib
import inspect
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any

HOW_TO_OMIT = (
    "Fill it in or drop its row. The estimators and most R² functions can leave it "
    "out, with nan_policy='omit'."
)
# Packages whose frames lie between the user's line and a warning.
_CALLED_THROUGH = {"skr2", "sklearn", "joblib", "contextlib"}


class InferenceWarning(UserWarning):
    """A result was computed, but its error rate or coverage may be off.

    The message names the cause and the way out.

    Examples
    --------
    To stop at such a result, turn the warning into an error.

    >>> import warnings
    >>> from skr2 import InferenceWarning, multiple_r2
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", InferenceWarning)
    ...     try:
    ...         multiple_r2([1, 2, 3, 4], [5, 5, 5, 5])
    ...     except InferenceWarning as warning:
    ...         print(warning)
    y is constant, so R² is undefined (NaN). Check that y is the right column.
    """


def warn(message: str, category: type[Warning] = InferenceWarning) -> None:
    """Warn at the first frame outside skr2 and the libraries that call it."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _CALLED_THROUGH:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Sequence[Any], most: int = 5) -> str:
    """Quote the first few of `items` for a message."""
    shown = ", ".join(repr(str(item)) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, from skr2's extra "
            f"'{extra}'. In a clone of skr2, run: pip install \".[{extra}]\""
        ) from error
