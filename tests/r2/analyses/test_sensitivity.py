import numpy as np
import pytest

import skr2
from tests.support import covers, regression


@pytest.mark.parametrize("means", [None, [0, 0, 0]])
def test_the_ishigami_function(method, means):
    a, b = 7, 0.1
    X = np.random.default_rng(0).uniform(-np.pi, np.pi, size=(50_000, 3))
    y = np.sin(X[:, 0]) * (1 + b * X[:, 2] ** 4) + a * np.sin(X[:, 1]) ** 2
    variance = a**2 / 8 + b * np.pi**4 / 5 + b**2 * np.pi**8 / 18 + 0.5
    amplitude = 1 + b * np.pi**4 / 5
    # E[x sin x] = 1 and Var x = π²/3; the other two effects are even functions.
    linear = np.array([3 * amplitude**2 / np.pi**2, 0, 0]) / variance
    sobol = np.array([amplitude**2 / 2, a**2 / 8, 0]) / variance
    result = skr2.sensitivity_r2(X, y, 1, means, method=method, confidence_level=0.999)
    assert covers(result, linear).all()
    assert (result.ci.high[:2] < sobol[:2]).all()


def test_terms_come_by_order_and_then_by_column():
    names = skr2.sensitivity_r2(*regression(p=3), max_order=5).names
    assert list(names) == ["x0", "x1", "x2", "x0:x1", "x0:x2", "x1:x2", "x0:x1:x2"]


def test_named_means_are_matched_by_name():
    pandas = pytest.importorskip("pandas")
    X, y = regression(p=2)
    frame, means = (
        pandas.DataFrame(X, columns=["a", "b"]),
        pandas.Series({"b": 1.0, "a": 0.0}),
    )
    result = skr2.sensitivity_r2(frame, y, means=means)
    assert result.names[2] == "a:b"
    assert result.estimate[2] == pytest.approx(
        np.corrcoef(X[:, 0] * (X[:, 1] - 1), y)[0, 1] ** 2
    )


def test_refusals():
    with pytest.raises(ValueError, match=r"limited to 10,000.*max_order"):
        skr2.sensitivity_r2(*regression(p=30), max_order=10)
    with pytest.raises(ValueError, match="means must"):
        skr2.sensitivity_r2(*regression(), means=[0, 0])
