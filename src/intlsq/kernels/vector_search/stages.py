"""The end of a stage of the vector search, where nodes get the centres of their next four levels.

These come from the row of centres of the node's ancestor one stage up. Few nodes have descendants
that far down, so a row is made only when one first asks for it. Here k is a multiple of 4.
"""

from __future__ import annotations

from ..compiler import (
    Floats,
    Grid32,
    carve,
    floats,
    four_columns,
    inline,
    inner,
    lane_numbers,
    load,
    muladd,
    pick,
    store,
    width,
)
from .workspace import CAPACITY, Block, Stage, VectorWorkspace


@inline
def stage_rows(workspace: VectorWorkspace, k: int) -> Grid32:
    """Return the rows of level k's nodes. Entries k..k+3 are the values that the stage chose."""
    stage = k >> 2
    # Stages 2j and 2j + 1 have rows of j + 1 SIMD vectors.
    length = (stage >> 1) + 1
    start = ((stage + 1) >> 1) * length
    return carve(workspace.centres, 8 * CAPACITY * start, CAPACITY, 8 * length)


@inline
def _moved(centres: Floats, V: Grid32, k: int, j: int, block: Block, i: int) -> Floats:
    """Return centres of level j, moved by the four steps of level k's nodes from i on."""
    steps = block.steps
    centres = muladd(load(steps[0], i), floats(V[k + 3, j]), centres)
    centres = muladd(load(steps[1], i), floats(V[k + 2, j]), centres)
    centres = muladd(load(steps[2], i), floats(V[k + 1, j]), centres)
    return muladd(load(steps[3], i), floats(V[k, j]), centres)


@inner
def _make_rows(workspace: VectorWorkspace, k: int, wanted: int) -> None:
    """Make the rows of level k that have been asked for, up to number `wanted`."""
    own = stage_rows(workspace, k)
    above = stage_rows(workspace, k + 4)
    stage = workspace.stages[k >> 2]
    steps = workspace.blocks[k].steps
    V = workspace.coupling
    for row in range(stage.made, wanted):
        i = stage.node[row]
        step3 = floats(steps[0, i])
        step2 = floats(steps[1, i])
        step1 = floats(steps[2, i])
        step0 = floats(steps[3, i])
        ancestor = above[stage.ancestor_row[i]]
        j = 0
        while j < width(own):
            move = step3 * load(V[k + 3], j)
            move = muladd(step2, load(V[k + 2], j), move)
            move = muladd(step0, load(V[k], j), move)
            move = muladd(step1, load(V[k + 1], j), move)
            store(own[row], j, load(ancestor, j) + move)
            j += 8
    stage.made = wanted


@inline
def _link_ancestors(block: Block, stage: Stage, above: Stage) -> int:
    """Give each node's ancestor the number of a row. Return how many rows `above` then needs."""
    wanted = above.made
    for i in range(block.size):
        ancestor = int(block.ancestor[i])
        row = above.own_row[ancestor]
        # Without a branch, which would be mispredicted: the spare entry is written either way.
        above.node[wanted] = ancestor
        is_new = row < 0
        number = pick(is_new, wanted, row)
        wanted += is_new
        above.own_row[ancestor] = number
        stage.ancestor_row[i] = number
        stage.own_row[i] = -1
    stage.made = 0
    return wanted


@inner
def end_stage(workspace: VectorWorkspace, k: int) -> None:
    """Start the next stage for level k's block, whose slots hold steps. Leaves get their rows."""
    block = workspace.blocks[k]
    stage = workspace.stages[k >> 2]
    above = workspace.stages[(k >> 2) + 1]
    wanted = _link_ancestors(block, stage, above)
    if wanted > above.made:
        _make_rows(workspace, k + 4, wanted)
    V = workspace.coupling
    ancestors = stage_rows(workspace, k + 4)
    slots = block.slots
    for i in range(0, block.size, 8):
        for slot in range(4):
            store(block.steps[slot], i, load(slots[slot], i))
        store(block.ancestor, i, floats(i) + lane_numbers())
        if k:
            c4, c3, c2, c1 = four_columns(ancestors, stage.ancestor_row, i, k - 4)
            store(slots[0], i, _moved(c1, V, k, k - 1, block, i))
            store(slots[1], i, _moved(c2, V, k, k - 2, block, i))
            store(slots[2], i, _moved(c3, V, k, k - 3, block, i))
            store(slots[3], i, _moved(c4, V, k, k - 4, block, i))
    if k == 0:
        for i in range(block.size):
            stage.node[i] = i
        _make_rows(workspace, 0, block.size)
