"""The screener's error rates against noise targets, on real expression data.

Needs R and three data packages: see expression.py.
"""

from functools import partial

import numpy as np

from benchmarks.common import PrintOnly, command_line
from benchmarks.expression import (
    add_data_argument,
    leading_components,
    load,
    some_genes,
)
from benchmarks.screening import noise_targets, peers
from benchmarks.screening.fits import (
    TESTS,
    discoveries,
    fit,
    percentages,
    rate_cell,
    selected_shares,
)

# Time is better spent on more targets than on more genes for each.
N_GENES = 400
# The genes of single cells are less correlated, so fewer targets are as precise.
N_TARGETS = {"ALL": 120, "Golub": 120, "HSMM": 40, "HSMM, log": 40}
# Enough to resolve p = 0.1%, at a fraction of the default's cost.
N_RESAMPLES = 4_999
TOOLS = (*TESTS, "F test")


def _pvalues(X, y, rng, options):
    """Each tool's p-values, or None where it does not apply."""
    survival = y.dtype.names is not None
    for test in TESTS.values():
        method = test.get("method")
        if (method == "permutation" and "clusters" in options) or (
            method == "moderated" and survival
        ):
            yield None
        else:
            yield fit(X, y, rng, **test, **options).pvalues_
    yield (
        None
        if survival or {"covariates", "alternative"} & set(options)
        else peers.f_test(X, y)
    )


def _rates_trial(draw, X, leading, rng):
    (y, options), genes = draw(rng, leading), some_genes(rng, X, N_GENES)
    found = _pvalues(genes, y, rng, options | {"n_resamples": N_RESAMPLES})
    return [(np.nan,) * 2 if p is None else selected_shares(p) for p in found]


def _measure(options, trial, draw, label, share=1):
    """The percentages in each data set."""
    return {
        name: percentages(
            partial(trial, draw, X, leading_components(X)),
            (name, label),
            share * N_TARGETS[name] * options.effort,
        )[0]
        for name, (X, _) in load(options.data).items()
    }


def rates(options):
    rows = []
    for label, draw in noise_targets.TARGETS.items():
        worst = np.max(
            list(_measure(options, _rates_trial, draw, label).values()), axis=0
        )
        rows.append(
            {"noise target": label}
            | dict(zip(TOOLS, map(rate_cell, worst), strict=True))
        )
    yield "error rates against noise", rows


def _whole_trial(draw, X, leading, rng):
    y = draw(rng, leading)[0]
    return [discoveries(p).any() for p in _pvalues(X, y, rng, {})]


def whole(options):
    """All the genes and the default number of shuffles, to reach the far tail.

    The target is a random class of 10%. A cell is the percentage of runs in which
    `"fdr"` selects anything. There are 60 runs for the arrays, and 20 for HSMM.
    """
    draw = noise_targets.TARGETS["a 10% class"]
    found = _measure(options, _whole_trial, draw, "whole", share=0.5)
    rows = [
        {"data": name}
        | {t: f"{rate:.0f}" for t, rate in zip(TOOLS, rates, strict=True)}
        for name, rates in found.items()
    ]
    yield PrintOnly("any discovery against noise"), rows


if __name__ == "__main__":
    command_line(__doc__, [rates, whole], add_data_argument)
