"""Pickles that name nothing but the top of the package, so that modules can move.

Setting a class's `__module__` would do that too, but it hides the class's source from
`inspect` and from editors. A function's source is found without it.
"""

import copyreg
import sys
from collections.abc import Iterable
from inspect import isclass, isfunction
from typing import Any


def _new(name: str, *arguments: Any) -> Any:
    """An empty instance of a public class. Saved objects call this as `skr2._new`."""
    kind = getattr(sys.modules["skr2"], name)
    return kind.__new__(kind, *arguments)


def _reduce(instance: Any) -> Any:
    _, (kind, *arguments), *state = instance.__reduce_ex__(2)
    return _new, (kind.__name__, *arguments), *state


def save_by_public_name(public: Iterable[Any]) -> None:
    for item in [_new, *public]:
        if isfunction(item):
            item.__module__ = "skr2"
        elif isclass(item) and not issubclass(item, Warning):
            copyreg.pickle(item, _reduce)
