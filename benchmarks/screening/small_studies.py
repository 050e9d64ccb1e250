"""The moderated test and the joint test beside limma, on real data at an FDR of 5%.

Needs R with limma and edgeR, and the data of expression.py.
"""

from functools import partial

import numpy as np

from benchmarks.common import command_line
from benchmarks.expression import add_data_argument, b_cells, count_tables, study
from benchmarks.screening import peers
from benchmarks.screening.fits import (
    discoveries,
    fit,
    found_and_false,
    percentages,
    planted_study,
    power_cell,
)

OURS = ("calibrated", "moderated")


def _classes(X, sizes, rng, spread=1):
    genes, y, changed = planted_study(rng, X, sizes, spread=spread)
    dummies = y[:, None] == np.arange(1, len(sizes))
    ours = [fit(genes, y.astype(str), rng, method=m, joint=True).pvalues_ for m in OURS]
    return changed, peers.limma(genes, dummies), *ours


def _pairs(X, count, rng):
    genes, y, changed = planted_study(rng, X, (count, count))
    pair = np.arange(2 * count) % count
    genes += (X.std() * rng.normal(size=(count, genes.shape[1])))[pair]
    pair = pair.astype(str)
    ours = [fit(genes, y, rng, method=m, covariates=pair).pvalues_ for m in OURS]
    return changed, peers.limma(genes, y, pair), *ours


def _donors(X, count, rng):
    """Each real sample becomes a donor of 20 to 200 cells, three times as noisy."""
    genes, y, changed = planted_study(rng, X, (count, count))
    donor = np.repeat(np.arange(2 * count), rng.integers(20, 200, 2 * count))
    noise = 3 * genes.std(axis=0) * rng.normal(size=(len(donor), genes.shape[1]))
    cells = genes[donor] + noise
    means = np.array([cells[donor == k].mean(axis=0) for k in range(2 * count)])
    ours = [fit(cells, y[donor], rng, method=m, clusters=donor).pvalues_ for m in OURS]
    return changed, peers.limma(means, y), *ours


def _trial(draw, rng):
    changed, *pvalues = draw(rng)
    return [found_and_false(p, changed) for p in pvalues]


def replicates(options):
    X = b_cells(options.data)
    designs = {
        **{f"{k} v {k}": partial(_classes, X, (k, k)) for k in (2, 3, 5)},
        "4 pairs": partial(_pairs, X, 4),
        "4 v 4 donors, as `clusters`": partial(_donors, X, 4),
        "3 v 9": partial(_classes, X, (3, 9)),
        "3 v 9, the 3 twice as spread": partial(_classes, X, (3, 9), spread=2),
        "6 v 20": partial(_classes, X, (6, 20)),
        "6 v 20, the 6 twice as spread": partial(_classes, X, (6, 20), spread=2),
        "`joint`: four classes of 3": partial(_classes, X, (3, 3, 3, 3)),
        "`joint`: 5, 20 and 40": partial(_classes, X, (5, 20, 40)),
        "The same, the 5 three times as spread": partial(
            _classes, X, (5, 20, 40), spread=3
        ),
    }
    rows = []
    for name, draw in designs.items():
        shares = percentages(partial(_trial, draw), name, 60 * options.effort)[0]
        cells = dict(zip(("limma", *OURS), map(power_cell, shares), strict=True))
        rows.append({"design": name} | cells)
    yield "few replicates", rows


def _count_studies(folder):
    for name, (counts, treated, block) in count_tables(folder).items():
        counts, block = np.asarray(counts, dtype=float), np.asarray(block, dtype=str)
        per_million = 1e6 * counts / counts.sum(axis=1, keepdims=True)
        expressed = (per_million > 1).sum(axis=0) >= 3
        y = np.asarray(treated)
        voom = peers.in_r("voom", counts[:, expressed], y, block)[1]
        design = {"airway": "4 pairs", "pasilla": "3 v 4, with a batch"}[name]
        yield (
            f"{name}: {design}",
            np.log2(per_million[:, expressed] + 1),
            y,
            block,
            voom,
        )


def _flu_studies(folder):
    X, samples = study("flu", folder)
    hours, subject = samples["Hours"].to_numpy(), samples["Subject"].to_numpy(str)
    times, ill = hours[:, None] == np.unique(hours)[1:], samples["Condition"] == "sx"
    ill = ill.to_numpy()
    yield "flu, `joint`: 15 times in 9 subjects", X[ill], times[ill], subject[ill], None
    main = np.hstack([times, subject[:, None] == np.unique(subject)[1:]])
    yield "flu, `joint`: condition × time", X, times & ill[:, None], main, None


def real_studies(options):
    rows, rng = [], np.random.default_rng(0)
    for name, X, y, known, voom in [
        *_count_studies(options.data),
        *_flu_studies(options.data),
    ]:
        found = {"limma": peers.limma(X, y, known), "voom": voom} | {
            m: fit(X, y, rng, method=m, joint=True, covariates=known).pvalues_
            for m in OURS
        }
        counts = {
            k: "" if p is None else f"{discoveries(p).sum():,}"
            for k, p in found.items()
        }
        rows.append({"study": name} | counts)
    yield "small real studies", rows


if __name__ == "__main__":
    command_line(__doc__, [replicates, real_studies], add_data_argument)
