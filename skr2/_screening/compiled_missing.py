"""The compiled twin of `missing.observed_sums`."""

import numpy as np

from skr2._data.aliases import Array
from skr2._screening.compiled import kernel
from skr2._screening.missing import MIN_ROOM, ObservedSums


def observed_sums(columns: Array, y: Array, calibrated: bool) -> ObservedSums:
    out = np.zeros((len(ObservedSums._fields), columns.shape[1]))
    _fill(
        np.ascontiguousarray(columns.T),
        np.ascontiguousarray(y),
        calibrated,
        MIN_ROOM,
        out,
    )
    return ObservedSums(*out)


@kernel
def _fill(
    columns: Array, y: Array, calibrated: bool, min_room: float, out: Array
) -> None:
    n = len(y)
    x, d = np.empty(n), np.empty(n)
    for j in range(len(columns)):
        column = columns[j]
        count = x_total = y_total = 0.0
        for i in range(n):
            seen = column[i] == column[i]
            x[i] = column[i] if seen else 0.0
            d[i] = 1.0 if seen else 0.0
            count += d[i]
            x_total += x[i]
            y_total += d[i] * y[i]
        mean, y_mean = x_total / count, y_total / count

        xx = xd = dd = xxx = ddd = xxxx = 0.0
        for i in range(n):
            a, b = (x[i] - mean) * d[i], (y[i] - y_mean) * d[i]
            x[i], d[i] = a, b
            xx, xd, dd = xx + a * a, xd + a * b, dd + b * b
            xxx, ddd, xxxx = xxx + a * a * a, ddd + b * b * b, xxxx + a * a * a * a

        theta, tau, room = xd / dd, xd / xx, (1 - 1 / count) * dd
        spread = w1 = wd = wdd = ww = wwdd = 0.0
        for i in range(n):
            a, b = x[i], d[i]
            w = b * b / max(room - b * b, min_room * dd)
            spread += (
                w * (a - theta * b) ** 2 if calibrated else (a * (b - tau * a)) ** 2
            )
            w1, wd, wdd = w1 + w, wd + w * b, wdd + w * b * b
            ww, wwdd = ww + w * w, wwdd + w * w * b * b
        sums = (mean, xx, xd, dd, xxx, ddd, xxxx, spread, w1, wd, wdd, ww, wwdd)
        for k in range(len(sums)):
            out[k, j] = sums[k]
