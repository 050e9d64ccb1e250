"""Designs on which plain robust inference fails, and how often each warning fires.

calibration.py runs them.
"""

# One line a design is easier to scan than wrapped ones.
# ruff: noqa: E501

from functools import partial

import numpy as np

import skr2
from benchmarks.common import covers, noting_warnings, repeat
from benchmarks.designs import autoregressive, clustered, unequal


def _treated_clusters(k, rng):
    labels = np.repeat(np.arange(40), 25)
    noise = np.sqrt(0.2) * rng.normal(size=40)[labels]
    noise += np.sqrt(0.8) * rng.normal(size=1000)
    return (labels < k)[:, None], noise, {"clusters": labels}


def _treated_rows(k, rng):
    return (np.arange(200) < k)[:, None], rng.normal(size=200), {}


def _treated_period(k, rng):
    treated = np.abs(np.arange(200) - 99.5) < k / 2
    return treated[:, None], autoregressive(rng, 0.5, 200), {"hac": "auto"}


def _few_large_values(rng):
    X = np.exp((rng.normal(size=(32, 2)) + rng.normal(size=(32, 1))) / 2)
    return X, X[:, 1] + np.sqrt(X[:, 0]) * rng.normal(size=32), {}


def _treated_in_panel(rng):
    unit, period = np.divmod(np.arange(300), 10)
    treated = (unit < 2) & (period >= 5)
    X = np.column_stack([treated, np.eye(30)[unit, 1:], np.eye(10)[period, 1:]])
    return X, autoregressive(rng, 0.7, (10, 30)).T.ravel(), {"clusters": unit}


def _regress(X, y, hac=None, clusters=None):
    return skr2.RobustR2Regressor(hac=hac).fit(X, y, clusters=clusters)


def _few_treated_trial(design, rng):
    X, y, options = design(rng)
    coefficient = _regress(X, y, **options).summary().to_frame()["pvalue"][1]
    wider = np.column_stack([X, rng.normal(size=len(y))])
    return coefficient <= 0.05, skr2.wald_test(
        wider, y, [0, -1], **options
    ).pvalue <= 0.05


def few_treated_rows(effort):
    designs = {
        **{f"{k} of 40 clusters": partial(_treated_clusters, k) for k in (2, 3, 5)},
        **{f"{k} of 200 rows": partial(_treated_rows, k) for k in (1, 2, 3, 5)},
        **{
            f"{k} consecutive rows of 200, AR(0.5)": partial(_treated_period, k)
            for k in (20, 50)
        },
        "2 of 30 units, from period 6 of 10": _treated_in_panel,
        "a log-normal column that sets the spread, 32 rows": _few_large_values,
    }
    for name, design in designs.items():
        sizes = repeat(partial(_few_treated_trial, design), name, 500 * effort)
        yield {"treated": name} | {
            test: f"{size:.3f}"
            for test, size in zip(
                ("alone", "with an idle normal column"), sizes, strict=True
            )
        }


def _own_past(series, lags, truth):
    """Whether `autoregression_r2` misses the truth."""
    return not covers(skr2.autoregression_r2(series, lags).ci, truth)


def _ar(rho, n, rng):
    return _own_past(autoregressive(rng, rho, n), 1, rho**2)


def _ar_under_noise(rng):
    series = autoregressive(rng, 0.95, 250) + rng.normal(size=250)
    return _own_past(series, 1, (0.95 / 2) ** 2)


def _absolute_garch(rng):
    series, variance = rng.normal(size=1300).tolist(), 1.0
    for t, shock in enumerate(series):
        series[t] = abs(shock) * variance**0.5
        variance = 0.02 + 0.08 * series[t] ** 2 + 0.9 * variance
    skr2.autoregression_r2(series[300:], 5)
    return np.nan  # Its R² has no closed form.


def _serial_regression(rho, rng):
    normal = autoregressive(rng, rho, (200, 2))
    result = skr2.multiple_r2(normal[:, 0], normal.sum(axis=1), hac="auto")
    return not covers(result.ci, 0.5)


def _serial_screen(rho, rng):
    normal = autoregressive(rng, rho, (200, 51))
    screener = skr2.RobustMarginalScreener(hac="auto")
    return screener.fit(normal[:, 1:], normal[:, 0]).get_support().mean()


def _panel(function, rng):
    # The units' effects, x and the AR(0.7) errors each have a variance of 1.
    unit, x = np.repeat(np.arange(60), 5), rng.normal(size=300)
    y = rng.normal(size=60)[unit] + x + autoregressive(rng, 0.7, (5, 60)).T.ravel()
    if function is skr2.multiple_r2:
        X = np.column_stack([x, np.eye(60)[unit, 1:]])
        return not covers(function(X, y, clusters=unit).ci, 2 / 3)
    lags = np.abs(np.subtract.outer(range(5), range(5)))
    within = (5 - np.sum(0.7**lags) / 5) / 4  # the errors' variance about a unit's mean
    result = function(x, y, unit.astype(str), clusters=unit)
    return not covers(result.ci, 1 / (1 + within))


def _coefficient(design, rng):
    X, y, options = design(rng)
    _regress(X, y, **options)
    return np.nan


def _ordinary_clusters(rng):
    normal, labels = clustered(rng, 15, 4)
    return normal[:, :3], normal[:, 3], {"clusters": labels}


def _ordinary_series(rng):
    X = np.column_stack([autoregressive(rng, 0.5, 200), rng.exponential(size=200)])
    return X, autoregressive(rng, 0.5, 200), {"hac": "auto"}


def _draw(kind, rng, size):
    values = getattr(rng, kind)(size=size)
    mean, variance = {
        "normal": (0, 1),
        "exponential": (1, 1),
        "lognormal": (np.exp(0.5), np.e**2 - np.e),
    }[kind]
    return (values - mean) / np.sqrt(variance)


def _skewed(kind, slope, spread, rng):
    x, e = _draw(kind, rng, (2, 200))
    rejected = skr2.multiple_r2(x, slope * x + e * spread(x)).pvalue <= 0.05
    return np.nan if slope else rejected


def _white(kind, p, rng):
    X, e = _draw(kind, rng, (200, p)), _draw(kind, rng, 200)
    return skr2.white_test(X, e).pvalue <= 0.05


# For each warning: some of its text, and designs that give whether the result erred.
# A star marks the designs that the warning is meant for.
WARNINGS = {
    "too persistent": {
        "*autoregression_r2, AR(0.95) plus equal noise, n = 250": _ar_under_noise,
        "*autoregression_r2, absolute GARCH(0.08, 0.9), n = 1,000": _absolute_garch,
        "*screener, AR(0.8)": partial(_serial_screen, 0.8),
        "screener, AR(0.7)": partial(_serial_screen, 0.7),
        "autoregression_r2, white noise": partial(_ar, 0, 200),
        "autoregression_r2, AR(0.7), n = 1,000": partial(_ar, 0.7, 1000),
        "multiple_r2, AR(0.5)": partial(_serial_regression, 0.5),
        "multiple_r2, AR(0.7)": partial(_serial_regression, 0.7),
    },
    "a dummy for most clusters": {
        "*multiple_r2, 60 × 5 panel, AR(0.7) within": partial(_panel, skr2.multiple_r2),
        "partial_r2 on that panel": partial(_panel, skr2.partial_r2),
    },
    "rest on a single": {
        "*1 of 40 clusters treated": partial(_coefficient, partial(_treated_clusters, 1)),
        "*4 consecutive rows treated": partial(_coefficient, partial(_treated_period, 4)),
        "15 clusters, normal columns": partial(_coefficient, _ordinary_clusters),
        "AR(0.5), with an exponential column": partial(_coefficient, _ordinary_series),
    },
    "so skewed": {
        "*log-normal, unequal variances": partial(_skewed, "lognormal", 0, unequal),
        "exponential": partial(_skewed, "exponential", 0, np.ones_like),
        "exponential, slope 0.2": partial(_skewed, "exponential", 0.2, np.ones_like),
        "exponential, slope −0.2": partial(_skewed, "exponential", -0.2, np.ones_like),
        "normal, unequal variances, slope −0.2": partial(_skewed, "normal", -0.2, unequal),
    },
    "too heavy-tailed": {
        "*white_test, 6 exponential columns and errors": partial(_white, "exponential", 6),
        "white_test, 3 normal columns and errors": partial(_white, "normal", 3),
    },
}  # fmt: skip


def _warning_trial(design, text, rng):
    erred, warned = noting_warnings(design, rng, match=text)
    return warned, erred, erred * (not warned)


def warning_rows(effort):
    for text, designs in WARNINGS.items():
        for name, design in designs.items():
            rates = repeat(partial(_warning_trial, design, text), name, 500 * effort)
            yield {
                "warning": text,
                "design": name.lstrip("*"),
                "kind": "failing" if name.startswith("*") else "ordinary",
            } | {
                heading: "–" if np.isnan(rate) else f"{rate:.3f}"
                for heading, rate in zip(
                    ("warns", "errs", "errs unwarned"), rates, strict=True
                )
            }
