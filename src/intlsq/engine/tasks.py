"""The unit of work: search part of a tree for a while. It keeps no state, so it runs anywhere."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..kernels.enumeration.depth_first import DONE, PAUSED, search
from ..kernels.enumeration.pool import LeafConstraints, Pool
from ..kernels.enumeration.state import SearchState, Task, begin, retrace
from ..kernels.enumeration.tree import Tree
from ..kernels.vector_search.search import search_with_vectors
from ..kernels.vector_search.workspace import VectorWorkspace
from .query import Floats

MOST_POOL_ENTRIES = 2**20
# Nodes times levels between two looks at the clock: a few milliseconds.
WORK_PER_CALL = 5 * 10**6
SWEEP_FROM_NODES = 10_000
SWEEP_FROM_LEVELS = 8
MOST_SWEPT_LEVELS = 128
# A sweep cannot pause, so it takes only subtrees of a few milliseconds.
LARGEST_SWEEP = 2 * 10**6  # nodes expected
SWEPT_PER_SECOND = 10**8
MOST_SWEPT_NODES = 8 * 10**6

_kept = threading.local()


class Job(NamedTuple):
    """Find the p best points of a task that cost less than the radius, within these budgets.

    The job ends once it has visited `nodes`, and never visits more than `most_nodes`.
    """

    grid: Tree
    sides: LeafConstraints
    task: Task
    radius: float
    p: float
    nodes: float
    most_nodes: float
    seconds: float


class Outcome(NamedTuple):
    """The points found, each followed by its cost; what is left of the task; the nodes visited."""

    points: Floats
    task: Task | None
    nodes: int


def whole_task(tree: Tree) -> Task:
    """Return the task that holds every point."""
    return _begun(tree).task()


def least_cost(tree: Tree, task: Task) -> float:
    """Return a cost that no point of the task is below."""
    state = _begun(tree)
    state.set_task(task)
    return retrace(tree, state)


def depth(task: Task) -> tuple[int, int]:
    """Return the lowest and the highest level at which the task has values left."""
    return task.lowest, task.highest


def split(task: Task) -> tuple[Task, Task]:
    """Return the task's highest level, and the levels below it."""
    return task._replace(lowest=task.highest), task._replace(highest=task.highest - 1)


def run(job: Job) -> Outcome:
    """Do a job."""
    deadline, n = time.perf_counter() + job.seconds, job.grid.n
    state = _begun(job.grid)
    state.set_task(job.task)
    state.radius = job.radius
    retrace(job.grid, state)
    room = int(min(2 * job.p + 256, max(MOST_POOL_ENTRIES // (n + 1), 256)))
    # A heap longer than the pool never fills, and so never shrinks the radius.
    pool = Pool(n=n, capacity=room, p=int(min(job.p, room + 1)))
    outcome, advance = PAUSED, _searcher(job, state, pool)
    while outcome == PAUSED and state.nodes < job.nodes:
        outcome = advance(int(min(state.nodes + WORK_PER_CALL // max(n, 32), job.nodes)))
        if time.perf_counter() > deadline:
            break
    retrace(job.grid, state)
    left = None if outcome == DONE or state.lowest > state.highest else state.task()
    points = np.column_stack([pool.points[: pool.count], pool.costs[: pool.count]])
    return Outcome(points, left, state.nodes)


def _searcher(job: Job, state: SearchState, pool: Pool) -> Callable[[int], int]:
    """Return a function that walks on until a count of nodes, with vectors where they pay."""
    given, n = (job.grid, state, job.sides, pool), job.grid.n
    if job.nodes < SWEEP_FROM_NODES or n < SWEEP_FROM_LEVELS or job.grid.bounds_remainder:
        return lambda until: search(*given, until, 0)
    largest = min(job.nodes, job.most_nodes / 4, job.seconds * SWEPT_PER_SECOND, LARGEST_SWEEP)
    workspace = _workspace(min(n, MOST_SWEPT_LEVELS) // 4 * 4)

    def sweeping(until: int) -> int:
        at_most = min(state.nodes + MOST_SWEPT_NODES, job.most_nodes)
        return search_with_vectors(*given, workspace, largest, until, int(at_most))

    return sweeping


def _workspace(levels: int) -> VectorWorkspace:
    """Return memory for the vector search. Each thread keeps its own between jobs."""
    if not hasattr(_kept, "workspace") or _kept.workspace.levels < levels:
        _kept.workspace = VectorWorkspace(levels=levels)
    return _kept.workspace


def _begun(tree: Tree) -> SearchState:
    state = SearchState(n=tree.n)
    begin(tree, state)
    return state
