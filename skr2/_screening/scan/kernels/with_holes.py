"""Sums over each column's observed rows, compiled, when there are no covariates."""

from collections.abc import Sequence

import numpy as np

from skr2._data.matrix.blocks import column_tiles
from skr2._screening.design.bell_mccaffrey import inverse_df
from skr2._screening.scan.kernels.common import kernel
from skr2._screening.scan.terms import Term
from skr2._utils.types import Array

# What `_observed` sums, in its order. The last four serve the degrees of freedom.
_OBSERVED = [
    Term(), Term(x=2), Term(u=1, x=1), Term(x=3), Term(u=3), Term(a=2, x=2),
    Term(a=2, u=1, x=1), Term(a=2, u=2), Term(x=4), Term(u=1, x=3), Term(u=2, x=2),
    Term(u=3, x=1), Term(u=4), Term(a=2), Term(a=2, u=1), Term(a=4),
]  # fmt: skip


@kernel
def _observed(columns: Array, y: Array, floor: float, out: Array) -> None:
    n = len(y)
    xs, us = np.empty(n), np.empty(n)
    for j in range(len(columns)):
        column = columns[j]
        count = x_total = y_total = 0.0
        for i in range(n):
            seen = column[i] == column[i]
            xs[i] = column[i] if seen else 0.0
            us[i] = 1.0 if seen else 0.0
            count += us[i]
            x_total += xs[i]
            y_total += us[i] * y[i]
        x_mean, y_mean = x_total / count, y_total / count

        kept = xx = xxx = xxxx = 0.0
        for i in range(n):
            x, u = (xs[i] - x_mean) * us[i], (y[i] - y_mean) * us[i]
            xs[i], us[i], x2 = x, u, x * x
            kept, xx, xxx, xxxx = kept + u * u, xx + x2, xxx + x2 * x, xxxx + x2 * x2

        scale, one_minus_h = 1 / np.sqrt(kept), 1 - 1 / count
        ux = uuu = uxxx = uuxx = uuux = uuuu = 0.0
        for i in range(n):
            x, u = xs[i], us[i] * scale
            us[i], u2, both = u, u * u, u * x
            ux, uuu, uuuu = ux + both, uuu + u2 * u, uuuu + u2 * u2
            uxxx, uuxx, uuux = (
                uxxx + both * (x * x),
                uuxx + both * both,
                uuux + both * u2,
            )
        wxx = wux = wuu = w1 = wu = ww = 0.0
        for i in range(n):
            x, u = xs[i], us[i]
            w = u * u / max(one_minus_h - u * u, floor)
            wxx, wux, wuu = wxx + w * x * x, wux + w * u * x, wuu + w * u * u
            w1, wu, ww = w1 + w, wu + w * u, ww + w * w
        sums = (
            count, xx, ux, xxx, uuu, wxx, wux, wuu, xxxx, uxxx, uuxx, uuux, uuuu, w1,
            wu, ww, x_mean, kept,
        )  # fmt: skip
        for k in range(len(sums)):
            out[k, j] = sums[k]


def has(terms: Sequence[Term]) -> bool:
    return set(terms) <= set(_OBSERVED)


def observed(
    terms: Sequence[Term], columns: Array, u: Array, floor: float
) -> tuple[dict[Term, Array], Array]:
    """The twin of the products in `holes`, when there are no covariates."""
    out = np.empty((len(_OBSERVED) + 2, columns.shape[1]))
    for some, tile in column_tiles(columns):
        lines, part = (
            np.array(tile.T, np.float64, order="C"),
            np.empty_like(out[:, some]),
        )
        _observed(lines, np.ascontiguousarray(u), floor, part)
        out[:, some] = part
    sums, (mean, kept) = dict(zip(_OBSERVED, out, strict=False)), out[-2:]
    n, w, ww = sums[Term()], sums[Term(a=2)], sums[Term(a=4)]
    wu, wuu = sums[Term(a=2, u=1)], sums[Term(a=2, u=2)]
    trace = w - w / n - wuu
    checks = np.array(
        [mean, n * mean**2, kept, kept, trace, inverse_df(n, w, wu, wuu, ww)]
    )
    return {term: sums[term] for term in terms}, checks
