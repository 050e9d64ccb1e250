"""Testing whole columns: those with holes, in a time series, or whose sums failed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skr2._data.matrix.blocks import CACHE_CELLS, column_tiles
from skr2._screening.design.design import Part, Study
from skr2._screening.methods.base import Method, smallest_variance
from skr2._screening.scan import holes as incomplete
from skr2._screening.scan.engine import Engine
from skr2._screening.scan.regressions import Associations, Status, Variances
from skr2._screening.scan.terms import UX, Sums
from skr2._utils.numerics import EPS, MAX_ROUNDING, column_norms
from skr2._utils.types import Array, Block

_ALL = slice(None)


class NonFinite(Exception):
    """A block holds a value that is not allowed."""


def from_sums(method: Method, sums: Sums, clustered: bool, out: Associations) -> Array:
    """Write the results that these sums give, and mark the pairs to be redone."""
    variances, accurate = method.from_sums(sums, clustered)
    status = sums.facts.status_with(np.int8(Status.CONSTANT) * sums.constant)
    out.fill(sums[UX], variances, sums.column_factor, sums.facts, status)
    return ~sums.constant & ~(sums.trusted & (accurate | (status != Status.OK)))


@dataclass(frozen=True)
class WholeColumns:
    method: Method
    engine: Engine
    omit_nan: bool

    def test(self, part: Part, block: Block) -> Associations:
        """Test a block that has all the part's rows."""
        study = part.study
        n_targets, p = len(study.targets), block.shape[1]
        found = Associations.blank(n_targets, p, holes=self.omit_nan)
        for some, tile in column_tiles(
            block, (32 if self.omit_nan else 1) * CACHE_CELLS
        ):
            if self.omit_nan and np.isnan(np.min(tile)):
                found.put(_ALL, some, self._with_holes(study, tile))
            else:
                found.put(_ALL, some, self._complete(study, tile))
        return found

    def _with_holes(self, study: Study, columns: Array) -> Associations:
        n_targets, p = len(study.targets), columns.shape[1]
        found, left = Associations.blank(n_targets, p, holes=True), np.ones(p, bool)
        if incomplete.can_sum(study):
            left = self._all_at_once(study, columns, found)
        left = np.flatnonzero(left)
        hard = np.asfortranarray(columns[:, left], dtype=np.float64)
        if np.isinf(hard).any():
            raise NonFinite
        counts = np.count_nonzero(~np.isnan(hard), axis=0)
        # Empty and constant columns are common, and need no fit of their own.
        few = counts <= 2
        flat = np.fmin.reduce(hard) == np.fmax.reduce(hard)
        flat &= incomplete.can_sum(study) & (counts > study.adjustment.rank + 1)
        status = np.where(few, Status.TOO_FEW_ROWS, Status.CONSTANT)
        found.put(_ALL, left, Associations.untested(counts, status))
        left, hard = left[~few & ~flat], hard[:, ~few & ~flat]
        for rows, same in by_pattern(hard):
            part = study if len(rows) == len(hard) else study.subset(rows)
            found.put(_ALL, left[same], self._complete(part, hard[np.ix_(rows, same)]))
        return found

    def _all_at_once(self, study: Study, columns: Array, found: Associations) -> Array:
        """Fill in what matrix products can give; mark the columns that are left."""
        status, terms = study.prepared.facts.status[:, 0], self.method.terms(False)
        left = np.full(columns.shape[1], (status != Status.OK).all())
        for t in np.flatnonzero(status == Status.OK).tolist():
            with np.errstate(all="ignore"):  # what goes wrong here is left for later
                sums = incomplete.observed_sums(
                    study, t, [UX, *terms], self.engine, columns
                )
                own = found.take(slice(t, t + 1), _ALL)
                left |= from_sums(self.method, sums, False, own)[0]
        # A class that cannot be tested on all the rows cannot be on fewer.
        for t in np.flatnonzero(status != Status.OK).tolist():
            seen = ~np.isnan(columns)
            has_class = seen[study.targets.columns()[:, t] != 0].any(axis=0)
            reason = np.where(has_class, status[t], Status.TARGET_CONSTANT)
            piece = Associations.untested(seen.sum(axis=0), reason)
            found.put(slice(t, t + 1), slice(0, len(left)), piece)
        return left

    def _complete(self, study: Study, columns: Array) -> Associations:
        """From explicit residuals: slower than sums, but it never cancels."""
        columns = np.asfortranarray(columns, dtype=np.float64)
        if not np.isfinite(columns).all():
            raise NonFinite
        prepared, x = study.prepared, study.adjustment.residualise(columns)
        own = np.where(x.factor == 0, Status.EXPLAINED_BY_COVARIATES, Status.OK)
        status = prepared.facts.status_with(np.where(x.constant, Status.CONSTANT, own))
        shape = (len(status), columns.shape[1])
        r, of_test, of_effect = np.full((3, *shape), np.nan)
        fragile, floor = np.zeros(shape, bool), smallest_variance(len(columns))
        for t in np.flatnonzero(prepared.facts.status == Status.OK):
            u, a = prepared.u.values[:, [t]], prepared.adjusted[:, [t]]
            r[t] = np.clip(u[:, 0] @ x.values, -1, 1)
            r[t, np.abs(r[t]) < 8 * EPS] = 0
            of_test[t], of_effect[t], fragile[t] = self.method.from_residuals(
                r[t], x.values, u, a, study.dependence
            )
            near = np.flatnonzero(np.abs(r[t]) > 1 - MAX_ROUNDING)
            rounding = np.minimum(x.rounding + prepared.u.rounding[t], MAX_ROUNDING)
            residuals = x.values[:, near] - r[t, near] * u
            perfect = near[column_norms(residuals) <= rounding[near]]
            r[t, perfect] = np.sign(r[t, perfect])
            of_test[t, perfect] = of_effect[t, perfect] = 0
        variances = Variances(
            np.maximum(of_test, floor), np.maximum(of_effect, floor), fragile
        )
        found = Associations.blank(*shape, holes=False)
        found.fill(r, variances, x.factor, prepared.facts, status)
        return found


def by_pattern(columns: Array) -> Iterator[tuple[Array, Array]]:
    """Each distinct set of observed rows, with the columns that have it."""
    observed = np.ascontiguousarray(~np.isnan(columns).T)
    patterns: dict[bytes, list[int]] = {}
    for j, pattern in enumerate(observed):
        patterns.setdefault(pattern.tobytes(), []).append(j)
    for same in patterns.values():
        yield np.flatnonzero(observed[same[0]]), np.array(same)
