"""How often the warning about bimodal columns fires on ordinary data."""

from functools import partial

import numpy as np

from benchmarks.common import command_line, noting_warnings
from benchmarks.screening.fits import fit, percentages, random_class
from benchmarks.screening.hard_columns import BIMODAL_WARNING, counts

MODES = ("fdr", "fwe")
N_COLUMNS, N_EFFECTS = 5000, 250


def _screens(X, y, rng):
    """For each mode, the screener and whether it warned."""
    return [
        noting_warnings(fit, X, y, rng, mode=mode, match=BIMODAL_WARNING)
        for mode in MODES
    ]


def _normal(rng, y, effects):
    return rng.normal(size=(len(y), N_COLUMNS)) + np.outer(y, effects)


def _log_counts(rng, y, effects):
    return np.log1p(counts(rng, (len(y), N_COLUMNS), fold=2 ** np.outer(y, effects)))


def _simulated_trial(law, n, size, scale, rng):
    effects = np.zeros(N_COLUMNS)
    effects[:N_EFFECTS] = scale * rng.normal(size=N_EFFECTS)
    y = random_class(rng, n, size)
    (screener, fdr), (_, fwe) = _screens(law(rng, y, effects), y, rng)
    selected = screener.get_support()
    return fdr, fwe, selected[N_EFFECTS:].sum() / (selected.sum() or 1)


def simulated(options):
    rows = []
    for n, size in [(6, 3), (10, 5), (24, 12), (128, 10)]:
        row = {"class sizes": f"{size} and {n - size}"}
        for name, law in {"normal": _normal, "log counts": _log_counts}.items():
            for strength, scale in {"moderate": 1.5, "strong": 4}.items():
                trial = partial(_simulated_trial, law, n, size, scale)
                rates = percentages(trial, (name, n, scale), 50 * options.effort)[0]
                row[f"{name}, {strength}"] = "{:.0f} / {:.0f} ({:.0f})".format(*rates)
        rows.append(row)
    yield "false alarms on simulated data", rows


if __name__ == "__main__":
    command_line(__doc__, [simulated])
