"""What the screener and its peers find in real expression data, at an FDR of 5%.

Needs R with limma, and three data packages: see expression.py.
"""

import warnings
from functools import partial

import numpy as np

import skr2
from benchmarks.common import command_line, save_figure
from benchmarks.expression import add_data_argument, load, some_genes
from benchmarks.screening import peers
from benchmarks.screening.fits import (
    METHODS,
    discoveries,
    fit,
    percentages,
    random_class,
)

PEERS = {"F test": peers.f_test, "Wilcoxon": peers.wilcoxon, "limma": peers.limma}
TOOLS = (*METHODS, *PEERS)
N_GENES, N_PLANTED = 1000, 100
CLASS_SIZES = {"ALL": 10, "Golub": 10, "HSMM": 27, "HSMM, log": 27}


def _discoveries(X, y, rng):
    ours = [fit(X, y, rng, method=method).pvalues_ for method in METHODS]
    return [discoveries(p) for p in (*ours, *(peer(X, y) for peer in PEERS.values()))]


def _shift(rng, genes, y):
    """Move the class up or down by 3.8 standard errors of a difference of means."""
    error = genes.std(axis=0, ddof=1) / np.sqrt(len(y) * y.var())
    return genes + np.outer(y, 3.8 * error * rng.choice([-1, 1], len(error)))


def _deal(rng, genes, y):
    """Deal each gene's own values out again, in the order of noise ± 1.2 × class.

    Unlike a shift, this keeps a single cell's zeros and skew.
    """
    lean = np.outer(y, 1.2 * rng.choice([-1, 1], genes.shape[1]))
    ranks = np.argsort(np.argsort(rng.normal(size=genes.shape) + lean, axis=0), axis=0)
    return np.take_along_axis(np.sort(genes, axis=0), ranks, axis=0)


def _plantable(options):
    """For each set, a function that draws genes and a class. The first have effects."""
    for name, (X, _) in load(options.data).items():
        if single_cell := name.startswith("HSMM"):
            X = X[:, np.mean(X > 0, axis=0) >= 0.1]
        label = f"{name}, {CLASS_SIZES[name]} of {len(X)}"
        plant = _deal if single_cell else _shift
        yield label, partial(_plant, plant, X, CLASS_SIZES[name])


def _plant(plant, X, size, rng):
    genes = rng.permutation(some_genes(rng, X, N_GENES), axis=1)
    y = random_class(rng, len(X), size)
    genes[:, :N_PLANTED] = plant(rng, genes[:, :N_PLANTED], y)
    return genes, y


def _found_and_false(selected):
    return selected[:N_PLANTED].mean(), selected[N_PLANTED:].sum() / (
        selected.sum() or 1
    )


def _planted_trial(draw, rng):
    return [_found_and_false(selected) for selected in _discoveries(*draw(rng), rng)]


def _planted_row(label, columns, shares, errors):
    return {"data, size of the class": label} | {
        column: f"{found:.0f} ± {error:.0f} ({false:.0f} ± {false_error:.0f})"
        for column, (found, false), (error, false_error) in zip(
            columns, shares, errors, strict=True
        )
    }


def planted(options):
    found = {
        label: percentages(partial(_planted_trial, draw), label, 40 * options.effort)
        for label, draw in _plantable(options)
    }
    if options.update_docs:
        _plot(found)
    rows = [_planted_row(label, TOOLS, *result) for label, result in found.items()]
    yield "planted effects", rows


def _idle_trial(draw, rng):
    genes, y = draw(rng)
    age = rng.integers(20, 80, len(y)).astype(float)
    sex = np.array(["f", "m"])[rng.integers(2, size=len(y))]
    fits = (
        fit(genes, y, rng, method="permutation", covariates=z) for z in (None, age, sex)
    )
    return [_found_and_false(discoveries(screener.pvalues_)) for screener in fits]


def idle_covariate(options):
    """Ties in a covariate must not confine the shuffles to cells of two or three."""
    columns, rows = ("no covariate", "age in years", "sex"), []
    for label, draw in _plantable(options):
        result = percentages(partial(_idle_trial, draw), label, 10 * options.effort)
        rows.append(_planted_row(label, columns, *result))
    yield "an idle covariate", rows


def labels(options):
    rows, rng = [], np.random.default_rng(0)
    for name, (X, table) in load(options.data).items():
        for label, y in table.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", skr2.InferenceWarning)
                found = _discoveries(X, y.to_numpy(), rng)
            rows.append(
                {"data": f"{name} ({len(X)} × {X.shape[1]:,})", "label": label}
                | {t: f"{s.sum():,}" for t, s in zip(TOOLS, found, strict=True)}
            )
    yield "discoveries for real labels", rows


def _plot(found):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        2,
        len(found),
        sharex="row",
        sharey=True,
        figsize=(10, 4.6),
        layout="constrained",
    )
    colours = ["C0", "C1", "C2", *["0.65"] * len(PEERS)]
    for (top, bottom), (label, (shares, _)) in zip(axes.T, found.items(), strict=True):
        for ax, values in zip((top, bottom), shares.T, strict=True):
            ax.barh(TOOLS, values, color=colours)
            for row, value in enumerate(values):
                # To the right of the dotted line, which would cross a short bar's text.
                ax.text(max(value, 5) + 1.5, row, f"{value:.0f}", va="center")
            ax.spines[["top", "right"]].set_visible(False)
        top.set(title=label, xlabel="planted effects found (%)", xlim=(0, 110))
        bottom.set(xlabel="false discoveries (%)", xlim=(0, 70))
        bottom.axvline(5, color="0.2", linewidth=1, linestyle=":")
    axes[0, 0].invert_yaxis()
    save_figure(figure, "power.png")


if __name__ == "__main__":
    command_line(__doc__, [planted, labels, idle_covariate], add_data_argument)
