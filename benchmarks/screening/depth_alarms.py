"""How often the warning about depth fires, where it should and where it should not.

It needs R and several data packages: see expression.py.
"""

from functools import partial

import numpy as np

from benchmarks.common import PrintOnly, command_line, noting_warnings, repeat
from benchmarks.expression import add_data_argument, some_genes, study
from benchmarks.screening.fits import fit, random_class

REAL_LABELS = {
    "ALL": ["B or T cell", "ALL1/AF4", "subtype"],
    "Golub": ["ALL or AML"],
    "HSMM": ["hours"],
    "bladder": ["outcome", "batch", "cancer"],
    "flu": ["Hours", "Condition", "Gender", "Age"],
    "Geuvadis": ["sex"],
}
# Ways to screen counts: what is done to X first, and the screener's options.
RECIPES = {
    "raw": (np.asarray, {}),
    "logged": (np.log1p, {"method": "moderated"}),
    "ranked": (np.asarray, {"method": "moderated", "ranks": True}),
}


def _screen(X, y, rng, **options):
    """Whether the screen warned of depth, and the share of the features it found."""
    screener, warned = noting_warnings(
        fit, X, y, rng, mode="fdr", match="sequencing depth", **options
    )
    return warned, screener.get_support().mean()


def _thinned_trial(X, size, depth, recipe, rng):
    X = some_genes(
        rng, X[rng.choice(len(X), 2 * size, replace=False)], min(X.shape[1], 4000)
    )
    y = random_class(rng, 2 * size, size)
    X = rng.binomial(X.astype(int), np.where(y, depth, 1)[:, None])
    prepare, options = RECIPES[recipe]
    warned, found = _screen(prepare(X), y, rng, **options)
    return warned, not warned and found > 0.01


def thinned(options):
    """In brackets: the studies that were not warned, yet found 1% of the features."""
    rows = []
    for name, size, depth in [
        ("Geuvadis", 20, 0.5),
        ("Geuvadis", 5, 0.5),
        ("Geuvadis", 3, 0.2),
        ("blood", 140, 0.5),
        ("gut", 69, 0.25),
        ("Geuvadis", 20, 1),
        ("blood", 140, 1),
        ("gut", 69, 1),
    ]:
        row = {"counts": f"{name}, {size} v {size}", "one class's depth": depth}
        for recipe in RECIPES:
            X = study(name, options.data)[0]
            trial = partial(_thinned_trial, X, size, depth, recipe)
            rates = 100 * repeat(trial, (name, size, depth), 25 * options.effort)
            row[recipe] = "{:.0f}% ({:.0f}%)".format(*rates)
        rows.append(row)
    yield PrintOnly("the warning about depth, on counts"), rows


def _correlated(rng):
    return 10 + rng.normal(size=(40, 1)) + 0.3 * rng.normal(size=(40, 500))


def _questionnaire(rng):
    return np.clip(np.round(_correlated(rng) - 7), 1, 5)


def _genotypes(rng):
    return rng.binomial(2, rng.uniform(0.05, 0.5, 500), (40, 500))


def _noise_trial(draw, rng):
    return _screen(draw(rng), rng.normal(size=40), rng)[0]


def _risk_variants_trial(rng):
    """A twentieth of the rare variants are far commoner in the 30 cases."""
    case, risky = np.arange(1000) < 30, np.arange(500) < 25
    carriers = np.geomspace(0.002, 0.02, 500) + 0.2 * np.outer(case, risky)
    X = rng.random((1000, 500)) < carriers
    return _screen(X, case, rng, method="saddlepoint")[0]


def ordinary(options):
    """Real data with its own labels, and then simulated data.

    The simulated targets are noise, except for the last.
    """
    rows, rng = [], np.random.default_rng(0)
    for name, labels in REAL_LABELS.items():
        X, table = study(name, options.data)
        warned = [
            _screen(X, table[label], rng, method="moderated", ranks=ranks)[0]
            for label in labels
            for ranks in (False, True)
        ]
        rows.append({"data": name, "screens": len(warned), "warned": sum(warned)})
    count = int(400 * options.effort)
    for name, trial in {
        "measurements that correlate at 0.9": partial(_noise_trial, _correlated),
        "answers from 1 to 5 that do": partial(_noise_trial, _questionnaire),
        "genotypes": partial(_noise_trial, _genotypes),
        "rare variants, of which some raise the risk": _risk_variants_trial,
    }.items():
        warned = round(count * repeat(trial, name, count))
        rows.append({"data": name, "screens": count, "warned": warned})
    yield PrintOnly("the warning about depth, on ordinary data"), rows


if __name__ == "__main__":
    command_line(__doc__, [thinned, ordinary], add_data_argument)
