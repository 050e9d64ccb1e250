"""Tail computations that stay accurate where SciPy's underflow or stall."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from skr2._utils.types import Array

# From here on a non-central χ² is inverted by its Cornish–Fisher expansion.
_LARGE_CHI2 = 2e4
# For more statistics than this, interpolating is quicker than Student's tail.
_MANY = 4096
# The interpolation covers normal scores up to this; larger ones are computed exactly.
_SMOOTH_RANGE = 8.0
# A tail below this is about to underflow, so its logarithm is computed directly.
_TINY_TAIL = 1e-290


def noncentrality(x: Array, df: Array, probability: float) -> Array:
    """The λ at which P(χ²(df, λ) ≤ x) = `probability`, or 0 if there is none."""
    root = np.zeros(x.shape)
    exists = special.chdtr(df, x) > probability
    large = exists & (x > _LARGE_CHI2)
    exact = exists & ~large
    root[exact] = special.chndtrinc(x[exact], df[exact], probability)
    if large.any():
        x, df, z = x[large], df[large], special.ndtri(probability)
        guess = np.maximum(x - df, 0)
        for _ in range(12):
            variance, third = 2 * (df + 2 * guess), 8 * (df + 3 * guess)
            excess = z * np.sqrt(variance) + (z**2 - 1) * third / (6 * variance)
            guess = np.maximum(x - df - excess, 0)
        root[large] = guess
    return root


def student_log_tail(t: Array, df: Array) -> Array:
    """log P(|T| ≥ |t|) for Student's T, finite however far out t lies."""
    t, df = np.broadcast_arrays(np.abs(t), df)
    tail = 2 * special.stdtr(df, -t)
    log_tail = np.log(np.maximum(tail, _TINY_TAIL))
    far = tail < _TINY_TAIL
    if far.any():
        log_tail[far] = _far_log_tail(t[far], df[far])
    return log_tail


def _far_log_tail(t: Array, df: Array) -> Array:
    """The incomplete beta function by its continued fraction, in logarithms."""
    a, ratio = df / 2, t**2 / df
    x = 1 / (1 + ratio)
    fraction = np.ones_like(x)
    for m in range(30, -1, -1):
        even = (m + 1) * (-0.5 - m) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + 0.5 + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        fraction = 1 + odd / (1 + even / fraction)
    front = -a * np.log1p(ratio) - np.log1p(1 / ratio) / 2
    return front - np.log(a * fraction) - special.betaln(a, 0.5)


def normal_tail(z: Array) -> tuple[Array, Array]:
    """P(|Z| ≥ z) for a standard normal Z and z ≥ 0, and its logarithm."""
    tail = special.erfc(z / np.sqrt(2))
    log_tail = np.log(np.maximum(tail, _TINY_TAIL))
    far = tail < _TINY_TAIL
    log_tail[far] = special.log_ndtr(-z[far]) + np.log(2)
    return tail, log_tail


def normal_score(log_tail: Array) -> Array:
    """The z ≥ 0 whose two-sided normal tail has this logarithm."""
    return np.abs(special.ndtri_exp(log_tail - np.log(2)))


def student_score(t: Array, df: Array) -> Array:
    """The z ≥ 0 that is as extreme for a normal as |t| is for Student's T."""
    t, df = np.broadcast_arrays(t, df)
    if t.size < _MANY:
        return normal_score(student_log_tail(t, df))

    # z is close to a = √(ν log(1 + t²/ν)). The ratio z / a is so smooth in a and in 1/ν
    # that a polynomial through a grid of exact values matches it to rounding error.
    least, most = df.min(), df.max()
    reach, width = _SMOOTH_RANGE * min(1, np.sqrt(least) / 4), 1 / least - 1 / most
    # A narrow range of ν needs a low degree, and so does a large ν.
    degrees = (
        20,
        int(np.ceil(38 / np.log(16 * max(1, least / 8) / least / width)))
        if width
        else 0,
    )
    nodes = [chebyshev.chebpts1(degree + 1) for degree in degrees]
    a, nu = (
        reach * (nodes[0][:, None] + 1) / 2,
        1 / (1 / most + width * (nodes[1] + 1) / 2),
    )
    exact = normal_score(student_log_tail(np.sqrt(nu * np.expm1(a**2 / nu)), nu))
    by_a, by_nu = (np.linalg.inv(chebyshev.chebvander(x, len(x) - 1)) for x in nodes)
    coefficients = by_nu @ (by_a @ (exact / a)).T

    a = np.sqrt(df * np.log1p(t**2 / df))
    score, beyond = np.empty_like(a), a > reach
    for start in range(
        0, len(a), _MANY
    ):  # pieces that stay in cache are twice as quick
        at = slice(start, start + _MANY)
        x = np.minimum(a[at] * (2 / reach) - 1, 1)
        ratios = coefficients @ chebyshev.chebvander(x, degrees[0]).T
        x = (1 / df[at] - 1 / most) * (2 / (width or 1)) - 1
        score[at] = a[at] * chebyshev.chebval(x, ratios, tensor=False)
    score[beyond] = normal_score(student_log_tail(t[beyond], df[beyond]))
    return score
