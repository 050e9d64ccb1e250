"""Columns with missing values, each tested on exactly its own complete rows."""

from typing import NamedTuple

import numpy as np

from skr2._data.aliases import Array
from skr2._data.blocks import CACHE_CELLS, column_tiles
from skr2._data.records import overwrite
from skr2._data.scaling import column_dots
from skr2._screening.contrasts import Study
from skr2._screening.explicit import complete_moments
from skr2._screening.moments import Moments, Status, in_range, skew_guard
from skr2._screening.sums import Engine

# A floor on 1 − h. A column whose rows come near it is done on its own.
MIN_ROOM = 1e-3


class ObservedSums(NamedTuple):
    """Sums over each column's observed rows, named by their terms.

    There, x is the centred column, d the centred target, and w = u² / (1 − h).
    """

    mean: Array
    xx: Array
    xd: Array
    dd: Array
    xxx: Array
    ddd: Array
    xxxx: Array
    # Σ w (x − θd)² if calibrated, and otherwise Σ x² (d − τx)².
    spread: Array
    w: Array
    wd: Array
    wdd: Array
    ww: Array
    wwdd: Array


def observed_sums(columns: Array, y: Array, calibrated: bool) -> ObservedSums:
    tiles = column_tiles(columns, CACHE_CELLS // 2)
    return ObservedSums(
        *np.hstack([_tile_sums(tile, y, calibrated) for _, tile in tiles])
    )


def _tile_sums(tile: Array, y: Array, calibrated: bool) -> Array:
    ones, mask = np.ones(len(y)), (~np.isnan(tile)).astype(np.float64)
    x = np.fmax(tile, 0.0)
    x += np.fmin(tile, 0.0)  # zero for NaN, and quicker than a masked copy
    count = ones @ mask
    mean = ones @ x / count
    x -= mean
    x *= mask
    d = np.subtract(y[:, None], y @ mask / count, out=np.empty_like(x))
    d *= mask
    x2, d2 = x * x, d * d
    xx, xd, dd = ones @ x2, column_dots(x, d), ones @ d2
    plain = [
        mean,
        xx,
        xd,
        dd,
        column_dots(x2, x),
        column_dots(d2, d),
        column_dots(x2, x2),
    ]

    w = np.subtract((1 - 1 / count) * dd, d2, out=mask)
    np.divide(d2, np.maximum(w, MIN_ROOM * dd, out=w), out=w)
    residuals, weights = (x - xd / dd * d, w) if calibrated else (d - xd / xx * x, x2)
    spread = column_dots(weights, np.square(residuals, out=residuals))
    wd = np.multiply(w, d, out=d2)
    weighted = [
        ones @ w,
        ones @ wd,
        column_dots(wd, d),
        column_dots(w, w),
        column_dots(wd, wd),
    ]
    return np.array([*plain, spread, *weighted])


def incomplete_moments(study: Study, columns: Array, engine: Engine) -> Moments:
    observed = ~np.isnan(columns)
    counts = np.count_nonzero(observed, axis=0)
    moments = Moments.untested(len(study.targets.names), counts, Status.TOO_FEW_ROWS)
    left, dependence = counts > 2, study.dependence
    independent = dependence.units is None and not dependence.serial
    if independent and not study.covariates.shape[1]:
        left &= ~_fill_together(moments, study, columns, engine)

    by_pattern: dict[bytes, list[int]] = {}
    for j in np.flatnonzero(left).tolist():
        by_pattern.setdefault(observed[:, j].tobytes(), []).append(j)
    for same in map(np.array, by_pattern.values()):
        rows = np.flatnonzero(observed[:, same[0]])
        part = study if len(rows) == len(columns) else study.subset(rows)
        overwrite(moments, same, complete_moments(part, columns[np.ix_(rows, same)]))
    return moments


def _fill_together(
    moments: Moments, study: Study, columns: Array, engine: Engine
) -> Array:
    """With only an intercept to remove, do all the easy columns at once.

    Returns a mask of those done.
    """
    summarise = observed_sums
    if engine == "numba":
        from skr2._screening.compiled_missing import observed_sums as summarise

    contrasts, calibrated = study.contrasts, study.dependence.calibrated
    n = moments.n_observations
    easy = n > 2
    # A target that cannot be tested on all the rows cannot be on fewer.
    for t in np.flatnonzero(contrasts.testable):
        with np.errstate(all="ignore"):  # what goes wrong here is not easy
            s = summarise(columns, contrasts.u.values[:, t], calibrated)
            r = s.xd / np.sqrt(s.xx * s.dd)
            variance = s.spread / (s.xx if calibrated else s.xx * s.dd)
            easy &= in_range(s.xx) & (s.xx > n * (1e-6 * s.mean) ** 2) & (s.dd > 1e-8)
            easy &= (s.w < 0.1 / MIN_ROOM) & (r**2 < 1 - 1e-8) & (variance > 1e-12 / n)
            if calibrated:
                variance += skew_guard(r, [s.xxx / s.xx**1.5], [s.ddd / s.dd**1.5])
            moments.correlation[t], moments.variance[t] = r, variance
            moments.df[t] = _intercept_only_df(s, n)
            moments.slope_unit[t] = np.sqrt(s.dd / s.xx) / contrasts.u.factor[t]
            moments.concentration[:] = s.xxxx / s.xx**2
    moments.status[:], moments.n_tests[:] = Status.OK, contrasts.n_tests

    hard = np.flatnonzero(~easy)
    overwrite(
        moments, hard, Moments.untested(len(contrasts.df), n[hard], Status.TOO_FEW_ROWS)
    )
    low, high = (extreme.reduce(columns[:, hard]) for extreme in (np.fmin, np.fmax))
    constant = hard[(low == high) & (n[hard] > 2)]
    moments.status[constant], easy[constant] = Status.CONSTANT, True
    return easy


def _intercept_only_df(s: ObservedSums, n: Array) -> Array:
    """Bell and McCaffrey's df, written out for the basis [1 / √n, u]."""
    diagonal = s.ww * (1 - 2 / n) - 2 * s.wwdd / s.dd
    gram = (s.w / n) ** 2 + 2 * s.wd**2 / (n * s.dd) + (s.wdd / s.dd) ** 2
    return np.maximum(1 / (diagonal + gram), 1)
