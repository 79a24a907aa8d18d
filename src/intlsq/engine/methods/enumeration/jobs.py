"""The unit of work: search part of a tree for a while. It keeps no state, so it runs anywhere."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from ....kernels.compiler import now
from ....kernels.enumeration import depth_first
from ....kernels.enumeration.pool import LeafConstraints, Pool
from ....kernels.enumeration.state import SearchState, Task, begin, retrace
from ....kernels.enumeration.tree import Tree
from ....kernels.vector_search.search import search_with_vectors
from ....kernels.vector_search.workspace import VectorWorkspace
from ...model.numbers import Floats

# A full pool ends a job early. A larger one costs memory, and a larger reply from a cluster.
MOST_POOL_ENTRIES = 2**20
SPARE_POOL_ROWS = 256
# Nodes times levels between two looks at the clock: a few milliseconds.
WORK_PER_CALL = 5 * 10**6
# Smaller jobs and trees end before the vector search has repaid setting it up.
VECTORS_FROM_NODES = 10_000
VECTORS_FROM_LEVELS = 8
# Its memory grows with the square of its levels, and hardly any nodes lie above so many.
MOST_VECTOR_LEVELS = 128
# It cannot pause, so it takes only subtrees that are expected to take a few milliseconds at this
# pace, and gives up on one that has four times the most.
VECTOR_NODES_PER_SECOND = 10**8
LARGEST_SUBTREE = 2 * 10**6

_per_thread = threading.local()


class Job(NamedTuple):
    """Find the p best points of a task that cost less than the radius, within these budgets.

    The job ends once it has visited `nodes`, and never visits more than `most_nodes`.
    """

    tree: Tree
    leaf_constraints: LeafConstraints
    task: Task
    nodes: float
    most_nodes: float
    radius: float = math.inf
    p: float = 1
    seconds: float = math.inf


class Outcome(NamedTuple):
    """The points found and their costs, what is left of the task, and the nodes visited."""

    u: Floats
    costs: Floats
    rest: Task | None
    nodes: int


def whole_task(tree: Tree) -> Task:
    """Return the task that holds every point."""
    return _begun(tree).task()


def least_cost(tree: Tree, task: Task) -> float:
    """Return a cost that no point of the task is below."""
    state = _begun(tree)
    state.set_task(task)
    return retrace(tree, state)


def split(task: Task) -> tuple[Task, Task]:
    """Return the task's highest level, and the levels below it."""
    return task._replace(lowest=task.highest), task._replace(highest=task.highest - 1)


def run(job: Job) -> Outcome:
    """Do a job."""
    deadline = now() + job.seconds
    state = _begun(job.tree)
    state.set_task(job.task)
    state.radius = job.radius
    retrace(job.tree, state)
    pool = _pool_for(job)
    search_until = _kernel_for(job, state, pool)
    nodes_per_call = WORK_PER_CALL // max(job.tree.n, 32)
    status = depth_first.PAUSED
    while status == depth_first.PAUSED and state.nodes < job.nodes:
        status = search_until(int(min(state.nodes + nodes_per_call, job.nodes)))
        if now() > deadline:
            break
    retrace(job.tree, state)
    is_done = status == depth_first.DONE or state.lowest > state.highest
    u, costs = pool.points[: pool.count].copy(), pool.costs[: pool.count].copy()
    return Outcome(u, costs, None if is_done else state.task(), state.nodes)


def _begun(tree: Tree) -> SearchState:
    state = SearchState(n=tree.n)
    begin(tree, state)
    return state


def _pool_for(job: Job) -> Pool:
    most_rows = max(MOST_POOL_ENTRIES // (job.tree.n + 1), SPARE_POOL_ROWS)
    capacity = int(min(2 * job.p + SPARE_POOL_ROWS, most_rows))
    # A pool that cannot hold p points never shrinks the radius.
    return Pool(n=job.tree.n, capacity=capacity, p=int(min(job.p, capacity + 1)))


def _kernel_for(job: Job, state: SearchState, pool: Pool) -> Callable[[int], int]:
    """Return a function that searches on until a count of nodes, with vectors where they pay."""
    tree, leaves = job.tree, job.leaf_constraints
    if job.nodes < VECTORS_FROM_NODES or tree.n < VECTORS_FROM_LEVELS or tree.bounds_remainder:
        return lambda until: depth_first.search(tree, state, leaves, pool, until, 0)
    in_time = job.seconds * VECTOR_NODES_PER_SECOND
    largest = min(job.nodes, job.most_nodes / 4, in_time, LARGEST_SUBTREE)
    workspace = _workspace(min(tree.n, MOST_VECTOR_LEVELS) // 4 * 4)

    def with_vectors(until: int) -> int:
        at_most = int(min(state.nodes + 4 * LARGEST_SUBTREE, job.most_nodes))
        return search_with_vectors(tree, state, leaves, pool, workspace, largest, until, at_most)

    return with_vectors


def _workspace(levels: int) -> VectorWorkspace:
    """Return memory for the vector search. Each thread keeps its own between jobs."""
    if not hasattr(_per_thread, "workspace") or _per_thread.workspace.levels < levels:
        _per_thread.workspace = VectorWorkspace(levels=levels)
    return _per_thread.workspace
