"""Checks of the options that estimators and functions share."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

METHODS = ("calibrated", "asymptotic")


def check_choice(name: str, value: Any, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {allowed}; got {value!r}.")


def omits_nan(nan_policy: Any) -> bool:
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    return bool(nan_policy == "omit")


def check_probability(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number between 0 and 1; got {value!r}.")
    number = float(value)
    if not 0 < number < 1:
        hint = f" For {number:g}%, pass {number / 100:g}." if 1 <= number < 100 else ""
        raise ValueError(
            f"{name} must lie strictly between 0 and 1; got {value!r}.{hint}"
        )
    return number


def is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_integer(name: str, value: Any, minimum: int) -> int:
    if not is_integer(value) or value < minimum:
        raise ValueError(
            f"{name} must be an integer of at least {minimum}; got {value!r}."
        )
    return int(value)
