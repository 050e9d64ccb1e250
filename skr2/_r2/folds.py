"""Cutting rows into folds, and predicting each from a model fitted on the others."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from scipy import special
from sklearn import get_config
from sklearn.base import is_classifier, is_regressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    TimeSeriesSplit,
    check_cv,
    cross_validate,
)
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import has_fit_parameter

from skr2._utils.arguments import is_integer
from skr2._utils.messages import warn
from skr2._utils.parallel import by_value
from skr2._utils.types import Array, Data

_DEFAULT_FOLDS = 5
# How rarely the folds of rows in random order may differ as much as those we warn of.
_BEYOND_CHANCE = 1e-4
# Most real tables drift a little. With this share of y's variance between the folds,
# R² falls by about 0.05.
_LARGE_SHARE = 0.1


def make_splitter(cv: Any, clustered: bool, stratified: bool, random_state: Any) -> Any:
    shuffle = random_state is not None
    if not (cv is None or is_integer(cv)):
        if shuffle:
            raise ValueError(
                "random_state shuffles the rows for an integer cv only. Give the "
                "splitter its own, as in KFold(shuffle=True, random_state=0)."
            )
        return check_cv(cv)
    if clustered and cv == 0:
        warn(f"cv=0 was taken as {_DEFAULT_FOLDS} folds. Pass 2 or more.")
        cv = None
    kinds = (
        (StratifiedKFold, StratifiedGroupKFold) if stratified else (KFold, GroupKFold)
    )
    return kinds[clustered](
        _DEFAULT_FOLDS if cv is None else cv, shuffle=shuffle, random_state=random_state
    )


def warn_if_frozen(estimator: Any) -> None:
    parts = [estimator, *estimator.get_params().values()]
    for part in parts:
        if isinstance(part, FrozenEstimator) and (
            is_regressor(part) or get_tags(part).target_tags.required
        ):
            warn(
                "A FrozenEstimator is not refitted on the training folds. If it was "
                "fitted on these rows, this R² is in-sample and too high: pass it "
                "unfrozen. If it was fitted on other rows, use prediction_r2."
            )
            return


class Learner(NamedTuple):
    """An estimator, with the target and the arguments of its `fit`."""

    estimator: Any
    y: Array
    params: dict[str, Any]


def share_params(
    estimators: Sequence[Any], params: Mapping[str, Any], clusters: Array | None
) -> list[dict[str, Any]]:
    """Give each estimator the arguments that it takes, and a grouped search `groups`.

    An argument that none is known to take goes to all, which may refuse it.
    """
    shared: list[dict[str, Any]] = [
        {"groups": clusters} if clusters is not None and _splits_groups(model) else {}
        for model in estimators
    ]
    for name, value in params.items():
        takers = [k for k, model in enumerate(estimators) if _takes(model, name)]
        for k in takers or range(len(estimators)):
            shared[k][name] = value
    weighted = {any(name.endswith("sample_weight") for name in own) for own in shared}
    if len(weighted) > 1:
        warn(
            "params weights the fit of only one of the two estimators. To weight a "
            "Pipeline too, add 'step__sample_weight', with the name of its step."
        )
    return shared


def _splits_groups(model: Any) -> bool:
    cv = getattr(model, "cv", None)
    return hasattr(cv, "split") and bool(
        get_routing_for_object(cv).consumes("split", ["groups"])
    )


def _takes(model: Any, name: str) -> bool:
    if get_config()["enable_metadata_routing"]:
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter("cross_val_r2").add(model=model, method_mapping=mapping)
        return bool(router.route_params(caller="fit", params={name: True}).model.fit)
    if has_fit_parameter(model, name) or (name == "groups" and _splits_groups(model)):
        return True
    if isinstance(model, Pipeline):
        return name.partition("__")[0] in model.named_steps
    inner = getattr(model, "estimator", getattr(model, "regressor", None))
    return inner is not None and _takes(inner, name)


def predict_folds(
    learners: Sequence[Learner],
    X: Data,
    y: Array,
    splitter: Any,
    clusters: Array | None,
    n_jobs: int | None,
) -> list[tuple[Array, Array]]:
    """Each fold's test rows, and their predictions by each learner, as columns.

    No model outlives its job.
    """
    if effective_n_jobs(n_jobs) > 1:
        X = by_value(X)
        learners = [
            Learner(model, by_value(y), {k: by_value(v) for k, v in params.items()})
            for model, y, params in learners
        ]
    known_units: list[int] = []
    predictions = Parallel(n_jobs)(
        delayed(_predict_fold)(learners, X, fold, *split)
        for fold, split in enumerate(_splits(splitter, X, y, clusters, known_units))
    )
    if known_units:
        warn(
            "The folds test later rows of the clusters that they train on, so this is "
            "the R² of forecasts for known units, in the periods that were tested. It "
            "may be too high for new units: for those, pass an integer as cv."
        )
    return predictions


def _splits(
    splitter: Any, X: Data, y: Array, clusters: Array | None, known_units: list[int]
) -> Iterator[tuple[Array, Array]]:
    """The checked splits. Folds that forecast units' later rows join `known_units`."""
    everything = np.arange(len(y))
    units = everything if clusters is None else clusters
    groups = None if isinstance(splitter, TimeSeriesSplit) else clusters
    for fold, (train, test) in enumerate(splitter.split(X, y, groups)):
        train, test = everything[train], everything[test]
        last_trained = np.full(len(y), -1)
        np.maximum.at(last_trained, units[train], train)
        if (last_trained[units[test]] >= test).any():
            raise ValueError(
                f"Fold {fold} has the same {'row' if clusters is None else 'cluster'} "
                "in its training and test sets, which inflates R². Pass an integer as "
                "cv, a splitter such as GroupKFold, or for forecasts a TimeSeriesSplit."
            )
        if (last_trained[units[test]] >= 0).any():
            known_units.append(fold)
        yield train, test


def _predict_fold(
    learners: Sequence[Learner], X: Data, fold: int, train: Array, test: Array
) -> tuple[Array, Array]:
    return test, np.column_stack(
        [_predict(one, X, fold, train, test) for one in learners]
    )


def _predict(learner: Learner, X: Data, fold: int, train: Array, test: Array) -> Array:
    """A regressor's predictions, or a classifier's probabilities of the last class."""
    predictions = []

    # As a scorer, this gets the test rows cut by scikit-learn, whatever X is.
    def record(model: Any, X_test: Data, y_test: Array) -> float:
        if is_classifier(model):
            last = model.classes_ == np.unique(learner.y)[-1]
            predictions.append(model.predict_proba(X_test) @ last)
        else:
            predictions.append(model.predict(X_test))
        return 0.0

    try:
        cross_validate(
            learner.estimator,
            X,
            learner.y,
            cv=[(train, test)],
            scoring=record,
            params=dict(learner.params),
            n_jobs=1,
            error_score="raise",
        )
    except ValueError as error:
        if "'groups' parameter should not be None" not in str(error):
            raise
        raise ValueError(
            "A splitter inside the estimator needs groups. Pass them in params, as "
            "params={'groups': labels}, or 'step__groups' for a step of a Pipeline."
        ) from error
    predicted = np.asarray(predictions[0], dtype=np.float64).ravel()
    if len(predicted) != len(test) or not np.isfinite(predicted).all():
        raise ValueError(
            f"The model of fold {fold} did not predict one finite number a row: look "
            "for NaN or inf in its input or coefficients."
        )
    return predicted


def cuts_in_order(splitter: Any, tests: Sequence[Array], n: int) -> bool:
    """Whether the folds follow from the order of the rows or of the cluster labels."""
    if type(splitter) is GroupKFold:
        return not splitter.shuffle
    return np.array_equal(np.concatenate(tests), np.arange(n))


def warn_if_folds_differ(y: Array, folds: Array, units: Array | None) -> None:
    """Warn if an analysis of variance finds that the folds' means of y differ.

    Each model then learns a mean that is wrong for its test rows. Unless X explains the
    difference, that lowers R² by about half the share of variance between the folds.
    """
    if units is not None:  # compare the clusters' means, which are independent
        sizes = np.bincount(units)
        y, folds = np.bincount(units, y) / sizes, np.bincount(units, folds) // sizes
    folds = np.unique(folds, return_inverse=True)[1]
    n, k = len(y), folds.max() + 1
    if not 1 < k < n or np.ptp(y) == 0:
        return
    centred = (y - y.mean()) / np.ptp(y)
    between = np.sum(np.bincount(folds, centred) ** 2 / np.bincount(folds))
    share = min(between / (centred @ centred), 1.0)
    pvalue = special.betainc((n - k) / 2, (k - 1) / 2, 1 - share)
    if pvalue < _BEYOND_CHANCE and share > _LARGE_SHARE:
        warn(
            f"The folds differ in y far beyond chance ({share:.0%} of its variance "
            "lies between them), as when rows are sorted, so this R² may be too low "
            "for new rows like these. Pass an integer cv with random_state=0 to "
            "shuffle them; for a time series, pass hac and a TimeSeriesSplit."
        )
