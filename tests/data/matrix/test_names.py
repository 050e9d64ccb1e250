"""Column labels: repeated, not text, from Arrow, or from an AnnData."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

import skr2
from tests.support import numbers, regress, regression, screen

pandas = pytest.importorskip("pandas")
X, Y = regression()
REPEATED = ["a", "b", "a", "c"]


def table(names):
    return pytest.importorskip("pyarrow").Table.from_arrays(list(X.T), names=names)


def frame(names):
    return pandas.DataFrame(X, columns=names)


def test_the_estimators_take_repeated_names():
    held = frame(REPEATED)
    model, screener = regress(held, Y), screen(held, Y, mode="k_best", k=4)
    assert_allclose(model.predict(held), regress(X, Y).predict(X))
    assert_array_equal(model.feature_names_in_, REPEATED)
    assert_array_equal(screener.get_feature_names_out(), REPEATED)
    assert_array_equal(screener.transform(held), X)
    assert screener.set_output(transform="pandas").transform(held).equals(held)
    for other in (["b", "a", "a", "c"], ["a", "b", "d", "c"], ["a", "a", "z", "z"]):
        with pytest.raises(ValueError, match="feature names should match"):
            model.predict(frame(other))


@pytest.mark.parametrize("hold", [frame, table])
def test_a_name_means_all_its_columns(hold):
    held = hold(REPEATED)
    assert skr2.wald_test(held, Y, "a").pvalue == pytest.approx(
        skr2.wald_test(X, Y, [0, 2]).pvalue
    )
    assert_allclose(
        numbers(skr2.lmg_r2(held, Y, {"g": "a"})),
        numbers(skr2.lmg_r2(X, Y, {"g": [0, 2]})),
    )


@pytest.mark.parametrize("first", [frame, table])
@pytest.mark.parametrize("then", [frame, table])
def test_reordered_columns_are_refused(first, then):
    model = pickle.loads(pickle.dumps(regress(first(list("abcd")), Y)))
    screener = screen(first(list("abcd")), Y)
    assert_allclose(model.predict(then(list("abcd"))), regress(X, Y).predict(X))
    for use in (model.predict, screener.transform):
        with pytest.raises(ValueError, match="same order as they were in fit"):
            use(then(list("bacd")))


def test_results_know_arrow_columns_by_position():
    held = table(["x1", "x2", "x3", "x4"])
    assert_array_equal(skr2.marginal_r2(held, Y).names, ["x0", "x1", "x2", "x3"])
    screener = screen(held, Y, mode="k_best", k=4)
    assert_array_equal(screener.get_feature_names_out(), ["x0", "x1", "x2", "x3"])
    assert_array_equal(screener.transform(X), X)
    with pytest.warns(UserWarning, match="taken by position"):
        assert_array_equal(screener.transform(table(list("abcd"))), X)
    with pytest.warns(skr2.InferenceWarning, match="taken as position 1"):
        skr2.wald_test(held, Y, "x1")


def test_reordered_integer_labels_warn():
    model = regress(frame([10, 20, 30, 40]), Y)
    assert not hasattr(model, "feature_names_in_")
    assert_allclose(model.predict(frame(range(4))), model.predict(X))
    with pytest.warns(UserWarning, match="same order"):
        model.predict(frame([20, 10, 30, 40]))


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("k", [1, 4])
def test_transform_gives_an_array_of_its_own(library, k):
    module, columns = pytest.importorskip(library), dict(zip("abcd", X.T, strict=True))
    held = (module.table if library == "pyarrow" else module.DataFrame)(columns)
    screener = screen(held, Y, mode="k_best", k=k)
    screener.transform(held)[:] = 0
    assert_array_equal(screener.transform(held), X[:, screener.get_support()])
    assert X.all()


@pytest.fixture(params=[np.array, sparse.csr_matrix, sparse.csc_matrix])
def layout(request):
    return request.param


@pytest.fixture(params=["memory", "backed"])
def cells(request, layout, tmp_path):
    anndata = pytest.importorskip("anndata")
    held = anndata.AnnData(layout(X))
    held.obs_names, held.var_names = [f"cell{i}" for i in range(80)], list("abcd")
    held.obs["y"] = Y
    if request.param == "memory":
        yield held
        return
    with anndata.settings.override(allow_write_nullable_strings=True):  # pandas 3
        held.write_h5ad(tmp_path / "cells.h5ad")
    backed = anndata.read_h5ad(tmp_path / "cells.h5ad", backed="r")
    yield backed
    backed.file.close()


@pytest.mark.parametrize("view", [False, True])
def test_an_anndata_is_its_matrix_with_names(cells, view):
    rows, columns = (Y > -1, slice(1, 4)) if view else (slice(None), slice(None))
    held, plain = cells[rows, columns] if view else cells, X[rows, columns]
    screener = screen(held, held.obs["y"], mode="k_best", k=2)
    assert_allclose(screener.scores_, screen(plain, Y[rows]).scores_)
    assert_array_equal(screener.feature_names_in_, held.var_names)
    assert_array_equal(
        screener.get_feature_names_out(), held.var_names[screener.get_support()]
    )
    assert set(screener.summary().to_frame()["name"]) == set(held.var_names)
    found = screener.transform(held)
    expected = screen(held.X, Y[rows], mode="k_best", k=2).transform(held.X)
    assert type(found) is type(expected)
    assert abs(found - expected).max() == 0
    assert_array_equal(skr2.marginal_r2(held, Y[rows]).names, held.var_names)
    assert_allclose(
        regress(held, Y[rows]).predict(held), regress(plain, Y[rows]).predict(plain)
    )
    model = skr2.RobustR2Regressor()
    assert_allclose(
        numbers(skr2.cross_val_r2(model, held, Y[rows], random_state=0)),
        numbers(skr2.cross_val_r2(model, plain, Y[rows], random_state=0)),
    )


def test_an_anndata_s_labels_are_checked(cells):
    with pytest.raises(ValueError, match=r"y\.loc\[X\.obs_names\]"):
        screen(cells, cells.obs["y"].sort_values())
    with pytest.raises(ValueError, match="same order"):
        screen(cells, Y).transform(cells.to_memory()[:, ::-1])


def test_an_anndata_in_a_pipeline():
    anndata = pytest.importorskip("anndata")
    model = make_pipeline(skr2.RobustMarginalScreener(), skr2.RobustR2Regressor())
    found = cross_val_score(model, anndata.AnnData(X), Y)
    assert_allclose(found, cross_val_score(model, X, Y))
    with pytest.raises(ValueError, match=r"no \.X"):
        screen(anndata.AnnData(shape=X.shape), Y)


@pytest.mark.parametrize(
    ("held", "label"),
    [
        (lambda: frame([7157, 672, 3, 4]), "7157"),
        (lambda: table([*"abc", "TP53"]), "TP53"),
    ],
)
def test_printed_text_shows_the_labels(held, label):
    summary = regress(held(), Y).summary()
    assert list(summary.to_frame()["name"]) == ["intercept", "x0", "x1", "x2", "x3"]
    functions = [skr2.marginal_r2, skr2.lmg_r2, skr2.total_r2, skr2.sensitivity_r2]
    for shown in [summary, *(function(held(), Y) for function in functions)]:
        for text in (repr(shown), shown._repr_html_()):
            assert label in text
            assert "x0" not in text


@pytest.mark.parametrize("hold", [frame, table])
def test_known_means_follow_their_labels(hold):
    means = pandas.Series([0.0, 1, 2, 3], list("abcd"))
    expected = numbers(skr2.sensitivity_r2(X, Y, means=means.to_numpy()))
    for names, given in [("abcd", means[::-1]), ("abac", means.set_axis(REPEATED))]:
        found = skr2.sensitivity_r2(hold(list(names)), Y, means=given)
        assert_allclose(numbers(found), expected)


def test_the_raw_matrix_s_labels_are_checked():
    held = pytest.importorskip("anndata").AnnData(X)
    held.obs_names, held.obs["y"] = [f"cell{i}" for i in range(80)], Y
    held.raw, y = held, held.obs["y"]
    for fit in (screen, regress, skr2.marginal_r2):
        with pytest.raises(ValueError, match=r"y\.loc\[X\.obs_names\]"):
            fit(held.raw, y.sort_values())
    assert_allclose(screen(held.raw, y).scores_, screen(X, Y).scores_)
    assert_allclose(screen(held.raw[:50], y[:50]).r2_, screen(X[:50], Y[:50]).r2_)
