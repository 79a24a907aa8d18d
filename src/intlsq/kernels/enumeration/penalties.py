"""Rewrite an objective on a box as a quadratic of full rank plus separable penalties.

A penalty's curvature adds to the quadratic's diagonal, and its slope takes up the gradient at the
box's real optimum, so that the quadratic's centre moves into the box.
"""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import (
    Grid,
    IntVector,
    Size,
    Structure,
    Vector,
    inline,
    kernel,
    larger,
    magnitude,
    nearest,
    smaller,
)
from ..dense import EPS, add_multiple

# Coordinate descent stops once no unknown moves by more than this. Less gives slightly better
# penalties for more sweeps; any point gives valid ones.
SETTLED_MOVE = 0.01


class Penalties(Structure):
    """Bounds low <= v <= high on each of n values, and a penalty that is never negative there.

    With s = v - anchor, the penalty is s (slope - curvature s).
    """

    n: Size
    low: Annotated[Vector, "n"]
    high: Annotated[Vector, "n"]
    anchor: Annotated[Vector, "n"]
    slope: Annotated[Vector, "n"]
    curvature: Annotated[Vector, "n"]


class Relaxation(Structure):
    """A real point of the box, for the objective v'Gv - 2b'v."""

    n: Size
    point: Annotated[Vector, "n"]  # v
    descent: Annotated[Vector, "n"]  # b - G v, which is minus half the gradient


@inline
def penalty(penalties: Penalties, j: int, value: float) -> float:
    """Return the j-th penalty at this value."""
    step = value - penalties.anchor[j]
    return step * (penalties.slope[j] - penalties.curvature[j] * step)


@inline
def clipped(penalties: Penalties, j: int, value: float) -> float:
    """Return the nearest value within the j-th bounds."""
    return smaller(larger(value, penalties.low[j]), penalties.high[j])


@kernel
def relax(
    G: Grid, penalties: Penalties, relaxation: Relaxation, whole_from: int, sweeps: int
) -> None:
    """Descend, an unknown at a time, on the objective less curvature (v - low)(high - v).

    G is (n, n), both halves. Overwrites the relaxation, whose two fields stay consistent.
    Unknowns from `whole_from` on take integers.
    """
    n = len(G)
    descent = relaxation.descent
    for _ in range(sweeps):
        moved = 0.0
        for j in range(n):
            v = relaxation.point[j]
            curvature = penalties.curvature[j]
            pull = descent[j]
            if curvature > 0.0:
                middle = 0.5 * (penalties.low[j] + penalties.high[j])
                pull += curvature * (middle - v)
            diagonal = G[j, j] + curvature
            best = v + pull / diagonal if diagonal > 0.0 else v
            if j >= whole_from:
                best = nearest(best)
            best = clipped(penalties, j, best)
            add_multiple(descent, descent, v - best, G[j], n)
            relaxation.point[j] = best
            moved = larger(moved, magnitude(best - v))
        if not moved > SETTLED_MOVE:
            break


@kernel
def set_slopes(penalties: Penalties, relaxation: Relaxation) -> None:
    """Overwrite each anchor and slope, given the bounds and curvatures.

    Whatever the relaxation holds, no penalty is negative within its bounds.
    """
    for j in range(penalties.n):
        low = penalties.low[j]
        high = penalties.high[j]
        least_slope = 0.0
        plain_anchor = 0.0
        if penalties.curvature[j] > 0.0:
            # A little more than enough, so that rounding cannot make a penalty negative.
            least_slope = penalties.curvature[j] * (high - low) * (1.0 + 8.0 * EPS)
            plain_anchor = low
        v = relaxation.point[j]
        gradient = -2.0 * relaxation.descent[j]
        anchor = plain_anchor
        slope = least_slope
        if v >= high and (gradient < 0.0 or v > low):
            anchor = high
            slope = smaller(gradient, -least_slope)
        elif v <= low:
            anchor = low
            slope = larger(gradient, least_slope)
        finite = magnitude(slope) < inf
        penalties.anchor[j] = anchor if finite else plain_anchor
        penalties.slope[j] = slope if finite else least_slope


@inline
def _vertex(penalties: Penalties, j: int, w: float, c: float) -> float:
    """Return where w (v - c)^2 plus the j-th penalty is least."""
    curvature = penalties.curvature[j]
    pull = curvature * (c - penalties.anchor[j]) - 0.5 * penalties.slope[j]
    return c + pull / larger(w - curvature, EPS * w)


@inline
def _second_best_cost(penalties: Penalties, j: int, w: float, c: float) -> float:
    """Return the second least of w (v - c)^2 plus the j-th penalty, among the box's integers."""
    vertex = _vertex(penalties, j, w, c)
    best = clipped(penalties, j, nearest(vertex))
    upward = best < penalties.high[j] and (vertex > best or best == penalties.low[j])
    second = best + 1.0 if upward else best - 1.0
    return w * (second - c) * (second - c) + penalty(penalties, j, second)


@kernel
def order_levels(
    W: Grid, penalties: Penalties, centre: Vector, order: IntVector, by_target: bool
) -> None:
    """Set order (n), from the top level down, to the unknown that is dearest to get wrong.

    W (n, n) is the quadratic's inverse and centre (n) its optimum; both are padded, and are
    overwritten. `by_target` takes the cost of the second best value (Breen and Chang), else that
    of a unit step (V-BLAST).
    """
    n = len(W)
    for j in range(n):
        order[j] = j
    for level in range(n - 1, -1, -1):
        place = 0
        dearest = -inf
        value = 0.0
        for i in range(level + 1):
            j = order[i]
            w = 1.0 / W[j, j]
            cost = w + magnitude(penalties.slope[j])
            if by_target:
                cost = _second_best_cost(penalties, j, w, centre[j])
            if cost > dearest:
                place = i
                dearest = cost
                value = clipped(penalties, j, nearest(_vertex(penalties, j, w, centre[j])))
        j = order[place]
        order[place] = order[level]
        order[level] = j
        # Condition the other unknowns on that value.
        add_multiple(centre, centre, (value - centre[j]) / W[j, j], W[j], n)
        for i in range(level):
            other = order[i]
            add_multiple(W[other], W[other], -W[j, other] / W[j, j], W[j], n)
