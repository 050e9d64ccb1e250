"""Contrasts, minimum effects, gene sets, and effects after selection, on real genes.

Needs R with limma, and the data of expression.py.
"""

import time
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.common import command_line
from benchmarks.expression import (
    add_data_argument,
    b_cells,
    some_genes,
    standardise,
    study,
)
from benchmarks.screening import peers
from benchmarks.screening.fits import (
    TESTS,
    discoveries,
    fit,
    found_and_false,
    percentages,
    power_cell,
    rate_cell,
    selected_shares,
)
from skr2._inference.summary import summary_table

OURS = ("calibrated", "moderated")
# These two are also in peers.R.
MIN_EFFECT, SET_SIZE = np.log2(1.5), 50
N_GENES = 4000
CHANGED = np.arange(N_GENES) < N_GENES / 10


def _draw(X, sizes, rng):
    """Random genes in random classes, and each gene's standard deviation."""
    genes = rng.permutation(some_genes(rng, X, N_GENES), axis=1)
    y = np.repeat(np.arange(len(sizes)), sizes)
    return genes[rng.choice(len(X), len(y), replace=False)], y, genes.std(axis=0)


def _interaction(X, sizes, rng):
    """Every gene has both main effects, and a tenth have an interaction too."""
    genes, y, spread = _draw(X, sizes, rng)
    genes += np.column_stack([y // 2, y % 2]) @ rng.normal(size=(2, N_GENES)) * spread
    error = spread * np.sqrt(np.sum(1 / np.array(sizes)))
    genes[y == 3] += 5 * error * CHANGED * rng.choice([-1, 1], N_GENES)
    contrast = {0: 1, 1: -1, 2: -1, 3: 1}
    coefficients = np.array([*contrast.values()])[y, None]
    theirs = peers.in_r("contrast", genes, np.eye(4)[y], coefficients)[1]
    ours = [fit(genes, y, rng, method=m, contrast=contrast).pvalues_ for m in OURS]
    return CHANGED, ~CHANGED, [theirs, *ours]


def _fold_change(X, sizes, rng):
    """A tenth of the genes change by more than the minimum, and a tenth by just it."""
    genes, y, spread = _draw(X, sizes, rng)
    at_minimum = np.roll(CHANGED, CHANGED.sum())
    error = spread * np.sqrt(np.sum(1 / np.array(sizes)))
    size = MIN_EFFECT * (CHANGED | at_minimum) + 4 * error * CHANGED
    genes[y == 1] += size * rng.choice([-1, 1], N_GENES)
    fits = [fit(genes, y, rng, method=m, min_effect=MIN_EFFECT) for m in OURS]
    plain = fits[-1].reselect(min_effect=0)
    filtered = discoveries(plain.pvalues_) & (np.abs(plain.effects_) > MIN_EFFECT)
    theirs = peers.in_r("treat", genes, y)[1]
    return CHANGED, at_minimum, [theirs, *(s.pvalues_ for s in fits), 1.0 - filtered]


def _gene_sets(X, sizes, rng):
    """Each set is a gene with its nearest neighbours, so its genes are correlated."""
    genes = standardise(some_genes(rng, X, N_GENES))
    seeds = rng.choice(N_GENES, 100, replace=False)
    sets = np.argsort(-genes[:, seeds].T @ genes)[:, :SET_SIZE]
    y, changed = np.repeat([0, 1], sizes), np.arange(len(sets)) < 10
    genes = genes[rng.choice(len(X), len(y), replace=False)][:, sets]
    genes[y == 1] += 3.5 * np.sqrt(np.sum(1 / np.array(sizes))) * changed[:, None]
    genes = genes.reshape(len(y), -1)  # Each set has its own copies of its genes.

    means = standardise(genes).reshape(len(y), *sets.shape).mean(axis=2)
    ours = [fit(means, y, rng, method=m).pvalues_ for m in OURS]
    scores = fit(genes, y, rng, method="moderated").scores_.reshape(sets.shape)
    by_ranks = stats.mannwhitneyu(
        scores, scores.reshape(1, -1), axis=1, alternative="greater"
    )
    return changed, ~changed, [peers.in_r("fry", genes, y)[1], *ours, by_ranks.pvalue]


def _question_trial(draw, rng):
    changed, null, pvalues = draw(rng)
    return [(*found_and_false(p, changed), *selected_shares(p[null])) for p in pvalues]


def questions(options):
    X, rows = b_cells(options.data), []
    for name, draw, sizes in [
        ("Interaction, four classes of 3", _interaction, (3, 3, 3, 3)),
        ("The same: 4, 6, 10 and 20", _interaction, (4, 6, 10, 20)),
        ("Beyond 1.5-fold, 4 v 4", _fold_change, (4, 4)),
        ("The same, 8 v 30", _fold_change, (8, 30)),
        ("100 sets of 50 genes, 5 v 5", _gene_sets, (5, 5)),
        ("The same, 10 v 30", _gene_sets, (10, 30)),
    ]:
        trial = partial(_question_trial, partial(draw, X, sizes))
        shares = percentages(trial, name, 60 * options.effort)[0]
        cells = [f"{power_cell(s[:2])}; {rate_cell(s[2:])}" for s in shares[:3]]
        cells.append(power_cell(shares[3, :2]) if len(shares) > 3 else "")
        headings = ("limma", *OURS, "the shortcut")
        rows.append({"question": name} | dict(zip(headings, cells, strict=True)))
    yield "other questions", rows


RULES = {
    "fpr": {"mode": "fpr"},
    "fdr": {"mode": "fdr"},
    "fwe": {"mode": "fwe"},
    "the 30 best": {"mode": "k_best", "k": 30},
    "sis": {"mode": "sis"},
}


def _moved_arrays(X, errors, rng):
    genes, y, spread = _draw(X, (15, 15), rng)
    effects = spread * (errors * np.sqrt(2 / 15) * CHANGED * rng.normal(size=N_GENES))
    return genes + np.outer(y, effects), y, effects


def _thinned_counts(X, errors, rng):
    """The counts are thinned in one class. Their logarithms spread by about 0.5."""
    genes, y, _ = _draw(X, (15, 15), rng)
    effects = 0.5 * errors * np.sqrt(2 / 15) * CHANGED * rng.normal(size=N_GENES)
    kept = 2 ** (np.outer(y, effects) - np.maximum(effects, 0))
    return rng.binomial(genes.astype(int), kept), y, effects


def _carriers(errors, rng):
    """Variants that 1% to 30% of 900 controls carry, and the same in 100 cases."""
    y = np.arange(1000) < 100
    of_controls = rng.permutation(np.geomspace(0.01, 0.3, N_GENES))
    # The arcsine of a share's root has the same standard error, whatever the share.
    shifts = errors * np.sqrt(1 / 100 + 1 / 900) / 2 * rng.normal(size=N_GENES)
    angles = np.arcsin(np.sqrt(of_controls)) + CHANGED * shifts
    of_cases = np.sin(np.maximum(angles, 0)) ** 2
    carries = rng.random((1000, N_GENES)) < np.where(y[:, None], of_cases, of_controls)
    return carries, y, of_cases - of_controls


def _raw_intensities(errors, rng):
    """Log-normal columns, whose logarithms move by so many standard errors."""
    y = np.repeat([0, 1], 15)
    shifts = errors * np.sqrt(2 / 15) * CHANGED * rng.normal(size=N_GENES)
    return rng.lognormal(np.outer(y, shifts)), y, np.exp(0.5) * np.expm1(shifts)


def _selection_trial(draw, errors, options, rng):
    genes, y, effects = draw(errors, rng)
    screener = fit(genes, y, rng, n_resamples=999, **options)
    results = []
    for rule in RULES.values():
        table = summary_table(screener.reselect(**rule).summary())
        table = {name: values[table["selected"]] for name, values in table.items()}
        truth = effects[[int(name[1:]) for name in table["name"]]]
        missed = [
            np.sum((truth < table[f"{k}_ci_low"]) | (truth > table[f"{k}_ci_high"]))
            for k in ("selected", "effect")
        ]
        squares = [
            np.sum((table[k] - truth) ** 2) for k in ("shrunken_effect", "effect")
        ]
        results.append([*np.divide(missed, max(len(truth), 1)), *squares])
    return results


def selection(options):
    arrays = partial(_moved_arrays, b_cells(options.data))
    counts = partial(_thinned_counts, study("Geuvadis", options.data)[0])
    studies = {name: (arrays, test) for name, test in TESTS.items()}
    del studies["calibrated, ranks"]
    studies["counts"] = counts, {"method": "counts"}
    studies["saddlepoint"] = _carriers, {"method": "saddlepoint"}
    studies["ranks, raw log-normal"] = _raw_intensities, TESTS["moderated, ranks"]
    rows = []
    for name, (draw, test) in studies.items():
        trials = {e: partial(_selection_trial, draw, e, test) for e in (1.5, 5)}
        found = [percentages(t, e, 40 * options.effort)[0] for e, t in trials.items()]
        by_rule = dict(zip(RULES, np.swapaxes(found, 0, 1), strict=True))
        cells = {
            rule: " / ".join(map(_selection_cell, v)) for rule, v in by_rule.items()
        }
        plain = " / ".join(f"{100 - v[1]:.0f}" for v in by_rule["the 30 best"])
        rows.append({"test": name} | cells | {"plain, the 30 best": plain})
    yield "after selection", rows


def _selection_cell(figures):
    missed, _, shrunken, plain = figures
    return f"{100 - missed:.0f} ({np.sqrt(shrunken / plain):.2f})" if plain else "none"


def cost(options):
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((20, 10**6), dtype=np.float32), np.arange(20) < 8
    X[y, :10_000] += 2
    start = time.perf_counter()
    screener = fit(X, y, rng, method="moderated", engine="numpy")
    middle = time.perf_counter()
    _ = screener.shrunken_effects_
    extra = time.perf_counter() - middle
    print(f"A million effects: {extra:.2f} s, after a fit of {middle - start:.2f} s.")
    return []


if __name__ == "__main__":
    command_line(__doc__, [questions, selection, cost], add_data_argument)
