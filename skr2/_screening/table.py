"""The summary of a fitted screener."""

from typing import Any

import numpy as np

from skr2._data.aliases import Array
from skr2._data.fitting import feature_names
from skr2._inference.summary import Summary
from skr2._screening.selection import adjust_pvalues, rank


def strongest_target(screener: Any, values: Array) -> Array:
    """Of one row of values a target, each feature's from the target that drives it."""
    return np.atleast_2d(values)[screener._strongest, np.arange(values.shape[-1])]


def describe_rule(mode: str, q: float, k: int, min_features: int) -> str:
    rule = {
        "fpr": f"false-positive rate {q:g}",
        "fdr": f"false discovery rate {q:g}",
        "fwe": f"family-wise error rate {q:g}",
        "k_best": f"the {k} strongest",
        "sis": "the n / log n largest correlations",
    }[mode]
    return f"{rule}; at least {min_features}" if min_features else rule


def summarise(screener: Any) -> Summary:
    settings, status = screener._settings, screener.status_
    table = {"name": feature_names(screener)}
    notes = []
    if screener.slopes_.ndim == 2:
        names = np.array(settings["targets"], dtype=object)
        table["target"] = np.where(status == "ok", names[screener._strongest], "")
        notes.append(
            "Each feature shows its strongest target, with the p-value Bonferroni-"
            "adjusted for the number of targets."
        )
    elif hasattr(screener, "classes_"):
        notes.append(
            f"A positive slope means higher in class {settings['targets'][0]}."
        )
    statistics = strongest_target(screener, screener.statistics_)
    table |= {
        "slope": strongest_target(screener, screener.slopes_),
        "statistic": statistics,
        "pvalue": screener.pvalues_,
        "adjusted_pvalue": adjust_pvalues(screener.pvalues_, settings["mode"]),
        "r2": strongest_target(screener, screener.r2_),
        "n_observations": screener.n_observations_,
        "status": status,
        "selected": screener.get_support(),
    }
    correction = "Holm" if settings["mode"] == "fwe" else "Benjamini–Hochberg"
    notes.append(f"adjusted_pvalue is by {correction}, over the tested features.")
    reasons, counts = np.unique(status[status != "ok"], return_counts=True)
    tested = f"{len(status) - counts.sum():,} of {len(status):,} features"
    if len(reasons):
        skipped = (
            f"{c:,} {r.replace('_', ' ')}" for r, c in zip(reasons, counts, strict=True)
        )
        tested += f" ({', '.join(skipped)})"
    order = rank(screener.scores_, np.abs(statistics))
    return Summary(
        title="Robust marginal screening",
        facts={
            "Method": settings["method"],
            "Data": settings["description"],
            "Tested": tested,
            "Selected": f"{table['selected'].sum():,} ({settings['rule']})",
        },
        table={heading: values[order] for heading, values in table.items()},
        notes=notes,
        max_rows=10,
    )
