"""The coverage, power and cost of cross_val_report.

Run: python -m benchmarks.r2.reports [coverage] [cost] [--update-docs]
"""

# One line a design is easier to scan than wrapped ones.
# ruff: noqa: E501

import time
from functools import partial
from timeit import timeit
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    RepeatedStratifiedKFold,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

import skr2
from benchmarks.common import PrintOnly, command_line, covers, repeat
from benchmarks.designs import autoregressive

SCORES = ("auc", "balanced_accuracy", "brier_r2")
LOGISTIC = LogisticRegression(solver="newton-cholesky")
TREE = DecisionTreeClassifier(min_samples_leaf=3, random_state=0)


class Design(NamedTuple):
    """Normal columns. Each class but the first is `shift` higher in five of its own."""

    rows: int
    shift: float
    columns: int = 200
    kept: int = 5
    shares: tuple = (0.5, 0.5)
    learner: Any = LOGISTIC
    # Half of each column's variance is shared by the rows of a cluster.
    cluster_size: int = 1
    one_class_a_cluster: bool = False
    # The correlation of neighbouring rows, in each column and in what decides the class.
    autocorrelation: float = 0
    weighted: bool = False
    method: str = "calibrated"
    repeats: int = 1
    # How many columns the baseline keeps, if there is one.
    baseline: int | None = None


FOUR = (0.4, 0.3, 0.2, 0.1)
DESIGNS = {
    "40 rows, noise": Design(40, 0),
    "40 rows": Design(40, 0.9),
    "80 rows": Design(80, 1.05),
    "200 rows, weak": Design(200, 0.4, kept=10),
    "1,000 rows, noise": Design(1000, 0, columns=20),
    "1,000 rows": Design(1000, 0.6, columns=20),
    "A class of 10%": Design(200, 0.8, shares=(0.9, 0.1)),
    "Four classes, noise": Design(160, 0, kept=10, shares=FOUR),
    "Four classes": Design(160, 1.0, kept=10, shares=FOUR),
    "Tree": Design(200, 0.8, learner=TREE),
    "SVM": Design(100, 0.8, learner=SVC()),
    "30 clusters of one class, noise": Design(240, 0, cluster_size=8, one_class_a_cluster=True),
    "30 clusters of both classes": Design(240, 0.7, cluster_size=8),
    "A series with `hac`, noise": Design(400, 0, columns=20, autocorrelation=0.7),
    "A series with `hac`": Design(400, 0.7, columns=20, autocorrelation=0.7),
    '`"asymptotic"`, 80 rows': Design(80, 1.05, method="asymptotic"),
    '`"asymptotic"`, 1,000 rows, noise': Design(1000, 0, columns=20, method="asymptotic"),
    "Weights": Design(200, 0.7, weighted=True),
    "Folds thrice, noise": Design(80, 0, repeats=3),
    "Gain of 5 columns over 2": Design(100, 0.8, baseline=2),
}  # fmt: skip


def _class_means(design):
    means = np.zeros((len(design.shares), design.columns))
    for k in range(1, len(means)):
        means[k, 5 * k - 5 : 5 * k] = design.shift
    return means


def _draw(design, rng):
    """X, y and the options of the call."""
    n, size, n_classes = design.rows, design.cluster_size, len(design.shares)
    clusters, options = np.arange(n) // size, {"method": design.method}
    drawn = n // size if design.one_class_a_cluster else n
    y = np.zeros(1, dtype=int)
    while np.bincount(y, minlength=n_classes).min() < 5:  # one for each fold
        y = rng.choice(n_classes, drawn, p=design.shares)
    y = y[clusters] if design.one_class_a_cluster else y
    X = rng.normal(size=(n, design.columns))
    if size > 1:
        X = (X + rng.normal(size=(n // size, design.columns))[clusters]) / np.sqrt(2)
        options["clusters"] = clusters
    if design.autocorrelation:
        series = autoregressive(rng, design.autocorrelation, (n, design.columns + 1))
        X, y, options["hac"] = series[:, 1:], (series[:, 0] > 0).astype(int), "auto"
    if design.weighted:
        options["sample_weight"] = rng.lognormal(0, 0.7, n)
    if design.repeats > 1:
        options["cv"] = RepeatedStratifiedKFold(
            n_repeats=design.repeats, random_state=0
        )
    return X + _class_means(design)[y], y, options


def _scores(model, X, y):
    """The three scores of one fitted classifier on some rows, written out."""
    is_class = y[:, None] == model.classes_
    shares = is_class.mean(axis=0)
    brier = np.nan
    if hasattr(model, "predict_proba"):
        values = model.predict_proba(X)
        errors = np.sum((is_class - values) ** 2, axis=1)
        brier = 1 - errors.mean() / (1 - shares @ shares)
    else:
        values = np.outer(model.decision_function(X), [-1, 1])
    ranks, sizes = stats.rankdata(values, axis=0), is_class.sum(axis=0)
    mean_ranks = np.sum(ranks * is_class, axis=0) / sizes
    auc = np.mean((mean_ranks - (sizes + 1) / 2) / (len(y) - sizes))
    recalls = np.bincount(y, values.argmax(axis=1) == y) / sizes
    return auc, recalls.mean(), brier


def _by_fold(design, report, X, y, rng):
    """Each fold model's scores on its test rows, and on many new ones."""
    size = max(3000, 10 * design.rows)
    counts = np.multiply(design.shares, size).round().astype(int)
    new_y = np.repeat(np.arange(len(counts)), counts)
    seen, true = [], []
    for (screener, model), test in zip(
        report.estimators, report.test_rows, strict=True
    ):
        kept = screener.get_support()
        new = rng.normal(size=(size, kept.sum())) + _class_means(design)[:, kept][new_y]
        seen.append(_scores(model, X[test][:, kept], y[test]))
        true.append(_scores(model, new, new_y))
    return np.array([seen, true])


def _pipeline(kept, learner):
    return make_pipeline(skr2.RobustMarginalScreener(mode="k_best", k=kept), learner)


def _trial(design, rng):
    """By score: the truth, whether each interval covers it, and whether ours beats chance."""
    X, y, options = _draw(design, rng)
    model = _pipeline(design.kept, design.learner)
    report = skr2.cross_val_report(model, X, y, **options)
    by_fold = _by_fold(design, report, X, y, rng)
    chance = [0.5, 1 / len(design.shares), 0]
    if design.baseline:
        other = _pipeline(design.baseline, design.learner)
        alone = skr2.cross_val_report(other, X, y, **options)
        by_fold, chance = by_fold - _by_fold(design, alone, X, y, rng), [0, 0, 0]
        report = skr2.cross_val_report(model, X, y, baseline=other, **options)
    seen, truth = by_fold[0], by_fold[1].mean(axis=0)
    margin = stats.t.ppf(0.975, len(seen) - 1) * stats.sem(seen, axis=0)
    usual = np.abs(seen.mean(axis=0) - truth) <= margin
    found = np.full((len(SCORES), 4), np.nan)
    for k, name in enumerate(SCORES):
        if name in report.scores:
            ci = report.scores[name].ci
            found[k] = truth[k], covers(ci, truth[k]), usual[k], ci.low > chance[k]
    return found


def coverage(options):
    rows = []
    for name, design in DESIGNS.items():
        rates = repeat(partial(_trial, design), name, 400 * options.effort)
        row = {"design": name, "true AUC": f"{rates[0, 0]:.2f}"}
        for score, (_, ours, usual, _) in zip(SCORES, rates, strict=True):
            cell = f"{100 * ours:.1f} ({100 * usual:.0f})"
            row[f"`{score}`"] = "" if np.isnan(ours) else cell
        rows.append(row | {"AUC above chance": f"{100 * rates[0, 3]:.0f}"})
    yield "coverage of cross_val_report", rows


def _fastest(calls, seconds):
    """Each call's best CPU time. They take turns, so that a busy spell hits them alike."""
    rounds = []
    while len(rounds) < 3 or np.sum(rounds) < seconds:
        rounds.append(
            [timeit(call, timer=time.process_time, number=1) for call in calls]
        )
    return np.min(rounds, axis=0)


def cost(options):
    """The CPU time of a report on one core, as a multiple of cross_validate's."""
    import pandas as pd

    rng, rows = np.random.default_rng(0), []
    classifier = _pipeline(20, LogisticRegression())
    search = GridSearchCV(classifier, {"robustmarginalscreener__k": [5, 20]}, cv=3)
    jobs = {
        "Classifier, 200 × 20,000": (classifier, 200, np.asarray),
        "The same, as a data frame": (classifier, 200, lambda X: pd.DataFrame(X).add_prefix("g")),
        "The same, in a search": (search, 200, np.asarray),
        "Classifier, 2,000 × 20,000": (classifier, 2000, np.asarray),
        "Regressor, 200 × 20,000": (_pipeline(20, Ridge()), 200, np.asarray),
    }  # fmt: skip
    for name, (model, n, container) in jobs.items():
        X, y = container(rng.normal(size=(n, 20_000))), np.arange(n) % 2
        same = ["roc_auc", "balanced_accuracy", "neg_brier_score"]
        same = "r2" if name.startswith("Regressor") else same
        calls = [
            partial(skr2.cross_val_report, model, X, y),
            partial(cross_validate, model, X, y, scoring=same),
            partial(cross_validate, model, X, y),
        ]
        ours, alike, plain = _fastest(calls, 10 * options.effort)
        rows.append(
            {
                "job": name,
                "with the same scores": f"{ours / alike:.2f}",
                "with its default score": f"{ours / plain:.2f}",
            }
        )
    yield PrintOnly("cost of cross_val_report"), rows


if __name__ == "__main__":
    command_line(__doc__, [coverage, cost])
