"""Coverage and width of 95% intervals for R², with real data sets as populations.

Rows are drawn with replacement, so the true R² is that of the whole data set.
"""

import warnings
from functools import partial

import numpy as np
from scipy import stats
from sklearn import datasets
from statsmodels import datasets as statsmodels_datasets

import skr2
from benchmarks.common import command_line, repeat

SIZES = (50, 200, 1000)
RESAMPLES = 999


def _statsmodels(name, target, columns=None):
    frame = getattr(statsmodels_datasets, name).load_pandas().data
    X = frame[columns.split()] if columns else frame.drop(columns=target)
    return X.to_numpy(float), frame[target].to_numpy(float)


def load_populations():
    tumours, benign = datasets.load_breast_cancer(return_X_y=True)
    wines = datasets.load_wine().data
    return {
        "diabetes: progression": datasets.load_diabetes(return_X_y=True),
        "breast_cancer: diagnosis": (tumours[:, :10], benign.astype(float)),
        "wine: alcohol": (wines[:, 1:], wines[:, 0]),
        "anes96: party": _statsmodels(
            "anes96", "PID", "logpopul selfLR age educ income"
        ),
        "randhie: doctor visits": _statsmodels("randhie", "mdvis"),
        "fair: time in affairs": _statsmodels("fair", "affairs"),
        "ccard: card spending": _statsmodels("ccard", "AVGEXP"),
        "engel: food spending": _statsmodels("engel", "foodexp"),
        "grunfeld: investment": _statsmodels("grunfeld", "invest", "value capital"),
        "cancer: deaths by county": _statsmodels("cancer", "cancer"),
        "star98: pupils above the median": _statsmodels(
            "star98", "NABOVE", "NBELOW LOWINC PERASIAN AVSALK"
        ),
    }


def resampled_r2(X, y):
    """A function from row numbers (on the last axis) to the R² of those rows."""
    columns = np.column_stack([X, y])
    columns = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
    n, k = columns.shape
    products = (columns[:, :, None] * columns[:, None, :]).reshape(n, -1)

    def r2(rows, axis=-1):
        flat = rows.reshape(-1, rows.shape[-1]).astype(np.intp)
        offsets = n * np.arange(len(flat))[:, None]
        counts = np.bincount((flat + offsets).ravel(), minlength=len(flat) * n)
        shares = counts.reshape(-1, n) / flat.shape[1]
        means = shares @ columns
        covariance = (shares @ products).reshape(-1, k, k)
        covariance -= means[:, :, None] * means[:, None, :]
        # A rare dummy can be constant in a resample. This lets it add nothing.
        covariance += 1e-10 * np.eye(k)
        unexplained = np.linalg.cholesky(covariance)[:, -1, -1] ** 2
        return (1 - unexplained / covariance[:, -1, -1]).reshape(rows.shape[:-1])

    return r2


def _analytic(X, y, rng):
    paper = skr2.multiple_r2(X, y, method="asymptotic")
    gaussian = skr2.gaussian_r2_interval(paper.estimate, *X.shape)
    return skr2.multiple_r2(X, y).ci, paper.ci, gaussian


def _bootstraps(X, y, rng):
    run = partial(
        stats.bootstrap, (np.arange(len(y)),), resampled_r2(X, y), vectorized=True
    )
    percentile = run(n_resamples=RESAMPLES, method="percentile", random_state=rng)
    with warnings.catch_warnings():
        # BCa is undefined when every resample lies above the estimate: a miss.
        warnings.simplefilter("ignore", RuntimeWarning)
        bca = run(n_resamples=0, method="BCa", bootstrap_result=percentile)
    return percentile.confidence_interval, bca.confidence_interval


def _trial(intervals, X, y, truth, n, rng):
    rows = rng.integers(len(y), size=n)
    return [
        (low <= truth <= high, np.nan_to_num(high - low), low > truth)
        for low, high in intervals(X[rows], y[rows], rng)
    ]


def populations(options):
    names = ("default", "paper's", "Gaussian", "percentile", "BCa")
    table = []
    for name, (X, y) in load_populations().items():
        truth = float(resampled_r2(X, y)(np.arange(len(y))))
        found = [
            np.vstack(
                [
                    repeat(
                        partial(_trial, intervals, X, y, truth, n),
                        (name, n),
                        repetitions * options.effort,
                    )
                    for intervals, repetitions in ((_analytic, 500), (_bootstraps, 150))
                ]
            )
            for n in SIZES
        ]
        covered, width, too_high = np.transpose(found)
        table.append(
            {"data: target": name, "p": X.shape[1], "R²": f"{truth:.2f}"}
            | {
                method: f"{_percents(covered[k])} ({width[k, 1]:.2f})"
                for k, method in enumerate(names)
            }
            | {"default too high": _percents(too_high[0])}
        )
    yield "real populations", table


def _percents(rates):
    return " / ".join(f"{100 * rate:.0f}" for rate in rates)


if __name__ == "__main__":
    command_line(__doc__, [populations])
