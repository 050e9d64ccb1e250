"""Notes for a result whose p-value and interval disagree about zero."""

from skr2._inference.summary import format_level
from skr2._utils.messages import listing
from skr2._utils.types import Array

_ONE_SIDED = (
    "The test is one-sided, and the interval spends half of its error rate on each "
    "side, so they need not agree. For a lower limit alone, use "
    "confidence_interval(alternative='greater')."
)
_ONLY_ABOVE_ZERO = (
    "The test is one-sided, so they need not agree: it asks only whether R² is above "
    "0, and this model predicts worse than the mean."
)
_SEPARATE_LAWS = (
    "They need not agree: the test allows for an uncertain variance by an F law and "
    "the interval by a wider χ² law, and these differ most on skewed data with "
    "several columns. Treat the evidence as borderline, and let the p-value decide "
    "whether there is any effect."
)
_WALD = (
    "They need not agree: the p-value is from the Wald test of the coefficients, and "
    "the interval from a normal law for R² that fails near 0. Use "
    "method='calibrated'."
)
_SAVED_DIFFERENCE = (
    "They should agree: the release that saved this result gave too small a p-value "
    "when a limit was exactly 0. Run compare_r2 again."
)


def explain_disagreement(
    pvalue: Array,
    low: Array,
    high: Array,
    *,
    level: float,
    method: str,
    value_range: tuple[float, float],
    names: Array | None,
) -> list[str]:
    """One note for each way in which some p-values and intervals disagree."""
    is_share, is_difference = value_range[0] == 0, value_range[0] == -1
    if is_difference:
        test_alone = interval_alone = _SAVED_DIFFERENCE
    elif not is_share:
        test_alone, interval_alone = _ONE_SIDED, _ONLY_ABOVE_ZERO
    elif method == "calibrated":
        test_alone, interval_alone = _ONE_SIDED, _SEPARATE_LAWS
    else:
        test_alone = interval_alone = _WALD

    alpha, interval = 1 - level, f"{format_level(level)} interval"
    excludes_zero = (low > 0) | (high < 0)
    cases = [
        (
            (pvalue < alpha) & ~excludes_zero,
            f"the p-value is below {alpha:.6g}, yet the {interval} includes 0",
            test_alone,
        ),
        (
            (pvalue >= alpha) & excludes_zero,
            f"the {interval} leaves out 0, yet the p-value is not below {alpha:.6g}",
            interval_alone,
        ),
    ]
    notes = []
    for affected, finding, reason in cases:
        if affected.any():
            where = "Here" if names is None else f"For {listing(list(names[affected]))}"
            notes.append(f"{where} {finding}. {reason}")
    return notes
