"""Sensitivity analysis by the R² of products of centred inputs."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations

import numpy as np

from skr2._data.matrix.blocks import CACHE_CELLS, slices
from skr2._inference.results import MAX_JOINT, R2Result
from skr2._r2.analyses.marginal import measure_columns, report_individuals
from skr2._r2.sample import Options, Sample, read_sample
from skr2._r2.terms import Terms
from skr2._utils.arguments import check_integer
from skr2._utils.libraries import is_from
from skr2._utils.numerics import Scaling
from skr2._utils.types import Array, Data, Hac, Method, NanPolicy

_MAX_TERMS = 10_000

Term = tuple[int, ...]


def sensitivity_r2(
    X: Data,
    y: Data,
    max_order: int = 2,
    means: Data = None,
    *,
    confidence_level: float = 0.95,
    method: Method = "calibrated",
    hac: Hac = None,
    clusters: Data = None,
    sample_weight: Data = None,
    nan_policy: NanPolicy = "raise",
) -> R2Result:
    """Estimate the R² of each product of centred inputs.

    For independent inputs the products are orthogonal, so their R²s add up. Each is
    at most the Sobol index of the same inputs, as it sees only the linear part.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The inputs. They are loaded into memory.
    y : array-like of shape (n_samples,)
    max_order : int, default=2
        The most inputs in one product. There can be at most 10,000 terms.
    means : array-like of shape (n_features,), optional
        The inputs' known means. By default they are estimated, and the intervals
        allow for that.
    confidence_level, method, hac, clusters, sample_weight, nan_policy
        As for `multiple_r2`.

    Returns
    -------
    R2Result
        One quantity a term, named as ``"x0:x1"``: by order, then in column order.

    See Also
    --------
    lmg_r2 : Shares of R² for inputs that are correlated.

    References
    ----------
    Dedecker, Guedj and Taupin, "Asymptotic confidence interval for R² in multiple
    linear regression", section 6.2.

    Examples
    --------
    >>> import numpy as np
    >>> from skr2 import sensitivity_r2
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> result = sensitivity_r2(X, X[:, 0] + X[:, 0] * X[:, 1])
    >>> dict(zip(result.names, result.estimate.round(1).tolist()))
    {'x0': 0.5, 'x1': 0.0, 'x0:x1': 0.5}
    """
    given = Options(confidence_level, method, hac, clusters, sample_weight, nan_policy)
    sample = read_sample(X, y, given, factors=False)
    terms = _list_terms(sample.X.shape[1], check_integer("max_order", max_order, 1))
    inputs = _centred_inputs(sample, means)
    shares = sample.weights / sample.weights.sum()
    parts = []
    for batch in slices(len(terms), CACHE_CELLS // len(inputs)):
        some = terms[batch]
        parts.append(
            measure_columns(
                np.column_stack([inputs[:, term].prod(axis=1) for term in some]),
                sample.y,
                sample.weights,
                sample.dependence,
                joint=len(terms) <= MAX_JOINT,
                drift=partial(_drift, inputs, shares, some) if means is None else None,
            )
        )
    return report_individuals("Sensitivity R²", sample, parts, _named(terms, sample))


def _named(terms: Sequence[Term], sample: Sample) -> Terms:
    names, shown = (
        np.array([":".join(labels[list(term)]) for term in terms], dtype=object)
        for labels in (sample.terms.names, sample.terms.shown)
    )
    return Terms(names, shown, [np.array(term) for term in terms])


def _list_terms(p: int, max_order: int) -> list[Term]:
    orders, count = range(1, min(max_order, p) + 1), 0
    for order in orders:
        count += math.comb(p, order)
        if count > _MAX_TERMS:
            raise ValueError(
                f"sensitivity_r2 is limited to {_MAX_TERMS:,} terms, and {p:,} inputs "
                f"give {count:,} by order {order}. Lower max_order, or pass fewer "
                "inputs."
            )
    return [term for order in orders for term in combinations(range(p), order)]


def _centred_inputs(sample: Sample, means: Data) -> Array:
    X = sample.X.to_array()
    if means is None:
        inputs = Scaling.of(X).apply(X)
        return inputs - sample.weights @ inputs / sample.weights.sum()
    if is_from(means, "pandas", "Series") and sample.X.labels is not None:
        labels = list(sample.X.labels)
        if set(means.index) == set(labels) and list(means.index) != labels:
            means = means.loc[labels]
    known = np.asarray(means, dtype=np.float64)
    if known.shape not in ((), X.shape[1:]) or not np.isfinite(known).all():
        raise ValueError(
            f"means must hold one finite number for each of the {X.shape[1]} inputs; "
            f"got {means!r}."
        )
    return Scaling.from_range(X.min(axis=0), X.max(axis=0), known).apply(X)


def _drift(
    inputs: Array, shares: Array, terms: Sequence[Term], gradient: Array
) -> Array:
    """Each row's influence on each term's correlation, through the estimated means.

    A row moves the inputs' means, and so every centred product. `gradient` holds the
    derivative of each correlation in each cell of its product.
    """
    in_means = np.zeros((inputs.shape[1], len(terms)))
    for k, term in enumerate(terms):
        for j in term if len(term) > 1 else ():
            cofactor = inputs[:, [i for i in term if i != j]].prod(axis=1)
            in_means[j, k] = -gradient[:, k] @ cofactor
    return shares[:, None] * (inputs @ in_means)
