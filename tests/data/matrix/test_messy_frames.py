"""Any frame gives the result of its clean arrays, or an error that names the cause."""

import copy
import warnings
from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import datasets

import skr2
from skr2._r2.sample import Options, read_sample
from tests.support import numbers, regress, screen

pandas = pytest.importorskip("pandas")
polars = pytest.importorskip("polars")
arrow = pytest.importorskip("pyarrow")

N = 60
# How a column of small integers is written in cells, and its type in each library.
KINDS = {
    "float": (float, "float32", polars.Float32, arrow.float32()),
    "integer": (int, "Int16", polars.Int16, arrow.int16()),
    "wide": (int, "int64[pyarrow]", polars.Int128, arrow.uint64()),
    "boolean": (bool, "boolean", polars.Boolean, arrow.bool_()),
    "decimal": (Decimal, object, polars.Decimal(9, 2), arrow.decimal128(9, 2)),
    "duration": (
        lambda k: timedelta(seconds=k),
        "timedelta64[ns]",
        polars.Duration,
        arrow.duration("ms"),
    ),
    "text": ("level {}".format, "string", polars.String, arrow.large_string()),
    "category": (
        "level {}".format,
        "category",
        polars.Categorical,
        arrow.dictionary(arrow.int8(), arrow.string()),
    ),
}
FACTORS = {"text", "category"}
NUMERIC = [kind for kind in KINDS if kind not in FACTORS]
INDEXES = [
    pandas.RangeIndex(N),
    pandas.Index(np.arange(N)[::-1] // 2),
    pandas.Index([np.nan, *(f"id {k}" for k in range(1, N))]),
    pandas.date_range("2020", periods=N, tz="UTC"),
    pandas.MultiIndex.from_product([list("cab"), range(N // 3)]),
]
NAMES = [
    list("abcd"),
    list("aaba"),
    [7, 3, 7, 0],
    [("a", 1), ("a", 2), ("b", 1), ("b", 2)],
]


@st.composite
def columns(draw, kinds, levels=4, first=0):
    """A kind, and integers with NaN for holes."""
    kind = draw(st.sampled_from(list(kinds)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = first + rng.permutation(np.arange(N) % levels).astype(float)
    if kind == "boolean":
        values %= 2
    if draw(st.integers(0, 3)) == 0:
        values[rng.integers(N, size=2)] = np.nan
    return kind, values


def series(library, column, index):
    kind, values = column
    write, *types = KINDS[kind]
    cells = [None if np.isnan(value) else write(int(value)) for value in values]
    if library == "pandas":
        return pandas.Series(cells, index, dtype=types[0])
    if library == "polars":
        return polars.Series(cells, dtype=types[1])
    return arrow.array(cells, types[2])


def frame(library, drawn, names, index):
    parts = [series(library, column, index) for column in drawn]
    names = names[: len(parts)]
    if library == "pandas":
        held = pandas.DataFrame({j: part.array for j, part in enumerate(parts)}, index)
        return held.set_axis(pandas.Index(names), axis=1)
    if library == "polars":
        return polars.DataFrame({f"c{j}": part for j, part in enumerate(parts)})
    return arrow.Table.from_arrays(parts, names=[str(name) for name in names])


def coded(drawn, rows):
    return np.column_stack(
        [
            values[rows, None] == np.arange(3) if kind in FACTORS else values[rows]
            for kind, values in drawn
        ]
    ).astype(float)


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
@given(
    predictors=st.lists(columns(KINDS), min_size=1, max_size=4),
    adjusters=st.lists(columns(KINDS), min_size=1, max_size=2),
    target=columns([k for k in NUMERIC if k != "boolean"], 23),
    units=columns([kind for kind in KINDS if kind != "boolean"], 20),
    weight=columns(["float", "integer", "wide", "decimal"], first=1),
    names=st.sampled_from(NAMES),
    index=st.sampled_from(INDEXES),
)
@pytest.mark.filterwarnings("ignore::skr2.InferenceWarning")
def test_any_frame(predictors, adjusters, target, units, weight, names, index):
    everything = [*predictors, *adjusters, target, units, weight]
    rows = ~np.isnan([values for _, values in everything]).any(axis=0)
    clean = [coded(predictors, rows), target[1][rows], coded(adjusters, rows)]
    per_row = {"clusters": units[1][rows], "sample_weight": weight[1][rows]}
    try:
        expected = numbers(skr2.partial_r2(*clean, **per_row))
    except ValueError:  # the covariates happen to hold y
        reject()
    for library in ("pandas", "polars", "arrow"):
        X, Z = (frame(library, part, names, index) for part in (predictors, adjusters))
        y, clusters, weights = (series(library, c, index) for c in everything[-3:])
        before = copy.deepcopy([X, Z, y, clusters, weights])
        options = {"clusters": clusters, "sample_weight": weights}

        found = skr2.partial_r2(X, y, Z, nan_policy="omit", **options)
        assert_allclose(numbers(found), expected, rtol=1e-6, atol=1e-9)
        if not rows.all():
            arguments = "X|y|covariates|clusters|sample_weight"
            with pytest.raises(
                ValueError, match=rf"NaN.* ({arguments})\b|X contains NaN"
            ):
                skr2.partial_r2(X, y, Z, **options)
        if FACTORS & {kind for kind, _ in predictors}:
            with pytest.raises(TypeError, match=r"of X holds (text|categories)"):
                screen(X, y)
            model = regress(X, y, nan_policy="omit")
            assert model.score(X, y) == pytest.approx(model.r2_)
        else:
            plain = np.column_stack([values for _, values in predictors])
            used = ~np.isnan([v for _, v in [*adjusters, target, units]]).any(axis=0)
            assert_allclose(
                screen(X, y, Z, clusters, nan_policy="omit").statistics_,
                screen(
                    plain[used],
                    target[1][used],
                    coded(adjusters, used),
                    units[1][used],
                    nan_policy="omit",
                ).statistics_,
                rtol=1e-6,
                atol=1e-9,
            )
        for held, original in zip([X, Z, y, clusters, weights], before, strict=True):
            assert held.equals(original)


STATSMODELS = (
    "anes96 cancer ccard committee copper cpunish engel fair grunfeld heart longley "
    "modechoice randhie scotland spector stackloss star98 statecrime strikes"
)


@pytest.mark.parametrize(
    "name",
    ["diabetes", "iris", "wine", "breast_cancer", "digits", *STATSMODELS.split()],
)
def test_reading_bundled_data_raises_no_warning(name):
    if load := getattr(datasets, f"load_{name}", None):
        X, y = load(return_X_y=True, as_frame=True)
    else:
        bundle = getattr(pytest.importorskip("statsmodels.api").datasets, name).load()
        X, y = bundle.exog, pandas.DataFrame(bundle.endog).iloc[:, 0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sample = read_sample(X, y, Options(hac=1), covariates=X)
    assert len(sample.y) == len(y)
