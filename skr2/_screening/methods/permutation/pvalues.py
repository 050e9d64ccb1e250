"""P-values from shuffles of the target, with a studentised statistic."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np
from joblib import effective_n_jobs

from skr2._data.matrix.base import Task
from skr2._data.matrix.blocks import COPY_CELLS, column_tiles, is_sparse, slices, take
from skr2._inference.distributions import student_log_tail
from skr2._screening.design.design import Part, Study
from skr2._screening.methods import bimodality as modes
from skr2._screening.methods.calibrated import Calibrated
from skr2._screening.methods.permutation.counting import DenseColumns, SparseColumns
from skr2._screening.methods.permutation.shuffles import Shuffles, plan_shuffles
from skr2._screening.results.features import Shuffled, directed
from skr2._screening.scan.regressions import Associations, Status
from skr2._screening.scan.scan import Scan
from skr2._screening.scan.whole_columns import by_pattern
from skr2._utils.numerics import EPS
from skr2._utils.types import Alternative, Array, Block, Index

# A column stops once it has this many hits, after Besag and Clifford (1991). Its
# p-value then has a relative error of about 1/√50.
_ENOUGH_HITS = 50
# Each round draws half as many shuffles as there have been, within these bounds.
_SMALLEST_ROUND, _LARGEST_ROUND = 128, 2048
# After this many shuffles, the columns still going have few hits.
_FIRST_SHUFFLES = 1024
# Columns that outlast this many are gathered from all the blocks and done together,
# since drawing a long run of shuffles again for each block would be the main cost.
_PAUSE = 4000
# A smaller number of shuffles is recovered exactly from its logarithm.
_EXACT_COUNT = 1e12


@dataclass(frozen=True)
class Permutation(Calibrated):
    """The statistics and intervals are the calibrated ones; the p-values are not."""

    n_resamples: int
    seed: int
    alternative: Alternative

    @property
    def _sides(self) -> int:
        return 2 if self.alternative == "two-sided" else 1

    def shuffle(self, scan: Scan, found: Associations) -> Shuffled:
        """Read the columns again, whole, and give every tested pair its p-value."""
        result = Shuffled.blank(found.status.shape)
        for limit, label in [(_PAUSE, "Shuffling"), (self.n_resamples, "Finishing")]:
            waiting = (found.status == Status.OK) & np.isnan(result.pvalues)
            if waiting.any():
                self._read(scan, found, waiting, limit, label, result)
        return result

    def _read(
        self,
        scan: Scan,
        found: Associations,
        waiting: Array,
        limit: int,
        label: str,
        result: Shuffled,
    ) -> None:
        parts = [part for part in scan.study.parts if waiting[part.targets].any()]

        def make_task(k: int, columns: Index, rows: slice) -> Task:
            at = (parts[k].targets, columns)
            return partial(
                self._test_block, parts[k], found.take(*at), waiting[at], limit
            )

        def store(k: int, columns: Index, piece: Shuffled) -> None:
            at = (parts[k].targets, columns)
            for name, values in vars(piece).items():
                whole = getattr(result, name)
                whole[at] = np.where(waiting[at], values, whole[at])

        columns, reader = np.flatnonzero(waiting.any(axis=0)), scan.reader
        for_each_job = ceil(len(columns) / effective_n_jobs(reader.n_jobs))
        blocks = reader.whole_columns(columns, for_each_job)
        reader.run(
            blocks, parts, make_task, store, label=label, numbers_a_column=len(waiting)
        )

    def _test_block(
        self, part: Part, known: Associations, wanted: Array, limit: int, block: Block
    ) -> Shuffled:
        """P-values for the `wanted` pairs; NaN for those not settled within `limit`."""
        result = Shuffled.blank(wanted.shape)
        block = block.tocsc() if is_sparse(block) else block
        for study, rows, columns in _on_complete_rows(part.study, block, known, wanted):
            for t in np.flatnonzero(wanted[:, columns].any(axis=1)).tolist():
                shuffles, own = plan_shuffles(study, t), columns[wanted[t, columns]]
                own_block, r2 = take(block, rows, own), known.r2[t, own]
                guesses = self._log_guess(study, t, known.statistics[t, own], r2)
                self._allow_for_modes(guesses, study, t, own_block, r2)
                for some, data in _prepare(study, t, shuffles, own_block):
                    j, guess = own[some], guesses[some]
                    hits, drawn = self._count(data, guess, limit)
                    piece = self._pvalues(hits, drawn, guess, shuffles.log_count)
                    for name, values in vars(piece).items():
                        getattr(result, name)[t, j] = values
        return result

    def _log_guess(self, study: Study, t: int, statistics: Array, r2: Array) -> Array:
        """The log of the larger of the calibrated p-value and the F test's.

        The first is too small for light tails, and the second for heavy ones.
        """
        df = study.prepared.facts.df[t]
        residual_df = np.full(1, study.dependence.n_rows - study.adjustment.rank - 1)
        pooled = np.sqrt(residual_df * r2 / np.maximum(1 - r2, EPS**2))
        larger = np.maximum(
            student_log_tail(statistics, df), student_log_tail(pooled, residual_df)
        )
        right_way = directed(statistics, self.alternative) > 0
        return np.where(right_way, larger - np.log(2 / self._sides), 0)

    def _allow_for_modes(
        self, log_guess: Array, study: Study, t: int, block: Block, r2: Array
    ) -> None:
        """Against two classes, raise the guess for a bimodal column to an exact one.

        With classes of equal size the two formulas agree, and both are too small.
        """
        y = study.targets.columns()[:, t]
        inside = y == y.max()
        if np.ptp(y[~inside]):
            return
        small = np.flatnonzero(log_guess < np.log(self._sides / (self.n_resamples + 1)))
        for some, tile in column_tiles(block[:, small]):
            at, x = small[some], tile.astype(np.float64)
            x /= np.abs(x).max(axis=0)
            # Modes that the covariates make, as batches do, are not the column's own.
            whole = (x * study.adjustment.residualise(x).factor).var(axis=0) * len(x)
            exact = modes.exact_pvalues(x, inside, (1 - r2[at]) / whole)
            with np.errstate(divide="ignore"):  # 0 for the other columns
                log_guess[at] = np.maximum(log_guess[at], np.log(self._sides * exact))

    def _count(
        self, columns: DenseColumns | SparseColumns, log_guess: Array, limit: int
    ) -> tuple[Array, Array]:
        """Each column's hits on its rarer side, and its shuffles: NaN if unsettled."""
        rng, shuffles = np.random.default_rng(self.seed), columns.shuffles
        counts, drawn = (
            np.zeros((2, len(log_guess)), int),
            np.full(len(log_guess), np.nan),
        )
        right_way = directed(columns.sign, self.alternative) > 0
        # So far below the smallest count that no hit is to be expected.
        hopeless = log_guess < 2 * np.log(self._sides / (self.n_resamples + 1))
        done = 0
        while len(active := columns.active) and done < min(limit, self.n_resamples):
            size = min(max(done // 2, _SMALLEST_ROUND), _LARGEST_ROUND)
            size = min(size, self.n_resamples - done)
            for batch in slices(size, 2 * COPY_CELLS // len(shuffles.u)):
                order = shuffles.draw(rng, batch.stop - batch.start)
                counts[:, active] += columns.hits(order, rare=done >= _FIRST_SHUFFLES)
            done += size
            hits = (
                counts.min(axis=0)
                if self._sides == 2
                else np.where(right_way, counts[0], counts[1])
            )
            stop = (hits[active] >= _ENOUGH_HITS) | (done == self.n_resamples)
            if done >= _FIRST_SHUFFLES:
                stop |= (hits[active] == 0) & hopeless[active]
            drawn[active[stop]] = done
            if stop.any():
                columns.keep(~stop)
        return hits, drawn

    def _pvalues(
        self, hits: Array, drawn: Array, log_guess: Array, log_count: float
    ) -> Shuffled:
        pvalues = np.minimum(self._sides * (hits + 1) / (drawn + 1), 1)
        # With no hit, counting gives only a bound. Below it, the guess takes over.
        no_hit = (hits == 0) & ~np.isnan(drawn)
        guessed = no_hit & (log_guess < np.log(pvalues))
        log_pvalues = np.where(guessed, log_guess, np.log(pvalues))
        pvalues = np.where(guessed, np.exp(log_guess), pvalues)
        log_floor = min(np.log(self._sides) - log_count, 0)
        floor = np.exp(log_floor)
        if log_count < np.log(_EXACT_COUNT):
            floor = min(self._sides / round(np.exp(log_count)), 1)
        return Shuffled(
            np.maximum(pvalues, floor),
            np.maximum(log_pvalues, log_floor),
            no_hit,
            np.full(len(hits), floor),
        )


def _on_complete_rows(
    study: Study, block: Block, known: Associations, wanted: Array
) -> Iterator[tuple[Study, Index, Array]]:
    """Groups of the wanted columns that are observed on the same rows."""
    needed, n = wanted.any(axis=0), block.shape[0]
    holed = needed & (known.n_rows.min(axis=0) < n)
    yield study, slice(0, n), np.flatnonzero(needed & ~holed)
    columns = np.flatnonzero(holed)
    for some, tile in column_tiles(block[:, columns], COPY_CELLS):
        for rows, same in by_pattern(tile):
            yield study.subset(rows), rows, columns[some][same]


def _prepare(
    study: Study, target: int, shuffles: Shuffles, block: Block
) -> Iterator[tuple[Array, DenseColumns | SparseColumns]]:
    """The block's columns, in whichever form is quicker to count."""
    thin, prepared = SparseColumns.suits(block, shuffles), study.prepared
    if len(some := np.flatnonzero(thin)):
        yield some, SparseColumns(block[:, some], shuffles)  # type: ignore[arg-type]
    if len(some := np.flatnonzero(~thin)):
        w, df = prepared.adjusted[:, target] ** 2, prepared.facts.df[target, 0]
        rest = block[:, some] if thin.any() else block
        yield some, DenseColumns(rest, study.adjustment, shuffles, w, df)
