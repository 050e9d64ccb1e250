"""The Gaussian-theory interval for R², by Lee's (1971) approximation."""

from numbers import Real

import numpy as np
from scipy import optimize, stats

from skr2._inference.results import ConfidenceInterval
from skr2._utils.arguments import check_integer, check_probability


def gaussian_r2_interval(
    r2: float, n: int, p: int, confidence_level: float = 0.95
) -> ConfidenceInterval:
    """Give the interval for R² that holds when y and the columns are jointly Gaussian.

    It serves readers who have only a published R², n and p. It is not robust: with
    unequal variances or skewed columns it covers too rarely, however large n is.
    With the data at hand, use `multiple_r2`.

    Parameters
    ----------
    r2 : float
        The sample R², not the adjusted one.
    n : int
        The number of rows.
    p : int
        The number of predictors, without the intercept.
    confidence_level : float, default=0.95

    Returns
    -------
    ConfidenceInterval

    See Also
    --------
    multiple_r2 : The robust interval, from the data.

    References
    ----------
    Lee (1971), for the approximation to the law of the sample R².

    Dedecker, Guedj and Taupin, "Asymptotic confidence interval for R² in multiple
    linear regression", section 4, for how it fails on other data.

    Examples
    --------
    >>> from skr2 import gaussian_r2_interval
    >>> [round(limit, 4) for limit in gaussian_r2_interval(0.2, n=131, p=3)]
    [0.0764, 0.3169]
    """
    tail = (1 - check_probability("confidence_level", confidence_level)) / 2
    p = check_integer("p", p, 1)
    n = check_integer("n", n, p + 2)
    if not isinstance(r2, Real) or not 0 <= float(r2) <= 1:
        raise ValueError(
            f"r2 must be a fraction from 0 to 1, not a percentage; got {r2!r}."
        )
    if r2 == 1:
        return ConfidenceInterval(1.0, 1.0)
    return ConfidenceInterval(_limit(r2, n, p, 1 - tail), _limit(r2, n, p, tail))


def _limit(r2: float, n: int, p: int, probability: float) -> float:
    """The population R² under which the sample one has this cumulative probability."""

    def excess(z: float) -> float:
        return _lee_cdf(r2, np.sinh(z) ** 2, n, p) - probability

    if excess(0) <= 0:
        return 0.0
    beyond = np.arctanh(np.sqrt(r2)) + 4 / np.sqrt(n)
    while excess(beyond) > 0:
        beyond += 4 / np.sqrt(n)
    return float(np.tanh(optimize.brentq(excess, 0, beyond)) ** 2)


def _lee_cdf(r2: float, theta: float, rows: int, p: int) -> float:
    """P(sample R² ≤ r2), when the population has ρ² / (1 − ρ²) = `theta`."""
    n, m = rows - 1, rows - p - 1
    phi1, phi2 = (n * np.expm1(k * np.log1p(theta)) + p for k in (1, 2))
    # Lee's √(φ₂² − φ₁φ₃) simplifies to a.
    a = theta * np.sqrt((1 + theta) * n * m)
    g = (phi2 - a) / phi1
    nu, noncentrality = (phi2 - 2 * a) / g**2, a / g**2
    f = m * r2 / ((1 - r2) * nu * g)
    if noncentrality < 1e-12:
        return float(stats.f.cdf(f, nu, m))
    return float(stats.ncf.cdf(f, nu, m, noncentrality))
