"""The objective near one point, where float64 has the most digits to spare."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from .numbers import Floats, Integers, float_above, float_below


class Interval(NamedTuple):
    """Bounds below and above each of some true values."""

    low: Floats
    high: Floats


class Gram(NamedTuple):
    """The Gram matrix of some vectors, and a bound on the length of each vector's error."""

    G: Floats
    vector_error: Floats


@dataclass(frozen=True)
class Baseline:
    """An rss, known to within `error`, from which others are measured.

    A point's *excess* is (its rss - the baseline's) / unit. Beside a large residual, excesses
    tell points apart long after their rss agree in every digit of a float.
    """

    rss: Fraction
    error: Fraction
    unit: Fraction

    def excess_below(self, rss: Fraction) -> float:
        """Return a bound below the excess of that rss."""
        return float_below((rss - self.rss - self.error) / self.unit)

    def excess_above(self, rss: Fraction) -> float:
        """Return a bound above the excess of that rss."""
        return float_above((rss - self.rss + self.error) / self.unit)

    def rss_below(self, excess: float) -> Fraction:
        """Return a bound below the rss of that excess."""
        if not excess > -1e300:
            return Fraction(0)
        return max(self.any_below(min(excess, 1e300)), Fraction(0))

    def any_below(self, excess: float) -> Fraction:
        """Likewise, for a finite excess and an objective that may be negative."""
        return self.rss - self.error + Fraction(excess) * self.unit

    def rss_above(self, excess: float) -> Fraction:
        """Return a bound above the rss of a finite excess."""
        return self.rss + self.error + Fraction(excess) * self.unit


@dataclass(frozen=True)
class LocalObjective:
    """The objective at an origin: origin + v has an excess of v'Gv - 2b'v over the origin.

    Attributes:
        baseline: The origin's rss.
        residual_error: A bound on the error of the residual whose products with the columns gave b.
        b_error: A bound on each entry's further error.
        b_exact: The numerators of b and their denominator, where they are known.
    """

    origin: Integers
    baseline: Baseline
    b: Floats
    b_error: Floats
    residual_error: float
    b_exact: tuple[Integers, int] | None = None
