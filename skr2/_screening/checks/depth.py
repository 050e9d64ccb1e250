"""A warning for counts whose sequencing depth goes with the target.

If one class was sequenced less deeply, all its counts are lower, and so are their
logarithms and their ranks. Every test then finds nearly every feature. Real biology
moves some features up and others down.
"""

import numpy as np
from scipy import stats

from skr2._data.matrix import blocks
from skr2._data.matrix.base import Matrix
from skr2._screening.prepare.base import Screen
from skr2._screening.results.features import normal_scores, tails
from skr2._screening.results.tests import Tests
from skr2._utils.types import Array

# Depth is suspected if this share of the features move one way. A scarce feature's
# direction is mostly luck, so it is asked of the quarter that vary most, or of this
# many if that is more. Of all the features, a smaller share is asked.
_ONE_WAY, _FEWEST_FEATURES, _ONE_WAY_OF_ALL = 0.85, 300, 2 / 3
# Correlated features often lean one way by chance. That does harm only if it leads to
# discoveries, so this share of them must also pass at a false discovery rate of 5%,
# and go that same way. Most rare variants are absent from a small class, and so seem to
# fall; but those that are discovered rise.
_DISCOVERED = 0.05
# X is taken for counts if, among this many of its values, this share are repeats.
_SAMPLE, _MOST_ROWS, _REPEATS = 20_000, 100, 0.02


def warn_if_depth_differs(tests: Tests, screen: Screen) -> Tests:
    """Warn once, for the first target with which nearly all the counts move one way."""
    if screen.method.takes_counts:
        return tests
    X, target_names = screen.original.X, screen.design.targets.names
    all_df = np.broadcast_to(tests["df"], tests["statistics"].shape)
    all_own = tests.arrays.get("pvalues", np.broadcast_to(0.0, all_df.shape))
    for name, statistics, errors, df, own in zip(
        target_names,
        tests["statistics"],
        tests["effect_se"],
        all_df,
        all_own,
        strict=True,
    ):
        # From here on, a positive statistic goes the way that most of them do.
        rising = _share_positive(statistics)
        share, direction = max((rising, "rise"), (1 - rising, "fall"))
        if share <= _ONE_WAY_OF_ALL:
            continue
        statistics = statistics if direction == "rise" else -statistics
        tested = np.flatnonzero(~np.isnan(statistics))
        if len(tested) < _FEWEST_FEATURES:
            continue
        count = max(len(tested) // 4, _FEWEST_FEATURES)
        varied = np.sort(tested[np.argsort(errors[tested])[-count:]])
        if (
            max(share, _share_positive(statistics[varied])) > _ONE_WAY
            and _share_discovered(statistics[varied], df[varied], own[varied])
            >= _DISCOVERED
            and _could_be_counts(X, varied)
        ):
            tests.warnings.append(
                f"{share:.0%} of the features {direction} with the target {name!r}. If "
                "X holds counts, then the sequencing depth probably goes with the "
                "target, and most of the discoveries are false. Logarithms and ranks "
                "do not remove that. Pass the raw counts to method='counts'."
            )
            break
    return tests


def _share_positive(statistics: Array) -> float:
    up, down = int(np.sum(statistics > 0)), int(np.sum(statistics < 0))
    return up / (up + down) if up + down else 0.5


def _share_discovered(statistics: Array, df: Array, own: Array) -> float:
    """The share of the features that are discovered, and have a positive statistic."""
    # A rare feature's statistic overstates its evidence, unlike a method's `own` p.
    pvalues = np.fmax(tails(normal_scores(np.abs(statistics), df), "two-sided")[0], own)
    discovered = stats.false_discovery_control(pvalues) <= 0.05
    return float(np.mean(discovered & (statistics > 0)))


def _could_be_counts(X: Matrix, columns: Array) -> bool:
    """Whether the same values recur. Counts do so on any scale, unlike measurements."""
    n_rows = min(X.shape[0], _MOST_ROWS)
    corner = X.read(slice(0, n_rows), blocks.compact(columns[: _SAMPLE // n_rows]))
    values = blocks.densify(corner).ravel()
    values = values[~np.isnan(values)]
    return len(np.unique(values)) < (1 - _REPEATS) * len(values)
