"""Removing the intercept and the covariates from columns and targets."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from skr2._inference.leverage import span
from skr2._screening.design.status import Status
from skr2._utils.numerics import MAX_ROUNDING, Scaling, column_norms, divide
from skr2._utils.parallel import single_blas_thread
from skr2._utils.types import Array


@dataclass(frozen=True)
class Residualised:
    """Columns less their fit on the covariates: of unit length, or else zero."""

    values: Array
    # One over each residual's length. Zero if nothing but rounding was left.
    scale: Array
    # How much of the unit length could be rounding error.
    rounding: Array
    mean: Array
    constant: Array

    @property
    def status(self) -> Array:
        explained = np.where(self.scale == 0, Status.EXPLAINED_BY_COVARIATES, Status.OK)
        return np.where(self.constant, Status.CONSTANT, explained)


@dataclass(frozen=True)
class Adjustment:
    """An orthonormal basis of the intercept and the covariates."""

    basis: Array
    # A covariate stored with few significant digits leaves an error in whatever is
    # fitted to it. This matrix turns a fit's coordinates into those errors.
    rounding_map: Array

    @classmethod
    def of(cls, covariates: Array) -> "Adjustment":
        n = len(covariates)
        ones = np.full((n, 1), 1 / np.sqrt(n))
        if not covariates.shape[1]:
            return cls(ones, np.zeros((0, 1)))
        scaling = Scaling.of(covariates)
        centred = scaling.apply(covariates)
        centred -= centred.mean(axis=0)
        noise = scaling.noise(column_norms(centred), n, n)
        # SciPy often has its own BLAS, whose threads would spin on and slow NumPy's.
        with single_blas_thread():
            basis, triangle, kept = span(centred, noise)
            inverse = (
                solve_triangular(triangle, np.eye(len(kept))) if len(kept) else triangle
            )
        rounding_map = np.column_stack(
            [np.zeros(len(kept)), noise[kept, None] * inverse]
        )
        # Nearly collinear covariates leave their basis a little off centre.
        basis, signs = np.linalg.qr(np.hstack([ones, basis]))
        return cls(basis * np.sign(signs.diagonal()), rounding_map)

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def residualise(self, columns: Array) -> Residualised:
        n, scaling = len(columns), Scaling.of(columns)
        values = scaling.apply(columns)
        lengths = column_norms(values)
        coordinates = self.basis.T @ values
        values -= self.basis @ coordinates
        rounding = scaling.noise(lengths, n, n)
        rounding += np.abs(self.rounding_map @ coordinates).sum(axis=0)
        rounding = np.minimum(rounding, MAX_ROUNDING * lengths)
        norms = column_norms(values)
        inverse = divide(norms > rounding, norms)
        values *= inverse
        with np.errstate(over="ignore"):  # a subnormal column's slope, but not its test
            scale = scaling.factor * inverse
        return Residualised(
            values, scale, rounding * inverse, scaling.shift, scaling.constant
        )
