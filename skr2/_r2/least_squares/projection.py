"""The last pass over the rows: residuals, leverages and the sums for robust errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np

from skr2._inference.dependence import Dependence
from skr2._inference.leverage import adjust
from skr2._r2.least_squares.loads import Loads
from skr2._r2.least_squares.models import Model
from skr2._r2.least_squares.products import Multiplier
from skr2._r2.least_squares.triangle import Standardiser
from skr2._r2.sample import Sample
from skr2._utils.types import Array, Block, Index


@dataclass(frozen=True)
class Request:
    """What a pass is to compute. See `FactoredSample.fit` and `fit_pair`."""

    models: Sequence[Model]
    scores: bool
    contrasts: Multiplier | None = None
    trace_only: bool = False
    influence: bool = True


@dataclass(frozen=True)
class Sums:
    """What adds up over the bands of rows. `Fit` says what each is."""

    # One for each model.
    noise: list[Any]
    blind: list[Array]
    # For the last model, if they were asked for.
    scores: Any
    loads: Loads | None

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            list(map(add, self.noise, other.noise)),
            list(map(add, self.blind, other.blind)),
            None if self.scores is None else self.scores + other.scores,
            self.loads + other.loads if self.loads and other.loads else None,
        )


@dataclass(frozen=True)
class _Projected:
    """For each of some bands, the values of its rows; and the bands' sums."""

    per_row: list[list[Array]]
    sums: Sums

    def __add__(self, other: "_Projected") -> "_Projected":
        return _Projected(self.per_row + other.per_row, self.sums + other.sums)


def project(
    sample: Sample, standardise: Standardiser, request: Request
) -> tuple[Array, Sums]:
    """Three columns a model, and the sums over the rows.

    The columns are the residuals e, the squares of (I − H)^(−1/2) e, and the leverages.
    """
    X, dependence = sample.X, sample.dependence
    per_row = np.empty((len(request.models), 3, X.shape[0], 1))
    columns = per_row.reshape(-1, X.shape[0])

    def read(bands: list[Index]) -> Sums:
        task = partial(_project, request)
        found = X.fold_rows(
            [
                (b, partial(task, standardise.subset(b), dependence.subset(b)))
                for b in bands
            ]
        )
        for band, pieces in zip(bands, found.per_row, strict=True):
            for column, piece in zip(columns, pieces, strict=True):
                column[band] = piece
        return found.sums

    # Putting each band's values away at once lets the next band reuse their memory.
    # Files and Dask need to be given all the bands together, to plan their reading.
    bands = dependence.whole_units(X.bands())
    batches = [[band] for band in bands] if X.in_memory else [bands]
    return per_row, reduce(add, map(read, batches))


def _project(
    request: Request, standardise: Standardiser, dependence: Dependence, block: Block
) -> _Projected:
    band, digest = standardise(block), dependence.estimator.digest
    absorbed = standardise.absorbed
    per_row, noise, blind = [], [], []
    for k, model in enumerate(request.models):
        q = model.to_q(band)
        residuals = band[:, -1] - q.dot(model.coordinates)
        if not model.rss:
            residuals[:] = 0
        adjusted = (absorbed.adjust if absorbed else adjust)(
            q, residuals, dependence.units
        )
        drops = adjusted.half**2
        per_row += [residuals, drops, adjusted.leverage]
        blind.append(adjusted.blind)
        if not request.trace_only:
            halves = q * adjusted.half[:, None]
            if absorbed and dependence.serial:
                halves = np.hstack(
                    [halves, absorbed.two_columns() * adjusted.half[:, None]]
                )
            noise.append(digest(dependence.unit_sums(halves)))
        elif k == 0:
            base_leverage = adjusted.leverage
            noise.append(0.0)
        else:
            # For independent rows the trace is Σ (h − h₀) e² / (1 − h), which takes
            # O(n) in place of O(np²).
            noise.append(float(drops @ (adjusted.leverage - base_leverage)))

    # The rest is about the last model. Arrays go as soon as they are spent: the fewer
    # are held at once, the more of the work stays in the cache.
    del band
    a = request.contrasts(q) if request.contrasts else None
    scores = loads = None
    if request.scores:
        q *= (adjusted.full if dependence.calibrated else residuals)[:, None]
        scores = digest(dependence.unit_sums(q))
    del q
    if a is not None:
        loads = Loads.of(a, adjusted.full, standardise.root_weights, dependence)
    return _Projected([per_row], Sums(noise, blind, scores, loads))
