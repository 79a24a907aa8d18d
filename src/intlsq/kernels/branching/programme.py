"""A convex quadratic programme, and the state of an active-set method for it.

Minimise v'Pv / 2 + q'v + the secant terms, over lo <= v <= hi and lo <= A v <= hi. Unknowns and
rows share one numbering, unknowns first. With w = (v, multipliers) and the KKT matrix
M = [[P, A'], [A, 0]], M w + (q, 0) holds each unknown's gradient and each row's activity.

An unknown or a row is *held* if its value is fixed at its *anchor*, and its multiplier is free to
vary. Otherwise it is the other way round. The one that is fixed is its *input*, and the other is
its *output*. The *basis* is the unknowns that are not held and the rows that are.
"""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import Grid, IntVector, Size, Structure, Vector, inline, inner, nearest, pick


class Programme(Structure):
    """The data, which are scaled so that M has entries near 1, and the active set."""

    size: Size  # unknowns and rows
    slots: Size  # the most that the basis can hold, and two more
    unknowns: int
    M: Annotated[Grid, "size", "size"]
    linear: Annotated[Vector, "size"]  # (q, 0)
    lo: Annotated[Vector, "size"]
    hi: Annotated[Vector, "size"]
    spacing: Annotated[Vector, "size"]  # between an integer unknown's values; otherwise 0
    # A secant term is curvature v² / 2 at those values, and linear between them.
    curvature: Annotated[Vector, "size"]
    # The true P differs by at most entry_error[i] entry_error[j], and the true q by linear_error.
    entry_error: Annotated[Vector, "size"]
    linear_error: Annotated[Vector, "size"]
    tolerance: Annotated[Vector, "size"]  # by how much a feasible point may violate a row

    held: Annotated[IntVector, "size"]
    # If not held, an unknown with a secant term lies between its anchor and the next value.
    anchor: Annotated[Vector, "size"]
    count: int  # the size of the basis
    member: Annotated[IntVector, "slots"]
    slot: Annotated[IntVector, "size"]  # the place in `member`, or -1
    inverse: Annotated[Grid, "slots", "slots"]  # of the basis's part of M, by slots

    w: Annotated[Vector, "size"]
    product: Annotated[Vector, "size"]  # M w + linear
    # The outputs are `output` + remaining * `drift`, and optimal while between `low` and `high`.
    input: Annotated[Vector, "size"]
    output: Annotated[Vector, "size"]
    drift: Annotated[Vector, "size"]
    low: Annotated[Vector, "size"]
    high: Annotated[Vector, "size"]
    remaining: float
    shift: Annotated[Vector, "size"]  # what the whole perturbation adds to w
    jitter: Annotated[Vector, "size"]  # random numbers from 1 to 2, which break ties

    pivots: int  # since the last cold start
    steps: int  # of this solve
    work: float  # roughly the floating-point operations so far
    column: Annotated[Vector, "size"]
    other_column: Annotated[Vector, "size"]
    first_row: Annotated[Vector, "slots"]
    second_row: Annotated[Vector, "slots"]


@inline
def is_basic(qp: Programme, i: int) -> bool:
    return (qp.held[i] != 0) == (i >= qp.unknowns)


@inline
def round_down(value: float, spacing: float) -> float:
    """Return the greatest multiple of the spacing, a power of two, that is not above the value."""
    rounded = nearest(value / spacing) * spacing
    return pick(rounded > value, rounded - spacing, rounded)


@inline
def round_up(value: float, spacing: float) -> float:
    return -round_down(-value, spacing)


@inner
def set_limits(qp: Programme, i: int) -> None:
    """Set the input, and the range of the output, from `held` and `anchor`."""
    anchor, curvature, half = qp.anchor[i], qp.curvature[i], 0.5 * qp.spacing[i]
    if not qp.held[i]:
        is_on_secant = curvature > 0.0 and qp.lo[i] < qp.hi[i]
        qp.input[i] = -curvature * (anchor + half)
        qp.low[i] = pick(is_on_secant, anchor, qp.lo[i])
        qp.high[i] = pick(is_on_secant, anchor + qp.spacing[i], qp.hi[i])
        return
    qp.input[i] = anchor
    slope_below = pick(anchor > qp.lo[i], curvature * (anchor - half), -inf)
    slope_above = pick(anchor < qp.hi[i], curvature * (anchor + half), inf)
    # A row's multiplier is such a slope, and an unknown's gradient has to cancel one.
    qp.low[i] = pick(i < qp.unknowns, -slope_above, slope_below)
    qp.high[i] = pick(i < qp.unknowns, -slope_below, slope_above)


@inline
def cross(qp: Programme, i: int, upward: bool) -> None:
    """Hold what was free at an end of its range, or free what was held."""
    if not qp.held[i]:
        qp.anchor[i] = pick(upward, qp.high[i], qp.low[i])
    elif not upward:
        qp.anchor[i] -= qp.spacing[i]
    qp.held[i] = 1 - qp.held[i]
    set_limits(qp, i)
