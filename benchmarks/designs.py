"""Simulation designs whose population values are known in closed form."""

from functools import partial
from itertools import permutations

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from skr2.datasets import R2_MODELS, make_r2_model


def unequal(x):
    """A standard deviation that grows with |x|, and has a mean square of 1."""
    return np.sqrt(0.2 + 0.8 * x**2)


def linear(X, noise, r2):
    return np.sqrt(r2 / X.shape[1]) * X.sum(axis=1) + np.sqrt(1 - r2) * noise


def _paper(model, rng, n):
    return make_r2_model(model, n, random_state=rng)


def _equal_effects(p, r2, rng, n, kind="normal"):
    draw = rng.exponential if kind == "exponential" else rng.normal
    X, noise = draw(size=(n, p or n // 4)), draw(size=n)
    if kind == "unequal":
        noise *= unequal(X[:, 0])
    return X, linear(X, noise, r2), r2


# Each takes (rng, n) and returns X, y and the population R².
R2_DESIGNS = {
    **{f"paper: {model}": partial(_paper, model) for model in R2_MODELS},
    **{
        f"p = {p}, R² = {r2}": partial(_equal_effects, p, r2)
        for p, r2 in [
            (1, 0.01),
            (1, 0.1),
            (5, 0),
            (5, 0.95),
            (20, 0.05),
            (20, 0.3),
            (20, 0.8),
        ]
    },
    "p = n/4, R² = 0.6": partial(_equal_effects, None, 0.6),
    "p = 10, R² = 0.1, unequal variances": partial(
        _equal_effects, 10, 0.1, kind="unequal"
    ),
    "p = 3, R² = 0.3, exponential": partial(_equal_effects, 3, 0.3, kind="exponential"),
}


def autoregressive(rng, rho, shape):
    """Stationary AR(1) series of unit variance, along the first axis."""
    shocks = rng.normal(size=shape)
    shocks[1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], shocks, axis=0)


def clustered(rng, n_clusters, columns):
    """Standard normal columns, half of whose variance is shared within clusters."""
    labels = np.repeat(np.arange(n_clusters), rng.integers(3, 31, n_clusters))
    shared = rng.normal(size=(n_clusters, columns))[labels]
    return (shared + rng.normal(size=shared.shape)) / np.sqrt(2), labels


class Population:
    """Three correlated columns with effects, three of noise, and unequal variances."""

    beta = np.array([0.6, 0.4, 0.2, 0, 0, 0])
    sigma = np.eye(6)
    sigma[:3, :3] = toeplitz(0.4 ** np.arange(3))

    def mix(self, normal):
        """X and y from seven standard normal columns."""
        X = normal[:, :6] @ np.linalg.cholesky(self.sigma).T
        return X, X @ self.beta + unequal(X[:, 0]) * normal[:, 6]

    def r2(self, columns):
        columns = list(columns)
        covariances = (self.sigma @ self.beta)[columns]
        slopes = np.linalg.solve(self.sigma[np.ix_(columns, columns)], covariances)
        return slopes @ covariances / (self.beta @ self.sigma @ self.beta + 1)

    def lmg(self):
        shares = np.zeros(6)
        for order in permutations(range(3)):  # the noise columns are independent
            steps = [self.r2(order[:k]) for k in range(4)]
            shares[list(order)] += np.diff(steps) / 6
        return shares
