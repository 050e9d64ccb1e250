"""The scikit-learn feature selector."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, Literal

from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skr2._data.fitting import (
    feature_names,
    read_new_rows,
    returns_pandas,
    shown_feature_names,
    staged_fit,
    with_row_labels,
)
from skr2._data.matrix.containers import as_matrix
from skr2._data.matrix.frames import PandasMatrix
from skr2._inference.summary import Summary
from skr2._screening.methods.base import N_RESAMPLES
from skr2._screening.methods.names import METHODS
from skr2._screening.refine.min_effect import change_min_effect
from skr2._screening.results import state
from skr2._screening.results.migration import migrate
from skr2._screening.results.selection import DEFAULT_K, DEFAULT_Q, Mode, SelectionRule
from skr2._screening.results.shrinkage import shrunken_effects
from skr2._screening.results.table import summarise
from skr2._screening.steps import review, run_screen
from skr2._utils.messages import warn
from skr2._utils.types import (
    Alternative,
    Array,
    Data,
    Foreign,
    Hac,
    NanPolicy,
    ScreeningMethod,
    TargetType,
)


class RobustMarginalScreener(SelectorMixin, BaseEstimator):
    """Keep the columns associated with the target, at a chosen error rate.

    Each column is tested alone for a linear association, with a variance that needs
    no Gaussian errors and no equal variances. `X` is read in blocks and never copied
    whole. Choose the method by what `X` holds:

    - raw counts of reads, molecules or taxa: ``method="counts"``;
    - logged measurements of one kind, such as proteins: ``method="moderated"``;
    - genotypes, or other rare features: ``method="saddlepoint"``;
    - an ordinary table: the default, ``method="calibrated"``.

    Parameters
    ----------
    q : float, default=0.05
        The error rate of the modes "fpr", "fdr" and "fwe".
    mode : {"fpr", "fdr", "fwe", "k_best", "k_per_target", "sis"}, default="fpr"
        What to keep: features significant at false-positive rate `q`; by
        Benjamini–Hochberg; by Holm; the `k` strongest; the `k` strongest of each
        target, all together; or, for sure independence screening, the ⌊n / log n⌋
        largest correlations. Ties go to the earlier column.
    k : int or "all", default=10
        The number of features for "k_best" and "k_per_target". "all" keeps every
        feature that can be tested.
    min_features : int, default=0
        If fewer pass, keep this many of the strongest. An empty selection stops the
        next step of a Pipeline.
    method : str, default="calibrated"
        "calibrated" is a robust t test of each column on its own, with small-sample
        corrections; for survival it is Cox's score test. "moderated" learns the
        variances from all the columns together, so they should be of one kind; it
        takes no `hac` and no survival target. "counts" is that test for raw counts,
        with no `ranks`. It corrects for depth, adds up the rows of each cluster, and
        gives log₂ fold changes as effects. "saddlepoint" is the score test of a
        logistic, Cox or linear model, for rare features and rare outcomes; it gives
        odds or hazard ratios, and needs independent rows. "permutation" takes its
        p-values from shuffles of the target, and needs independent rows. "asymptotic"
        is the paper's rule (HC0), which selects far too many sparse or skewed columns.
    ranks : bool, default=False
        Test each column's ranks. The effects stay in the column's own units.
    joint : bool, default=False
        Give each feature one test of all the classes or targets together, as in an
        analysis of variance. At most 60 of them; not with a one-sided `alternative`,
        `hac`, "k_per_target" or "permutation".
    hidden_batches : int or "auto", default=0
        Estimate this many unrecorded sources of variation from `X`, and add them to
        the covariates. At most 2,000 rows; not with `hac`, survival or "permutation".
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" tests only for a positive slope, and "less" for a negative one.
        Rankings follow the sign too.
    target_type : {"auto", "numeric", "categorical", "survival"}, default="auto"
        "auto" takes text and categoricals as classes, numbers as numbers, and a
        structured array of two fields as survival times. Under "k_per_target" or
        `joint`, classes numbered from 0 or 1 are recognised too. More than two classes
        are each tested against the rest. "survival" takes a time and a boolean or 0/1
        event, in either order.
    reference : class label, optional
        Compare each other class with this one, on the rows of those two alone.
    contrast : mapping from classes to numbers, optional
        Test one combination of the classes' means, whose coefficients add up to 0, such
        as ``{"A": 1, "B": -1, "C": -1, "D": 1}``. A class that is left out counts 0,
        but its rows still inform the variances. Not with `reference`, `joint`,
        "permutation" or "saddlepoint".
    min_effect : float, default=0
        Test whether the effect is larger than this, in its own units: on log₂ values,
        ``np.log2(1.5)`` asks for more than 1.5-fold. It sets the p-values, scores and
        selection. Not with `ranks`, `joint`, survival, "sis", "permutation" or
        "saddlepoint".
    n_resamples : int, default=100_000
        For "permutation", the most shuffles that a column gets. Most stop far sooner.
    random_state : int, RandomState, Generator or None, default=0
        For "permutation", the seed of the shuffles.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" tests each column on its own complete rows, and lets NaN through
        `transform`.
    hac : "auto" or int, optional
        Declares the rows to be in time order and serially dependent. An integer is
        a number of Newey–West lags.
    engine : {"auto", "numpy", "numba"}, default="auto"
        What computes the sums. "auto" takes Numba for large data, if it is
        installed. With `hac` or "saddlepoint", NumPy does all the work.
    chunk_size : int, optional
        The most columns in one block. By default it follows the storage layout.
    n_jobs : int, optional
        The number of joblib threads. For a Dask array, its scheduler decides.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    slopes_, slope_variances_ : ndarray of shape ([n_targets,] n_features)
        The slope of y on each column (or its ranks), and n times its variance for the
        test. Except under "asymptotic", that variance serves the test of a zero slope
        only, and gives no standard error. Under "saddlepoint" it does give one, and the
        slopes of classes and of survival are log odds ratios and log hazard ratios.
    statistics_, r2_ : ndarray of shape ([n_targets,] n_features)
        √n · slope / √variance, and the individual R² (partial, with covariates).
        Under "saddlepoint", the first is the signed root of the score statistic.
        Under `joint`, `r2_` has one value a feature, for all the targets together.
    effects_, effect_se_ : ndarray of shape ([n_targets,] n_features)
        The slope of each column on the target, in the column's units, and its standard
        error. For classes it is the difference of means, adjusted for the covariates:
        on log data, a log fold change. For survival it is per event more than expected.
    shrunken_effects_ : ndarray of shape ([n_targets,] n_features)
        The effects with their share of luck removed: what a repeat of the study should
        expect. They are computed when first asked for, from all the features together.
        With fewer than 30 features they equal `effects_`.
    scores_ : ndarray of shape (n_features,)
        Φ⁻¹(1 − p/2) for the p-value p, finite even for a perfect predictor.
    pvalues_, log_pvalues_ : ndarray of shape (n_features,)
        With several targets, the strongest one's, Bonferroni-adjusted, or the joint
        one. The natural log stays finite where the p-value underflows.
    n_observations_ : ndarray of shape (n_features,)
        The number of rows used; or of clusters, where their means are tested.
    hidden_batches_ : ndarray of shape (n_samples, n_batches)
        Passing them as covariates gives the same screen. Each has variance 1, and the
        sign with which the features rise on the whole. NaN in omitted rows.
    depths_ : ndarray of shape (n_samples,)
        Under "counts", each row's depth over the median's; with `clusters`, that of
        the sum that holds the row. NaN in rows that were left out.
    status_ : ndarray of shape (n_features,)
        "ok", "constant", "explained_by_covariates", "too_few_rows", "too_few_counts"
        (under 10 reads in all) or "untestable_target". Other than "ok", the statistics
        are NaN, and the feature is neither selected nor counted in multiple testing.
    threshold_ : float
        Φ⁻¹(1 − q/2). "fpr" keeps ``scores_ >= threshold_``.
    classes_ : ndarray
        The sorted labels, for a categorical or two-valued target only. With two, a
        positive slope means higher in the second, or higher than the `reference`.
        With more, and no `contrast`, each has a row of `slopes_`; the reference's is
        NaN.
    n_features_in_ : int
        The number of columns of `X`.
    feature_names_in_ : ndarray of str
        Only when `X` had column names.

    See Also
    --------
    marginal_scores : The same tests, as a score function for scikit-learn's selectors.
    CountNormalizer : The depth-free logarithms of counts, for a pipeline.
    skr2.plot.volcano : Each feature's evidence against its effect.

    Notes
    -----
    "calibrated" and "moderated" test whether a column is uncorrelated with the target,
    and allow its spread to differ. "permutation" is exact for a column that is
    independent of the target, but only approximate for one that has the same mean and
    another spread in a small class.

    References
    ----------
    Dedecker, Guedj and Taupin (2024), arXiv:2401.12598, for the screening rule and the
    asymptotic test.

    Besag and Clifford (1991), Biometrika 78, for stopping the shuffles early.

    Smyth (2004), for moderated variances; Wang, Zhao, Hastie and Owen (2017), for
    hidden batches.

    McCarthy and Smyth (2009), for the minimum effect; Stephens (2017), for shrunken
    effects; Benjamini and Yekutieli (2005), for intervals that allow for selection.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from skr2 import RobustMarginalScreener
    >>> X, y = load_wine(return_X_y=True)
    >>> screener = RobustMarginalScreener(
    ...     mode="k_per_target", k=1, alternative="greater", target_type="categorical"
    ... )
    >>> screener.fit(X, y).get_support(indices=True)  # a marker of each cultivar
    array([ 9, 10, 12])
    >>> screener.effects_[:, 12].round()  # proline in each, less that in the rest
    array([ 552., -378., -160.])
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(
        ["clusters", "covariates", "weights"], True
    )

    def __init__(
        self,
        q: float = DEFAULT_Q,
        *,
        mode: Mode = "fpr",
        k: int | Literal["all"] = DEFAULT_K,
        min_features: int = 0,
        method: ScreeningMethod = "calibrated",
        ranks: bool = False,
        joint: bool = False,
        hidden_batches: int | Literal["auto"] = 0,
        alternative: Alternative = "two-sided",
        target_type: TargetType = "auto",
        reference: Any = None,
        contrast: Mapping[Any, float] | None = None,
        min_effect: float = 0,
        n_resamples: int = N_RESAMPLES,
        random_state: Any = 0,
        nan_policy: NanPolicy = "raise",
        hac: Hac = None,
        engine: Literal["auto", "numpy", "numba"] = "auto",
        chunk_size: int | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.q = q
        self.mode = mode
        self.k = k
        self.min_features = min_features
        self.method = method
        self.ranks = ranks
        self.joint = joint
        self.hidden_batches = hidden_batches
        self.alternative = alternative
        self.target_type = target_type
        self.reference = reference
        self.contrast = contrast
        self.min_effect = min_effect
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.nan_policy = nan_policy
        self.hac = hac
        self.engine = engine
        self.chunk_size = chunk_size
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: Data,
        y: Data,
        *,
        covariates: Data = None,
        clusters: Data = None,
        weights: Data = None,
    ) -> "RobustMarginalScreener":
        """Test every column and choose those to keep.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, sparse matrix, data frame, AnnData, file-backed or Dask array, or
            a PLINK file opened with ``bed_reader.open_bed``.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Numbers, class labels or survival times: see `target_type`.
        covariates : array-like of shape (n_samples, n_covariates), optional
            Columns to adjust for. Categorical and text columns are factors. For
            survival, the one with the most levels gives strata.
        clusters : array-like of shape (n_samples,), optional
            Rows with the same label may be dependent. Not together with `hac`.
        weights : array-like of shape (n_samples,), optional
            Precisions or survey weights, for weighted least squares. Their scale does
            not matter, and a weight of 0 drops the row. Unlike scikit-learn's
            `sample_weight`, a weight of 2 does not count as two rows. Not together
            with `ranks`, `hac`, survival, "permutation" or "saddlepoint".

        Returns
        -------
        self
        """
        matrix = as_matrix(X)
        optional = ("classes_", "depths_", "shrunken_effects_")
        with staged_fit(self, matrix, optional) as fitted:
            per_row = {
                "covariates": covariates,
                "clusters": clusters,
                "weights": weights,
            }
            state.store(fitted, run_screen(self, matrix, y, **per_row))
        return self

    def reselect(
        self,
        *,
        q: float | None = None,
        mode: Mode | None = None,
        k: int | Literal["all"] | None = None,
        min_features: int | None = None,
        min_effect: float | None = None,
    ) -> "RobustMarginalScreener":
        """Choose again from the same tests, without reading `X`.

        Parameters
        ----------
        q, mode, k, min_features, min_effect
            As in the constructor. Any that is left out keeps its value.

        Returns
        -------
        RobustMarginalScreener
            A new screener, equal to a fresh fit with those arguments. It shares this
            one's arrays of results. Only a fit can give the warnings that need `X`, or
            decide that numbers in `y` are classes.

        Examples
        --------
        >>> from sklearn.datasets import load_diabetes
        >>> from skr2 import RobustMarginalScreener
        >>> screener = RobustMarginalScreener().fit(*load_diabetes(return_X_y=True))
        >>> screener.reselect(mode="k_best", k=3).get_support(indices=True)
        array([2, 3, 8])
        """
        check_is_fitted(self)
        new, settings = copy.copy(self), self._settings
        for name, value in vars(self).items():  # such as the choice of set_output
            if isinstance(value, dict):
                setattr(new, name, dict(value))
        given = {"q": q, "mode": mode, "k": k, "min_features": min_features}
        given["min_effect"] = min_effect
        given = {name: value for name, value in given.items() if value is not None}
        rule = SelectionRule.of(new.set_params(**given))
        rule.warn_if_ignored(given)
        results = state.load(self)
        if rule.min_effect != settings["min_effect"]:
            results = change_min_effect(results, rule.min_effect)
            state.store_pvalues(new, results.features)
        results = results.select(rule)
        state.store_selection(new, results)
        method = METHODS[settings["method"]](
            settings["alternative"], settings["n_resamples"]
        )
        review(method, results.features, rule, None)
        return new

    @cached_property
    def shrunken_effects_(self) -> Array:
        """The effects with their share of luck removed."""
        check_is_fitted(self)
        features = state.load(self).features
        shrunken = shrunken_effects(features.tests, features.alternative)
        return shrunken.reshape(self.effects_.shape)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(migrate(saved, RobustMarginalScreener().get_params()))

    def __getattr__(self, name: str) -> Any:
        if name in ("effects_", "effect_se_") and "slopes_" in vars(self):
            raise AttributeError(state.REFIT.format(name))
        return object.__getattribute__(self, name)  # raises the usual error

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self._support.copy()

    def transform(self, X: Data) -> Foreign:
        """Reduce `X` to the selected features, keeping its dtype.

        Sparse input stays sparse, a masked array stays masked, and a Dask array stays
        lazy. Of an array on disk, only the selected columns are loaded.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        array-like of shape (n_samples, n_selected)
        """
        matrix = read_new_rows(self, X)
        if matrix.in_memory:
            matrix.check_finite(allow_nan=self.nan_policy == "omit")
        columns = self.get_support(indices=True)
        if not len(columns):
            warn(
                "No features were selected: either the data is too noisy or the "
                "selection test too strict.",
                UserWarning,
            )
        elif isinstance(matrix, PandasMatrix) and returns_pandas(self):
            return matrix.source.iloc[:, columns]  # each column keeps its own dtype
        return with_row_labels(self, X, matrix.select(columns))

    def inverse_transform(self, X: Data) -> Foreign:
        """Put the selected features back in their places, with zeros elsewhere.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_selected)

        Returns
        -------
        array-like of shape (n_samples, n_features)
        """
        support = self.get_support()
        matrix = as_matrix(X, min_rows=1, min_columns=0)
        if matrix.shape[1] != support.sum():
            raise ValueError(
                f"X has {matrix.shape[1]} columns, but {support.sum()} features were "
                "selected. Pass the output of transform."
            )
        return matrix.restore(support)

    def summary(self, *, by_target: bool = False) -> Summary:
        """Report the counts and the leading features.

        Parameters
        ----------
        by_target : bool, default=False
            If false, one row a feature, for its strongest target. If true, one row for
            each target and feature, as if each target had been screened alone: its
            p-values and selection are then not adjusted for the other targets.

        Returns
        -------
        Summary
            Its ``to_frame()`` puts the strongest features first, and has the columns
            ``name``, ``target`` (if there are several, or `by_target`), ``slope``,
            ``statistic``, ``pvalue``, ``adjusted_pvalue``, ``r2``, ``n_observations``,
            ``status``, ``selected``, ``effect``, ``effect_ci_low`` and
            ``effect_ci_high``; then ``odds_ratio`` or ``hazard_ratio`` and their
            limits under "saddlepoint", ``auc`` for classes under `ranks`, and
            ``f_statistic`` under `joint`. The effect's interval is two-sided at 95%,
            and takes no account of selection.

            Last come ``effect_se`` and its ``df``; the feature's ``mean`` over the rows
            of its test; ``shrunken_effect``; and ``selected_ci_low`` and
            ``selected_ci_high``. On average 95% of these wider intervals cover their
            effects. They are NaN for a feature that is not selected.
        """
        check_is_fitted(self)
        if by_target not in (True, False):
            raise TypeError(f"by_target must be True or False; got {by_target!r}.")
        names = feature_names(self), shown_feature_names(self)
        return summarise(state.load(self), *names, by_target=by_target)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32", "float16"]
        return tags
