"""Small problems without bounds, a run of them in one call: factor, reduce, search, map back."""

from __future__ import annotations

from math import inf

from ..compiler import Grid, Vector, inner, kernel, nearest, rows, smaller, width
from ..dense import add_multiple, combine, dot, gram, ldl
from ..enumeration.tree import set_centre, set_target
from ..reduction.lll import lll
from .answers import DECLINED, Answer
from .steps import (
    apply_transform,
    describe_target,
    factor_tree,
    measure_columns,
    origin_is_exact,
    permute,
    search_and_report,
    take_matrix,
    take_y,
    weigh,
)
from .workspace import (
    FAILED,
    NODES_PER_CALL,
    Workspace,
    answers_in,
    fits,
    memory_needed,
    new_answer,
    nth,
    reply_with,
    workspace_in,
)

# Reduction costs more than the search on most small problems, so it starts weak. The strong one
# follows a search of about as many nodes as it costs: some for each unknown, for each point, and
# a few more.
WEAK_DELTA = 0.75
STRONG_DELTA = 0.99
NODES_PER_UNKNOWN = 8
NODES_PER_POINT = 20
FIXED_NODES = 40
# LLL gives up after so many swaps for each entry of L: a matrix that needs more is the engine's.
SWAPS_PER_ENTRY = 50
# Smaller coefficients would cost more size reduction; greater ones would widen the error bound.
LARGEST_COEFFICIENT = 4.0
UNFIT = -1


@inner
def _order_columns(workspace: Workspace, k: int) -> bool:
    """Order M's integer columns by least pivot, leaving the factors that `reduce` starts from."""
    gram(workspace.gram, workspace.basis, False)
    if not ldl(workspace.gram, workspace.factors, k):
        return False
    permute(workspace)
    return True


@inner
def reduce(workspace: Workspace, k: int) -> None:
    """Reduce the basis with the next delta and factor its tree. Counts that in `reductions`."""
    done = workspace.reductions
    workspace.reductions = FAILED
    factors = workspace.factors
    delta = STRONG_DELTA if done else WEAK_DELTA
    swaps = SWAPS_PER_ENTRY * workspace.n * workspace.n
    transform = workspace.transform
    if lll(factors.lower, factors.weight, transform, k, delta, swaps, LARGEST_COEFFICIENT) <= 0:
        return
    apply_transform(workspace)
    if factor_tree(workspace, k):
        workspace.reductions = done + 1


@inner
def _move_to_babai(workspace: Workspace) -> None:
    """Set the origin to the Babai point. Overwrites the linear terms and the tree's centre."""
    n = workspace.n
    tree = workspace.tree
    linear = workspace.target.linear
    weigh(workspace.residual, workspace.y, workspace.scale)
    for j in range(n):
        linear[j] = dot(workspace.basis[j], workspace.residual, workspace.m)
    set_centre(tree, linear)
    centre = tree.centre
    u = workspace.point
    for j in range(n - 1, -1, -1):
        c = centre[j]
        u[j] = nearest(c) if j >= tree.first_integer else c
        add_multiple(centre, centre, u[j] - c, tree.coupling[j], j)
    # Rounding here would only move the origin: a rounded sum of integers is an integer.
    combine(workspace.origin, u, workspace.transform, 0, n, False)


@inner
def solve_target(
    workspace: Workspace, answer: Answer, y_error: float, max_rss: float, budget: int
) -> None:
    """Answer for the workspace's y, which has that error, reducing harder if need be."""
    while True:
        answer.found = DECLINED
        if workspace.reductions < 1:
            return
        _move_to_babai(workspace)
        if not origin_is_exact(workspace):
            return
        rss = describe_target(workspace, y_error)
        last = workspace.reductions == 2
        nodes = budget - answer.nodes
        if not last:
            short = NODES_PER_UNKNOWN * workspace.n + NODES_PER_POINT * workspace.p + FIXED_NODES
            nodes = smaller(nodes, short)
        if set_target(workspace.tree, workspace.target):
            search_and_report(workspace, answer, rss, max_rss, nodes)
        if last or answer.found >= 0:
            return
        reduce(workspace, workspace.tree.first_integer)


@kernel
def solve_lattices(
    A: Grid,
    B: Grid,
    Y: Grid,
    scale: Grid,
    max_rss: Vector,
    memory: Vector,
    p: int,
    budget: int,
    prepared: bool,
    alone: bool,
) -> Grid:
    """Reply with the answers for the rows of Y (N, m), within `budget` nodes each.

    A (m, k), B (m, n - k) and scale (1, m) are one problem's or N stacked; max_rss is (N). A, scale
    and max_rss may be empty. After much work, only the first answers are given.

    Overwrites the memory, which must not be empty. If it is too short, the reply is minus the
    length that it must have. `prepared` says that it was last used for this matrix and this p.

    `alone` is for one problem whose shapes are not yet checked. The reply is then negative if it
    is unfit, and the nodes spent if it is declined.
    """
    count = len(Y)
    m = width(Y)
    k = width(A)
    n = k + width(B)
    matching = count == 1 and len(B) == m and len(A) == (m if k else 0) and n > k
    if alone and not (matching and fits(m, n, p)):
        return reply_with(memory, UNFIT)
    needed = memory_needed(m, n, p, count)
    if needed > len(memory):
        return reply_with(memory, -needed)
    workspace = workspace_in(memory, m, n, p)
    answers = answers_in(memory, workspace, count)
    one_matrix = len(A) <= m and len(B) <= m and len(scale) <= 1
    nodes = 0
    for i in range(count):
        if not prepared:
            take_matrix(workspace, nth(A, i, m), nth(B, i, m), nth(scale, i, 1))
            workspace.reductions = 0
            if measure_columns(workspace) and _order_columns(workspace, k):
                reduce(workspace, k)
        prepared = one_matrix
        take_y(workspace, Y[i])
        answer = new_answer(workspace, answers[i])
        solve_target(workspace, answer, 0.0, max_rss[i] if len(max_rss) else inf, budget)
        if alone and answer.found < 0:
            return reply_with(memory, answer.nodes)
        nodes += answer.nodes
        if nodes > NODES_PER_CALL:
            return rows(answers, 0, i + 1)
    return answers
