"""The paper's test: the HC0 variance of the slope, and the normal law."""

import numpy as np
from scipy import special

from skr2._inference.dependence import Dependence
from skr2._screening.methods.base import Method, Sandwich, cluster_variance, is_accurate
from skr2._screening.scan.regressions import Associations, Status, Variances
from skr2._screening.scan.terms import ROWS, UX, Sums, Term
from skr2._utils.messages import warn
from skr2._utils.numerics import column_dots
from skr2._utils.types import Array

_HC0_OF_EFFECT = Sandwich(Term(u=1))
_UUXX, _UXXX, _XXXX = Term(u=2, x=2), Term(u=1, x=3), Term(x=4)
_CLUSTER_UX, _CLUSTER_XX = Term(u=1, x=1, by_cluster=True), Term(x=2, by_cluster=True)

# A column is fragile if it rests on fewer than ten rows (Σx⁴ is one over that number)
# and its kurtosis is three times the normal's. The warning needs a tenth to be so.
_FEW_ROWS, _HIGH_KURTOSIS, _MANY_COLUMNS = 10, 9, 0.1


class Asymptotic(Method):
    """Regresses the target on the column. The variance is Σ x² (u − r x)²."""

    def terms(self, clustered: bool) -> list[Term]:
        own = [_CLUSTER_UX, _CLUSTER_XX] if clustered else [_UUXX, _UXXX]
        return [*own, _XXXX, *_HC0_OF_EFFECT.terms(clustered)]

    def from_sums(self, sums: Sums, clustered: bool) -> tuple[Variances, Array]:
        r = sums[UX]
        if clustered:
            fitted = r * sums[_CLUSTER_XX]
            variance, accurate = cluster_variance(sums, sums[_CLUSTER_UX], fitted)
        else:
            variance = sums[_UUXX] - 2 * r * sums[_UXXX] + r * r * sums[_XXXX]
            size = sums.sizes[_UUXX] + r * r * sums.sizes[_XXXX]
            accurate = is_accurate(sums, variance, size)
        of_effect, also_accurate = _HC0_OF_EFFECT.from_sums(sums, clustered)
        fragile = _is_fragile(sums[_XXXX], sums[ROWS])
        return Variances(variance, of_effect, fragile), accurate & also_accurate

    def from_residuals(
        self, r: Array, x: Array, u: Array, a: Array, dependence: Dependence
    ) -> Variances:
        squares = x * x
        return Variances(
            dependence.variances(x * (u - r * x)),
            dependence.variances(u * (x - r * u)),
            _is_fragile(column_dots(squares, squares), len(x)),
        )

    def normal_scores(self, statistics: Array, df: Array) -> Array:
        return np.abs(statistics)

    def quantile(self, probability: float, df: Array) -> Array:
        return np.full(df.shape, special.ndtri(probability))

    def caution(self, found: Associations) -> None:
        tested = found.status == Status.OK
        if found.fragile.sum() > _MANY_COLUMNS * tested.sum():
            warn(
                f"A few rows dominate {found.fragile.any(axis=0).sum():,} of the "
                f"{tested.any(axis=0).sum():,} tested columns, as in sparse or skewed "
                "data. There method='asymptotic' selects far too many; use "
                "method='calibrated'."
            )


def _is_fragile(fourth_powers: Array, n_rows: Array | int) -> Array:
    return (fourth_powers > 1 / _FEW_ROWS) & (n_rows * fourth_powers > _HIGH_KURTOSIS)
