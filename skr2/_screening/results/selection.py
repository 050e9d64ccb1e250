"""The rules that choose features from their evidence. NaN is never chosen."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import special, stats

from skr2._screening.results.features import Evidence
from skr2._utils.types import Array

Mode: TypeAlias = Literal["fpr", "fdr", "fwe", "k_best", "k_per_target", "sis"]
MODES = get_args(Mode)


@dataclass(frozen=True)
class Rule:
    mode: Mode
    q: float
    k: int
    min_features: int

    @property
    def uses_k(self) -> bool:
        return self.mode in ("k_best", "k_per_target")

    @property
    def controls_errors(self) -> bool:
        return self.mode in ("fpr", "fdr", "fwe")

    def describe(self) -> str:
        text = {
            "fpr": f"false-positive rate {self.q:g}",
            "fdr": f"false discovery rate {self.q:g}",
            "fwe": f"family-wise error rate {self.q:g}",
            "k_best": f"the {self.k} strongest",
            "k_per_target": f"the {self.k} strongest of each target",
            "sis": "the n / log n largest correlations",
        }[self.mode]
        return f"{text}; at least {self.min_features}" if self.min_features else text

    def passes(self, evidence: Evidence) -> Array:
        """The features that are significant. Modes that test nothing pass none."""
        if self.mode == "fpr":
            return evidence.scores >= threshold(self.q)
        if self.controls_errors:
            return adjust_pvalues(evidence.pvalues, self.mode) <= self.q
        return np.zeros(len(evidence.scores), dtype=bool)

    def cut(self, n_tested: int, n_selected: int) -> float:
        """The p-value that the last of `n_selected` features must reach."""
        if self.mode == "fdr":
            return self.q * n_selected / n_tested
        return self.q / (n_tested - n_selected + 1) if self.mode == "fwe" else self.q

    def count(self, n_rows: int) -> int:
        """How many features are kept at the least."""
        if self.mode == "sis":
            return max(int(n_rows / math.log(n_rows)), self.min_features)
        return max(self.k * self.uses_k, self.min_features)


def threshold(q: float) -> float:
    return float(-special.ndtri(q / 2))


def fill_up(support: Array, count: int, *strengths: Array) -> Array:
    """Add the strongest of the other features to `support`, until it has `count`."""
    if (lacking := count - np.count_nonzero(support)) > 0:
        order = rank(*strengths)
        others = order[~support[order] & ~np.isnan(strengths[0][order])]
        support[others[:lacking]] = True
    return support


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
