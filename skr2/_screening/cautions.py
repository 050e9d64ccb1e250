"""Warnings about a finished selection: one that is cut short, or cannot be trusted."""

from math import ceil

import numpy as np
from scipy import special

from skr2._data.alerts import warn
from skr2._data.aliases import Array
from skr2._data.blocks import COPY_CELLS, compact, densify
from skr2._screening.associations import Status
from skr2._screening.evidence import Shuffled
from skr2._screening.findings import Findings
from skr2._screening.methods.permutation import Permutation
from skr2._screening.scan import Scan
from skr2._screening.selection import Rule

# A counted p-value within this factor of its floor may be the floor itself.
_AT_THE_FLOOR = 1.5
# The far tail begins below this p-value; a class is small below this many df.
_FAR_TAIL, _SMALL_CLASS = 2e-3, 30
# Kurtosis less squared skewness is 1 for two values, 1.8 if uniform and 3 if normal.
_BIMODAL = 1.5
# How many columns are read again to judge their shape.
_SAMPLE = 100


def warn_about_selection(findings: Findings, rule: Rule, scan: Scan) -> None:
    n_tested = np.count_nonzero(~np.isnan(findings.evidence.scores))
    if (wanted := max(rule.k * rule.uses_k, rule.min_features)) > n_tested:
        option = "min_features" if wanted == rule.min_features else "k"
        warn(
            f"{option}={wanted} is more than the {n_tested} features that can be "
            "tested; all of those are kept."
        )
    if not (rule.controls_errors and n_tested):
        return
    if isinstance(findings.method, Permutation) and findings.shuffled is not None:
        _warn_if_too_few_shuffles(findings, findings.shuffled, findings.method, rule)
    else:
        _warn_if_bimodal(findings, rule, scan)


def _warn_if_too_few_shuffles(
    findings: Findings, shuffled: Shuffled, method: Permutation, rule: Rule
) -> None:
    tested, passed = ~np.isnan(findings.evidence.scores), rule.passes(findings.evidence)
    left_out, sides = tested & ~passed, 2 if method.alternative == "two-sided" else 1
    floor = findings.strongest(shuffled.floor) * findings.n_tests
    no_hit = left_out & findings.strongest(shuffled.no_hit)
    at_floor = left_out & (findings.evidence.pvalues <= _AT_THE_FLOOR * floor)
    limited, n_tested = no_hit | at_floor, int(tested.sum())
    # The p-value that one more feature needs; and that all these need, together.
    alone, cut = (
        rule.cut(n_tested, min(passed.sum() + more, n_tested))
        for more in (1, 1 if rule.mode == "fwe" else max(limited.sum(), 1))
    )
    smallest = max(alone, floor[tested].min())
    enough = _round_up(sides * findings.n_tests.max() / smallest)
    if (no_hit & (floor <= cut)).any() and enough > method.n_resamples:
        warn(
            f"n_resamples={method.n_resamples:,} is too few for this rule: "
            f"{no_hit.sum():,} features beat every shuffle, and yet their p-values "
            f"cannot reach its cut. n_resamples={enough} would be enough."
        )
    elif (limited & (floor > cut)).any() or (floor[tested] > rule.q).all():
        warn(
            "There are too few distinct shuffles for this rule: no p-value can be "
            f"below {floor[tested].min():.2g}, and selection takes p ≤ {cut:.2g}. No "
            "n_resamples would be enough. Gather more rows, rank the features with "
            "mode='k_best', or use a test that borrows from other features, as "
            "limma's does."
        )
    elif sides / (method.n_resamples + 1) > rule.q:
        warn(
            f"n_resamples={method.n_resamples:,} is too few for any count of shuffles "
            f"to reach q={rule.q:g}. n_resamples={enough} would be enough."
        )


def _round_up(number: float) -> int:
    """Upwards, to two significant digits."""
    unit = 10 ** max(len(str(ceil(number))) - 2, 0)
    return int(ceil(number / unit) * unit)


def _warn_if_bimodal(findings: Findings, rule: Rule, scan: Scan) -> None:
    """A small class falls wholly in one of a column's two modes more often than t says.

    Its variance then seems tiny. A true effect makes a column bimodal too, so a
    selected column is suspect only if something else speaks against it.
    """
    found, study = findings.found, scan.study
    passed = np.flatnonzero(rule.passes(findings.evidence))
    if not any(study.targets.compared_with()) or not len(passed):
        return
    tested = np.flatnonzero((found.status == Status.OK).any(axis=0))
    cut = rule.cut(len(tested), len(passed)) / findings.n_tests.max()
    df, r2, n = (
        findings.strongest(a)[passed] for a in (found.df, found.r2, found.n_rows)
    )
    if cut > _FAR_TAIL or df.min() > _SMALL_CLASS:
        return
    # The F test pools the variance, so it is not fooled unless the classes are parted
    # cleanly. That happens by chance only if there are few ways to deal them out.
    pooled_df = np.maximum(n - study.adjustment.rank - 1, 1)
    unsupported = special.betainc(pooled_df / 2, 0.5, np.clip(1 - r2, 0, 1)) > cut
    smaller = np.minimum(np.ceil(df), n // 2)
    ways = special.comb(n, np.where(df > n - 3, n // 2, smaller))
    by_luck = 2 / ways > cut
    suspects = passed[(df <= _SMALL_CLASS) & (unsupported | by_luck)]
    if len(suspects) <= rule.q * len(passed):
        return
    sample = _spread_out(suspects, scan)
    shape = _bimodality(scan, sample)
    common = (
        by_luck.any()
        and np.median(_bimodality(scan, _spread_out(tested, scan))) < _BIMODAL
    )
    proven = np.isin(sample, passed[unsupported]) | np.isclose(shape, 1) | common
    count = round(len(suspects) * np.mean((shape < _BIMODAL) & proven))
    if count > rule.q * len(passed):
        averaged = "" if study.independent else ", on one row for each independent unit"
        warn(
            f"About {count:,} of the {len(passed):,} selected features are two-valued "
            "or bimodal, and the class is small. Such features reach p-values as low "
            f"as this rule's {cut:.1g} far too often by chance. Use "
            f"method='permutation', which is exact for them{averaged}."
        )


def _spread_out(columns: Array, scan: Scan) -> Array:
    size = min(len(columns), _SAMPLE, max(COPY_CELLS // scan.X.shape[0], 1))
    return columns[np.arange(size) * len(columns) // size]


def _bimodality(scan: Scan, columns: Array) -> Array:
    """Each column's kurtosis less its squared skewness."""
    block = scan.X.read(slice(0, scan.X.shape[0]), compact(columns))
    x = densify(block).astype(np.float64)
    x /= np.nanmax(np.abs(x), axis=0)
    x -= np.nanmean(x, axis=0)
    x /= np.sqrt(np.nanmean(x**2, axis=0))
    return np.nanmean(x**4, axis=0) - np.nanmean(x**3, axis=0) ** 2
