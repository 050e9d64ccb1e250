"""Is this model better? On held-out rows, over a baseline, and for classifiers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import brier_score_loss, r2_score
from sklearn.model_selection import KFold, StratifiedGroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import skr2
from skr2 import compare_predictions, cross_val_r2
from tests.support import assert_rate, cluster_labels, covers, numbers, regression

X, Y = regression(120)
A, B = X[:, 0] - 0.5 * X[:, 3], 0.7 * X[:, 0]
CLUSTERS, WEIGHTS = cluster_labels(120, 30), np.arange(120) % 4 + 0.5


def test_the_error_is_that_of_leaving_out_each_cluster():
    def gain(rows):
        a, b = (r2_score(Y[rows], p[rows], sample_weight=WEIGHTS[rows]) for p in (A, B))
        return a - b

    result = compare_predictions(Y, A, B, clusters=CLUSTERS, sample_weight=WEIGHTS)
    left_out = [gain(g != CLUSTERS) for g in range(30)]
    assert result.estimate == pytest.approx(gain(slice(None)))
    assert result.standard_error == pytest.approx(np.sqrt(29) * np.std(left_out))


def test_the_test_is_two_sided_and_follows_the_interval(method):
    result, swapped = (
        compare_predictions(Y, *pair, method=method, hac=2) for pair in ((A, B), (B, A))
    )
    assert swapped.pvalue == pytest.approx(result.pvalue)
    assert_allclose(swapped.ci[::-1], np.negative(result.ci))
    assert result.confidence_interval(1 - result.pvalue).low == pytest.approx(
        0, abs=1e-7
    )


def test_identical_models(method):
    for result in (
        compare_predictions(Y, A, A, method=method),
        cross_val_r2(Ridge(), X, Y, baseline=Ridge(), method=method),
    ):
        assert (result.estimate, result.ci, result.pvalue) == (0, (0, 0), 1)


def test_a_hole_in_either_prediction_drops_the_row_for_both():
    a, b = A.copy(), B.copy()
    a[0] = b[1] = np.nan
    found = compare_predictions(Y, a, b, nan_policy="omit")
    assert_allclose(numbers(found), numbers(compare_predictions(Y[2:], A[2:], B[2:])))
    with pytest.raises(ValueError, match="y_other contains NaN"):
        compare_predictions(Y, A, b)
    with pytest.raises(ValueError, match="y_other must be one column"):
        compare_predictions(Y, A, X)


def test_equal_rivals_on_skewed_data():
    rng, rejected = np.random.default_rng(0), []
    for a, b, e in rng.exponential(size=(400, 3, 100)) - 1:
        y = a / 2 + b / 2 + e * np.sqrt(0.2 + 0.8 * a**2)
        rejected.append(compare_predictions(y, a / 2, b / 2).pvalue < 0.05)
    assert_rate(rejected, high=0.05)


def test_the_baseline_runs_on_the_same_folds_with_a_wider_error():
    models, folds = (Ridge(), Ridge(300)), KFold(shuffle=True, random_state=1)
    pooled = compare_predictions(
        Y, *(cross_val_predict(m, X, Y, cv=folds) for m in models)
    )
    # A generator gives other folds each time that it is used.
    found = cross_val_r2(
        models[0], X, Y, baseline=models[1], random_state=np.random.RandomState(1)
    )
    assert found.estimate == pytest.approx(pooled.estimate)
    assert found.standard_error > 1.41 * pooled.standard_error


@pytest.mark.parametrize("routing", [False, True])
def test_each_estimator_gets_the_parameters_that_it_takes(routing):
    with config_context(enable_metadata_routing=routing):
        screened = make_pipeline(skr2.RobustMarginalScreener(min_features=1), Ridge())
        plain = Ridge(50).set_fit_request(sample_weight=True) if routing else Ridge(50)
        name = "covariates" if routing else "robustmarginalscreener__covariates"
        own = [{name: X[:, 0]}, {"sample_weight": WEIGHTS}]
        if routing:
            screened[-1].set_fit_request(sample_weight=False)
        a, b = (
            cross_val_r2(model, X, Y, params=params).estimate
            for model, params in zip((screened, plain), own, strict=True)
        )
        with pytest.warns(skr2.InferenceWarning, match="only one of the two"):
            found = cross_val_r2(screened, X, Y, baseline=plain, params=own[0] | own[1])
    assert found.estimate == pytest.approx(a - b)


@pytest.mark.parametrize("clusters", [None, CLUSTERS])
def test_a_classifier_is_scored_by_brier_on_stratified_folds(clusters):
    labels = np.where(Y > 1, "ill", "well")
    model = make_pipeline(StandardScaler(), LogisticRegression(class_weight={"ill": 2}))
    cv = 5 if clusters is None else StratifiedGroupKFold()
    coded = make_pipeline(StandardScaler(), LogisticRegression(class_weight={0: 2}))
    chances = cross_val_predict(
        coded, X, labels, cv=cv, groups=clusters, method="predict_proba"
    )
    expected = 1 - brier_score_loss(Y > 1, chances[:, 0]) / np.var(Y > 1)
    found = cross_val_r2(model, X, labels, clusters=clusters)
    assert found.estimate == pytest.approx(expected)
    dummy = cross_val_r2(DummyClassifier(), X, labels, clusters=clusters)
    gain = cross_val_r2(model, X, labels, baseline=DummyClassifier(), clusters=clusters)
    assert gain.estimate == pytest.approx(expected - dummy.estimate)


def test_stratified_folds_hide_the_error_of_the_classes_shares():
    rng, events = np.random.default_rng(0), []
    for y in rng.random((40, 120)) < 0.3:
        truth = -((y.mean() - 0.3) ** 2) / 0.21
        events.append(covers(cross_val_r2(DummyClassifier(), X, y, 2), truth))
    assert_rate(events, low=0.95)


def test_classifiers_that_cannot_be_scored():
    with pytest.raises(TypeError, match="CalibratedClassifierCV"):
        cross_val_r2(LogisticRegression(), X, Y > 0, baseline=LinearSVC())
    with pytest.raises(ValueError, match=r"two classes.*y == label"):
        cross_val_r2(LogisticRegression(), X, np.digitize(Y, [-1, 1]))
    with pytest.raises(TypeError, match="compare_predictions"):
        cross_val_r2(Ridge(), X, Y, baseline=B)
