"""The screener's error rates against noise targets, on real expression data.

Needs R and three data packages: see expression.py.
"""

from functools import partial

import numpy as np

from benchmarks.common import command_line, save_figure
from benchmarks.expression import (
    add_data_argument,
    leading_components,
    load,
    some_genes,
)
from benchmarks.screening import noise_targets, peers
from benchmarks.screening.fits import (
    METHODS,
    discoveries,
    fit,
    percentages,
    rate_cell,
    selected_shares,
)

# A column's p-value does not depend on the others, so time is better spent on more
# targets than on more genes for each.
N_GENES = 400
# The genes of single cells are less correlated, so fewer targets are as precise.
N_TARGETS = {"ALL": 200, "Golub": 200, "HSMM": 80, "HSMM, log": 80}
# Enough to resolve p = 0.1%, at a fraction of the default's cost.
N_RESAMPLES = 9_999


def _screen(method, X, y, rng, **options):
    return fit(X, y, rng, method=method, n_resamples=N_RESAMPLES, **options).pvalues_


def _f_test(X, y, rng, **per_row):
    return peers.f_test(X, y)


def _cox(X, y, rng, covariates=None):
    return peers.cox_score(X, y["time"], y["event"], covariates)


OURS = {method: partial(_screen, method) for method in METHODS}
TOOLS = OURS | {"F test": _f_test}


def _rates_trial(tools, draw, X, leading, rng):
    (y, per_row), genes = draw(rng, leading), some_genes(rng, X, N_GENES)
    return [selected_shares(tool(genes, y, rng, **per_row)) for tool in tools.values()]


def _measure(options, trial, targets, repetitions):
    """Percentages and their errors, for each data set and kind of target."""
    found = {}
    for name, (X, _) in load(options.data).items():
        leading = leading_components(X)
        for target, draw in targets.items():
            found[name, target] = percentages(
                partial(trial, draw, X, leading),
                (name, target),
                repetitions[name] * options.effort,
            )
    return found


def _rates(options, targets, tools):
    found = _measure(options, partial(_rates_trial, tools), targets, N_TARGETS)
    rows = [
        {"data": name, "noise target": target}
        | {
            tool: rate_cell(rate, error if tool.startswith(METHODS[:2]) else None)
            for tool, rate, error in zip(tools, rates, errors, strict=True)
        }
        for (name, target), (rates, errors) in found.items()
    ]
    return found, rows


def plain(options):
    found, rows = _rates(options, noise_targets.PLAIN, TOOLS)
    if options.update_docs:
        _plot(found)
    yield "error rates against noise", rows


def batches(options):
    yield "error rates with a batch", _rates(options, noise_targets.IN_BATCHES, OURS)[1]


def covariates(options):
    rows = _rates(options, noise_targets.ON_COMPONENTS, OURS)[1]
    yield "error rates with continuous covariates", rows


def clusters(options):
    tools = {name: tool for name, tool in TOOLS.items() if name != "permutation"}
    yield (
        "error rates with clusters",
        _rates(options, noise_targets.CLUSTERED, tools)[1],
    )


def one_sided(options):
    tools = {
        f"{method}, {side}": partial(_screen, method, alternative=side)
        for method in METHODS[:2]
        for side in ("greater", "less")
    }
    yield "one-sided error rates", _rates(options, noise_targets.SKEWED, tools)[1]


def survival(options):
    tools = OURS | {"Cox score test": _cox}
    yield "error rates for survival", _rates(options, noise_targets.SURVIVAL, tools)[1]


def _whole_trial(draw, X, leading, rng):
    y = draw(rng, leading)[0]
    ours = [fit(X, y, rng, method=method).pvalues_ for method in METHODS]
    return [discoveries(p).any() for p in (*ours, peers.f_test(X, y))]


def whole(options):
    """All the genes and the default number of shuffles, to reach the far tail."""
    repetitions = {name: count / 2 for name, count in N_TARGETS.items()}
    found = _measure(options, _whole_trial, noise_targets.SKEWED, repetitions)
    rows = [
        {"data": name, "noise target": target}
        | {tool: f"{rate:.0f}" for tool, rate in zip(TOOLS, rates, strict=True)}
        for (name, target), (rates, _) in found.items()
    ]
    yield "any discovery against noise", rows


def _plot(found):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 5.2))
    labels = [": ".join(key).split(": 60%")[0] for key in found]
    rates = np.array([rates for rates, _ in found.values()])
    for k, (ax, q) in enumerate(zip(axes, (5, 0.1), strict=True)):
        ax.axvline(q, color="0.6", linewidth=1)
        for t, (tool, marker) in enumerate(zip(TOOLS, "oDx+", strict=True)):
            ax.plot(rates[:, t, k], labels, marker, label=tool, markersize=5)
        ax.set(title=f"asked for {q}%", xlabel="genes selected against noise (%)")
        ax.set_xscale("symlog", linthresh=q, linscale=0.7)
        ax.set_xlim(left=-q / 10)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_xticks([0, 5, 10, 20, 50] if k == 0 else [0, 0.1, 1, 10])
        ax.grid(axis="y", color="0.92")
    axes[0].invert_yaxis()
    axes[1].legend(loc="upper right")
    save_figure(figure, "error_rates.png")


if __name__ == "__main__":
    parts = [plain, batches, covariates, clusters, one_sided, survival, whole]
    command_line(__doc__, parts, add_data_argument)
