"""Bell and McCaffrey's correction for leverage, and their degrees of freedom.

A unit is a row or a cluster, H projects on the covariates and the target u, and
a = (I − H)^(−1/2) u within each unit. The variance of r is then a quadratic form in
the errors, whose matrix B has the entry a_gᵗ(I − H)a_h for units g and h. If the errors
have equal variances it behaves as a χ² with (tr B)² / tr B² degrees of freedom.

tr B is 1, unless a single unit determines part of u. Then that part leaves no
residual, the variance cannot be estimated, and the df are NaN.
"""

import numpy as np

from skr2._inference.dependence import Dependence
from skr2._inference.leverage import adjust
from skr2._utils.numerics import column_dots
from skr2._utils.types import Array

# A trace below this has lost more than rounding explains.
_FULL_TRACE = 1 - 1e-6
# Above this leverage, 1 − h has too few digits when found by subtraction.
_DOMINANT = 1 - 1e-4
# A smaller 1 − h is the square of mere rounding.
_ONLY_ROUNDING = 1e-26


def for_each_target(
    basis: Array, u: Array, dependence: Dependence
) -> tuple[Array, Array]:
    """a and the df for each column of `u`, given the covariates' orthonormal basis."""
    adjusted, df = np.zeros_like(u), np.full(u.shape[1], np.nan)
    left = u.any(axis=0)
    if dependence.units is None and basis.shape[1] == 1:
        # The commonest case, for all targets at once. No large leverage cancels here.
        one_minus_h = (1 - 1 / len(u)) - u * u
        easy = left & (one_minus_h.min(axis=0) > 0.5)
        adjusted = u / np.sqrt(np.maximum(one_minus_h, 0.5))
        w, n = adjusted * adjusted, len(u)
        wu = w * u
        sums = (w.sum(axis=0), wu.sum(axis=0), column_dots(wu, u), column_dots(w, w))
        df[easy] = np.maximum(1 / inverse_df(n, *sums)[easy], 1)
        left &= ~easy
    for t in np.flatnonzero(left):
        design = np.column_stack([basis, u[:, t]])
        adjusted[:, t], df[t] = _for_any_design(design, dependence)
    return adjusted, df


def inverse_df(n: Array | int, w: Array, wu: Array, wuu: Array, ww: Array) -> Array:
    """tr B² with no covariates and no clusters, from sums in which w = a²."""
    return 2 * wuu - ww + (w / n) ** 2 + 2 * wu**2 / n + wuu**2


def _for_any_design(basis: Array, dependence: Dependence) -> tuple[Array, float]:
    """a and the df, given an orthonormal basis whose last column is u."""
    u = basis[:, -1]
    adjusted = adjust(basis, u, dependence.units).half
    if dependence.units is None:
        _redo_dominant_row(basis, adjusted)
    projected = dependence.unit_sums(basis * adjusted[:, None])
    lengths = np.einsum("gk,gk->g", projected, projected)
    if dependence.units is None:
        diagonal = u**2 * (adjusted != 0)
    else:
        diagonal = dependence.unit_sums(adjusted**2) - lengths
    if diagonal.sum() < _FULL_TRACE:
        return np.zeros_like(u), np.nan

    # Off the diagonal B is −PPᵗ, with P = `projected`. Its squares come cheaply from
    # PᵗP less the diagonal's, but that cancels for long rows, which are done apart.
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


def _redo_dominant_row(basis: Array, adjusted: Array) -> None:
    u = basis[:, -1]
    row = np.argmax(np.abs(u))
    if basis[row] @ basis[row] > _DOMINANT:
        hat = basis @ basis[row]
        leverage, hat[row] = hat[row], 0
        one_minus_h = hat @ hat / leverage  # equals 1 − h, because H² = H
        adjusted[row] = (
            u[row] / np.sqrt(one_minus_h) if one_minus_h > _ONLY_ROUNDING else 0
        )


def for_two_groups(u: Array, sizes: Array, cells: Array | None) -> tuple[Array, Array]:
    """The same in closed form, for many comparisons of two groups at once.

    `u` and `sizes` are indexed [group, comparison]. With clusters, `cells` counts the
    rows by [group, cluster, comparison], and a comes in that shape. A unit's leverage
    in a group is simply its share of that group's rows.
    """
    one_minus_h = 1 - (1 / sizes if cells is None else cells / sizes[:, None])
    lone = (one_minus_h == 0).reshape(-1, sizes.shape[1]).any(axis=0)
    one_minus_h[..., lone] = np.inf
    if cells is None:
        adjusted = u / np.sqrt(one_minus_h)
        squares = np.sum(sizes * (u * adjusted) ** 2, axis=0)  # Welch–Satterthwaite
    else:
        adjusted = u[:, None] / np.sqrt(one_minus_h)
        diagonal = np.sum(cells * u[:, None] ** 2, axis=0)
        projected = adjusted * cells / np.sqrt(sizes[:, None])
        outer = projected[:, None] * projected
        # Each cluster against all the earlier ones, which needs no subtraction.
        pairs = outer[:, :, 1:] * np.cumsum(outer, axis=2)[:, :, :-1]
        squares = np.sum(diagonal**2, axis=0) + 2 * pairs.sum(axis=(0, 1, 2))
    return adjusted, np.maximum(1 / np.where(lone, np.nan, squares), 1)
