"""Save fitted estimators, with what they answer, for test_saved.py.

Run it once when the pickled state changes, under the oldest supported NumPy, with a
new name: ``python tests/reference/make_saved.py saved_2``. Never replace an old file.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import skr2


def fit_all():
    X, y, _ = skr2.datasets.make_screening_study(90, 14, random_state=0)
    classes, clusters = np.array(list("abc") * 30), np.arange(90) % 15
    objects = {"marginal_r2": skr2.marginal_r2(X[:, :2], y)}
    for method in ("calibrated", "asymptotic"):
        regressor = skr2.RobustR2Regressor(method=method)
        screener = skr2.RobustMarginalScreener(method=method, min_features=2)
        objects[f"{method} regressor"] = regressor.fit(X[:, :3], y, clusters=clusters)
        objects[f"{method} screener"] = screener.fit(X, classes, covariates=y)
    return X, objects


def answers(saved, X):
    if isinstance(saved, skr2.RobustMarginalScreener):
        return [saved.transform(X[:3]), saved.scores_, saved.slopes_]
    limits = saved.confidence_interval(0.8)
    if isinstance(saved, skr2.R2Result):
        return [*limits, saved.covariance, saved.contains(saved.estimate)]
    return [*limits, saved.predict(X[:3, :3]), saved.coef_covariance_]


if __name__ == "__main__":
    X, objects = fit_all()
    record = {name: (saved, answers(saved, X)) for name, saved in objects.items()}
    with Path(__file__).with_name(f"{sys.argv[1]}.pickle").open("xb") as file:
        pickle.dump((X[:3], record), file, protocol=4)
