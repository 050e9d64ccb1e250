"""Interval rules for quantities that are made of others."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from skr2._inference.intervals import Noncentral, Rule
from skr2._utils.numerics import divide
from skr2._utils.types import Array

# Inverting the interval resolves p-values down to 2Φ(−6), about 2e-9.
_MAX_Z = 6.0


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
    """first − second, by Zou's method of variance estimates recovery (MOVER).

    Each one's distance to its own limit serves as its standard error on that side, and
    the two are combined as standard errors would be. That keeps their asymmetry.
    """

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
        # A combined margin below either one's own could shrink as the level rises.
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


def inverted_pvalue(rule: Rule) -> float:
    """One minus the level at which the two-sided interval just reaches zero."""

    def clearance(z: float) -> float:
        """Positive exactly where the interval leaves out zero."""
        low, high = rule.limits(float(special.ndtr(-z)))
        gap = float(max(low[0], -high[0]))
        # With nested sets, a limit stays at exactly zero once it gets there. The
        # search must see those levels as too high, and not as roots.
        return gap if gap != 0 else -1.0

    if not clearance(0) > 0:
        return 1.0
    z = _MAX_Z
    if clearance(z) < 0:
        z = optimize.brentq(clearance, 0, z, xtol=1e-9)
    return float(2 * special.ndtr(-z))
