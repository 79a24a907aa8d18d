"""What happens at a leaf: its constraints, the pool of points found, and the radius they imply."""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import Grid, Size, Structure, Vector, inline, inner, smaller
from ..dense import copy, dot
from .penalties import Penalties, penalty
from .state import SearchState
from .tree import Tree, surely_worse_from


class LeafConstraints(Structure):
    """Linear functions of the point, each of which has bounds and a penalty."""

    count: Size
    n: Size
    coefficients: Annotated[Grid, "count", "n"]  # integers
    penalties: Annotated[Penalties, "count"]


class Pool(Structure):
    """The p best points that a search has found, in no order, and perhaps worse ones.

    Points that rounding cannot tell from the p-th best stay, for exact arithmetic to settle.
    A new pool is empty.
    """

    n: Size
    capacity: Size
    p: Size
    count: int  # the points held
    heap: Annotated[Vector, "p"]  # a max-heap of the p least costs, made up with infinities
    costs: Annotated[Vector, "capacity"]
    points: Annotated[Grid, "capacity", "n"]

    def __init__(self, *, n: int, capacity: int, p: int) -> None:
        super().__init__(n=n, capacity=capacity, p=p)
        self.heap.fill(inf)


@inline
def empty(pool: Pool) -> None:
    """Forget every point."""
    pool.count = 0
    for i in range(pool.p):
        pool.heap[i] = inf


@inner
def leaf_penalty(constraints: LeafConstraints, point: Vector) -> float:
    """Return the constraints' penalties at a point, or infinity if it breaks one."""
    penalties = constraints.penalties
    cost = 0.0
    for i in range(constraints.count):
        value = dot(constraints.coefficients[i], point, constraints.n)
        if value < penalties.low[i] or value > penalties.high[i]:
            return inf
        cost += penalty(penalties, i, value)
    return cost


@inner
def _replace_greatest(heap: Vector, size: int, cost: float) -> None:
    """Replace the greatest of the first `size` entries of a max-heap by `cost`."""
    hole = 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        if child + 1 < size and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= cost:
            break
        heap[hole] = heap[child]
        hole = child
    heap[hole] = cost


@inline
def _drop_above(pool: Pool, limit: float) -> None:
    """Keep only the points that cost no more than the limit."""
    kept = 0
    for i in range(pool.count):
        copy(pool.points[kept], pool.points[i], pool.n)
        pool.costs[kept] = pool.costs[i]
        kept += pool.costs[i] <= limit
    pool.count = kept


@inner
def record(
    tree: Tree, state: SearchState, constraints: LeafConstraints, pool: Pool, cost: float
) -> bool:
    """Offer the state's point, whose levels cost that much, and shrink the state's radius.

    The pool must have room for one point. Returns False when it is too crowded to go on.
    """
    cost += leaf_penalty(constraints, state.point)
    if not cost < state.radius:
        return True
    copy(pool.points[pool.count], state.point, tree.n)
    pool.costs[pool.count] = cost
    pool.count += 1
    if cost < pool.heap[0]:
        _replace_greatest(pool.heap, pool.p, cost)
    limit = surely_worse_from(tree, pool.heap[0])
    state.radius = smaller(limit - tree.objective_step, state.radius)
    if pool.count < pool.capacity:
        return True
    _drop_above(pool, limit)
    # With less than a quarter free, the search would spend its time making room.
    return 4 * pool.count <= 3 * pool.capacity
