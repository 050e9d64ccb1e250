"""Short seeded simulations. The full ones are in benchmarks/."""

import numpy as np
import pytest
from scipy.signal import lfilter

import skr2
from skr2.datasets import make_r2_model
from tests.support import assert_rate, covers

pytestmark = pytest.mark.filterwarnings("ignore::skr2.InferenceWarning")


def repeated(trial, times=400):
    rng = np.random.default_rng(0)
    return np.array([trial(rng) for _ in range(times)])


def outcome(X, noise, r2):
    return np.sqrt(r2 / X.shape[1]) * X.sum(1) + np.sqrt(1 - r2) * noise


def unequal_noise(rng, X):
    return np.sqrt(0.2 + 0.8 * X[:, 0] ** 2) * rng.normal(size=len(X))


# The paper's coverage at n = 200, of its own interval and of the Gaussian one.
@pytest.mark.parametrize(
    ("model", "robust", "gaussian"),
    [
        ("gaussian", 0.942, 0.949),
        ("student", 0.934, 0.936),
        ("heteroscedastic", 0.910, 0.878),
        ("misspecified", 0.935, 0.875),
        ("polynomial", 0.914, 0.750),
        ("poisson", 0.922, 0.872),
    ],
)
def test_the_paper_s_models(model, robust, gaussian):
    def trial(rng):
        X, y, r2 = make_r2_model(model, 200, random_state=rng)
        paper, default = (
            skr2.multiple_r2(X, y, method="asymptotic"),
            skr2.multiple_r2(X, y),
        )
        low, high = skr2.gaussian_r2_interval(paper.estimate, 200, 2)
        widths = np.diff(default.ci)[0], np.diff(paper.ci)[0]
        return covers(paper, r2), low <= r2 <= high, covers(default, r2), *widths

    found = repeated(trial).T
    for events, published in zip(found, (robust, gaussian), strict=False):
        error = 2 * np.sqrt(published * (1 - published) / 3000)  # the paper's own
        assert_rate(events, published - error, published + error)
    assert_rate(found[2], 0.93, 0.985)
    if model == "gaussian":
        assert found[3].mean() <= 1.06 * found[4].mean()


@pytest.mark.parametrize(
    ("n", "p", "r2"),
    [
        (200, 1, 0.01),
        (200, 5, 0),
        (200, 5, 0.95),
        (200, 20, 0.05),
        (200, 50, 0.6),
        (50, 20, 0.3),
    ],
)
def test_many_columns_and_extreme_r2(n, p, r2):
    def trial(rng):
        X = rng.normal(size=(n, p))
        return covers(skr2.multiple_r2(X, outcome(X, rng.normal(size=n), r2)), r2)

    assert_rate(repeated(trial), *((0.93, 0.985) if n > 50 else (0.90, 1)))


@pytest.mark.parametrize("kind", ["clusters", "serial", "weights"])
def test_dependent_and_weighted_rows(kind):
    def trial(rng):
        normal, options = rng.normal(size=(400, 4)), {"hac": "auto"}
        if kind == "clusters":
            labels = rng.choice(15, 400, p=np.arange(3, 18) / 150)
            normal, options = (
                (normal + normal[labels]) / np.sqrt(2),
                {"clusters": labels},
            )
        elif kind == "serial":
            normal = lfilter([0.6], [1, -0.8], normal, axis=0)
        else:
            options = {"sample_weight": rng.lognormal(size=400)}
        X, noise = normal[:, :3], normal[:, 3]
        test = skr2.wald_test(X, noise, **options)
        return covers(
            skr2.multiple_r2(X, outcome(X, noise, 0.3), **options), 0.3
        ), test.pvalue <= 0.05

    covered, rejected = repeated(trial).T
    assert_rate(covered, low=0.92)
    assert_rate(rejected, high=0.07)


# Two independent columns with R² = 0.2 each, and two of noise.
DERIVED = {
    "partial": (lambda X, y: skr2.partial_r2(X[:, 0], y, X[:, 1:]), 0.25),
    "zero increment": (lambda X, y: skr2.incremental_r2(X[:, 2:], y, X[:, :2]), 0),
    "zero difference": (lambda X, y: skr2.compare_r2(X[:, 0], X[:, 1:], y), 0),
    "marginal": (skr2.marginal_r2, np.array([0.2, 0.2, 0, 0])),
    "relative": (skr2.relative_r2, np.array([0.5, 0.5, 0, 0])),
    "total": (skr2.total_r2, np.array([0.8, 0.8, 0.6, 0.6])),
    "lmg": (skr2.lmg_r2, np.array([0.2, 0.2, 0, 0])),
    "sensitivity": (
        lambda X, y: skr2.sensitivity_r2(X[:, :2], y),
        np.array([0.2, 0.2, 0]),
    ),
    "prediction": (lambda X, y: skr2.prediction_r2(y, np.sqrt(0.2) * X[:, 0]), 0.2),
}


@pytest.mark.parametrize("name", DERIVED)
def test_derived_quantities(name):
    function, truth = DERIVED[name]

    def trial(rng):
        X = rng.normal(size=(200, 4))
        result = function(X, outcome(X[:, :2], unequal_noise(rng, X), 0.4))
        return np.append(covers(result, truth), result.contains(truth))

    for covered in repeated(trial, 300).T:
        assert_rate(covered, low=0.92)


def test_the_size_of_the_test_with_twenty_columns():
    def trial(rng):
        X = rng.normal(size=(200, 20))
        y = unequal_noise(rng, X)
        return [
            skr2.wald_test(X, y, method=m).pvalue <= 0.05
            for m in ("calibrated", "asymptotic")
        ]

    default, paper = repeated(trial).T
    assert_rate(default, high=0.07)
    assert paper.mean() > 0.15
