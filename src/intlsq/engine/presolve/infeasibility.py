"""Quick proofs that no point of a box keeps the equalities."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ...kernels.compiler import now
from ..model.constraints import Constraints
from ..model.linear_programs import SOLVED, is_quick_to_state, linprog
from ..model.numbers import Floats
from ..runtime.slicing import heed

# A row's sums are listed while the total times the terms is at most this: some milliseconds.
MOST_SUMS = 10**8
# Multipliers are rounded to such fractions, which recovers the exact ones of small whole rows.
LARGEST_DENOMINATOR = 10**6
# The tests always get so long, which is enough for a small problem whatever the limit.
LEAST_SECONDS = 0.05


def is_refuted(constraints: Constraints, seconds: float) -> bool:
    """Return True if a quick test proves that there is no point. A large one may take so long."""
    if not (constraints.has_equalities and constraints.has_bounds):
        return False
    seconds = max(seconds, LEAST_SECONDS)
    deadline = now() + seconds
    for row, total in zip(constraints.C, constraints.d.tolist(), strict=True):
        heed()
        if now() > deadline:
            return False
        own = np.flatnonzero(row)
        if _is_unreachable(row[own].tolist(), total, constraints.lo[own], constraints.hi[own]):
            return True
    if len(constraints.C) == 1 or not is_quick_to_state(constraints.C, seconds):
        return False
    return _has_no_real_point(constraints, seconds)


def _is_unreachable(row: list[int], total: int, lo: Floats, hi: Floats) -> bool:
    """Return whether the total is none of the sums that the box allows, if they are few enough."""
    terms = list(zip(row, lo.tolist(), hi.tolist(), strict=True))
    if not all(math.isfinite(low - high) for _, low, high in terms):
        return False
    total -= sum(c * int(low if c > 0 else high) for c, low, high in terms)
    if not 0 <= total * len(terms) <= MOST_SUMS:
        return total < 0
    sums = 1  # Bit s is set if the sum s can be made.
    up_to_total = (2 << total) - 1
    for c, low, high in terms:
        steps_left = min(int(high) - int(low), total // abs(c))
        batch = 1
        while steps_left:
            batch = min(batch, steps_left)
            sums = (sums | sums << (batch * abs(c))) & up_to_total
            steps_left -= batch
            batch *= 2
    return not sums >> total


def _has_no_real_point(constraints: Constraints, seconds: float) -> bool:
    """Look for a Farkas certificate: a combination of the equalities that no real point keeps."""
    q, n = constraints.C.shape
    with_slacks = np.hstack([constraints.C.astype(float), np.eye(q), -np.eye(q)])
    box = list(zip(constraints.lo, constraints.hi, strict=True))
    violation = np.append(np.zeros(n), np.ones(2 * q))
    least = linprog(seconds)(
        violation, A_eq=with_slacks, b_eq=constraints.d, bounds=box + [(0, np.inf)] * (2 * q)
    )
    if not (least.status == SOLVED and least.fun > 0):
        return False
    multipliers = np.array(
        [Fraction(w).limit_denominator(LARGEST_DENOMINATOR) for w in least.eqlin.marginals]
    )
    row = multipliers @ constraints.C.astype(object)
    ends = [(c, high if c > 0 else low) for c, (low, high) in zip(row, box, strict=True) if c]
    if any(math.isinf(end) for _, end in ends):
        return False
    return bool(sum(c * int(end) for c, end in ends) < multipliers @ constraints.d.astype(object))
