"""The cost of a value at one level of a tree, and a bound on the levels below it."""

from __future__ import annotations

from math import inf

from ..compiler import (
    Vector,
    doubles,
    inline,
    inner,
    larger,
    load,
    muladd,
    nearest,
    smaller,
    total,
)
from .penalties import penalty
from .tree import Tree


@inline
def vertex(tree: Tree, k: int, c: float) -> float:
    """Return where the parabola of level k of a boxed tree is lowest, given its centre."""
    penalties = tree.penalties
    pull = penalties.curvature[k] * (c - penalties.anchor[k]) - 0.5 * penalties.slope[k]
    return muladd(tree.inverse_net_weight[k], pull, c)


@inner
def level_cost(tree: Tree, k: int, c: float, u: float) -> float:
    """Return the cost of value u at level k with centre c; infinity outside the box."""
    cost = tree.weight[k] * (u - c) * (u - c)
    if not tree.boxed:
        return cost
    penalties = tree.penalties
    if not penalties.low[k] <= u <= penalties.high[k]:
        return inf
    return cost + penalty(penalties, k, u)


@inner
def remainder_bound(tree: Tree, k: int, centres: Vector) -> float:
    """Return a lower bound on the cost of the levels below k, which have these centres."""
    penalties = tree.penalties
    sums = doubles(0.0)
    j = 0
    while j < k:
        c = load(centres, j)
        closest = smaller(larger(nearest(c), load(penalties.low, j)), load(penalties.high, j))
        gap = c - closest
        sums = muladd(gap * gap, load(tree.remainder_weight, j), sums)
        j += 4
    return tree.remainder_scale[k] * total(sums)
