"""Find a good origin and a first tree. Near the answer, float64 has the most digits to spare."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...model.numbers import Floats, Imprecise, Integers, affine, identity, whole
from . import jobs
from .builder import TreeBuilder
from .tree import Tree

# Each move gains most of float64's digits, so these reach any origin within its range.
MOST_MOVES = 40
# A rounded step this short was computed with digits to spare, and needs no second one.
SHORT_STEP = 2**20
# Nodes for each level in the search for a better origin: about the time of building the tree.
SHORT_SEARCH = 40
# The curvature, as a part of the greatest diagonal entry, that factors any dependent columns.
FIRM_CURVATURE = 1e-6

# A way to a first tree. It moves the origin, and returns None if it does not suit the problem.
Opening = Callable[[TreeBuilder], Tree | None]


def first_tree(builder: TreeBuilder) -> Tree:
    """Move the builder's origin, and return a tree there, or raise Imprecise."""
    for opening in _openings(builder):
        try:
            if tree := opening(builder):
                return tree
        except (Imprecise, np.linalg.LinAlgError):
            # Float64 could not even find the real optimum, so no cruder tree would serve it.
            if opening is open_hybrid and builder.relaxation.outruns_objective:
                break
    raise Imprecise


def _openings(builder: TreeBuilder) -> list[Opening]:
    """Return the ways to a first tree that suit the problem, the most promising first."""
    if not builder.problem.constraints.has_bounds:
        return [open_lattice]
    relaxation = builder.relaxation
    openings: list[Opening] = [open_box, open_ball]
    if relaxation.is_rational:
        openings.reverse()
    # On a skewed basis, a box tree's origin is too far from the answer for the other trees.
    if builder.is_skewed and not relaxation.is_dependent:
        openings.insert(0, open_hybrid)
    return openings


def open_lattice(builder: TreeBuilder) -> Tree:
    """Return a reduced lattice at its Babai point."""
    _move_to_babai(builder, lambda: builder.lattice(0.0, strict=False))
    return builder.lattice(0.0)


def open_ball(builder: TreeBuilder) -> Tree:
    """Return a reduced lattice whose leaves check the bounds."""
    _move_into_box(builder)
    _move_onto_lattice(builder)
    return builder.lattice(builder.relaxation.mean_square(0.0))


def open_hybrid(builder: TreeBuilder) -> Tree | None:
    """Return a box above a lattice, if bounds hold some unknowns and its origin is feasible."""
    if builder.held_by_bounds(0.0) is None:
        return None
    _move_into_box(builder)
    _move_to_babai(builder, lambda: builder.hybrid(0.0, strict=False))
    tree = builder.hybrid(0.0)
    return tree if builder.problem.constraints.hold_at(builder.local.origin[None, :])[0] else None


def open_box(builder: TreeBuilder) -> Tree | None:
    """Return a tree that only permutes the unknowns."""
    if not builder.can_permute:
        return None
    _move_into_box(builder)
    if not builder.has_unit_steps:
        _move_onto_lattice(builder)
    tree = _box_here(builder)
    # Where columns are dependent, rounding is a poor start, and a short search finds a far better.
    nodes = SHORT_SEARCH * tree.levels
    task = jobs.whole_task(tree.packed)
    found = jobs.run(jobs.Job(tree.packed, tree.leaf_constraints, task, nodes, nodes))
    if not len(found.costs):
        return tree
    best = found.costs.argmin()
    mean_square = builder.relaxation.mean_square
    if mean_square(tree.excess(found.costs).high[best]) > mean_square(0.0) / 4:
        return tree
    _move(builder, tree.recipe.Z, found.u[best])
    return _box_here(builder)


def _box_here(builder: TreeBuilder) -> Tree:
    relaxation = builder.relaxation
    try:
        return builder.box(relaxation.mean_square(0.0), by_target=True)
    except Imprecise:
        if not relaxation.is_dependent:
            raise
    # Dependent columns that fit almost exactly need more curvature than their residual suggests.
    depth = FIRM_CURVATURE * float(relaxation.G.diagonal().max()) * relaxation.width.max() ** 2
    return builder.box(depth, by_target=True)


def _move_into_box(builder: TreeBuilder) -> None:
    for _ in range(MOST_MOVES if builder.has_unit_steps else 0):
        step = builder.relaxation.rounded_step()
        _move(builder, identity(len(step)), step)
        if np.abs(step).max() < SHORT_STEP:
            break


def _move_onto_lattice(builder: TreeBuilder) -> None:
    # With equalities no rounding has led into the box, so curvature must draw the origin there.
    depth = 0.0 if builder.has_unit_steps else float(builder.relaxation.G.diagonal().min())
    _move_to_babai(builder, lambda: builder.lattice(depth, strict=False))


def _move_to_babai(builder: TreeBuilder, build: Callable[[], Tree | None]) -> None:
    for _ in range(MOST_MOVES):
        tree = build()
        if tree is None:
            return
        u = tree.babai_point()
        _move(builder, tree.recipe.Z, u)
        # The step's error is in proportion to this; a large one needs another from the new origin.
        if np.abs(u).max() * tree.packed.condition**2 < 1e10:
            return


def _move(builder: TreeBuilder, Z: Integers, u: Floats) -> None:
    if u.any():
        builder.move_to(affine(builder.local.origin, Z, whole(u)[None, :])[0])
