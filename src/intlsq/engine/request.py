"""One problem as the public functions hand it to the engine."""

from __future__ import annotations

import math
from typing import NamedTuple

from .model.constraints import Constraints
from .model.matrices import Model
from .model.numbers import Floats, Integers
from .model.rows import Rows


class Request(NamedTuple):
    """Find the p best points of a model for y, or with p = None all those within max_rss.

    Attributes:
        start: Points to begin from, as rows. They need not be whole or feasible.
        y_rest: What float64 has rounded off long integers in y, if anything.
        rows: Further constraints, if any.
    """

    model: Model
    y: Floats
    constraints: Constraints
    p: int | None
    max_rss: float = math.inf
    start: Floats | None = None
    y_rest: Integers | None = None
    rows: Rows | None = None


class QuadraticRequest(NamedTuple):
    """Find the p best points of v'Pv / 2 + q'v, for v = [x; z]."""

    P: Floats
    q: Floats
    constraints: Constraints
    rows: Rows
    p: int | None
    start: Floats | None = None
    max_rss: float = math.inf
