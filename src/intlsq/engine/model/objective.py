"""What the rest of the engine may ask of an objective, however it is stored."""

from __future__ import annotations

from fractions import Fraction
from typing import Protocol

from numpy.typing import ArrayLike

from .bases import BasisCache
from .exact import ExactObjective
from .local import Baseline, Gram, Interval, LocalObjective
from .numbers import Integers


class Objective(Protocol):
    """f(z), the rss at z with the best x, which is a convex quadratic with Gram matrix G.

    Whatever it returns as floats comes with a bound on its error, or raises Imprecise.
    """

    n: int
    is_exact: bool
    floor: Fraction
    """No integer point has a smaller f, whatever the constraints."""
    bases: BasisCache

    @property
    def rows(self) -> int:
        """The rows of a matrix whose Gram matrix is G, for estimates of time."""

    @property
    def unit(self) -> Fraction:
        """What 1 stands for in G, in b and in an excess."""

    @property
    def step(self) -> Fraction:
        """Values of f differ by multiples of this. It is 0 if no such number is known."""

    @property
    def norm_error(self) -> float:
        """A bound on the relative error of the norm itself, as whitening leaves it."""

    @property
    def has_exact(self) -> bool:
        """Whether `exact` costs nothing more."""

    def exact(self) -> ExactObjective:
        """Return the same objective in rational numbers."""

    def gram(self, Z: Integers) -> Gram:
        """Return Z'GZ."""

    def at(self, origin: Integers) -> LocalObjective:
        """Return the objective as seen from a point."""

    def excess(self, z: Integers, baseline: Baseline) -> Interval:
        """Return bounds on the excess of each row of z. They are infinite if nothing is known."""

    def rss(self, z: Integers) -> list[Fraction]:
        """Return f at each row of z, exactly."""

    def rounding_level(self, z: Integers) -> float:
        """Return the rss that rounding the data could leave if these points fitted exactly."""

    def ranks(self, z: Integers) -> Integers:
        """Return numbers that are in the same order as the exact f at each row of z."""

    def defining_arrays(self) -> list[ArrayLike | None]:
        """Return the numbers that tell this objective from any other."""
