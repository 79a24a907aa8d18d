"""Lower bounds from any point and any multipliers, with rounding and the data's errors allowed for.

The smooth part of the Lagrangian is convex, so it lies above its tangent at the point. That tangent
and the secant terms are separable, and each unknown's part is minimised over its range.
"""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import (
    Size,
    Structure,
    Vector,
    doubles,
    inline,
    inner,
    kernel,
    larger,
    load,
    magnitude,
    muladd,
    nearest,
    pick,
    root,
    smaller,
    store,
)
from ..dense import EPS, absolute_dot, clear
from .programme import Programme, round_down, round_up

# Covers the rounding of the few operations that turn a bound into a range.
WIDER = 1 + 1e-9


class Tangent(Structure):
    """The Lagrangian's tangent at a point."""

    size: Size
    bound: float  # below the objective at every feasible point of the box
    value: float  # of the objective at the point, roughly
    residual: float  # the greatest relative error in the basis's equations
    slope: Annotated[Vector, "size"]
    slope_error: Annotated[Vector, "size"]
    least: Annotated[Vector, "size"]  # a bound below each unknown's part


@inline
def _times(slope: float, distance: float) -> float:
    """Return the product, with 0 for no slope over an infinite distance."""
    return pick(slope == 0.0, 0.0, slope * distance)


@inner
def _multiply(qp: Programme, w: Vector, weight: float, tangent: Tangent) -> None:
    """Set the slopes to M w + weight * linear, with bounds on their errors."""
    slope, size = tangent.slope, tangent.slope_error
    clear(slope, qp.size)
    clear(size, qp.size)
    terms = 8
    for i in range(qp.size):
        if w[i] != 0.0:
            row, factor = qp.M[i], doubles(w[i])
            terms += 1
            for j in range(0, qp.size, 4):
                store(slope, j, muladd(factor, load(row, j), load(slope, j)))
                store(size, j, load(size, j) + magnitude(factor * load(row, j)))
    spread = absolute_dot(qp.entry_error, w)
    for j in range(qp.size):
        linear = weight * qp.linear[j]
        slope[j] += linear
        rounding = 2.0 * terms * EPS * (size[j] + magnitude(linear))
        size[j] = rounding + 2.0 * (qp.entry_error[j] * spread + weight * qp.linear_error[j])
    qp.work += 2 * (terms + 20) * qp.size


@inline
def _secant_least(qp: Programme, j: int, slope: float) -> float:
    """Return the value of unknown j at which slope v + curvature v² / 2 is least."""
    spacing = qp.spacing[j]
    best = nearest(-slope / qp.curvature[j] / spacing) * spacing
    return smaller(larger(best, qp.lo[j]), qp.hi[j])


@inline
def _least_part(qp: Programme, tangent: Tangent, j: int, v: float, weight: float) -> float:
    """Return a bound below slope (u - v) + the secant term, over the values u of unknown j."""
    slope, error = tangent.slope[j], tangent.slope_error[j]
    down, up = v - qp.lo[j], qp.hi[j] - v
    if weight * qp.curvature[j] > 0.0:
        u = _secant_least(qp, j, slope)
        square = 0.5 * qp.curvature[j] * u * u
        rounding = 16.0 * EPS * (square + magnitude(slope) * (magnitude(u) + magnitude(v)))
        return slope * (u - v) + square - error * larger(down, up) - rounding
    at_lo = -_times(slope + pick(down > 0.0, error, -error), down)
    return smaller(at_lo, _times(slope - pick(up > 0.0, error, -error), up))


@inner
def _bound_at(qp: Programme, w: Vector, weight: float, tangent: Tangent) -> float:
    """Return the bound for weight * the objective. With weight 0, the unknowns of w must be 0.

    Multipliers of infinite sides are set to zero.
    """
    for i in range(qp.unknowns, qp.size):
        if magnitude(pick(w[i] > 0.0, qp.hi[i], qp.lo[i])) == inf:
            w[i] = 0.0
    _multiply(qp, w, weight, tangent)
    value = least = loss = sizes = 0.0
    for i in range(qp.size):
        if w[i] != 0.0:
            half = 0.5 * (tangent.slope[i] + weight * qp.linear[i])
            side = 0.0 if i < qp.unknowns else pick(w[i] > 0.0, qp.hi[i], qp.lo[i])
            value += w[i] * (half - side)
            sizes += magnitude(w[i]) * (magnitude(half) + magnitude(side))
            loss += magnitude(w[i]) * (tangent.slope_error[i] + qp.tolerance[i])
    secants = 0.0
    for j in range(qp.unknowns):
        tangent.least[j] = _least_part(qp, tangent, j, w[j], weight)
        least += tangent.least[j]
        sizes += magnitude(tangent.least[j])
        secants += 0.5 * qp.curvature[j] * w[j] * w[j]
    tangent.value = value + secants
    bound = value + least - loss - 2.0 * (qp.size + 8) * EPS * sizes
    return bound if bound < inf else -inf  # An overflow or a NaN proves nothing.


@kernel
def checked_bound(qp: Programme, tangent: Tangent) -> float:
    """Return a bound below the objective, from w. Overwrites the tangent and `product`."""
    tangent.bound = _bound_at(qp, qp.w, 1.0, tangent)
    tangent.residual = 0.0
    for i in range(qp.size):
        qp.product[i] = tangent.slope[i]
        if qp.slot[i] >= 0:
            error = magnitude(qp.product[i] - qp.input[i]) / (1.0 + magnitude(qp.input[i]))
            tangent.residual = larger(tangent.residual, error)
    return tangent.bound


@kernel
def is_refuted(qp: Programme, tangent: Tangent) -> bool:
    """Return whether the ray in `column` is a Farkas certificate. Overwrites it and the tangent."""
    for j in range(qp.unknowns):
        qp.column[j] = 0.0
    return _bound_at(qp, qp.column, 0.0, tangent) > 0.0


@inner
def fix_by_reduced_cost(
    qp: Programme, tangent: Tangent, cutoff: float, lo: Vector, hi: Vector
) -> None:
    """Cut from lo and hi the integer values at which the tangent's bound is above the cutoff."""
    room = WIDER * (cutoff - tangent.bound)
    if not room < inf:
        return
    for j in range(qp.unknowns):
        spacing, slope, error = qp.spacing[j], tangent.slope[j], tangent.slope_error[j]
        if spacing == 0.0 or lo[j] == hi[j]:
            continue
        if qp.curvature[j] > 0.0:
            centre = -slope / qp.curvature[j]
            offset = _secant_least(qp, j, slope) - centre
            radius = root(offset * offset + 2.0 * room / qp.curvature[j])
            radius = WIDER * radius + 4.0 * EPS * magnitude(centre)
            lo[j] = larger(round_up(centre - radius, spacing), lo[j])
            hi[j] = smaller(round_down(centre + radius, spacing), hi[j])
        elif slope > error:
            hi[j] = smaller(lo[j] + round_down(room / (slope - error), spacing), hi[j])
        elif slope < -error:
            lo[j] = larger(hi[j] - round_down(room / (-slope - error), spacing), lo[j])
