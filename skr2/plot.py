"""Plots of results and screeners. Each takes and returns a matplotlib ``Axes``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from skr2._data.alerts import import_extra
from skr2._data.aliases import Array
from skr2._data.fitting import feature_names
from skr2._data.options import check_integer
from skr2._inference.results import R2Result
from skr2._inference.summary import format_level
from skr2._r2.regressor import RobustR2Regressor
from skr2._screening.screener import RobustMarginalScreener
from skr2._screening.selection import rank
from skr2._screening.state import Results

__all__ = ["intervals", "joint_region", "qq", "volcano"]

_MAX_INTERVALS = 40
# Points closer than one part in this many of an axis are drawn once.
_RESOLUTION = 500

_Fitted = R2Result | RobustR2Regressor


def intervals(result: _Fitted | Mapping[str, _Fitted], *, ax: Any = None) -> Any:
    """Draw estimates with their confidence intervals, as a forest plot.

    Parameters
    ----------
    result : R2Result, fitted RobustR2Regressor, or a mapping from labels to those
        Of more than 40 quantities, the 40 largest are drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skr2 import lmg_r2, plot
    >>> ax = plot.intervals(lmg_r2(*load_diabetes(return_X_y=True)))
    """
    labelled = result if isinstance(result, Mapping) else {"": result}
    results = {str(label): _as_result(fit) for label, fit in labelled.items()}
    tables = {label: fit._summary()._table for label, fit in results.items()}
    names = np.array(
        [
            label if label and len(table["name"]) == 1 else f"{label} {name}".strip()
            for label, table in tables.items()
            for name in table["name"]
        ]
    )
    estimate, low, high = (
        np.concatenate([table[column] for table in tables.values()])
        for column in ("estimate", "ci_low", "ci_high")
    )
    ax, shown = _axes(ax), np.arange(len(names))
    if len(names) > _MAX_INTERVALS:
        shown = rank(estimate)[:_MAX_INTERVALS]
        ax.set_title(f"The {_MAX_INTERVALS} largest of {len(names):,}")
    rows = np.arange(len(shown))
    ax.axvline(0, color="0.8", linewidth=1)
    # Not error bars: a biased estimate can lie outside its interval.
    ax.hlines(rows, low[shown], high[shown], color="C0", linewidth=2)
    ax.plot(estimate[shown], rows, "o", color="C0", markersize=5)
    ax.set_yticks(
        rows, names[shown], parse_math=False, fontsize=min(10, 280 / len(rows))
    )
    ax.set_ylim(len(rows) - 0.5, -0.5)
    quantities = {fit._state["quantity"] for fit in results.values()}
    levels = sorted({format_level(fit.confidence_level) for fit in results.values()})
    quantity = quantities.pop() if len(quantities) == 1 else "Estimate"
    ax.set_xlabel(f"{quantity}, with {' or '.join(levels)} interval")
    return ax


def joint_region(
    result: R2Result, features: Sequence[int | str] = (0, 1), *, ax: Any = None
) -> Any:
    """Draw the joint confidence region of two individual R²s.

    Parameters
    ----------
    result : R2Result
        From `marginal_r2`, or any result with several quantities.
    features : pair of int or str, default=(0, 1)
        The two quantities, by position or name. The region is for those two alone.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skr2 import marginal_r2, plot
    >>> ax = plot.joint_region(marginal_r2(*load_diabetes(return_X_y=True)), (2, 8))
    """
    result = _as_result(result)
    names = [] if result.names is None else list(result.names)
    known: dict[int | str, int] = {name: j for j, name in enumerate(names)}
    known |= {j: j for j in range(len(names))}
    pair = [known[feature] for feature in features if feature in known]
    if len(features) != 2 or len(set(pair)) != 2:
        raise ValueError(
            f"features must be two different names or positions of the result's "
            f"{max(len(names), 1)} quantities; got {features!r}."
        )
    # A box so wide that it holds the region, whatever its shape.
    low, high = result.confidence_interval(1 - (1 - result.confidence_level) / 200)
    grid = np.meshgrid(*(np.linspace(low[j], high[j], 500) for j in pair))
    inside = result._inside(np.stack(grid, axis=-1), result.confidence_level, pair)
    ax = _axes(ax)
    ax.contourf(*grid, inside, levels=[0.5, 1.5], colors="C0", alpha=0.3)
    ax.plot(*result.estimate[pair], "o", color="C0")
    quantity = result._state["quantity"]
    ax.set_xlabel(f"{quantity}: {names[pair[0]]}", parse_math=False)
    ax.set_ylabel(f"{quantity}: {names[pair[1]]}", parse_math=False)
    ax.set_title(
        f"{format_level(result.confidence_level)} joint region ({result.method})"
    )
    return ax


def volcano(
    screener: RobustMarginalScreener, *, n_labels: int = 5, ax: Any = None
) -> Any:
    """Draw each feature's evidence against its correlation with the target.

    The correlation, unlike the slope, is comparable across features in any units.
    With several targets, each feature shows its strongest.

    Parameters
    ----------
    screener : fitted RobustMarginalScreener
    n_labels : int, default=5
        How many of the strongest features to name.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skr2 import RobustMarginalScreener, plot
    >>> from skr2.datasets import make_screening_study
    >>> X, y, _ = make_screening_study(random_state=0)
    >>> ax = plot.volcano(RobustMarginalScreener(mode="fdr").fit(X, y))
    """
    evidence, support = _evidence(screener), screener.get_support()
    n_labels = check_integer("n_labels", n_labels, 0)
    correlation = np.copysign(
        np.sqrt(Results(screener).overall()["r2"]),
        Results(screener).overall()["statistics"],
    )
    tested, ax = ~np.isnan(evidence), _axes(ax)
    for group, label, colour in (
        (tested & ~support, "not selected", "0.65"),
        (support, "selected", "C3"),
    ):
        x, y = _thinned(correlation[group], evidence[group])
        ax.plot(
            x, y, ".", color=colour, markersize=4, label=f"{label} ({group.sum():,})"
        )
    strongest = rank(screener.scores_)[: min(n_labels, tested.sum())]
    for k, (j, name) in enumerate(
        zip(strongest, feature_names(screener)[strongest], strict=True)
    ):
        side = -1 if k % 2 else 1  # neighbours in rank often overlap
        ax.annotate(
            name,
            (correlation[j], evidence[j]),
            xytext=(4 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            fontsize=8,
            parse_math=False,
        )
    ax.margins(x=0.12)
    ax.set(xlabel="Correlation with the target", ylabel="−log₁₀ p")
    ax.legend(loc="upper left")
    return ax


def qq(screener: RobustMarginalScreener, *, ax: Any = None) -> Any:
    """Draw the p-values against those expected if no feature were associated.

    The band holds each point 95% of the time if the features are independent.
    Sparse columns, and the adjustment for several targets, fall below the diagonal.

    Parameters
    ----------
    screener : fitted RobustMarginalScreener
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from skr2 import RobustMarginalScreener, plot
    >>> from skr2.datasets import make_screening_study
    >>> X, y, _ = make_screening_study(random_state=0)
    >>> ax = plot.qq(RobustMarginalScreener().fit(X, y))
    """
    evidence = _evidence(screener)
    observed = np.sort(evidence[~np.isnan(evidence)])[::-1]
    m, ax = len(observed), _axes(ax)
    if not m:
        raise ValueError("No feature could be tested; see the screener's status_.")
    ranks = np.unique(np.geomspace(1, m, 200).round())
    line = -np.log10(ranks / (m + 1))
    band = (
        -np.log10(special.betaincinv(ranks, m + 1 - ranks, p)) for p in (0.025, 0.975)
    )
    ax.fill_between(line, *band, color="0.9", linewidth=0)
    ax.plot(line, line, color="0.5", linewidth=1)
    expected = -np.log10(np.arange(1, m + 1) / (m + 1))
    ax.plot(*_thinned(expected, observed), ".", color="C0", markersize=4)
    ax.set(xlabel="Expected −log₁₀ p", ylabel="Observed −log₁₀ p")
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot", "skr2.plot")
    return pyplot.subplots(layout="constrained")[1]


def _as_result(fitted: _Fitted) -> R2Result:
    if isinstance(fitted, RobustR2Regressor):
        check_is_fitted(fitted)
        return fitted._r2
    if not isinstance(fitted, R2Result):
        raise TypeError(
            "Expected an R2Result or a fitted RobustR2Regressor; got "
            f"{type(fitted).__name__}."
        )
    return fitted


def _evidence(screener: RobustMarginalScreener) -> Array:
    if not isinstance(screener, RobustMarginalScreener):
        raise TypeError(
            f"Expected a fitted RobustMarginalScreener; got {type(screener).__name__}. "
            "From a Pipeline, take that step, as in pipeline[0]."
        )
    check_is_fitted(screener)
    return -screener.log_pvalues_ / np.log(10)


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """One point for each occupied cell of a fine grid: a million look the same."""
    if len(x) <= 10 * _RESOLUTION:
        return x, y
    column, row = (
        ((v - v.min()) / (np.ptp(v) or 1) * _RESOLUTION).astype(int) for v in (x, y)
    )
    kept = np.unique(column * (_RESOLUTION + 1) + row, return_index=True)[1]
    return x[kept], y[kept]
