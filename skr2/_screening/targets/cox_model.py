"""Cox's proportional hazards model of the covariates alone.

This is the null model of the score test: it is fitted once, and every column is then
compared with it. Tied event times are treated by Efron's method, as in R's `coxph`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skr2._data.rows.covariates import Covariates
from skr2._inference.dependence import Dependence
from skr2._utils.numerics import Scaling, divide
from skr2._utils.types import Array

# Newton's method stops when the next step would gain less log-likelihood than this.
# If a group has no events, its coefficient runs off to minus infinity, but the gains
# still fall below this limit after some 35 steps. The group's rows then have no weight
# in the others' risk sets, as if they were a stratum, so the test remains valid.
_CONVERGED, _MOST_STEPS = 1e-14, 100
# A combination of the covariates is ignored if its information is less than this share
# of its variance. It then only repeats the strata or the other covariates.
_NO_INFORMATION = 1e-11
# No log risk may be further than this below its stratum's highest, or sums of the
# risks could underflow to zero.
_LOWEST = -300.0
# A variance is only rounding error if it is below the first of these as a share of the
# column's weighted sum of squares, or below the second outright.
_CANCELLED, _VANISHED = 1e-10, 1e-24


class RiskSets:
    """Sums over risk sets: the rows of a stratum that are still followed at a time.

    The methods take and return rows in `order`, which sorts them by stratum and then
    from the latest time to the earliest. Every risk set is then a running sum.

    Events that share a time really came one after another, in an unknown order. Efron
    (1977) allows for that: at the k-th of d tied events, counting from 0, each of the
    d rows has already left the risk set with chance k/d.
    """

    def __init__(self, times: Array, events: Array, strata: Array) -> None:
        sizes = np.bincount(strata)[strata]
        self.order = np.lexsort((-times, strata, sizes))
        times, self.strata = times[self.order], strata[self.order]
        # Strata of equal size are placed side by side. Reshaped to a matrix, they need
        # only one call of `cumsum`, which matters for thousands of matched pairs.
        self._sizes, counts = np.unique(sizes, return_counts=True)
        self._cuts = np.cumsum(counts)[:-1]
        # For each row, find the first and the last row with the same stratum and time.
        new = np.append(True, (np.diff(times) != 0) | (np.diff(self.strata) != 0))
        starts, tie = np.flatnonzero(new), np.cumsum(new) - 1
        self._first, self._last = starts[tie], np.append(starts[1:], len(new))[tie] - 1

        # The rows whose event is tied with another, and Efron's k/d for each of them.
        events = events[self.order]
        self._tied = np.flatnonzero(events * np.bincount(tie, events)[tie] > 1)
        _, self._tie_starts, self._tie, d = np.unique(
            tie[self._tied], return_index=True, return_inverse=True, return_counts=True
        )
        k = np.arange(len(self._tied)) - self._tie_starts[self._tie]
        self._tie_size = d[self._tie, None]
        self._gone = k[:, None] / self._tie_size

    def at_risk(self, values: Array) -> Array:
        """For each row, the sum of `values` over the risk set at that row's time."""
        sums = _rows(self._running_sums(values, 1), self._last)
        sums[self._tied] -= self._gone * self._tie_totals(values[self._tied])
        return sums

    def so_far(self, values: Array) -> Array:
        """For each row, the sum of `values` over the times at which it was at risk.

        This is the transpose of `at_risk`, so it has the same weights for tied events.
        """
        sums = _rows(self._running_sums(values, -1), self._first)
        sums[self._tied] -= self._tie_totals(self._gone * values[self._tied])
        return sums

    def average_ties(self, values: Array) -> Array:
        """Give tied events the mean of their values, in place."""
        values[self._tied] = self._tie_totals(values[self._tied]) / self._tie_size
        return values

    def _tie_totals(self, values: Array) -> Array:
        """For each tied event, the sum of `values` over the events of its tie."""
        return np.add.reduceat(values, self._tie_starts)[self._tie]

    def _running_sums(self, values: Array, step: int) -> Array:
        """Cumulative sums within each stratum, taken backwards if `step` is −1."""
        out = np.empty(values.shape, order="F")
        pieces = (np.split(array.T, self._cuts, axis=1) for array in (values, out))
        for size, some, sums in zip(self._sizes, *pieces, strict=True):
            shape = (len(some), some.shape[1] // size, size)
            within = sums.reshape(shape)[..., ::step]
            np.cumsum(some.reshape(shape)[..., ::step], axis=2, out=within)
        return out


def _rows(values: Array, positions: Array) -> Array:
    """`values[positions]` in column-major order, in which running sums are faster."""
    return values.T.take(positions, axis=1, mode="clip").T


@dataclass(frozen=True)
class CoxModel:
    """The model at given coefficients. Its arrays are 2-D, sorted by `sets.order`."""

    sets: RiskSets
    events: Array
    # The covariates, and each row's log risk zβ and its risk relative to the others.
    z: Array
    log_risk: Array
    risk: Array
    # At each row's time: the sum of the risks in the risk set, and the step that the
    # cumulative baseline hazard Λ takes there, which is zero for a censored row.
    total: Array
    jump: Array
    # Each row's expected number of events, which is its risk times Λ at its time.
    expected: Array
    # The name of the covariate whose levels are the strata, if there is one.
    strata_title: str = ""

    @classmethod
    def at(cls, sets: RiskSets, events: Array, z: Array, log_risk: Array) -> "CoxModel":
        highest = np.full(len(z), -np.inf)
        np.maximum.at(highest, sets.strata, log_risk[:, 0])
        risk = np.exp(np.maximum(log_risk - highest[sets.strata, None], _LOWEST))
        total = sets.at_risk(risk)
        jump = events / total
        expected = risk * sets.so_far(jump)
        return cls(sets, events, z, log_risk, risk, total, jump, expected)

    def _moved(self, change: Array) -> "CoxModel":
        return CoxModel.at(self.sets, self.events, self.z, self.log_risk + change)

    def refitted(self, offset: Array) -> "CoxModel | None":
        """Add `offset` to the log risks, and refit the covariates by Newton's method.

        The result is None if the order of the events can be predicted perfectly, since
        no maximum exists then.
        """
        model = self._moved(offset)
        for _ in range(_MOST_STEPS):
            residuals = model.events - model.expected
            score = model.centre(model.z).T @ residuals
            step = model.inverse_information[0] @ score
            if np.sum(step * score) < _CONVERGED:
                perfect = np.abs(residuals).max() <= np.sqrt(_NO_INFORMATION)
                return None if perfect else model
            # Halve a step that lowers the likelihood. A tiny loss is allowed, because
            # near the maximum a true gain can be smaller than the rounding error.
            least = model.log_likelihood - 1e-9 * (1 - model.log_likelihood)
            while (trial := model._moved(model.z @ step)).log_likelihood < least:
                step /= 2
            model = trial
        return None

    @property
    def log_likelihood(self) -> float:
        return float(np.sum(self.events * np.log(self.risk / self.total)))

    @property
    def residuals(self) -> Array:
        """The martingale residuals, observed less expected, in the user's order."""
        return self.unsort(self.events - self.expected)

    def sort(self, values: Array) -> Array:
        return _rows(values, self.sets.order)

    def unsort(self, values: Array) -> Array:
        out = np.empty_like(values)
        out[self.sets.order] = values
        return out

    def means(self, x: Array) -> Array:
        """The risk-weighted mean of each column over the risk set of each row."""
        return self.sets.at_risk(self.risk * x) / self.total

    def centre(self, x: Array) -> Array:
        """Subtract each column's mean, weighted by the expected events.

        The model ignores a constant, but a large one would cost precision.
        """
        return x - divide(self.expected.T @ x, self.expected.sum(keepdims=True))

    def information_with(self, z: Array) -> Array:
        """A matrix M such that M @ x is the Fisher information between z and any x."""
        return (
            self.expected * z - self.risk * self.sets.so_far(self.jump * self.means(z))
        ).T

    @cached_property
    def inverse_information(self) -> tuple[Array, Array]:
        """The pseudo-inverse of the covariates' information matrix.

        Their `information_with` is returned too, since it is computed on the way.
        """
        z = self.centre(self.z)
        with_z, scale = self.information_with(z), np.sqrt(self.expected.T @ z**2)
        scale = divide(1.0, scale.T * scale)
        values, vectors = np.linalg.eigh(with_z @ z * scale)
        kept = values > _NO_INFORMATION
        return scale * (vectors[:, kept] / values[kept] @ vectors[:, kept].T), with_z

    def information(self, x: Array) -> tuple[Array, Array]:
        """The model's variance of each column's score, and the columns' `means`.

        Estimating the covariates' coefficients uses up part of a column's information.
        That part is first regressed out of `x`, in place.
        """
        if self.z.shape[1]:
            inverse, with_z = self.inverse_information
            x -= ((inverse @ (with_z @ x)).T @ self.centre(self.z).T).T
        means = self.means(x)
        variances = self.expected[:, 0] @ (x * x) - self.events[:, 0] @ (means * means)
        return variances, means

    def score_variances(
        self, x: Array, dependence: Dependence
    ) -> tuple[Array, Array, Array]:
        """The model's variance of each column's score, and the robust variance.

        The robust one is the sandwich of Lin and Wei (1989). Last comes the mask of the
        columns that have any information. The rows of `x` are in the user's order.
        """
        x = self.centre(self.sort(x))
        spread = self.expected[:, 0] @ (x * x)
        of_model, means = self.information(x)
        at_events = self.events * means
        # Each row's score residual. It is x less the risk set's mean at the row's
        # event, less the expected value of that over all the events at which the row
        # was at risk.
        parts = self.sets.so_far(self.jump * means)
        parts *= self.risk
        parts -= self.sets.average_ties(at_events)
        parts += np.multiply(self.events - self.expected, x, out=x)
        independent = dependence.units is None and not dependence.serial
        robust = dependence.variances(parts if independent else self.unsort(parts))

        # A column has no information if it varies only among rows that are in no risk
        # set, such as those censored before the first event.
        informative = of_model > np.maximum(_CANCELLED * spread, _VANISHED)
        return of_model, robust, informative


def fit_cox(times: Array, events: Array, covariates: Covariates) -> CoxModel | None:
    """The fitted model, or None if the covariates foretell the order of the events.

    The factor with the most levels gives strata, in place of dummy variables.
    """
    covariates = _choose_strata(times, events, covariates)
    strata = (
        np.zeros(len(times), int) if covariates.levels is None else covariates.levels
    )
    sets = RiskSets(times, events, strata)
    z = Scaling.of(covariates.columns).apply(covariates.columns)[sets.order]
    zeros = np.zeros((len(times), 1))
    model = CoxModel.at(sets, events[sets.order, None], z, zeros).refitted(zeros)
    title = covariates.title if strata.any() else ""
    return None if model is None else replace(model, strata_title=title)


def _choose_strata(times: Array, events: Array, covariates: Covariates) -> Covariates:
    """Of the factors with the most levels, take the one that matters most to survival.

    Strata need no proportional hazards, so that factor gains the most from them. The
    choice depends neither on the order of the covariates nor on their names.
    """
    if not covariates.rivals:
        return covariates
    pooled = fit_cox(times, events, Covariates(np.empty((len(times), 0))))
    if pooled is None:
        return covariates
    expected = pooled.unsort(pooled.expected)[:, 0]

    def importance(choice: Covariates) -> tuple[float, list[int]]:
        levels = np.asarray(choice.levels)
        seen, due = np.bincount(levels, events), np.bincount(levels, expected)
        log_rank = np.sort(divide((seen - due) ** 2, due)).sum()
        # An exact draw is settled by how the factors group the rows.
        first_rows = np.unique(levels, return_index=True)[1]
        return log_rank, first_rows[levels].tolist()

    return max([covariates, *covariates.with_each_rival()], key=importance)
