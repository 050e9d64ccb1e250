"""Columns with two modes, such as mutations and methylation, against a small class.

A small class falls wholly in one mode far more often than Student's t allows for. Its
variance then seems tiny, and the p-value is much too small.
"""

import numpy as np
from scipy import stats

from skr2._utils.types import Array

# Two modes leave less than this share of the variance. Halving a normal column leaves
# 0.36, and a uniform one 0.25.
WITHIN_TWO_MODES = 0.2
# A large true effect makes two modes as well, but then the classes are those modes. So
# modes of a column's own must leave less than this share of what the classes leave.
_BETTER_THAN_CLASSES = 0.5


def split(x: Array) -> tuple[Array, Array]:
    """Which values lie above the midrange, and the share of variance within halves."""
    x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
    upper = x > 0.5
    share, centred = upper.mean(axis=0), x - x.mean(axis=0)
    between = np.mean(centred * upper, axis=0) ** 2 / (share * (1 - share))
    return upper, 1 - between / centred.var(axis=0)


def exact_pvalues(x: Array, inside: Array, unexplained: Array) -> Array:
    """Fisher's exact test of the class `inside` against the mode, on its smaller side.

    `unexplained` is the share of each column's variance that the class and the
    covariates leave. A column gets 0 unless it has two modes of its own.
    """
    upper, within = split(x)
    bimodal = within < np.minimum(WITHIN_TWO_MODES, _BETTER_THAN_CLASSES * unexplained)
    upper, pvalues = upper[:, bimodal], np.zeros(x.shape[1])
    both, sizes = upper[inside].sum(axis=0), (len(x), upper.sum(axis=0), inside.sum())
    pvalues[bimodal] = np.minimum(
        stats.hypergeom.cdf(both, *sizes), stats.hypergeom.sf(both - 1, *sizes)
    )
    return pvalues
