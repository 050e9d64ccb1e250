"""Both estimators inside scikit-learn."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skr2 import RobustMarginalScreener, RobustR2Regressor, marginal_scores
from tests.support import cluster_labels, regress, regression, screen

X, Y = regression(150, 8)


@parametrize_with_checks(
    [
        make(method=method)
        for make in (RobustR2Regressor, RobustMarginalScreener)
        for method in ("calibrated", "asymptotic")
    ]
    + [RobustMarginalScreener(nan_policy="omit"), RobustR2Regressor(nan_policy="omit")]
)
@pytest.mark.filterwarnings("ignore::skr2.InferenceWarning", "ignore:No features were")
def test_estimator_checks(estimator, check):
    check(estimator)


def pipeline(method="calibrated"):
    screener = RobustMarginalScreener(min_features=1, method=method)
    return Pipeline([("screen", screener), ("fit", RobustR2Regressor(method=method))])


@pytest.mark.parametrize("routing", [False, True])
def test_per_row_data_is_split_with_the_rows(method, routing):
    clusters, z = cluster_labels(150, 40), X[:, 1] + Y[::-1]
    given = {"covariates": z, "clusters": clusters}
    if not routing:
        given = {f"screen__{k}": v for k, v in given.items()} | {
            "fit__clusters": clusters
        }

    def fingerprint(model, X, y):
        return model[0].scores_.sum() + model[1].r2_se_

    def by_hand(rows):
        screener = screen(
            X[rows], Y[rows], z[rows], clusters[rows], method=method, min_features=1
        )
        model = regress(
            screener.transform(X[rows]), Y[rows], None, clusters[rows], method=method
        )
        return fingerprint((screener, model), None, None)

    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(
            pipeline(method),
            {"screen__q": [0.05]},
            scoring=fingerprint,
            cv=GroupKFold(3),
            n_jobs=2,
            error_score="raise",
        )
        search.fit(X, Y, groups=clusters, **given)
    for fold, (train, _) in enumerate(GroupKFold(3).split(X, groups=clusters)):
        assert_allclose(search.cv_results_[f"split{fold}_test_score"], by_hand(train))
    assert_allclose(fingerprint(search.best_estimator_, X, Y), by_hand(slice(None)))


def test_routed_weights():
    weights = np.arange(150.0)
    with config_context(enable_metadata_routing=True):
        model = Pipeline(
            [("fit", RobustR2Regressor().set_fit_request(sample_weight=True))]
        )
        assert (
            model.fit(X, Y, sample_weight=weights)[0].r2_ci_
            == regress(X, Y, weights).r2_ci_
        )


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_names_are_carried_through(method, library):
    module = pytest.importorskip(library)
    frame = module.DataFrame({f"gene {j}": x for j, x in enumerate(X.T)})
    model = clone(pipeline(method).set_output(transform=library)).fit(frame, Y)
    model = pickle.loads(pickle.dumps(model))
    names = [f"gene {j}" for j in model[0].get_support(indices=True)]
    assert (
        list(model[0].transform(frame).columns)
        == list(model[1].feature_names_in_)
        == names
    )
    assert names[0] in str(model[1].summary())
    assert_allclose(model.predict(frame), pipeline(method).fit(X, Y).predict(X))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame[list(frame.columns)[::-1]])


def test_frame_output_keeps_each_dtype_and_the_index():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        {"a": X[:, 0].astype("float32"), "b": pandas.array(Y.round(), "Int64")}
    )
    frame.index += 7
    screener = screen(frame, Y)
    assert isinstance(screener.transform(frame), np.ndarray)
    with config_context(transform_output="pandas"):
        pandas.testing.assert_frame_equal(screener.transform(frame), frame)


def test_select_k_best(method):
    selector = SelectKBest(partial(marginal_scores, method=method), k=3).fit(X, Y)
    screener = screen(X, Y, method=method, mode="k_best", k=3)
    assert_array_equal(selector.get_support(), screener.get_support())
    assert_array_equal(selector.pvalues_, screener.pvalues_)


def test_an_empty_selection_points_to_min_features():
    model = pipeline().set_params(screen__q=1e-200, screen__min_features=0)
    with (
        pytest.warns(UserWarning, match="No features"),
        pytest.raises(ValueError, match="min_features"),
    ):
        model.fit(X, Y)
