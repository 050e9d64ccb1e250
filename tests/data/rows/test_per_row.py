"""Weights, clusters, covariates, and their agreement with the rows of X."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skr2
from tests.support import ANALYSES, cluster_labels, numbers, regress, regression, screen

pytestmark = pytest.mark.filterwarnings("ignore:The estimate's bias")

WEIGHTS = np.random.default_rng(3).integers(0, 4, size=80)


def test_weights_give_the_estimates_of_repeated_rows(method):
    X, y = regression()
    weighted = regress(X, y, WEIGHTS, method=method)
    repeated = regress(X.repeat(WEIGHTS, 0), y.repeat(WEIGHTS), method=method)
    for name in ("coef_", "intercept_", "r2_"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name))


@pytest.mark.parametrize("factor", [1e-200, 7e200])
def test_only_ratios_of_weights_matter(analysis, factor):
    X, y = regression()
    found, expected = (
        numbers(analysis(X, y, sample_weight=w)) for w in (WEIGHTS * factor, WEIGHTS)
    )
    assert_allclose(found, expected, rtol=1e-7, atol=1e-12)


def test_rows_of_zero_weight_are_absent(analysis):
    (X, y), kept, clusters = regression(), WEIGHTS > 0, cluster_labels(80)
    expected = analysis(
        X[kept], y[kept], sample_weight=WEIGHTS[kept], clusters=clusters[kept]
    )
    X[~kept], y[~kept], clusters[~kept] = np.nan, 1e30, 99
    found = analysis(X, y, sample_weight=WEIGHTS, clusters=clusters)
    assert_allclose(numbers(found), numbers(expected), atol=1e-12)


def test_bad_weights(analysis):
    for weights, message in [
        (WEIGHTS - 1, "negative"),
        (WEIGHTS * np.nan, "NaN"),
        (0 * WEIGHTS, "non-zero"),
        (WEIGHTS[1:], "inconsistent"),
    ]:
        with pytest.raises(ValueError, match=message):
            analysis(*regression(), sample_weight=weights)


def test_cluster_labels_of_any_type_in_any_order(analysis, method):
    (X, y), codes = regression(), np.append(cluster_labels(77), [20, 21, 22])
    order = np.random.default_rng(0).permutation(80)
    labels = np.array([f"donor {7 * code % 23}" for code in codes])[order]
    found = analysis(X[order], y[order], clusters=labels.tolist())
    assert_allclose(
        numbers(found), numbers(analysis(X, y, clusters=codes)), rtol=1e-7, atol=1e-12
    )
    assert_allclose(
        screen(X[order], y[order], clusters=labels, method=method).scores_,
        screen(X, y, clusters=codes, method=method).scores_,
    )


def test_categorical_clusters_with_unused_categories():
    pandas = pytest.importorskip("pandas")
    (X, y), codes = regression(), cluster_labels(80)
    labels = pandas.Series(pandas.Categorical(codes, categories=range(-3, 40)))
    assert_allclose(
        numbers(regress(X, y, clusters=labels)), numbers(regress(X, y, clusters=codes))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": np.zeros(80)}, "one cluster"),
        ({"clusters": [None, *"ab" * 39, "c"]}, "missing"),
        ({"clusters": [np.nan, *"ab" * 39, "c"]}, "missing"),
        ({"clusters": np.append(np.nan, np.arange(79))}, "missing"),
        ({"clusters": np.arange(80), "hac": 2}, "together"),
        *(
            ({"hac": hac}, "hac must be")
            for hac in (-1, 80, True, False, 2.0, "andrews")
        ),
    ],
)
def test_bad_dependence(options, message):
    for fit in (*ANALYSES.values(), screen):
        with pytest.raises(ValueError, match=message):
            fit(*regression(), **options)


def test_copies_marked_as_clusters_change_little(analysis, method):
    X, y = regression()
    copies = X.repeat(10, 0), y.repeat(10)
    labels = np.arange(80).repeat(10)
    assert_allclose(
        numbers(analysis(*copies, clusters=labels)),
        numbers(analysis(X, y)),
        rtol=0.06,
        atol=0.01,
    )
    assert_allclose(
        screen(*copies, clusters=labels, method=method).scores_,
        screen(X, y, method=method).scores_,
    )


def test_genes_in_rows_suggests_transposing():
    X, y = regression()
    for fit in (screen, regress, skr2.marginal_r2):
        with pytest.raises(ValueError, match="transpose"):
            fit(X.T, y)


@pytest.mark.parametrize(
    ("fit", "argument"),
    [
        (screen, "y"),
        (screen, "covariates"),
        (screen, "clusters"),
        (regress, "y"),
        (regress, "sample_weight"),
        (skr2.lmg_r2, "clusters"),
    ],
)
def test_shuffled_pandas_indexes(fit, argument):
    pandas = pytest.importorskip("pandas")
    X, y = regression()
    values = pandas.Series(y if argument == "y" else cluster_labels(80) + 1.0)
    with pytest.raises(ValueError, match=rf"Align them.*{argument}\.to_numpy"):
        fit(pandas.DataFrame(X), **{"y": y, argument: values[::-1]})
    values.index += 1000  # unrelated labels pair by position
    assert fit(pandas.DataFrame(X), **{"y": y, argument: values}) is not None


COVARIATE_FITS = [
    lambda X, y, Z, method: screen(X, y, Z, method=method).statistics_,
    lambda X, y, Z, method: numbers(skr2.partial_r2(X, y, Z, method=method)),
    lambda X, y, Z, method: numbers(skr2.incremental_r2(X, y, Z, method=method)),
]


@pytest.mark.parametrize("fit", COVARIATE_FITS)
def test_constant_and_repeated_covariates_are_ignored(fit, method):
    (X, y), z = regression(), np.sin(np.arange(80))
    padded = np.column_stack([np.full(80, 0.1), z, 3 * z + 1e9, z])
    assert_allclose(fit(X, y, padded, method), fit(X, y, z, method), rtol=1e-6)


@pytest.mark.parametrize("fit", COVARIATE_FITS)
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_categorical_covariates_are_coded(fit, method, library):
    module = pytest.importorskip(library)
    (X, y), rng = regression(), np.random.default_rng(5)
    batch, site, age = (
        rng.choice(list("abc"), 80),
        rng.integers(3, size=80),
        rng.normal(size=80),
    )
    frame = module.DataFrame({"batch": batch, "site": site.astype(str), "age": age})
    if library == "pandas":
        frame["site"] = module.Categorical(site)
    coded = np.column_stack([batch == "a", batch == "b", site == 0, site == 2, age])
    assert_allclose(fit(X, y, frame, method), fit(X, y, coded, method), rtol=1e-8)


@pytest.mark.parametrize("fit", COVARIATE_FITS)
def test_unusable_covariates(fit, method):
    X, y = regression()
    for covariates, message in [
        (np.column_stack([X[:, 0], 2 * y - X[:, 0]]), "fully"),
        (X[:, 0].astype(str), "typed as text"),
        (np.append(np.nan, y[1:]), "NaN.*covariates"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(X, y, covariates, method)


def test_column_names_in_place_of_data():
    for options in [{"clusters": "donor"}, {"covariates": ["age", "sex"]}]:
        with pytest.raises(ValueError, match="not column names"):
            screen(*regression(), **options)


@pytest.mark.parametrize("fit", [screen, skr2.partial_r2])
def test_transposed_covariates_are_the_ones_blamed(fit):
    X, y = regression()
    with pytest.raises(ValueError, match="transpose covariates"):
        fit(X, y, X[::-1].T)


def test_a_lazy_frame_says_to_collect():
    X, y = regression()
    lazy = pytest.importorskip("polars").DataFrame(X).lazy()
    with pytest.raises(TypeError, match=r"covariates\.collect\(\)"):
        screen(X, y, lazy)
    with pytest.raises(TypeError, match=r"X\.collect\(\)"):
        skr2.cross_val_r2(skr2.RobustR2Regressor(), lazy, y)


def test_a_target_that_costs_the_others_their_rows():
    X, y = regression()
    both = np.column_stack([y, y**2])
    both[:5, 1] = np.nan
    assert screen(X, both, nan_policy="omit").n_observations_[0] == 75
    both[:50, 1] = np.nan
    with pytest.warns(skr2.InferenceWarning, match="30 rows.*has 80.*separately"):
        screen(X, both, nan_policy="omit")
    both[:50, 0] = np.nan  # the same rows, so nothing is lost
    assert screen(X, both, nan_policy="omit").n_observations_[0] == 30


def test_records_as_covariates():
    (X, y), site = regression(), np.array(list("ab") * 40)
    records = np.rec.fromarrays([X[::-1, 0], site], names="age,site")
    expected = screen(X, y, np.column_stack([X[::-1, 0], site == "a"]))
    assert_allclose(screen(X, y, records).scores_, expected.scores_)
