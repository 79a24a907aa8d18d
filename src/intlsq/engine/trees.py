"""Build the grids that the kernels search from a recipe, and estimate their size."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..kernels.dense import EPS, Factors
from ..kernels.enumeration import tree as kernel
from ..kernels.enumeration.estimate import Sample, estimate
from ..kernels.enumeration.pool import LeafConstraints
from .floating import View
from .model import padded_rows
from .query import Floats, Imprecise, Integers, product, size, to_float
from .tolls import T_ANCHOR, T_CURVE, T_HIGH, T_LOW, T_SLOPE, put

# Rounding may blur costs by this part of the cheapest unit step; more would crowd the pool.
WORST_TOLERANCE = 0.02
MANY_LEVELS = 100
# Tilts leave at least this part of the quadratic, in every direction.
UNTILTED = 0.05
STEEPEST_TILT = 0.6  # of the diagonal
REST_CHECKPOINTS = 12


@dataclass(frozen=True)
class Recipe:
    """One way to search the points origin + Z u.

    Attributes:
        tolls: The rows of `tolls` for z - origin. Zero curves and slopes charge nothing.
        boxed: A level that is one of the unknowns keeps to its bounds and pays its toll. The
            leaves do so for all other unknowns.
        penalty: The weight of each equality's square, where Z does not keep the equalities.
        tilts: If given, rows a and t. A step s = u - a pays |t| s^2 - t s, which no integer makes
            negative, and the quadratic pays that much less. This draws its centre toward a. In a
            box, a level with a tilt has no other toll.
        rested: Bound the levels still to come.
        pruning: If not 0, the radius is given out evenly down the levels, with so many standard
            deviations to spare. Such a tree finds good points quickly and proves nothing.
    """

    Z: Integers
    tolls: Floats
    boxed: bool = False
    penalty: float = 0.0
    tilts: Floats | None = None
    rested: bool = False
    pruning: float = 0.0


@dataclass(frozen=True)
class Tree:
    """A recipe's grids. A point's gain, (f - f(origin)) / unit, is its cost less the origin's."""

    recipe: Recipe
    grid: kernel.Tree
    sides: LeafConstraints

    @property
    def levels(self) -> int:
        """The number of levels."""
        return self.grid.n

    def gains(self, costs: Any) -> tuple[Any, Any]:
        """Return bounds on the true gains of points with these computed costs."""
        relative, absolute = self.grid.error.relative, self.grid.error.absolute
        origin_cost = self.grid.origin_cost
        error = relative * np.abs(costs) + absolute
        return costs - origin_cost - error, costs - origin_cost + error

    def radius(self, gain: float) -> float:
        """Return a cost that every point with at most this gain stays below."""
        relative, absolute = self.grid.error.relative, self.grid.error.absolute
        origin_cost = self.grid.origin_cost
        cost = gain + origin_cost + absolute + 4 * EPS * (abs(gain) + abs(origin_cost))
        return float(cost * (1 + 2 * relative)) if gain > -math.inf else 0.0

    def estimate(self, gain: float) -> tuple[float, float]:
        """Return estimates of the nodes and of the leaves with at most this gain."""
        n, radius = self.levels, min(self.radius(gain), 1e290)
        sample = Sample(n=n)
        nodes = estimate(self.grid, radius, sample)
        # Where the target is an ordinary one, volumes give the same number with far less noise.
        if not (self.grid.boxed or self.recipe.rested or self.recipe.pruning):
            smooth = volume_nodes(self.grid.weight, radius)
            nodes = smooth if smooth / 30 < nodes < 30 * smooth else nodes
        return (nodes, sample.leaves) if nodes < 1e300 else (1e300, 1e300)

    def pruned(self, spread: float) -> Tree:
        """Return the tree with that `pruning`."""
        grid, n = self.grid.copy(), self.levels
        # The mean and deviation of the part of a random point's cost that lies in levels k..n-1.
        mean = np.arange(n, 0, -1) / n
        deviation = np.sqrt(2 * mean * (1 - mean) / (n + 2))
        grid.pruning = np.minimum(mean + spread * (deviation + 1 / n), 1.0)
        return Tree(replace(self.recipe, pruning=spread), grid, self.sides)


def volume_nodes(weights: Floats, radius: float) -> float:
    """Return the mean nodes over all targets: each level's ball over its cell's volume."""
    logs = _log_ball_volumes(len(weights)) + np.cumsum(np.log(radius / weights[::-1])) / 2
    return float(np.exp(np.minimum(logs, 680.0)).sum()) if radius > 0 else 0.0


@functools.lru_cache(8)
def _log_ball_volumes(n: int) -> Floats:
    return np.array([k / 2 * math.log(math.pi) - math.lgamma(k / 2 + 1) for k in range(1, n + 1)])


def bending(Z: Integers, curves: Floats) -> Floats | float:
    """Return what the tolls' curves add to the Gram matrix of a basis."""
    if not curves.any():
        return 0.0
    bent = np.sqrt(curves)[:, None] * Z.astype(float)
    return bent.T @ bent


def build(form: Any, view: View, C: Integers, recipe: Recipe, *, strict: bool = True) -> Tree:
    """Return the recipe's tree, or raise Imprecise. The view's origin must have C z = d.

    Unless `strict`, the error bound may be too wide for a search: the tree only points the way.
    """
    Z, tolls, n = recipe.Z, recipe.tolls, recipe.Z.shape[1]
    if size(Z) >= 2**40 and np.isfinite(tolls[: T_HIGH + 1]).any():
        raise Imprecise
    G, blur = form.quadratic(Z)
    steps = G.diagonal() + (np.abs(tolls[T_SLOPE] @ Z.astype(float)) if recipe.boxed else 0)
    # A step that costs exactly nothing makes ties, which no precision would part.
    steps = steps[G.diagonal() > 0] if form.is_exact else steps
    G = G + bending(Z, tolls[T_CURVE])
    equalities = product(C, Z).astype(float) if recipe.boxed else np.zeros((0, n))
    (anchors, tilts), stretch = np.zeros((2, n)), 1.0
    if recipe.tilts is not None:
        (anchors, tilts), stretch = recipe.tilts, 1 / UNTILTED
    G = unpenalised = G - np.diag(np.abs(tilts))
    if len(equalities):
        G = G + recipe.penalty * unit_rows(equalities).T @ unit_rows(equalities)
    grid = kernel.Tree(n=n)
    if not kernel.factor(grid, padded_rows(G), Factors(n=n)):
        raise Imprecise
    target = kernel.Target(n=n)
    target.linear, target.linear_error = _linear(view, Z, tolls)
    target.linear -= tilts / 2 + np.abs(tilts) * anchors
    target.linear_error += 4 * EPS * np.abs(tilts) * (1 + np.abs(anchors))
    target.basis_error = math.sqrt(stretch) * blur
    target.residual_error = math.sqrt(stretch) * view.r_blur
    target.metric_error = stretch * form.metric_blur
    target.summands = stretch * (2 * form.n + len(C))
    aimed = kernel.set_target(grid, target)
    sides = _fence(grid, recipe, equalities)
    if strict:
        tolerance = grid.error.absolute + grid.error.relative * abs(grid.origin_cost)
        grain = to_float(form.grain / form.unit) * (1 - 4 * EPS)
        # Among many unknowns, exact arithmetic is so dear that it waits for a crowded pool.
        patient = n > MANY_LEVELS and not form.is_exact and steps.max() < 1e6 * steps.min()
        if not aimed or not (
            patient or tolerance < WORST_TOLERANCE * max(steps.min(initial=1e300), grain)
        ):
            raise Imprecise
        grid.objective_step = grain if grain < math.inf else 0.0
    if recipe.rested:
        _bound_the_rest(grid, unpenalised)
    tree = Tree(recipe, grid, sides)
    return tree.pruned(recipe.pruning) if recipe.pruning else tree


def tilted(form: Any, recipe: Recipe, centre: Floats, anchors: Floats, free: Any) -> Recipe:
    """Return the recipe with tilts that draw its centre toward the anchors, as far as they can.

    Only the `free` levels get one.
    """
    G = form.quadratic(recipe.Z)[0]
    most = STEEPEST_TILT * G.diagonal() * free
    tilts = np.clip(2 * G @ ((centre - anchors) * free), -most, most)
    roots = np.sqrt(np.abs(tilts))
    share = np.linalg.eigvalsh(np.linalg.inv(G) * np.outer(roots, roots))[-1]
    tilts /= max(share / (1 - 2 * UNTILTED), 1.0)
    return replace(recipe, tilts=np.array([anchors * (tilts != 0), tilts]))


def unit_rows(X: Floats) -> Floats:
    """Return X with each nonzero row scaled to length 1."""
    return X / np.maximum(np.linalg.norm(X, axis=1, keepdims=True), 1.0)


def _linear(view: View, Z: Integers, tolls: Floats) -> tuple[Floats, Floats]:
    """Return the linear terms that are left once the tolls are taken out, and their errors."""
    half, bend = 0.5 * tolls[T_SLOPE], tolls[T_CURVE] * tolls[T_ANCHOR]
    floats = Z.astype(float)
    if view.b_exact is None:
        blur = view.b_blur + (len(Z) + 4) * EPS * (np.abs(view.b) + np.abs(half) + np.abs(bend))
        return (view.b + half + bend) @ floats, blur @ np.abs(floats)
    from .gram import as_integers

    (numerators, divisor), (halves, scale) = view.b_exact, as_integers(half)
    common = max(divisor, scale.denominator)
    sums = numerators * (common // divisor) + halves * int(Fraction(common) * scale)
    b = np.array([to_float(Fraction(s, common)) for s in product(sums[None, :], Z)[0].tolist()])
    blur = (len(Z) + 4) * EPS * np.abs(bend) @ np.abs(floats) + 2 * EPS * np.abs(b)
    return b + bend @ floats, blur


def _fence(grid: kernel.Tree, recipe: Recipe, equalities: Floats) -> LeafConstraints:
    """Give the tree its bounds and tolls. Return the constraints that its leaves must check."""
    Z, tolls, n = recipe.Z, recipe.tolls, recipe.Z.shape[1]
    limited = np.isfinite(tolls[T_LOW]) | np.isfinite(tolls[T_HIGH])
    if recipe.boxed:
        own = np.flatnonzero((np.count_nonzero(Z, axis=1) == 1) & (Z.sum(axis=1) == 1))
        at, first = np.unique(np.argmax(Z[own], axis=1), return_index=True)
        put(grid.penalties, tolls[:, own[first]], at)
        limited[own[first]] = False
    if recipe.tilts is not None:
        (anchors, tilts), leaning = recipe.tilts, np.flatnonzero(recipe.tilts[1])
        grid.penalties.anchor[leaning] = anchors[leaning]
        grid.penalties.slope[leaning] = -tilts[leaning]
        grid.penalties.curvature[leaning] = -np.abs(tilts[leaning])
    if recipe.boxed or recipe.tilts is not None:
        kernel.set_bounds(grid)
    limited &= (Z != 0).any(axis=1)
    coefficients, tolls = np.vstack([Z[limited], equalities]), tolls[:, limited]
    sides = LeafConstraints(count=len(coefficients), n=n)
    if sides.count:
        sides.coefficients = coefficients
        put(sides.penalties, tolls, slice(tolls.shape[1]))
    low, high, anchor, slope, curve = tolls
    at_origin, bent = -anchor * (slope + curve * anchor), curve > 0
    grid.origin_cost += at_origin.sum()
    rounded = np.abs(at_origin).sum() + curve[bent] @ (high - low)[bent] ** 2
    grid.error.absolute += (len(Z) + 16) * EPS * rounded
    return sides


def _bound_the_rest(grid: kernel.Tree, G: Floats) -> None:
    """Find, for each k, a multiple of G's diagonal that lies below its leading k rows."""
    n, diagonal = len(G), G.diagonal()
    scaled = G / np.sqrt(np.outer(diagonal, diagonal))
    margin = 4 * grid.error.relative + 16 * n * n * EPS
    grid.bounds_remainder, grid.remainder_weight = True, diagonal
    # A leading block's least eigenvalue serves every smaller one.
    for k in np.unique(np.linspace(1, n, REST_CHECKPOINTS if n <= 500 else 3).astype(int))[::-1]:
        least = np.linalg.eigvalsh(scaled[:k, :k])[0]
        grid.remainder_scale[: k + 1] = max(least - margin, 0.0)
