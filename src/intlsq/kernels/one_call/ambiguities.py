"""Small problems (a - z)' inv(Q) (a - z), as GNSS poses them, a run of them in one call."""

from __future__ import annotations

from math import inf

from ..compiler import (
    Grid,
    Vector,
    inline,
    inner,
    kernel,
    larger,
    magnitude,
    nearest,
    root,
    rows,
    width,
)
from ..dense import EPS, absolute_dot, clear, clear_padding, combine, invert, ldl
from .answers import Answer
from .lattices import UNFIT, reduce, solve_target
from .steps import LARGEST_INTEGER, measure_columns
from .workspace import (
    NODES_PER_CALL,
    Workspace,
    answers_in,
    fits,
    memory_needed,
    new_answer,
    reply_with,
    workspace_in,
)

# As a part of the largest variance. Python judges anything more, with a message for the user.
MOST_ASYMMETRY = 1e-5


@inline
def _symmetrise(G: Grid, Q: Grid) -> bool:
    """Set G = (Q + Q') / 2. Return whether Q was nearly symmetric."""
    asymmetry = 0.0
    largest = 0.0
    for i in range(len(Q)):
        clear_padding(G[i])
        largest = larger(largest, Q[i, i])
        for j in range(i + 1):
            G[i, j] = G[j, i] = 0.5 * (Q[i, j] + Q[j, i])
            asymmetry = larger(magnitude(Q[j, i] - Q[i, j]), asymmetry)
    return asymmetry <= MOST_ASYMMETRY * largest


@inner
def _take_covariance(workspace: Workspace, Q: Grid) -> bool:
    """Set M so that M'M = inv(Q), with the transform and the factors that `reduce` starts from."""
    n = workspace.n
    factors = workspace.factors
    if not (_symmetrise(workspace.gram, Q) and ldl(workspace.gram, factors, 0)):
        return False
    inverse = workspace.gram
    invert(inverse, factors.lower)
    roots = workspace.residual
    clear(workspace.scale, n)
    workspace.weighted = False
    for i in range(n):
        workspace.scale[i] = 1.0
        roots[i] = root(factors.inverse_weight[i])
    # The unknown with the least variance is fixed first, so it is the tree's last.
    for j in range(n):
        level = n - 1 - j
        column = workspace.columns[factors.order[j]]
        lower = factors.lower[level]
        clear(column, n)
        clear(lower, n)
        for i in range(j, n):
            column[i] = inverse[i, j] * roots[i]
            lower[n - 1 - i] = inverse[i, j]
        factors.weight[level] = factors.inverse_weight[j]
        clear(workspace.transform[level], n)
        workspace.transform[level, factors.order[j]] = 1.0
    return True


@inline
def _metric_error(workspace: Workspace, Q: Grid) -> float:
    """Return a bound on the relative error of M'M as the inverse of Q."""
    condition = 0.0
    for j in range(workspace.n):
        condition += root(Q[j, j]) * workspace.column_norm[j]
    return (3 * workspace.n + 8) * EPS * condition * condition


@inline
def _resolve(workspace: Workspace, answer: Answer, a: Vector, budget: int) -> None:
    """Answer for the float vector a (n). Only its fractions go into y, which keeps y accurate."""
    n = workspace.n
    fractions = workspace.point
    size = 0.0
    for j in range(n):
        fractions[j] = a[j] - nearest(a[j])
        size += magnitude(a[j])
    combine(workspace.y, fractions, workspace.columns, 0, n, False)
    y_error = (n + 2) * EPS * absolute_dot(fractions, workspace.column_norm)
    solve_target(workspace, answer, y_error if size < LARGEST_INTEGER else inf, inf, budget)
    for rank in range(answer.found):
        for j in range(n):
            answer.points[rank, j] += nearest(a[j])


@kernel
def solve_ambiguities(
    floats: Grid, Q: Grid, memory: Vector, p: int, budget: int, alone: bool
) -> Grid:
    """As `solve_lattices`, for Q (n, n) and with a each row of `floats` (N, n)."""
    count = len(floats)
    n = width(floats)
    if alone and not (count == 1 and len(Q) == width(Q) == n and fits(n, n, p)):
        return reply_with(memory, UNFIT)
    needed = memory_needed(n, n, p, count)
    if needed > len(memory):
        return reply_with(memory, -needed)
    workspace = workspace_in(memory, n, n, p)
    answers = answers_in(memory, workspace, count)
    workspace.reductions = 0
    if _take_covariance(workspace, Q) and measure_columns(workspace):
        workspace.target.metric_error = _metric_error(workspace, Q)
        reduce(workspace, 0)
    nodes = 0
    for i in range(count):
        answer = new_answer(workspace, answers[i])
        _resolve(workspace, answer, floats[i], budget)
        if alone and answer.found < 0:
            return reply_with(memory, answer.nodes)
        nodes += answer.nodes
        if nodes > NODES_PER_CALL:
            return rows(answers, 0, i + 1)
    return answers
