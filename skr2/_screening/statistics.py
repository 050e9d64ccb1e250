"""From moments to slopes, scores and p-values."""

from dataclasses import dataclass

import numpy as np

from skr2._data.alerts import warn
from skr2._data.aliases import Array
from skr2._inference.distributions import normal_score, normal_tail, student_score
from skr2._screening.moments import Moments, Status

# A column is dominated if it rests on fewer than ten rows, and is far from normal.
_MAX_CONCENTRATION, _MAX_KURTOSIS, _MANY_COLUMNS = 0.1, 9, 0.1


@dataclass(frozen=True)
class Statistics:
    """The 2-D arrays have one row a target; the rest describe the strongest one."""

    slopes: Array
    slope_variances: Array
    statistics: Array
    r2: Array
    scores: Array
    pvalues: Array
    log_pvalues: Array
    strongest: Array
    # The score before the adjustment for several targets, which sends many to 0.
    unadjusted: Array


def compute_statistics(moments: Moments, calibrated: bool) -> Statistics:
    r, unit = moments.correlation, moments.slope_unit
    statistics = r / np.sqrt(moments.variance)
    z = np.abs(statistics)
    if calibrated:
        for row, df in zip(z, moments.df, strict=True):
            tested = ~np.isnan(row)
            row[tested] = student_score(row[tested], df[tested])
    else:
        _warn_if_dominated(moments)

    scores = unadjusted = np.fmax.reduce(z, axis=0)
    pvalues, log_pvalues = normal_tail(scores)
    strongest = np.zeros(len(scores), dtype=np.int32)
    if len(z) > 1:
        strongest[:] = np.argmax(z == unadjusted, axis=0)
        log_pvalues = np.minimum(
            log_pvalues + np.log(np.maximum(moments.n_tests, 1)), 0
        )
        pvalues, scores = np.exp(log_pvalues), normal_score(log_pvalues)
    with np.errstate(over="ignore", invalid="ignore"):  # beyond float64 in such units
        slopes = r * unit
        slope_variances = moments.n_observations * moments.variance * unit * unit
    return Statistics(
        slopes,
        slope_variances,
        statistics,
        r**2,
        scores,
        pvalues,
        log_pvalues,
        strongest,
        unadjusted,
    )


def _warn_if_dominated(moments: Moments) -> None:
    kurtosis = moments.concentration * moments.n_observations
    dominated = (moments.concentration > _MAX_CONCENTRATION) & (
        kurtosis > _MAX_KURTOSIS
    )
    tested = np.count_nonzero(moments.status == Status.OK)
    if dominated.sum() > _MANY_COLUMNS * tested:
        warn(
            f"A few rows dominate {dominated.sum():,} of the {tested:,} tested "
            "columns, as in sparse or skewed data. There method='asymptotic' selects "
            "far too many; use method='calibrated'."
        )
