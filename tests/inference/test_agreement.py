"""A p-value and an interval agree about zero, or the printed result says why not."""

import numpy as np
import pytest

import skr2
from tests.support import quiet, regress

CALLS = {
    "multiple_r2": skr2.multiple_r2,
    "marginal_r2": skr2.marginal_r2,
    "incremental_r2": lambda X, y, **o: skr2.incremental_r2(X[:, :6], y, X[:, 6], **o),
    "prediction_r2": lambda X, y, **o: skr2.prediction_r2(y, 1.6 + X[:, 0] / 4, **o),
}


def samples():
    rng = np.random.default_rng(0)
    for effect in np.linspace(0, 0.6, 60):
        X = rng.lognormal(size=(100, 8))
        yield X, effect * X[:, 0] + rng.lognormal(size=100)


def printed(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize("name", CALLS)
def test_there_is_a_note_exactly_where_they_disagree(name, method):
    disagreements = 0
    for X, y in samples():
        with quiet():
            result = CALLS[name](X, y, method=method, confidence_level=0.9)
        significant = np.less(result.pvalue, 0.1)
        excludes = np.greater(result.ci.low, 0) | np.less(result.ci.high, 0)
        text = printed(result)
        assert ("90% interval includes 0" in text) == np.any(significant & ~excludes)
        assert ("interval leaves out 0" in text) == np.any(~significant & excludes)
        assert ("need not agree" in text) == np.any(significant != excludes)
        disagreements += np.any(significant != excludes)
    assert disagreements


def test_the_regressor_s_summary_has_the_note_too():
    with quiet():
        models = [regress(X, y, confidence_level=0.9) for X, y in samples()]
    noted = ["need not agree" in printed(model.summary()) for model in models]
    assert noted == [(m.r2_pvalue_ < 0.1) != (m.r2_ci_.low > 0) for m in models]
    assert any(noted)
