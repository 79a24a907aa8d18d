"""Turn a recipe into a tree, with the error bound that docs/guarantees.md derives."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from ....kernels.dense import EPS, Factors
from ....kernels.enumeration import tree as kernels
from ....kernels.enumeration.pool import LeafConstraints
from ...model.linalg import padded_rows, unit_diagonal, unit_rows
from ...model.local import Gram, LocalObjective
from ...model.numbers import Floats, Imprecise, Integers, Mask, largest, product, to_float
from ...model.objective import Objective
from ...model.penalties import Penalties
from ...model.rational import as_integers
from ...model.reduction import diagonal_in_basis
from .tree import Recipe, Secants, Tree

# Costs may be in error by this part of the cheapest unit step. More would crowd the ranking with
# near ties, and less would send more problems to exact arithmetic.
WORST_TOLERANCE = 0.02
# Beyond so many levels exact arithmetic is so dear that it waits for such a crowd.
MANY_LEVELS = 100
# Secant penalties leave at least this part of the quadratic in every direction. Leaving less
# draws the centre further, and magnifies every error.
LEAST_QUADRATIC = 0.05
# Leaves check bounds in float64, which is exact for a basis with entries below this.
LARGEST_CHECKED_ENTRY = 2**40


def construct(
    objective: Objective, local: LocalObjective, C: Integers, recipe: Recipe, *, strict: bool
) -> Tree:
    """Return the recipe's tree, or raise Imprecise. The origin must have C z = d.

    Unless `strict`, the error bound may be too wide for a search: the tree only points the way.
    """
    Z, n = recipe.Z, recipe.Z.shape[1]
    if largest(Z) >= LARGEST_CHECKED_ENTRY and recipe.penalties.has_bound.any():
        raise Imprecise
    gram = objective.gram(Z)
    G = gram.G + diagonal_in_basis(recipe.penalties.curvature, Z)
    if recipe.secants is not None:
        G = G - np.diag(np.abs(recipe.secants.slope))
    equalities = product(C, Z).astype(float) if recipe.boxed else np.zeros((0, n))
    packed = _factored(G, equalities, recipe.equality_weight)
    is_trusted = kernels.set_target(packed, _target(objective, local, gram, len(C), recipe))
    leaf_constraints = _set_bounds(packed, recipe, equalities)
    if strict:
        step = to_float(objective.step / objective.unit) * (1 - 4 * EPS)
        if not (is_trusted and _tells_points_apart(packed, objective, gram, recipe, step)):
            raise Imprecise
        packed.objective_step = step if step < math.inf else 0.0
    if recipe.remainder_bound:
        _set_remainder_bound(packed, G)
    tree = Tree(recipe, packed, leaf_constraints)
    return tree.pruned(recipe.pruning) if recipe.pruning else tree


def _factored(G: Floats, equalities: Floats, weight: float) -> kernels.Tree:
    if len(equalities):
        rows = unit_rows(equalities)
        G = G + weight * rows.T @ rows
    packed = kernels.Tree(n=len(G))
    if not kernels.factor(packed, padded_rows(G), Factors(n=len(G))):
        raise Imprecise
    return packed


def _target(
    objective: Objective, local: LocalObjective, gram: Gram, equalities: int, recipe: Recipe
) -> kernels.Target:
    """Return the linear terms that are left once all penalties are taken out, and the errors."""
    target = kernels.Target(n=len(gram.G))
    target.linear, target.linear_error = _linear_terms(local, recipe.Z, recipe.penalties)
    magnification = 1.0
    if recipe.secants is not None:
        anchor, slope = recipe.secants
        target.linear -= slope / 2 + np.abs(slope) * anchor
        target.linear_error += 4 * EPS * np.abs(slope) * (1 + np.abs(anchor))
        magnification = 1 / LEAST_QUADRATIC
    target.basis_error = math.sqrt(magnification) * gram.vector_error
    target.residual_error = math.sqrt(magnification) * local.residual_error
    target.metric_error = magnification * objective.norm_error
    target.summands = magnification * (2 * objective.n + equalities)
    return target


def _linear_terms(
    local: LocalObjective, Z: Integers, penalties: Penalties
) -> tuple[Floats, Floats]:
    """Return Z' (b + slope / 2 + curvature anchor), and a bound on each entry's error."""
    half_slope = 0.5 * penalties.slope
    shift = penalties.curvature * penalties.anchor
    basis = Z.astype(float)
    rounding = (len(Z) + 4) * EPS
    if local.b_exact is None:
        error = local.b_error + rounding * (np.abs(local.b) + np.abs(half_slope) + np.abs(shift))
        return (local.b + half_slope + shift) @ basis, error @ np.abs(basis)
    # A slope cancels nearly all of b, and a reduced basis cancels more, so add those exactly.
    numerators, denominator = local.b_exact
    slopes, slope_unit = as_integers(half_slope)
    common = max(denominator, slope_unit.denominator)
    sums = numerators * (common // denominator) + slopes * int(common * slope_unit)
    b = np.array([to_float(Fraction(s, common)) for s in product(sums[None, :], Z)[0].tolist()])
    return b + shift @ basis, rounding * np.abs(shift) @ np.abs(basis) + 2 * EPS * np.abs(b)


def _tells_points_apart(
    packed: kernels.Tree, objective: Objective, gram: Gram, recipe: Recipe, objective_step: float
) -> bool:
    """Return whether the error bound is small beside the cost of a unit step."""
    steps = gram.G.diagonal()
    if recipe.boxed:
        steps = steps + np.abs(recipe.penalties.slope @ recipe.Z.astype(float))
    if objective.is_exact:
        # A step that costs exactly nothing makes ties, which no precision would part.
        steps = steps[gram.G.diagonal() > 0]
    elif packed.n > MANY_LEVELS and steps.max() < 1e6 * steps.min():
        return True
    error = packed.error.absolute + packed.error.relative * abs(packed.origin_cost)
    return bool(error < WORST_TOLERANCE * max(steps.min(initial=1e300), objective_step))


def _set_bounds(packed: kernels.Tree, recipe: Recipe, equalities: Floats) -> LeafConstraints:
    """Give the levels their bounds and penalties. Return the constraints left to the leaves."""
    Z = recipe.Z
    for_leaves = recipe.penalties.has_bound & (Z != 0).any(axis=1)
    if recipe.boxed:
        # An unknown is a level if its row of Z is a unit vector. Each level takes only one.
        single = np.flatnonzero((np.count_nonzero(Z, axis=1) == 1) & (Z.sum(axis=1) == 1))
        levels, first = np.unique(np.argmax(Z[single], axis=1), return_index=True)
        recipe.penalties.select(single[first]).write_into(packed.penalties, levels)
        for_leaves[single[first]] = False
    if recipe.secants is not None:
        _set_secants(packed, recipe.secants)
    if recipe.boxed or recipe.secants is not None:
        kernels.set_bounds(packed)
    return _leaf_constraints(packed, recipe, for_leaves, equalities)


def _set_secants(packed: kernels.Tree, secants: Secants) -> None:
    levels = np.flatnonzero(secants.slope)
    packed.penalties.anchor[levels] = secants.anchor[levels]
    packed.penalties.slope[levels] = -secants.slope[levels]
    packed.penalties.curvature[levels] = -np.abs(secants.slope[levels])


def _leaf_constraints(
    packed: kernels.Tree, recipe: Recipe, unknowns: Mask, equalities: Floats
) -> LeafConstraints:
    """Return these unknowns' bounds and the equalities. Their penalties join the origin's cost."""
    coefficients = np.vstack([recipe.Z[unknowns], equalities])
    leaves = LeafConstraints(count=len(coefficients), n=packed.n)
    if not leaves.count:
        return leaves
    own = recipe.penalties.select(unknowns)
    leaves.coefficients = coefficients
    own.write_into(leaves.penalties, slice(len(own.low)))  # An equality's bounds stay 0.
    at_origin = -own.anchor * (own.slope + own.curvature * own.anchor)
    curved = own.curvature > 0
    magnitude = np.abs(at_origin).sum() + own.curvature[curved] @ (own.high - own.low)[curved] ** 2
    packed.origin_cost += at_origin.sum()
    packed.error.absolute += (len(recipe.Z) + 16) * EPS * magnitude
    return leaves


def _set_remainder_bound(packed: kernels.Tree, G: Floats) -> None:
    """Find, for each k, a multiple of G's diagonal that lies below its leading k rows."""
    n = len(G)
    scaled = unit_diagonal(G)
    margin = 4 * packed.error.relative + 16 * n * n * EPS
    packed.bounds_remainder = True
    packed.remainder_weight = G.diagonal()
    # A leading block's least eigenvalue serves every smaller one, so a few blocks will do.
    block_sizes = np.unique(np.linspace(1, n, 12 if n <= 500 else 3).astype(int))
    for k in block_sizes[::-1]:
        least = np.linalg.eigvalsh(scaled[:k, :k])[0]
        packed.remainder_scale[: k + 1] = max(least - margin, 0.0)
