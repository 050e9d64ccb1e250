"""The scikit-learn feature selector."""

from typing import ClassVar, Literal

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skr2._data.alerts import warn
from skr2._data.aliases import Array, Data, Hac, Method, TargetType
from skr2._data.containers import as_matrix
from skr2._data.fitting import read_new_rows, returns_pandas, staged_fit
from skr2._data.frames import PandasMatrix
from skr2._data.options import (
    check_choice,
    check_integer,
    check_probability,
    is_integer,
)
from skr2._inference.summary import Summary
from skr2._screening.contrasts import Study
from skr2._screening.moments import Moments, Status
from skr2._screening.scan import Scan, choose_engine
from skr2._screening.selection import MODES, select, threshold
from skr2._screening.statistics import compute_statistics
from skr2._screening.study import read_study
from skr2._screening.table import describe_rule, summarise


class RobustMarginalScreener(SelectorMixin, BaseEstimator):
    """Keep the columns associated with the target, at a chosen error rate.

    Each column is tested alone for a linear association, with a variance that needs
    no Gaussian errors and no equal variances. `X` is read in blocks and never copied
    whole.

    Parameters
    ----------
    q : float, default=0.05
        The error rate of the modes "fpr", "fdr" and "fwe".
    mode : {"fpr", "fdr", "fwe", "k_best", "sis"}, default="fpr"
        What to keep: features significant at false-positive rate `q`; by
        Benjamini–Hochberg; by Holm; the `k` strongest; or the ⌊n / log n⌋ largest
        absolute correlations. Ties go to the earlier column.
    k : int, default=10
        The number of features for "k_best".
    min_features : int, default=0
        If fewer pass, keep this many of the strongest. An empty selection stops the
        next step of a Pipeline.
    method : {"calibrated", "asymptotic"}, default="calibrated"
        "asymptotic" is the paper's rule (HC0), which selects far too many sparse or
        skewed columns; "calibrated" adds finite-sample corrections.
    target_type : {"auto", "numeric", "categorical"}, default="auto"
        "auto" takes text and categoricals as classes, and numbers as numbers. More
        than two classes are each tested against the rest.
    nan_policy : {"raise", "omit"}, default="raise"
        "omit" tests each column on its own complete rows, and lets NaN through
        `transform`.
    hac : "auto" or int, optional
        Declares the rows to be in time order and serially dependent. An integer is
        a number of Newey–West lags.
    engine : {"auto", "numpy", "numba"}, default="auto"
        What computes the sums. "auto" takes Numba for large data, if it is
        installed. With `hac` there are no such sums, and NumPy does the work.
    chunk_size : int, optional
        The most columns in one block. By default it follows the storage layout.
    n_jobs : int, optional
        The number of joblib threads. For a Dask array, its scheduler decides.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    slopes_, slope_variances_ : ndarray of shape ([n_targets,] n_features)
        The slope of y on each column, and n times its variance for the test. Under
        "calibrated" that variance serves the test of a zero slope only, and gives no
        standard error.
    statistics_, r2_ : ndarray of shape ([n_targets,] n_features)
        √n · slope / √variance, and the individual R² (partial, with covariates).
    scores_ : ndarray of shape (n_features,)
        The absolute normal score of the p-value, finite even for a perfect predictor.
    pvalues_, log_pvalues_ : ndarray of shape (n_features,)
        Two-sided; with several targets the strongest one's, Bonferroni-adjusted. The
        natural log stays finite where the p-value underflows.
    n_observations_ : ndarray of shape (n_features,)
        The number of rows used.
    status_ : ndarray of shape (n_features,)
        "ok", "constant", "explained_by_covariates", "too_few_rows" or
        "untestable_target". Other than "ok", the statistics are NaN, and the feature
        is neither selected nor counted in multiple testing.
    threshold_ : float
        Φ⁻¹(1 − q/2). "fpr" keeps ``scores_ >= threshold_``.
    classes_ : ndarray
        The sorted labels, for a categorical or two-valued target only. With two, a
        positive slope means higher in the second.
    n_features_in_ : int
    feature_names_in_ : ndarray of str
        Only when `X` had column names.

    Examples
    --------
    >>> from skr2 import RobustMarginalScreener
    >>> from skr2.datasets import make_screening_study
    >>> X, y, associated = make_screening_study(1000, random_state=0)
    >>> kept = RobustMarginalScreener(mode="fwe").fit(X, y).get_support()
    >>> bool(associated[kept].all())
    True
    """

    __module__ = "skr2"
    __metadata_request__fit: ClassVar = {"clusters": True, "covariates": True}

    def __init__(
        self,
        q: float = 0.05,
        *,
        mode: Literal["fpr", "fdr", "fwe", "k_best", "sis"] = "fpr",
        k: int = 10,
        min_features: int = 0,
        method: Method = "calibrated",
        target_type: TargetType = "auto",
        nan_policy: Literal["raise", "omit"] = "raise",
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
        self.target_type = target_type
        self.nan_policy = nan_policy
        self.hac = hac
        self.engine = engine
        self.chunk_size = chunk_size
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Data, y: Data, *, covariates: Data = None, clusters: Data = None
    ) -> "RobustMarginalScreener":
        """Test every column and choose those to keep.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            An array, sparse matrix, data frame, file-backed array or Dask array.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
        covariates : array-like of shape (n_samples, n_covariates), optional
            Columns to adjust for. Categorical and text columns are dummy-coded.
        clusters : array-like of shape (n_samples,), optional
            Rows with the same label may be dependent. Not together with `hac`.

        Returns
        -------
        self
        """
        matrix = as_matrix(X)
        self._check_options()
        engine, omit_nan = choose_engine(self.engine, matrix), self.nan_policy == "omit"
        with staged_fit(self, matrix) as fitted:
            matrix, study = read_study(
                matrix,
                y,
                method=self.method,
                target_type=self.target_type,
                omit_nan=omit_nan,
                hac=self.hac,
                covariates=covariates,
                clusters=clusters,
            )
            scan = Scan(
                matrix,
                study,
                engine,
                omit_nan,
                self.chunk_size,
                self.n_jobs,
                self.verbose,
            )
            fitted._store(study, scan.run())
        return self

    def _check_options(self) -> None:
        check_probability("q", self.q)
        check_choice("mode", self.mode, MODES)
        check_choice("nan_policy", self.nan_policy, ("raise", "omit"))
        check_choice("engine", self.engine, ("auto", "numpy", "numba"))
        check_integer("k", self.k, 1)
        check_integer("min_features", self.min_features, 0)
        if not isinstance(self.verbose, bool):
            check_integer("verbose", self.verbose, 0)
        if self.chunk_size is not None:
            check_integer("chunk_size", self.chunk_size, 1)
        if self.n_jobs is not None and not (is_integer(self.n_jobs) and self.n_jobs):
            raise ValueError(
                f"n_jobs must be None or a non-zero integer; got {self.n_jobs!r}."
            )

    def _store(self, study: Study, moments: Moments) -> None:
        dependence, targets = study.dependence, study.targets
        found = compute_statistics(moments, dependence.calibrated)
        by_target = 0 if len(targets.names) == 1 else slice(None)
        self.slopes_ = found.slopes[by_target]
        self.slope_variances_ = found.slope_variances[by_target]
        self.statistics_ = found.statistics[by_target]
        self.r2_ = found.r2[by_target]
        self.scores_ = found.scores
        self.pvalues_, self.log_pvalues_ = found.pvalues, found.log_pvalues
        self.n_observations_ = moments.n_observations
        names = np.array([status.name.lower() for status in Status], dtype=object)
        self.status_ = names[moments.status]
        self.threshold_ = threshold(self.q)
        if targets.classes is not None:
            self.classes_ = targets.classes

        rule = (self.mode, self.q, self.k, self.min_features)
        self._support = select(found, dependence.n_rows, *rule)
        self._strongest = found.strongest
        description = dependence.describe()
        if (rank := study.adjustment.rank - 1) > 0:
            description += f"; adjusted for covariates of rank {rank}"
        # The summary describes this fit, whatever set_params does later.
        self._settings = {
            "method": self.method,
            "mode": self.mode,
            "rule": describe_rule(*rule),
            "description": description,
            "targets": targets.names,
        }

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self._support.copy()

    def transform(self, X: Data) -> Data:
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
            return X.iloc[:, columns]  # each column keeps its own dtype
        return matrix.select(columns)

    def inverse_transform(self, X: Data) -> Data:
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

    def summary(self) -> Summary:
        """Report the counts and the leading features.

        Returns
        -------
        Summary
            Its ``to_frame()`` has one row a feature, strongest first, with the columns
            ``name``, ``target`` (if there are several), ``slope``, ``statistic``,
            ``pvalue``, ``adjusted_pvalue``, ``r2``, ``n_observations``, ``status``
            and ``selected``.
        """
        check_is_fitted(self)
        return summarise(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.nan_policy == "omit"
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32", "float16"]
        return tags
