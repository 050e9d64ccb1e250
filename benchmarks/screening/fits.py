"""What the screener's benchmarks share: fits, random classes and Monte Carlo errors."""

from functools import partial

import numpy as np
from scipy.stats import false_discovery_control

import skr2
from benchmarks.common import repeat

METHODS = ("calibrated", "permutation", "asymptotic")


def fit(X, y, rng, *, covariates=None, clusters=None, **options):
    """A fitted screener. Each fit has shuffles of its own."""
    screener = skr2.RobustMarginalScreener(random_state=rng.integers(2**32), **options)
    return screener.fit(X, y, covariates=covariates, clusters=clusters)


def discoveries(pvalues):
    """Which columns Benjamini and Hochberg's rule selects at 5%."""
    found, tested = np.zeros(len(pvalues), dtype=bool), ~np.isnan(pvalues)
    found[tested] = false_discovery_control(pvalues[tested]) <= 0.05
    return found


def selected_shares(pvalues):
    """The shares of the tested columns that pass q = 5% and q = 0.1%."""
    tested = pvalues[~np.isnan(pvalues)]
    return np.mean(tested <= 0.05), np.mean(tested <= 0.001)


def random_class(rng, n, size):
    """A 0/1 target with `size` ones."""
    return (rng.permutation(n) < size).astype(int)


def percentages(trial, label, repetitions):
    """The mean of `trial(rng)` and its Monte Carlo error, in percent.

    The error is taken across repetitions, since the columns of one are correlated.
    """
    count = max(int(repetitions), 8)
    mean, square = repeat(partial(_with_square, trial), label, count)
    return 100 * mean, 100 * np.sqrt(np.maximum(square - mean**2, 0) / (count - 1))


def _with_square(trial, rng):
    values = np.asarray(trial(rng), dtype=float)
    return values, values**2


def rate_cell(rates, errors=None):
    """The results of `selected_shares` as text, with their errors if given."""
    if errors is None:
        return f"{rates[0]:.1f} / {rates[1]:.2f}"
    return f"{rates[0]:.1f} ± {errors[0]:.1f} / {rates[1]:.2f} ± {errors[1]:.2f}"
