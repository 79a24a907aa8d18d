"""Secant penalties: terms that no integer makes negative, which draw a tree's centre to a point.

A step s from an integer anchor pays |t| s² - t s, which is zero at the anchor and at one of its
neighbours. The quadratic pays that much less, so the objective is the same.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...model.numbers import Floats, Integers, Mask
from .builder import TreeBuilder
from .construction import LEAST_QUADRATIC
from .tree import Recipe, Secants

# The part of its diagonal entry that one unknown's secant may take. A steeper one moves the centre
# further, and forces all the others to be scaled back.
STEEPEST = 0.6


def with_secants(
    builder: TreeBuilder, recipe: Recipe, centre: Floats, point: Integers, *, permuted: bool
) -> Recipe:
    """Return the recipe with secants that draw its centre toward a point, as far as they can."""
    Z = recipe.Z.astype(float)
    eligible = np.ones(Z.shape[1], bool)
    if permuted:
        # A level has one penalty. Where a bound holds the optimum, its slope is the stronger.
        penalties = recipe.penalties
        width = np.minimum(builder.relaxation.width, 1e300)
        interior = np.abs(penalties.slope) <= 2 * penalties.curvature * width
        recipe = replace(recipe, penalties=penalties.waived(interior))
        eligible = interior @ Z > 0
    anchor = np.rint(np.linalg.solve(Z.T @ Z, Z.T @ builder.relaxation.step_to(point)))
    slope = _slopes(builder.objective.gram(recipe.Z).G, centre - anchor, eligible)
    return replace(recipe, secants=Secants(anchor * (slope != 0), slope))


def _slopes(G: Floats, offset: Floats, eligible: Mask) -> Floats:
    """Return the slopes that cancel the offset, scaled back until G keeps enough of itself."""
    steepest = STEEPEST * G.diagonal() * eligible
    slope = np.clip(2 * G @ (offset * eligible), -steepest, steepest)
    roots = np.sqrt(np.abs(slope))
    share_taken = np.linalg.eigvalsh(np.linalg.inv(G) * np.outer(roots, roots))[-1]
    return slope / max(share_taken / (1 - 2 * LEAST_QUADRATIC), 1.0)
