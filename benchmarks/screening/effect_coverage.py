"""The coverage of the screener's 95% intervals for effects.

Every column's mean is exactly linear in the target, so its true effect is known.
"""

from functools import partial

import numpy as np
from scipy import stats

from benchmarks.common import command_line
from benchmarks.designs import clustered, unequal
from benchmarks.screening.fits import fit, percentages, random_class

N_COLUMNS = 500
_COUNTS = np.arange(2000)
_COUNT_LAWS = [stats.nbinom(2, 2 / (2 + mean)).pmf(_COUNTS) for mean in (2, 5, 20, 100)]


def _normal(normal):
    return normal


def _log_counts(normal):
    """log(1 + count), for negative binomial counts with means of 2 to 100; centred."""
    values, logs = np.empty_like(normal), np.log1p(_COUNTS)
    for k, chances in enumerate(_COUNT_LAWS):
        own = np.s_[:, k :: len(_COUNT_LAWS)]
        cuts = stats.norm.ppf(np.minimum(np.cumsum(chances[:-1]), 1))
        values[own] = logs[np.searchsorted(cuts, normal[own])] - chances @ logs
    return values


def _log_normal(sigma, normal):
    return np.exp(sigma * normal - sigma**2 / 2) - 1


# Each turns standard normal noise into noise with mean 0.
NOISES = {
    "normal": _normal,
    "log counts": _log_counts,
    "raw, log-normal": partial(_log_normal, 1),
}


def _classes(n, size, ratio, rng):
    y = random_class(rng, n, size)
    return y, np.where(y, ratio, 1), rng.normal(size=(n, N_COLUMNS)), {}


def _batch(rng):
    batch = np.arange(60) % 3
    y = (rng.random(60) < 0.25 * (1 + batch)).astype(int)
    return y, 1 + y, rng.normal(size=(60, N_COLUMNS)), {"covariates": batch.astype(str)}


def _clusters(treated, rng):
    normal, labels = clustered(rng, 12, N_COLUMNS)
    y = random_class(rng, 12, treated)[labels]
    return y, np.ones(len(y)), normal, {"clusters": labels}


def _numeric(law, rng):
    y = getattr(rng, law)(size=100)
    return y, unequal(y), rng.normal(size=(100, N_COLUMNS)), {}


# Each returns y, the rows' spreads, normal noise, and the arguments of `fit`.
DESIGNS = {
    "30 and 30": partial(_classes, 60, 30, 1),
    "3 and 3": partial(_classes, 6, 3, 1),
    "10 and 118": partial(_classes, 128, 10, 1),
    "10 and 118, spread × 3": partial(_classes, 128, 10, 3),
    "10 and 118, spread ÷ 3": partial(_classes, 128, 10, 1 / 3),
    "60 rows in 3 batches, spread × 2": _batch,
    "6 and 6 clusters": partial(_clusters, 6),
    "3 and 9 clusters": partial(_clusters, 3),
    "normal y, n = 100, unequal spread": partial(_numeric, "normal"),
    "exponential y, n = 100, unequal spread": partial(_numeric, "exponential"),
}
EFFECTS = (-1, 0, 1)


def _trial(design, noise, rng):
    y, spread, normal, per_row = design(rng)
    kind = np.arange(N_COLUMNS) % len(EFFECTS)
    effects = np.take(EFFECTS, kind)
    X = np.outer(y, effects) + spread[:, None] * noise(normal)
    covered = []
    for method in ("calibrated", "moderated"):
        table = fit(X, y, rng, method=method, **per_row).summary().to_frame()
        truth = effects[table["name"].str[1:].astype(int)]
        inside = (table["effect_ci_low"] <= truth) & (truth <= table["effect_ci_high"])
        covered.append([inside[truth == effect].mean() for effect in EFFECTS])
    return covered


def effects(options):
    rows = []
    for name, design in DESIGNS.items():
        row = {"design": name}
        for law, noise in NOISES.items():
            trial = partial(_trial, design, noise)
            found = percentages(trial, (name, law), 100 * options.effort)[0]
            row[law] = " / ".join(f"{lowest:.1f}" for lowest in found.min(axis=1))
        rows.append(row)
    yield "coverage of effects", rows


if __name__ == "__main__":
    command_line(__doc__, [effects])
