"""The kinds of tree, each built at the current origin. docs/how-it-works.md compares them."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ...model.bases import ReducedBasis
from ...model.constraints import WIDE_RANGE
from ...model.equalities import AffineLattice
from ...model.local import LocalObjective
from ...model.numbers import Integers, Mask, largest
from ...model.problem import Problem
from ...model.reduction import gram_function, reduce_lll, size_reduced
from ...model.relaxation import BoxRelaxation
from ...runtime.control import Control
from ...runtime.slicing import heed, in_slices
from ..preconditions import setup_seconds
from .construction import construct
from .ordering import level_order
from .tree import Recipe, Tree

# Below this eigenvalue of G with a unit diagonal, a box tree may have very many values at a level.
SKEWED = 1e-3
# Leaves check equalities in float64, which is exact for coefficients up to this.
LARGEST_CHECKED_COEFFICIENT = 2**20
# The steps from the origin, for each unknown, that a neighbourhood allows.
NEIGHBOURHOOD = 3

T = TypeVar("T")


class TreeBuilder:
    """Builds trees of a lattice's points, which keep the equalities and the fixed unknowns.

    Attributes:
        has_unit_steps: Whether every integer step of the free unknowns stays on the lattice.
        can_permute: Whether a tree may have the free unknowns themselves as its levels.
        bases: The reduced bases so far, by the bytes of the curvature that they are for.
    """

    def __init__(self, problem: Problem, lattice: AffineLattice, control: Control) -> None:
        self.problem = problem
        self.objective = problem.objective
        self.control = control
        self._basis = lattice.basis
        given = problem.constraints
        free = np.flatnonzero((lattice.basis != 0).any(axis=1))
        self.relaxation = BoxRelaxation(self.objective, given, lattice.start, free, control)
        self.has_unit_steps = np.array_equal(lattice.basis[free], np.eye(len(free)))
        leaves_can_check = given.has_equalities and largest(given.C) <= LARGEST_CHECKED_COEFFICIENT
        self.can_permute = self.has_unit_steps or leaves_can_check
        is_constrained = given.has_bounds or given.has_equalities
        self.bases = {} if is_constrained else self.objective.bases.for_search

    @property
    def local(self) -> LocalObjective:
        """The objective at the origin."""
        return self.relaxation.local

    @property
    def is_skewed(self) -> bool:
        """Whether wide bounds meet nearly dependent columns."""
        return bool(self.relaxation.eigenvalues[0] < SKEWED)

    def in_slices(self, function: Callable[[], T]) -> Generator[None, None, T]:
        """Return the value of a function that builds trees, which may take long."""
        return in_slices(function, setup_seconds(self.problem), self.control)

    def move_to(self, origin: Integers) -> None:
        """Make another point of the lattice the origin."""
        self.relaxation.move_to(origin)

    def greatest_excess(self) -> float:
        """Return an excess that no point of the box exceeds."""
        if not self.problem.constraints.has_bounds:
            return math.inf
        relaxation, local = self.relaxation, self.local
        box = relaxation.bounds().select(relaxation.free)
        farthest = np.maximum(np.abs(box.low), np.abs(box.high))
        if not np.isfinite(farthest).all():
            return math.inf
        lengths = np.sqrt(relaxation.G.diagonal()) + relaxation.gram.vector_error
        slopes = (np.abs(local.b) + local.b_error)[relaxation.free] + local.residual_error * lengths
        return 2.0 * float((lengths @ farthest) ** 2 + 2 * slopes @ farthest)

    def build(self, recipe: Recipe, *, strict: bool = True) -> Tree:
        """Return a recipe's tree, as `construct` does."""
        heed()
        C = self.problem.constraints.C
        return construct(self.objective, self.local, C, recipe, strict=strict)

    def lattice(self, depth: float, *, strict: bool = True) -> Tree:
        """Return the tree of a reduced basis, whose leaves check the bounds."""
        relaxation = self.relaxation
        curvature = relaxation.curvature(depth)
        key = curvature.tobytes()
        if key not in self.bases:
            Z = reduce_lll(gram_function(self.objective, curvature), self._basis, self.control)
            self.control.halt_if_overdue()
            self.bases[key] = ReducedBasis(Z)
        has_bounds = self.problem.constraints.has_bounds
        penalties = relaxation.solve(curvature).penalties if has_bounds else relaxation.bounds()
        return self.build(Recipe(self.bases[key].Z, penalties), strict=strict)

    def ball(self, excess: float) -> Tree:
        """Return the lattice tree whose ball, for that excess, has about the least volume."""
        values = np.linalg.eigvalsh(self.relaxation.G)
        rank = max(int(np.sum(values > 1e-10 * values[-1])), 1)
        return self.lattice(4 * self.relaxation.gap(excess) * max(len(values) / rank - 1, 0.25))

    def box(self, depth: float, *, by_target: bool) -> Tree:
        """Return a tree that only permutes the unknowns, in the order of `level_order`."""
        return self._box(self.relaxation, depth, by_target)

    def _box(self, relaxation: BoxRelaxation, depth: float, by_target: bool) -> Tree:
        curvature = relaxation.curvature(depth, to_reduce=False)
        penalties = relaxation.solve(curvature).penalties
        G = relaxation.G + relaxation.equality_term(curvature)
        order = level_order(G, relaxation.b, penalties.select(relaxation.free), by_target)
        weight = relaxation.equality_weight(curvature)
        return self.build(Recipe(relaxation.selection[:, order], penalties, True, weight))

    def neighbourhood(self) -> Tree:
        """Return a box tree of the points near the origin. It is marked as proving nothing."""
        given = self.problem.constraints
        centre = np.clip(self.local.origin.astype(float), given.lo, given.hi)
        lo = np.maximum(given.lo, centre - NEIGHBOURHOOD)
        hi = np.minimum(given.hi, centre + NEIGHBOURHOOD)
        near = self.relaxation.within(replace(given, lo=lo, hi=hi))
        tree = self._box(near, float(near.G.diagonal().min()), by_target=True)
        return tree.pruned(tree.levels + 2)  # So wide a spread prunes nothing.

    def held_by_bounds(self, depth: float) -> Mask | None:
        """Return which free unknowns are at a bound or have narrow ones, unless all or none do."""
        relaxation = self.relaxation
        optimum, penalties = relaxation.solve(relaxation.curvature(depth))
        box = penalties.select(relaxation.free)
        is_narrow = relaxation.width[relaxation.free] < WIDE_RANGE
        held = (optimum.point <= box.low) | (optimum.point >= box.high) | is_narrow
        return held if self.has_unit_steps and held.any() and not held.all() else None

    def hybrid(self, depth: float, *, strict: bool = True) -> Tree | None:
        """Return a box tree of the unknowns that bounds hold, above a lattice of the others."""
        held = self.held_by_bounds(depth)
        if held is None:
            return None
        relaxation = self.relaxation
        penalties = relaxation.solve(relaxation.curvature(depth)).penalties
        gram_of = gram_function(self.objective, penalties.curvature)
        lower = reduce_lll(gram_of, relaxation.selection[:, ~held], self.control)
        upper = relaxation.selection[:, held]
        steepest_last = np.argsort(np.abs(penalties.slope) @ upper)
        Z = size_reduced(gram_of, np.hstack([lower, upper[:, steepest_last]]), lower.shape[1])
        return self.build(Recipe(Z, penalties, boxed=True), strict=strict)
