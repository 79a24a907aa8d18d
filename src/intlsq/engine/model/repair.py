"""Move a point of the box until it keeps the equalities."""

from __future__ import annotations

import numpy as np

from ...kernels.heuristics.local_search import Repair, repair
from .constraints import Constraints
from .numbers import Floats

# Steps tried in one attempt: a few milliseconds, and enough for some thousand unknowns.
TRIALS = 200_000
# Each attempt cools from the first of these to the second, as parts of a column's squared length.
# Warmer steps leave a dead end sooner, and stray further from the point given.
TEMPERATURES = (0.3, 0.08)
# The first trials, so many for each unknown, only go downhill, which mends a near miss in place.
GREEDY_TRIALS = 10


def repaired(z: Floats, constraints: Constraints, rng: np.random.Generator) -> Floats:
    """Return a point of the box near z, at which the equalities hold if the attempt succeeded."""
    C = constraints.C.astype(float)
    residual = constraints.d.astype(float) - C @ z
    if not residual.any():
        return z
    columns, rows = np.nonzero(C.T)
    state = Repair(n=len(z), rows=len(C), entries=len(rows))
    state.point = z
    state.low = constraints.lo
    state.high = constraints.hi
    state.residual = residual
    state.violated = int(np.count_nonzero(residual))
    state.column_start = np.searchsorted(columns, np.arange(len(z)))
    state.column_stop = np.searchsorted(columns, np.arange(len(z)), side="right")
    state.row = rows
    state.value = C[rows, columns]
    # Long columns make each trial dearer.
    trials = min(TRIALS, 500 * len(z), 10 * TRIALS * len(z) // max(len(rows), 1))
    thresholds = np.linspace(*TEMPERATURES, trials) * rng.standard_exponential(trials)
    thresholds[: GREEDY_TRIALS * len(z)] = 0.0
    repair(state, thresholds, rng.integers(2**31, size=trials))
    return state.point
