"""The projection of y on any set of columns, in O(np²) with no n × n matrix."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from skr2._data.aliases import Array, Block, Index
from skr2._data.scaling import MAX_ROUNDING, column_norms
from skr2._inference.dependence import Dependence
from skr2._inference.estimate import Estimate
from skr2._inference.leverage import adjust, span
from skr2._r2.sample import Sample
from skr2._r2.squares import NestedSquares, dominant_unit, sum_of_squares
from skr2._r2.triangle import Standardiser, find_standardiser, triangular_factor


@dataclass(frozen=True)
class Model:
    """The span of some columns, with Q an orthonormal basis of it over the rows."""

    columns: Array
    # Q in the coordinates of the factored's triangle, and from standardised rows.
    basis: Array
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
    model: Model
    squares: Estimate
    # The covariance of Qᵗy from leverage-corrected (HC2) residuals. If only two models
    # were fitted, a multiple of I with the same trace beyond the first may stand in.
    noise: Array
    # For the coefficients: a digest of the scores, and what they are blind to.
    scores: Any
    blind: Array

    def overfit(self, smaller: Model) -> float:
        """What noise alone is expected to explain, beyond a smaller model."""
        added = self.model.beyond(smaller)
        return max(float(np.sum(added * (self.noise @ added))), 0.0)

    def over(self, smaller: "Fit") -> NestedSquares:
        adds_nothing = self.model.rank <= smaller.model.rank
        return NestedSquares(
            smaller.squares,
            smaller.squares if adds_nothing else self.squares,
            np.array([smaller.model.rank]),
            np.array([self.model.rank]),
            np.array([self.overfit(smaller.model)]),
        )


class FactoredSample:
    """A sample's standardised columns [1, X, extra, y], factored once."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.standardise = find_standardiser(sample)
        self.scaling = self.standardise.scaling
        self.triangle = triangular_factor(sample, self.standardise)
        self.noise = self.scaling.noise(
            column_norms(self.triangle), sample.weights.sum(), len(sample.y)
        )
        p = sample.X.shape[1]
        self.x_columns = np.arange(1, p + 1)
        self.extra_columns = np.arange(p + 1, len(self.noise) - 1)

    def model(self, *columns: Array) -> Model:
        """The model with the intercept, if there is one, and all of `columns`."""
        chosen = np.concatenate([np.arange(int(self.sample.intercept)), *columns])
        basis, triangle, kept = span(self.triangle[:, chosen], self.noise[chosen])
        transform = np.zeros((len(self.noise), len(kept)))
        if len(kept):
            transform[chosen[kept]] = lapack.dtrtri(triangle)[0]
        y = self.triangle[:, -1]
        coordinates = y @ basis
        residual = y - basis @ coordinates
        rss = float(residual @ residual)
        rounding = self.noise[-1] + np.abs(transform @ coordinates) @ self.noise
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
        X, dependence = self.sample.X, self.sample.dependence
        bands = dependence.whole_units(X.bands())
        project = partial(_project, models, scores)
        parts = X.fold_rows(
            [
                (b, partial(project, self.standardise.subset(b), dependence.subset(b)))
                for b in bands
            ]
        ).parts
        fits: list[Fit] = []
        for model, part in zip(models, parts, strict=True):
            residuals = _scatter(part.residuals, bands, X.shape[0])
            half = _scatter(part.half, bands, X.shape[0])
            if not fits:
                dependence.warn_if_persistent(dependence.unit_sums(residuals))
            # For a unit that is fitted exactly, the average variance stands in.
            blind = part.blind * model.rss / max(X.shape[0] - model.rank, 1)
            noise = dependence.as_calibrated().estimator.covariance(part.noise) + blind
            squares = sum_of_squares(residuals, half, dependence)
            fits.append(Fit(model, squares, noise, part.scores, blind))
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


@dataclass(frozen=True)
class _Part:
    """One model's results on some bands. Lists join, and arrays add."""

    residuals: list[Array]
    half: list[Array]
    noise: Any
    scores: Any
    blind: Array

    def __add__(self, other: "_Part") -> "_Part":
        return _Part(
            self.residuals + other.residuals,
            self.half + other.half,
            self.noise + other.noise,
            self.scores + other.scores,
            self.blind + other.blind,
        )


@dataclass(frozen=True)
class _Parts:
    parts: list[_Part]

    def __add__(self, other: "_Parts") -> "_Parts":
        return _Parts([a + b for a, b in zip(self.parts, other.parts, strict=True)])


def _project(
    models: Sequence[Model],
    scores: bool,
    standardise: Standardiser,
    dependence: Dependence,
    block: Block,
) -> _Parts:
    band, parts = standardise(block), []
    first_leverage = None

    def digest(q: Array, errors: Array) -> Any:
        return dependence.estimator.digest(dependence.unit_sums(q * errors[:, None]))

    for model in models:
        q = (model.transform.T @ band.T).T  # column-major, for quick row scaling
        residuals = (band[:, -1] - q @ model.coordinates) * (model.rss > 0)
        adjusted = adjust(q, residuals, dependence.units)
        if first_leverage is None:
            noise = digest(q, adjusted.half)
        else:
            total = adjusted.half**2 @ (adjusted.leverage - first_leverage)
            noise = np.eye(model.rank) * total / max(model.rank - models[0].rank, 1)
        if len(models) == 2 and not dependence.serial:
            first_leverage = adjusted.leverage
        errors = adjusted.full if dependence.calibrated else residuals
        kept = digest(q, errors) if scores and model is models[-1] else []
        parts.append(_Part([residuals], [adjusted.half], noise, kept, adjusted.blind))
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
