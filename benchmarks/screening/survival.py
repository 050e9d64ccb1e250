"""The survival screen's size, power and coverage, beside coxph's score test."""

from functools import partial

import numpy as np

from benchmarks.common import PrintOnly, command_line
from benchmarks.screening import peers
from benchmarks.screening.fits import fit, percentages, rate_cell, selected_shares

TOOLS = ("calibrated", "permutation", "asymptotic")


def _outcome(life, follow_up):
    return np.rec.fromarrays(
        [life <= follow_up, np.minimum(life, follow_up)], names="event,time"
    )


def _normal(rng, n):
    return rng.normal(size=(n, 200))


def _rare(rng, n):
    return 1.0 * (rng.random((n, 200)) < 0.02)


def _raw(rng, n):
    return rng.lognormal(0, 2, (n, 200)) * (rng.random((n, 200)) < 0.2)


def _censoring(as_strata, rng):
    """A covariate sets the hazard. At one end of it, the columns set the follow-up."""
    z, shared = rng.normal(size=(2, 300))
    z = 1.0 * (z > 0) if as_strata else z
    life, follow_up = rng.exponential(5 * 0.2**z), np.where(z > 0, 2, np.exp(shared))
    X = shared[:, None] + _normal(rng, 300) / 2
    return (
        X,
        _outcome(life, follow_up),
        {"covariates": z.astype(str) if as_strata else z},
    )


def _plain(columns, n, follow_up, rng, n_covariates=0):
    z = rng.normal(size=(n, n_covariates))
    life = rng.exponential(np.exp(z.sum(axis=1) / 3))
    return (
        columns(rng, n),
        _outcome(life, rng.uniform(0, follow_up, n)),
        {"covariates": z},
    )


def _frailty(columns, count, rng):
    cluster = np.repeat(np.arange(count), rng.integers(2, 12, count))
    life = rng.exponential(rng.lognormal(size=count)[cluster])
    return columns(rng, count)[cluster], _outcome(life, 2.0), {"clusters": cluster}


def _holes(rng):
    X, y, per_row = _censoring(True, rng)
    X = np.where(rng.random((300, 30)) < 0.2 * (1 + (X[:, :30] > 0)), np.nan, X[:, :30])
    return X, y, per_row | {"nan_policy": "omit"}


def _effect(rng):
    """A hazard ratio of 1.3 for one standard deviation of every column."""
    z, shared = rng.normal(size=(2, 200))
    life = rng.exponential(np.exp(-0.5 * z - 0.37 * shared))
    X = (shared[:, None] + _normal(rng, 200)) / np.sqrt(2)
    return X, _outcome(life, rng.uniform(0, 3, 200)), {"covariates": z}


def _visits(effect, rng):
    """Deaths are seen at five visits, and 40% of those at risk die before each."""
    z, shared = rng.normal(size=(2, 200))
    life = rng.exponential(np.exp(-0.5 * z - effect * shared) / -np.log(0.6))
    X = (shared[:, None] + _normal(rng, 200)) / np.sqrt(2)
    return (
        X if effect else _normal(rng, 200),
        _outcome(np.ceil(life), 5.0),
        {"covariates": z},
    )


DESIGNS = {
    "Columns set the follow-up, and a site the hazard": partial(_censoring, True),
    "The same, with 30% missing": _holes,
    "The same, with a number for the site": partial(_censoring, False),
    "40 rows, 3 covariates": partial(_plain, _normal, 40, 3, n_covariates=3),
    "Raw sparse columns": partial(_plain, _raw, 200, 3),
    "Rare variants, 20 events": partial(_plain, _rare, 200, 0.2),
    "20 clusters with frailty": partial(_frailty, _normal, 20),
    "The same, raw sparse columns": partial(_frailty, _raw, 20),
    "Times tied at five visits": partial(_visits, 0),
    "**Power** for a true effect": _effect,
    "**Power** at five visits": partial(_visits, 0.37),
}


def _trial(draw, rng):
    X, y, options = draw(rng)
    tools = [m for m in TOOLS if m != "permutation" or "clusters" not in options]
    found = {
        m: fit(X, y, rng, method=m, n_resamples=2500, **options).pvalues_ for m in tools
    }
    if not {"clusters", "nan_policy"} & set(options):
        outcome = np.column_stack([y["time"], y["event"]])
        found["coxph"] = peers.in_r("coxph", X[:, :20], outcome, options["covariates"])[
            1
        ]
    return [
        selected_shares(found[m]) if m in found else (np.nan,) * 2
        for m in (*TOOLS, "coxph")
    ]


def _cohort(n, log_hazard_ratio, rng):
    x, z = rng.normal(size=(2, n))
    life = rng.exponential(np.exp(-log_hazard_ratio * x - 0.5 * z))
    y = _outcome(life, rng.uniform(0, 3, n))
    return fit((x + z)[:, None], y, rng, covariates=z).summary().to_frame().iloc[0]


def _covers(log_hazard_ratio, truth, rng):
    row = _cohort(100, log_hazard_ratio, rng)
    return [row["effect_ci_low"] <= truth <= row["effect_ci_high"]]


def coverage(options):
    """The true effect is taken from a cohort of 500,000.

    The coverage of the effect for survival, with 100 rows and a covariate.
    """
    row = {"hazard ratio": "coverage"}
    for ratio in (1, 1.5, 3):
        truth = _cohort(500_000, np.log(ratio), np.random.default_rng(0))["effect"]
        trial = partial(_covers, np.log(ratio), truth)
        row[ratio] = f"{percentages(trial, ratio, 2000 * options.effort)[0][0]:.1f}"
    yield PrintOnly("coverage for survival"), [row]


def rates(options):
    rows = []
    for name, draw in DESIGNS.items():
        # With missing values each sample has only a few columns, which are alike.
        count = (1000 if draw is _holes else 200) * options.effort
        found = percentages(partial(_trial, draw), name, count)[0]
        rows.append(
            {"design": name}
            | dict(zip((*TOOLS, "coxph"), map(rate_cell, found), strict=True))
        )
    yield "survival", rows


if __name__ == "__main__":
    command_line(__doc__, [rates, coverage])
