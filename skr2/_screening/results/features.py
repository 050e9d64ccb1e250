"""From the statistics of every target to one p-value a feature."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skr2._inference.distributions import normal_score, normal_tail
from skr2._screening.methods.base import Method
from skr2._screening.scan.regressions import Status
from skr2._utils.types import Alternative, Array

# Below this, a p-value is near underflow and its logarithm must be used.
_SMALLEST = 1e-290
# Targets that agree to nine digits are tied, so that rounding does not choose between
# two classes that mirror each other. The earlier one wins.
_TIED = 1e-9


@dataclass(frozen=True)
class Shuffled:
    """The results of shuffling, with one row a target and one column a feature."""

    pvalues: Array
    log_pvalues: Array
    # Where no shuffle was as extreme as the data, so that more might lower p.
    no_hit: Array
    # The smallest p-value that the number of distinct shuffles allows.
    floor: Array

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> "Shuffled":
        pvalues, log_pvalues, floor = (np.full(shape, np.nan) for _ in range(3))
        return cls(pvalues, log_pvalues, np.zeros(shape, dtype=bool), floor)


@dataclass(frozen=True)
class Evidence:
    """For each feature, the test of its strongest target."""

    scores: Array
    pvalues: Array
    log_pvalues: Array
    strongest: Array
    # Many p-values are tied: at 1 by Bonferroni's adjustment, or by a count of
    # shuffles. These arrays break the ties, in this order; larger is stronger.
    tie_breaks: tuple[Array, ...] = ()


def directed(values: Array, alternative: Alternative) -> Array:
    """Signed values, turned so that larger is more evidence for the alternative."""
    if alternative == "two-sided":
        return np.abs(values)
    return values if alternative == "greater" else -values


def count_tests(status: Array, *, mirrored: bool) -> Array:
    """How many targets each feature was tested against.

    `mirrored` says that they are classes, each against the rest, tested on both sides.
    If a feature is observed in only two of those, both make one and the same test.
    """
    counts = np.count_nonzero(status == Status.OK, axis=0)
    if mirrored:
        present = np.count_nonzero(status != Status.TARGET_CONSTANT, axis=0)
        counts[present == 2] = 1
    return np.maximum(counts, 1)


def from_statistics(
    method: Method,
    statistics: Array,
    df: Array,
    n_tests: Array,
    alternative: Alternative,
) -> Evidence:
    strength = directed(statistics, alternative)
    strongest, z = _largest_normal_score(method, strength, df)
    if alternative == "two-sided":
        scores, (pvalues, log_pvalues), ties = z, normal_tail(z), (z,)
    else:
        pvalues, log_pvalues = special.ndtr(-z), special.log_ndtr(-z)
        scores, ties = _score(pvalues, log_pvalues), (z,)
    if len(statistics) > 1:
        return _bonferroni(pvalues, log_pvalues, n_tests, strongest, ties)
    return Evidence(scores, pvalues, log_pvalues, strongest, ties)


def from_shuffles(
    pvalues: Array,
    log_pvalues: Array,
    statistics: Array,
    n_tests: Array,
    alternative: Alternative,
) -> Evidence:
    strength = directed(statistics, alternative)
    smallest = np.fmin.reduce(log_pvalues, axis=0)
    tied = log_pvalues <= smallest * (1 - _TIED)
    strongest = _first_largest(np.where(tied, strength, np.nan))[0]
    at = (strongest, np.arange(len(strongest)))
    ties = (-smallest, strength[at])
    return _bonferroni(pvalues[at], smallest, n_tests, strongest, ties)


def _bonferroni(
    pvalues: Array,
    log_pvalues: Array,
    n_tests: Array,
    strongest: Array,
    tie_breaks: tuple[Array, ...],
) -> Evidence:
    pvalues = np.minimum(pvalues * n_tests, 1)
    log_pvalues = np.minimum(log_pvalues + np.log(n_tests), 0)
    scores = _score(pvalues, log_pvalues)
    return Evidence(scores, pvalues, log_pvalues, strongest, tie_breaks)


def _score(pvalues: Array, log_pvalues: Array) -> Array:
    """Φ⁻¹(1 − p/2). A p-value equal to q gets exactly the threshold's score."""
    scores, far = np.abs(special.ndtri(pvalues / 2)), pvalues < _SMALLEST
    scores[far] = normal_score(log_pvalues[far])
    return scores


def _first_largest(values: Array) -> tuple[Array, Array]:
    """For each column, the first row tied with its largest value; and that value."""
    largest = np.fmax.reduce(values, axis=0)
    first, near = np.zeros(len(largest), np.int32), largest - _TIED * np.abs(largest)
    for t in reversed(range(len(values))):
        first[values[t] >= near] = t
    return first, largest


def _largest_normal_score(
    method: Method, strength: Array, df: Array
) -> tuple[Array, Array]:
    """Each feature's strongest target, and that statistic on the normal scale."""
    n_targets, p = strength.shape
    df, columns = np.broadcast_to(df, strength.shape), np.arange(p)

    def score(values: Array, own_df: Array) -> Array:
        z, tested = values.copy(), ~np.isnan(values)
        if tested.any():
            z[tested] = method.normal_scores(values[tested], own_df[tested])
        return np.copysign(z, values, out=z)

    if n_targets == 1:
        return np.zeros(p, dtype=np.int32), score(strength[0], df[0])
    # Student's tail is slow to compute, but a normal score is never further from zero
    # than its statistic. So the largest statistic's score rules out most targets.
    leader, largest = _first_largest(strength)
    best = score(largest, df[leader, columns])
    rivals = strength > np.where(best < 0, -np.inf, best)
    rivals[leader, columns] = False
    targets, at = np.divmod(np.flatnonzero(rivals), p)
    z = score(strength[targets, at], df[targets, at])
    before = best.copy()
    np.maximum.at(best, at, z)
    won = (z == best[at]) & (z - before[at] > _TIED * np.abs(z))
    leader[at[won]] = targets[won]
    return leader, best
