"""The validated input of an R² analysis."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skr2._data.matrix.arrays import ArrayMatrix
from skr2._data.matrix.base import Matrix
from skr2._data.matrix.containers import as_matrix
from skr2._data.matrix.factors import MixedFrame, read_predictors
from skr2._data.rows.covariates import Covariates
from skr2._data.rows.per_row import PerRow, check_length, read_per_row, read_target
from skr2._inference.dependence import Dependence
from skr2._r2.terms import Terms
from skr2._utils.arguments import check_probability, omits_nan
from skr2._utils.memory import needing_memory
from skr2._utils.types import Array, Data, Hac, Method, NanPolicy


class Options(NamedTuple):
    """The arguments that the R² functions share, as the user gave them."""

    confidence_level: float = 0.95
    method: Method = "calibrated"
    hac: Hac = None
    clusters: Data = None
    sample_weight: Data = None
    nan_policy: NanPolicy = "raise"


@dataclass(frozen=True)
class Sample:
    """The rows in use. `extra` holds the covariates, or X_b, in memory."""

    X: Matrix
    extra: Array
    y: Array
    weights: Array
    dependence: Dependence
    confidence_level: float
    # How many observations there are, and what is assumed of them, for display.
    description: str
    intercept: bool = True
    # How many rows were dropped for a missing value.
    n_omitted: int = 0

    @classmethod
    def of(
        cls, X: Matrix, rows: PerRow, method: Method, hac: Hac, confidence_level: float
    ) -> "Sample":
        """From the kept rows of X, and what goes with them."""
        level = check_probability("confidence_level", confidence_level)
        y = rows.targets[0].numbers() if rows.targets else np.empty(0)
        dependence = Dependence.checked(method, X.shape[0], rows.clusters, hac)
        description = dependence.describe() + rows.describe_omitted(hac)
        return cls(
            X,
            rows.covariates.dense(),
            y,
            rows.weights,
            dependence,
            level,
            description,
            n_omitted=rows.n_omitted,
        )

    @classmethod
    def without_predictors(
        cls, rows: PerRow, method: Method, hac: Hac, confidence_level: float
    ) -> "Sample":
        """For an analysis of y alone. Its X is a constant, which adds nothing."""
        constant = ArrayMatrix(np.zeros((len(rows.weights), 1)), "X")
        return cls.of(constant, rows, method, hac, confidence_level)

    def keep_rows(self, keep: Array) -> "Sample":
        return replace(
            self,
            X=self.X.keep_rows(keep),
            extra=self.extra[keep],
            y=self.y[keep],
            weights=self.weights[keep],
            dependence=self.dependence.subset(np.flatnonzero(keep)),
        )

    def least_squares_memory(
        self, coefficients: bool = False
    ) -> AbstractContextManager:
        """Refuse a regression whose matrices cannot fit, or explain if they do not."""
        n, p = len(self.y), self.X.shape[1] + self.extra.shape[1]
        rank = min(n, p)
        # At least this many matrices of rank × p, and of rank × rank, are held at once.
        copies = 4 if coefficients else 2
        return needing_memory(
            8 * copies * rank * (p + rank),
            f"Least squares on {p:,} columns, which is dense even if X is sparse,",
            "Use fewer columns, as chosen by RobustMarginalScreener; marginal_r2 takes "
            "any number.",
        )

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.X)

    def find_columns(self, wanted: Any, argument: str) -> Array:
        """Positions in X of columns given by position, by name or by a mask."""
        return self.terms.columns(self.terms.find(wanted, argument))


def read_sample(
    X: Data,
    y: Data,
    given: Options,
    *,
    covariates: Data = None,
    rival: Data = None,
    names: tuple[str, str] = ("X", "y"),
    factors: bool = True,
) -> Sample:
    """Validate the arguments. `covariates`, or a `rival` to X, become `extra`.

    With `factors`, text and categorical columns of a data frame are dummy-coded.
    """

    def read(data: Data, name: str) -> Matrix | MixedFrame:
        if isinstance(data, Matrix):
            return data
        if factors:
            return read_predictors(data, name)
        return as_matrix(data, name, allow_1d=True)

    omit_nan = omits_nan(given.nan_policy)
    matrices = [read(X, names[0])]
    shape = matrices[0].shape
    target = read_target(y, shape, names)
    if rival is not None:
        matrices.append(read(rival, "X_b"))
        length, width = matrices[1].shape
        check_length("X_b", length, shape, width=width)
    incomplete = [matrix.incomplete_rows() for matrix in matrices if omit_nan]
    rows = read_per_row(
        shape,
        X=matrices[0].original,
        y=y,
        targets=[target],
        target_type="numeric",
        covariates=covariates,
        clusters=given.clusters,
        sample_weight=given.sample_weight,
        hac=given.hac,
        omit_nan=omit_nan,
        incomplete=np.logical_or.reduce(incomplete) if omit_nan else None,
        names=names,
        others={"X_b": rival},
    )
    if rival is not None:
        columns = matrices[1].keep_rows(rows.keep).to_array()
        rows = replace(rows, covariates=Covariates(columns))
    kept = matrices[0].keep_rows(rows.keep)
    return Sample.of(kept, rows, given.method, given.hac, given.confidence_level)
