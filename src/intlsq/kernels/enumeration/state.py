"""Where a depth-first search stands, and the task that it has left."""

from __future__ import annotations

from math import inf
from typing import Annotated, NamedTuple

from ..compiler import Grid, Size, Structure, Vector, inline, kernel, nearest, pick, smaller
from ..dense import add_multiple, clear, copy
from .levels import level_cost, vertex
from .penalties import clipped
from .tree import Tree


class Task(NamedTuple):
    """An exact set of a tree's points, whatever the rounding. Each vector has n entries.

    For each level k from `lowest` to `highest`, it holds the points that agree with `point` above
    k and have u[k] <= left[k] or u[k] >= right[k]. It is empty if lowest > highest.
    """

    lowest: int
    highest: int
    point: Vector
    left: Vector
    right: Vector


class SearchState(Structure):
    """A task, as the fields of the same names, and what follows from it and the tree."""

    n: Size
    lowest: int  # also the level at which the search stands
    highest: int
    radius: float  # only points that cost less are wanted
    nodes: int  # visited so far
    point: Annotated[Vector, "n"]
    left: Annotated[Vector, "n"]
    right: Annotated[Vector, "n"]
    cheapest: Annotated[Vector, "n"]  # the real value at which each level costs least
    cost_above: Annotated[Vector, "n"]  # of the levels above each
    centres: Annotated[Grid, "n", "n"]  # c as each level sees it

    def task(self) -> Task:
        """Return a copy of the task that is left."""
        vectors = self.point.copy(), self.left.copy(), self.right.copy()
        return Task(self.lowest, self.highest, *vectors)

    def set_task(self, task: Task) -> None:
        """Write a task over a state that has had `begin`. `retrace` must follow."""
        self.lowest = task.lowest
        self.highest = task.highest
        self.point = task.point
        self.left = task.left
        self.right = task.right


@inline
def _cheapest(tree: Tree, k: int, c: float, boxed: bool) -> float:
    """Return the real value that minimises the cost of level k, given its centre."""
    return clipped(tree.penalties, k, vertex(tree, k, c)) if boxed else c


@inline
def open_level(tree: Tree, state: SearchState, k: int, c: float, boxed: bool) -> None:
    """Open level k, whose centre is c, with none of its values tried."""
    cheapest = _cheapest(tree, k, c, boxed)
    first = nearest(cheapest)
    state.cheapest[k] = cheapest
    state.right[k] = first
    state.left[k] = -inf if boxed and first <= tree.penalties.low[k] else first - 1.0


@inline
def next_value(tree: Tree, state: SearchState, k: int, boxed: bool) -> float:
    """Return the cheapest untried value of level k, now tried; an infinity if none is left."""
    left = state.left[k]
    right = state.right[k]
    cheapest = state.cheapest[k]
    rightwards = right - cheapest <= cheapest - left
    u = pick(rightwards, right, left)
    left = pick(rightwards, left, left - 1.0)
    right = pick(rightwards, right + 1.0, right)
    if boxed:
        left = pick(left < tree.penalties.low[k], -inf, left)
        right = pick(right > tree.penalties.high[k], inf, right)
    state.left[k] = left
    state.right[k] = right
    return u


@kernel
def begin(tree: Tree, state: SearchState) -> None:
    """Set the state to the whole tree, with no radius and no nodes visited."""
    top = tree.n - 1
    copy(state.centres[top], tree.centre, tree.n)
    clear(state.point, tree.n)
    state.lowest = top
    state.highest = top
    state.radius = inf
    state.nodes = 0
    state.cost_above[top] = 0.0
    open_level(tree, state, top, tree.centre[top], tree.boxed)


@kernel
def retrace(tree: Tree, state: SearchState) -> float:
    """Rebuild a begun state from its task. Return the task's least possible cost.

    Lowers `highest` past the levels with nothing left within the radius.
    """
    highest = state.highest
    centres = state.centres
    least = inf
    for k in range(tree.n - 1, state.lowest - 1, -1):
        c = centres[k, k]
        above = state.cost_above[k]
        state.cheapest[k] = _cheapest(tree, k, c, tree.boxed)
        if k <= highest:
            left = level_cost(tree, k, c, state.left[k])
            right = level_cost(tree, k, c, state.right[k])
            least = smaller(above + smaller(left, right), least)
            if not least < state.radius:
                state.highest = k - 1
        if k > state.lowest:
            u = state.point[k]
            state.cost_above[k - 1] = above + level_cost(tree, k, c, u)
            add_multiple(centres[k - 1], centres[k], u - c, tree.coupling[k], k)
    return least
