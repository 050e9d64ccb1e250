"""Coefficients and their errors, against R and statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support import from_r, regress, regression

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
    assert_allclose(table, expected, rtol=1e-9)
