"""Shrunken effects, and the intervals that allow for selection."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skr2
from skr2._inference.summary import summary_table
from skr2._screening.results import shrinkage
from tests.screening.methods.test_moderated import genes
from tests.support import assert_rate, errors_of_selected, quiet, screen


def planted(sizes, errors, p=2000, seed=0):
    """A tenth of the genes move in the first class, by about so many errors."""
    rng, y = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    X = genes(len(y), p, seed + 1)
    error = 0.3 * np.sqrt(1 / sizes[0] + 1 / sum(sizes[1:]))
    effects = errors * error * rng.normal(size=p) * (np.arange(p) < p / 10)
    return X + np.outer(y == 0, effects), y, effects


@pytest.mark.parametrize("df", [3, 12, np.inf])
def test_with_a_normal_prior_the_share_is_known(df):
    """If θ has the variance 3, the best estimate from θ + z is 3/4 of it."""
    rng, p = np.random.default_rng(0), 200_000
    w = 1 if np.isinf(df) else np.sqrt(rng.chisquare(df, p) / df)
    t = np.abs(2 * rng.normal(size=p)) / w
    kept = shrinkage._shares_kept(t, np.full(p, df))
    assert_allclose(kept[(t > 1) & (t < 6)], 0.75, atol=0.04)


def test_the_weights_are_those_that_em_reaches():
    t = np.abs(np.random.default_rng(0).standard_t(4, 200))
    densities = stats.norm.pdf(t[:, None], scale=[1, 1.5, 3, 9])
    weights = np.full(4, 1 / 4)
    for _ in range(3000):
        weights = (weights * (1 / (densities @ weights) @ densities) + 1 / 4) / 201
    assert_allclose(shrinkage._fit_mixture(densities, np.ones(200)), weights, rtol=1e-6)


def test_the_grid_agrees_with_each_feature_on_its_own():
    rng = np.random.default_rng(0)
    df = rng.uniform(3, 40, 300)
    t = np.abs(rng.standard_t(df) + 5 * (np.arange(300) < 40))
    ends = 2 ** (np.arange(np.ceil(2 * np.log2(16 * t.max())) + 1) / 2) / 8
    densities, theta_w, w_squared = shrinkage._component_moments(t, df, ends)
    weights = shrinkage._fit_mixture(densities, np.ones(300))
    exact = np.minimum(theta_w @ weights / (w_squared @ weights), t)
    assert_allclose(shrinkage._shares_kept(t, df) * t, exact, atol=0.06)


@pytest.mark.parametrize("method", ["calibrated", "moderated"])
@pytest.mark.parametrize(("errors", "most"), [(1, 0.5), (6, 1.1)])
@pytest.mark.parametrize("sizes", [(5, 5), (10, 40)])
def test_the_leading_effects_come_nearer_the_truth(method, errors, most, sizes):
    X, y, effects = planted(sizes, errors)
    screener = screen(X, y == 0, method=method, mode="k_best", k=100)
    plain, shrunken = errors_of_selected(screener, effects)
    assert shrunken < most * plain
    assert (
        np.abs(screener.shrunken_effects_ / screener.effects_ - 0.5) <= 0.5 + 1e-9
    ).all()


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
@pytest.mark.parametrize(
    "options", [{"ranks": True}, {"method": "permutation", "n_resamples": 2000}]
)
def test_skewed_effects_that_their_test_is_sure_of_are_spared(options, alternative):
    """A log-normal mean that rises fourfold has an error that rises with it."""
    y, folds = np.arange(120) < 20, np.where(np.arange(1000) < 100, 4, 1)
    X = np.random.default_rng(0).lognormal(np.outer(y, np.log(folds)))
    screener = screen(X, y, mode="fdr", alternative=alternative, **options)
    plain, shrunken = errors_of_selected(screener, np.exp(0.5) * (folds - 1))
    assert screener.get_support().sum() > 50
    assert shrunken < 1.1 * plain


def test_units_order_and_other_targets_do_not_matter():
    X, y, _ = planted((8, 9, 10), 4, p=300)
    X[::5, ::3], X[:, 5], X[:, 6] = np.nan, 1, y == 1
    y, units = y.astype(str), np.geomspace(1e-50, 1e50, 300) * np.resize([1, -1], 300)
    found = screen(X, y, nan_policy="omit")
    alone = screen((X * units)[:, ::-1], y == "1", nan_policy="omit")
    assert_allclose(
        alone.shrunken_effects_[::-1] / units, found.shrunken_effects_[1], 1e-5
    )
    assert_array_equal(np.isnan(found.shrunken_effects_), np.isnan(found.effects_))
    assert found.shrunken_effects_[1, 6] == pytest.approx(1, rel=1e-3)
    for by_target in (False, True):
        table = summary_table(found.summary(by_target=by_target))
        ok = table["status"] == "ok"
        at = table["target"][ok].astype(int), [int(n[1:]) for n in table["name"][ok]]
        assert_allclose(table["shrunken_effect"][ok], found.shrunken_effects_[at])


def test_few_features_are_not_shrunk():
    X, y, _ = planted((9, 9), 2, p=29)
    screener = screen(X, y)
    assert_array_equal(screener.shrunken_effects_, screener.effects_)


def test_they_are_computed_when_asked_for_and_afresh_after_a_fit():
    X, y, _ = planted((9, 9), 3, p=100)
    screener = skr2.RobustMarginalScreener()
    assert not hasattr(screener, "shrunken_effects_")
    assert "shrunken_effects_" not in vars(screener.fit(X, y))
    first = screener.shrunken_effects_
    assert screener.shrunken_effects_ is first
    assert_array_equal(pickle.loads(pickle.dumps(screener)).shrunken_effects_, first)
    assert_allclose(screener.fit(2 * X, y).shrunken_effects_, 2 * first)


@pytest.mark.parametrize(("by_target", "comparisons"), [(False, 3 * 199), (True, 199)])
def test_the_selected_intervals_equal_their_formula(by_target, comparisons):
    X, y, _ = planted((8, 9, 10), 4, p=200)
    X[:, 0] = 0
    table = summary_table(
        screen(X, y.astype(str), mode="k_best", k=7).summary(by_target=by_target)
    )
    half = stats.t.isf(0.025 * 7 / comparisons, table["df"]) * table["effect_se"]
    half[~table["selected"]] = np.nan
    assert_allclose(table["selected_ci_low"], table["effect"] - half)
    assert_allclose(table["selected_ci_high"], table["effect"] + half)


@pytest.mark.parametrize("method", ["calibrated", "moderated"])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_the_selected_intervals_cover_where_the_plain_ones_do_not(method, n_classes):
    X, y, effects = planted((10,) * n_classes, 1, p=10_000)
    with quiet():
        table = summary_table(
            screen(X, y.astype(str), method=method, mode="k_best", k=200).summary()
        )
    table = {name: values[:200] for name, values in table.items()}
    truth = effects[[int(name[1:]) for name in table["name"]]]
    truth *= np.where(table.get("target", "1") == "0", 1, -1 / (n_classes - 1))
    covered = [
        (table[f"{k}_ci_low"] <= truth) & (truth <= table[f"{k}_ci_high"])
        for k in ("selected", "effect")
    ]
    assert_rate(covered[0], low=0.95)
    assert covered[1].mean() < 0.5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ranks": True},
        {"joint": True},
        {"covariates": np.sin(np.arange(27))},
        {"method": "permutation", "n_resamples": 99},
    ],
    ids=lambda options: next(iter(options), "plain"),
)
def test_the_new_columns_come_last_and_are_not_printed(options):
    X, y, _ = planted((8, 9, 10), 4, p=40)
    with quiet():
        summary = screen(X, y.astype(str), **options).summary()
    table = summary_table(summary)
    new = "effect_se df mean shrunken_effect selected_ci_low selected_ci_high"
    assert list(table)[-6:] == new.split()
    assert_allclose(table["mean"], X.mean(axis=0)[[int(n[1:]) for n in table["name"]]])
    half = stats.t.isf(0.025, table["df"]) * table["effect_se"]
    assert_allclose(table["effect_ci_high"], table["effect"] + half)
    assert max(map(len, str(summary).splitlines())) <= 90
