"""Columns with two modes, such as mutations and methylation, against a small class.

A small class falls wholly in one mode far more often than Student's t allows for. Its
variance then seems tiny, and the p-value is much too small.
"""

import numpy as np
from scipy import special, stats

from skr2._data.matrix import blocks
from skr2._screening.results.features import Features
from skr2._screening.results.selection import SelectionRule
from skr2._screening.scan.scan import Scan
from skr2._utils.messages import warn
from skr2._utils.numerics import column_norms
from skr2._utils.types import Array

# A column has two modes if less than this share of its variance lies within them.
# Cutting a normal column in two leaves 0.36, and cutting a uniform one 0.25.
_TWO_MODES = 0.2
# A large true effect makes two modes as well, but then the classes are those modes. So
# modes of a column's own must leave less than this share of what the classes leave.
_BETTER_THAN_CLASSES = 0.5
# Above this R² a fit is exact, but for rounding.
_EXACT_FIT = 1 - 1e-12
# The trouble is confined to p-values below this,
_FAR_TAIL = 2e-3
# and to classes whose test has at most this many degrees of freedom.
_SMALL_CLASS = 60
# A p-value is far too small if chance does as well this many times as often as the cut.
_EXCESS = 3
# At most this many columns are read to judge that.
_SAMPLE = 2000


def split(x: Array) -> tuple[Array, Array]:
    """Which values lie above the midrange, and the share of variance within halves."""
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    upper = x > 0.5
    share, centred = upper.mean(axis=0), x - x.mean(axis=0)
    between = np.mean(centred * upper, axis=0) ** 2 / (share * (1 - share))
    return upper, 1 - between / centred.var(axis=0)


def exact_pvalues(x: Array, inside: Array, unexplained: Array) -> Array:
    """Fisher's exact test of the class `inside` against the mode, on its rarer side.

    `unexplained` is the share of each column's variance that the class and the
    covariates leave. A column gets 0 unless it has two modes of its own.
    """
    upper, within = split(x)
    bimodal = within < np.minimum(_TWO_MODES, _BETTER_THAN_CLASSES * unexplained)
    upper, pvalues = upper[:, bimodal], np.zeros(x.shape[1])
    both, sizes = upper[inside].sum(axis=0), (len(x), upper.sum(axis=0), inside.sum())
    pvalues[bimodal] = np.minimum(
        stats.hypergeom.cdf(both, *sizes), stats.hypergeom.sf(both - 1, *sizes)
    )
    return pvalues


def warn_of_chance_selections(
    features: Features, rule: SelectionRule, scan: Scan | None
) -> None:
    """Warn if more of the selected features could be such accidents than q allows.

    A strong true effect makes two modes too. What tells the two apart is how common
    such modes are among the other features. So the chance of an accident is the share
    of those whose modes are as distinct, times the p-value of Pearson's χ² test, which
    has no estimate of the variance to collapse.
    """
    # The joint test has a bound of its own against a variance that collapses.
    if scan is None or features.joint or scan.design.dependence.serial:
        return
    design, tested = scan.design, features.tested
    is_class = np.array([other is not None for other in design.targets.compared_with()])
    is_class |= design.targets.classes is not None  # A contrast is of classes too.
    small = (is_class & (design.facts.df[:, 0] <= _SMALL_CLASS))[features.strongest]
    if not small.any():
        return
    passed = rule.passes(features)
    suspects, allowed = passed & small, rule.q * passed.sum()
    cut = rule.cut(tested.sum(), max(passed.sum(), 1)) / len(is_class)
    if suspects.sum() <= allowed or cut > _FAR_TAIL:
        return

    # A 0/1 column can follow the class in every row, or every pair, as a run of heads
    # would. Its standard error is then 0, and its p-value passes any cut.
    # Under a contrast only the statistic shows that, as other classes keep residuals.
    exact = (features.r2 > _EXACT_FIT) | (np.abs(features["statistics"]) > 1e6)
    exact &= suspects & (0.5 ** features["df"] > cut)
    finding = f"fits {exact.sum():,} of the {passed.sum():,} selected features exactly"
    if exact.sum() <= allowed:
        t = int(np.bincount(features.strongest[suspects]).argmax())
        # Samples follow the ranking, so that the order of the columns does not matter.
        order, rest = features.ranking(), tested & ~suspects
        within, pearson = _measure(scan, t, order[suspects[order]])
        others = _measure(scan, t, order[rest[order]])[0] if rest.any() else within
        share = np.searchsorted(np.sort(others), within + 1e-9) / len(others)
        likely = share * pearson > max(_EXCESS * cut, allowed / tested.sum())
        count = suspects.sum() * np.mean(likely & (within < _TWO_MODES))
        if count <= allowed:
            return
        finding = f"lies in one mode of about {count:,.0f} of the selected features"
    warn(
        f"The class is small, and it {finding}. With two-valued or bimodal features "
        "that happens by chance, and their p-values are far too small. Use "
        "method='moderated'"
        + (", or method='permutation', which is exact." if design.can_shuffle else ".")
    )


def _measure(scan: Scan, t: int, columns: Array) -> tuple[Array, Array]:
    """For a sample of the columns: the share within two modes, and Pearson's p-value.

    Both are taken after the covariates are removed, and from the means of any clusters.
    """
    part = next(p for p in scan.design.parts if p.targets.start <= t < p.targets.stop)
    size = min(len(columns), _SAMPLE, max(blocks.COPY_CELLS // 4 // len(part.rows), 1))
    columns = np.sort(columns[np.arange(size) * len(columns) // size])
    x, design = scan.sample(part, columns, "Checking"), part.design
    if design.targets.own_covariates is not None:  # Keep a contrast's own classes.
        rows = np.flatnonzero(design.targets.columns())
        x, design = x[rows], design.subset(rows)
    if np.isnan(x).any():  # the median lies in a mode, as the mean would not
        x = np.where(np.isnan(x), np.ma.median(np.ma.masked_invalid(x), 0).filled(0), x)
    y = design.targets.columns()[:, [t - part.targets.start]]
    x = design.adjustment.unweigh(design.adjustment.residualise(x).values)
    both = np.hstack([y == y.max(), x])
    means = design.dependence.unit_sums(both) / design.dependence.unit_sums(y * 0 + 1)
    inside, centred = means[:, 0], means - means.mean(axis=0)
    with np.errstate(invalid="ignore"):  # NaN where the means are all equal
        upper, within = split(centred[:, 1:])
        centred /= column_norms(centred)
    z = np.sqrt(len(centred)) * centred[:, 0] @ centred[:, 1:]
    # A few outliers are no mode, since the class could not fall among them. Nor can a
    # class that varies within clusters fall in a mode of their means.
    rarer, smaller = (np.minimum(a.mean(0), 1 - a.mean(0)) for a in (upper, inside))
    possible = (rarer >= 0.75 * smaller - 1e-9) & np.isin(inside, (0, 1)).all()
    return np.where(possible, within, 1), 2 * special.ndtr(-np.abs(z))
