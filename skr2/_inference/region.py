"""Joint confidence regions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skr2._utils.numerics import EPS
from skr2._utils.types import Array

# Eigenvalues of a correlation matrix below this are rounding, not variation.
_FLAT = 1e-10


def fisher_z(unexplained: Array) -> Array:
    """atanh √R² from 1 − R², which keeps its digits for a near-perfect fit."""
    unexplained = np.clip(unexplained, EPS**2, 1)
    return np.log((1 + np.sqrt(1 - unexplained)) / np.sqrt(unexplained))


@dataclass(frozen=True)
class Ellipsoid:
    """Points within a Mahalanobis distance of `centre`.

    With infinite `df` the scale is that of R² and the limit is χ². Otherwise the
    scale is the signed atanh r, and the limit is Hotelling's.
    """

    centre: Array
    covariance: Array
    df: float

    def subset(self, some: Array) -> "Ellipsoid":
        return Ellipsoid(
            self.centre[some], self.covariance[np.ix_(some, some)], self.df
        )

    def contains(self, points: Array, level: float) -> Array:
        if np.isfinite(self.df):
            points = np.copysign(fisher_z(1 - points), self.centre)
        errors = np.sqrt(self.covariance.diagonal())
        varies = errors > 0
        errors = np.where(varies, errors, 1.0)
        variances, axes = np.linalg.eigh(self.covariance / np.outer(errors, errors))
        offsets = ((points - self.centre) / errors) @ axes
        distances = np.sum(offsets**2 / np.maximum(variances, _FLAT), axis=-1)
        return distances <= self._limit(max(int(np.sum(variances > _FLAT)), 1), level)

    def _limit(self, rank: int, level: float) -> float:
        if not np.isfinite(self.df):
            return special.chdtri(rank, 1 - level)
        df = self.df - rank + 1
        return rank * self.df / df * special.fdtri(rank, df, level)
