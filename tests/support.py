"""Data, shorthands and independent formulas that several test files use."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import stats

import skr2

REFERENCE = Path(__file__).parent / "reference"


def regression(n=80, p=4, seed=0):
    """Correlated columns, a real effect, and unequal variances."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    y = X[:, 0] - 0.7 * X[:, -1] + rng.normal(size=n) * (0.6 + 0.4 * np.abs(X[:, 0]))
    return X, y


def cluster_labels(n, n_clusters=16, seed=0):
    """Unsorted labels, of unequal clusters."""
    rng = np.random.default_rng(seed)
    extra = rng.integers(n_clusters, size=n - n_clusters)
    return rng.permutation(np.append(np.arange(n_clusters), extra))


def screen(X, y, covariates=None, clusters=None, weights=None, **options):
    screener = skr2.RobustMarginalScreener(**options)
    return screener.fit(X, y, covariates=covariates, clusters=clusters, weights=weights)


def regress(X, y, sample_weight=None, clusters=None, **options):
    return skr2.RobustR2Regressor(**options).fit(X, y, sample_weight, clusters=clusters)


def numbers(result):
    """The figures of a result or a fitted regressor that no change of units moves."""
    if isinstance(result, skr2.HypothesisTest):
        return np.hstack([result.statistic, result.df, result.pvalue])
    if isinstance(result, skr2.RobustR2Regressor):
        found = [result.r2_, result.r2_se_, *result.r2_ci_, result.r2_pvalue_]
        return np.array([*found, result.r2_corrected_])
    found = [result.estimate, result.standard_error, *result.ci, result.pvalue]
    return np.array([x for x in [*found, result.corrected] if x is not None])


# Every analysis of (X, y), behind one signature.
ANALYSES = {
    "regressor": regress,
    "multiple_r2": skr2.multiple_r2,
    "partial_r2": lambda X, y, **o: skr2.partial_r2(X[:, :2], y, X[:, 2:], **o),
    "incremental_r2": lambda X, y, **o: skr2.incremental_r2(X[:, :2], y, X[:, 2:], **o),
    "compare_r2": lambda X, y, **o: skr2.compare_r2(X[:, :2], X[:, 1:], y, **o),
    "marginal_r2": skr2.marginal_r2,
    "relative_r2": skr2.relative_r2,
    "total_r2": skr2.total_r2,
    "lmg_r2": skr2.lmg_r2,
    "sensitivity_r2": skr2.sensitivity_r2,
    "wald_test": lambda X, y, **o: skr2.wald_test(X, y, [1, 2], **o),
}


@contextmanager
def quiet():
    """Silence the warnings of a hard case that is not what is being tested."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", skr2.InferenceWarning)
        yield


def residuals(X, y, weights=None):
    """Least-squares residuals with an intercept, each times the root of its weight."""
    root = np.ones(len(y)) if weights is None else np.sqrt(weights)
    design = np.column_stack([np.ones(len(y)), X]) * root[:, None]
    return y * root - design @ np.linalg.lstsq(design, y * root, rcond=None)[0]


def r_squared(X, y, weights=None):
    unexplained, total = (residuals(part, y, weights) for part in (X, X[:, :0]))
    return 1 - unexplained @ unexplained / (total @ total)


def hat_matrix(*columns):
    design = np.column_stack([np.ones(len(columns[0])), *columns])
    return design @ np.linalg.pinv(design)


def from_r(script="sandwich"):
    """A data set, and numbers that R computed from it with make_<script>.R."""
    data = np.genfromtxt(REFERENCE / "sandwich_data.csv", delimiter=",", names=True)
    lines = (
        line.split(",") for line in (REFERENCE / f"{script}.csv").read_text().split()
    )
    return data, {name: np.array(values, dtype=float) for name, *values in lines}


def errors_of_selected(screener, truth):
    """How far the selected features' plain and shrunken effects are from the truth."""
    kept = screener.get_support()
    return [
        np.linalg.norm((effects - truth)[kept])
        for effects in (screener.effects_, screener.shrunken_effects_)
    ]


def assert_rate(events, low=0.0, high=1.0):
    """Fail if independent events refute, at 0.1%, a rate between `low` and `high`."""
    hits, n = int(np.sum(events)), len(events)
    assert stats.binom.cdf(hits, n, low) > 0.001, f"{hits / n:.3f} is below {low}"
    assert stats.binom.sf(hits - 1, n, high) > 0.001, f"{hits / n:.3f} is above {high}"


def covers(result, truth):
    return (result.ci.low <= truth + 1e-12) & (truth - 1e-12 <= result.ci.high)
