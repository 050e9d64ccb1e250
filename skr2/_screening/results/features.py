"""From the tests of every target to one p-value a feature, and the features' order."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skr2._inference.distributions import normal_score, normal_tail, student_score
from skr2._screening.design.status import Status
from skr2._screening.results import shrinkage
from skr2._screening.results.tests import Tests, pick
from skr2._utils.types import Alternative, Array

# Below this, a p-value is near underflow and its logarithm must be used.
_SMALLEST = 1e-290
# Targets that agree to nine digits are tied, so that rounding does not choose between
# two classes that mirror each other. The earlier one wins.
_TIED = 1e-9
_ERROR_RATE = 0.05


@dataclass(frozen=True)
class Features:
    """One result for each feature: that of its `strongest` target."""

    tests: Tests
    alternative: Alternative
    strongest: Array
    scores: Array
    pvalues: Array
    log_pvalues: Array

    def __getitem__(self, name: str) -> Array:
        return pick(self.tests[name], self.strongest)

    @property
    def tested(self) -> Array:
        return ~np.isnan(self.scores)

    @property
    def status(self) -> Array:
        """Missing values can leave enough rows for one target, but not for all."""
        own = self["status"]
        return np.where(self.tested | (own != Status.OK), own, Status.TOO_FEW_ROWS)

    @property
    def joint(self) -> bool:
        return "joint_r2" in self.tests

    @property
    def r2(self) -> Array:
        return self["joint_r2" if self.joint else "r2"]

    def of_target(self, t: int) -> "Features":
        """What a screen of that target alone would give."""
        own = self.tests.of_target(t)
        for name in ("joint_r2", "f_statistic"):
            own.arrays.pop(name, None)
        return combine(own, self.alternative)

    def ranking(self) -> Array:
        """The one order of the features, for selection, tables and plots.

        Many p-values are tied: at 1 by Bonferroni's adjustment, or by a count of
        shuffles. The unadjusted p-value breaks the ties, and then the statistic.
        """
        if self.joint:
            return rank(self.scores, self["f_statistic"])
        strength = directed(self["statistics"], self.alternative)
        if len(self.tests["statistics"]) == 1:
            return rank(self.scores, strength)
        if "log_pvalues" in self.tests:
            return rank(self.scores, -self["log_pvalues"], strength)
        return rank(self.scores, normal_scores(strength, self["df"]), strength)

    def effect_interval(self, error_rate: float = _ERROR_RATE) -> tuple[Array, Array]:
        """Two-sided intervals, each of which misses its effect at that rate."""
        (df, at), tail = np.unique(self["df"], return_inverse=True), error_rate / 2
        normal, student = -special.ndtri(tail), -special.stdtrit(df, tail)
        with np.errstate(over="ignore", invalid="ignore"):  # in extreme units
            half = np.where(np.isinf(df), normal, student)[at] * self["effect_se"]
            return self["effects"] - half, self["effects"] + half

    def selected_interval(self, selected: Array, mirrored: bool) -> tuple[Array, Array]:
        """Intervals that allow for selection, and NaN for the other features.

        If R of m comparisons are selected, each interval gets the error rate 0.05 R/m.
        Then at most 5% of them miss, on average (Benjamini and Yekutieli, 2005). A
        feature that shows its strongest target was chosen from all its comparisons.
        """
        counts = count_tests(self.tests["status"], mirrored=mirrored)
        share = max(selected.sum(), 1) / max(counts[self.tested].sum(), 1)
        low, high = self.effect_interval(_ERROR_RATE * share)
        return np.where(selected, low, np.nan), np.where(selected, high, np.nan)

    def shrunken_effects(self) -> Array:
        shrunken = shrinkage.shrunken_effects(self.tests, self.alternative)
        return pick(shrunken, self.strongest)


def combine(tests: Tests, alternative: Alternative, mirrored: bool = False) -> Features:
    """Each feature's strongest target, with the p-value Bonferroni-adjusted."""
    status, strength = tests["status"], directed(tests["statistics"], alternative)
    scores = None
    if "log_pvalues" in tests:
        log_pvalues = np.fmin.reduce(tests["log_pvalues"], axis=0)
        tied = tests["log_pvalues"] <= log_pvalues * (1 - _TIED)
        strongest = _first_largest(np.where(tied, strength, np.nan))[0]
        exact = "pvalues" in tests
        pvalues = pick(tests["pvalues"], strongest) if exact else np.exp(log_pvalues)
    else:
        strongest, z = _largest_normal_score(strength, tests["df"])
        pvalues, log_pvalues = tails(z, alternative)
        scores = z if alternative == "two-sided" else None
    if len(strength) > 1:
        mirrored &= alternative == "two-sided"
        n_tests, scores = count_tests(status, mirrored=mirrored), None
        pvalues = np.minimum(pvalues * n_tests, 1)
        log_pvalues = np.minimum(log_pvalues + np.log(n_tests), 0)
        # A feature with no test shows the target whose status says the most.
        untested = np.flatnonzero(np.isnan(pvalues))
        strongest[untested] = np.argmin(status[:, untested], axis=0)
    if "joint_log_pvalues" in tests:
        # The joint test gives the p-value. The strongest target is still shown.
        tests, scores = tests.updated(), None
        log_pvalues = tests.arrays.pop("joint_log_pvalues")[0]
        pvalues = np.exp(log_pvalues)
    if scores is None:
        scores = score(pvalues, log_pvalues)
    return Features(tests, alternative, strongest, scores, pvalues, log_pvalues)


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


def normal_scores(statistics: Array, df: Array) -> Array:
    """The z that is as extreme for the normal law as each t is for Student's."""
    z, student = statistics.copy(), ~np.isnan(statistics) & ~np.isinf(df)
    if student.any():
        own_df = np.broadcast_to(df, z.shape)[student]
        z[student] = student_score(statistics[student], own_df)
    return np.copysign(z, statistics, out=z)


def tails(z: Array, alternative: Alternative) -> tuple[Array, Array]:
    """The p-values of `directed` normal scores, and their logarithms."""
    if alternative == "two-sided":
        return normal_tail(z)
    return special.ndtr(-z), special.log_ndtr(-z)


def score(pvalues: Array, log_pvalues: Array) -> Array:
    """Φ⁻¹(1 − p/2). A p-value equal to q gets exactly the threshold's score."""
    scores, far = np.abs(special.ndtri(pvalues / 2)), pvalues < _SMALLEST
    scores[far] = normal_score(log_pvalues[far])
    return scores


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


def _first_largest(values: Array) -> tuple[Array, Array]:
    """For each column, the first row tied with its largest value; and that value."""
    largest = np.fmax.reduce(values, axis=0)
    first, near = np.zeros(len(largest), np.int32), largest - _TIED * np.abs(largest)
    for t in reversed(range(len(values))):
        first[values[t] >= near] = t
    return first, largest


def _largest_normal_score(strength: Array, df: Array) -> tuple[Array, Array]:
    """Each feature's strongest target, and that statistic on the normal scale."""
    n_targets, p = strength.shape
    df, columns = np.broadcast_to(df, strength.shape), np.arange(p)
    if n_targets == 1:
        return np.zeros(p, dtype=np.int32), normal_scores(strength[0], df[0])
    # Student's tail is slow to compute. But it is heavier than the normal's, so z is
    # never further from zero than t, and the largest t rules out most targets.
    leader, largest = _first_largest(strength)
    best = normal_scores(largest, df[leader, columns])
    rivals = strength > np.where(best < 0, -np.inf, best)
    rivals[leader, columns] = False
    targets, at = np.divmod(np.flatnonzero(rivals), p)
    z = normal_scores(strength[targets, at], df[targets, at])
    before = best.copy()
    np.maximum.at(best, at, z)
    won = (z == best[at]) & (z - before[at] > _TIED * np.abs(z))
    leader[at[won]] = targets[won]
    return leader, best
