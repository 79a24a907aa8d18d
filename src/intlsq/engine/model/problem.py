"""What the engine is asked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..runtime.checkpoint import fingerprint
from .constrained import ConstrainedObjective
from .constraints import Constraints
from .numbers import Integers, Mask
from .objective import Objective

# The floor of an objective that may have any value.
NO_FLOOR = -(Fraction(2) ** 4000)


class Gap(NamedTuple):
    """By how much an unseen point may beat the p-th: a part of its rss, or an amount.

    `rounding` says that a fit to the rounding of the data will do, if a proof is out of reach.
    No value is below `floor`.
    """

    relative: float = 0.0
    absolute: float = 0.0
    rounding: bool = False
    floor: Fraction = Fraction(0)

    @property
    def is_zero(self) -> bool:
        """Whether there is no margin."""
        return not (self.relative or self.absolute)

    def sufficient_bound(self, rss: Fraction) -> Fraction:
        """Return a bound on the unseen points that is enough when the p-th has this rss."""
        if self.absolute == math.inf or (self.relative >= 1 and not self.floor):
            return self.floor
        # Up to a part of 1, a better point never has a higher bound, so earlier pruning stands.
        margin = max(Fraction(min(self.relative, 1.0)) * abs(rss), Fraction(self.absolute))
        # A little less, so that the gap still holds once the result is rounded.
        return max(rss - margin * Fraction(1 - 2.0**-20), self.floor)


NO_GAP = Gap()


@dataclass(frozen=True)
class Problem:
    """Find the p best points that meet the constraints and have rss <= max_rss.

    p = None asks for all of them.
    """

    objective: Objective
    constraints: Constraints
    p: int | None = 1
    max_rss: Fraction | None = None
    gap: Gap = NO_GAP

    @property
    def n(self) -> int:
        """The number of unknowns."""
        return self.objective.n

    @property
    def has_rows(self) -> bool:
        """Whether the objective comes with rows, bounded real unknowns, or as a quadratic."""
        return isinstance(self.objective, ConstrainedObjective)

    def allows(self, z: Integers) -> Mask:
        """Return which points meet all the constraints. With rows on x, it may raise Imprecise."""
        allowed = self.constraints.hold_at(z)
        if isinstance(self.objective, ConstrainedObjective):
            allowed[allowed] = self.objective.allows(z[allowed])
        return allowed

    def fingerprint(self, *more: Integers) -> str:
        """Return the name of the problem in a checkpoint. Stored files depend on every detail."""
        limit = () if self.max_rss is None else self.max_rss.as_integer_ratio()
        wanted = np.array([self.p or 0, *limit], object)
        given = self.constraints
        arrays = [*self.objective.defining_arrays(), given.lo, given.hi, given.C, given.d, wanted]
        return fingerprint([*arrays, *more])
