"""Removing the intercept and the covariates from columns and targets."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from skr2._data.matrix import blocks
from skr2._inference.leverage import span
from skr2._screening.design.status import Status
from skr2._utils.numerics import MAX_ROUNDING, Scaling, column_norms, divide
from skr2._utils.parallel import single_blas_thread
from skr2._utils.types import Array, Block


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
    """An orthonormal basis of the intercept and the covariates.

    A factor can be *absorbed*: subtracting each level's mean removes its dummies
    without making them (Frisch, Waugh and Lovell). `basis` then holds only what the
    other covariates add, and otherwise it begins with the intercept.
    """

    basis: Array
    # A covariate stored with few significant digits leaves an error in whatever is
    # fitted to it. This matrix turns a fit's coordinates into those errors.
    rounding_map: Array
    # Each row's level of the absorbed factor, and each level's number of rows.
    levels: Array | None = None
    sizes: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, covariates: Array, levels: Array | None = None) -> "Adjustment":
        n = len(covariates)
        start = cls(np.full((n, 1), 1 / np.sqrt(n)), np.zeros((0, 1)))
        if levels is not None:
            start = cls(np.empty((n, 0)), np.zeros((0, 0)), levels, np.bincount(levels))
        if not covariates.shape[1]:
            return start
        scaling = Scaling.of(covariates)
        centred = scaling.apply(covariates)
        noise = scaling.noise(column_norms(centred), n, n)
        centred -= start.fit(start.coordinates(centred))
        # SciPy often has its own BLAS, whose threads would spin on and slow NumPy's.
        with single_blas_thread():
            basis, triangle, kept = span(centred, noise)
            if not len(kept):
                return start
            inverse = solve_triangular(triangle, np.eye(len(kept)))
        errors = (
            np.zeros((len(kept), start.basis.shape[1])),
            noise[kept, None] * inverse,
        )
        # Nearly collinear covariates leave their basis a little off centre.
        basis -= start.fit(start.coordinates(basis))
        basis, signs = np.linalg.qr(np.hstack([start.basis, basis]))
        basis *= np.sign(signs.diagonal())
        return replace(start, basis=basis, rounding_map=np.hstack(errors))

    @property
    def rank(self) -> int:
        return self.basis.shape[1] + len(self.sizes)

    def on_rows(self, rows: slice) -> "Adjustment":
        """For a block of rows, whose coordinates add up with those of the others."""
        levels = None if self.levels is None else self.levels[rows]
        return replace(self, basis=self.basis[rows], levels=levels)

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """The absorbed factor's dummies, of unit length, with one row a level."""
        levels, n = np.asarray(self.levels), len(self.basis)
        entries = (self.sizes[levels] ** -0.5, (levels, np.arange(n)))
        return sparse.csr_array(entries, shape=(len(self.sizes), n))

    def dense_basis(self) -> Array:
        """With the absorbed dummies written out, for a design with few rows."""
        if self.levels is None:
            return self.basis
        return np.hstack([self.dummies.T.toarray(), self.basis])

    def coordinates(self, columns: Block) -> Array:
        """On the basis, and below those on the absorbed dummies."""
        found = self.basis.T @ columns
        if self.levels is None:
            return found
        return np.vstack([found, blocks.densify(self.dummies @ columns)])

    def fit(self, coordinates: Array, out: Array | None = None) -> Array:
        k = self.basis.shape[1]
        if self.levels is None:
            return np.matmul(self.basis, coordinates, out=out)
        means = coordinates[k:] / np.sqrt(self.sizes)[:, None]
        fitted = np.take(means, self.levels, axis=0, out=out, mode="clip")
        return np.add(fitted, self.basis @ coordinates[:k], out=fitted) if k else fitted

    def mean(self, coordinates: Array) -> Array:
        if self.levels is None:
            return coordinates[0] * self.basis[0, 0]
        return (
            np.sqrt(self.sizes) @ coordinates[self.basis.shape[1] :] / self.sizes.sum()
        )

    def residualise(self, columns: Array) -> Residualised:
        n, scaling = len(columns), Scaling.of(columns)
        values = scaling.apply(columns)
        lengths, coordinates = column_norms(values), self.coordinates(values)
        values -= self.fit(coordinates, out=np.empty_like(values))
        rounding = scaling.noise(lengths, n, n)
        rounding += np.abs(self.rounding_map @ coordinates[: self.basis.shape[1]]).sum(
            axis=0
        )
        rounding = np.minimum(rounding, MAX_ROUNDING * lengths)
        norms = column_norms(values)
        inverse = divide(norms > rounding, norms)
        values *= inverse
        with np.errstate(over="ignore"):  # a subnormal column's slope, but not its test
            scale = scaling.factor * inverse
        return Residualised(
            values, scale, rounding * inverse, scaling.shift, scaling.constant
        )
