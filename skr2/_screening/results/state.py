"""What a fitted screener stores, as plain data, and reading its results back."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from skr2._screening.design.design import Study
from skr2._screening.design.targets import REST
from skr2._screening.methods.table import make_method
from skr2._screening.results.features import Evidence, Shuffled, directed
from skr2._screening.results.pairs import Findings, pick
from skr2._screening.results.selection import Rule, rank, threshold
from skr2._screening.scan.regressions import (
    ESTIMATES,
    STATUS_NAMES,
    Associations,
    Status,
)
from skr2._utils.types import Array

_EFFECT_LEVEL = 0.95
REFIT = "This screener was saved by a version of skr2 that did not keep {}: refit it."


def store(screener: Any, study: Study, findings: Findings, rule: Rule) -> None:
    found, evidence, targets = findings.found, findings.evidence, study.targets
    for name in ESTIMATES:
        values = getattr(found, name)
        setattr(screener, f"{name}_", values[0] if len(values) == 1 else values)
    screener.scores_ = evidence.scores
    screener.pvalues_, screener.log_pvalues_ = evidence.pvalues, evidence.log_pvalues
    screener.n_observations_ = findings.strongest(found.n_rows)
    screener.status_ = STATUS_NAMES[findings.strongest(found.status)]
    screener.threshold_ = threshold(rule.q)
    if targets.classes is not None:
        screener.classes_ = targets.classes

    screener._support = findings.select(rule, study.dependence.n_rows)
    screener._strongest = evidence.strongest
    screener._tests = {"status": found.status, "df": found.df, "n_rows": found.n_rows}
    if findings.shuffled is not None:
        screener._tests["pvalues"] = findings.shuffled.pvalues
        screener._tests["log_pvalues"] = findings.shuffled.log_pvalues
    order = range(len(targets)) if targets.order is None else targets.order.tolist()
    # The summary describes this fit, whatever set_params does later.
    screener._settings = asdict(rule) | {
        "method": screener.method,
        "rule": rule.describe(),
        "description": study.describe(),
        "targets": targets.names,
        "alternative": screener.alternative,
        "kind": targets.kind,
        "baselines": targets.compared_with(),
        "adjusted": study.adjustment.rank > 1,
        "order": [t for t in order if t != targets.reference],
        "rows": study.facts.n_rows[:, 0].tolist(),
        "independent": study.independent,
    }


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a fit of format 1 up to date. It kept no df and no target's own status."""
    if "_settings" not in state or "_tests" in state:
        return state
    codes = {name: code for code, name in reversed(list(enumerate(STATUS_NAMES)))}
    tests = {
        "status": np.array([[codes[name] for name in state["status_"]]], dtype=np.int8),
        "df": np.full((1, 1), np.nan),
        "n_rows": np.asarray(state["n_observations_"])[None],
    }
    old, classes = state["_settings"], state.get("classes_")
    baseline = (
        None if classes is None else REST if len(classes) > 2 else str(classes[0])
    )
    settings = {
        "alternative": "two-sided",
        "kind": "numbers" if classes is None else "classes",
        "baselines": [baseline] * len(old["targets"]),
        "adjusted": "adjusted for" in old["description"],
        "order": list(range(len(old["targets"]))),
        "independent": False,
    }
    return state | {"_tests": tests, "_settings": settings | old}


@dataclass(frozen=True)
class Features:
    """One result for each feature: of one target, or of each feature's strongest."""

    findings: Findings
    evidence: Evidence
    selected: Array

    def __getitem__(self, name: str) -> Array:
        """A field of `Associations`."""
        return pick(getattr(self.findings.found, name), self.evidence.strongest)

    def ranking(self) -> Array:
        strength = directed(self["statistics"], self.findings.alternative)
        return rank(self.evidence.scores, strength)

    def effect_interval(self) -> tuple[Array, Array]:
        quantile = self.findings.method.quantile((1 + _EFFECT_LEVEL) / 2, self["df"])
        effects, errors = self["effects"], self["effect_se"]
        with np.errstate(over="ignore", invalid="ignore"):  # in extreme units
            return effects - quantile * errors, effects + quantile * errors


class Results:
    """A fitted screener's results. Tables and plots read them only through this."""

    def __init__(self, screener: Any) -> None:
        self._screener, tests = screener, screener._tests
        self.settings: dict[str, Any] = screener._settings
        self.has_effects = hasattr(screener, "effects_")
        lacking = np.full((1, 1), np.nan)
        arrays = {
            name: np.atleast_2d(getattr(screener, f"{name}_", lacking))
            for name in ESTIMATES
        }
        kept = {name: tests[name] for name in ("status", "df", "n_rows")}
        shuffled = None
        if "pvalues" in tests:
            shuffled = Shuffled(
                tests["pvalues"], tests["log_pvalues"], lacking, lacking
            )
        self._findings = Findings(
            Associations(**arrays, **kept, fragile=lacking),
            make_method(self.settings["method"]),
            self.settings["alternative"],
            shuffled,
        )

    @property
    def target_names(self) -> list[str]:
        return self.settings["targets"]

    @property
    def adjusted(self) -> bool:
        """Whether covariates were removed."""
        return self.settings["adjusted"]

    def overall(self) -> Features:
        s = self._screener
        evidence = Evidence(s.scores_, s.pvalues_, s.log_pvalues_, s._strongest)
        return Features(self._findings, evidence, s.get_support())

    def of_target(self, t: int) -> Features:
        """What a screen of that target alone would give."""
        if len(self.target_names) == 1:
            return self.overall()
        if not self.has_effects:
            raise NotFittedError(REFIT.format("each target's p-values"))
        findings, settings = self._findings.of_target(t), self.settings
        rule = Rule(*(settings[name] for name in ("mode", "q", "k", "min_features")))
        selected = findings.select(rule, max(settings["rows"][t], 2))
        return Features(findings, findings.evidence, selected)

    def typical_df(self) -> Array:
        """Each target's median degrees of freedom; infinite if it has no test."""
        found = self._findings.found
        df = np.broadcast_to(found.df, found.status.shape)
        tested = (own[s == Status.OK] for own, s in zip(df, found.status, strict=True))
        return np.array([np.median(own) if len(own) else np.inf for own in tested])
