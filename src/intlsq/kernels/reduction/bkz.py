"""Block reduction (Schnorr and Euchner's BKZ) on the L, w and Z of `lll`."""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import Grid, Size, Structure, Vector, inner, kernel, nearest, smaller
from ..dense import clear, invert
from ..enumeration.depth_first import search
from ..enumeration.pool import LeafConstraints, Pool, empty
from ..enumeration.state import SearchState
from ..enumeration.tree import Tree
from .lll import GROWTH_LIMIT, OVERFLOW, exchange, lll

POOL_CAPACITY = 16  # only the last point is used, so more would only put off making room
# More nodes find the shortest vector of a large block more often, but delay a stop.
NODES_PER_BLOCK = 1_000_000
# Linear pruning gives each level this much more of the radius. Less is quicker, and misses more.
PRUNING_SLACK = 0.15
# The LLL after an insertion stops at so many swaps for each entry of L, should rounding make it
# cycle. It leaves coefficients up to the second number: smaller ones cost time and gain nothing.
SWAPS_PER_ENTRY = 10
LARGEST_COEFFICIENT = 2.0


class BlockSearch(Structure):
    """The memory for searching blocks of n vectors."""

    n: Size
    tree: Annotated[Tree, "n"]
    state: Annotated[SearchState, "n"]
    no_constraints: Annotated[LeafConstraints, 0, "n"]
    pool: Annotated[Pool, "n", POOL_CAPACITY, 1]


@inner
def _set_block(block: BlockSearch, L: Grid, w: Vector, k: int, pruned: bool) -> None:
    """Set the tree to the block that starts at vector k, and the task to one of each pair +-u."""
    size = block.n
    tree = block.tree
    state = block.state
    lower = state.centres  # Borrowed, and then cleared to the centres of a target at 0.
    for i in range(size):
        tree.weight[i] = w[k + i]
        tree.pruning[i] = smaller(PRUNING_SLACK + (size - i) / size, 1.0) if pruned else 1.0
        clear(lower[i], size)
        for j in range(i + 1):
            lower[i, j] = L[k + i, k + j]
    invert(tree.coupling, lower)
    for i in range(size):
        clear(state.centres[i], size)
        state.point[i] = 0.0
        state.cheapest[i] = 0.0
        state.cost_above[i] = 0.0
        state.left[i] = -inf
        state.right[i] = 1.0
    state.lowest = 0
    state.highest = size - 1
    state.nodes = 0


@inner
def _insert(L: Grid, w: Vector, Z: Grid, k: int, size: int, u: Vector) -> float:
    """Make the combination u (size) of the block vector k, by Euclid's steps. Overwrites u."""
    growth = 0.0
    for j in range(size - 1, 0, -1):
        while u[j] != 0.0:
            times = nearest(u[j - 1] / u[j])
            remainder = u[j - 1] - times * u[j]
            u[j - 1] = u[j]
            u[j] = remainder
            growth += exchange(L, w, Z, k + j, -times)
    return growth


@kernel
def improve_block(
    L: Grid, w: Vector, Z: Grid, k: int, delta: float, pruned: bool, block: BlockSearch
) -> int:
    """Put the shortest vector of the block from k on in front of it, if that gains a factor delta.

    Overwrites L, w, Z and `block`, and keeps the invariants of `lll`. Returns 1 after a change,
    else 0, or OVERFLOW.
    """
    pool = block.pool
    _set_block(block, L, w, k, pruned)
    empty(pool)
    block.state.radius = delta * w[k]
    search(block.tree, block.state, block.no_constraints, pool, NODES_PER_BLOCK, 0)
    if pool.count == 0:
        return 0
    # Each point found is shorter than the one before.
    growth = _insert(L, w, Z, k, block.n, pool.points[pool.count - 1])
    swaps = SWAPS_PER_ENTRY * len(L) * len(L)
    exact = lll(L, w, Z, 0, delta, swaps, LARGEST_COEFFICIENT) != OVERFLOW
    return 1 if exact and growth < GROWTH_LIMIT else OVERFLOW
