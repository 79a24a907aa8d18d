"""Glover's tabu search by unit steps, and by swaps where equalities allow no single step."""

from __future__ import annotations

import numpy as np

from ....kernels.heuristics.local_search import Walk, tabu_search
from ...context import Context, Work
from ...incumbents import Incumbents
from ...model.approximation import OPERATIONS_PER_SECOND
from ...model.numbers import Mask
from ...model.problem import Problem
from ...runtime.slicing import in_slices
from ..protocol import Aim
from .current import Current, suits_heuristics

# A run's shortest tenure is drawn between these, and each move's is up to twice that. Short
# tenures search closely and may cycle; long ones roam.
TENURES = (4, 16)
# The moves of a run for each unknown. Longer runs get further from the best point.
MOVES = (30, 300)
# Entries of G read between two looks at the limits: a few milliseconds.
ENTRIES_PER_SLICE = 5 * 10**6


class TabuSearch:
    """Runs from the best point, with the gradient kept up to date."""

    aim = Aim.POINTS

    def suits(self, problem: Problem) -> bool:
        return suits_heuristics(problem)

    def cost(self, problem: Problem) -> float:
        return 0.01 + problem.objective.rows * problem.n**2 / OPERATIONS_PER_SECOND

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        control, n = context.control, problem.n
        current = yield from Current.start(problem, incumbents, control)
        walk = _with_groups(current)
        is_alone = walk.group_stop - walk.group_start == 1
        if is_alone.all():
            return
        approximation = current.approximation
        G = yield from in_slices(approximation.form_gram, approximation.gram_seconds, control)
        moves_per_slice = ENTRIES_PER_SLICE // max(n, 100)
        while not control.stopped():
            current.catch_up()
            _restart(walk, current, is_alone)
            tenure = min(current.log_uniform(*TENURES), n / 4)
            moves = n * current.log_uniform(*MOVES) if current.is_feasible else 0
            while walk.moves < moves and not control.stopped():
                count = int(min(moves_per_slice, moves))
                tabu_search(walk, G, 1 + tenure * current.rng.uniform(1, 2, count))
                current.consider(np.arange(n), (walk.best - current.z)[None, :])
                yield None
            yield None


def _with_groups(current: Current) -> Walk:
    """Return a walk that knows which unknowns have equal columns of C."""
    walk = Walk(n=len(current.z))
    walk.diagonal = current.approximation.diagonal
    groups: dict[bytes, list[int]] = {}
    for j in np.flatnonzero(current.C.any(axis=0)).tolist():
        groups.setdefault(current.C[:, j].tobytes(), []).append(j)
    start = 0
    for members in groups.values():
        stop = start + len(members)
        walk.grouped[start:stop] = members
        walk.group_start[members] = start
        walk.group_stop[members] = stop
        start = stop
    # Rounding must not lead back to the best point, and half a swap says nothing of its cost.
    walk.margin = np.where(current.C.any(axis=0), np.inf, 1e-9 * walk.diagonal)
    return walk


def _restart(walk: Walk, current: Current, is_held: Mask) -> None:
    walk.point = walk.best = current.z
    walk.low = np.where(is_held, current.z, current.lo)
    walk.high = np.where(is_held, current.z, current.hi)
    walk.descent = current.approximation.columns @ current.residual
    # Holding a random half for a while sends each run its own way from the same point.
    walk.tabu_until = current.rng.uniform(-walk.n, walk.n, walk.n)
    walk.cost = walk.best_cost = walk.moves = 0.0
