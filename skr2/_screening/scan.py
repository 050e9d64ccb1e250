"""The passes over X that turn its columns into moments."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skr2._data.alerts import import_extra
from skr2._data.aliases import Array, Block
from skr2._data.blocks import CACHE_CELLS, COPY_CELLS, column_tiles, count
from skr2._data.matrix import Matrix, Strip
from skr2._data.parallel import progress_bar
from skr2._data.records import join, overwrite
from skr2._screening.contrasts import Study
from skr2._screening.expansion import Expanded, expand, is_trusted, make_weights
from skr2._screening.explicit import complete_moments
from skr2._screening.missing import incomplete_moments
from skr2._screening.moments import Moments
from skr2._screening.sums import Engine, PowerSums, Weights, power_sums

# Loading Numba takes about half a second. From this many dense cells on, a few fits
# win that back; a stored sparse value costs NumPy about as much as eight cells.
_NUMBA_CELLS, _SPARSE_COST = 5e7, 8
# Subtracting the covariates' fit leaves too few digits of a smaller sum of squares.
_EXPLAINED = 1e-8


def choose_engine(engine: str, X: Matrix) -> Engine:
    if engine == "auto":
        dense = X.cells == X.shape[0] * X.shape[1]
        if X.cells * (1 if dense else _SPARSE_COST) < _NUMBA_CELLS:
            return "numpy"
        try:
            return choose_engine("numba", X)
        except ImportError:
            return "numpy"
    if engine == "numba":
        import_extra("numba", "fast", "engine='numba'")
        return "numba"
    return "numpy"


class _NonFinite(Exception):
    """A block holds a value that is not allowed."""


@dataclass(frozen=True)
class _Projection:
    """Each column's fit on the intercept and the covariates."""

    mean: Array
    coordinates: Array
    squares: Array
    trusted: Array
    varies: Array


@dataclass(frozen=True)
class Scan:
    X: Matrix
    study: Study
    engine: Engine
    omit_nan: bool = False
    chunk_size: int | None = None
    n_jobs: int | None = None
    verbose: int = 0

    def run(self) -> Moments:
        # A long-run variance is no sum over rows, so it needs whole columns.
        if self.study.dependence.serial:
            return self._explicit(np.arange(self.X.shape[1]), "Screening")
        expanded = self._from_sums()
        if len(doubtful := np.flatnonzero(expanded.doubtful)):
            overwrite(
                expanded.moments, doubtful, self._explicit(doubtful, "Rechecking")
            )
        return expanded.moments

    def _fold(self, strips: list[Strip], label: str) -> list[Any]:
        total = sum(count(strip.columns) for strip in strips)
        with progress_bar(total, label, self.verbose) as progress:
            return self.X.fold(strips, self.n_jobs, progress)

    def _grid(
        self, weights: Weights
    ) -> tuple[list[tuple[slice, Weights]], list[slice]]:
        """Blocks of rows with their weights, and strips whose sums fit in memory."""
        sums_per_column = sum(
            len(total) * (weights.degrees[name] + 1)
            for name, total in weights.totals.items()
        )
        width = max(COPY_CELLS // 2 // sums_per_column, 1)
        row_blocks, strips = self.X.grid(min(width, self.chunk_size or width))
        return [(rows, weights.subset(rows)) for rows in row_blocks], strips

    def _from_sums(self) -> Expanded:
        study = self.study
        row_blocks, strips = self._grid(make_weights(study))
        finish = partial(expand, study)
        if study.adjustment.rank == 1:
            tasks = [
                (rows, partial(power_sums, w, self.engine)) for rows, w in row_blocks
            ]
            return join(
                self._fold([Strip(c, tasks, finish) for c in strips], "Screening")
            )

        fit, basis = self._project(), study.adjustment.basis
        residual_strips = [
            Strip(
                c,
                [
                    (
                        rows,
                        partial(
                            _residual_sums,
                            w,
                            self.engine,
                            basis[rows],
                            fit.mean[c],
                            fit.coordinates[:, c],
                        ),
                    )
                    for rows, w in row_blocks
                ],
                partial(_expand_residuals, study, fit.squares[c]),
            )
            for c in strips
        ]
        expanded = join(self._fold(residual_strips, "Screening"))
        return replace(
            expanded, doubtful=fit.varies & (expanded.doubtful | ~fit.trusted)
        )

    def _project(self) -> _Projection:
        basis = self.study.adjustment.basis
        weights = Weights(
            {"one": np.ones((1, len(basis))), "basis": basis.T}, {"one": 2, "basis": 1}
        )
        row_blocks, strips = self._grid(weights)
        # This is a matrix product, at which BLAS beats the compiled kernels.
        tasks = [(rows, partial(power_sums, w, "numpy")) for rows, w in row_blocks]
        return join(
            self._fold([Strip(c, tasks, _projection) for c in strips], "Adjusting")
        )

    def _explicit(self, columns: Array, label: str) -> Moments:
        tasks = [
            (
                slice(0, self.X.shape[0]),
                partial(_explicit, self.study, self.engine, self.omit_nan),
            )
        ]
        groups = self.X.whole_columns(columns, self.chunk_size)
        try:
            return join(self._fold([Strip(group, tasks) for group in groups], label))
        except _NonFinite:
            pass
        self.X.check_finite(allow_nan=self.omit_nan)
        raise ValueError("X holds values beyond the range of float64. Rescale it.")


def _projection(raw: PowerSums) -> _Projection:
    with np.errstate(all="ignore"):  # what goes wrong here is not trusted
        sums = raw.about(raw.mean_offset)
        squares = sums["one"][2, 0]
        return _Projection(
            raw.shift + raw.mean_offset,
            sums["basis"][1],
            squares,
            is_trusted(raw, squares),
            raw.varies,
        )


def _residual_sums(
    weights: Weights,
    engine: Engine,
    basis: Array,
    mean: Array,
    coordinates: Array,
    block: Block,
) -> PowerSums:
    parts = []
    for columns, tile in column_tiles(block, 4 * CACHE_CELLS):
        with np.errstate(all="ignore"):
            residuals = np.subtract(tile, mean[columns], order="C")
            residuals -= basis @ coordinates[:, columns]
        parts.append(power_sums(weights, engine, residuals))
    return join(parts)


def _expand_residuals(study: Study, squares: Array, raw: PowerSums) -> Expanded:
    expanded = expand(study, raw)
    explained = ~(raw.sums["one"][2, 0] > _EXPLAINED * squares)
    return replace(expanded, doubtful=expanded.doubtful | explained)


def _explicit(study: Study, engine: Engine, omit_nan: bool, block: Block) -> Moments:
    parts = []
    for _, tile in column_tiles(block, (4 if omit_nan else 1) * CACHE_CELLS):
        columns = np.asfortranarray(tile, dtype=np.float64)
        if np.isfinite(columns).all():
            parts.append(complete_moments(study, columns))
        elif omit_nan and not np.isinf(columns).any():
            parts.append(incomplete_moments(study, columns, engine))
        else:
            raise _NonFinite
    return join(parts)
