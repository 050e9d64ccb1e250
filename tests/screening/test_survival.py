"""Censored times as the target."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skr2
from tests.support import assert_rate, cluster_labels, from_r, screen

DATA, FROM_R = from_r("screening")
X = np.column_stack([DATA[gene] for gene in "abc"])
TIME, EVENT = np.round(np.abs(DATA["y"])), DATA["weight"] > 1
OUTCOME = np.rec.fromarrays([EVENT, TIME], names="event,time")


def scores_by_definition(time, event):
    jumps = {t: (event & (time == t)).sum() / (time >= t).sum() for t in set(time)}
    return event - np.array([sum(h for s, h in jumps.items() if s <= t) for t in time])


def test_the_numerator_is_r_s_cox_score(method):
    found = screen(X, OUTCOME, method=method)
    assert_allclose(found.slopes_ * len(X) * X.var(axis=0), FROM_R["cox_score"])
    assert not hasattr(found, "classes_")
    assert "higher hazard" in str(found.summary())


@pytest.mark.parametrize(
    ("y", "target_type"),
    [
        (np.rec.fromarrays([TIME, EVENT.astype(int)], names="days,dead"), "auto"),
        (np.array(OUTCOME), "survival"),
        (np.column_stack([TIME, EVENT]), "survival"),
        (np.column_stack([EVENT, 7 * TIME]), "survival"),
    ],
)
def test_any_form_and_order(y, target_type):
    assert_allclose(
        screen(X, y, target_type=target_type).scores_, screen(X, OUTCOME).scores_
    )


@pytest.mark.parametrize(
    "options",
    [{"method": "permutation", "n_resamples": 500}, {"clusters": cluster_labels(120)}],
)
def test_scores_are_made_once_from_the_rows_that_have_an_outcome(options):
    holes, time, z = X.copy(), TIME.copy(), np.sin(np.arange(120.0))
    holes[::7, 0], time[:3], z[3:5] = np.nan, np.nan, np.nan
    scores = np.append([np.nan] * 5, scores_by_definition(TIME[5:], EVENT[5:]))
    found, expected = (
        screen(holes, y, z, nan_policy="omit", **options)
        for y in (np.rec.fromarrays([EVENT, time]), scores)
    )
    assert_allclose(found.effects_, expected.effects_)
    assert_allclose(found.pvalues_, expected.pvalues_)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ((TIME - 1, EVENT), "negative at row"),
        ((np.append(np.nan, TIME[1:]), EVENT), "NaN"),
        ((TIME, np.append(np.nan, EVENT[1:])), "NaN"),
        ((np.append(np.inf, TIME[1:]), EVENT), "inf"),
        ((TIME, EVENT + 1), "status == 2"),
        ((TIME > 2, EVENT), "either could be the event"),
        ((TIME, 0 * EVENT), "no events"),
        ((0 * TIME + 2, EVENT | True), "several events"),
        ((TIME, EVENT, TIME), "two (columns|fields)"),
    ],
)
def test_outcomes_that_make_no_sense(columns, message):
    for y in (np.column_stack(columns), np.rec.fromarrays(columns)):
        with pytest.raises(ValueError, match=message):
            screen(X, y, target_type="survival")


def test_an_error_counts_the_rows_that_were_omitted():
    time = TIME.copy()
    time[3], time[10] = np.nan, -1
    with pytest.raises(ValueError, match="at row 10"):
        screen(X, np.rec.fromarrays([EVENT, time]), nan_policy="omit")


def test_a_frame_of_an_event_and_a_time_stays_two_targets_with_a_warning():
    frame = pytest.importorskip("pandas").DataFrame(OUTCOME)
    with pytest.warns(skr2.InferenceWarning, match="target_type='survival'"):
        assert screen(X, frame).slopes_.shape == (2, 3)
    assert screen(X, frame, target_type="numeric").slopes_.shape == (2, 3)
    expected = screen(X, OUTCOME).scores_
    assert_array_equal(screen(X, frame, target_type="survival").scores_, expected)
    assert_array_equal(screen(X, frame.to_records(index=False)).scores_, expected)


@pytest.mark.parametrize("method", ["calibrated", "permutation"])
@pytest.mark.parametrize("censored", [0.3, 0.85])
def test_false_positive_rates(method, censored):
    rng = np.random.default_rng(0)
    y = np.rec.fromarrays([rng.random(100) > censored, rng.exponential(size=100)])
    pvalues = screen(rng.lognormal(size=(100, 3000)), y, method=method).pvalues_
    assert_rate(pvalues <= 0.05, 0.01, 0.055)
    assert_rate(pvalues <= 0.001, high=0.002)
