"""Targets that no gene explains, drawn for the rows of a real expression set.

Each takes a generator and the rows' two leading principal components, and returns y
and the arguments of `fit` that go with it.
"""

from functools import partial

import numpy as np

from benchmarks.designs import unequal
from benchmarks.screening.fits import random_class


def _normal(rng, trend):
    return trend + rng.normal(size=len(trend))


def _log_normal(rng, trend):
    return trend + rng.lognormal(size=len(trend))


def _class(share, rng, trend):
    """A class of a fixed size, whose chance is linear in the (centred) trend.

    Were it not linear, a linear adjustment would leave real associations behind.
    """
    chance = share * (1 + trend / (-trend.min() or 1))
    order, y = rng.permutation(len(trend)), np.empty(len(trend), dtype=int)
    y[order] = np.diff(np.floor(np.r_[0, np.cumsum(chance[order])] + rng.random()))
    return y


def _neighbours(leading, n_groups):
    """Groups of rows that are close on the first component, and so share expression."""
    return np.argsort(np.argsort(leading[:, 0])) * n_groups // len(leading)


def _alone(law, rng, leading):
    return law(rng, np.zeros(len(leading))), {}


def _in_batches(law, rng, leading):
    batch = _neighbours(leading, 3)
    return law(rng, batch - batch.mean()), {"covariates": np.array(list("abc"))[batch]}


def _on_components(law, rng, leading):
    return law(rng, leading @ [1, 0.5]), {"covariates": leading}


def _unequal_noise(rng, leading):
    noise = unequal(leading[:, 0]) * rng.normal(size=len(leading))
    return leading @ [1, 0.5] + noise, {"covariates": leading}


def _three_classes(rng, leading):
    place = rng.permutation(len(leading)) / len(leading)
    return np.array(list("abc"))[np.digitize(place, [0.6, 0.9])], {}


def _by_cluster(n_clusters, share, rng, leading):
    clusters = _neighbours(leading, n_clusters)
    treated = random_class(rng, n_clusters, int(share * n_clusters))
    return treated[clusters], {"clusters": clusters}


def _pairs(rng, leading):
    return _by_cluster(len(leading) // 2, 0.15, rng, leading)


def _survival(censored, rng, leading, *, hazard=0, censoring=0):
    """Exponential times. The log rates follow the first component with these slopes."""
    first = leading[:, 0]
    death = rng.exponential(np.exp(-hazard * first))
    loss = rng.exponential(np.exp(-censoring * first))
    loss *= np.quantile(death / loss, 1 - censored)
    y = np.rec.fromarrays([death <= loss, np.minimum(death, loss)], names="event,time")
    return y, {"covariates": first} if hazard else {}


def _one_sided(side, rng, leading):
    return _class(0.1, rng, np.zeros(len(leading))), {"alternative": side}


_RARE = partial(_class, 0.1)
TARGETS = {
    "normal": partial(_alone, _normal),
    "log-normal": partial(_alone, _log_normal),
    "balanced classes": partial(_alone, partial(_class, 0.5)),
    "a 10% class": partial(_alone, _RARE),
    "the same, `greater`": partial(_one_sided, "greater"),
    "the same, `less`": partial(_one_sided, "less"),
    "3 classes: 60%, 30%, 10%": _three_classes,
    "in batches: log-normal": partial(_in_batches, _log_normal),
    "in batches: a 10% class": partial(_in_batches, _RARE),
    "on two covariates: a 10% class": partial(_on_components, _RARE),
    "on two covariates: unequal variances": _unequal_noise,
    "assigned to 12 clusters": partial(_by_cluster, 12, 0.5),
    "a 15% class of pairs": _pairs,
    "survival: censoring follows PC1": partial(_survival, 0.5, censoring=1),
    "survival: the hazard does, adjusted": partial(_survival, 0.3, hazard=1),
}
