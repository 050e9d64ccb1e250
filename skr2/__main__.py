"""A tour of skr2: run ``python -m skr2``."""

import io
import sys

import numpy as np
from sklearn.datasets import load_diabetes

from skr2 import RobustMarginalScreener, RobustR2Regressor
from skr2.datasets import make_screening_study

_ADVICE = """
Choose the method by what X holds:
  raw counts                         method="counts"
  logged measurements of one kind    method="moderated"
  genotypes, or other rare features  method="saddlepoint"
  an ordinary table                  method="calibrated", the default
"""


def _tour() -> None:
    diabetes = load_diabetes()
    columns = ", ".join(f"x{j} {name}" for j, name in enumerate(diabetes.feature_names))
    print(f"1. How much of diabetes progression is explained?\n   ({columns})\n")
    print(RobustR2Regressor().fit(diabetes.data, diabetes.target).summary())

    print("\n\n2. Which of 1,000 simulated columns go with a binary outcome?\n")
    X, y, associated = make_screening_study(1000, random_state=0)
    screener = RobustMarginalScreener(q=0.05, target_type="categorical").fit(X, y)
    print(screener.summary(), end="\n\n")
    for label, group in (("True", associated), ("False", ~associated)):
        kept = screener.get_support()[group]
        print(f"{label} positives: {kept.sum()} of {len(kept)} ({kept.mean():.1%})")

    print("\n\n3. Counts from three samples against three. 100 of 2,000 genes changed,")
    print("   and the treated samples were sequenced half as deeply.\n")
    rng, treated = np.random.default_rng(0), np.arange(6) < 3
    changed, depths = np.arange(2000) < 100, np.where(treated, 0.5, 1)
    fold_changes = 4 ** np.outer(treated, changed)
    means = np.outer(depths, rng.lognormal(4, 1, 2000)) * fold_changes
    counts = rng.poisson(means * rng.gamma(20, 1 / 20, means.shape))
    screener = RobustMarginalScreener(
        mode="fdr", method="counts", target_type="categorical"
    )
    kept = screener.fit(counts, treated).get_support()
    print(f"Found {kept[changed].sum()} of those, and {kept[~changed].sum()} others.")
    print(_ADVICE)


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has "²"
    _tour()
