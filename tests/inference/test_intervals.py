import numpy as np
import pytest
from scipy import stats

from skr2._inference.intervals import IntervalRule, Noncentral


def rule(signal, chi2_df, df):
    signal, chi2_df, df = (a.ravel() for a in np.meshgrid(signal, chi2_df, df))
    ones = np.ones(len(df))
    return Noncentral(signal / 100, chi2_df / 100, ones / 100, df, ones, ones)


def test_limits_are_nested_whatever_the_degrees_of_freedom():
    everywhere = rule(
        [0, *np.geomspace(1e-3, 1e3, 25)], [0, 0.01, 0.3, 1, 3, 30], [1.0, 2, 5, 100]
    )
    low, high = np.transpose(
        [everywhere.limits(tail) for tail in np.geomspace(0.45, 1e-4, 30)], (1, 0, 2)
    )
    assert (low <= high).all()
    assert (np.diff(low, axis=0) <= 1e-9).all()
    assert (np.diff(high, axis=0) >= -1e-9).all()


def test_without_a_floor_on_the_chi2_df_the_lower_limit_would_rise_with_the_level():
    # Here f² = b, so there is no sign of an effect, on one degree of freedom.
    def lower_limit_is_positive(tail):
        c = (stats.t.ppf(tail, 1) / stats.norm.ppf(tail)) ** 2
        return stats.chi2.sf(1 / c, 1 / c) < tail

    assert not lower_limit_is_positive(0.025)
    assert lower_limit_is_positive(0.0005)
    assert rule([1.0], [1.0], [1.0]).limits(0.0005)[0] == 0


def test_a_subclass_cannot_take_over_its_parent_s_saved_results():
    with pytest.raises(TypeError, match="needs a `kind`"):
        type("Tweaked", (Noncentral,), {})
    assert (
        type(IntervalRule.from_state(rule([1.0], [1.0], [1.0]).to_state()))
        is Noncentral
    )
