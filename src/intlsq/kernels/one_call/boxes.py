"""Small problems with bounds, a run of them in one call: relax, penalise, order, search."""

from __future__ import annotations

from math import inf

from ..compiler import Grid, Vector, inline, inner, kernel, larger, magnitude, rows, smaller, width
from ..dense import EPS, copy, gram, ldl
from ..enumeration.penalties import clipped, relax, set_slopes
from ..enumeration.tree import set_bounds, set_target
from .answers import DECLINED, Answer
from .steps import (
    apply_transform,
    describe_target,
    factor_tree,
    measure_columns,
    origin_is_exact,
    permute,
    project,
    search_and_report,
    take_matrix,
    take_y,
)
from .workspace import (
    NODES_PER_CALL,
    Workspace,
    answers_in,
    memory_needed,
    new_answer,
    nth,
    reply_with,
    workspace_in,
)

# Sweeps of coordinate descent, over real values and then over integers. Each costs n^2, and
# gives better penalties or a better origin, so fewer nodes.
REAL_SWEEPS = 12
INTEGER_SWEEPS = 2
# A curvature is this many times the residual's mean square, over its unknown's squared range. More
# conditions the quadratic better, but moves more cost into penalties, which prune later.
CURVATURE_FACTOR = 1.0
# As a part of the diagonal: enough for full rank, and too little to weaken the pruning.
LEAST_CURVATURE = 1e-6


@inline
def _take_bounds(workspace: Workspace, low: Vector, high: Vector, k: int) -> None:
    """Copy in the bounds (n - k) of the integer unknowns, with no curvature yet."""
    penalties = workspace.penalties
    for j in range(workspace.n):
        penalties.low[j] = low[j - k] if j >= k else -inf
        penalties.high[j] = high[j - k] if j >= k else inf
        penalties.curvature[j] = 0.0


@inner
def _choose_origin(workspace: Workspace, k: int) -> None:
    """Set the origin and the relaxation to a good point of the box. Leaves M's Gram matrix."""
    n = workspace.n
    penalties = workspace.penalties
    relaxation = workspace.relaxation
    gram(workspace.gram, workspace.basis, False)
    for j in range(n):
        low = penalties.low[j]
        high = penalties.high[j]
        relaxation.point[j] = 0.5 * (low + high) if high - low < inf else clipped(penalties, j, 0.0)
    project(workspace, relaxation.point, n)
    copy(relaxation.descent, workspace.target.linear, n)
    relax(workspace.gram, penalties, relaxation, n, REAL_SWEEPS)
    relax(workspace.gram, penalties, relaxation, k, INTEGER_SWEEPS)
    for j in range(n):
        workspace.origin[j] = relaxation.point[j]


@inner
def _choose_penalties(workspace: Workspace, k: int) -> None:
    """Set the curvatures from the noise at the origin, then the slopes at the real optimum."""
    G = workspace.gram
    penalties = workspace.penalties
    noise = project(workspace, workspace.origin, 0) / workspace.m
    for j in range(k, workspace.n):
        span = larger(penalties.high[j] - penalties.low[j], 1.0)
        scaled = smaller(CURVATURE_FACTOR * noise, G[j, j]) + LEAST_CURVATURE * G[j, j]
        penalties.curvature[j] = scaled / (span * span)
    relax(G, penalties, workspace.relaxation, workspace.n, REAL_SWEEPS)
    set_slopes(penalties, workspace.relaxation)


@inner
def _order_and_factor(workspace: Workspace, k: int) -> bool:
    """Order the unknowns, those that are dearest to move last, and factor their tree."""
    n = workspace.n
    G = workspace.gram
    given = workspace.penalties
    own = workspace.tree.penalties
    for j in range(n):
        G[j, j] += magnitude(given.slope[j]) + given.curvature[j]
    if not ldl(G, workspace.factors, k):
        return False
    permute(workspace)
    apply_transform(workspace)
    for j in range(n):
        q = workspace.factors.order[j]
        origin = workspace.origin[q]
        own.low[j] = given.low[q] - origin
        own.high[j] = given.high[q] - origin
        own.anchor[j] = given.anchor[q] - origin
        own.slope[j] = given.slope[q]
        own.curvature[j] = given.curvature[q]
        G[j, j] += given.curvature[q]
    return factor_tree(workspace, k)


@inline
def _take_out_penalties(workspace: Workspace) -> None:
    """Change the linear terms so that the quadratic and the penalties add up to the objective."""
    penalties = workspace.tree.penalties
    target = workspace.target
    for j in range(workspace.n):
        of_slope = 0.5 * penalties.slope[j]
        of_curvature = penalties.curvature[j] * penalties.anchor[j]
        target.linear[j] += of_slope + of_curvature
        target.linear_error[j] = 4.0 * EPS * (magnitude(of_slope) + magnitude(of_curvature))


@inner
def _solve_box(workspace: Workspace, answer: Answer, k: int, max_rss: float, budget: int) -> None:
    """Answer for the problem that has been copied into the workspace."""
    answer.found = DECLINED
    if not measure_columns(workspace):
        return
    _choose_origin(workspace, k)
    _choose_penalties(workspace, k)
    if not (origin_is_exact(workspace) and _order_and_factor(workspace, k)):
        return
    rss = describe_target(workspace, 0.0)
    _take_out_penalties(workspace)
    if set_target(workspace.tree, workspace.target):
        set_bounds(workspace.tree)
        search_and_report(workspace, answer, rss, max_rss, budget)


@kernel
def solve_boxes(
    A: Grid,
    B: Grid,
    Y: Grid,
    scale: Grid,
    max_rss: Vector,
    memory: Vector,
    p: int,
    budget: int,
    low: Grid,
    high: Grid,
) -> Grid:
    """As `solve_lattices`, within integer bounds low <= high: one problem's or N stacked."""
    count = len(Y)
    m = width(Y)
    k = width(A)
    n = k + width(B)
    needed = memory_needed(m, n, p, count)
    if needed > len(memory):
        return reply_with(memory, -needed)
    workspace = workspace_in(memory, m, n, p)
    answers = answers_in(memory, workspace, count)
    nodes = 0
    for i in range(count):
        take_matrix(workspace, nth(A, i, m), nth(B, i, m), nth(scale, i, 1))
        take_y(workspace, Y[i])
        _take_bounds(workspace, nth(low, i, 1)[0], nth(high, i, 1)[0], k)
        answer = new_answer(workspace, answers[i])
        _solve_box(workspace, answer, k, max_rss[i] if len(max_rss) else inf, budget)
        nodes += answer.nodes
        if nodes > NODES_PER_CALL:
            return rows(answers, 0, i + 1)
    return answers
