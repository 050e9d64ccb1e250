"""Counts whose depth goes with the target get a warning, and other data gets none."""

import warnings

import numpy as np
import pytest
from scipy import sparse

import skr2
from tests.support import screen

SHALLOW = np.arange(40) < 20


def counts(depths, n_features=400, seed=0):
    rng = np.random.default_rng(seed)
    means = np.outer(depths, rng.lognormal(3, 1.5, n_features))
    return rng.poisson(means * rng.gamma(10, 1 / 10, means.shape))


def warns_of_depth(X, y, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        screen(X, y, **options)
    return sum("sequencing depth" in str(w.message) for w in caught) == 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ranks": True},
        {"method": "moderated"},
        {"method": "moderated", "ranks": True},
        {"method": "moderated", "clusters": np.arange(40) // 2},
        {"method": "asymptotic", "alternative": "greater"},
        {"method": "permutation", "n_resamples": 100},
        {"covariates": np.arange(40) % 2, "mode": "k_best"},
    ],
)
@pytest.mark.parametrize("scale", [sparse.csr_array, lambda X: np.log2(X + 0.5)])
def test_a_shallow_class_is_noticed_on_any_scale(scale, options):
    assert warns_of_depth(scale(counts(np.where(SHALLOW, 0.5, 1))), SHALLOW, **options)


def test_any_kind_of_target_is_watched():
    depths = np.linspace(0.4, 1, 40)
    X, classes = counts(depths), np.repeat(list("bacd"), 10)
    assert warns_of_depth(X, depths)
    assert warns_of_depth(X, classes)
    assert warns_of_depth(X, classes, joint=True)
    assert warns_of_depth(X, classes, reference="b")
    survival = np.column_stack([depths, np.arange(40) % 5 > 0])
    assert warns_of_depth(X, survival, target_type="survival")


def test_scarce_features_do_not_hide_it():
    depths = np.where(SHALLOW, 0.5, 1)
    scarce = np.random.default_rng(0).poisson(0.04 * depths[:, None], (40, 2000))
    with pytest.warns(skr2.InferenceWarning, match=r"^[67]\d% .*sequencing depth"):
        screen(np.log1p(np.hstack([scarce, counts(depths)])), SHALLOW)


def test_the_warning_says_what_was_seen():
    with pytest.warns(skr2.InferenceWarning, match=r"\d+% of the features fall.*'b'"):
        screen(counts(np.where(SHALLOW, 0.5, 1)), np.where(SHALLOW, "b", "a"))


def test_real_changes_in_counts_are_not_taken_for_depth():
    X = counts(np.ones(40))
    X[SHALLOW, :200] *= 3
    assert not warns_of_depth(X, SHALLOW)


def test_counts_that_lean_one_way_by_chance_are_let_be():
    depths = np.tile(np.linspace(0.3, 1, 20), 2) * np.where(SHALLOW, 0.85, 1)
    found = screen(counts(depths), SHALLOW, mode="fdr")
    assert np.mean(found.effects_ < 0) > 0.85
    assert not found.get_support().any()


def test_measurements_may_all_move_one_way():
    X = np.random.default_rng(0).normal(10, size=(40, 400)) + 2 * SHALLOW[:, None]
    assert screen(X, SHALLOW).get_support().all()


@pytest.mark.parametrize("carriers", [0.002, 0.005])
def test_rare_variants_that_raise_a_risk_are_not_taken_for_depth(carriers):
    """Most variants fall, since no case carries them. But the discoveries all rise."""
    rng, case = np.random.default_rng(0), np.arange(2000) < 50
    X = rng.random((2000, 1000)) < carriers + 0.2 * np.outer(case, np.arange(1000) < 40)
    found = screen(X, case, method="saddlepoint", mode="fdr")
    assert np.mean(found.effects_ < 0) > 2 / 3
    assert found.get_support()[:40].all()
