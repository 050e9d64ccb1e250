"""Seeded generators for the paper's simulation studies, each with its true values."""

import numpy as np
from scipy import special

from skr2._utils.arguments import check_choice, check_integer
from skr2._utils.types import Array

__all__ = ["R2_MODELS", "make_r2_model", "make_screening_study"]

R2_MODELS = (
    "gaussian",
    "student",
    "heteroscedastic",
    "misspecified",
    "polynomial",
    "poisson",
)

_Seed = int | np.random.Generator | None


def make_r2_model(
    model: str = "gaussian", n_samples: int = 200, *, random_state: _Seed = None
) -> tuple[Array, Array, float]:
    """Draw from one of the paper's six regression models.

    Parameters
    ----------
    model : str, default="gaussian"
        One of `R2_MODELS`. With x, x₁, x₂ and e standard normal:

        - "gaussian": y = 0.5 + 0.5 x₁ + x₂ + e.
        - "student": the same, with Student errors on 10 degrees of freedom.
        - "heteroscedastic": the same, with errors e √(0.2 + 0.8 x₁²).
        - "misspecified": y = x² + e, on the columns x and abs(x).
        - "polynomial": y = x² + e, on the columns x and x².
        - "poisson": y has mean 0.5 + u + v, on a uniform u and an exponential v.
    n_samples : int, default=200
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    X : ndarray of shape (n_samples, 2)
    y : ndarray of shape (n_samples,)
    r2 : float
        The population R².

    References
    ----------
    Dedecker, Guedj and Taupin, "Asymptotic confidence interval for R² in multiple
    linear regression", section 4.

    Examples
    --------
    >>> from skr2.datasets import make_r2_model
    >>> X, y, r2 = make_r2_model("student", 100, random_state=0)
    >>> X.shape, r2
    ((100, 2), 0.5)
    """
    check_choice("model", model, R2_MODELS)
    n = check_integer("n_samples", n_samples, 1)
    rng = np.random.default_rng(random_state)
    if model == "poisson":
        X = np.column_stack([rng.uniform(size=n), rng.exponential(size=n)])
        return X, rng.poisson(0.5 + X.sum(axis=1)).astype(np.float64), 13 / 37
    if model in ("misspecified", "polynomial"):
        x, noise = rng.normal(size=(2, n))
        if model == "polynomial":
            return np.column_stack([x, x**2]), x**2 + noise, 2 / 3
        return np.column_stack([x, np.abs(x)]), x**2 + noise, 2 / (3 * (np.pi - 2))
    X = rng.normal(size=(n, 2))
    mean = 0.5 + 0.5 * X[:, 0] + X[:, 1]
    if model == "student":
        return X, mean + rng.standard_t(10, size=n), 0.5
    spread = np.sqrt(0.2 + 0.8 * X[:, 0] ** 2) if model == "heteroscedastic" else 1
    return X, mean + spread * rng.normal(size=n), 5 / 9


def make_screening_study(
    n_samples: int = 500, n_features: int = 1000, *, random_state: _Seed = None
) -> tuple[Array, Array, Array]:
    """Draw from the paper's screening study.

    A binary y follows a logistic model on the first 10 columns, which are Gaussian,
    binary, skewed or heavy-tailed. The next 4 are noisy copies of some of those. The
    rest are Gaussian, correlated with their neighbours, and independent of y.

    Parameters
    ----------
    n_samples : int, default=500
    n_features : int, default=1000
        At least 14.
    random_state : int or numpy.random.Generator, optional

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
        Zeros and ones.
    associated : ndarray of shape (n_features,)
        True for the 14 columns that are correlated with y.

    References
    ----------
    Dedecker, Guedj and Taupin, "Asymptotic confidence interval for R² in multiple
    linear regression", section 6.3.

    Examples
    --------
    >>> from skr2.datasets import make_screening_study
    >>> X, y, associated = make_screening_study(random_state=0)
    >>> X.shape, int(associated.sum())
    ((500, 1000), 14)
    """
    n = check_integer("n_samples", n_samples, 1)
    p = check_integer("n_features", n_features, 14)
    rng = np.random.default_rng(random_state)
    gaussian = _toeplitz_normal(rng, n, 5, 0.57)
    design = np.column_stack(
        [
            gaussian,
            rng.binomial(1, 0.35, n),
            rng.chisquare(2, n),
            gaussian[:, 0] * rng.poisson(2, n),
            gaussian[:, 1] * rng.normal(1, 1, n),
            rng.exponential(2, n),
        ]
    )
    damped = 4 * np.array([1, -1, 1, -1]) * np.exp(-np.arange(1, 5) / 10)
    y = rng.binomial(1, special.expit(design @ [*damped, 2, 4, 6, 3, 3, 4] - 1))
    copies = gaussian[:, [0, 2, 3, 4]] + rng.normal(0, [0.3, 0.2, 0.35, 0.55], (n, 4))
    X = np.hstack([design, copies, _toeplitz_normal(rng, n, p - 14, 0.7)])
    return X, y, np.arange(p) < 14


def _toeplitz_normal(rng: np.random.Generator, n: int, p: int, rho: float) -> Array:
    """Standard normal columns j and k with correlation ρ to the power of |j − k|."""
    columns = rng.normal(size=(p, n))
    for j in range(1, p):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    return columns.T
