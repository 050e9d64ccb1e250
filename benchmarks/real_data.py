"""Error rates and discoveries of the screener on real expression data.

Needs R and the Bioconductor data packages ALL, multtest and HSMMSingleCell. On Debian:

    apt-get install r-base-core r-bioc-all r-bioc-multtest r-bioc-hsmmsinglecell

Elsewhere, install them with BiocManager, or pass --data with a folder that holds
ALL.rda, golub.RData, HSMM_expr_matrix.rda and HSMM_sample_sheet.rda.
"""

import subprocess
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import METHODS, command_line, repeat, save_figure
from designs import unequal
from scipy.stats import false_discovery_control
from sklearn.feature_selection import f_classif, f_regression

import skr2

TOOLS = (*METHODS, "F test")


@cache
def load(folder):
    """Each set's matrix, without its constant genes, and its labels."""
    script, sets = Path(__file__).with_name("export_expression.R"), {}
    with tempfile.TemporaryDirectory() as out:
        try:
            subprocess.run(
                ["Rscript", script, out, *filter(None, [folder])], check=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            raise SystemExit(
                f"Could not read the data ({error}).\n\n{__doc__}"
            ) from None
        for name in ("ALL", "Golub", "HSMM"):
            labels = pd.read_csv(Path(out, f"{name}.csv"))
            X = np.fromfile(Path(out, f"{name}.f64")).reshape(len(labels), -1)
            sets[name] = np.ascontiguousarray(X[:, np.ptp(X, axis=0) > 0]), labels
    sets["HSMM, log"] = np.log1p(sets["HSMM"][0]), sets["HSMM"][1]
    return sets


def pvalues(X, y, **per_row):
    """The p-values of each tool. The F test cannot take covariates or clusters."""
    screeners = (skr2.RobustMarginalScreener(method=method) for method in METHODS)
    ours = [screener.fit(X, y, **per_row).pvalues_ for screener in screeners]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # genes whose squares underflow look constant
        return [*ours, (f_classif if y.dtype.kind == "U" else f_regression)(X, y)[1]]


def _discoveries(p):
    return np.sum(false_discovery_control(p[~np.isnan(p)]) <= 0.05)


def _classes(rng, n, *shares):
    return rng.permutation(
        np.searchsorted(np.cumsum(shares), np.arange(n) / n, "right")
    )


PLAIN_TARGETS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "log-normal": lambda rng, n: rng.lognormal(size=n),
    "balanced classes": lambda rng, n: _classes(rng, n, 0.5),
    "a 10% class": lambda rng, n: _classes(rng, n, 0.9),
}


def _plain(target, X, leading, rng):
    return PLAIN_TARGETS[target](rng, len(X)), {}


def _confounded(X, leading, rng):
    y = leading @ [1, 0.5] + unequal(leading[:, 0]) * rng.normal(size=len(X))
    return y, {"covariates": leading}


def _by_cluster(n_clusters, share, X, leading, rng):
    # Neighbours on the first principal component, so that clusters share expression.
    clusters = np.argsort(np.argsort(leading[:, 0])) * n_clusters // len(X)
    return _classes(rng, n_clusters, share)[clusters], {"clusters": clusters}


def _pairs(X, leading, rng):
    return _by_cluster(len(X) // 2, 0.85, X, leading, rng)


def _three_classes(X, leading, rng):
    return np.array(list("abc"))[_classes(rng, len(X), 0.6, 0.3)], {}


STUDY_TARGETS = {
    "depends on 2 covariates": _confounded,
    "assigned to 12 clusters": partial(_by_cluster, 12, 0.5),
    "a 15% class of pairs": _pairs,
    "3 classes: 60%, 30%, 10%": _three_classes,
}


def _noise_trial(draw, X, leading, rng):
    y, per_row = draw(X, leading, rng)
    return [
        (np.mean(p <= 0.05), np.mean(p <= 0.001), _discoveries(p) > 0)
        for p in pvalues(X, y, **per_row)
    ]


def _error_rates(options, targets):
    found = {}
    for name, (X, _) in load(options.data).items():
        # By the range first: some HSMM genes are so small that their squares are 0.
        standard = (X - X.mean(axis=0)) / np.ptp(X, axis=0)
        standard /= standard.std(axis=0)
        leading = np.linalg.eigh(standard @ standard.T)[1][:, :-3:-1] * np.sqrt(len(X))
        for target, draw in targets.items():
            trial = partial(_noise_trial, draw, X, leading)
            found[name, target] = repeat(trial, (name, target), 200 * options.effort)
    rows = [
        {"data": name, "noise target": target}
        | {
            tool: f"{100 * a:.1f} / {100 * b:.3f} / {100 * c:.0f}"
            for tool, (a, b, c) in zip(TOOLS, rates, strict=True)
        }
        for (name, target), rates in found.items()
    ]
    return found, rows


def noise(options):
    found, rows = _error_rates(options, {t: partial(_plain, t) for t in PLAIN_TARGETS})
    if options.update_docs:
        _plot(found)
    yield "error rates on real data", rows


def studies(options):
    yield "error rates in real studies", _error_rates(options, STUDY_TARGETS)[1]


def _plot(found):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 4.6))
    labels, rates = [": ".join(key) for key in found], np.array(list(found.values()))
    for k, (ax, q) in enumerate(zip(axes, (5, 0.1), strict=True)):
        ax.axvline(q, color="0.6", linewidth=1)
        for t, (tool, marker) in enumerate(zip(TOOLS, "ox+", strict=True)):
            ax.plot(100 * rates[:, t, k], labels, marker, label=tool, markersize=6)
        ax.set(title=f"asked for {q}%", xlabel="genes selected against noise (%)")
        ax.set_xscale("symlog", linthresh=q, linscale=0.7)
        ax.set_xlim(left=-q / 10)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xticks([0, 5, 10, 20, 50] if k == 0 else [0, 0.1, 1, 10])
        ax.grid(axis="y", color="0.92")
    axes[0].invert_yaxis()
    axes[1].legend(loc="upper right")
    save_figure(figure, "error_rates.png")


def power(options):
    rows = []
    for name, (X, labels) in load(options.data).items():
        for label, y in labels.items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", skr2.InferenceWarning)
                counts = map(_discoveries, pvalues(X, y.to_numpy()))
            rows.append(
                {"data": f"{name} ({len(X)} × {X.shape[1]:,})", "label": label}
                | dict(zip(TOOLS, counts, strict=True))
            )
    yield "discoveries", rows


def _small_class_trial(n, share, law, rng):
    y = _classes(rng, n, 1 - share)
    X = getattr(rng, law)(size=(n, 2000)) - (law == "exponential")
    X *= 1 + 2 * y[:, None]
    return [(np.mean(p <= 0.05), np.mean(p <= 0.001)) for p in pvalues(X, y)]


def small_class(options):
    """Simulated: equal means, but three times the spread in the smaller class."""
    rows = []
    for law in ("normal", "exponential"):
        for n, share in [(40, 0.25), (100, 0.1), (500, 0.1)]:
            trial = partial(_small_class_trial, n, share, law)
            rates = 100 * repeat(trial, (n, law), 100 * options.effort)
            rows.append(
                {
                    "columns": law,
                    "class sizes": f"{n * share:.0f} and {n - n * share:.0f}",
                }
                | {
                    t: f"{a:.1f} / {b:.2f}"
                    for t, (a, b) in zip(TOOLS, rates, strict=True)
                }
            )
    yield "a small class with more spread", rows


def _add_arguments(parser):
    parser.add_argument("--data", help="a folder with the .rda files, at any depth")


if __name__ == "__main__":
    command_line(__doc__, [noise, studies, power, small_class], _add_arguments)
