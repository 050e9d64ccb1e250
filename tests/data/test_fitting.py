"""A fit happens whole or not at all."""

import pickle
import sys
from types import ModuleType

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

import skr2
from tests.support import regression

ESTIMATORS = [skr2.RobustR2Regressor, skr2.RobustMarginalScreener]


class Interrupted:
    shape, dtype = (80, 9), np.dtype(float)

    def __getitem__(self, box):
        raise KeyboardInterrupt


@pytest.mark.parametrize("make", ESTIMATORS)
def test_a_failed_fit_changes_nothing(make):
    X, y = regression()
    fitted, fresh = make().fit(X, y), make()
    before = pickle.dumps(fitted)
    for estimator in (fitted, fresh):
        with pytest.raises(ValueError, match="NaN"):
            estimator.fit(np.full((80, 9), np.nan), y)
        with pytest.raises(KeyboardInterrupt):
            estimator.fit(Interrupted(), y)
    assert pickle.dumps(fitted) == before
    with pytest.raises(NotFittedError):
        fresh.summary()


def test_a_warning_turned_error_at_the_very_end_changes_nothing():
    X, y = regression()
    for estimator in (
        skr2.RobustR2Regressor(),
        skr2.RobustMarginalScreener(mode="k_best", k=3),
    ):
        before = pickle.dumps(estimator.fit(X, y))
        with pytest.raises(skr2.InferenceWarning):
            estimator.fit(X[:, [0, 0]], y)
        assert pickle.dumps(estimator) == before


def test_a_refit_drops_what_no_longer_applies():
    pandas = pytest.importorskip("pandas")
    X, y = regression()
    screener = skr2.RobustMarginalScreener().fit(
        pandas.DataFrame(X, columns=list("abcd")), y > 0
    )
    screener.fit(X, y)
    assert not hasattr(screener, "classes_")
    assert not hasattr(screener, "feature_names_in_")


@pytest.mark.parametrize("base", ESTIMATORS)
def test_a_subclass_keeps_what_it_set_before_the_fit(base):
    class Centred(base):
        def fit(self, X, y):
            self.mean_ = X.mean(axis=0)
            return super().fit(X - self.mean_, y)

    X, y = regression()
    assert (Centred().fit(X, y).mean_ == X.mean(axis=0)).all()


@pytest.mark.parametrize("make", ESTIMATORS)
def test_a_package_that_another_thread_is_still_importing(make, monkeypatch):
    expected = pickle.dumps(make().fit(*regression()))
    for package in ("anndata", "xarray", "dask.array", "dask.dataframe"):
        monkeypatch.setitem(sys.modules, package, ModuleType(package))
    assert pickle.dumps(make().fit(*regression())) == expected
