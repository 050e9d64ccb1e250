"""The saddlepoint method: a null model for each target, and a score test for each pair.

The test is that of SAIGE and regenie (Dey and others, 2017), and for survival that of
GATE (Dey and others, 2022). A sandwich judges a rare feature by its few carriers alone.
This test takes the variance of the target from all the rows, and so finds far more.

`null_models` fits the target. `score_test` then takes X a block at a time: `first_pass`
finds every column's score, `score_law` describes how the score is distributed, and
`inference` turns that into a p-value and a ratio. `full_fit` redoes the strong columns.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from skr2._screening.design.design import Part
from skr2._screening.design.status import Status
from skr2._screening.methods.base import Method
from skr2._screening.methods.saddlepoint.null_models import (
    Logistic,
    NoFit,
    fit_null_model,
)
from skr2._screening.methods.saddlepoint.score_test import COEFFICIENT, ScoreTest
from skr2._screening.results.features import directed, tails
from skr2._screening.results.tests import Tests
from skr2._screening.scan.scan import Scan
from skr2._utils.memory import require_memory
from skr2._utils.types import Array

_TESTED = (*COEFFICIENT, "statistics", "normal_scores", "r2", "effects", "effect_se")
_BYTES_A_PAIR = 160
# There is a warning if the covariates foretell more than this share of the rarer class.
_MANY_SEPARATED = 0.1
_INDEPENDENT = "Its null model needs independent rows. Use method='calibrated'"


class Saddlepoint(Method):
    accepts = frozenset({"reference"})
    uses_engine = False
    ways_out: ClassVar = {
        "clusters": f"{_INDEPENDENT}, or keep one row of each cluster or family.",
        "hac": f"{_INDEPENDENT}.",
        "ranks": "Use the columns as they are, since it suits skewed and rare ones.",
        "hidden_batches": "Pass components of ancestry or of the batches as "
        "covariates, or use method='moderated'.",
    }

    def test(self, scan: Scan) -> Tests:
        targets, facts, p = scan.design.targets, scan.design.facts, scan.shape[1]
        require_memory(
            _BYTES_A_PAIR * len(targets) * p,
            f"The results for {len(targets):,} targets and {p:,} columns",
            "Screen fewer targets or columns at a time.",
        )
        found = {
            name: np.full(scan.shape, np.nan)
            for name in (*_TESTED, "mean", "df", "missingness")
        }
        found["status"] = np.repeat(facts.status, p, axis=1)
        found["n_rows"] = np.repeat(facts.n_rows, p, axis=1)
        tests, ratio_names = Tests(found, remark="by saddlepoint"), [""] * len(targets)
        # Each target has its own weights, so nothing is gained by testing them at once.
        left = np.flatnonzero(facts.status[:, 0] == Status.OK).tolist()
        for t in left.copy():
            try:
                ratio_names[t] = _test_target(scan, t, tests)
            except NoFit as error:
                message = f"{targets.subject(np.array([t]))} {error}"
                found["status"][t] = Status.TARGET_EXPLAINED
                left.remove(t)
                if targets.when_skipped is None or not left:
                    raise ValueError(message) from None
                tests.warnings.append(f"{message} {targets.when_skipped}")

        for name in _TESTED:
            found[name][found["status"] != Status.OK] = np.nan
        strength = directed(found.pop("normal_scores"), self.alternative)
        found["pvalues"], found["log_pvalues"] = tails(strength, self.alternative)
        # A ratio is for one unit of the column, and overflows if that unit is huge.
        with np.errstate(over="ignore", invalid="ignore"):
            found["slope_variances"] = found.pop("variances") * found["n_rows"]
            low = found["slopes"] - found.pop("below")
            high = found["slopes"] + found.pop("above")
            ratios = _ratios(ratio_names, found["slopes"], low, high)
        return replace(tests.updated(**ratios), shown=list(ratios))


def _test_target(scan: Scan, t: int, tests: Tests) -> str:
    """Put the results for target `t` into `tests`. Return the name of its ratios."""
    targets, part = scan.design.targets, Part(scan.design, slice(t, t + 1))
    design = part.design
    model = fit_null_model(design, of_classes=targets.compared_with()[t] is not None)
    if model.description not in tests.notes:
        tests.notes.append(model.description)
    if isinstance(model, Logistic) and (count := np.count_nonzero(model.signs == 0)):
        many = model.separated_share > _MANY_SEPARATED
        (tests.warnings if many else tests.notes).append(
            f"{targets.subject(np.array([t]))} is separated by the covariates in "
            f"{count:,} rows, as in a level that has only one class. Those rows add "
            "nothing to the tests. To use them, merge levels or drop the covariate."
        )

    rows = np.zeros(scan.reader.X.shape[0], dtype=bool)
    rows[part.rows] = True
    reader = replace(scan.reader, X=scan.reader.X.keep_rows(rows))
    own, test = (
        replace(scan, reader=reader, design=design),
        ScoreTest(design, model, scan.omit_nan),
    )
    pairs = own.revisit(test, np.ones(own.shape, dtype=bool), "Screening")
    for name, values in tests.arrays.items():
        values[t] = pairs[name][0]
    return model.ratio_name


def _ratios(names: list[str], *logs: Array) -> dict[str, Array]:
    """The table's columns of ratios, which are NaN for a target that has none."""
    return {
        name + suffix: np.where(
            (np.array(names) == name)[:, None], np.exp(values), np.nan
        )
        for name in sorted(set(names) - {""})
        for suffix, values in zip(("", "_ci_low", "_ci_high"), logs, strict=True)
    }
