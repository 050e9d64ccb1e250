"""The results of a screen: its features' p-values, and each target's on its own."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skr2._screening.methods.base import Method
from skr2._screening.results import features as evidence
from skr2._screening.results.features import Evidence, Shuffled, directed
from skr2._screening.results.selection import Rule, fill_up
from skr2._screening.scan.regressions import Associations, Status
from skr2._utils.types import Alternative, Array


@dataclass(frozen=True)
class Findings:
    """Every target keeps its own results, so any one can be read as a screen alone."""

    found: Associations
    # Supplies the reference law, unless the p-values are `shuffled`.
    method: Method
    alternative: Alternative
    shuffled: Shuffled | None = None
    one_against_rest: bool = False

    def of_target(self, t: int) -> "Findings":
        target, shuffled = slice(t, t + 1), self.shuffled
        if shuffled is not None:
            shuffled = Shuffled(*(values[target] for values in vars(shuffled).values()))
        found = self.found.take(target, slice(None))
        return replace(self, found=found, shuffled=shuffled, one_against_rest=False)

    @cached_property
    def n_tests(self) -> Array:
        if len(self.found.status) == 1:
            return np.ones(1, dtype=int)
        mirrored = self.one_against_rest and self.alternative == "two-sided"
        return evidence.count_tests(self.found.status, mirrored=mirrored)

    @cached_property
    def evidence(self) -> Evidence:
        found, shuffled, side = self.found, self.shuffled, self.alternative
        if shuffled is None:
            result = evidence.from_statistics(
                self.method, found.statistics, found.df, self.n_tests, side
            )
        else:
            result = evidence.from_shuffles(
                shuffled.pvalues,
                shuffled.log_pvalues,
                found.statistics,
                self.n_tests,
                side,
            )
        if len(found.status) > 1:
            # A feature with no test shows the target whose status says the most.
            untested = np.flatnonzero(np.isnan(result.scores))
            result.strongest[untested] = np.argmin(found.status[:, untested], axis=0)
        return result

    def strongest(self, values: Array) -> Array:
        """Of values by target, each feature's from its strongest target."""
        return pick(values, self.evidence.strongest)

    def select(self, rule: Rule, n_rows: int) -> Array:
        """The mask of the features to keep, out of a screen of `n_rows` rows."""
        found, ours, count = self.found, self.evidence, rule.count(n_rows)
        support = rule.passes(ours)
        if rule.mode == "sis":
            signed = directed(np.copysign(found.r2, found.statistics), self.alternative)
            return fill_up(support, count, np.fmax.reduce(signed, axis=0))
        if rule.mode == "k_per_target":
            for t in np.flatnonzero((found.status == Status.OK).any(axis=1)).tolist():
                own = self.of_target(t).evidence
                empty = np.zeros_like(support)
                support |= fill_up(empty, rule.k, own.scores, *own.tie_breaks)
        return fill_up(support, count, ours.scores, *ours.tie_breaks)


def pick(values: Array, targets: Array) -> Array:
    """From each column of `values`, the row that `targets` names."""
    values = np.broadcast_to(values, (len(values), len(targets)))
    if len(values) == 1:
        return values[0].copy()
    return values[targets, np.arange(len(targets))]
