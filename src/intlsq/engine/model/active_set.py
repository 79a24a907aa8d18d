"""The exact real optimum of a convex quadratic of any rank in a box, for few unknowns."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from .constraints import Bound
from .numbers import Integers
from .rational import integer_matrix


class RealOptimum(NamedTuple):
    """A point, half the gradient there, and the value."""

    point: list[Fraction]
    slopes: list[Fraction]
    value: Fraction


def real_optimum(H: Integers, lo: list[Bound], hi: list[Bound]) -> RealOptimum:
    """Minimise [v; 1]' H [v; 1], which is bounded below, by Lawson and Hanson's method.

    An unknown starts to move only where it has a slope and the moving ones have none, so their
    columns stay independent.
    """
    n = len(lo)
    form = fmpq_mat(integer_matrix(H))
    start = [int(min(max(0, low), high)) for low, high in zip(lo, hi, strict=True)]
    v = fmpq_mat(n + 1, 1, [*start, 1])
    ends = [[fmpq(b) if abs(b) < math.inf else None for b in side] for side in (lo, hi)]
    moving: list[int] = []
    while True:
        slopes = (form * v).entries()
        if not any(slopes[j] for j in moving):
            drawn = [j for j in range(n) if slopes[j] and v[j, 0] != ends[slopes[j] < 0][j]]
            if not drawn:
                value = (v.transpose() * form * v)[0, 0]
                point = [_fraction(entry) for entry in v.entries()[:n]]
                return RealOptimum(point, list(map(_fraction, slopes[:n])), _fraction(value))
            moving.append(max(drawn, key=lambda j: slopes[j] ** 2 / H[j, j]))
        block = fmpq_mat(integer_matrix(H[np.ix_(moving, moving)]))
        step = block.solve(fmpq_mat([[-slopes[j]] for j in moving])).entries()
        moving = _advance(v, dict(zip(moving, step, strict=True)), ends)


def _advance(v: fmpq_mat, step: dict[int, fmpq], ends: list[list[fmpq | None]]) -> list[int]:
    """Move v by the step, or up to the first bound. Return the unknowns that still move."""
    length, blocker = fmpq(1), None
    for j, s in step.items():
        end = ends[s > 0][j]
        if s and end is not None and (end - v[j, 0]) / s <= length:
            length, blocker = (end - v[j, 0]) / s, j
    for j, s in step.items():
        v[j, 0] += length * s
    return [j for j in step if j != blocker]


def _fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def shortest_mix(G: Integers) -> Integers:
    """Return the weights t >= 0 of a shortest mix of the vectors with this Gram matrix.

    This decides Gordan's alternative: either G t = 0, and those vectors cancel, or G t is positive
    everywhere. It minimises t'Gt + (lengths . t - 1)², so that each vector counts by its length.
    """
    n = len(G)
    row = np.array([*(math.isqrt(v) + 1 for v in G.diagonal()), -1], object)
    H = np.outer(row, row)
    H[:n, :n] += G
    t = real_optimum(H, [0] * n, [math.inf] * n).point
    common = math.lcm(*(v.denominator for v in t))
    return np.array([int(v * common) for v in t], object)
