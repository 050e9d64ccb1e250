"""Whether a series forgets its past quickly enough for a HAC variance to hold."""

import numpy as np
from scipy import special

from skr2._inference.long_run import Cosine, first_order_fit, whitened_cosines
from skr2._utils.numerics import divide
from skr2._utils.types import Array

# The variance of a sum is the spectrum at frequency zero, which the cosine estimator
# finds by averaging a band of low frequencies. A persistent series has a narrow peak at
# zero. If the band is wider than this share of the peak, the average is too low.
_MAX_BAND_TO_PEAK = 0.5
# A short series fails sooner: 5% tests reject over 7% from about this lag-one
# autocorrelation on, if the rows are worth fewer than so many independent ones.
_HIGH_AUTOCORRELATION = 0.77
_FEW_EFFECTIVE_ROWS = 30
# A slow component must raise the power of the slowest cosines this many times above
# that of faster ones. Short memory that is not quite AR(1) stays below it.
_SLOW_POWER_RATIO = 4.5
# The chance that AR(1) series, however many, seem to have a slow component.
_FALSE_ALARM = 0.01
# The faster cosines run up to this multiple of the number that the estimator uses.
_COMPARISON_BAND = 4


def diagnose(series: Array) -> str | None:
    """Say how a column of `series` is too persistent; None if none is."""
    n = len(series)
    rho = float(np.abs(first_order_fit(series)[0]).max())
    # Products of two such series have autocorrelation ρ².
    band_to_peak = np.pi * Cosine().df(n) / n * rho / (1 - rho**2)
    short = n * (1 - rho) / (1 + rho) < _FEW_EFFECTIVE_ROWS
    if band_to_peak > _MAX_BAND_TO_PEAK or (short and rho > _HIGH_AUTOCORRELATION):
        return f"lag-one autocorrelation {rho:.2f}"
    if _has_slow_component(series):
        return "it drifts slowly beneath its noise"
    return None


def _has_slow_component(series: Array) -> bool:
    """Test for more power at the lowest frequencies than an AR(1) fit explains.

    Noise on top of a slow component hides it from the lag-one autocorrelation. Once
    whitened, an AR(1) series has the same power in every cosine, so that the ratio of
    the mean power in two bands follows an F law.
    """
    n, n_series = series.shape
    used = int(Cosine().df(n))
    slow, last = max(used // 2, 1), min(_COMPARISON_BAND * used, n - 1)
    if last <= used:
        return False
    power = whitened_cosines(series - series.mean(axis=0), last, pooled=False) ** 2
    ratio = divide(power[:slow].mean(axis=0), power[used:].mean(axis=0)).max()
    by_chance = special.fdtri(slow, last - used, 1 - _FALSE_ALARM / n_series)
    return bool(ratio > max(by_chance, _SLOW_POWER_RATIO))
