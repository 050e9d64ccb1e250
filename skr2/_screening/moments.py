"""What a pass over X keeps of each column, whichever way it was computed."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from skr2._data.aliases import Array


class Status(IntEnum):
    """Whether a feature can be tested. `status_` shows the names in lower case."""

    OK = 0
    CONSTANT = 1
    EXPLAINED_BY_COVARIATES = 2
    TOO_FEW_ROWS = 3
    UNTESTABLE_TARGET = 4


@dataclass(frozen=True)
class Moments:
    """Columns lie on the last axis, and targets on the first of 2-D arrays.

    With x and u a column and a target, residualised and of unit length,
    `correlation` is uᵗx and `variance` is its robust variance. They are NaN
    where the pair cannot be tested.
    """

    correlation: Array
    variance: Array
    df: Array
    # What turns a correlation into a slope in the user's units.
    slope_unit: Array
    n_tests: Array
    n_observations: Array
    status: Array
    # Σx⁴: one over the number of rows that the column effectively rests on.
    concentration: Array

    @classmethod
    def untested(
        cls, n_targets: int, n_observations: Array, status: Status
    ) -> "Moments":
        p = len(n_observations)
        correlation, variance, df, slope_unit = np.full((4, n_targets, p), np.nan)
        return cls(
            correlation,
            variance,
            df,
            slope_unit,
            n_tests=np.zeros(p, dtype=int),
            n_observations=n_observations,
            status=np.full(p, status, dtype=np.int8),
            concentration=np.zeros(p),
        )


def skew_guard(r: Array, x_cubes: list[Array], u_cubes: list[Array]) -> Array:
    """The variance that a sample hides when r opposes the joint skew of x and u.

    A rare class in which a sparse gene happens to be all zeros is the typical case.
    The lists hold Σx³ and Σu³ over rows and, if there are clusters, between them.
    """
    guard = np.zeros_like(r)
    for x_cube, u_cube in zip(x_cubes, u_cubes, strict=True):
        np.maximum(guard, -r * x_cube * u_cube, out=guard)
    return guard


def in_range(squares: Array) -> Array:
    """Whether float64 holds the fourth powers of a column with these squares."""
    return (squares > 1e-120) & (squares < 1e120)
