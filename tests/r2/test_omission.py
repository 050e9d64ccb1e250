"""nan_policy="omit" is the same call on the complete rows."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.conftest import CONTAINERS
from tests.support import ANALYSES, cluster_labels, numbers, regression

pytestmark = pytest.mark.filterwarnings("ignore:The estimate's bias")

FUNCTIONS = {
    **{name: function for name, function in ANALYSES.items() if name != "regressor"},
    "prediction_r2": lambda X, y, **o: skr2.prediction_r2(y, X.sum(axis=1), **o),
    "vector_r2": lambda X, y, **o: skr2.vector_r2(
        X.reshape(-1, 2, 2), np.column_stack([y, y**2]), **o
    ),
}
X, Y = regression()
HOLED_X, HOLED_Y = X.copy(), Y.copy()
HOLED_X[[3, 9, 9, 40], [0, 1, 2, 3]] = HOLED_Y[[9, 70]] = np.nan
COMPLETE = np.delete(np.arange(80), [3, 9, 40, 70])


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("method", "hac"), [("asymptotic", None), ("calibrated", 2)])
def test_holes_in_the_data(name, method, hac):
    options = {"method": method, "hac": hac}
    found = FUNCTIONS[name](HOLED_X, HOLED_Y, nan_policy="omit", **options)
    expected = FUNCTIONS[name](X[COMPLETE], Y[COMPLETE], **options)
    assert_allclose(numbers(found), numbers(expected), rtol=1e-8, atol=1e-12)
    printed = repr(pickle.loads(pickle.dumps(found)))
    assert "4 rows with missing values omitted" in printed
    assert ("the gaps were closed" in printed) == bool(hac)
    assert "omitted" not in repr(expected)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_holes_in_clusters_and_weights(name):
    clusters = np.array([f"u{k}" for k in cluster_labels(80, 30)], dtype=object)
    weights = 1.0 + np.arange(80) % 3
    clusters[5], weights[[3, 6, 9]] = None, [1e6, np.nan, 0]
    rows = np.setdiff1d(COMPLETE, [5, 6])
    found = FUNCTIONS[name](
        HOLED_X, HOLED_Y, nan_policy="omit", clusters=clusters, sample_weight=weights
    )
    expected = FUNCTIONS[name](
        X[rows], Y[rows], clusters=clusters[rows], sample_weight=weights[rows]
    )
    assert_allclose(numbers(found), numbers(expected), rtol=1e-8, atol=1e-12)
    assert "5 rows with missing" in repr(found)  # row 9 has no weight to lose


@pytest.mark.filterwarnings("ignore:The errors and columns are too heavy")
def test_white_test():
    found = skr2.white_test(HOLED_X, HOLED_Y, nan_policy="omit")
    assert_allclose(numbers(found), numbers(skr2.white_test(X[COMPLETE], Y[COMPLETE])))
    assert "4 rows with missing values omitted" in repr(found)


@pytest.mark.parametrize(
    "name", ["csr_array", "csc_matrix", "hdf5 chunked", "dask both", "pandas nullable"]
)
def test_containers(name, tmp_path, small_blocks):
    held = CONTAINERS[name](HOLED_X.round(), tmp_path)
    for function in (skr2.multiple_r2, skr2.marginal_r2):
        assert_allclose(
            numbers(function(held, HOLED_Y, nan_policy="omit")),
            numbers(function(X.round()[COMPLETE], Y[COMPLETE])),
        )


def test_a_level_goes_with_its_rows():
    pandas = pytest.importorskip("pandas")
    site = np.array([*"ab" * 40], dtype=object)
    site[[3, 4]] = "only here", None
    frame = pandas.DataFrame({"x": HOLED_X[:, 0], "site": site})
    found, rows = skr2.lmg_r2(frame, Y, nan_policy="omit"), frame.dropna().index
    assert_allclose(numbers(found), numbers(skr2.lmg_r2(frame.loc[rows], Y[rows])))
    with pytest.raises(ValueError, match=r"NaN.*'site' of X.*nan_policy='omit'"):
        skr2.lmg_r2(frame.assign(x=X[:, 0]), Y)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_is_still_refused(name):
    for holed in [(HOLED_X, Y), (X, HOLED_Y)]:
        with pytest.raises(ValueError, match=r"NaN.*nan_policy='omit'"):
            FUNCTIONS[name](*holed)
    with pytest.raises(ValueError, match="inf"):
        FUNCTIONS[name](np.nan_to_num(HOLED_X, nan=np.inf), Y, nan_policy="omit")
    with pytest.raises(ValueError, match="complete rows; got n_samples=0"):
        FUNCTIONS[name](X * np.nan, Y, nan_policy="omit")
    with pytest.raises(ValueError, match="nan_policy must be"):
        FUNCTIONS[name](X, Y, nan_policy="drop")


@pytest.mark.parametrize("site", [1.0, "a"])
def test_an_empty_column_is_named(site):
    frame = pytest.importorskip("pandas").DataFrame({"site": [site] * 80, "bp": np.nan})
    with pytest.raises(ValueError, match="80 values are missing in column 'bp' of X"):
        skr2.multiple_r2(frame, Y, nan_policy="omit")
    with pytest.raises(ValueError, match="missing in column 'bp' of covariates"):
        skr2.partial_r2(X, Y, frame, nan_policy="omit")
