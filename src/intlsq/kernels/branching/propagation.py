"""Tighten the bounds of integer unknowns by each row's least and greatest activity."""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import IntVector, Size, Structure, Vector, inner, larger, magnitude, pick, smaller
from .programme import Programme, round_down

# More passes cut a little more from each box, at the cost of a pivot or two each.
MOST_PASSES = 3


class SparseRows(Structure):
    """The programme's rows, as in a CSR matrix."""

    rows: Size
    entries: Size
    start: Annotated[IntVector, "rows"]
    stop: Annotated[IntVector, "rows"]
    column: Annotated[IntVector, "entries"]
    value: Annotated[Vector, "entries"]


@inner
def _tighten(qp: Programme, A: SparseRows, row: int, sign: float, lo: Vector, hi: Vector) -> int:
    """Apply one side of a row. Return how many bounds changed, or -1 if it cannot hold."""
    i = qp.unknowns + row
    # The tolerance is wide enough for the rounding of this sum too.
    slack = pick(sign > 0.0, qp.hi[i], -qp.lo[i]) + qp.tolerance[i]
    if slack == inf:
        return 0
    widest = 0.0
    for at in range(A.start[row], A.stop[row]):
        j, a = A.column[at], sign * A.value[at]
        slack -= a * pick(a > 0.0, lo[j], hi[j])
        widest = larger(pick(qp.spacing[j] > 0.0, magnitude(a) * (hi[j] - lo[j]), 0.0), widest)
    if slack < 0.0:
        return -1
    changes = 0
    if widest > slack:
        for at in range(A.start[row], A.stop[row]):
            j, a = A.column[at], sign * A.value[at]
            if qp.spacing[j] > 0.0 and magnitude(a) * (hi[j] - lo[j]) > slack:
                width = round_down(slack / magnitude(a), qp.spacing[j])
                if a > 0.0:
                    hi[j] = smaller(lo[j] + width, hi[j])
                else:
                    lo[j] = larger(hi[j] - width, lo[j])
                changes += 1
    return changes


@inner
def propagate(qp: Programme, A: SparseRows, lo: Vector, hi: Vector) -> bool:
    """Tighten lo and hi in place. Return False if the box holds no feasible point."""
    for j in range(qp.unknowns):
        if lo[j] > hi[j]:
            return False
    for _ in range(MOST_PASSES):
        changes = 0
        for side in range(2 * A.rows):
            changed = _tighten(qp, A, side >> 1, pick(side & 1 == 0, 1.0, -1.0), lo, hi)
            if changed < 0:
                return False
            changes += changed
        qp.work += 8 * A.entries
        if changes == 0:
            break
    return True
