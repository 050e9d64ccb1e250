"""The projection of y on any set of columns, in O(np²) with no n × n matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import add
from typing import Any

import numpy as np
from scipy.linalg import lapack

from skr2._data.alerts import warn
from skr2._data.aliases import Array, Block, Index
from skr2._data.scaling import MAX_ROUNDING, column_norms
from skr2._inference.dependence import Dependence
from skr2._inference.estimate import Estimate
from skr2._inference.leverage import adjust, span
from skr2._r2.loads import Loads
from skr2._r2.sample import Sample
from skr2._r2.squares import NestedSquares, dominant_unit, sum_of_squares
from skr2._r2.support import find_support
from skr2._r2.triangle import Standardiser, find_standardiser, triangular_factor


@dataclass(frozen=True)
class Model:
    """The span of some columns, with Q an orthonormal basis of it over the rows."""

    columns: Array
    # Q in the coordinates of the sample's triangular factor.
    basis: Array
    # The matrix that turns standardised rows into the rows of Q.
    transform: Array
    # Qᵗy, and the residual sum of squares: exactly 0 if it is only rounding.
    coordinates: Array
    rss: float

    @property
    def rank(self) -> int:
        return len(self.coordinates)

    def beyond(self, smaller: "Model") -> Array:
        """An orthonormal basis, in Q, of what this model adds to a smaller one."""
        if not smaller.rank:
            return np.eye(self.rank)
        return np.linalg.svd(self.basis.T @ smaller.basis)[0][:, smaller.rank :]


@dataclass(frozen=True)
class Fit:
    """What one pass over the rows learns of a model."""

    model: Model
    dependence: Dependence
    squares: Estimate
    # One value a row, as columns.
    residuals: Array
    leverage: Array
    # The covariance of Qᵗy, from leverage-corrected (HC2) residuals. From `fit_pair`,
    # only its trace beyond the first model is right, which is all `overfit` needs.
    noise_covariance: Array
    # The projection on the directions of Q that a single unit determines. Their
    # residuals are zero whatever the noise, so `mean_square` stands in for theirs.
    blind: Array
    # For the coefficients: the estimator's digest of the scores, and each band's loads.
    scores: Any
    loads: list[Loads]

    @property
    def mean_square(self) -> float:
        return self.model.rss / max(self.dependence.n_rows - self.model.rank, 1)

    def overfit(self, smaller: Model) -> float:
        """What noise alone is expected to explain, beyond a smaller model."""
        added = self.model.beyond(smaller)
        covariance = self.noise_covariance + self.mean_square * self.blind
        return max(float(np.sum(added * (covariance @ added))), 0.0)

    def over(self, smaller: "Fit") -> NestedSquares:
        small_rank = np.array([smaller.model.rank])
        large_rank = np.array([self.model.rank])
        return NestedSquares(
            smaller.squares,
            self.squares if large_rank > small_rank else smaller.squares,
            small_rank,
            large_rank,
            np.array([self.overfit(smaller.model)]),
            find_support(
                self.leverage - smaller.leverage,
                large_rank - small_rank,
                self.dependence,
            ),
        )


@dataclass(frozen=True)
class _Request:
    """What a pass is to compute. See `FactoredSample.fit` and `fit_pair`."""

    models: Sequence[Model]
    scores: bool
    contrasts: Array | None = None
    trace_only: bool = False


class FactoredSample:
    """A sample's standardised columns [1, X, extra, y], factored once."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        with sample.least_squares_memory():
            self.standardise = find_standardiser(sample)
            self.triangle = triangular_factor(sample, self.standardise)
        self.scaling = self.standardise.scaling
        # How long a residual of each column can be, and still be rounding error.
        self.rounding = self.scaling.noise(
            column_norms(self.triangle), sample.weights.sum(), len(sample.y)
        )
        p = sample.X.shape[1]
        self.x_columns = np.arange(1, p + 1)
        self.extra_columns = np.arange(p + 1, len(self.rounding) - 1)

    def model(self, *columns: Array) -> Model:
        """The model with the intercept, if there is one, and all of `columns`."""
        chosen = np.concatenate([np.arange(int(self.sample.intercept)), *columns])
        basis, triangle, kept = span(self.triangle[:, chosen], self.rounding[chosen])
        transform = np.zeros((len(self.rounding), len(kept)))
        if len(kept):
            transform[chosen[kept]] = lapack.dtrtri(triangle)[0]
        y = self.triangle[:, -1]
        coordinates = y @ basis
        residual = y - basis @ coordinates
        rss = float(residual @ residual)
        rounding = self.rounding[-1] + np.abs(transform @ coordinates) @ self.rounding
        if rss <= min(rounding**2, MAX_ROUNDING**2 * (y @ y)):
            rss = 0.0
        own = chosen[int(self.sample.intercept) :]
        return Model(own, basis, transform, coordinates, rss)

    def map_bands(self, function: Callable[[Array], Array]) -> Array:
        """Stack the values of `function` on the bands of standardised rows."""
        X = self.sample.X
        tasks = [
            (band, partial(_apply, function, self.standardise.subset(band)))
            for band in X.bands()
        ]
        return np.concatenate(X.fold_rows(tasks))

    def fit(self, *models: Model, scores: bool = False) -> list[Fit]:
        """Fit the models in one pass. The first must lie inside all the others.

        With `scores`, keep what the last one's coefficient covariance needs.
        """
        return self._fit(_Request(models, scores))

    def fit_pair(
        self, base: Model, full: Model, *, scores: bool, contrasts: Array | None = None
    ) -> list[Fit]:
        """As `fit`, but quicker: `full` can then be compared with `base` alone.

        Each row of `contrasts` maps Qᵗy to a coefficient of `full`. If they are given,
        the fit also keeps each unit's load in each coefficient.
        """
        dependence = self.sample.dependence
        independent_rows = dependence.units is None and not dependence.serial
        return self._fit(_Request((base, full), scores, contrasts, independent_rows))

    def _fit(self, request: _Request) -> list[Fit]:
        X, dependence = self.sample.X, self.sample.dependence
        bands = dependence.whole_units(X.bands())
        project = partial(_project, request)
        parts = X.fold_rows(
            [
                (b, partial(project, self.standardise.subset(b), dependence.subset(b)))
                for b in bands
            ]
        ).parts
        estimator = dependence.as_calibrated().estimator
        gather = partial(_scatter, bands=bands, n=X.shape[0])
        fits = []
        for model, part in zip(request.models, parts, strict=True):
            residuals = gather(part.residuals)
            fit = Fit(
                model=model,
                dependence=dependence,
                squares=sum_of_squares(residuals, gather(part.half), dependence),
                residuals=residuals,
                leverage=gather(part.leverage),
                noise_covariance=estimator.covariance(part.noise),
                blind=part.blind,
                scores=part.scores,
                loads=part.loads,
            )
            fits.append(fit)
        largest = int(np.argmax([model.rank for model in request.models]))
        if dependence.serial:
            # A slow error can hide in y beneath the columns' effects.
            series = np.hstack([fits[k].residuals for k in sorted({0, largest})])
            dependence.warn_if_persistent(dependence.unit_sums(series))
        _warn_of_cluster_effects(fits[0], fits[largest])
        self._refit_without_dominant_unit(fits)
        return fits

    def _refit_without_dominant_unit(self, fits: list[Fit]) -> None:
        found = dominant_unit(fits[0].squares, self.sample.dependence)
        if found is None:
            return
        unit, others = found
        rest = FactoredSample(self.sample.keep_rows(others))
        factor = rest.scaling.factor[-1]
        units_squared = (self.scaling.factor[-1] / factor) ** 2 if factor else 0.0
        for fit in fits:
            fit.squares.left_out[unit] = (
                rest.model(fit.model.columns).rss * units_squared
            )


def _warn_of_cluster_effects(base: Fit, full: Fit) -> None:
    """Warn if `full` adds to `base` an effect for each cluster, or for most."""
    dependence = full.dependence
    if dependence.units is None or full.model.rank >= dependence.n_rows:
        return
    # A projection's trace counts its directions: here, one for each cluster's dummy.
    added = round(np.trace(full.blind) - np.trace(base.blind))
    if added > max(dependence.n_units / 2, 1):
        warn(
            "The model has a dummy for most clusters. A cluster's effect cannot be "
            "told from noise that its rows share, so R² counts that noise as "
            "explained, and its interval and test may miss the R² of the true effects. "
            "Use partial_r2 with the cluster labels as covariates, for the R² within "
            "clusters."
        )


@dataclass(frozen=True)
class _Part:
    """One model's results on some bands. Lists join, and arrays add."""

    residuals: list[Array]
    half: list[Array]
    leverage: list[Array]
    noise: Any
    blind: Array
    scores: Any
    loads: list[Loads]

    def __add__(self, other: "_Part") -> "_Part":
        return _Part(*map(add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class _Parts:
    parts: list[_Part]

    def __add__(self, other: "_Parts") -> "_Parts":
        return _Parts([a + b for a, b in zip(self.parts, other.parts, strict=True)])


def _project(
    request: _Request, standardise: Standardiser, dependence: Dependence, block: Block
) -> _Parts:
    band, estimator = standardise(block), dependence.estimator
    parts: list[_Part] = []

    def digest(q: Array, errors: Array) -> Any:
        return estimator.digest(dependence.unit_sums(q * errors[:, None]))

    for model in request.models:
        q = (model.transform.T @ band.T).T  # column-major, for quick row scaling
        residuals = (band[:, -1] - q @ model.coordinates) * (model.rss > 0)
        adjusted = adjust(q, residuals, dependence.units)
        if request.trace_only and parts:
            # For independent rows the trace is Σ (h − h₀) e² / (1 − h), which takes
            # O(n) in place of O(np²). A multiple of I carries it.
            trace = adjusted.half**2 @ (adjusted.leverage - parts[0].leverage[0])
            n_added = max(model.rank - request.models[0].rank, 1)
            noise = np.eye(model.rank) * trace / n_added
        else:
            noise = digest(q, adjusted.half)
        scores, loads = [], []
        is_last = len(parts) == len(request.models) - 1
        if is_last and request.scores:
            scores = digest(q, adjusted.full if dependence.calibrated else residuals)
        if is_last and request.contrasts is not None:
            a = (request.contrasts @ q.T).T
            loads = [Loads.of(a, adjusted.full, standardise.root_weights, dependence)]
        rows = [residuals], [adjusted.half], [adjusted.leverage]
        parts.append(_Part(*rows, noise, adjusted.blind, scores, loads))
    return _Parts(parts)


def _apply(
    function: Callable[[Array], Array], standardise: Standardiser, block: Block
) -> list[Array]:
    return [function(standardise(block))]


def _scatter(pieces: list[Array], bands: list[Index], n: int) -> Array:
    column = np.empty((n, 1))
    for piece, band in zip(pieces, bands, strict=True):
        column[band, 0] = piece
    return column
