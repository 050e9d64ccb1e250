"""Columns with two modes, such as mutations and methylation, against a small class.

A small class falls wholly in one mode far more often than Student's t allows for. Its
variance then seems tiny, and the p-value is much too small.
"""

from functools import partial

import numpy as np
from scipy import stats

from skr2._data.matrix import blocks
from skr2._screening.design.design import Design
from skr2._screening.results.features import Features
from skr2._screening.results.selection import SelectionRule
from skr2._screening.scan.regressions import Named
from skr2._screening.scan.scan import Scan
from skr2._screening.scan.whole_columns import CompleteCases
from skr2._utils.messages import warn
from skr2._utils.types import Array

# Two modes leave less than this share of the variance. Halving a normal column leaves
# 0.36, and a uniform one 0.25. Modes that leave less than the second are all as sharp.
_TWO_MODES, _SHARP = 0.2, 0.01
# A large true effect makes two modes as well, but then the classes are those modes. So
# modes of a column's own must leave less than this share of what the classes leave.
_BETTER_THAN_CLASSES = 0.5
# The far tail begins below this p-value; a class is small below this many df.
_FAR_TAIL, _SMALL_CLASS = 2e-3, 60
# Chance selections are remarked on once they are this many times what the cut allows.
_EXCESS = 3
# The most columns to look at, among those selected and among the rest.
_SAMPLE = 300


def split(x: Array) -> tuple[Array, Array]:
    """Which values lie above the midrange, and the share of variance within halves."""
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    upper = x > 0.5
    share, centred = upper.mean(axis=0), x - x.mean(axis=0)
    between = np.mean(centred * upper, axis=0) ** 2 / (share * (1 - share))
    return upper, 1 - between / centred.var(axis=0)


def fisher_tail(upper: Array, inside: Array) -> Array:
    """Fisher's exact test of the class `inside` against the mode, on its rarer side."""
    both, sizes = upper[inside].sum(0), (len(upper), upper.sum(axis=0), inside.sum())
    below, above = (
        stats.hypergeom.cdf(both, *sizes),
        stats.hypergeom.sf(both - 1, *sizes),
    )
    return np.minimum(below, above)


def exact_pvalues(x: Array, inside: Array, unexplained: Array) -> Array:
    """`fisher_tail` for the columns with two modes of their own, and 0 for the rest.

    `unexplained` is the share of each column's variance that the class and the
    covariates leave.
    """
    upper, within = split(x)
    bimodal = within < np.minimum(_TWO_MODES, _BETTER_THAN_CLASSES * unexplained)
    pvalues = np.zeros(x.shape[1])
    pvalues[bimodal] = fisher_tail(upper[:, bimodal], inside)
    return pvalues


def warn_of_chance_selections(
    features: Features, rule: SelectionRule, scan: Scan | None
) -> None:
    """Warn if bimodal columns would line up with the class this well by chance.

    Their expected number is the count of columns that are as bimodal as the selected
    ones, times the exact p-value of those. True effects look bimodal too, but then
    the columns that were not selected do not.
    """
    # The joint test is guarded by the F test, which two modes do not mislead so.
    if scan is None or features.joint:
        return
    design, targets, tested = scan.design, features.strongest, features.tested
    is_class = np.array([other is not None for other in design.targets.compared_with()])
    if not is_class.any() or design.dependence.serial:
        return
    passed = rule.passes(features)
    small = (is_class & (design.facts.df[:, 0] <= _SMALL_CLASS))[targets]
    suspects, allowed = np.flatnonzero(passed & small), rule.q * passed.sum()
    cut = rule.cut(tested.sum(), max(passed.sum(), 1)) / len(is_class)
    if len(suspects) <= allowed or cut > _FAR_TAIL:
        return
    t = int(np.bincount(targets[suspects]).argmax())
    within, exact = _look_at(scan, t, suspects)
    lucky = (within < _TWO_MODES) & (exact > _EXCESS * cut)
    if lucky.mean() * len(suspects) <= allowed:
        return
    others = np.flatnonzero(tested & ~passed)
    rest = _look_at(scan, t, others if len(others) else suspects)[0]
    alike = np.mean(rest <= max(np.median(within[lucky]), _SHARP))
    rate = alike * np.median(exact[lucky])
    if rate <= max(_EXCESS * cut, allowed / tested.sum()):
        return
    # Borrowing from the other columns is what keeps such a variance from collapsing.
    advice = "Use method='moderated' with ranks=True"
    if design.independent:
        advice += ", or method='permutation', which is exact"
    warn(
        "The class is small, and selected features are two-valued or bimodal. Such "
        f"features reach this rule's cut, p ≤ {cut:.1g}, about {rate / cut:.0f} times "
        f"too often: chance would select about {rate * tested.sum():.2g}, and you have "
        f"{passed.sum():,}. {advice}."
    )


def _look_at(scan: Scan, t: int, columns: Array) -> tuple[Array, Array]:
    """For a sample of the columns: the variance within modes, and the exact p-value."""
    size = min(
        len(columns), _SAMPLE, max(blocks.COPY_CELLS // scan.reader.X.shape[0], 1)
    )
    sample = columns[np.arange(size) * len(columns) // size]
    wanted = np.zeros(scan.shape, dtype=bool)
    wanted[t, sample] = True
    task = CompleteCases(partial(_modes, scan.design.targets.names[t]), scan.omit_nan)
    found = scan.revisit(task, wanted, "Checking")
    within, exact = (np.broadcast_to(found[k], scan.shape) for k in ("within", "exact"))
    return within[t, sample], exact[t, sample]


def _modes(name: str, design: Design, columns: Array) -> Named:
    t, sums = design.targets.names.index(name), design.dependence.unit_sums
    y = design.targets.columns(slice(t, t + 1))
    both = np.hstack([y == y.max(), design.adjustment.residualise(columns).values])
    means = sums(both) / sums(np.ones_like(y))
    x, inside = means[:, 1:], means[:, 0]
    # A class that varies within clusters cannot fall in one mode of their means.
    usable = (np.ptp(x, axis=0) > 0) & np.isin(inside, (0, 1)).all()
    within, exact = np.full((2, x.shape[1]), np.nan)
    upper, within[usable] = split(x[:, usable])
    exact[usable] = 2 * fisher_tail(upper, inside == 1)
    return {"within": within, "exact": exact}
