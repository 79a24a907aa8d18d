"""Drive the kernel's search of one box: evaluate its points, and settle its ties."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Generator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ....kernels.branching import tree
from ....kernels.branching.propagation import SparseRows
from ...context import Work
from ...incumbents import Incumbents
from ...model.convex_qp import SLICE_WORK, Box, ConvexQP
from ...model.exact_qp import Unbounded
from ...model.mixed_programme import MixedProgramme
from ...model.numbers import Imprecise, Integers, to_float, whole
from ...runtime.control import Control
from .nodes import Node, OpenNodes

# The search jumps to the best node after so many nodes for each unknown. Shorter dives waste fewer
# nodes on boxes that a better point would close, and longer ones pivot less.
DIVE_NODES = 2
# An estimate of time takes at least this share of the tree as closed.
LEAST_SHARE = 1e-9
# More snapshots let more nodes start from their parent, and fit the cache less well.
MOST_SNAPSHOTS = 24
SNAPSHOT_BYTES = 2**24
# A relaxation this near the cutoff, relative to the values at hand, may be an exact tie.
TIE_MARGIN = 1e-10
# Branching parts near ties far more cheaply than rational numbers do, so those are used only after
# so many leaves have failed to improve: with real unknowns, each has cost an exact solve itself.
LEAVES_BEFORE_TIES = 200
MIXED_LEAVES_BEFORE_TIES = 2
# With real unknowns, ties may take so long, or as long as the rest, before a tiny gap is accepted.
TIE_SECONDS = 1.5
# A point's relaxation is taken to be this near its exact value, until that is known. It is checked
# once so many times the last check's seconds have passed.
UNCHECKED_MARGIN = 1e-7
CHECK_INTERVAL = 20


class _Unchecked(NamedTuple):
    """A point that float64 finds feasible, with its value in the kernels' units."""

    z: Integers
    value: float
    margin: float


class BoxSearch:
    """A search of the programme within a box.

    Attributes:
        unsettled: The least bound of the nodes that could be neither closed nor split.
        always_exact: Whether some range is infinite, so that only rational numbers close nodes.
    """

    def __init__(
        self, programme: MixedProgramme, qp: ConvexQP, incumbents: Incumbents, control: Control
    ) -> None:
        self.programme, self.qp, self.incumbents, self.control = programme, qp, incumbents, control
        size, slots = qp.kernel.size, qp.kernel.slots
        kept = int(np.clip(SNAPSHOT_BYTES // (8 * slots**2), 1, MOST_SNAPSHOTS))
        self.state = tree.Search(n=qp.n, size=size, snapshots=kept, slots=slots, rows=kept * slots)
        self.state.point[:] = np.nan
        self.rows = _sparse_rows(qp)
        self.nodes = OpenNodes(qp.n)
        self.ties: list[Node] = []
        self.unsettled = math.inf
        self.always_exact = self._is_settling = False
        self._idle_leaves = 0
        self._first_bound = -math.inf
        self._seconds = self._tie_seconds = 0.0
        self._first_nodes: list[Node] = []
        # An exact solve for x costs as much as hundreds of nodes, so only the best point gets one.
        self._may_wait = programme.k > 0 and incumbents.problem.p == 1
        self._waiting: _Unchecked | None = None
        self._check_at = 0.0

    def begin(self, nodes: list[Node]) -> None:
        """Take the first open nodes."""
        self._first_nodes = nodes
        for node in nodes:
            self.nodes.push(node)
        self.always_exact = any(np.isinf(node.box).any() for node in nodes)
        self._may_wait &= not self.always_exact
        self.qp.kernel.pivots = 2**60  # So the first solve is a cold one.

    @property
    def least_excess(self) -> float:
        """A bound below the excess of every point that is not yet seen or cut off."""
        bounds = [self.nodes.least_bound, self.unsettled, *(node.bound for node in self.ties)]
        if self._waiting:
            bounds.append(self._waiting.value - self._waiting.margin)
        return min(bounds) / self.qp.weight

    @property
    def seconds_left(self) -> float:
        """A rough estimate: from the share of the tree that is closed, or from the bound's rise."""
        growth = 1 / min(max(self.state.closed_share, LEAST_SHARE), 1.0)
        bound = self.nodes.least_bound
        if not math.isfinite(self._first_bound):
            self._first_bound = bound
        if self._first_bound < bound < self.state.cutoff:
            # The bound rises about as the logarithm of the number of nodes does.
            steps = (self.state.cutoff - bound) / (bound - self._first_bound)
            growth = min(growth, math.exp(min(steps * math.log(self.state.nodes + 1), 50)))
        return self._seconds * (growth - 1)

    def open_nodes(self) -> list[Node] | None:
        """Return nodes that hold every wanted point not yet offered, or None if some were lost."""
        self._check_waiting()
        is_whole = self.unsettled == math.inf
        return [*self.ties, *(self.nodes[i] for i in range(len(self.nodes)))] if is_whole else None

    def run(self) -> Work:
        """Search until no node is open, or the incumbents are finished, or the call is stopped."""
        state = self.state
        next_jump = 0
        while self._has_nodes() and not self.incumbents.finished:
            self._set_cutoff()
            self.nodes.make_room()
            if state.nodes >= next_jump and not state.is_solving:
                next_jump = state.nodes + DIVE_NODES * self.qp.n + 100
                self.nodes.raise_best()
                state.must_branch = False
            event = self._explore(next_jump)
            if event == tree.TIE:
                yield from self._meet_tie()
            elif event != tree.PAUSED:
                self._evaluate(is_leaf=event == tree.LEAF)
            if self.control.stopped() or self.control.seconds >= self._check_at:
                self._check_waiting()
            if self.control.status and (not self._is_first_dive or self.control.overdue()):
                return
            yield None

    @property
    def _is_first_dive(self) -> bool:
        """Whether the search is the only hope of a first point, and so goes on after a stop."""
        is_early = self.incumbents.problem.has_rows and self.state.nodes < 2 * self.qp.n
        return is_early and not len(self.incumbents.best())

    def _explore(self, next_jump: int) -> int:
        state, control = self.state, self.control
        before, began = state.nodes, control.seconds
        least = int(self._is_first_dive and control.status is not None)
        allowed = max(control.nodes_left - control.nodes_promised, least)
        last_node = int(min(next_jump, before + allowed))
        stack = self.nodes.stack
        event = tree.explore(state, self.qp.kernel, self.rows, stack, SLICE_WORK, last_node)
        self._seconds += control.seconds - began
        control.nodes += state.nodes - before
        if self.incumbents.problem.has_rows:
            control.fraction = min(state.closed_share, 1.0)
        return event

    def _set_cutoff(self) -> None:
        wanted, state, baseline = self.incumbents.cutoff(), self.state, self.qp.baseline
        state.cutoff = (
            math.inf if wanted is None else baseline.excess_above(wanted) * self.qp.weight
        )
        patience = MIXED_LEAVES_BEFORE_TIES if self.programme.k else LEAVES_BEFORE_TIES
        if self._waiting:
            value, margin = self._waiting.value, self._waiting.margin
            state.cutoff, state.tie = min(state.cutoff, value + margin), value - margin
        elif not self.always_exact and self._idle_leaves < patience:
            state.tie = math.inf
        elif wanted is None:
            state.tie = 1e299  # Only a relaxation that seems infeasible is above this.
        else:
            size = max(abs(wanted), abs(wanted - baseline.rss))
            tie = baseline.excess_below(wanted - Fraction(TIE_MARGIN) * size) * self.qp.weight
            state.tie = tie - 1e-13

    def _evaluate(self, *, is_leaf: bool) -> None:
        before = self.incumbents.cutoff()
        z = whole(self.qp.unscaled(self.state.point)[None, self.programme.k :])
        if self._may_wait and self._put_off(z, is_leaf=is_leaf):
            return
        # The kernel has closed a leaf, so it is unsettled if a stop or rounding leaves z unjudged.
        unsettled = self.unsettled
        self.unsettled = min(unsettled, self.state.leaf_bound if is_leaf else math.inf)
        with contextlib.suppress(Imprecise):
            self.incumbents.offer(z[self.incumbents.problem.allows(z)])
            self.unsettled = unsettled
        self.incumbents.review()
        self.incumbents.thin_out_ties()
        self._idle_leaves += is_leaf and before is not None and self.incumbents.cutoff() == before

    def _put_off(self, z: Integers, *, is_leaf: bool) -> bool:
        """Prune by the value of a clearly better point before it is checked, if z is one."""
        tangent, qp = self.state.tangent, self.qp
        size = abs(tangent.value + to_float(qp.baseline.rss / qp.baseline.unit) * qp.weight)
        margin = UNCHECKED_MARGIN * max(size, abs(tangent.value)) + 1e-13
        is_tight = abs(tangent.value - tangent.bound) < 10 * margin
        if is_tight and tangent.value + 3 * margin < self.state.cutoff:
            self._waiting = _Unchecked(z, tangent.value, margin)
            return True
        if is_leaf and self._waiting and self.state.leaf_bound > self.state.tie:
            fixed = np.where(qp.kernel.spacing[: qp.n] > 0, self.state.point, np.nan)
            box = Box(
                *(np.where(np.isnan(fixed), side, fixed) for side in self._first_nodes[0].box)
            )
            self.ties.append(Node(box, self.state.leaf_bound, 0.0))
            return True
        return not is_leaf and self._waiting is not None

    def _check_waiting(self) -> None:
        """Offer the point that has pruned unchecked. If it was not that good, begin again."""
        if self._waiting is None:
            return
        (z, value, margin), began = self._waiting, self.control.seconds
        self._waiting = None
        self.incumbents.offer_if_allowed(z)
        self.incumbents.review()
        self._check_at = self.control.seconds + CHECK_INTERVAL * (self.control.seconds - began)
        self._set_cutoff()
        if not self.state.cutoff <= value + margin:
            self._may_wait = self.state.is_solving = False
            self.nodes, self.ties = OpenNodes(self.qp.n), []
            self.begin(self._first_nodes)

    def _has_nodes(self) -> bool:
        """Return whether any is open. Ties go last, since a better point would close them."""
        if not self.nodes:
            self._check_waiting()
        if not self.nodes:
            self._is_settling, self._may_wait = True, False
            while self.ties:
                self.nodes.push(self.ties.pop())
        return bool(self.nodes)

    def _meet_tie(self) -> Generator[None, None, None]:
        if not (self._is_settling or self.always_exact):
            self.ties.append(self.nodes.pop())
            return
        node, began = self.nodes[-1], self.control.seconds
        is_out_of_patience = self._tie_seconds > max(TIE_SECONDS, began - self._tie_seconds)
        if self.programme.k and is_out_of_patience and not self.always_exact:
            self.unsettled = min(self.unsettled, self.nodes.pop().bound)
        elif (yield from self._is_closed_exactly(node)):
            self.state.closed_share += self.nodes.pop().share
        else:
            self.state.must_branch = True
        self._tie_seconds += self.control.seconds - began

    def _is_closed_exactly(self, node: Node) -> Generator[None, None, bool]:
        """Return whether the node's exact relaxation is no better than the p-th point."""
        programme = self.programme
        box = Box(*(self.qp.unscaled(side) for side in node.box))
        box.lo[: programme.k], box.hi[: programme.k] = (
            side[: programme.k] for side in programme.box
        )
        yield from programme.qp.solve(box, self.control)
        with contextlib.suppress(Imprecise, Unbounded):
            found = programme.solve_exactly(box)
            return found is None or not self.incumbents.wants(found.value)
        return False


def _sparse_rows(qp: ConvexQP) -> SparseRows:
    A = qp.kernel.M[qp.n :, : qp.n]
    row, column = np.nonzero(A)
    rows = SparseRows(rows=len(A), entries=len(row))
    rows.column, rows.value = column, A[row, column]
    rows.start = np.searchsorted(row, np.arange(len(A)))
    rows.stop = np.searchsorted(row, np.arange(len(A)), side="right")
    return rows
