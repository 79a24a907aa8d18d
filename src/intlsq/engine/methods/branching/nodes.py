"""The open nodes of a search, between calls to its kernel."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....kernels.branching.tree import Stack
from ...model.convex_qp import Box

FIRST_CAPACITY = 256
# While the boxes take less memory than this, the node with the least bound goes next, which proves
# the most. Beyond it the search stays depth first, which needs no more.
BEST_FIRST_BYTES = 2**25
_FIELDS = ("lo", "hi", "bound", "share", "parent_value", "branched", "move", "snapshot")


class Node(NamedTuple):
    """A box and its bound, in the kernels' units, and its share of the tree."""

    box: Box
    bound: float = -math.inf
    share: float = 1.0


class OpenNodes:
    """A stack that grows."""

    def __init__(self, n: int) -> None:
        self.stack = Stack(capacity=FIRST_CAPACITY, n=n)

    def __len__(self) -> int:
        return self.stack.count

    @property
    def least_bound(self) -> float:
        """The least of the nodes' bounds."""
        return float(self.stack.bound[: len(self)].min(initial=math.inf))

    def make_room(self) -> None:
        """Leave room for at least two more nodes."""
        old = self.stack
        if old.count + 2 > old.capacity:
            self.stack = Stack(capacity=2 * old.capacity, n=old.n)
            self.stack.count = old.count
            for name in _FIELDS:
                getattr(self.stack, name)[: old.capacity] = getattr(old, name)

    def push(self, node: Node) -> None:
        """Add a node on top."""
        self.make_room()
        stack, top = self.stack, len(self)
        stack.lo[top], stack.hi[top] = node.box
        stack.bound[top], stack.share[top], stack.branched[top] = node.bound, node.share, -1
        stack.snapshot[top] = 0
        stack.count += 1

    def __getitem__(self, i: int) -> Node:
        stack, i = self.stack, range(len(self))[i]
        box = Box(stack.lo[i].copy(), stack.hi[i].copy())
        return Node(box, float(stack.bound[i]), float(stack.share[i]))

    def pop(self) -> Node:
        """Remove the top node and return it."""
        node = self[-1]
        self.stack.count -= 1
        return node

    def raise_best(self) -> None:
        """Swap the node with the least bound to the top, if memory allows."""
        stack, top = self.stack, len(self) - 1
        if top > 0 and 16 * stack.n * top < BEST_FIRST_BYTES:
            best = int(np.argmin(stack.bound[: top + 1]))
            for name in _FIELDS:
                values = getattr(stack, name)
                values[[best, top]] = values[[top, best]]
