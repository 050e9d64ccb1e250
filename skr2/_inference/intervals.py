"""Rules that give confidence limits at any level, from a few stored numbers.

Each field is an array with one entry a quantity. `limits(tail)` returns the lower and
upper limits that each miss the true value with probability `tail`.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from skr2._data.aliases import Array
from skr2._data.scaling import divide
from skr2._inference.distributions import noncentrality

# A sum of squares has at least one degree of freedom. Estimates may fall short of
# that, but far below it the χ²'s upper quantiles shrink as its variance grows.
_MIN_CHI2_DF = 0.5


class Rule:
    # The name under which the rule is saved. It must never change.
    kind: ClassVar[str]
    _by_kind: ClassVar[dict[str, type["Rule"]]] = {}

    def __init_subclass__(cls) -> None:
        Rule._by_kind[cls.kind] = cls

    def limits(self, tail: float) -> tuple[Array, Array]:
        raise NotImplementedError

    def to_state(self) -> dict[str, Any]:
        """Plain data for a pickle, which thus names no private class."""
        state: dict[str, Any] = {"kind": self.kind}
        record: Any = self
        for field in fields(record):
            value = getattr(self, field.name)
            state[field.name] = value.to_state() if isinstance(value, Rule) else value
        return state

    @staticmethod
    def from_state(state: dict[str, Any]) -> "Rule":
        return Rule._by_kind[state["kind"]](
            **{
                name: Rule.from_state(value) if isinstance(value, dict) else value
                for name, value in state.items()
                if name != "kind"
            }
        )


@dataclass(frozen=True)
class Student(Rule):
    """centre ± t · scale."""

    kind = "student"
    centre: Array
    scale: Array
    df: Array

    def limits(self, tail: float) -> tuple[Array, Array]:
        margin = -special.stdtrit(self.df, tail) * self.scale
        return self.centre - margin, self.centre + margin

    @property
    def pvalue(self) -> Array:
        """The tail at which the lower limit is zero."""
        return special.stdtr(self.df, -_standardised(self.centre, self.scale))


@dataclass(frozen=True)
class LogUnexplained(Rule):
    """Limits for R² from centre ± t · scale for log(1 − R²).

    On the side to which the estimate is skewed, t grows by its Edgeworth term.
    """

    kind = "log_unexplained"
    centre: Array
    scale: Array
    df: Array
    skew: Array

    def _margin(self, t: Array, skew: Array) -> Array:
        edgeworth = np.maximum(skew, 0) * (2 * np.maximum(t, 0) ** 2 + 1) / 6
        return (t + edgeworth) * self.scale

    def limits(self, tail: float) -> tuple[Array, Array]:
        t = -special.stdtrit(self.df, tail)
        with np.errstate(over="ignore"):
            return (
                -np.expm1(self.centre + self._margin(t, self.skew)),
                -np.expm1(self.centre - self._margin(t, -self.skew)),
            )

    @property
    def pvalue(self) -> Array:
        """The tail at which the lower limit of R² is zero."""
        a = np.maximum(self.skew, 0) / 3
        t = _standardised(-self.centre, self.scale) - a / 2
        return special.stdtr(
            self.df, -2 * t / (1 + np.sqrt(1 + 4 * a * np.maximum(t, 0)))
        )


def _standardised(gain: Array, scale: Array) -> Array:
    # With no spread at all, any gain is certain.
    certain = np.where(gain > 0, 1e100, -1e100)
    return np.where(scale > 0, divide(gain, scale), certain)


@dataclass(frozen=True)
class Noncentral(Rule):
    """f² / c is non-central χ² on b / c degrees of freedom, where f² = R² / (1 − R²).

    `signal` is f², `bias` is b, and `scale` is c before it is widened for its own
    uncertainty. A non-centrality λ stands for g = `gain` · λc, and so for a share
    `ceiling` · g / (1 + g).
    """

    kind = "noncentral"
    signal: Array
    bias: Array
    scale: Array
    df: Array
    gain: Array
    ceiling: Array

    def _share(self, excess: Array) -> Array:
        g = self.gain * excess
        return np.minimum(self.ceiling * g / (1 + g), 1)

    @property
    def centre(self) -> Array:
        """The bias-corrected estimate."""
        return self._share(np.maximum(self.signal - self.bias, 0))

    @property
    def test_df(self) -> Array:
        return np.maximum(divide(self.bias, self.scale), _MIN_CHI2_DF)

    @property
    def test_statistic(self) -> Array:
        exact = np.where(self.signal > 0, np.inf, 0.0)
        mean = np.maximum(self.bias, _MIN_CHI2_DF * self.scale)
        return np.where(mean > 0, divide(self.signal, mean), exact)

    @property
    def pvalue(self) -> Array:
        return special.fdtrc(self.test_df, self.df, self.test_statistic)

    def limits(self, tail: float) -> tuple[Array, Array]:
        side = min(tail, 0.49)  # t / z is 0 / 0 at a half
        c = self.scale * (special.stdtrit(self.df, side) / special.ndtri(side)) ** 2
        x, df = divide(self.signal, c), np.maximum(divide(self.bias, c), 1e-6)
        low = noncentrality(x, np.maximum(df, _MIN_CHI2_DF), 1 - tail)
        # Raising x to the central median keeps the interval from being [0, 0].
        median = np.maximum(special.chdtri(df, 0.5), 1e-12)  # it underflows near df 0
        high = noncentrality(np.maximum(x, median), df, tail)
        return (
            np.where(c > 0, self._share(low * c), self.centre),
            np.where(c > 0, self._share(high * c), self.centre),
        )


@dataclass(frozen=True)
class Autoregressive(Noncentral):
    """As `Noncentral`, for a series on its own past.

    There the variance of atanh √R² grows as 1 / (1 − R²), so a low estimate comes with
    too small a scale. The upper limit takes the scale from halfway up to itself.
    """

    kind = "autoregressive"

    def limits(self, tail: float) -> tuple[Array, Array]:
        low, high = super().limits(tail)
        growth = np.sqrt(np.maximum(divide(1 - self.centre, 1 - high), 1))
        wider = Noncentral.limits(replace(self, scale=self.scale * growth), tail)
        return low, np.maximum(high, wider[1])


@dataclass(frozen=True)
class Complement(Rule):
    """One minus a quantity."""

    kind = "complement"
    inner: Noncentral

    @property
    def centre(self) -> Array:
        return 1 - self.inner.centre

    def limits(self, tail: float) -> tuple[Array, Array]:
        low, high = self.inner.limits(tail)
        return 1 - high, 1 - low


@dataclass(frozen=True)
class Difference(Rule):
    """first − second, by Zou's method of variance estimates recovery (MOVER)."""

    kind = "difference"
    first: Noncentral
    second: Noncentral
    correlation: Array

    @property
    def centre(self) -> Array:
        return self.first.centre - self.second.centre

    def _margin(self, a: Array, b: Array) -> Array:
        a, b = np.maximum(a, 0), np.maximum(b, 0)
        combined = a**2 + b**2 - 2 * self.correlation * a * b
        # Below either margin alone, it could shrink as the level rises.
        return np.sqrt(np.maximum(combined, np.maximum(a, b) ** 2))

    def limits(self, tail: float) -> tuple[Array, Array]:
        if tail > 0.5:
            return self.limits(1 - tail)[::-1]
        a, (a_low, a_high) = self.first.centre, self.first.limits(tail)
        b, (b_low, b_high) = self.second.centre, self.second.limits(tail)
        return (
            a - b - self._margin(a - a_low, b_high - b),
            a - b + self._margin(a_high - a, b - b_low),
        )


@dataclass(frozen=True)
class Portion(Rule):
    """part / (part + rest), from the opposite limits of the two."""

    kind = "portion"
    part: Noncentral
    rest: Noncentral

    @property
    def centre(self) -> Array:
        part = self.part.centre
        return divide(part, part + self.rest.centre)

    def limits(self, tail: float) -> tuple[Array, Array]:
        part_low, part_high = self.part.limits(tail)
        rest_low, rest_high = self.rest.limits(tail)
        return (
            divide(part_low, part_low + rest_high, fill=1.0),
            divide(part_high, part_high + rest_low, fill=1.0),
        )
