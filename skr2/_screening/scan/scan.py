"""Which pass takes which columns of X."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from skr2._data.matrix.base import Task
from skr2._data.matrix.blocks import CACHE_CELLS, column_tiles, count, slices, take
from skr2._screening.design.design import Part, Study
from skr2._screening.methods.base import Method
from skr2._screening.scan.engine import Engine
from skr2._screening.scan.reader import Reader
from skr2._screening.scan.regressions import Associations, Status
from skr2._screening.scan.sums.by_class import ClassPass
from skr2._screening.scan.sums.by_weight import WeightedPass
from skr2._screening.scan.sums.powers import PowerSums
from skr2._screening.scan.terms import ROWS, UX
from skr2._screening.scan.whole_columns import NonFinite, WholeColumns, from_sums
from skr2._utils.memory import require_memory
from skr2._utils.types import Array, Block

# If more than this share of the first columns have holes, the sums are not tried.
_MOSTLY_HOLED, _FIRST_COLUMNS = 0.9, 100
# With more numeric targets than this, centring X first saves more than it costs.
_MANY_TARGETS = 16
# Six float64 arrays and three of one byte.
_BYTES_A_PAIR = 51


@dataclass(frozen=True)
class Scan:
    """Sums serve nearly all columns. The rest are then read whole, and redone."""

    reader: Reader
    study: Study
    method: Method
    engine: Engine
    omit_nan: bool = False

    def run(self) -> Associations:
        study, shape = self.study, (len(self.study.targets), self.reader.X.shape[1])
        require_memory(
            _BYTES_A_PAIR * shape[0] * shape[1],
            f"The results for {shape[0]:,} targets and {shape[1]:,} columns",
            "Screen fewer targets or columns at a time.",
        )
        found = Associations.blank(*shape, holes=self.omit_nan)
        doubtful, label = np.ones(shape, dtype=bool), "Screening"
        # A long-run variance needs whole columns, and so does a column with holes.
        if not (study.dependence.serial or (self.omit_nan and self._has_many_holes())):
            self._from_sums(found, doubtful)
            label = "Rechecking"
        if (t := study.targets.reference) is not None:
            untested = Associations.untested(0, Status.REFERENCE)
            found.put(slice(t, t + 1), slice(0, shape[1]), untested)
            doubtful[t] = False
        if doubtful.any():
            self._from_whole_columns(found, doubtful, label)
        return found

    def _from_sums(self, found: Associations, doubtful: Array) -> None:
        reader, clustered = self.reader, self.study.dependence.units is not None
        parts, passes = self._choose_passes(clustered)
        n_sums = sum(f.n_sums for each in passes for f in each.families.values())
        blocks = reader.grid(n_sums)
        fits = self._fit(blocks, parts, passes)

        def make_task(k: int, columns: slice, rows: slice) -> Task:
            fit, width = fits.get((k, columns.start)), count(columns)
            chunks = slices(width, reader.chunk_size or width)
            return partial(
                _in_chunks, [(c, passes[k].task(rows, _cut(fit, c))) for c in chunks]
            )

        def store(k: int, columns: slice, raw: PowerSums) -> None:
            fit, targets = fits.get((k, columns.start)), parts[k].targets
            out, doubts = found.take(targets, columns), doubtful[targets, columns]
            # A few columns at a time, so that the arithmetic stays in cache.
            step = np.clip(
                16 * CACHE_CELLS * len(parts) // n_sums, 16, CACHE_CELLS // 4
            )
            for some in slices(count(columns), int(step)):
                with np.errstate(all="ignore"):  # what goes wrong here is doubtful
                    sums = passes[k].finish(raw.take(some), _cut(fit, some))
                    own = out.take(slice(None), some)
                    doubts[:, some] = from_sums(self.method, sums, clustered, own)

        reader.run(
            blocks, parts, make_task, store, label="Screening", numbers_a_column=n_sums
        )

    def _choose_passes(
        self, clustered: bool
    ) -> tuple[list[Part], Sequence[ClassPass | WeightedPass]]:
        study, X = self.study, self.reader.X
        terms = [ROWS, UX, *self.method.terms(clustered)]
        if study.by_class:
            whole = Part(study, slice(0, len(study.targets)))
            return [whole], [ClassPass(study, terms, self.engine)]
        cheap_to_read = X.in_memory and X.cells == X.shape[0] * X.shape[1]
        centring_pays = cheap_to_read and len(study.targets) > _MANY_TARGETS
        fit_first = bool(study.covariates.shape[1]) or centring_pays
        passes = [
            WeightedPass(p.study, terms, self.engine, fit_first) for p in study.parts
        ]
        return study.parts, passes

    def _fit(
        self,
        blocks: tuple[list[slice], list[slice]],
        parts: list[Part],
        passes: Sequence[ClassPass | WeightedPass],
    ) -> dict[tuple[int, int], Array]:
        """The columns' fits on the covariates, by part and strip."""
        fits: dict[tuple[int, int], Array] = {}
        if fitting := [
            p for p in passes if isinstance(p, WeightedPass) and p.fit_first
        ]:
            self.reader.run(
                blocks,
                parts,
                lambda k, columns, rows: fitting[k].fit_task(rows),
                lambda k, columns, fit: fits.update({(k, columns.start): fit}),
                label="Adjusting",
                numbers_a_column=1,
            )
        return fits

    def _from_whole_columns(
        self, found: Associations, doubtful: Array, label: str
    ) -> None:
        parts = [part for part in self.study.parts if doubtful[part.targets].any()]
        test = WholeColumns(self.method, self.engine, self.omit_nan).test
        try:
            return self.reader.run(
                self.reader.whole_columns(np.flatnonzero(doubtful.any(axis=0))),
                parts,
                lambda k, columns, rows: partial(test, parts[k]),
                lambda k, columns, piece: found.put(parts[k].targets, columns, piece),
                label=label,
                numbers_a_column=len(doubtful),
            )
        except NonFinite:
            pass
        self.reader.X.check_finite(allow_nan=self.omit_nan)
        raise ValueError("X holds values beyond the range of float64. Rescale it.")

    def _has_many_holes(self) -> bool:
        X = self.reader.X
        if not X.in_memory:  # looking could cost as much as the wasted pass
            return False
        first = X.whole_columns(np.arange(min(X.shape[1], _FIRST_COLUMNS)))[0]
        tiles = column_tiles(X.read(slice(0, X.shape[0]), first))
        holed = np.concatenate([np.isnan(tile).any(axis=0) for _, tile in tiles])
        return bool(holed.mean() > _MOSTLY_HOLED)


def _cut(fit: Array | None, columns: slice) -> Array | None:
    return None if fit is None else fit[:, columns]


def _in_chunks(tasks: Sequence[tuple[slice, Task]], block: Block) -> PowerSums:
    rows = slice(0, block.shape[0])
    return PowerSums.side_by_side([task(take(block, rows, c)) for c, task in tasks])
