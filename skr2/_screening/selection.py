"""The rules that choose features from their statistics. NaN is never chosen."""

import math

import numpy as np
from scipy import special, stats

from skr2._data.alerts import warn
from skr2._data.aliases import Array
from skr2._screening.statistics import Statistics

MODES = ("fpr", "fdr", "fwe", "k_best", "sis")


def threshold(q: float) -> float:
    return float(-special.ndtri(q / 2))


def rank(*strengths: Array) -> Array:
    """Positions from strongest to weakest, NaN last; ties go to the earlier column.

    Values that agree to nine digits are tied, so that rounding, which differs with
    the chunks and the engine, does not decide between copies of a column.
    """
    keys = []
    for strength in reversed(strengths):
        mantissa, exponent = np.frexp(strength)
        keys.append(-np.ldexp(np.round(mantissa * 2**30), exponent))
    return np.lexsort(keys)


def adjust_pvalues(pvalues: Array, mode: str) -> Array:
    """Holm's adjustment for "fwe", and otherwise Benjamini and Hochberg's."""
    adjusted, tested = pvalues.copy(), np.flatnonzero(~np.isnan(pvalues))
    if mode == "fwe":
        order = tested[np.argsort(pvalues[tested])]
        stepped = pvalues[order] * np.arange(len(order), 0, -1)
        adjusted[order] = np.minimum(np.maximum.accumulate(stepped), 1)
    elif len(tested):
        adjusted[tested] = stats.false_discovery_control(pvalues[tested])
    return adjusted


def select(
    found: Statistics, n: int, mode: str, q: float, k: int, min_features: int
) -> Array:
    """The mask of the features to keep, out of those screened on `n` rows."""
    n_tested = np.count_nonzero(~np.isnan(found.scores))
    support, wanted = np.zeros(len(found.scores), dtype=bool), min_features
    if mode == "fpr":
        support = found.scores >= threshold(q)
    elif mode in ("fdr", "fwe"):
        support = adjust_pvalues(found.pvalues, mode) <= q
    elif mode == "k_best":
        wanted = max(k, min_features)
    if wanted > n_tested:
        option = "min_features" if wanted == min_features else "k"
        warn(
            f"{option}={wanted} is more than the {n_tested} features that can be "
            "tested; all of those are kept."
        )
    if mode == "sis":
        wanted = max(int(n / math.log(n)), min_features)
        support[rank(np.fmax.reduce(found.r2))[: min(wanted, n_tested)]] = True
    elif support.sum() < wanted:
        support[rank(found.scores, found.unadjusted)[: min(wanted, n_tested)]] = True
    return support
