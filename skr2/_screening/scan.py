"""The passes over X that turn its columns into moments."""

from dataclasses import dataclass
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
from skr2._screening.expansion import Expanded, expand, make_weights
from skr2._screening.explicit import complete_moments
from skr2._screening.missing import incomplete_moments
from skr2._screening.moments import Moments
from skr2._screening.residuals import coordinates, on_residuals
from skr2._screening.sums import Engine, power_sums

# Loading Numba takes about half a second. From this many dense cells on, a few fits
# win that back; a stored sparse value costs NumPy about as much as eight cells.
_NUMBA_CELLS, _SPARSE_COST = 5e7, 8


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
class Scan:
    X: Matrix
    study: Study
    engine: Engine
    omit_nan: bool = False
    chunk_size: int | None = None
    n_jobs: int | None = None
    verbose: int = 0

    def run(self) -> Moments:
        # A long-run variance needs whole columns, and so does a column with holes.
        if self.study.dependence.serial or (self.omit_nan and self._has_many_holes()):
            return self._explicit(np.arange(self.X.shape[1]), "Screening")
        expanded = self._from_sums()
        if len(doubtful := np.flatnonzero(expanded.doubtful)):
            overwrite(
                expanded.moments, doubtful, self._explicit(doubtful, "Rechecking")
            )
        return expanded.moments

    def _has_many_holes(self) -> bool:
        """Whether nearly all the first columns would waste a pass for the sums."""
        if not self.X.in_memory:  # looking could cost as much as that pass
            return False
        n, p = self.X.shape
        first = self.X.whole_columns(np.arange(min(p, 100)))[0]
        tiles = column_tiles(self.X.read(slice(0, n), first))
        holed = np.concatenate([np.isnan(tile).any(axis=0) for _, tile in tiles])
        return bool(holed.mean() > 0.9)

    def _fold(self, strips: list[Strip], label: str) -> list[Any]:
        total = sum(count(strip.columns) for strip in strips)
        with progress_bar(total, label, self.verbose) as progress:
            return self.X.fold(strips, self.n_jobs, progress)

    def _from_sums(self) -> Expanded:
        study, weights = self.study, make_weights(self.study)
        width = max(COPY_CELLS // 2 // weights.n_sums, 1)
        row_blocks, strips = self.X.grid(min(width, self.chunk_size or width))
        tasks = [
            (rows, partial(power_sums, weights.subset(rows), self.engine))
            for rows in row_blocks
        ]
        work = [Strip(c, tasks, partial(expand, study)) for c in strips]
        if study.adjustment.rank > 1:
            basis = study.adjustment.basis
            project = [(rows, partial(coordinates, basis[rows])) for rows in row_blocks]
            fits = self._fold([Strip(c, project) for c in strips], "Adjusting")
            work = list(map(partial(on_residuals, study), work, fits))
        return join(self._fold(work, "Screening"))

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
