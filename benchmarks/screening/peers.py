"""The p-values of the tests that the screener is compared with."""

import subprocess
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.feature_selection import f_classif, f_regression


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


@cache
def _r_session():
    """One R for each process, since starting it takes longer than most fits."""
    command = ["Rscript", Path(__file__).with_name("peers.R")]
    try:
        return subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
    except OSError as error:
        raise SystemExit(f"Could not run R ({error}).") from None


def in_r(tool, X, targets, covariates=None):
    """The seconds that a function of peers.R took, and its p-values."""
    covariates = np.empty((len(X), 0)) if covariates is None else np.asarray(covariates)
    if covariates.dtype.kind in "OU":
        covariates = covariates[:, None] == np.unique(covariates)[1:]
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {
            "X": X,
            "targets": targets,
            "covariates": covariates,
        }.items():
            np.asarray(values, dtype=float).tofile(Path(folder, name))
        session = _r_session()
        print(tool, len(X), folder, file=session.stdin, flush=True)
        if not any(line == "done\n" for line in session.stdout):
            raise SystemExit(f"R could not run {tool}. peers.R names the packages.")
        found = np.fromfile(Path(folder, "out"))
    return found[0], found[1:]


def limma(X, targets, covariates=None):
    """With a trend, and limma's F test for several targets."""
    return in_r("limma", X, targets, covariates)[1]
