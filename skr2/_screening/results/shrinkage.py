"""Effects with their share of luck removed, by empirical Bayes, after Stephens (2017).

The leading features lead partly because chance added to their estimates. All the
features together show how large true effects tend to be, and so how much of a large
estimate is likely to be chance.

Let θ be an effect in units of its true standard error, so that the features' own units
do not matter. We observe t = (θ + z) / w, where z is standard normal and w is the
estimated standard error over the true one. The prior of |θ| is a mixture of uniform
laws, whose weights are fitted to all the t.

In those units a shrunken effect is k t w, for some share k. Its expected squared
distance from θ is least when k t = E[θw | t] / E[w² | t]. With many degrees of freedom
w is 1, and that is the posterior mean.
"""

import numpy as np
from scipy import special

from skr2._inference.distributions import normal_score
from skr2._screening.results.tests import Tests
from skr2._utils.types import Alternative, Array

# With fewer features the prior cannot be estimated, and nothing is shrunk.
_FEWEST_FEATURES = 30
# The prior's components are uniform on [a/2, a], and the first two on [0, a]. The ends
# a begin at this, and each is √2 times the one before. Stephens starts every component
# at zero, which shrinks too far when a few features stand well clear of the rest.
_FIRST_END = 1 / 8
# Degrees of freedom are held within this range, in which the integral over w is sound.
_FEWEST_DF, _MOST_DF = 2, 1e6
# A larger t is taken for this one, since it comes from a perfect fit.
_LARGEST_T = 1e6
# The model is evaluated on a grid, so that its cost does not grow with the features.
# These are the steps of that grid in asinh(t), and the largest steps in 1 / df.
_T_STEP, _DF_STEP = 0.05, 0.04
# To integrate over w, we take its quantiles at these points of the normal law.
_NORMAL_POINTS = np.linspace(-7, 7, 43)


def shrunken_effects(tests: Tests, alternative: Alternative) -> Array:
    """Every effect, shrunk toward zero. Each target has a prior of its own."""
    effects = tests["effects"]
    with np.errstate(all="ignore"):  # in extreme units
        t = np.abs(effects) / tests["effect_se"]
    shares = _shares_by_target(t, tests["df"])
    if "pvalues" in tests:
        # The p-values come from ranks, shuffles or a saddlepoint, and not from t. Those
        # tests are for skewed and rare features, whose standard error rises with their
        # estimate. Such a feature's t is small even when its effect is beyond doubt.
        # So the p-values give a second share, and the larger one is kept.
        z = _normal_scores(tests["log_pvalues"], alternative)
        shares = np.fmax(shares, _shares_by_target(z, np.array(np.inf)))
    return effects * np.where(np.isnan(shares), 1, shares)


def _normal_scores(log_pvalues: Array, alternative: Alternative) -> Array:
    """The |z| of each p-value. A one-sided test gives it on its own side alone."""
    if alternative != "two-sided":
        doubled = log_pvalues + np.log(2)
        log_pvalues = np.where(doubled < 0, doubled, np.nan)
    return normal_score(log_pvalues)


def _shares_by_target(t: Array, df: Array) -> Array:
    """The share kept of each pair's effect, or NaN where that cannot be estimated."""
    df, shares = np.broadcast_to(df, t.shape), np.full(t.shape, np.nan)
    for target, known in enumerate(~np.isnan(t) & ~np.isnan(df)):
        if known.sum() >= _FEWEST_FEATURES:
            shares[target, known] = _shares_kept(t[target, known], df[target, known])
    return shares


def _shares_kept(t: Array, df: Array) -> Array:
    """The share k of each effect that is kept, from its t ≥ 0."""
    t, inverse_df = np.minimum(t, _LARGEST_T), 1 / np.clip(df, _FEWEST_DF, _MOST_DF)
    ends = _FIRST_END * np.sqrt(2) ** np.arange(100)
    ends = ends[: np.searchsorted(ends, 2 * max(t.max(), 1)) + 1]

    # Each feature is divided among the four points of the grid that surround it. The
    # grid begins one step from t = 0, where the share would be 0 / 0.
    row, up = _split(np.maximum(np.arcsinh(t) / _T_STEP - 1, 0))
    low, spread = inverse_df.min(), np.ptp(inverse_df)
    df_step = spread / (spread // _DF_STEP + 1)
    column, right = _split((inverse_df - low) / (df_step or 1))
    height, size = row.max() + 2, (row.max() + 2) * (column.max() + 2)
    corners = [
        ((column + j) * height + row + i, row_part * column_part)
        for i, row_part in enumerate([1 - up, up])
        for j, column_part in enumerate([1 - right, right])
    ]
    counts = np.sum([np.bincount(at, part, size) for at, part in corners], axis=0)

    used = np.flatnonzero(counts)
    grid_t = np.sinh((used % height + 1) * _T_STEP)
    grid_df = 1 / (low + used // height * df_step)
    densities, theta_w, w_squared = _component_moments(grid_t, grid_df, ends)
    weights, kept = _fit_mixture(densities, counts[used]), np.zeros(size)
    kept[used] = np.clip(theta_w @ weights / (w_squared @ weights) / grid_t, 0, 1)
    return np.sum([kept[at] * part for at, part in corners], axis=0)


def _split(positions: Array) -> tuple[Array, Array]:
    """The whole and fractional parts."""
    whole = positions.astype(np.intp)
    return whole, positions - whole


def _component_moments(t: Array, df: Array, ends: Array) -> Array:
    """The density of each t under each component; and that times E[θw] and E[w²].

    All three omit the same constant factor. They are indexed [which, t, component].
    """
    distinct, at = np.unique(df, return_inverse=True)
    squares = special.chdtri(distinct[:, None], special.ndtr(_NORMAL_POINTS))
    w = np.sqrt(squares / distinct[:, None])[at]
    # Given w, the estimate x = θ + z is known. Integrate its normal density, and θ
    # times that, over θ in [−a, a].
    x = (t[:, None] * w)[..., None]
    chance = special.ndtr(ends - x) - special.ndtr(-ends - x)
    theta = x * chance - _normal_density(x - ends) + _normal_density(x + ends)
    # The density of t is w times that of x, so each has one more power of w.
    terms = [(w, chance), (w**2, theta), (w**3, chance)]
    odds = _normal_density(_NORMAL_POINTS)
    within = np.array([np.einsum("tw,twa->ta", odds * v, f) for v, f in terms])
    # The half of [0, a] that a component leaves out is the interval two places before.
    within[..., 2:] = within[..., 2:] - within[..., :-2]
    return np.maximum(within, 0) / np.append(ends[:2], ends[2:] / 2)


def _normal_density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def _fit_mixture(densities: Array, counts: Array) -> Array:
    """The mixture's weights by maximum likelihood, with `counts` features in each row.

    One more observation is shared equally among the components, so that no weight is
    zero. The usual EM algorithm creeps toward this maximum in thousands of steps.
    Newton's method, on the relative changes in the weights, takes a few dozen.
    """
    n_components, total = densities.shape[1], counts.sum() + 1
    weights = np.full(n_components, 1 / n_components)
    for _ in range(500):
        memberships = densities * weights / (densities @ weights)[:, None]
        gradient = counts @ memberships + 1 / n_components - total * weights
        curvature = memberships.T * counts @ memberships
        step = np.linalg.solve(
            curvature + np.eye(n_components) / n_components, gradient
        )
        if (largest := np.abs(step).max()) < 1e-8:
            break
        # No weight changes by more than half at once, so that all stay positive.
        weights *= 1 + step / max(2 * largest, 1)
    return weights
