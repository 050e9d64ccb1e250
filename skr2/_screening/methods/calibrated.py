"""The default test: HC2 or CR2 with a guard for skew, and Student's t."""

from functools import reduce

import numpy as np
from scipy import special

from skr2._inference.dependence import Dependence
from skr2._inference.distributions import student_score
from skr2._screening.methods.base import Method, Sandwich
from skr2._screening.scan.regressions import Variances
from skr2._screening.scan.terms import UX, Sums, Term
from skr2._utils.numerics import column_dots, divide
from skr2._utils.types import Array

_HC2 = Sandwich(Term(a=1))
_XXX, _UUU = Term(x=3), Term(u=3)
_CLUSTER_X, _CLUSTER_U = Term(x=1, by_cluster=True), Term(u=1, by_cluster=True)
_CLUSTER_SIZE = Term(by_cluster=True)


class Calibrated(Method):
    """Regresses the column on the target, so that leverage depends on y alone.

    The variance is Σ a² (x − r u)² plus the skew guard. The degrees of freedom are
    Bell and McCaffrey's.
    """

    def terms(self, clustered: bool) -> list[Term]:
        between = [_CLUSTER_X, _CLUSTER_U, _CLUSTER_SIZE] if clustered else []
        return [*_HC2.terms(clustered), _XXX, _UUU, *between]

    def from_sums(self, sums: Sums, clustered: bool) -> tuple[Variances, Array]:
        variance, accurate = _HC2.from_sums(sums, clustered)
        skews = [sums[_XXX] * sums[_UUU]]
        if clustered:
            sizes = sums[_CLUSTER_SIZE]
            skews.append(_between(sums[_CLUSTER_X], sums[_CLUSTER_U], sizes))
        variance += skew_guard(sums[UX], skews)
        return Variances(variance, variance), accurate

    def from_residuals(
        self, r: Array, x: Array, u: Array, a: Array, dependence: Dependence
    ) -> Variances:
        skews = [column_dots(x * x, x) * np.sum(u * u * u)]
        if dependence.units is not None:
            by_cluster = map(dependence.unit_sums, (x, u, np.ones_like(u)))
            skews.append(_between(*by_cluster))
        variance = dependence.variances(a * (x - r * u)) + skew_guard(r, skews)
        return Variances(variance, variance)

    def normal_scores(self, statistics: Array, df: Array) -> Array:
        return student_score(statistics, df)

    def quantile(self, probability: float, df: Array) -> Array:
        distinct, position = np.unique(df, return_inverse=True)
        return special.stdtrit(distinct, probability)[position]


def skew_guard(r: Array, skews: list[Array]) -> Array:
    """The variance that a sample hides when r opposes the joint skew of x and u.

    A rare class in which a sparse gene happens to be all zeros is the typical case.
    `skews` holds Σx³ Σu³ over the rows and, if there are clusters, between them.
    """
    return -reduce(np.minimum, [r * skew for skew in skews], np.zeros(1))


def _between(x_sums: Array, u_sums: Array, sizes: Array) -> Array:
    """Σx³ Σu³ for the clusters' sums, each over the root of its cluster's size."""
    scale = divide(1.0, sizes**1.5)
    x_cubes, u_cubes = (np.sum(s * s * s * scale, axis=0) for s in (x_sums, u_sums))
    return x_cubes * u_cubes
