import numpy as np
from scipy import optimize, stats

from skr2._inference.intervals import Noncentral


def rule(signal, chi2_df, df):
    signal, chi2_df, df = (a.ravel() for a in np.meshgrid(signal, chi2_df, df))
    ones = np.ones(len(df))
    return Noncentral(signal / 100, chi2_df / 100, ones / 100, df, ones, ones)


def test_limits_are_nested_whatever_the_degrees_of_freedom():
    everywhere = rule(
        np.geomspace(1e-3, 1e3, 25), [0.01, 0.3, 1, 3, 30], [1.0, 2, 5, 100]
    )
    low, high = np.transpose(
        [everywhere.limits(tail) for tail in np.geomspace(0.45, 1e-4, 30)], (1, 0, 2)
    )
    assert (low <= high).all()
    assert (np.diff(low, axis=0) <= 1e-9).all()
    assert (np.diff(high, axis=0) >= -1e-9).all()


def test_without_a_floor_on_the_chi2_df_the_lower_limit_would_rise_with_the_level():
    def unfloored(tail):
        c = 0.01 * (stats.t.ppf(tail, 2) / stats.norm.ppf(tail)) ** 2
        excess = lambda nc: stats.ncx2.sf(0.03 / c, 0.001 / c, nc) - tail  # noqa: E731
        return c * optimize.brentq(excess, 1e-12, 10) if excess(1e-12) < 0 else 0

    assert unfloored(0.005) > unfloored(0.025) > 0
    assert rule([3.0], [0.1], [2.0]).limits(0.005)[0] == 0
