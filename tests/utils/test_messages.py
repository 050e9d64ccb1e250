"""Warnings come once, at the user's line, and only for a reason."""

import sys
import warnings

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline

import skr2
from skr2 import plot
from tests.support import regress, regression, screen

X, Y = regression(200)
RNG = np.random.default_rng(0)
NOISE, SPARSE = RNG.normal(size=(200, 30)), RNG.poisson(0.03, size=(200, 50))
SLOW = lfilter([1], [1, -0.97], NOISE[:, 0])
FEW, LOPSIDED = np.arange(200) % 4, np.maximum(np.arange(200), 180)

WARNED = {
    "only 4 clusters": lambda: skr2.RobustR2Regressor().fit(X, Y, clusters=FEW),
    "only 4 clusters,": lambda: skr2.RobustMarginalScreener(n_jobs=2).fit(
        X, Y, clusters=FEW
    ),
    "most of the rows": lambda: skr2.lmg_r2(X, Y, clusters=LOPSIDED),
    "too persistent": lambda: skr2.autoregression_r2(SLOW, 1),
    "is too persistent": lambda: skr2.RobustMarginalScreener(hac="auto").fit(X, SLOW),
    "series is too": lambda: skr2.marginal_r2(X, SLOW, hac=5),
    "bias is not small": lambda: skr2.multiple_r2(NOISE, Y, method="asymptotic"),
    "rows dominate": lambda: skr2.marginal_scores(SPARSE, Y, method="asymptotic"),
    "not identified": lambda: make_pipeline(skr2.RobustR2Regressor()).fit(
        X[:, [0, 0]], Y
    ),
    "k=9": lambda: make_pipeline(
        skr2.RobustMarginalScreener(mode="k_best", k=9), "passthrough"
    ).fit(X, Y),
}


@pytest.mark.parametrize("message", WARNED)
def test_warnings_point_at_the_caller(message):
    with pytest.warns(skr2.InferenceWarning, match=message) as caught:
        WARNED[message]()
    assert [warning.filename for warning in caught] == [__file__]


def test_ordinary_data_raises_none(analysis, method):
    X, y = regression(500)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for options in [{}, {"hac": "auto"}, {"clusters": np.arange(500) % 40}]:
            assert analysis(X, y + X[:, 1] + X[:, 2], **options) is not None
            assert screen(X, y, method=method, **options).get_support().any()


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("numba", "fast", lambda: screen(X, Y, engine="numba")),
        ("tqdm.auto", "progress", lambda: screen(X, Y, verbose=1)),
        ("pandas", "pandas", regress(X, Y).summary().to_frame),
        ("matplotlib.pyplot", "plot", lambda: plot.qq(screen(X, Y))),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, module, extra, call):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"\.\[{extra}\]"):
        call()
