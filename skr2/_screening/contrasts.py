"""Everything that screening derives from y and the covariates, once for all columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from skr2._data.aliases import Array
from skr2._data.scaling import MAX_ROUNDING, Scaling, column_dots, column_norms, divide
from skr2._data.targets import Targets
from skr2._inference.dependence import Dependence
from skr2._inference.leverage import adjust, span


@dataclass(frozen=True)
class Residualised:
    """Columns less their fit on the covariates: of unit length, or else zero."""

    values: Array
    # What the user's columns were multiplied by, and the length of mere rounding.
    factor: Array
    noise: Array
    constant: Array


@dataclass(frozen=True)
class Adjustment:
    """An orthonormal basis of the intercept and the covariates."""

    basis: Array
    # Takes coordinates in the basis to the rounding that each covariate brings.
    coarseness: Array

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
        basis, triangle, kept = span(centred, noise)
        inverse = (
            solve_triangular(triangle, np.eye(len(kept))) if len(kept) else triangle
        )
        coarseness = np.column_stack([np.zeros(len(kept)), noise[kept, None] * inverse])
        # Nearly collinear covariates leave their basis a little off centre.
        basis, signs = np.linalg.qr(np.hstack([ones, basis]))
        return cls(basis * np.sign(signs.diagonal()), coarseness)

    @property
    def rank(self) -> int:
        return self.basis.shape[1]

    def residualise(self, columns: Array) -> Residualised:
        n, scaling = len(columns), Scaling.of(columns)
        values = scaling.apply(columns)
        lengths = column_norms(values)
        coordinates = self.basis.T @ values
        values -= self.basis @ coordinates
        noise = scaling.noise(lengths, n, n) + np.abs(
            self.coarseness @ coordinates
        ).sum(0)
        noise = np.minimum(noise, MAX_ROUNDING * lengths)
        norms = column_norms(values)
        inverse = divide(norms > noise, norms)
        values *= inverse
        return Residualised(
            values, scaling.factor * inverse, noise * inverse, scaling.constant
        )


@dataclass(frozen=True)
class Study:
    """The rows' side of a screen: targets, covariates and dependence."""

    targets: Targets
    covariates: Array
    dependence: Dependence

    def subset(self, rows: Array) -> "Study":
        targets = replace(self.targets, values=self.targets.values[rows])
        return Study(targets, self.covariates[rows], self.dependence.subset(rows))

    @cached_property
    def adjustment(self) -> Adjustment:
        return Adjustment.of(self.covariates)

    @property
    def has_rows_to_spare(self) -> bool:
        dependence = self.dependence
        lags = dependence.hac if isinstance(dependence.hac, int | np.integer) else 0
        return (
            dependence.n_rows > max(2, lags)
            and dependence.n_units > 1
            and dependence.n_rows > self.adjustment.rank + 1
        )

    @cached_property
    def contrasts(self) -> "Contrasts":
        return Contrasts.of(self)


@dataclass(frozen=True)
class Contrasts:
    """The targets, ready to test against. Untestable ones are zero."""

    u: Residualised
    # (I − H)^(−1/2) u within each unit, where H projects on the covariates and u.
    adjusted: Array
    df: Array
    # Targets that one row or cluster determines, so that no variance can be had.
    on_one_unit: Array
    testable: Array
    n_tests: int
    u_cubes: list[Array]

    @classmethod
    def of(cls, study: Study) -> "Contrasts":
        dependence = study.dependence
        u = study.adjustment.residualise(study.targets.values)
        adjusted, df = np.zeros_like(u.values), np.full(len(u.factor), np.nan)
        for t in np.flatnonzero(u.factor):
            basis = np.column_stack([study.adjustment.basis, u.values[:, t]])
            adjusted[:, t], df[t] = _bell_mccaffrey(basis, dependence)
        testable = ~np.isnan(df)
        if dependence.serial:
            df = np.minimum(df, dependence.df)
        n_tests = int(testable.sum())
        # Two classes, each against the rest, are one and the same test.
        if study.targets.one_against_rest and np.count_nonzero(~u.constant) == 2:
            n_tests = min(n_tests, 1)
        return cls(
            u,
            adjusted,
            df,
            on_one_unit=(u.factor > 0) & ~testable,
            testable=testable,
            n_tests=n_tests,
            u_cubes=cubes_by_level(u.values, dependence),
        )


def cubes_by_level(values: Array, dependence: Dependence) -> list[Array]:
    """Σx³ over the rows and, if there are clusters, between them."""
    if dependence.units is None:
        return [_cubes(values)]
    return [
        _cubes(values),
        between_cubes(dependence.unit_sums(values), dependence.units),
    ]


def between_cubes(cluster_sums: Array, units: Array) -> Array:
    return _cubes(cluster_sums / np.sqrt(np.bincount(units))[:, None])


def _cubes(values: Array) -> Array:
    return column_dots(values**2, values)


def _bell_mccaffrey(basis: Array, dependence: Dependence) -> tuple[Array, float]:
    """Adjust u, the basis's last column, for leverage; give the variance's df.

    The variance is a quadratic form in the errors. Its matrix B, between units, has
    the entries a_gᵗ(I − H)a_h for the adjusted u = a, and df = (tr B)² / tr B².
    """
    u = basis[:, -1]
    adjusted = adjust(basis, u, dependence.units).half
    if dependence.units is None:
        _refine_outliers(basis, adjusted)
    projected = dependence.unit_sums(basis * adjusted[:, None])
    lengths = np.einsum("gk,gk->g", projected, projected)
    # B's diagonal is ‖u_g‖², less any part of u that the unit alone determines.
    if dependence.units is None:
        diagonal = u**2 * (adjusted != 0)
    else:
        diagonal = dependence.unit_sums(adjusted**2) - lengths
    if diagonal.sum() < 1 - 1e-6:
        return np.zeros_like(u), np.nan

    # Off the diagonal, B is −PPᵗ. Long rows of P go apart, lest they swamp the rest.
    long = lengths > 1
    gram = projected[~long].T @ projected[~long]
    among_long = projected[long] @ projected[long].T
    np.fill_diagonal(among_long, 0)
    off_diagonal = (
        np.sum(gram**2)
        - np.sum(lengths[~long] ** 2)
        + 2 * np.sum((projected[long] @ gram) * projected[long])
        + np.sum(among_long**2)
    )
    return adjusted, float(max(1 / (diagonal @ diagonal + off_diagonal), 1))


def _refine_outliers(basis: Array, adjusted: Array) -> None:
    """Redo a row that dominates u, whose 1 − h is lost to cancellation."""
    u = basis[:, -1]
    row = np.argmax(np.abs(u))
    if basis[row] @ basis[row] > 1 - 1e-4:
        hat = basis @ basis[row]
        leverage, hat[row] = hat[row], 0
        room = hat @ hat / leverage  # as H² = H
        adjusted[row] = u[row] / np.sqrt(room) if room > 1e-26 else 0
