"""Columns with missing values, each tested on exactly its own complete rows."""

import numpy as np

from skr2._data.aliases import Array
from skr2._data.records import overwrite
from skr2._data.scaling import MAX_ROUNDING, Scaling, column_norms, divide
from skr2._screening.contrasts import Residualised, Study
from skr2._screening.explicit import (
    complete_moments,
    concentration,
    correlate,
    slope_unit,
)
from skr2._screening.moments import Moments, Status, cubes

# Beyond these a column's rows leave the target too nearly constant, or resting too
# much on one row, for the quick formulas.
_MIN_SPREAD, _MAX_LEVERAGE = 1e-6, 0.99


def incomplete_moments(study: Study, columns: Array, observed: Array) -> Moments:
    dependence = study.dependence
    counts = np.count_nonzero(observed, axis=0)
    moments = Moments.untested(
        study.targets.values.shape[1], counts, Status.TOO_FEW_ROWS
    )
    left = counts > 2
    plain = dependence.units is None and not dependence.serial
    if plain and not study.covariates.shape[1]:
        left &= ~_fill_together(moments, study, columns, observed)

    by_pattern: dict[bytes, list[int]] = {}
    for j in np.flatnonzero(left).tolist():
        by_pattern.setdefault(observed[:, j].tobytes(), []).append(j)
    for same in map(np.array, by_pattern.values()):
        rows = np.flatnonzero(observed[:, same[0]])
        part = study if len(rows) == len(columns) else study.subset(rows)
        overwrite(moments, same, complete_moments(part, columns[np.ix_(rows, same)]))
    return moments


def _fill_together(
    moments: Moments, study: Study, columns: Array, observed: Array
) -> Array:
    """With only an intercept to remove, do all columns at once. Marks those done."""
    contrasts, dependence = study.contrasts, study.dependence
    mask = observed.astype(np.float64)
    counts = np.maximum(moments.n_observations, 1)
    x = _centre_observed(columns, mask, counts)
    done = moments.n_observations > 2
    # A target that cannot be tested on all the rows cannot be on fewer.
    targets = np.flatnonzero(contrasts.testable)
    done &= len(targets) == len(contrasts.testable)
    results = np.empty((4, len(targets), len(counts)))
    for k, t in enumerate(targets):
        y = contrasts.u.values[:, t]
        u = y[:, None] - y @ mask / counts
        u *= mask
        spread = column_norms(u)
        inverse = divide(1.0, spread)
        u *= inverse
        room = (1 - 1 / counts) - u * u
        done &= (spread > _MIN_SPREAD) & (room.min(axis=0) > 1 - _MAX_LEVERAGE)
        adjusted, df, u_cubes = u, np.full(len(counts), contrasts.df[t]), []
        if dependence.calibrated:
            np.maximum(room, 1 - _MAX_LEVERAGE, out=room)
            adjusted = u / np.sqrt(room)
            df, u_cubes = _intercept_only_df(u, adjusted, counts), [cubes(u)]
        noise = contrasts.u.noise[t] * inverse
        r, variance = correlate(x, u, adjusted, noise, u_cubes, dependence)
        results[:, k] = (
            r,
            variance,
            df,
            slope_unit(x.factor, contrasts.u.factor[t] * inverse),
        )

    ok = done & ~x.constant
    moments.status[done] = np.where(ok, Status.OK, Status.CONSTANT)[done]
    if ok.any():
        fields = moments.correlation, moments.variance, moments.df, moments.slope_unit
        for field, result in zip(fields, results, strict=True):
            field[:, ok] = result[:, ok]
    moments.n_tests[ok] = contrasts.n_tests
    moments.concentration[ok] = concentration(x, dependence)[ok]
    return done


def _centre_observed(columns: Array, mask: Array, counts: Array) -> Residualised:
    low, high = (np.nan_to_num(f.reduce(columns, axis=0)) for f in (np.fmin, np.fmax))
    scaling = Scaling.from_range(low, high, shift=low)
    values = scaling.apply(np.fmax(columns, low))  # zero where missing
    values -= values.sum(axis=0) / counts
    values *= mask
    norms = column_norms(values)
    inverse = divide(1.0, norms)
    values *= inverse
    noise = np.minimum(scaling.noise(norms, counts, len(mask)) * inverse, MAX_ROUNDING)
    return Residualised(values, scaling.factor * inverse, noise, scaling.constant)


def _intercept_only_df(u: Array, adjusted: Array, counts: Array) -> Array:
    """Bell and McCaffrey's df, written out for the basis [1 / √n, u]."""
    w = adjusted * adjusted
    wu = w * u
    squares = column_norms(w) ** 2 * (1 - 2 / counts) - 2 * column_norms(wu) ** 2
    gram = (
        (w.sum(axis=0) / counts) ** 2
        + 2 * wu.sum(axis=0) ** 2 / counts
        + np.einsum("ij,ij->j", wu, u) ** 2
    )
    return np.maximum(divide(1.0, squares + gram), 1)
