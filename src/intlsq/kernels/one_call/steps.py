"""The steps that the one-call solves share, in their order."""

from __future__ import annotations

from math import inf, nan

from ..compiler import Grid, Vector, inline, inner, larger, load, magnitude, root, store, width
from ..dense import (
    EPS,
    absolute_dot,
    add_multiple,
    clear,
    clear_padding,
    combine,
    copy,
    dot,
    gram,
    multiply,
    subtract_exactly,
)
from ..enumeration.depth_first import DONE, PAUSED, search
from ..enumeration.pool import empty
from ..enumeration.state import begin
from ..enumeration.tree import factor, surely_worse_from
from .answers import DECLINED, UNFINISHED, Answer
from .workspace import Workspace

# Lengths within this factor of 1 keep every product and its rounding error in range.
RANGE = 2.0**200
LARGEST_INTEGER = 2.0**50  # sums of a few such stay exact in float64
# Each pass on the real unknowns costs a residual, and gains as many digits as the factors have.
REFINEMENTS = 3


@inner
def take_matrix(workspace: Workspace, A: Grid, B: Grid, scale: Grid) -> None:
    """Copy in A (m, k), B (m, n - k) and the square roots of the weights, (1, m) or empty."""
    columns = workspace.columns
    clear_padding(workspace.scale)
    clear_padding(workspace.y)
    for j in range(workspace.n):
        clear_padding(columns[j])
    weighted = len(scale) > 0
    workspace.weighted = weighted
    k = width(A)
    for i in range(workspace.m):
        workspace.scale[i] = scale[0, i] if weighted else 1.0
        for j in range(k):
            columns[j, i] = A[i, j]
        for j in range(width(B)):
            columns[k + j, i] = B[i, j]


@inline
def take_y(workspace: Workspace, y: Vector) -> None:
    """Copy in y (m), which has no padding."""
    for i in range(workspace.m):
        workspace.y[i] = y[i]


@inline
def weigh(out: Vector, x: Vector, scale: Vector) -> None:
    """Set out to x times the square roots of the weights."""
    i = 0
    while i < len(x):
        store(out, i, load(x, i) * load(scale, i))
        i += 4


@inner
def measure_columns(workspace: Workspace) -> bool:
    """Set the basis to M's weighted columns. Return False if a length is out of range."""
    target = workspace.target
    column_norm = workspace.column_norm
    clear_padding(column_norm)
    clear_padding(workspace.origin)
    clear_padding(workspace.point)
    clear_padding(target.basis_error)
    clear(target.linear, workspace.n)
    target.summands = workspace.m
    target.metric_error = 0.0
    in_range = True
    for j in range(workspace.n):
        vector = workspace.basis[j]
        weigh(vector, workspace.columns[j], workspace.scale)
        column_norm[j] = root(dot(vector, vector, workspace.m))
        in_range &= 1.0 / RANGE < column_norm[j] < RANGE
    return in_range


@inline
def permute(workspace: Workspace) -> None:
    """Set the transform to the order in which the factors took the unknowns."""
    for j in range(workspace.n):
        row = workspace.transform[j]
        clear(row, workspace.n)
        row[workspace.factors.order[j]] = 1.0


@inner
def apply_transform(workspace: Workspace) -> None:
    """Form the basis that the transform names, its errors and its Gram matrix's upper half."""
    n = workspace.n
    basis = workspace.basis
    multiply(basis, workspace.transform, workspace.columns)
    for j in range(n):
        if workspace.weighted:
            weigh(basis[j], basis[j], workspace.scale)
        terms = absolute_dot(workspace.transform[j], workspace.column_norm)
        workspace.target.basis_error[j] = (n + 4) * EPS * terms
    gram(workspace.gram, basis, True)


@inline
def factor_tree(workspace: Workspace, k: int) -> bool:
    """Factor the Gram matrix into the tree, with k real unknowns. Return whether it is definite."""
    definite = factor(workspace.tree, workspace.gram, workspace.factors)
    workspace.tree.first_integer = k
    return definite


@inner
def project(workspace: Workspace, point: Vector, count: int) -> float:
    """Return the rss at a point of M's unknowns, and set the first `count` linear terms there."""
    residual = workspace.residual
    subtract_exactly(residual, workspace.y, workspace.columns, point)
    if workspace.weighted:
        weigh(residual, residual, workspace.scale)
    for j in range(count):
        workspace.target.linear[j] = dot(workspace.basis[j], residual, workspace.m)
    return dot(residual, residual, workspace.m)


@inline
def origin_is_exact(workspace: Workspace) -> bool:
    """Return whether the origin is small enough for its integers to be exact."""
    origin = workspace.origin
    return dot(origin, origin, workspace.n) < LARGEST_INTEGER * LARGEST_INTEGER


@inner
def describe_target(workspace: Workspace, y_error: float) -> float:
    """Describe the problem as seen from the origin. Return the rss there; NaN if out of range."""
    n = workspace.n
    target = workspace.target
    rss = project(workspace, workspace.origin, n)
    clear(target.linear_error, n)
    target.residual_norm = root(rss) + 1.0 / (RANGE * RANGE)
    terms = absolute_dot(workspace.origin, workspace.column_norm)
    second_order = (2 * n + 4) * (2 * n + 4) * EPS * EPS * terms
    target.residual_error = 4.0 * EPS * target.residual_norm + second_order + y_error
    return rss if rss < RANGE * RANGE else nan


@inner
def _fit_reals(workspace: Workspace, point: Vector) -> float:
    """Refine the real unknowns of a point. Return the rss that their optimum has."""
    tree = workspace.tree
    k = tree.first_integer
    rss = 0.0
    for _ in range(REFINEMENTS if k else 1):
        rss = project(workspace, point, k)
        for j in range(k):
            coupling = tree.coupling[j]
            part = dot(coupling, workspace.target.linear, j + 1)
            step = part * tree.inverse_weight[j]
            rss -= part * step
            for i in range(j + 1):
                point[i] += step * coupling[i]
    return larger(rss, 0.0)


@inline
def _map_back(workspace: Workspace, u: Vector, out: Vector, origin_rss: float) -> float:
    """Set out to the point of M's unknowns that the tree's point u names. Return its rss."""
    n = workspace.n
    moved = workspace.tree.first_integer > 0
    for j in range(n):
        moved |= u[j] != 0.0
    if not moved:
        copy(out, workspace.origin, n)
        return origin_rss
    combine(out, u, workspace.transform, 0, n, False)
    add_multiple(out, out, 1.0, workspace.origin, n)
    return _fit_reals(workspace, out)


@inner
def _report(workspace: Workspace, answer: Answer, origin_rss: float, ceiling: float) -> int:
    """Write the pool's best points, which must cost less than `ceiling`. Overwrites its costs.

    Returns their number, or DECLINED if the error bound leaves their order in doubt.
    """
    pool = workspace.pool
    limit = -inf
    rss = 0.0
    for rank in range(answer.p + 1):
        best = 0
        cost = inf
        for i in range(pool.count):
            if pool.costs[i] < cost:
                best = i
                cost = pool.costs[i]
        if cost < limit or (rank < answer.p and ceiling <= cost < inf):
            return DECLINED
        if rank == answer.p or cost == inf:
            return rank
        limit = surely_worse_from(workspace.tree, cost)
        pool.costs[best] = inf
        point = answer.points[rank]
        # Beside a huge residual, rounding could put the proved order's rss out of order.
        rss = larger(_map_back(workspace, pool.points[best], point, origin_rss), rss)
        answer.rss[rank] = rss
        for j in range(workspace.tree.first_integer, workspace.n):
            if not magnitude(point[j]) < LARGEST_INTEGER:
                return DECLINED
    return DECLINED


@inline
def _cost_error(workspace: Workspace, cost: float, rss_sum: float) -> float:
    """Return a bound on the error of a cost that was found from two rss with that sum."""
    target = workspace.target
    error = ((target.summands + 8.0) * EPS + target.metric_error) * rss_sum
    error = 3.0 * (error + target.residual_norm * target.residual_error)
    return error + (surely_worse_from(workspace.tree, magnitude(cost) + error) - magnitude(cost))


@inner
def search_and_report(
    workspace: Workspace, answer: Answer, origin_rss: float, max_rss: float, budget: int
) -> None:
    """Search the finished tree for at most `budget` more nodes, and write the answer."""
    if not origin_rss < inf:  # Out of range, though every column is within it.
        answer.found = DECLINED
        return
    tree = workspace.tree
    state = workspace.state
    empty(workspace.pool)
    begin(tree, state)
    ceiling = inf
    if max_rss < inf:
        cost = max_rss - origin_rss + tree.origin_cost
        error = _cost_error(workspace, cost, origin_rss + max_rss)
        state.radius = cost + error
        ceiling = cost - error
    outcome = search(tree, state, workspace.no_constraints, workspace.pool, budget, 0)
    answer.nodes += state.nodes
    if outcome == DONE:
        answer.found = _report(workspace, answer, origin_rss, ceiling)
    else:
        answer.found = UNFINISHED if outcome == PAUSED else DECLINED
