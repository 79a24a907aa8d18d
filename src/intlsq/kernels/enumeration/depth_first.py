"""The depth-first search (Schnorr and Euchner's order; Algorithms 3.4 and 3.5 of MILES)."""

from __future__ import annotations

from ..compiler import kernel, muladd
from ..dense import add_multiple
from .levels import remainder_bound
from .penalties import penalty
from .pool import LeafConstraints, Pool, record
from .state import SearchState, next_value, open_level
from .tree import Tree

# Why a search returned.
DONE, PAUSED, POOL_FULL, HANDOVER = range(4)


@kernel
def search(
    tree: Tree,
    state: SearchState,
    constraints: LeafConstraints,
    pool: Pool,
    until: int,
    handover: int,
) -> int:
    """Search on until the task is done, the pool is full or the state has counted `until` nodes.

    Also returns, with HANDOVER to the vector search, on opening a level k < handover with
    k % 4 == 3. Overwrites state and pool. Invariant: every point of the original task that is
    cheaper than the radius has been offered to the pool or is still in the state's task.
    """
    # Read once: the compiler cannot tell that the loop's stores leave these alone.
    k = state.lowest
    highest = state.highest
    radius = state.radius
    nodes = state.nodes
    leaves = tree.first_integer
    boxed = tree.boxed
    bounds_remainder = tree.bounds_remainder
    centres = state.centres
    outcome = PAUSED
    while k <= highest and nodes < until:
        u = next_value(tree, state, k, boxed)
        step = u - centres[k, k]
        cost = muladd(step * tree.weight[k], step, state.cost_above[k])
        if boxed:
            cost += penalty(tree.penalties, k, u)
        # u - u is NaN when the level is exhausted.
        if not (u - u == 0.0 and cost < radius * tree.pruning[k]):
            k += 1
            continue
        nodes += 1
        state.point[k] = u
        if k == leaves:
            if not record(tree, state, constraints, pool, cost):
                outcome = POOL_FULL
                break
            radius = state.radius
            continue
        c = muladd(step, tree.coupling[k, k - 1], centres[k, k - 1])
        add_multiple(centres[k - 1], centres[k], step, tree.coupling[k], k)
        if bounds_remainder and not cost + remainder_bound(tree, k, centres[k - 1]) < radius:
            continue
        k -= 1
        state.cost_above[k] = cost
        open_level(tree, state, k, c, boxed)
        if k < handover and k & 3 == 3:
            outcome = HANDOVER
            break
    state.lowest = k
    state.nodes = nodes
    return DONE if k > highest else outcome
