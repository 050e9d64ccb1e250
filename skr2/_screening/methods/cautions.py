"""Warnings about a finished selection: one that is cut short, or cannot be trusted."""

from math import ceil

import numpy as np
from scipy import special

from skr2._data.matrix.blocks import COPY_CELLS, compact, densify
from skr2._data.matrix.containers import as_matrix
from skr2._inference.dependence import Dependence
from skr2._screening.design.design import Study
from skr2._screening.design.targets import Targets
from skr2._screening.methods import bimodality as modes
from skr2._screening.methods.permutation.pvalues import Permutation
from skr2._screening.results.features import Shuffled, directed
from skr2._screening.results.pairs import Findings
from skr2._screening.results.selection import Rule
from skr2._screening.scan.reader import Reader
from skr2._screening.scan.scan import Scan
from skr2._utils.messages import warn
from skr2._utils.types import Array

# A counted p-value within this factor of its floor may be the floor itself.
_AT_THE_FLOOR = 1.5
# The far tail begins below this p-value; a class is small below this many df.
_FAR_TAIL, _SMALL_CLASS = 2e-3, 60
# Chance selections are remarked on once they are this many times what the cut allows.
_EXCESS = 3
# They are counted on a sample of the columns, with a bounded number of shuffles.
_SAMPLE, _FEWEST_SHUFFLES, _MOST_SHUFFLES = 2000, 50, 500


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
    """True effects look bimodal too, so see what shuffled classes would select."""
    found, study, targets = findings.found, scan.study, findings.evidence.strongest
    is_class = np.array([other is not None for other in study.targets.compared_with()])
    if not is_class.any() or study.dependence.serial:
        return
    passed, tested = rule.passes(findings.evidence), ~np.isnan(findings.evidence.scores)
    small = is_class[targets] & (findings.strongest(found.df) <= _SMALL_CLASS)
    suspects, allowed = np.flatnonzero(passed & small), rule.q * passed.sum()
    if len(suspects) <= allowed:
        return
    cut = rule.cut(tested.sum(), passed.sum()) / findings.n_tests.max()
    if cut > _FAR_TAIL:
        return
    t = int(np.bincount(targets[suspects]).argmax())
    x, inside = _by_unit(scan, t, suspects)
    if np.sum(modes.split(x)[1] < modes.WITHIN_TWO_MODES) <= rule.q * x.shape[1]:
        return
    # The sample leaves out the selected features, which may hold true effects.
    others = np.flatnonzero(tested & ~passed)
    x = _by_unit(scan, t, others if len(others) else suspects)[0]
    tolerated = max(_EXCESS * cut, allowed / tested.sum())
    rate = _rate_by_chance(x, inside, findings, cut, tolerated) if x.size else 0
    if rate <= tolerated:
        return
    advice = "Use method='permutation', which is exact for them"
    if 2 / special.comb(len(inside), inside.sum()) > cut:
        advice = (
            "With so few rows method='permutation' cannot reach that cut either. Drop "
            "the features that take only a few values, gather more rows, or use limma"
        )
    elif not study.independent:
        advice += ", on one averaged row for each cluster"
    warn(
        "The class is small, and selected features are two-valued or bimodal. Such "
        f"features reach this rule's cut, p ≤ {cut:.1g}, about {rate / cut:.0f} times "
        f"too often: shuffled classes select {rate * tested.sum():.2g} on average, and "
        f"yours {passed.sum():,}. {advice}."
    )


def _by_unit(scan: Scan, t: int, columns: Array) -> tuple[Array, Array]:
    """A sample of the columns and the class `t`, with one row an independent unit."""
    study, n = scan.study, scan.reader.X.shape[0]
    size = min(len(columns), _SAMPLE, max(COPY_CELLS // 4 // n, 1))
    sample = compact(columns[np.arange(size) * len(columns) // size])
    x = densify(scan.reader.X.read(slice(0, n), sample)).astype(np.float64)
    x = np.where(np.isnan(x), np.nanmedian(x, axis=0), x) if scan.omit_nan else x
    part = next(
        part for part in study.parts if part.targets.start <= t < part.targets.stop
    )
    own = part.study
    y = own.targets.columns()[:, [t - part.targets.start]]
    both = np.hstack([y == y.max(), own.adjustment.residualise(x[part.rows]).values])
    means = own.dependence.unit_sums(both) / own.dependence.unit_sums(np.ones_like(y))
    x, inside = means[:, 1:], means[:, 0]
    # A class that varies within clusters cannot be dealt out to them.
    usable = (np.ptp(x, axis=0) > 0) & np.isin(inside, (0, 1)).all()
    return x[:, usable], inside == 1


def _rate_by_chance(
    x: Array, inside: Array, findings: Findings, cut: float, tolerated: float
) -> float:
    """The share of these columns that would pass the cut, over shuffled classes."""
    n, p = x.shape
    # Enough to expect ten passes at the tolerated rate.
    count = int(np.clip(10 / tolerated / p, _FEWEST_SHUFFLES, _MOST_SHUFFLES))
    shuffled = np.random.default_rng(0).permuted(np.tile(inside, (count, 1)), axis=1)
    targets = Targets([""] * count, shuffled.T.astype(np.float64))
    study = Study(targets, np.empty((n, 0)), Dependence("calibrated", n))
    found = Scan(Reader(as_matrix(x)), study, findings.method, "numpy").run()
    tail = cut / 2 if findings.alternative == "two-sided" else cut
    needed = -findings.method.quantile(tail, found.df[:, 0])[:, None]
    return float(np.mean(directed(found.statistics, findings.alternative) >= needed))
