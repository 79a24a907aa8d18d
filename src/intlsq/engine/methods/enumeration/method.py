"""The enumeration method, from a problem to its search."""

from __future__ import annotations

import contextlib
from collections.abc import Generator
from fractions import Fraction

import numpy as np

from ...context import Context, Work
from ...incumbents import Incumbents
from ...model.constraints import Constraints
from ...model.equalities import AffineLattice, independent_generators, integer_solutions
from ...model.exact import ExactObjective
from ...model.numbers import Imprecise, whole
from ...model.problem import Problem
from ...runtime.slicing import in_slices
from ..preconditions import is_ready_for_a_tree, setup_seconds
from ..protocol import Aim
from . import checkpointing
from .builder import TreeBuilder
from .first_tree import first_tree
from .search import Search


class Enumeration:
    """Schnorr and Euchner's search, on whichever tree promises to be smallest."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        return is_ready_for_a_tree(problem)

    def cost(self, problem: Problem) -> float:
        return setup_seconds(problem)

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        lattice = yield from in_slices(
            lambda: integer_solutions(problem.constraints), self.cost(problem), context.control
        )
        if lattice is None or (yield from _misses_the_box(lattice, problem.constraints, context)):
            incumbents.prove_infeasible()
        elif not lattice.dimension:
            incumbents.prove_only(lattice.start)
        else:
            yield from _search(problem, lattice, incumbents, context)


def _search(
    problem: Problem,
    lattice: AffineLattice,
    incumbents: Incumbents,
    context: Context,
    *,
    is_implied: bool = True,
) -> Work:
    """Answer the problem among the lattice's points, or raise Imprecise.

    Unless the problem's constraints imply the lattice, it is part of the search's fingerprint.
    """
    control = context.control
    builder = yield from in_slices(
        lambda: TreeBuilder(problem, lattice, control), setup_seconds(problem), control
    )
    if context.checkpoint is None:
        search = yield from _begun(builder, incumbents, context)
        yield from search.run()
    else:
        key = problem.fingerprint(*(() if is_implied else lattice))
        yield from checkpointing.run_saved(key, builder, incumbents, context, _begun)


def _begun(
    builder: TreeBuilder, incumbents: Incumbents, context: Context
) -> Generator[None, None, Search]:
    try:
        tree = yield from builder.in_slices(lambda: first_tree(builder))
    except Imprecise:
        origin = builder.local.origin[None, :]
        incumbents.offer(origin[builder.problem.constraints.hold_at(origin)])
        raise
    search = Search(builder, incumbents, context)
    yield from search.begin(tree)
    return search


def _misses_the_box(
    lattice: AffineLattice, given: Constraints, context: Context
) -> Generator[float | None, None, bool]:
    """Return True if the unknowns that have two bounds cannot all be within them.

    While other unknowns can grow without end, no search for a best point could ever tell.
    """
    moving = (lattice.basis != 0).any(axis=1)
    if ((lattice.start < given.lo) | (lattice.start > given.hi))[~moving].any():
        return True
    confined = np.flatnonzero(moving & np.isfinite(given.width))
    if not given.has_equalities or len(confined) in (0, np.count_nonzero(moving)):
        return False
    box = Constraints.box(given.lo[confined], given.hi[confined])
    shadow = AffineLattice(lattice.start[confined], independent_generators(lattice.basis[confined]))
    problem = Problem(_distance_from_the_middle(box), box)
    found = Incumbents(problem)
    with contextlib.suppress(Imprecise):
        yield from _search(problem, shadow, found, context, is_implied=False)
    return found.proved and not len(found.points())


def _distance_from_the_middle(box: Constraints) -> ExactObjective:
    """Return |2 z - lo - hi|². Its floor is set so high that any point of the box ends a search."""
    lo, hi = whole(box.lo).astype(object), whole(box.hi).astype(object)
    X = np.column_stack([2 * np.eye(len(lo), dtype=object), -lo - hi])
    return ExactObjective(X.T @ X, Fraction(1), floor=Fraction(((hi - lo) ** 2).sum()))
