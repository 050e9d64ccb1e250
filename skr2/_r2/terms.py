"""The columns of X as the user knows them: a factor is one, however it is coded."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from skr2._data.matrix.base import Matrix
from skr2._data.matrix.factors import CodedMatrix
from skr2._utils.arguments import is_integer
from skr2._utils.libraries import is_from
from skr2._utils.messages import warn
from skr2._utils.types import Array


@dataclass(frozen=True)
class Terms:
    names: Array
    # The names for printed text. They differ for an Arrow table, whose own they are.
    shown: Array
    # Each term's columns in the matrix.
    members: Sequence[Array]

    @classmethod
    def of(cls, X: Matrix) -> "Terms":
        if isinstance(X, CodedMatrix):
            names = np.array([str(label) for label in X.term_labels], dtype=object)
            return cls(names, names, X.term_columns)
        names = X.column_names()
        shown = names if X.labels_are_names else X.shown_names()
        return cls(names, shown, list(np.arange(len(names))[:, None]))

    def __len__(self) -> int:
        return len(self.names)

    def columns(self, terms: Sequence[int] | Array) -> Array:
        """The columns of the matrix that make up some terms."""
        return np.concatenate([self.members[j] for j in terms])

    def warn_if_reordered(self, values: Any, argument: str) -> None:
        """Warn if one value a term comes as a Series in another order than X's."""
        if not is_from(values, "pandas", "Series"):
            return
        labels, shown = list(map(str, values.index)), self.shown.tolist()
        if labels != shown and sorted(labels) == sorted(shown):
            warn(
                f"The index of {argument} holds the columns of X in another order, but "
                f"it was read by position. Pass {argument}[X.columns]."
            )

    def find(self, wanted: Any, argument: str) -> Array:
        """The terms given by position, by name or by a mask.

        A name that several columns share means all of them.
        """
        p = len(self)
        if isinstance(wanted, slice):
            wanted = range(p)[wanted]
        keys: Sequence[Any] = [wanted] if np.isscalar(wanted) else list(wanted)
        if len(keys) == p and all(isinstance(key, bool | np.bool_) for key in keys):
            self.warn_if_reordered(wanted, argument)
            keys = np.flatnonzero(keys).tolist()
        by_name, by_label = _positions(self.names), _positions(self.shown)
        found = []
        for key in keys:
            if is_integer(key) and by_name.get(str(key), [key]) != [key]:
                raise ValueError(
                    f"{argument} holds {key}, which is the label of one column of X "
                    f"and could be the position of another. For the label, "
                    f"pass '{key}'."
                )
            if is_integer(key) and -p <= key < p:
                found.append(key % p)
            elif isinstance(key, str) and (key in by_name or key in by_label):
                positions = by_name.get(key) or by_label[key]
                if positions != by_label.get(key, positions):
                    warn(
                        f"{argument} holds {key!r}, which was taken as position "
                        f"{positions[0]}, though the column with that label is at "
                        f"{by_label[key][0]}. Pass the position that you mean."
                    )
                found += positions
            else:
                raise ValueError(
                    f"{argument} holds {key!r}, which is neither the name of a column "
                    f"of X nor a position from 0 to {p - 1}."
                )
        if not found:
            raise ValueError(f"{argument} must name at least one column of X.")
        return np.unique(found)


def _positions(names: Array) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        positions.setdefault(name, []).append(j)
    return positions
