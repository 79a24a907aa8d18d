"""The inner loop of the vector search: make a block of children, eight parents at a time."""

from __future__ import annotations

from ..compiler import (
    Floats,
    IntGrid32,
    compact,
    count_bits,
    floats,
    inline,
    inner,
    lanes_below,
    larger,
    load,
    muladd,
    nearest,
    smaller,
    store,
    where_below,
    with_sign,
)
from .workspace import BLOCK_SIZE, CAPACITY, Block, Level

OVERFULL = -1


@inline
def _append(
    parents: Block, block: Block, table: IntGrid32, i: int, count: int, step: Floats, cost: Floats
) -> int:
    """Append one child of each parent from i on, where it is cheap enough. Return the new count."""
    level = block.level
    within = lanes_below(cost, floats(level.limit))
    first = muladd(step, floats(level.coupling[0]), load(parents.slots[1], i))
    second = muladd(step, floats(level.coupling[1]), load(parents.slots[2], i))
    third = muladd(step, floats(level.coupling[2]), load(parents.slots[3], i))
    ancestor = load(parents.ancestor, i)
    order = load(table[within], 0)
    store(block.cost, count, compact(cost, order))
    store(block.slots[0], count, compact(first, order))
    store(block.slots[1], count, compact(second, order))
    store(block.slots[2], count, compact(third, order))
    store(block.slots[3], count, compact(step, order))
    store(block.ancestor, count, compact(ancestor, order))
    return count + count_bits(within)


@inline
def _window_start(level: Level, cheapest: Floats, span: Floats) -> Floats:
    """Return the lowest of the span + 1 values in the box that are nearest to `cheapest`."""
    start = nearest(cheapest - floats(0.5) * span)
    return larger(smaller(start, floats(level.high) - span), floats(level.low))


@inline
def _nth_step(level: Level, c: Floats, j: int, boxed: bool) -> Floats:
    """Return u - c for the value u that is j-th cheapest, from 0, at centre c."""
    if not boxed:
        near = nearest(c) - c
        distance = (j + 1) >> 1
        away = floats(distance if j & 1 == 0 else -distance)
        return muladd(away, with_sign(floats(1.0), near), near)
    pull = floats(level.curvature) * (c - floats(level.anchor)) - floats(0.5) * floats(level.slope)
    vertex = muladd(floats(level.inverse_net_weight), pull, c)
    cheapest = smaller(larger(vertex, floats(level.low)), floats(level.high))
    # The j + 1 cheapest values are a window, which grows at one end as j does.
    span = floats(j)
    start = _window_start(level, cheapest, span)
    before = _window_start(level, cheapest, span - floats(1.0))
    return where_below(start, before, start, start + span) - c


@inline
def _child_cost(level: Level, above: Floats, c: Floats, step: Floats, boxed: bool) -> Floats:
    """Return the cost after a step from centre c."""
    if boxed:
        away = nearest(c + step) - floats(level.anchor)
        above = muladd(away, floats(level.slope) - floats(level.curvature) * away, above)
    return muladd(step * floats(level.weight), step, above)


@inline
def _branch(parents: Block, block: Block, table: IntGrid32, most: int, boxed: bool) -> int:
    """Make a block from the parents at the cursor, until it has about `most` nodes.

    Every parent's cheapest child comes first, then the second cheapest in the groups of eight
    that have one, and so on; no branch depends on a single group. Sets `parents.reached`.
    Returns the block's size, or OVERFULL.
    """
    level = block.level
    limit = floats(level.limit)
    i = parents.cursor
    count = promised = listed = 0
    while i < parents.size and count + promised < most:
        above = load(parents.cost, i)
        c = load(parents.slots[0], i)
        step = _nth_step(level, c, 0, boxed)
        next_step = _nth_step(level, c, 1, boxed)
        cost = _child_cost(level, above, c, step, boxed)
        count = _append(parents, block, table, i, count, step, cost)
        more = lanes_below(_child_cost(level, above, c, next_step, boxed), limit)
        block.open_groups[listed] = i
        listed += more != 0
        promised += count_bits(more)
        i += 8
    parents.reached = i
    last = level.high - level.low
    j = 1
    while listed and j <= last:
        if count + 8 * listed > CAPACITY - 8:
            return OVERFULL
        waiting = listed
        listed = 0
        for place in range(waiting):
            i = block.open_groups[place]
            above = load(parents.cost, i)
            c = load(parents.slots[0], i)
            step = _nth_step(level, c, j, boxed)
            next_step = _nth_step(level, c, j + 1, boxed)
            cost = _child_cost(level, above, c, step, boxed)
            count = _append(parents, block, table, i, count, step, cost)
            more = lanes_below(_child_cost(level, above, c, next_step, boxed), limit)
            block.open_groups[listed] = i
            listed += more != 0
        j += 1
    return count


@inner
def fill(parents: Block, block: Block, table: IntGrid32, boxed: bool) -> int:
    """Overwrite a block with the next children, and move the cursor past their parents.

    Returns the block's size, or OVERFULL if even one group of parents has too many children.
    """
    most = BLOCK_SIZE
    while True:
        # Two calls, so that each is compiled for its own kind of tree.
        if boxed:
            count = _branch(parents, block, table, most, True)
        else:
            count = _branch(parents, block, table, most, False)
        if count != OVERFULL or most == 1:
            parents.cursor = parents.reached
            return count
        most = larger(most >> 2, 1)
