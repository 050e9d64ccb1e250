"""Coefficients and their errors, against R and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skr2._inference.summary import summary_table
from tests.support import assert_rate, cluster_labels, from_r, regress, regression

DATA, SANDWICH = from_r()
PAPER = {"method": "asymptotic"}
OPTIONS = {
    "hc0": PAPER,
    "hc3": {},
    "weighted_hc0": PAPER | {"sample_weight": DATA["weight"]},
    "weighted_hc3": {"sample_weight": DATA["weight"]},
    "cr0": PAPER | {"clusters": DATA["cluster"]},
    "cr3": {"clusters": DATA["cluster"]},
    "newey_west": PAPER | {"hac": 4},
    "andrews": PAPER | {"hac": "auto"},
}


@pytest.mark.parametrize("name", OPTIONS)
def test_covariances_equal_r(name):
    X = np.column_stack([DATA[column] for column in "abc"])
    model, expected = (
        regress(X, DATA["y"], **OPTIONS[name]),
        SANDWICH[name].reshape(4, 4),
    )
    assert_allclose(model.coef_covariance_, expected[1:, 1:], rtol=1e-9)
    assert_allclose(
        [model._intercept_se, *model.coef_se_], np.sqrt(expected.diagonal()), rtol=1e-9
    )


def test_the_table_equals_statsmodels(method):
    sm = pytest.importorskip("statsmodels.api")
    X, y = regression()
    calibrated = method == "calibrated"
    fit = sm.OLS(y, sm.add_constant(X + 3)).fit(
        cov_type="HC3" if calibrated else "HC0", use_t=calibrated
    )
    table = regress(X + 3, y, method=method, confidence_level=0.9).summary().to_frame()
    assert list(table.pop("name")) == ["intercept", "x0", "x1", "x2", "x3"]
    expected = np.column_stack(
        [fit.params, fit.bse, fit.conf_int(0.1), fit.tvalues, fit.pvalues]
    )
    # Calibrated intervals and p-values have their own degrees of freedom: see below.
    same = [0, 1, 4] if calibrated else slice(None)
    assert_allclose(table.to_numpy()[:, same], expected[:, same], rtol=1e-9)


def degrees_of_freedom(X, y, weights, units):
    """Each coefficient's, from explicit matrices and a refit without each unit."""
    design = np.column_stack([np.ones(len(y)), X])
    a = np.linalg.solve(design.T * weights @ design, design.T * weights).T
    errors, root = np.empty(len(y)), np.sqrt(weights)
    member = np.unique(units)[:, None] == units
    for out in member:
        fit = np.linalg.lstsq((design.T * root).T[~out], (y * root)[~out], rcond=None)
        errors[out] = y[out] - design[out] @ fit[0]
    found = []
    for s, score in zip((member @ a**2).T, (member @ (a.T * errors).T).T, strict=True):
        r = score**2 / s
        slope = np.clip(np.polyfit(s, r, 1)[0], 0, r.mean() / s.mean())
        loads = s * (r.mean() + slope * (s - s.mean()))
        found.append(min(v.sum() ** 2 / (v @ v) for v in (s, loads)) - 1)
    return np.maximum(found, 1)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clusters", [None, cluster_labels(80)])
def test_each_coefficient_has_its_own_degrees_of_freedom(clusters, weighted):
    X, y = regression()
    X[:, 1] = X[:, 1] ** 2
    weights = np.random.default_rng(1).uniform(1, 1 + 3 * weighted, 80)
    table = summary_table(regress(X, y, weights, clusters).summary())
    units = np.arange(80) if clusters is None else clusters
    df = degrees_of_freedom(X, y, weights, units)
    assert_allclose(table["pvalue"], 2 * stats.t.sf(abs(table["statistic"]), df))
    margin = stats.t.isf(0.025, df) * table["standard_error"]
    assert_allclose(table["ci_high"], table["estimate"] + margin)


@pytest.mark.filterwarnings("ignore:The p-value is below")
def test_the_size_on_a_skewed_column_that_sets_the_spread():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(500):
        x, e = rng.exponential(size=(2, 200)) - 1
        model = regress(x[:, None], e * np.sqrt(0.2 + 0.8 * x**2))
        rejected.append(summary_table(model.summary())["pvalue"][1] < 0.05)
    assert_rate(rejected, 0.03, 0.055)
