"""What the engine is asked."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..runtime.checkpoint import fingerprint
from .constraints import Constraints
from .objective import Objective


@dataclass(frozen=True)
class Problem:
    """Find the p best points that meet the constraints and have rss <= max_rss.

    p = None asks for all of them.
    """

    objective: Objective
    constraints: Constraints
    p: int | None = 1
    max_rss: Fraction | None = None

    @property
    def n(self) -> int:
        """The number of unknowns."""
        return self.objective.n

    def fingerprint(self) -> str:
        """Return the name of the problem in a checkpoint. Stored files depend on every detail."""
        limit = () if self.max_rss is None else self.max_rss.as_integer_ratio()
        wanted = np.array([self.p or 0, *limit], object)
        given = self.constraints
        return fingerprint(
            [*self.objective.defining_arrays(), given.lo, given.hi, given.C, given.d, wanted]
        )
