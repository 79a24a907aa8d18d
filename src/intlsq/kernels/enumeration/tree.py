"""A search tree, and the bound on its rounding errors.

The cost of a point u is the sum over levels k = n-1, ..., 0 of

    weight[k] (u[k] - c[k])^2 + the k-th penalty at u[k]

where c is the real optimum of the unknowns still free. Fixing u[k] moves c by
(u[k] - c[k]) coupling[k]. Only a boxed tree has bounds and penalties. A tree is built by `factor`,
then `set_target`, then perhaps `set_bounds`. docs/guarantees.md derives the error bound.
"""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import (
    Grid,
    Size,
    Structure,
    Vector,
    doubles,
    inline,
    inner,
    kernel,
    larger,
    load,
    magnitude,
    muladd,
    root,
    store,
)
from ..dense import EPS, Factors, clear, combine, dot, invert, ldl
from .penalties import Penalties

TINY = 2.0**-1000  # covers underflow
# Beyond this relative error, the first-order analysis behind the bound is not trusted.
WORST_RELATIVE = 2.0**-7


class ErrorBound(Structure):
    """A computed cost f is within relative f + absolute of the true one."""

    relative: float
    absolute: float


class Tree(Structure):
    """The levels of a search. A new one has no bounds; its other fields are zero."""

    n: Size
    first_integer: int  # the lowest level to search; unknowns below it are real
    boxed: bool
    bounds_remainder: bool  # whether the search prunes by the remainder bound
    objective_step: float  # true costs differ by multiples of this, or it is 0
    origin_cost: float  # the cost of u = 0
    condition: float  # the sum of norm[j] dual_norm[j]
    error: ErrorBound
    weight: Annotated[Vector, "n"]
    inverse_weight: Annotated[Vector, "n"]
    centre: Annotated[Vector, "n"]  # c at the root
    norm: Annotated[Vector, "n"]  # the length of each basis vector
    dual_norm: Annotated[Vector, "n"]  # the length of each dual basis vector
    # The part of the radius that levels k..n-1 may use; below 1 only in a pruned enumeration.
    pruning: Annotated[Vector, "n"]
    # The estimate and the vector search read the bounds even of a tree that is not boxed.
    penalties: Annotated[Penalties, "n"]
    inverse_net_weight: Annotated[Vector, "n"]  # 1 / (weight - curvature), in a boxed tree
    # The remainder bound: the levels below k cost at least
    # remainder_scale[k] times the sum of remainder_weight[j] dist(c[j], the box's integers)^2.
    remainder_weight: Annotated[Vector, "n"]
    remainder_scale: Annotated[Vector, "n"]
    scratch: Annotated[Vector, "n"]
    coupling: Annotated[Grid, "n", "n"]  # unit lower triangular

    def __init__(self, *, n: int) -> None:
        super().__init__(n=n)
        self.penalties.low.fill(-inf)
        self.penalties.high.fill(inf)


class Target(Structure):
    """What describes the quadratic u'Gu - 2b'u beside G, and how well both are known."""

    n: Size
    residual_norm: float  # the length of the residual at u = 0
    residual_error: float  # a bound on that residual's error
    metric_error: float  # the relative error of the norm itself
    summands: float  # the length of the sums that made G and b
    linear: Annotated[Vector, "n"]  # b
    linear_error: Annotated[Vector, "n"]  # a bound on the further error of each entry of b
    basis_error: Annotated[Vector, "n"]  # a bound on the error of each basis vector


@kernel
def factor(tree: Tree, G: Grid, factors: Factors) -> bool:
    """Fill in all that depends only on the upper triangle of G (n, n), whose rows are padded.

    Leaves the tree plain: all integer, not boxed, not pruned, with no remainder bound and no
    objective step. Overwrites `factors` with G's. Returns False unless G is positive definite.
    """
    n = tree.n
    if not ldl(G, factors, n):
        return False
    invert(tree.coupling, factors.lower)
    tree.first_integer = 0
    tree.boxed = False
    tree.bounds_remainder = False
    tree.objective_step = 0.0
    norm = tree.norm
    clear(norm, n)
    for j in range(n):
        norm[j] = G[j, j]
    j = 0
    while j < n:
        squares = doubles(0.0)
        for k in range(j, n):
            entries = load(tree.coupling[k], j)
            squares = muladd(entries * entries, doubles(factors.inverse_weight[k]), squares)
        store(tree.dual_norm, j, root(squares))
        store(norm, j, root(load(norm, j)))
        store(tree.weight, j, load(factors.weight, j))
        store(tree.inverse_weight, j, load(factors.inverse_weight, j))
        store(tree.pruning, j, doubles(1.0))
        j += 4
    tree.condition = dot(norm, tree.dual_norm, n)
    return True


@inner
def set_centre(tree: Tree, linear: Vector) -> float:
    """Set the root's centre to inv(G) b, and return b' inv(G) b. Overwrites the scratch."""
    scaled = tree.scratch
    cost = 0.0
    for k in range(tree.n):
        part = dot(tree.coupling[k], linear, k + 1)
        scaled[k] = part * tree.inverse_weight[k]
        cost += part * scaled[k]
    combine(tree.centre, scaled, tree.coupling, 0, tree.n, True)
    return cost


@kernel
def set_target(tree: Tree, target: Target) -> bool:
    """Give a factored tree its centre, origin cost and error bound.

    Returns False if the bound is too wide to be trusted.
    """
    n = tree.n
    origin_cost = set_centre(tree, target.linear)
    beta = root(origin_cost)
    kappa = tree.condition
    gamma = (target.summands + n + 8.0) * EPS
    basis_error = dot(target.basis_error, tree.dual_norm, n) + target.metric_error
    # At a point whose residual has length rho, the error is below a (rho+beta)^2 + b (rho+beta).
    a = 8.0 * gamma * kappa * kappa + 3.0 * basis_error
    b = 3.0 * ((gamma * kappa + basis_error) * target.residual_norm + target.residual_error)
    b += 3.0 * dot(target.linear_error, tree.dual_norm, n)
    # Any sigma > 0 gives 2 rho <= rho^2 / sigma + sigma. It is tight near the radius to come.
    sigma = larger(root(origin_cost + tree.weight[tree.first_integer]), 16384.0 * b)
    error = tree.error
    error.relative = 2.0 * a + 0.5 * b / sigma
    error.absolute = 3.0 * a * origin_cost + b * (beta + 0.5 * sigma) + TINY
    tree.origin_cost = origin_cost
    return error.relative < WORST_RELATIVE and error.absolute < inf


@kernel
def set_bounds(tree: Tree) -> None:
    """Make a tree boxed, once it has its target and its penalties are filled in.

    Adds the penalties to the origin's cost, and their rounding to the error bound.
    """
    penalties = tree.penalties
    error = tree.error
    tree.boxed = True
    for k in range(tree.first_integer, tree.n):
        w = tree.weight[k]
        anchor = penalties.anchor[k]
        curvature = penalties.curvature[k]
        tree.inverse_net_weight[k] = 1.0 / larger(w - curvature, 4.0 * EPS * w)
        tree.origin_cost -= anchor * (penalties.slope[k] + curvature * anchor)
        if curvature > 0.0:
            span = penalties.high[k] - penalties.low[k]
            error.absolute += (tree.n + 16) * EPS * curvature * span * span
    error.absolute += (tree.n + 8) * EPS * magnitude(tree.origin_cost)


@inline
def surely_worse_from(tree: Tree, cost: float) -> float:
    """Return the computed cost from which on a point is surely worse than one at `cost`."""
    # (1 + r) / (1 - r) <= 1 + 2.02 r and 2 / (1 - r) <= 2.02, as r < WORST_RELATIVE.
    return cost + 2.02 * (tree.error.relative * cost + tree.error.absolute)
