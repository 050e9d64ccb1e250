"""The statistics from explicit residuals: slower than sums, but never cancelling."""

import numpy as np

from skr2._data.aliases import Array
from skr2._data.scaling import EPS, column_norms, divide
from skr2._inference.dependence import Dependence
from skr2._screening.contrasts import Residualised, Study, cubes_by_level
from skr2._screening.moments import Moments, Status, skew_guard


def correlate(
    x: Residualised,
    u: Array,
    adjusted: Array,
    u_noise: Array,
    u_cubes: list[Array],
    dependence: Dependence,
) -> tuple[Array, Array]:
    """Each column's correlation with u, and its variance.

    `u` and `adjusted` are one column for all, or one for each column of `x`.
    """
    noise = x.noise + u_noise
    r = np.einsum("ij,ij->j", x.values, np.broadcast_to(u, x.values.shape))
    r[np.abs(r) < 8 * EPS] = 0
    if dependence.calibrated:
        residuals, weights = x.values - r * u, adjusted
    else:
        residuals, weights = u - r * x.values, x.values
    perfect = np.abs(r) > 0.5
    perfect[perfect] = column_norms(residuals[:, perfect]) <= noise[perfect]
    residuals *= weights
    variance = dependence.variances(residuals)
    if dependence.calibrated:
        variance += skew_guard(r, cubes_by_level(x.values, dependence), u_cubes)
    # A floor, reached by every perfect predictor alike, keeps the statistic finite.
    floor = (EPS / dependence.n_rows) ** 2
    r = np.where(perfect, np.sign(r), np.clip(r, -1, 1))
    return r, np.where(perfect, floor, np.maximum(variance, floor))


def concentration(x: Residualised, dependence: Dependence) -> Array:
    if dependence.calibrated:
        return np.zeros(len(x.factor))
    return column_norms(x.values**2) ** 2


def complete_moments(study: Study, columns: Array) -> Moments:
    """The moments of float64 columns that have no missing values."""
    (n, p), n_targets = columns.shape, study.targets.values.shape[1]
    counts = np.full(p, n)
    if not study.has_rows_to_spare:
        return Moments.untested(n_targets, counts, Status.TOO_FEW_ROWS)
    contrasts, x = study.contrasts, study.adjustment.residualise(columns)
    status = Status.OK if contrasts.n_tests else Status.UNTESTABLE_TARGET
    moments = Moments.untested(n_targets, counts, status)
    moments.status[x.factor == 0] = Status.EXPLAINED_BY_COVARIATES
    moments.status[x.constant] = Status.CONSTANT
    ok, u = moments.status == Status.OK, contrasts.u
    for t in np.flatnonzero(contrasts.testable):
        r, variance = correlate(
            x,
            u.values[:, [t]],
            contrasts.adjusted[:, [t]],
            u.noise[t],
            [level[t] for level in contrasts.u_cubes],
            study.dependence,
        )
        moments.correlation[t, ok], moments.variance[t, ok] = r[ok], variance[ok]
        moments.df[t, ok] = contrasts.df[t]
        moments.slope_unit[t, ok] = slope_unit(x.factor[ok], u.factor[[t]])
    moments.n_tests[ok] = contrasts.n_tests
    moments.concentration[:] = concentration(x, study.dependence)
    return moments


def slope_unit(x_factor: Array, u_factor: Array) -> Array:
    with np.errstate(over="ignore"):  # a slope can be beyond float64; its test is not
        return divide(x_factor, u_factor)
