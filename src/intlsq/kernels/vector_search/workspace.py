"""The memory of the vector search.

Each level has a block of nodes. Four levels from a multiple of 4 make a stage. A node carries only
the centres of its own stage, in four slots. Each level uses up the first slot, moves the others
along and puts its step u - c last, so that a stage ends with its four steps in the slots.
"""

from __future__ import annotations

from typing import Annotated

from ..compiler import (
    Float32,
    Grid32,
    IntGrid32,
    IntVector32,
    Size,
    Structure,
    Vector,
    Vector32,
    compaction_table,
)

# The nodes that a block aims at. More fill the SIMD lanes better; fewer stay in the cache, and let
# a new radius take effect sooner.
BLOCK_SIZE = 256
CAPACITY = 2 * BLOCK_SIZE + 16


class Level(Structure):
    """A level of the tree in float32, shifted so that its centre is near 0, for a radius of 1."""

    weight: Float32
    limit: Float32  # the radius, or the part of it that pruning allows
    low: Float32
    high: Float32
    anchor: Float32
    slope: Float32
    curvature: Float32
    inverse_net_weight: Float32
    coupling: Annotated[Vector32, 3]  # to the levels below it in its stage, nearest first


class Block(Structure):
    """Nodes of one level."""

    size: int
    cursor: int  # the first node whose children have not been made
    reached: int  # where the cursor goes if the latest block of children is kept
    level: Level
    cost: Annotated[Vector32, CAPACITY]
    slots: Annotated[Grid32, 4, CAPACITY]
    ancestor: Annotated[Vector32, CAPACITY]  # its place in the block where the stage began
    steps: Annotated[Grid32, 4, CAPACITY]  # at the end of a stage: its steps, highest first
    # While the block is made: where each group of eight parents that has more children starts.
    open_groups: Annotated[IntVector32, CAPACITY // 8 + 1]


class Stage(Structure):
    """Links between the nodes that end a stage and their full rows of centres."""

    made: int  # the rows so far
    own_row: Annotated[IntVector32, CAPACITY]  # each node's, or -1
    ancestor_row: Annotated[IntVector32, CAPACITY]  # that of each node's ancestor one stage up
    node: Annotated[IntVector32, CAPACITY]  # each row's


class VectorWorkspace(Structure):
    """Room to search the lowest `levels` levels of a tree. It can serve one tree after another.

    Invariant: every link is a place within a block, even in lanes that hold no node.
    """

    levels: Size
    block_count: Size
    stage_count: Size
    centre_count: Size
    compaction: Annotated[IntGrid32, 256, 8]
    shift: Annotated[Vector, "levels"]  # the integer taken from each level's values
    leaf_centres: Annotated[Vector, "levels"]
    coupling: Annotated[Grid32, "levels", "levels"]
    blocks: Annotated[list[Block], "block_count"]
    stages: Annotated[list[Stage], "stage_count"]
    centres: Annotated[Vector32, "centre_count"]  # see `stages.stage_rows`

    def __init__(self, *, levels: int) -> None:
        super().__init__(
            levels=levels,
            block_count=levels + 1,
            stage_count=levels // 4 + 2,
            centre_count=8 * CAPACITY * (levels // 8 + 2) ** 2,
        )
        self.compaction = compaction_table()
