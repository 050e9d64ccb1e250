"""What is kept of each pair of a target and a column, however it was computed."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skr2._data.matrix.blocks import count
from skr2._utils.types import Array, Index


class Status(IntEnum):
    """Whether a pair can be tested. Fitted screeners store these numbers."""

    OK = 0
    CONSTANT = 1
    EXPLAINED_BY_COVARIATES = 2
    TOO_FEW_ROWS = 3
    # The rest lie with the target. Users see them all as "untestable_target".
    ON_ONE_UNIT = 4
    TARGET_EXPLAINED = 5
    TARGET_CONSTANT = 6
    REFERENCE = 7


STATUS_NAMES = np.array(
    [s.name.lower() if s < Status.ON_ONE_UNIT else "untestable_target" for s in Status],
    dtype=object,
)


@dataclass(frozen=True)
class TargetFacts:
    """One row a target. There is one column, unless holes make the features differ."""

    status: Array
    df: Array
    # One over the length of the target, once the covariates are removed.
    factor: Array
    n_rows: Array

    @classmethod
    def untested(cls, n_targets: int, n_rows: int, status: Status) -> "TargetFacts":
        shape = (n_targets, 1)
        return cls(
            np.full(shape, status, dtype=np.int8),
            np.full(shape, np.nan),
            np.zeros(shape),
            np.full(shape, n_rows),
        )

    def status_with(self, column_status: Array) -> Array:
        """Each pair's status. A fault of the column comes before one of the target."""
        if not column_status.any():
            return self.status
        own = (column_status == Status.OK) | (self.status == Status.TOO_FEW_ROWS)
        return np.where(own, self.status, column_status)


class Variances(NamedTuple):
    """A method's two variances of r, the correlation of a column and a target."""

    of_test: Array
    # From the regression of the column on the target, which gives the effect.
    of_effect: Array
    # Marks the pairs for which the method's error rate is known to fail.
    fragile: Array | bool = False


# The fields that a fitted screener shows as attributes.
ESTIMATES = ("slopes", "slope_variances", "statistics", "r2", "effects", "effect_se")


@dataclass(frozen=True)
class Associations:
    """Arrays with one row a target and one column a feature; NaN where untested."""

    slopes: Array
    slope_variances: Array
    statistics: Array
    r2: Array
    effects: Array
    effect_se: Array
    status: Array
    fragile: Array
    # These two have a single column where all the features share it.
    df: Array
    n_rows: Array

    def fill(
        self,
        r: Array,
        variances: Variances,
        column_factor: Array,
        facts: TargetFacts,
        status: Array,
    ) -> None:
        """Write the results of these correlations, in the user's units."""
        tested = status == Status.OK
        # In extreme units a slope can exceed float64. Its test never does.
        with np.errstate(all="ignore"):
            unit, error = column_factor / facts.factor, np.sqrt(variances.of_test)
            if not tested.all():
                r, unit = np.where(tested, r, np.nan), np.where(tested, unit, np.nan)
            np.divide(r, error, out=self.statistics)
            np.multiply(r, r, out=self.r2)
            np.multiply(r, unit, out=self.slopes)
            np.multiply(np.square(error * unit), facts.n_rows, out=self.slope_variances)
            if variances.of_effect is not variances.of_test:
                error = np.sqrt(variances.of_effect)
            np.divide(r, unit, out=self.effects)
            np.divide(error, unit, out=self.effect_se)
        self.status[:], self.fragile[:] = status, tested & variances.fragile
        self.df[:], self.n_rows[:] = facts.df, facts.n_rows

    @classmethod
    def blank(cls, n_targets: int, n_columns: int, *, holes: bool) -> "Associations":
        """Room for results, which `fill` or `put` must write."""
        shape, shared = (n_targets, n_columns), (n_targets, n_columns if holes else 1)
        return cls(
            **{name: np.empty(shape) for name in ESTIMATES},
            status=np.empty(shape, dtype=np.int8),
            fragile=np.empty(shape, dtype=bool),
            df=np.empty(shared),
            n_rows=np.empty(shared, dtype=int),
        )

    @classmethod
    def untested(cls, n_rows: Array | int, status: Array | Status) -> "Associations":
        """Results that `put` spreads over any number of targets and columns."""
        nan = np.full((1, 1), np.nan)
        return cls(
            **dict.fromkeys(ESTIMATES, nan),
            status=np.atleast_2d(status),
            fragile=np.zeros((1, 1), dtype=bool),
            df=nan,
            n_rows=np.atleast_2d(n_rows),
        )

    def put(self, targets: slice, columns: Index, piece: "Associations") -> None:
        if not count(columns):
            return
        for name, values in vars(piece).items():
            whole = getattr(self, name)
            if whole.shape[1] == 1:
                whole[targets] = values[:, :1]
            else:
                whole[targets, columns] = values

    def take(self, targets: slice, columns: Index) -> "Associations":
        """Some of the results. With a slice of columns, they are views."""
        return Associations(
            **{
                name: whole[targets] if whole.shape[1] == 1 else whole[targets, columns]
                for name, whole in vars(self).items()
            }
        )
