"""How often three warnings and a note appear, where they should and should not.

They concern numbered classes, small clusters, ranks with strong covariates, and missing
values that go with the target. The part `unequal_clusters` measures a size.
"""

from functools import partial

import numpy as np

from benchmarks.common import PrintOnly, command_line, noting_warnings, repeat
from benchmarks.screening.fits import fit, percentages, rate_cell, selected_shares


def _for_target(draw, rng):
    y = draw(rng)
    X = rng.normal(size=(len(y), 1))
    return noting_warnings(fit, X, y, rng, match="whole numbers")[1]


def _for_clusters(draw, rng):
    donor = np.repeat(np.arange(12), draw(rng))
    X, given = rng.normal(size=(len(donor), 40)), {"method": "moderated"}
    given |= {"clusters": donor, "match": "noisy means"}
    return noting_warnings(fit, X, donor % 2, rng, **given)[1]


def _for_ranks(draw, effect, rng):
    y, covariates = draw(rng)
    X = rng.normal(size=(len(y), 500)) + effect * covariates.sum(axis=1)[:, None]
    X[:, :50] += np.outer(y, 2 * rng.normal(size=50))
    given = {"ranks": True, "covariates": covariates, "match": "do not add up"}
    return noting_warnings(fit, X, y, rng, **given)[1]


def _interaction(rng):
    a, b = np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], [60, 20, 20, 10], axis=1)
    return a * b, np.column_stack([a, b])


def _confounded(n, rng):
    z = rng.normal(size=(n, 2))
    return rng.random(n) < 1 / (1 + np.exp(-z[:, 0])), z


def _in_batches(rng):
    batch = np.arange(60) % 2
    return rng.random(60) < 0.3 + 0.4 * batch, batch[:, None]


def _for_missing(sizes, shares, rng):
    y = np.repeat([1, 0], sizes)
    X, chance = rng.normal(size=(len(y), 1000)), np.full((len(y), 1000), shares[1])
    chance[y == 1, :5] = shares[0]
    X[rng.random(X.shape) < chance] = np.nan
    return "MissingIndicator" in str(fit(X, y, rng, nan_policy="omit").summary())


# Those whose names begin with * should get the message.
CASES = {
    "*12 classes": partial(_for_target, lambda rng: rng.integers(12, size=120)),
    "*19 classes, from large to small": partial(
        _for_target, lambda rng: np.floor(20 ** rng.random(600))
    ),
    "Poisson counts, mean 5": partial(_for_target, lambda rng: rng.poisson(5, 300)),
    "Spread counts": partial(_for_target, lambda r: r.negative_binomial(2, 0.3, 200)),
    "Ages 1 to 90": partial(_for_target, lambda rng: rng.integers(1, 91, 500)),
    "*One donor of 1 cell, among 100 each": partial(
        _for_clusters, lambda rng: [1] + [100] * 11
    ),
    "Donors of 20 to 500 cells": partial(
        _for_clusters, lambda rng: (20 * 25 ** rng.random(12)).astype(int)
    ),
    "*Ranks, an interaction, main effects of 2": partial(_for_ranks, _interaction, 2),
    "The same, main effects of 0.5": partial(_for_ranks, _interaction, 0.5),
    "Ranks, two confounders, 40 rows": partial(_for_ranks, partial(_confounded, 40), 1),
    "The same, 400 rows": partial(_for_ranks, partial(_confounded, 400), 1),
    "Ranks, a strong batch": partial(_for_ranks, _in_batches, 3),
    "*80% of 40 cases missing": partial(_for_missing, (40, 40), (0.8, 0.02)),
    "20% missing at random, 3 v 3": partial(_for_missing, (3, 3), (0.2, 0.2)),
    "5% missing at random, 10 v 90": partial(_for_missing, (10, 90), (0.05, 0.05)),
}


def messages(options):
    rows = []
    for name, trial in CASES.items():
        share = repeat(trial, name, 100 * options.effort)
        should = "yes" if name.startswith("*") else "no"
        rows.append(
            {"data": name.lstrip("*"), "should": should, "does": f"{share:.0%}"}
        )
    yield PrintOnly("how often the cautions appear"), rows


def _cluster_trial(sizes, donor_effect, joint, rng):
    donor = np.repeat(np.arange(3 * len(sizes)), np.tile(sizes, 3))
    X = rng.normal(size=(len(donor), 2000))
    X += donor_effect * rng.normal(size=(3 * len(sizes), 2000))[donor]
    given = {"clusters": donor, "covariates": rng.normal(size=len(donor))}
    y = (donor // len(sizes)).astype(str)
    found = fit(X, y, rng, method="moderated", joint=joint, **given)
    return selected_shares(found.pvalues_)


def unequal_clusters(options):
    """Three classes of donors, with a covariate that varies within them.

    A cell is the size at 5% / 0.1%.
    """
    rows = []
    for sizes in [(10, 10, 10, 60), (20, 20, 20, 20), (5, 10, 20, 40, 80, 160)]:
        row = {"rows of each class's donors": ", ".join(map(str, sizes))}
        for effect, joint in [(0, False), (0.5, False), (2, False), (0.5, True)]:
            trial = partial(_cluster_trial, sizes, effect, joint)
            rates = percentages(trial, (sizes, effect), 16 * options.effort)[0]
            row[f"donor effect {effect}" + ", joint" * joint] = rate_cell(rates)
        rows.append(row)
    yield PrintOnly("unequal donors"), rows


if __name__ == "__main__":
    command_line(__doc__, [messages, unequal_clusters])
