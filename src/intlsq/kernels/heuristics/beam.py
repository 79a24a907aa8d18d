"""Beam search (the K-best or M-algorithm): keep only the cheapest nodes of each level.

The unknowns have a Gaussian with covariance L diag(1 / weight) L', for a unit lower triangular L.
Level k, from 0 on, has the centre c = mean[k] + sum over j < k of L[k, j] step[j], and value u
takes the step u - c. It costs weight step^2 + u (2 pull - precision u); the second term takes back
the Gaussian site that stood in for the integers while the unknown was free.

A call goes through a block of levels, so that the centres of the next can come from BLAS.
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
    count_bits,
    doubles,
    inner,
    kernel,
    lanes_below,
    larger,
    load,
    nearest,
    smaller,
)
from ..dense import Factors, add_multiple, ldl

# A longer block copies more for each node; a shorter one makes more passes over all earlier steps.
BLOCK = 32
# The values tried for each node. A fourth is hardly ever among the cheapest.
CHILDREN = 3


class Levels(Structure):
    """A block of levels."""

    count: int
    weight: Annotated[Vector, BLOCK]
    precision: Annotated[Vector, BLOCK]
    pull: Annotated[Vector, BLOCK]
    low: Annotated[Vector, BLOCK]
    high: Annotated[Vector, BLOCK]
    coupling: Annotated[Grid, BLOCK, BLOCK]  # L', above the diagonal only


class Nodes(Structure):
    """The nodes of one level."""

    capacity: Size
    count: int
    cost: Annotated[Vector, "capacity"]
    ancestor: Annotated[IntVector, "capacity"]  # at the start of the block
    # The steps of the block's levels so far, then the centres of those to come.
    slots: Annotated[Grid, "capacity", BLOCK]


class Children(Structure):
    """The CHILDREN candidates of each node. It needs room for three more."""

    capacity: Size
    cost: Annotated[Vector, "capacity"]
    step: Annotated[Vector, "capacity"]


@kernel
def factor_by_least_variance(covariance: Grid, factors: Factors) -> bool:
    """Factor a padded covariance with the best determined unknown first, as V-BLAST orders them."""
    return ldl(covariance, factors, 0)


@inner
def _list_children(levels: Levels, k: int, nodes: Nodes, children: Children) -> int:
    """Cost each node's cheapest values at level k. Return how many, padded to whole vectors."""
    weight = levels.weight[k]
    precision = levels.precision[k]
    pull = levels.pull[k]
    low = levels.low[k]
    high = levels.high[k]
    inverse_net_weight = 1.0 / larger(weight - precision, 1e-9 * weight)
    listed = 0
    for i in range(nodes.count):
        centre = nodes.slots[i, k]
        cheapest = nearest((weight * centre - pull) * inverse_net_weight)
        u = larger(smaller(cheapest + 1.0, high) - 2.0, low)
        for _ in range(CHILDREN):
            step = u - centre
            cost = nodes.cost[i] + weight * step * step + u * (2.0 * pull - precision * u)
            children.cost[listed] = cost if u <= high else inf
            children.step[listed] = step
            listed += 1
            u += 1.0
    while listed & 3:
        children.cost[listed] = inf
        listed += 1
    return listed


@inner
def _count_below(costs: Vector, listed: int, threshold: float) -> int:
    count = 0
    for i in range(0, listed, 4):
        count += count_bits(lanes_below(load(costs, i), doubles(threshold)))
    return count


@inner
def _threshold(costs: Vector, listed: int, wanted: int) -> float:
    """Return a cost that nearly `wanted` of them are below; more only where many tie.

    Each cost between the two thresholds known so far is tried as the next, as in quickselect.
    """
    too_low = -inf
    too_high = inf
    if _count_below(costs, listed, inf) <= wanted:
        return inf
    for i in range(listed):
        # Costs come in a rough order, which a long stride breaks up.
        trial = costs[i * 7919 % listed]
        if too_low < trial < too_high:
            count = _count_below(costs, listed, trial)
            if count > wanted:
                too_high = trial
            elif 8 * count >= 7 * wanted:
                return trial
            else:
                too_low = trial
    return too_high


@inner
def _extend(levels: Levels, k: int, parents: Nodes, nodes: Nodes, children: Children) -> None:
    """Overwrite `nodes` with the cheapest children that the parents have at level k."""
    listed = _list_children(levels, k, parents, children)
    threshold = _threshold(children.cost, listed, nodes.capacity)
    count = 0
    for child in range(listed):
        if children.cost[child] < threshold and count < nodes.capacity:
            parent = child // CHILDREN
            step = children.step[child]
            row = nodes.slots[count]
            add_multiple(row, parents.slots[parent], step, levels.coupling[k], BLOCK)
            row[k] = step
            nodes.cost[count] = children.cost[child]
            nodes.ancestor[count] = parents.ancestor[parent]
            count += 1
    nodes.count = count


@kernel
def advance(levels: Levels, first: Nodes, second: Nodes, children: Children) -> bool:
    """Take the nodes in `first` down a block. Return True if they end there, not in `second`.

    Overwrites both, and the children. Every value stays within its level's bounds.
    """
    for k in range(levels.count):
        if k & 1:
            _extend(levels, k, second, first, children)
        else:
            _extend(levels, k, first, second, children)
    return levels.count & 1 == 0
