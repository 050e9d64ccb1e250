"""The statistics from explicit residuals: slower than sums, but never cancelling."""

import numpy as np

from skr2._data.aliases import Array
from skr2._data.scaling import EPS, MAX_ROUNDING, column_norms
from skr2._screening.contrasts import Residualised, Study, cubes_by_level
from skr2._screening.moments import Moments, Status, skew_guard


def complete_moments(study: Study, columns: Array) -> Moments:
    """The moments of float64 columns that have no missing values."""
    (n, p), n_targets = columns.shape, len(study.targets.names)
    counts = np.full(p, n)
    if not study.has_rows_to_spare:
        return Moments.untested(n_targets, counts, Status.TOO_FEW_ROWS)
    contrasts, x = study.contrasts, study.adjustment.residualise(columns)
    status = Status.OK if contrasts.n_tests else Status.UNTESTABLE_TARGET
    moments = Moments.untested(n_targets, counts, status)
    moments.status[x.factor == 0] = Status.EXPLAINED_BY_COVARIATES
    moments.status[x.constant] = Status.CONSTANT
    ok = moments.status == Status.OK
    for t in np.flatnonzero(contrasts.testable).tolist():
        r, variance = _correlate(study, x, t)
        moments.correlation[t, ok], moments.variance[t, ok] = r[ok], variance[ok]
        moments.df[t, ok] = contrasts.df[t]
        with np.errstate(over="ignore"):  # a slope can exceed float64; its test cannot
            moments.slope_unit[t, ok] = x.factor[ok] / contrasts.u.factor[t]
    moments.n_tests[ok] = contrasts.n_tests
    moments.concentration[ok] = column_norms(x.values**2)[ok] ** 2
    return moments


def _correlate(study: Study, x: Residualised, t: int) -> tuple[Array, Array]:
    """Each column's correlation with target `t`, and its variance."""
    contrasts, dependence = study.contrasts, study.dependence
    u = contrasts.u.values[:, [t]]
    r = u[:, 0] @ x.values
    r[np.abs(r) < 8 * EPS] = 0
    if dependence.calibrated:
        residuals, weights = x.values - r * u, contrasts.adjusted[:, [t]]
        u_cubes = [level[t] for level in contrasts.u_cubes]
        guard = skew_guard(r, cubes_by_level(x.values, dependence), u_cubes)
    else:
        residuals, weights, guard = u - r * x.values, x.values, np.zeros_like(r)
    rounding = np.minimum(x.noise + contrasts.u.noise[t], MAX_ROUNDING)
    perfect = column_norms(residuals) <= rounding
    variance = dependence.variances(weights * residuals) + guard
    # A floor, reached by every perfect predictor alike, keeps the statistic finite.
    floor = (EPS / dependence.n_rows) ** 2
    r = np.where(perfect, np.sign(r), np.clip(r, -1, 1))
    return r, np.where(perfect, floor, np.maximum(variance, floor))
