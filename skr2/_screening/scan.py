"""Which pass takes which columns of X, and how its blocks are shared out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from skr2._data.aliases import Array, Block, Index
from skr2._data.blocks import CACHE_CELLS, COPY_CELLS, column_tiles, count, slices, take
from skr2._data.matrix import Matrix, Strip, Task
from skr2._data.memory import require_memory
from skr2._data.parallel import progress_bar
from skr2._screening.associations import Associations, Status
from skr2._screening.methods.base import Method
from skr2._screening.passes.classes import ClassPass
from skr2._screening.passes.engine import Engine
from skr2._screening.passes.powers import PowerSums
from skr2._screening.passes.weighted import WeightedPass
from skr2._screening.study import Part, Study
from skr2._screening.terms import ROWS, UX
from skr2._screening.whole import NonFinite, WholeColumns, from_sums

# The most sums to hold for a strip of columns. Where a narrower strip would mean
# reading X again, as from a file or by compressed rows, the larger allowance applies.
_SUMS, _SUMS_IF_REREAD = COPY_CELLS // 2, 16 * COPY_CELLS
# If more than this share of the first columns have holes, the sums are not tried.
_MOSTLY_HOLED, _FIRST_COLUMNS = 0.9, 100
# With more numeric targets than this, centring X first saves more than it costs.
_MANY_TARGETS = 16
# Six float64 arrays and three of one byte.
_BYTES_A_PAIR = 51


@dataclass(frozen=True)
class Scan:
    """Sums serve nearly all columns. The rest are then read whole, and redone."""

    X: Matrix
    study: Study
    method: Method
    engine: Engine
    omit_nan: bool = False
    chunk_size: int | None = None
    n_jobs: int | None = None
    verbose: int = 0

    def run(self) -> Associations:
        study, shape = self.study, (len(self.study.targets), self.X.shape[1])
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
        if parts := [part for part in study.parts if doubtful[part.targets].any()]:
            test = WholeColumns(self.method, self.engine, self.omit_nan).test
            self.on_whole_columns(
                parts,
                np.flatnonzero(doubtful.any(axis=0)),
                lambda part, columns: partial(test, part),
                lambda part, columns, piece: found.put(part.targets, columns, piece),
                label,
            )
        return found

    def on_whole_columns(
        self,
        parts: Sequence[Part],
        columns: Array,
        make_task: Callable[[Part, Index], Task],
        store: Callable[[Part, Index, Any], None],
        label: str,
        max_width: int | None = None,
    ) -> None:
        """Read the columns at full height, and run each part's task on its rows."""
        n = self.X.shape[0]
        widths = [width for width in (self.chunk_size, max_width) if width]
        strips, rows = [], [_within(part.rows, n) for part in parts]
        for group in self.X.whole_columns(columns, min(widths, default=None)):
            tasks = list(
                zip(rows, [make_task(part, group) for part in parts], strict=True)
            )
            strips.append(Strip(group, [(slice(0, n), partial(_each, tasks))]))

        def store_all(strip: int, pieces: Sequence[Any]) -> None:
            for part, piece in zip(parts, pieces, strict=True):
                store(part, strips[strip].columns, piece)

        try:
            return self._fold(strips, store_all, label, len(self.study.targets))
        except NonFinite:
            pass
        self.X.check_finite(allow_nan=self.omit_nan)
        raise ValueError("X holds values beyond the range of float64. Rescale it.")

    def _has_many_holes(self) -> bool:
        if not self.X.in_memory:  # looking could cost as much as the wasted pass
            return False
        n, p = self.X.shape
        first = self.X.whole_columns(np.arange(min(p, _FIRST_COLUMNS)))[0]
        tiles = column_tiles(self.X.read(slice(0, n), first))
        holed = np.concatenate([np.isnan(tile).any(axis=0) for _, tile in tiles])
        return bool(holed.mean() > _MOSTLY_HOLED)

    def _from_sums(self, found: Associations, doubtful: Array) -> None:
        study, clustered = self.study, self.study.dependence.units is not None
        terms = [ROWS, UX, *self.method.terms(clustered)]
        fit_first = bool(study.covariates.shape[1]) or self._centring_pays()
        if study.by_class:
            parts = [Part(study, slice(0, len(study.targets)))]
            passes: list[Any] = [ClassPass(study, terms, self.engine)]
        else:
            parts = study.parts
            passes = [
                WeightedPass(p.study, terms, self.engine, fit_first) for p in parts
            ]
        n_sums = sum(f.n_sums for each in passes for f in each.families.values())
        row_blocks, strips = self.X.grid(self._strip_width(n_sums))
        # For each block of rows and each part: the part's rows that lie in the block.
        used = [part.rows for part in parts]
        shares = [[_share(own, rows) for own in used] for rows in row_blocks]

        def work(columns: slice, make_task: Callable[[int, slice], Task]) -> Strip:
            tasks = [
                [(at, make_task(k, own)) for k, (own, at) in enumerate(share)]
                for share in shares
            ]
            blocks = zip(row_blocks, tasks, strict=True)
            return Strip(columns, [(rows, partial(_each, own)) for rows, own in blocks])

        fits: list[Sequence[Any]] = [[None] * len(parts)] * len(strips)
        if fit_first:
            fitting = [work(c, lambda k, own: passes[k].fit_task(own)) for c in strips]
            self._fold(fitting, fits.__setitem__, "Adjusting", 1)

        def summing(strip: int, k: int, own: slice) -> Task:
            fit, width = fits[strip][k], count(strips[strip])
            tasks = [
                (some, passes[k].task(own, None if fit is None else fit[:, some]))
                for some in slices(width, self.chunk_size or width)
            ]
            return partial(_in_chunks, tasks)

        def store(strip: int, totals: Sequence[PowerSums]) -> None:
            start, width = strips[strip].start, count(strips[strip])
            # A few columns at a time, so that the arithmetic stays in cache.
            step = max(4 * CACHE_CELLS * len(parts) // n_sums, 16)
            for part, each, raw, fit in zip(
                parts, passes, totals, fits[strip], strict=True
            ):
                for some in slices(width, min(step, CACHE_CELLS // 4)):
                    columns = slice(start + some.start, start + some.stop)
                    with np.errstate(all="ignore"):  # what goes wrong is doubtful
                        own_fit = None if fit is None else fit[:, some]
                        sums = each.finish(raw.take(some), own_fit)
                        out = found.take(part.targets, columns)
                        doubts = from_sums(self.method, sums, clustered, out)
                    doubtful[part.targets, columns] = doubts

        summed = [work(c, partial(summing, s)) for s, c in enumerate(strips)]
        self._fold(summed, store, "Screening", n_sums)

    def _centring_pays(self) -> bool:
        """Whether a first read for the means costs less than the sums that it saves."""
        X, study = self.X, self.study
        cheap = X.in_memory and X.cells == X.shape[0] * X.shape[1]
        return cheap and not study.by_class and len(study.targets) > _MANY_TARGETS

    def _strip_width(self, n_sums: int) -> int:
        """As narrow as memory and `chunk_size` ask, if X is then still read once."""
        width, unit = max(_SUMS // n_sums, 1), self.X.narrowest_read
        width = min(width, self.chunk_size or width)
        return max(width - width % unit, min(unit, _SUMS_IF_REREAD // n_sums), 1)

    def _fold(
        self,
        strips: Sequence[Strip],
        store: Callable[[int, Any], None],
        label: str,
        numbers_a_column: int,
    ) -> None:
        """Run the strips, and hand each one's number and total to `store`."""
        widths = [count(strip.columns) for strip in strips]
        with progress_bar(sum(widths), label, self.verbose) as progress:
            if self.X.in_memory:
                finishing = [
                    replace(strip, finish=partial(store, k))
                    for k, strip in enumerate(strips)
                ]
                self.X.fold(finishing, self.n_jobs, progress)
                return
            # On Dask, `finish` would run on a worker. So the totals come back here.
            step = _SUMS_IF_REREAD // (numbers_a_column * max(widths))
            for batch in slices(len(strips), step):
                totals = self.X.fold(strips[batch], self.n_jobs, progress)
                for k, total in enumerate(totals, start=batch.start):
                    store(k, total)


def _share(rows: Array, block: slice) -> tuple[slice, Index]:
    """Which of the sorted `rows` lie in the block, and where in it they are."""
    first, last = np.searchsorted(rows, [block.start, block.stop]).tolist()
    return slice(first, last), _within(rows[first:last] - block.start, count(block))


def _within(positions: Array, length: int) -> Index:
    return slice(0, length) if len(positions) == length else positions


class _ByPart(list[Any]):
    """One result for each part, or None where a block had none of its rows."""

    def __add__(self, other: Any) -> "_ByPart":
        return _ByPart(
            b if a is None else a if b is None else a + b
            for a, b in zip(self, other, strict=True)
        )


def _each(tasks: Sequence[tuple[Index, Task]], block: Block) -> _ByPart:
    columns = slice(0, block.shape[1])
    return _ByPart(
        task(take(block, rows, columns)) if count(rows) else None
        for rows, task in tasks
    )


def _in_chunks(tasks: Sequence[tuple[slice, Task]], block: Block) -> PowerSums:
    rows = slice(0, block.shape[0])
    return PowerSums.side_by_side([task(take(block, rows, c)) for c, task in tasks])
