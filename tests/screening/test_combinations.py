"""Any mix of options gives one answer however X is stored, or a clear refusal."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from tests.support import quiet, screen


def study(seed):
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    n = one_of(12, 72)
    donor = np.arange(n) // 2
    X = rng.poisson(rng.lognormal(size=50), (n, 50)) * rng.uniform(1, 2, (n, 1))
    X[:, 0], X[:, 1], X[:, 2] = 0, np.arange(n) == 3, X[:, 2] * 1e-170
    classes = np.array(list("abc"))[one_of(donor, np.arange(n)) % 3]
    X[:, 3] = classes == "a"
    outcome = np.rec.fromarrays([rng.random(n) < 0.7, rng.exponential(size=n)])
    y = one_of(classes, classes, classes == "a", rng.normal(size=(n, 2)), outcome)
    options = {
        "method": one_of("calibrated", "moderated", "moderated", "asymptotic"),
        "ranks": one_of(False, True),
        "joint": one_of(False, True),
        "hidden_batches": one_of(0, 0, 1),
        "reference": one_of(None, "b") if y is classes else None,
        "covariates": one_of(None, np.sin(donor), donor.astype(str)),
        "clusters": one_of(None, donor),
        "mode": one_of("fdr", "sis"),
    }
    if one_of(False, True):
        X[rng.random(X.shape) < np.linspace(0.9, 0, 50) ** 4] = np.nan
        options["nan_policy"] = "omit"
    return X, y, options, one_of("sparse", "dask")


@pytest.mark.parametrize("seed", range(60))
def test_any_mix_of_options(seed):
    X, y, options, kind = study(seed)
    held = sparse.csr_array(X)
    if kind == "dask":
        held = pytest.importorskip("dask.array").from_array(X, chunks=(40, 30))
    with quiet():
        try:
            expected = screen(X, y, **options)
        except ValueError as error:
            refusal = str(error)
        else:
            refusal, found = None, screen(held, y, chunk_size=17, **options)
    if refusal is not None:
        assert any(
            word in refusal for word in ("Use ", "Pass ", "pass ", "Check ", "Merge ")
        )
        return
    assert_array_equal(found.status_, expected.status_)
    assert_array_equal(np.isnan(found.pvalues_), found.status_ != "ok")
    # A perfect predictor's p-value is set by rounding.
    assert_allclose(
        *(np.maximum(s.log_pvalues_, -30) for s in (found, expected)), 1e-5, 1e-7
    )
    loaded = pickle.loads(pickle.dumps(found))
    assert str(loaded.summary(by_target=True)) == str(found.summary(by_target=True))
    assert str(loaded.summary()) == str(found.summary())


@pytest.mark.parametrize(
    "options",
    [{"method": "moderated", "joint": True, "ranks": True}, {"joint": True}],
    ids=len,
)
@pytest.mark.parametrize("value", [1, np.nan])
@pytest.mark.parametrize("width", [1, 40])
def test_nothing_to_test(width, value, options):
    X, y = np.full((12, width), value), np.tile(list("abc"), 4)
    found = screen(X, y, nan_policy="omit", mode="fdr", **options)
    assert np.isnan(found.pvalues_).all()
    assert f"0 of {width} features" in str(found.summary())
