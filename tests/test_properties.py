"""What must hold for any data."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import skr2
from tests.support import ANALYSES, cluster_labels, numbers, screen

pytestmark = pytest.mark.filterwarnings("ignore::skr2.InferenceWarning")

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=80,
    suppress_health_check=list(HealthCheck),
)
methods = st.sampled_from(["calibrated", "asymptotic"])
analyses = st.sampled_from(list(ANALYSES))
shifts = st.floats(-1e3, 1e3)
scales = st.builds(
    lambda sign, k: sign * 10.0**k, st.sampled_from([-1, 1]), st.integers(-150, 150)
)


@st.composite
def studies(draw):
    """Generic data: X, y, per-row arguments, and a generator for shuffling."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, p = draw(st.integers(20, 70)), draw(st.integers(4, 6))
    X = getattr(rng, draw(st.sampled_from(["normal", "exponential", "lognormal"])))(
        size=(n, p)
    )
    X *= rng.random(X.shape) < draw(st.sampled_from([1, 0.7]))
    y = draw(st.sampled_from([0, 0.3, 5])) * X[:, 0] + rng.standard_t(5, n)
    return X, y, {"clusters": cluster_labels(n, 12)} if draw(st.booleans()) else {}, rng


@st.composite
def awkward(draw):
    """Small data, full of ties, zeros, copies and extremes."""
    cells = st.sampled_from([0, 0, 1, 1, 2, -1, 0.1, 1e9, 1e-9]) | st.floats(
        -100, 100, width=32
    )
    data = draw(arrays(np.float64, (draw(st.integers(2, 14)), 5), elements=cells))
    n = len(data)
    options = draw(
        st.sampled_from(
            [{}, {"hac": "auto"}, {"hac": 1}, {"clusters": np.arange(n) % 4}]
        )
    )
    return data[:, 1:], data[:, 0], options


@seeded
@given(studies(), analyses, methods, shifts, scales, shifts, scales)
def test_r2_ignores_row_order_units_and_container(study, name, method, a, b, c, d):
    X, y, per_row, rng = study
    expected = numbers(ANALYSES[name](X, y, method=method, **per_row))
    rows, moved = rng.permutation(len(y)), X.copy()
    moved[:, 1] = (X[:, 1] + a) * b
    per_row = {key: values[rows] for key, values in per_row.items()}
    found = ANALYSES[name](
        sparse.csr_array(moved[rows]), (y[rows] + c) * d, method=method, **per_row
    )
    assert_allclose(numbers(found), expected, rtol=1e-6, atol=1e-7)


@seeded
@given(
    studies(),
    st.sampled_from(
        [
            skr2.multiple_r2,
            skr2.marginal_r2,
            skr2.lmg_r2,
            skr2.total_r2,
            skr2.relative_r2,
        ]
    ),
    methods,
    st.booleans(),
)
def test_r2_ignores_column_order(study, function, method, serial):
    X, y, per_row, rng = study
    order, options = rng.permutation(X.shape[1]), {"hac": "auto"} if serial else per_row
    expected, found = (
        numbers(function(data, y, method=method, **options))
        for data in (X, X[:, order])
    )
    assert_allclose(
        found, expected if found.ndim == 1 else expected[:, order], rtol=1e-6, atol=1e-7
    )


@seeded
@given(
    studies(),
    methods,
    shifts,
    scales,
    scales,
    st.sampled_from([np.array, np.asfortranarray, sparse.csr_array, sparse.csc_array]),
    st.integers(1, 7),
    st.sampled_from([1, 2]),
)
def test_screening_ignores_order_units_container_and_chunks(
    study, method, shift, scale, y_scale, layout, chunk_size, n_jobs
):
    X, y, per_row, rng = study
    expected = screen(X, y, method=method, **per_row)
    rows, columns = rng.permutation(len(y)), rng.permutation(X.shape[1])
    X[:, 1] = (X[:, 1] + shift) * scale
    per_row = {key: values[rows] for key, values in per_row.items()}
    found = screen(
        layout(X[rows][:, columns]),
        (y[rows] - shift) * y_scale,
        method=method,
        chunk_size=chunk_size,
        n_jobs=n_jobs,
        **per_row,
    )
    assert_allclose(found.scores_, expected.scores_[columns], rtol=1e-7, atol=1e-9)
    assert_array_equal(found.get_support(), expected.get_support()[columns])


@seeded
@given(
    studies(),
    methods,
    st.sampled_from(["fpr", "fdr", "fwe"]),
    st.lists(st.floats(1e-6, 0.999), min_size=2, max_size=2),
)
def test_selections_grow_with_q(study, method, mode, levels):
    X, y, per_row, _ = study
    strict, lax = (
        screen(X, y, q=q, mode=mode, method=method, **per_row).get_support()
        for q in sorted(levels)
    )
    assert (strict <= lax).all()


CALLS = {
    name: f for name, f in ANALYSES.items() if name not in ("regressor", "wald_test")
}
CALLS["prediction_r2"] = lambda X, y, **o: skr2.prediction_r2(y, X[:, 0], **o)
RANGES = {"compare_r2": (-1, 1), "prediction_r2": (-np.inf, 1)}


@settings(seeded, max_examples=300)
@given(
    awkward() | studies().map(lambda study: study[:3]),
    st.sampled_from(list(CALLS)),
    methods,
)
def test_intervals_are_ordered_in_range_nested_and_never_silently_nan(
    data, name, method
):
    X, y, options = data
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", skr2.InferenceWarning)
        try:
            result = CALLS[name](X, y, method=method, **options)
        except ValueError as error:
            assert "fully" in str(error)  # noqa: PT017
            return
    explained = any(
        re.search("NaN|tells nothing", str(warning.message)) for warning in caught
    )
    assert explained or not np.isnan(numbers(result)).any()
    if not np.isnan(result.estimate).any():
        low, high = np.transpose(
            [
                np.reshape(result.confidence_interval(c), (2, -1))
                for c in (0.999, 0.95, 0.8, 0.5)
            ],
            (1, 0, 2),
        )
        floor, ceiling = (np.full_like(low[0], end) for end in RANGES.get(name, (0, 1)))
        chain = np.vstack([floor, low, high[::-1], ceiling])
        assert (chain[:-1] <= chain[1:] + 1e-9).all()


@settings(seeded, max_examples=250)
@given(awkward(), methods, st.booleans())
def test_every_nan_of_the_screener_has_a_status(data, method, adjusted):
    X, y, options = data
    try:
        found = screen(
            X[:, 1:], y, X[:, 0] if adjusted else None, method=method, **options
        )
    except ValueError as error:
        assert re.search("constant|single|fully|too few|at least 3", str(error))  # noqa: PT017
        return
    for values in (found.scores_, found.log_pvalues_, found.slopes_, found.r2_):
        assert_array_equal(np.isfinite(values), found.status_ == "ok")


@seeded
@given(awkward(), methods)
def test_the_regressor_always_predicts(data, method):
    X, y, options = data
    model = ANALYSES["regressor"](X, y, method=method, **options)
    assert np.isfinite(model.predict(X)).all()
    assert "R²" in str(model.summary())
