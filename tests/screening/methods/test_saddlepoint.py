"""The saddlepoint test, and its odds and hazard ratios."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats

import skr2
from skr2._inference.summary import summary_table
from skr2._screening.methods.saddlepoint import null_models, score_test
from tests.conftest import typical_containers
from tests.support import assert_rate, errors_of_selected, from_r, quiet, screen

DATA, FROM_R = from_r("saddlepoint")
X = np.column_stack([DATA["a"], DATA["b"], DATA["a"] > np.quantile(DATA["a"], 0.9)])
SITE = (DATA["cluster"] % 3).astype(str)
BOTH = np.array([DATA["c"].tolist(), SITE], dtype=object).T
TARGETS = {
    "logistic": DATA["y"] > np.quantile(DATA["y"], 0.7),
    "cox": np.rec.fromarrays([DATA["weight"] > 1, np.round(np.abs(DATA["y"]), 1)]),
    "linear": DATA["y"],
}


def saddlepoint(X, y, covariates=None, **options):
    return screen(X, y, covariates, method="saddlepoint", **options)


def in_order(screener):
    table = summary_table(screener.summary())
    order = np.argsort([int(name[1:]) for name in table["name"]])
    return {name: values[order] for name, values in table.items()}


def study(kind, n=600, seed=0):
    """Rare and common variants, a target that follows two of them, and a covariate."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    frequencies = np.outer(special.expit(z), [0.01, 0.03, 0.03, 0.2, 0.6, 0.6])
    X = rng.binomial(2, frequencies).astype(float)
    linear = 0.7 * z + 1.5 * X[:, 1] + 0.4 * X[:, 4]
    life = rng.exponential(np.exp(-linear))
    targets = {
        "logistic": rng.logistic(size=n) < linear - 2,
        "cox": np.rec.fromarrays([life < 0.3, np.minimum(life, 0.3)]),
        "linear": linear + rng.exponential(size=n) * np.exp(z / 2),
    }
    return X, targets[kind], z


@pytest.mark.parametrize("design", ["plain", "adjusted"])
@pytest.mark.parametrize("model", ["logistic", "cox"])
def test_the_statistics_and_ratios_are_r_s(model, design):
    found = saddlepoint(X, TARGETS[model], BOTH if design == "adjusted" else None)
    statistics, slopes, errors = FROM_R[f"{model}_{design}"].reshape(3, 3)
    assert_allclose(found.statistics_**2, statistics, rtol=1e-6)
    assert_allclose(np.exp(found.slopes_), np.exp(slopes), rtol=0.04)
    assert_allclose(np.sqrt(found.slope_variances_ / 120), errors, rtol=0.04)
    name = "odds_ratio" if model == "logistic" else "hazard_ratio"
    table = in_order(found)
    assert_allclose(table[name], np.exp(found.slopes_))
    low, high = np.log([table[f"{name}_ci_low"], table[f"{name}_ci_high"]])
    assert_allclose(high - low, 2 * 1.96 * errors, rtol=0.25)
    assert name in str(found.summary())


def test_a_slope_is_that_of_least_squares_if_the_spread_is_constant():
    y = DATA["b"] + np.tile([-1, 1], 60)
    found = saddlepoint(X, y)
    fits = [stats.linregress(x, y) for x in X.T]
    assert_allclose(found.slopes_, [fit.slope for fit in fits])
    assert_allclose(found.slope_variances_ / 120, [fit.stderr**2 for fit in fits])
    assert "odds_ratio" not in in_order(found)


@pytest.mark.parametrize("model", TARGETS)
def test_the_effects_are_those_of_the_default(model):
    found, default = (
        saddlepoint(X, TARGETS[model], BOTH),
        screen(X, TARGETS[model], BOTH),
    )
    assert_allclose(found.effects_, default.effects_)
    assert_allclose(found.r2_, default.r2_)
    assert_allclose(in_order(found)["mean"], X.mean(axis=0))


def test_the_effect_s_error_is_the_larger_of_welch_s_and_student_s():
    y = TARGETS["logistic"]
    found = saddlepoint(X, np.where(y, 5, 2))
    welch, student = (
        stats.ttest_ind(X[y], X[~y], equal_var=e)[0] for e in (False, True)
    )
    assert_allclose(
        abs(found.effects_ / found.effect_se_), np.abs([welch, student]).min(0)
    )


@pytest.mark.parametrize(
    ("n", "cases", "carriers"),
    [(5000, 100, 20), (2000, 20, 10), (1000, 500, 14), (300, 60, 3), (60, 20, 25)],
)
def test_every_outcome_of_a_rare_variant(n, cases, carriers):
    """Given the totals, the number of cases among the carriers is hypergeometric."""
    counts = np.arange(min(carriers, cases) + 1)
    X = np.zeros((n, len(counts)), dtype=np.int8)
    for k in counts:
        X[:k, k] = X[cases : cases + carriers - k, k] = 1
    table = in_order(saddlepoint(X, np.arange(n) < cases))
    law = stats.hypergeom(n, cases, carriers)
    chances, pvalues = law.pmf(counts), table["pvalue"]
    mid = 2 * np.minimum(law.cdf(counts), law.sf(counts - 1)) - chances
    inside = (mid < 0.02) & (counts > 0) & (counts < counts[-1])
    assert_allclose(pvalues[inside], mid[inside], rtol=0.2)
    assert (pvalues >= np.minimum(chances, 0.05)).all()
    for level in np.geomspace(0.05, 1e-6, 50):
        assert chances @ (pvalues <= level) <= 2 * level

    low, ratios, high = (
        table[f"odds_ratio{end}"] for end in ("_ci_low", "", "_ci_high")
    )
    assert ((low > 0) & (low < ratios) & (ratios < high) & np.isfinite(high)).all()
    assert (np.diff(ratios) > 0).all()
    k = counts[1:-1]
    odds = k / (carriers - k) / ((cases - k) / (n - cases - carriers + k))
    assert_allclose(ratios[1:-1], odds, rtol=0.05)
    # Where all the carriers are cases, Firth's estimate adds a half to their two cells.
    if carriers < cases:
        firth = (2 * carriers + 1) / ((cases - carriers) / (n - cases))
        assert ratios[-1] == pytest.approx(firth, rel=0.1)
    for ratio in (0.5, 1, 2, 5):
        tilted = special.softmax(np.log(chances) + counts * np.log(ratio))
        assert tilted @ ((low <= ratio) & (ratio <= high)) >= 0.93


def test_a_skewed_trait_has_the_tail_of_its_shuffles():
    rng = np.random.default_rng(0)
    y, X = rng.exponential(size=1000), np.zeros((1000, 1))
    X[np.argsort(y)[-5::-40][:8]] = 1
    sums = y[rng.integers(1000, size=(400_000, 8))].sum(axis=1)
    found = saddlepoint(X, y, alternative="greater")
    assert found.pvalues_[0] == pytest.approx(np.mean(sums >= X[:, 0] @ y), rel=0.25)
    assert stats.norm.sf(found.statistics_[0]) < found.pvalues_[0] / 5


@pytest.mark.parametrize("kind", TARGETS)
def test_the_rate_when_a_covariate_drives_both_sides(kind):
    _, y, z = study(kind)
    X = np.random.default_rng(1).random((600, 2500)) < 0.04 * special.expit(z)[:, None]
    pvalues = saddlepoint(X, y, z).pvalues_
    assert_rate(pvalues <= 0.05, 0.02, 0.06)
    assert_rate(pvalues <= 0.002, high=0.003)


def test_matched_pairs_have_mcnemar_s_test_and_ratio():
    pairs = np.repeat([[1, 0], [0, 1], [1, 1], [0, 0]], [30, 10, 5, 55], axis=0)
    y, pair = np.tile([1, 0], 100), (np.arange(200) // 2).astype(str)
    found = saddlepoint(pairs.reshape(200, 1), y, pair)
    assert np.exp(found.slopes_[0]) == pytest.approx(3, rel=0.05)
    assert 0.5 < found.pvalues_[0] / stats.binomtest(30, 40).pvalue < 1.2


@pytest.mark.parametrize("kind", TARGETS)
def test_units_alleles_order_and_storage_change_nothing(kind):
    X, y, z = study(kind)
    X[::97, ::2] = np.nan
    z = np.array([z.tolist(), (np.arange(600) % 35).astype(str)], dtype=object).T
    rows = np.random.default_rng(0).permutation(600)
    with quiet():
        expected = saddlepoint(X, y, z, nan_policy="omit")
        for factor, shift, form in [
            (-1, 2, np.array),
            (1e-200, 0, sparse.csr_array),
            (1e3, 1e9, sparse.csc_array),
            (1e250, 0, np.array),
        ]:
            moved = form(X[rows] * factor + shift)
            found = saddlepoint(
                moved, y[rows], z[rows, ::-1], nan_policy="omit", chunk_size=4, n_jobs=2
            )
            assert_allclose(found.pvalues_, expected.pvalues_, rtol=1e-5)
            assert_allclose(found.slopes_ * factor, expected.slopes_, rtol=1e-5)


@typical_containers
def test_every_kind_of_container(container):
    X, held = container
    y = DATA["y"][:60]
    found, expected = (saddlepoint(data, y, SITE[:60]) for data in (held, X))
    assert_allclose(found.pvalues_, expected.pvalues_)


@pytest.mark.parametrize("levels", [1, 40])
@pytest.mark.parametrize("kind", TARGETS)
def test_a_column_with_missing_values_has_the_test_of_its_own_rows(kind, levels):
    """Three columns lack a few rows, and three lack most of the high outcomes."""
    X, y, z = study(kind, 1200)
    z = np.array([z.tolist(), (np.arange(1200) % levels).astype(str)], dtype=object).T
    high = y.f0 if kind == "cox" else y > np.quantile(y * 1.0, 0.6)
    X[::300, :3] = np.nan
    X[high & (np.arange(1200) % 7 > 1), 3:] = np.nan
    with quiet():
        found = saddlepoint(X, y, z, nan_policy="omit")
        for own, tolerance in [(slice(0, 3), 0.05), (slice(3, 6), 1e-8)]:
            rows = ~np.isnan(X[:, own.start])
            alone = saddlepoint(X[rows, own], y[rows], z[rows])
            for name in ("statistics_", "slopes_", "effects_", "effect_se_"):
                values, expected = getattr(found, name)[own], getattr(alone, name)
                assert_allclose(values, expected, tolerance, tolerance / 10)
            assert_array_equal(found.n_observations_[own], rows.sum())


def test_missing_values_that_follow_the_class_are_noted():
    X, y, _ = study("logistic")
    X[np.flatnonzero(y)[::2], 3], X[::50, 4] = np.nan, np.nan
    summary = " ".join(str(saddlepoint(X, y, nan_policy="omit").summary()).split())
    assert "In 1 of the features, whether a value is missing" in summary


@pytest.mark.parametrize("kind", ["logistic", "cox"])
def test_the_offset_agrees_with_the_full_fit(kind, monkeypatch):
    X, y, z = study(kind, 3000)
    quick = saddlepoint(X, y, z)
    monkeypatch.setattr(score_test, "_STRONG", 0)
    monkeypatch.setattr(score_test, "_MANY_EVENTS", np.inf)
    full = saddlepoint(X, y, z)
    assert (quick.slopes_ != full.slopes_).any()
    assert_allclose(quick.slopes_, full.slopes_, atol=0.02)
    assert_allclose(quick.slope_variances_, full.slope_variances_, rtol=0.05)
    assert_allclose(quick.log_pvalues_, full.log_pvalues_, rtol=0.02)


def test_survival_in_matched_pairs_has_the_ratio_of_the_discordant_ones():
    pairs = np.repeat([[1, 0], [0, 1], [0, 0]], [9, 2, 289], axis=0)
    y = np.rec.fromarrays([np.ones(600, bool), np.tile([1.0, 2.0], 300)])
    found = saddlepoint(pairs.reshape(600, 1), y, (np.arange(600) // 2).astype(str))
    assert np.exp(found.slopes_[0]) == pytest.approx(4.5, rel=0.01)


def test_carriers_who_all_die_first_have_a_finite_hazard_ratio():
    y = np.rec.fromarrays([np.ones(200, bool), np.arange(200.0)])
    table = in_order(saddlepoint(np.arange(200)[:, None] < 5, y))
    assert 10 < table["hazard_ratio_ci_low"][0] < table["hazard_ratio"][0] < 1e5
    assert 1 < table["pvalue"][0] * special.comb(200, 5) < 30


def test_one_side_is_half_of_two():
    two, greater, less = (
        saddlepoint(X, TARGETS["logistic"], alternative=side)
        for side in ("two-sided", "greater", "less")
    )
    assert_allclose(greater.pvalues_ + less.pvalues_, 1)
    assert_allclose(
        np.where(two.slopes_ > 0, greater.pvalues_, less.pvalues_), two.pvalues_ / 2
    )


def test_several_targets_are_each_as_if_alone():
    classes = np.array(list("abc"))[np.digitize(DATA["y"], [-0.5, 1.5])]
    rest, against = (
        saddlepoint(X, classes, DATA["c"], reference=r) for r in (None, "b")
    )
    assert_allclose(rest.slopes_[2], saddlepoint(X, classes == "c", DATA["c"]).slopes_)
    rows = classes != "a"
    alone = saddlepoint(X[rows], classes[rows], DATA["c"][rows])
    assert_allclose(against.slopes_[2], alone.slopes_)
    assert np.isnan(against.slopes_[1]).all()

    mixed = saddlepoint(X, np.column_stack([DATA["y"], TARGETS["logistic"]]))
    table = summary_table(pickle.loads(pickle.dumps(mixed)).summary(by_target=True))
    assert_array_equal(np.isnan(table["odds_ratio"]), table["target"] == "0")
    assert_allclose(mixed.slopes_[1], saddlepoint(X, TARGETS["logistic"]).slopes_)


def test_shrunken_effects_and_the_intervals_of_the_selected():
    rng, y = np.random.default_rng(0), np.arange(400) < 200
    truth = 0.25 * (np.arange(200) < 10)
    table = in_order(saddlepoint(rng.random((400, 200)) < 0.2 + np.outer(y, truth), y))
    errors = [
        np.mean((table[name] - truth) ** 2) for name in ("shrunken_effect", "effect")
    ]
    assert errors[0] < errors[1] / 2
    kept = table["selected"]
    assert (table["selected_ci_low"][kept] < table["effect_ci_low"][kept]).all()
    assert np.isnan(table["selected_ci_low"][~kept]).all()


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_shrinking_spares_rare_variants_that_the_test_is_sure_of(alternative):
    """If 5 of 50 cases carry a variant, its effect is only two standard errors."""
    rng, y = np.random.default_rng(0), np.arange(2000) < 50
    truth = np.where(np.arange(1000) < 100, rng.uniform(0.05, 0.25, 1000), 0)
    X = rng.random((2000, 1000)) < 0.005 + np.outer(y, truth)
    screener = saddlepoint(X, y, mode="fdr", alternative=alternative)
    plain, shrunken = errors_of_selected(screener, truth)
    assert screener.get_support().sum() > 50
    assert shrunken < 1.1 * plain


def test_marginal_scores():
    scores = skr2.marginal_scores(X, TARGETS["logistic"], method="saddlepoint")
    assert_allclose(scores[1], saddlepoint(X, TARGETS["logistic"]).pvalues_)


def test_columns_that_cannot_be_tested():
    y, z = TARGETS["logistic"], DATA["c"]
    columns = [
        0 * z,
        0.1 + 0 * z,
        3 * z + 1,
        np.nan * z,
        np.where(y, DATA["a"], np.nan),
    ]
    found = saddlepoint(np.column_stack(columns), y, z, nan_policy="omit")
    assert list(found.status_) == [
        *["constant"] * 2,
        "explained_by_covariates",
        "too_few_rows",
        "untestable_target",
    ]
    assert np.isnan(
        [found.pvalues_, found.slopes_, in_order(found)["odds_ratio"]]
    ).all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("column", [0, 4])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "inf")])
def test_values_that_are_not_finite_are_refused(value, word, column, form):
    X, y, _ = study("logistic")
    X[7, column] = value
    with pytest.raises(ValueError, match=f"{word}.* in column {column}"):
        saddlepoint(form(X), y)


@pytest.mark.parametrize(
    "z", [DATA["y"], np.round(DATA["y"] * 2), 1e9 * np.exp(DATA["y"])]
)
def test_a_covariate_that_separates_the_classes_is_refused(z):
    with pytest.raises(ValueError, match=r"separat.*[Dd]rop"):
        saddlepoint(X, TARGETS["logistic"], z)


def test_a_class_that_is_separated_is_skipped():
    classes = np.where(TARGETS["logistic"], "c", np.where(DATA["b"] > 0, "a", "b"))
    with pytest.warns(skr2.InferenceWarning, match="class 'c' is separated.*Skipped"):
        found = saddlepoint(X, classes, DATA["y"])
    assert_array_equal(np.isnan(found.slopes_).all(axis=1), [False, False, True])


def test_a_level_with_one_class_is_as_if_absent():
    y = TARGETS["logistic"]
    controls, cases = (np.isin(np.arange(120), np.flatnonzero(c)[:9]) for c in (~y, y))
    found = saddlepoint(X, y, np.where(controls, "none", SITE))
    assert "separated by the covariates in 9 rows" in " ".join(
        str(found.summary()).split()
    )
    expected = saddlepoint(X[~controls], y[~controls], SITE[~controls])
    assert_allclose(found.statistics_, expected.statistics_, rtol=1e-6)
    with pytest.warns(skr2.InferenceWarning, match="separated by the covariates in 9"):
        saddlepoint(X, y, cases)


def test_a_null_model_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(null_models, "_MOST_STEPS", 2)
    with pytest.raises(ValueError, match="does not converge"):
        saddlepoint(X, TARGETS["logistic"], DATA["a"])


def test_variants_that_few_cases_carry_are_not_taken_for_a_change_of_depth():
    X = np.random.default_rng(0).random((2000, 1000)) < 0.003
    found = saddlepoint(X, np.arange(2000) < 30)
    assert np.mean(found.statistics_ < 0) > 0.85
