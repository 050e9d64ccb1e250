"""What every method provides, and the variance that they have in common."""

from abc import ABC, abstractmethod

import numpy as np

from skr2._inference.dependence import Dependence
from skr2._screening.scan.regressions import Associations, Variances
from skr2._screening.scan.terms import CANCELLED, ROWS, UX, Sums, Term
from skr2._utils.numerics import EPS
from skr2._utils.types import Array

# Under no association the variance of r is about 1/n. One below this share of that
# may be nothing but rounding.
_VANISHED = 1e-12


class Method(ABC):
    """A test of no correlation between a column x and a target u.

    Its variance is written twice. `from_sums` is quick, since sums add up across
    blocks and skip a sparse matrix's zeros, but it can cancel. `from_residuals` never
    does, and takes the columns for which it did.
    """

    @abstractmethod
    def terms(self, clustered: bool) -> list[Term]:
        """The sums that `from_sums` reads."""

    @abstractmethod
    def from_sums(self, sums: Sums, clustered: bool) -> tuple[Variances, Array]:
        """The variances, and whether each has kept enough of its digits."""

    @abstractmethod
    def from_residuals(
        self, r: Array, x: Array, u: Array, a: Array, dependence: Dependence
    ) -> Variances:
        """The variances for the columns of `x`. `u` and `a` are single columns."""

    @abstractmethod
    def normal_scores(self, statistics: Array, df: Array) -> Array:
        """The reference law: the z ≥ 0 that is as extreme as each statistic."""

    @abstractmethod
    def quantile(self, probability: float, df: Array) -> Array:
        """The reference law's quantile, for the effects' intervals."""

    def caution(self, found: Associations) -> None:  # noqa: B027
        """Warn if the data is of a kind on which this method fails."""


class Sandwich:
    """Σ over units of (Σ v (x − r u))², where v is u (for HC0) or a (for HC2).

    It is the robust variance of r in the regression of the column on the target.
    """

    def __init__(self, v: Term) -> None:
        a, u = v.a, v.u
        self.vvxx = Term(2 * a, 2 * u, x=2)
        self.vvux = Term(2 * a, 2 * u + 1, x=1)
        self.vvuu = Term(2 * a, 2 * u + 2)
        self.cluster_vx = Term(a, u, x=1, by_cluster=True)
        self.cluster_vu = Term(a, u + 1, by_cluster=True)

    def terms(self, clustered: bool) -> list[Term]:
        if clustered:
            return [self.cluster_vx, self.cluster_vu]
        return [self.vvxx, self.vvux, self.vvuu]

    def from_sums(self, sums: Sums, clustered: bool) -> tuple[Array, Array]:
        r = sums[UX]
        if clustered:
            fitted = r * sums[self.cluster_vu]
            return cluster_variance(sums, sums[self.cluster_vx], fitted)
        fitted = r * r * sums[self.vvuu]
        variance = sums[self.vvxx] - 2 * r * sums[self.vvux] + fitted
        return variance, is_accurate(sums, variance, sums.sizes[self.vvxx] + fitted)


def cluster_variance(sums: Sums, observed: Array, fitted: Array) -> tuple[Array, Array]:
    """Σ over clusters of (observed − fitted)², and whether it is accurate."""
    variance, size = (
        np.einsum("c...,c...->...", scores, scores)
        for scores in (observed - fitted, observed)
    )
    return variance, is_accurate(sums, variance, size)


def is_accurate(sums: Sums, variance: Array, size_of_terms: Array) -> Array:
    return (variance > CANCELLED * size_of_terms) & (variance > _VANISHED / sums[ROWS])


def smallest_variance(n_rows: int) -> float:
    """A floor that every perfect predictor reaches, so its statistic is finite."""
    return (EPS / n_rows) ** 2
