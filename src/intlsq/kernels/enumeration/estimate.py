"""Estimate the size of a tree by following a weighted sample of its nodes, level by level.

A few cheap nodes have most of the descendants, and a plain sample would miss them. So the nodes of
a level are binned by cost, and each bin gets the same share of the sample (Chen's stratified
version of Knuth's estimate).
"""

from __future__ import annotations

from typing import Annotated

from ..compiler import (
    Grid,
    IntVector,
    Size,
    Structure,
    Vector,
    inline,
    inner,
    kernel,
    larger,
    nearest,
    root,
    smaller,
)
from ..dense import add_multiple, clear, copy
from .levels import level_cost, remainder_bound, vertex
from .penalties import penalty
from .tree import Tree

# The nodes followed at each level. More give a steadier estimate, at a cost in proportion.
SAMPLE_SIZE = 128
# More bins follow the cheap nodes more closely, but leave fewer nodes for each.
BINS = 24
# The children listed for one node, which stand for the others. More are closer, and slower.
MOST_CHILDREN = 5
MOST_LISTED = MOST_CHILDREN * SAMPLE_SIZE
LONGEST_REACH = 1e15  # keeps a count of values exact in float64
GOLDEN = 0.6180339887498949


class Children(Structure):
    """The listed children of a level's sample."""

    listed: int
    cost: Annotated[Vector, MOST_LISTED]
    weight: Annotated[Vector, MOST_LISTED]  # the nodes of the tree that each stands for
    value: Annotated[Vector, MOST_LISTED]
    parent: Annotated[IntVector, MOST_LISTED]
    bin: Annotated[IntVector, MOST_LISTED]


class Sample(Structure):
    """The memory of an estimate, which holds the number of leaves afterwards."""

    n: Size
    leaves: float
    size: int  # the nodes followed at this level
    cost: Annotated[Vector, SAMPLE_SIZE]
    weight: Annotated[Vector, SAMPLE_SIZE]
    children: Children
    bin_weight: Annotated[Vector, BINS]
    bin_credit: Annotated[Vector, BINS]  # a child is drawn each time that this passes 1
    # One level's centres are made from the other's, in turn.
    centres: Annotated[Grid, SAMPLE_SIZE, "n"]
    other_centres: Annotated[Grid, SAMPLE_SIZE, "n"]


@inner
def _list_children(tree: Tree, sample: Sample, k: int, c: float, i: int, radius: float) -> None:
    """List some of the children of the sample's node i, whose centre is c, evenly spread."""
    room = radius * tree.pruning[k] - sample.cost[i]
    middle = c
    inverse_weight = tree.inverse_weight[k]
    if tree.boxed:
        middle = vertex(tree, k, c)
        inverse_weight = tree.inverse_net_weight[k]
        room -= tree.weight[k] * (middle - c) * (middle - c) + penalty(tree.penalties, k, middle)
    if not room > 0.0:
        return
    reach = smaller(root(room * inverse_weight), LONGEST_REACH)
    first = larger(nearest(middle - reach + 0.5), tree.penalties.low[k])
    last = smaller(nearest(middle + reach - 0.5), tree.penalties.high[k])
    count = last - first + 1.0
    taken = int(smaller(larger(count, 0.0), MOST_CHILDREN))
    children = sample.children
    for place in range(taken):
        u = first + nearest((place + 0.5) * count / taken - 0.5)
        cost = sample.cost[i] + level_cost(tree, k, c, u)
        where = int(larger(smaller(BINS * cost / radius, BINS - 1.0), 0.0))
        j = children.listed + place
        children.cost[j] = cost
        children.weight[j] = sample.weight[i] * count / taken
        children.value[j] = u
        children.parent[j] = i
        children.bin[j] = where
        sample.bin_weight[where] += children.weight[j]
    children.listed += taken


@inline
def _draw(tree: Tree, sample: Sample, k: int, radius: float, above: Grid, below: Grid) -> None:
    """Replace the sample, whose centres are `above`, by some of its children."""
    children = sample.children
    credit = sample.bin_credit
    bins_used = 0
    for where in range(BINS):
        bins_used += sample.bin_weight[where] > 0.0
        # Evenly spread and fixed, so that a problem always takes the same path.
        phase = GOLDEN * (k * BINS + where)
        credit[where] = phase - nearest(phase) + 0.5
    size = 0
    for j in range(children.listed):
        where = children.bin[j]
        chance = 1.0
        if children.listed > SAMPLE_SIZE:
            per_bin = (SAMPLE_SIZE - BINS) / bins_used
            chance = smaller(per_bin * children.weight[j] / sample.bin_weight[where], 1.0)
        credit[where] += chance
        if not (credit[where] >= 1.0 and size < SAMPLE_SIZE):
            continue
        credit[where] -= 1.0
        parent = above[children.parent[j]]
        add_multiple(below[size], parent, children.value[j] - parent[k], tree.coupling[k], k)
        cost = children.cost[j]
        sample.cost[size] = cost
        sample.weight[size] = children.weight[j] / chance
        if not tree.bounds_remainder or cost + remainder_bound(tree, k, below[size]) < radius:
            size += 1
    sample.size = size


@kernel
def estimate(tree: Tree, radius: float, sample: Sample) -> float:
    """Return an estimate of the nodes within the radius. Overwrites the sample."""
    above = sample.centres
    below = sample.other_centres
    copy(above[0], tree.centre, tree.n)
    sample.size = 1
    sample.cost[0] = 0.0
    sample.weight[0] = 1.0
    nodes = 0.0
    level_nodes = 0.0
    for k in range(tree.n - 1, -1, -1):
        clear(sample.bin_weight, BINS)
        sample.children.listed = 0
        for i in range(sample.size):
            _list_children(tree, sample, k, above[i, k], i, radius)
        level_nodes = 0.0
        for where in range(BINS):
            level_nodes += sample.bin_weight[where]
        nodes += level_nodes
        _draw(tree, sample, k, radius, above, below)
        above, below = below, above
    sample.leaves = level_nodes
    return nodes
