"""A factor among the covariates gives what its dummies give, without forming them."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from skr2._r2.least_squares.absorbed import _inverse_root_rule
from tests.conftest import CONTAINERS
from tests.support import numbers, quiet, regression

N = 120
RNG = np.random.default_rng(0)
# Twenty levels of about six rows, some of them in runs, and three of one row.
LEVELS = np.append(RNG.integers(20, size=39).repeat(3), [20, 21, 22])
X, Y = regression(N, 5)
X, Y = X + np.sin(LEVELS)[:, None], Y + np.cos(LEVELS)
WEIGHTS = RNG.exponential(size=N) * (LEVELS != 3)
CROSSED = RNG.integers(12, size=N)
ROWS = {
    "independent": {},
    "weights": {"sample_weight": WEIGHTS},
    "hac": {"hac": "auto", "sample_weight": WEIGHTS},
    "nested clusters": {"clusters": LEVELS // 2, "sample_weight": WEIGHTS},
    "crossed clusters": {"clusters": CROSSED, "sample_weight": WEIGHTS},
    "small clusters": {"clusters": RNG.permutation(N) // 2},
    "partly nested": {"clusters": np.where(LEVELS < 9, 12 + LEVELS, CROSSED)},
}
FUNCTIONS = [
    skr2.partial_r2,
    skr2.incremental_r2,
    skr2.marginal_r2,
    skr2.lmg_r2,
    lambda X, y, **o: skr2.compare_r2(X[:, :1], X[:, 1:], y, **o),
]


def assert_as_dummies(X, y, others, functions=FUNCTIONS, **options):
    labelled = np.column_stack([others.astype(object), LEVELS.astype(str)])
    coded = np.column_stack([others, np.eye(23)[LEVELS, 1:]])
    for function in functions:
        with quiet():
            found, expected = (
                numbers(function(X, y, covariates=given, **options))
                for given in (labelled, coded)
            )
        assert_allclose(found, expected, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("rows", ROWS)
def test_the_numbers_are_those_of_dummies(rows, method, small_blocks):
    y = np.where(np.arange(N) % 17 == 1, np.nan, Y)
    options = ROWS[rows] | {"method": method, "nan_policy": "omit"}
    assert_as_dummies(X[:, :3], y, X[:, 3:], **options)


@pytest.mark.parametrize("rows", ["independent", "crossed clusters"])
def test_columns_that_one_unit_or_the_factor_determines(rows):
    alone = [CROSSED == 0, (CROSSED == 1) * X[:, 4], np.arange(N) == 5]
    columns = np.column_stack([X[:, 0], *alone, np.sqrt(LEVELS)])
    others = np.column_stack([CROSSED == 2, 1e6 + LEVELS / 7])
    assert_as_dummies(columns, Y, others, **ROWS[rows])


@pytest.mark.parametrize("row", [0, N - 1])
def test_a_row_that_holds_nearly_all_of_y(row):
    y = Y + 1e4 * (np.arange(N) == row)
    assert_as_dummies(X[:, :2], y, X[:, 4:], FUNCTIONS[:3])


@pytest.mark.parametrize("name", ["csr_array", "hdf5 chunked", "dask both"])
def test_containers(name, tmp_path, small_blocks):
    counts, options = X.round(), {"covariates": LEVELS.astype(str), "clusters": CROSSED}
    held = CONTAINERS[name](counts, tmp_path)
    for function in FUNCTIONS[:3]:
        assert_allclose(*(numbers(function(a, Y, **options)) for a in (held, counts)))


def test_a_y_that_is_constant_within_levels_is_refused():
    for function in FUNCTIONS:
        with pytest.raises(ValueError, match="explain y fully"):
            function(X, np.sqrt(LEVELS), covariates=LEVELS.astype(str))


@pytest.mark.parametrize("n_clusters", [None, 20])
def test_memory_does_not_grow_with_the_levels(n_clusters):
    X, y = regression(20_000, 2)
    labels = (np.arange(20_000) // 4).astype(str)  # as dummies, 800 MB
    clusters = n_clusters and np.arange(20_000) % n_clusters
    tracemalloc.start()
    skr2.partial_r2(X, y, labels, clusters=clusters)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 2**20


def test_the_rule_for_inverse_roots():
    for lowest in (1, 0.5, 1e-3, 1e-9):
        shifts, weights = _inverse_root_rule(lowest)
        x = np.geomspace(lowest, 1, 200)
        assert_allclose(
            1 / np.add.outer(x, shifts) @ weights,
            x**-0.5,
            rtol=1e-7 if lowest < 1e-6 else 1e-11,
        )
