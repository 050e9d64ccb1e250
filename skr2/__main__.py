"""A tour of skr2: run ``python -m skr2``."""

import io
import sys

import numpy as np
from sklearn.datasets import load_diabetes

from skr2 import RobustMarginalScreener, RobustR2Regressor
from skr2.datasets import make_screening_study

_ADVICE = """
The default suits most studies. For others:
  few replicates or donors      method="moderated"
  raw, skewed or sparse values  method="moderated", ranks=True
  unrecorded batches            method="moderated", hidden_batches="auto"
  an exact test                 method="permutation"
"""


def _tour() -> None:
    diabetes = load_diabetes()
    columns = ", ".join(f"x{j} {name}" for j, name in enumerate(diabetes.feature_names))
    print(f"1. How much of diabetes progression is explained?\n   ({columns})\n")
    print(RobustR2Regressor().fit(diabetes.data, diabetes.target).summary())

    print("\n\n2. Which of 1,000 simulated columns go with a binary outcome?\n")
    X, y, associated = make_screening_study(1000, random_state=0)
    screener = RobustMarginalScreener(q=0.05).fit(X, y)
    print(screener.summary(), end="\n\n")
    for label, group in (("True", associated), ("False", ~associated)):
        kept = screener.get_support()[group]
        print(f"{label} positives: {kept.sum()} of {len(kept)} ({kept.mean():.1%})")

    print("\n\n3. Three samples against three, and 100 of 2,000 genes changed\n")
    rng, treated = np.random.default_rng(0), np.arange(6) < 3
    changed = np.arange(2000) < 100
    genes = rng.normal(size=(6, 2000)) + 4 * np.outer(treated, changed)
    for method in ("calibrated", "moderated"):
        screener = RobustMarginalScreener(mode="fdr", method=method)
        kept = screener.fit(genes, treated).get_support()
        print(f"{method:<10}  {kept[changed].sum()} true, {kept[~changed].sum()} false")
    print(_ADVICE)


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every console has "²"
    _tour()
