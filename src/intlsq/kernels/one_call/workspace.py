"""The memory of a one-call solve, and the problems that are small enough for one.

The caller lends one flat array, which may hold anything. The kernel lays a `Workspace` over it,
and the answers after that, and clears only the padding that it will read.
"""

from __future__ import annotations

from typing import Annotated

from ..compiler import (
    Grid,
    Size,
    Structure,
    Vector,
    carve,
    footprint,
    inline,
    overlay,
    rows,
    shared,
)
from ..dense import Factors
from ..enumeration.penalties import Penalties, Relaxation
from ..enumeration.pool import LeafConstraints, Pool
from ..enumeration.state import SearchState
from ..enumeration.tree import Target, Tree
from .answers import Answer, answer_length, answer_over

# A call cannot be interrupted, and uses no BLAS. Larger limits spare more problems the engine's
# overhead, but delay a stop and waste more on a problem that is declined.
MOST_UNKNOWNS = 256
MOST_WORK = 2 * 10**7  # rows times unknowns squared
MOST_POINTS = 64  # ranking them takes time in proportion to the square
# The nodes after which a run of problems returns to Python: fewer stop sooner, in more calls.
NODES_PER_CALL = 500_000


class Workspace(Structure):
    """A problem with the matrix M = [A, B] (m, n), whose columns are kept as rows."""

    m: Size
    n: Size
    p: Size
    capacity: Size  # of the pool
    reductions: int  # those done for this matrix, or FAILED
    weighted: bool  # whether `scale` is not all ones
    scale: Annotated[Vector, "m"]  # the square roots of the weights
    y: Annotated[Vector, "m"]
    residual: Annotated[Vector, "m"]
    columns: Annotated[Grid, "n", "m"]
    basis: Annotated[Grid, "n", "m"]  # the tree's basis vectors, weighted
    column_norm: Annotated[Vector, "n"]  # of each weighted column
    transform: Annotated[Grid, "n", "n"]  # row j is the tree's unknown j in M's own unknowns
    origin: Annotated[Vector, "n"]  # the point of M's unknowns at which the tree's are all zero
    point: Annotated[Vector, "n"]  # scratch
    gram: Annotated[Grid, "n", "n"]
    factors: Annotated[Factors, "n"]
    penalties: Annotated[Penalties, "n"]  # on M's unknowns
    relaxation: Annotated[Relaxation, "n"]
    target: Annotated[Target, "n"]
    tree: Annotated[Tree, "n"]
    state: Annotated[SearchState, "n"]
    no_constraints: Annotated[LeafConstraints, 0, "n"]
    pool: Annotated[Pool, "n", "capacity", "p"]


FAILED = -1

_workspace_over = overlay(Workspace)
_workspace_length = footprint(Workspace)


@shared
def fits(m: int, n: int, p: int) -> bool:
    """Return whether m rows, n unknowns and p points are few enough for one call."""
    return 0 < n <= MOST_UNKNOWNS and 0 < m * n * n <= MOST_WORK and 0 < p <= MOST_POINTS


@inline
def _pool_capacity(p: int) -> int:
    """More would only put off making room; fewer would decline more problems with near ties."""
    return 2 * p + 8


@inline
def memory_needed(m: int, n: int, p: int, count: int) -> int:
    """Return the entries that a run of `count` problems needs."""
    return _workspace_length((m, n, p, _pool_capacity(p))) + count * answer_length((n, p))


@inline
def workspace_in(memory: Vector, m: int, n: int, p: int) -> Workspace:
    """Return the workspace, as the last call with these sizes left it."""
    return _workspace_over(memory, (m, n, p, _pool_capacity(p)))


@inline
def answers_in(memory: Vector, workspace: Workspace, count: int) -> Grid:
    """Return a row of memory for each problem's answer."""
    start = memory_needed(workspace.m, workspace.n, workspace.p, 0)
    return carve(memory, start, count, answer_length((workspace.n, workspace.p)))


@inline
def new_answer(workspace: Workspace, row: Vector) -> Answer:
    """Return an answer over that row, with no nodes counted."""
    answer = answer_over(row, (workspace.n, workspace.p))
    answer.stated_n = workspace.n
    answer.stated_p = workspace.p
    answer.nodes = 0
    return answer


@inline
def reply_with(memory: Vector, number: int) -> Grid:
    """Return a reply of one number. The workspace is lost."""
    memory[0] = number
    return carve(memory, 0, 1, 1)


@inline
def nth(stack: Grid, i: int, count: int) -> Grid:
    """Return problem i's `count` rows of a stack, or all of it if the problems share it."""
    return rows(stack, i * count, count) if len(stack) > count else stack
