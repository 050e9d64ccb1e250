"""A factor with many levels gives the numbers of its dummies, at a linear cost."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skr2._screening.design import design
from tests.support import quiet, screen

pandas = pytest.importorskip("pandas")
RNG = np.random.default_rng(0)
LEVEL = RNG.permutation(np.repeat(np.arange(50), np.arange(50) % 5 + 1))
N = len(LEVEL)
CLUSTERS = {
    "rows": None,
    "the levels": LEVEL,
    "groups of levels": LEVEL % 14,
    "crossed": RNG.integers(12, size=N),
    "partly nested": np.where(LEVEL < 25, LEVEL, RNG.integers(10, size=N)),
}
AGE = RNG.normal(size=N)
COVARIATES = pandas.DataFrame(
    {
        "age": AGE,
        "id": pandas.Categorical(LEVEL),
        "birth": np.sin(LEVEL),
        "sex": AGE > 1,
    }
)
X = np.exp(RNG.normal(size=(N, 40)) + RNG.normal(size=(50, 40))[LEVEL])
X[:, 0], X[:, 1], X[:, 2] = LEVEL / 3, X[:, 1] + 1e7, X[:, 2] * (X[:, 3] > 2)
Y = RNG.choice(list("abc"), N)


def assert_as_with_dummies(monkeypatch, *arguments, **options):
    with quiet():
        found = screen(*arguments, **options)
        monkeypatch.setattr(design, "_MOST_DUMMIES", 1000)
        expected = screen(*arguments, **options)
    assert_array_equal(found.status_, expected.status_)
    assert (found.status_ == "ok").sum() > 30
    for name in ("statistics_", "effects_", "effect_se_", "log_pvalues_", "r2_"):
        assert_allclose(getattr(found, name), getattr(expected, name), 1e-6, 1e-9)


@pytest.mark.parametrize("method", ["calibrated", "asymptotic", "moderated"])
@pytest.mark.parametrize("clusters", CLUSTERS)
def test_clusters(monkeypatch, clusters, method):
    assert_as_with_dummies(
        monkeypatch, X, Y, COVARIATES, CLUSTERS[clusters], method=method
    )


@pytest.mark.parametrize("clusters", CLUSTERS)
def test_holes_give_the_complete_cases_with_dummies(clusters):
    holes, labels = (
        np.where(np.random.default_rng(1).random(X.shape) < 0.1, np.nan, X),
        CLUSTERS[clusters],
    )
    found = screen(holes, Y == "a", COVARIATES, labels, nan_policy="omit")
    dummies = np.column_stack([AGE, AGE > 1, np.eye(50)[LEVEL]])
    for j, rows in enumerate(~np.isnan(holes.T[:8])):
        own = None if labels is None else labels[rows]
        alone = screen(X[rows][:, [j]], Y[rows] == "a", dummies[rows], own)
        assert_allclose(found.log_pvalues_[j], alone.log_pvalues_, rtol=1e-6)
        assert_allclose(found.effect_se_[j], alone.effect_se_, rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (Y, {"reference": "a", "ranks": True}),
        (Y, {"method": "permutation", "n_resamples": 200}),
        (np.append(1e6, X[1:, 5]), {}),
        (X[:, 5] + X[:, 6], {"hac": 2}),
        (np.rec.fromarrays([Y != "a", AGE[::-1] ** 2]), {}),
    ],
)
def test_other_options(monkeypatch, y, options):
    assert_as_with_dummies(monkeypatch, X, y, COVARIATES, **options)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("width", [3, 40])  # few enough columns for two reads, or not
@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, np.float32])
def test_in_blocks(layout, width):
    values = X[:, 2 : 2 + width].astype(np.float32).astype(float)
    found = screen(layout(values), Y, COVARIATES["id"])
    assert_allclose(found.statistics_, screen(values, Y, np.eye(50)[LEVEL]).statistics_)


@pytest.mark.parametrize("clustered", [False, True])
def test_memory_follows_the_rows(clustered):
    rows = np.arange(20_000)
    pairs, X = pandas.Categorical(rows // 2), RNG.normal(size=(20_000, 3))
    tracemalloc.start()
    screen(X, rows % 2, pairs, rows % 15 if clustered else None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * len(rows)
