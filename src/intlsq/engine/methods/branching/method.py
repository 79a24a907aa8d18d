"""From a problem to searches of ever larger boxes, and from those to a proof."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator
from fractions import Fraction

import numpy as np

from ....errors import RankError
from ...context import Context, Work
from ...incumbents import Incumbents
from ...model.convex_qp import Box, Outcome
from ...model.mixed_programme import MixedProgramme
from ...model.numbers import Imprecise
from ...model.problem import Problem
from ...runtime.slicing import in_slices
from ..preconditions import (
    FEW_UNKNOWNS,
    is_ready_for_a_tree,
    mixed_programme,
    relaxation_seconds,
    setup_seconds,
)
from ..protocol import Aim
from . import checkpointing
from .enclosure import WIDEST, Encloser, Enclosure
from .nodes import Node
from .search import BoxSearch
from .secants import secant_curvatures

# The sizes of box to try. A small box has smaller rounding errors, and a large one is less likely
# to need a second search.
BOX_SIZES = 8.0 * 32.0 ** np.arange(8)
# Without rows, enumeration is nearly always quicker, so branching is tried only if that expects to
# take longer than this, on problems of up to that size. Trying costs some tens of milliseconds.
STALLED_SECONDS = 0.4
MOST_UNKNOWNS_WITHOUT_ROWS = 500
# What is left unsettled may leave a gap below this, and no more.
MOST_UNSETTLED_GAP = Fraction(9, 10**10)


class Branching:
    """Branch and bound, with bounds from multipliers that are checked."""

    aim = Aim.PROOF

    def suits(self, problem: Problem) -> bool:
        if problem.has_rows:
            return True
        is_mid_sized = FEW_UNKNOWNS < problem.n <= MOST_UNKNOWNS_WITHOUT_ROWS
        return is_mid_sized and problem.constraints.has_bounds and is_ready_for_a_tree(problem)

    def cost(self, problem: Problem) -> float:
        if problem.has_rows:
            return relaxation_seconds(problem)
        return STALLED_SECONDS + 4 * setup_seconds(problem)

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        programme = yield from mixed_programme(problem, context.control)
        if (yield from programme.solve_root(context.control)) is Outcome.INFEASIBLE:
            incumbents.prove_infeasible()
        else:
            yield from _Run(programme, incumbents, context).run()


class _Run:
    def __init__(self, programme: MixedProgramme, incumbents: Incumbents, context: Context) -> None:
        self.programme, self.incumbents, self.context = programme, incumbents, context
        self.control, self.baseline = context.control, programme.qp.baseline
        self.encloser = Encloser(programme)
        self.is_held = programme.qp.basis.held[: programme.qp.n]

    def run(self) -> Work:
        usable = None
        for size in BOX_SIZES:
            enclosure = yield from self.encloser.enclose(size, self.control)
            if enclosure.outside == -math.inf:
                continue
            usable = enclosure
            if not self._is_too_small(enclosure) and (yield from self._search(enclosure)):
                return
            if (
                self.incumbents.cutoff() is None
            ):  # Only the faces can show that no point is outside.
                self.encloser.curvatures = None
        yield from self._search_unenclosed(usable, enclosure.weakest)

    def _search_unenclosed(self, usable: Enclosure | None, weakest: int) -> Work:
        """Go on where no box holds all that is wanted, as when f is level along a ray."""
        box, k = self.programme.box, self.programme.k
        too_wide = np.flatnonzero(~(box.hi - box.lo < WIDEST)[k:])
        if not len(too_wide):
            self.programme.qp.set_tolerances(self.programme.magnitudes(box))
            yield from self._search(Enclosure(box, math.inf, -1))
        elif usable is not None:  # No proof can follow, but the best point may well be there.
            yield from self._search(usable, is_last=True)
        else:
            raise RankError(
                "the minimum is not isolated: the unknowns can run off at no cost within the "
                f"constraints; give integer unknown {weakest - k if weakest >= k else too_wide[0]} "
                "two finite bounds"
            )

    def _is_too_small(self, enclosure: Enclosure) -> bool:
        """Return whether points outside might beat the p-th."""
        return self.incumbents.cutoff() is not None and not self._rules_out(enclosure.outside)

    def _rules_out(self, excess: float) -> bool:
        """Return whether no point with at least that excess is wanted."""
        cutoff = self.incumbents.cutoff()
        return excess == math.inf or (
            cutoff is not None and excess > self.baseline.excess_above(cutoff)
        )

    def _search(
        self, enclosure: Enclosure, *, is_last: bool = False
    ) -> Generator[float | None, None, bool]:
        """Search a box, and return whether that ends the work."""
        programme, box, outside = self.programme, enclosure.box, enclosure.outside
        self._raise_bound(min((yield from self._relaxation_bound(box)), outside))
        secants = yield from in_slices(
            lambda: secant_curvatures(programme.hessian, programme.k, self.is_held),
            3e-9 * programme.qp.n**3,
            self.control,
        )
        qp = programme.qp.with_integers(secants)
        search = BoxSearch(programme, qp, self.incumbents, self.control)
        search.begin([Node(qp.scaled(box))])
        with self._saving(search, box), contextlib.closing(search.run()) as work:
            for _ in work:
                self._raise_bound(min(search.least_excess, outside))
                if self._is_too_small(enclosure) and not (is_last or self.control.status):
                    return False
                # With rows the estimate is too rough to choose by, and no heuristic depends on it.
                yield None if self.incumbents.problem.has_rows else search.seconds_left
        self._raise_bound(min(search.least_excess, outside))
        if self.incumbents.finished or search.nodes or search.ties:
            return True
        if not self._rules_out(outside):
            return False
        self._conclude(search.least_excess)
        return True

    def _relaxation_bound(self, box: Box) -> Generator[None, None, float]:
        yield from self.programme.qp.solve(box, self.control)
        return self.programme.qp.bound

    def _saving(self, search: BoxSearch, box: Box) -> contextlib.AbstractContextManager[None]:
        """Resume the search from the checkpoint, and keep it there."""
        checkpoint = self.context.checkpoint
        if checkpoint is None:
            return contextlib.nullcontext()
        key = checkpointing.key_of(self.incumbents.problem, box, self.programme.k)
        checkpointing.resume(search, checkpoint.records.get(key, {}))
        return checkpoint.tracking(key, lambda: checkpointing.describe(search))

    def _raise_bound(self, excess: float) -> None:
        """Take a bound on the points that are not yet seen or cut off."""
        if excess > -math.inf:
            self.incumbents.bound_unseen(
                None if excess == math.inf else self.baseline.any_below(excess)
            )

    def _conclude(self, unsettled: float) -> None:
        """End with a proof, or within a gap, now that no node is open."""
        incumbents, x_error = self.incumbents, self.programme.objective.x_error
        last = incumbents.last_rss()
        if self._rules_out(unsettled) and not (x_error and len(incumbents.best())):
            incumbents.exhaust()
            return
        if last is None or unsettled == -math.inf:
            raise Imprecise
        least = (
            last if self._rules_out(unsettled) else self.baseline.any_below(unsettled)
        ) - x_error
        if last - least > MOST_UNSETTLED_GAP * abs(last):
            raise Imprecise
        incumbents.accept()
