"""The screener's error rates on simulated columns, with a small class."""

from functools import partial

import numpy as np

from benchmarks.common import command_line, noting_warnings
from benchmarks.screening import peers
from benchmarks.screening.fits import (
    METHODS,
    fit,
    percentages,
    random_class,
    rate_cell,
    selected_shares,
)

N_COLUMNS = 20_000
BIMODAL_WARNING = "bimodal"


def _binary(rng, shape):
    return (rng.random(shape) < rng.uniform(0.02, 0.5, shape[1])).astype(float)


def _bimodal(rng, shape):
    """Two modes, ten standard deviations apart, as in methylation."""
    upper = rng.random(shape) < rng.uniform(0.2, 0.8, shape[1])
    return upper + 0.1 * rng.normal(size=shape)


def counts(rng, shape, fold=1):
    """Negative binomial counts, with means from about 0.2 to 100."""
    means = fold * rng.lognormal(1.5, 1.5, shape[1])
    return rng.poisson(means * rng.gamma(2, 1 / 2, shape)).astype(float)


NULL_COLUMNS = {"0/1": _binary, "bimodal": _bimodal, "counts": counts}


def _far_tail_trial(law, n, size, rng):
    X, y = law(rng, (n, N_COLUMNS)), random_class(rng, n, size)
    results = []
    for mode in ("fdr", "fwe"):
        screener, warned = noting_warnings(
            fit, X, y, rng, mode=mode, match=BIMODAL_WARNING
        )
        selected = screener.get_support().any()
        results += [selected, selected and not warned]
    # The mode does not change the p-values, so one run of shuffles serves both.
    screener = fit(X, y, rng, mode="fdr", method="permutation")
    holm = np.nanmin(screener.pvalues_) <= 0.05 / np.sum(screener.status_ == "ok")
    return [*results, screener.get_support().any(), holm]


def far_tail(options):
    rows = []
    designs = [(128, 10, 100), (40, 20, 50), (24, 12, 50), (10, 5, 25)]
    for n, size, repetitions in designs:
        for name, law in NULL_COLUMNS.items():
            trial = partial(_far_tail_trial, law, n, size)
            rates = percentages(trial, (name, n), repetitions * options.effort)[0]
            rows.append(
                {
                    "class sizes": f"{size} and {n - size}",
                    "columns": name,
                    "calibrated, fdr": "{:.0f} ({:.0f})".format(*rates[:2]),
                    "calibrated, fwe": "{:.0f} ({:.0f})".format(*rates[2:4]),
                    "permutation, fdr": f"{rates[4]:.0f}",
                    "permutation, fwe": f"{rates[5]:.0f}",
                }
            )
    yield "the far tail", rows


def _spread_trial(law, n, size, ratio, rng):
    y = random_class(rng, n, size)
    X = getattr(rng, law)(size=(n, 1000)) - (law == "exponential")
    X[y == 1] *= ratio
    ours = [fit(X, y, rng, method=m, n_resamples=9_999).pvalues_ for m in METHODS]
    return [selected_shares(p) for p in (*ours, peers.f_test(X, y))]


def unequal_spread(options):
    """Equal means, but another spread in the smaller class."""
    designs = [(40, 10, 3), (100, 10, 3), (500, 50, 3), (100, 10, 1 / 3)]
    rows = []
    for law in ("normal", "exponential"):
        for n, size, ratio in designs:
            trial = partial(_spread_trial, law, n, size, ratio)
            rates = percentages(trial, (law, n, ratio), 40 * options.effort)[0]
            rows.append(
                {
                    "columns": law,
                    "class sizes": f"{size} and {n - size}",
                    "spread": "× 3" if ratio > 1 else "÷ 3",
                }
                | dict(zip((*METHODS, "F test"), map(rate_cell, rates), strict=True))
            )
    yield "a small class with another spread", rows


if __name__ == "__main__":
    command_line(__doc__, [far_tail, unequal_spread])
