"""The p-values of the tests that the screener is compared with."""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy import optimize, stats
from sklearn.feature_selection import f_classif, f_regression

from benchmarks.expression import standardise


def f_test(X, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # genes whose squares underflow look constant
        return (f_classif if y.dtype.kind == "U" else f_regression)(X, y)[1]


def wilcoxon(X, y):
    """The rank-sum test for two classes, and else the test of Spearman's rho."""
    if len(np.unique(y)) == 2:
        groups = X[y == y.min()], X[y == y.max()]
        return stats.mannwhitneyu(*groups, method="asymptotic").pvalue
    return f_test(stats.rankdata(X, axis=0), stats.rankdata(y))


def limma(X, y):
    script = Path(__file__).with_name("limma_pvalues.R")
    with tempfile.TemporaryDirectory() as folder:
        X.astype(float).tofile(Path(folder, "X"))
        y.astype(float).tofile(Path(folder, "y"))
        try:
            subprocess.run(["Rscript", script, folder, *map(str, X.shape)], check=True)
        except (OSError, subprocess.CalledProcessError) as error:
            raise SystemExit(
                f"Could not run limma ({error}). On Debian, install r-bioc-limma."
            ) from None
        return np.fromfile(Path(folder, "out"))


def cox_score(X, times, events, covariate=None):
    """Each column's score test in a Cox model, for times without ties."""
    latest_first = np.argsort(-times)
    X, events = standardise(X)[latest_first], events[latest_first]
    z = np.zeros(len(X)) if covariate is None else covariate[latest_first]

    def at_risk(values, slope):
        """The mean of the values over those at risk at each event, by their hazard."""
        hazard = np.exp(slope * z)[:, None]
        return (np.cumsum(hazard * values, 0) / np.cumsum(hazard, 0))[events]

    def score(values, slope):
        return np.sum(values[events] - at_risk(values, slope), axis=0)

    def information(a, b):
        return np.sum(
            at_risk(a * b, fitted) - at_risk(a, fitted) * at_risk(b, fitted), 0
        )

    Z, fitted, explained = z[:, None], 0, 0
    if covariate is not None:
        fitted = optimize.brentq(lambda slope: score(Z, slope).item(), -20, 20)
        explained = information(X, Z) ** 2 / information(Z, Z)
    variance = information(X, X) - explained
    # A gene seen only in rows censored before the first event carries no information.
    variance[variance < 1e-10] = np.nan
    return stats.chi2.sf(score(X, fitted) ** 2 / variance, 1)
