"""The vector search: finish a whole subtree in blocks of nodes, or give it back untouched."""

from __future__ import annotations

from math import inf

from ..compiler import floats, inner, kernel, larger, nearest, smaller, store
from ..dense import add_multiple, copy
from ..enumeration.depth_first import HANDOVER, search
from ..enumeration.levels import level_cost
from ..enumeration.pool import LeafConstraints, Pool, leaf_penalty, record
from ..enumeration.state import SearchState
from ..enumeration.tree import Tree
from .blocks import OVERFULL, fill
from .scaling import copy_coupling, expected_nodes, scale_levels
from .stages import end_stage, stage_rows
from .workspace import VectorWorkspace

# A guess at a block with its descendants. More gives up sooner on a subtree that may be too large;
# less wastes more work on one that is.
NODES_PER_BLOCK = 1000.0
GAVE_UP = -1


@inner
def _set_root(state: SearchState, workspace: VectorWorkspace) -> None:
    """Make the state's node the only one of the block above its level."""
    top = state.lowest
    centres = stage_rows(workspace, top + 1)[0]
    for j in range(top + 1):
        centres[j] = state.centres[top, j] - workspace.shift[j]
    block = workspace.blocks[top + 1]
    block.size = 1
    block.cursor = 0
    for slot in range(4):
        block.slots[slot, 0] = centres[top - slot]
    store(block.cost, 0, floats(inf))
    block.cost[0] = 0.0
    block.ancestor[0] = 0.0
    stage = workspace.stages[(top + 1) >> 2]
    stage.own_row[0] = 0
    stage.made = 1


@inner
def _leaf_cost(tree: Tree, state: SearchState, workspace: VectorWorkspace, row: int) -> float:
    """Write the leaf in that row into the state's point, and return its cost in float64."""
    top = state.lowest
    for k in range(0, top, 4):
        values = stage_rows(workspace, k)[row]
        for j in range(k, k + 4):
            state.point[j] = nearest(values[j]) + workspace.shift[j]
        stage = workspace.stages[k >> 2]
        row = stage.ancestor_row[stage.node[row]]
    cost = state.cost_above[top]
    centres = workspace.leaf_centres
    copy(centres, state.centres[top], top + 1)
    for k in range(top, -1, -1):
        u = state.point[k]
        c = centres[k]
        cost += level_cost(tree, k, c, u)
        add_multiple(centres, centres, u - c, tree.coupling[k], k)
    return cost


@inner
def _search_subtree(
    tree: Tree,
    state: SearchState,
    constraints: LeafConstraints,
    pool: Pool,
    workspace: VectorWorkspace,
    largest: float,
    until: int,
) -> int:
    """Search below the level that the state has just opened, and count the nodes in the state.

    Writes the points within the radius after the pool's own, and returns how many. Gives up if
    they do not fit, at `until` nodes, or if both the volumes and the first descent promise more
    than `largest` nodes.
    """
    top = state.lowest
    promised = NODES_PER_BLOCK if expected_nodes(workspace, top) > largest else 0.0
    _set_root(state, workspace)
    end = pool.count
    k = top
    while k <= top:
        parents = workspace.blocks[k + 1]
        if parents.cursor >= parents.size:
            promised = 0.0
            k += 1
            continue
        block = workspace.blocks[k]
        count = fill(parents, block, workspace.compaction, tree.boxed)
        promised *= larger(parents.size / parents.cursor, 1.0)
        if count == OVERFULL or promised > largest or state.nodes + count > until:
            return GAVE_UP
        state.nodes += count
        block.size = count
        block.cursor = 0
        store(block.cost, count, floats(inf))  # The last group's spare lanes have no children.
        if k & 3 == 0:
            end_stage(workspace, k)
        if k:
            k -= 1
            continue
        for i in range(count):
            cost = _leaf_cost(tree, state, workspace, i)
            if cost + leaf_penalty(constraints, state.point) < state.radius:
                if end + 1 >= pool.capacity:
                    return GAVE_UP
                copy(pool.points[end], state.point, tree.n)
                pool.costs[end] = cost
                end += 1
    return end - pool.count


@kernel
def search_with_vectors(
    tree: Tree,
    state: SearchState,
    constraints: LeafConstraints,
    pool: Pool,
    workspace: VectorWorkspace,
    largest: float,
    until: int,
    at_most: int,
) -> int:
    """As `depth_first.search`, with its invariant, for a tree that has only integer levels.

    Subtrees that fit the workspace, and promise no more than `largest` nodes, go to the vector
    search, which uses no remainder bound. One of them may take the count of nodes past `until`,
    but not past `at_most`. Overwrites state, pool and workspace.
    """
    levels = smaller(tree.n, workspace.levels) & -4
    copy_coupling(tree, workspace, levels)
    while True:
        outcome = search(tree, state, constraints, pool, until, levels)
        if outcome != HANDOVER:
            return outcome
        if not scale_levels(tree, state, workspace):
            continue
        found = _search_subtree(tree, state, constraints, pool, workspace, largest, at_most)
        if found == GAVE_UP:
            continue
        for i in range(pool.count, pool.count + found):
            copy(state.point, pool.points[i], tree.n)
            record(tree, state, constraints, pool, pool.costs[i])
        state.lowest += 1
