"""The search over boxes: depth first, with reliability branching (Achterberg, Koch and Martin).

The open nodes are a stack, which the caller may reorder between calls. The search returns to the
caller whenever there is a point to evaluate or a tie to settle.
"""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import (
    Grid,
    IntVector,
    Size,
    Structure,
    Vector,
    inline,
    inner,
    kernel,
    larger,
    magnitude,
    nearest,
    pick,
    smaller,
)
from ..dense import copy
from .active_set import ANY_STEPS, INFEASIBLE, RUNNING, SOLVED, advance, begin
from .bounds import Tangent, checked_bound, fix_by_reduced_cost, is_refuted
from .programme import Programme, round_down
from .propagation import SparseRows, propagate
from .pseudo_costs import INTEGRALITY, PseudoCosts, best_candidate, fraction_of, observe
from .snapshots import Snapshots, restore, take_snapshot

# Why `search` has returned. POINT and LEAF leave a point to evaluate; the leaf's node is closed.
# After TIE, the top node's relaxation is too near the cutoff for float64.
PAUSED, POINT, LEAF, TIE = range(4)

# Up to so many unknowns a node are tried by strong branching, which makes dearer nodes and fewer.
MOST_TRIALS = 8
# A solve is first compared with the cutoff after so many steps, and again each time they double.
FIRST_LOOK = 4
# A trial of strong branching ends after so many steps.
TRIAL_STEPS = 12
# A solution with a greater error is refined once. If it is then beyond the second figure, or after
# so many pivots for each unknown and row, the inverse is made afresh.
FINE_RESIDUAL = 1e-11
WORST_RESIDUAL = 1e-8
PIVOTS_PER_RESTART = 50


class Stack(Structure):
    """The open nodes. Each is a box of all the unknowns."""

    capacity: Size
    n: Size
    count: int
    lo: Annotated[Grid, "capacity", "n"]
    hi: Annotated[Grid, "capacity", "n"]
    bound: Annotated[Vector, "capacity"]
    share: Annotated[Vector, "capacity"]  # of the whole tree, if every split were even
    # For pseudo-costs: the parent's value, its branching unknown or -1, and that one's move.
    parent_value: Annotated[Vector, "capacity"]
    branched: Annotated[IntVector, "capacity"]
    move: Annotated[Vector, "capacity"]
    snapshot: Annotated[IntVector, "capacity"]  # of the parent's basis, or 0


class Search(Structure):
    """What lasts from one node to the next. Values are those of the programme's objective."""

    n: Size
    size: Size
    snapshots: Size
    slots: Size
    rows: Size
    cutoff: float  # no point above this is wanted
    tie: float  # a relaxation above this is handed back, unless `must_branch`
    must_branch: bool
    nodes: int
    closed_share: float
    is_solving: bool  # whether the top node's solve has begun
    attempts: int  # 1 after refining its solution, and 2 after a cold start
    leaf_bound: float
    point: Annotated[Vector, "n"]
    solution: Annotated[Vector, "n"]  # of the top node's relaxation
    costs: Annotated[PseudoCosts, "n"]
    tangent: Annotated[Tangent, "size"]
    ring: Annotated[Snapshots, "snapshots", "size", "slots", "rows"]
    next_look: int


@inline
def _close(search: Search, stack: Stack) -> None:
    stack.count -= 1
    search.closed_share += stack.share[stack.count]


@inline
def _load_box(qp: Programme, lo: Vector, hi: Vector) -> None:
    for j in range(qp.unknowns):
        qp.lo[j], qp.hi[j] = lo[j], hi[j]


@inline
def _estimate(tangent: Tangent) -> float:
    """Return the relaxation's value, which the bound understates if a range is infinite."""
    return pick(tangent.bound > -inf, tangent.bound, tangent.value)


@inner
def _conclude_solve(search: Search, qp: Programme, status: int) -> float:
    """Return the bound that a finished solve proves, which is infinite if there is no point."""
    is_empty = status == INFEASIBLE and is_refuted(qp, search.tangent)
    bound = checked_bound(qp, search.tangent)
    return pick(is_empty, inf, bound)


@inner
def _try_both_sides(search: Search, qp: Programme, j: int, value: float, most_work: float) -> None:
    """Learn the pseudo-costs of unknown j by solving its children."""
    lo, hi, fraction = qp.lo[j], qp.hi[j], fraction_of(search.solution[j], qp.spacing[j])
    below = round_down(search.solution[j], qp.spacing[j])
    for side in range(2):
        qp.lo[j] = pick(side == 0, lo, below + qp.spacing[j])
        qp.hi[j] = pick(side == 0, below, hi)
        restore(search.ring, qp, search.ring.taken)
        begin(qp, False)
        status = advance(qp, most_work, TRIAL_STEPS)
        checked_bound(qp, search.tangent)
        gain = _estimate(search.tangent) - value
        observe(
            search.costs,
            j,
            side - fraction,
            gain if status <= SOLVED else 10.0 * search.costs.mean_gain,
        )
    qp.lo[j], qp.hi[j] = lo, hi


@inner
def _widest(qp: Programme, lo: Vector, hi: Vector) -> int:
    """Return the integer unknown with the most values, or -1 if all are fixed."""
    widest, most = -1, 0.0
    for j in range(qp.unknowns):
        if qp.spacing[j] > 0.0 and hi[j] - lo[j] > most * qp.spacing[j]:
            widest, most = j, (hi[j] - lo[j]) / qp.spacing[j]
    return widest


@inner
def _round_solution(search: Search, qp: Programme, lo: Vector, hi: Vector) -> bool:
    """Round the solution into the box as `point`, and return whether that has changed."""
    is_new = False
    for j in range(qp.unknowns):
        spacing = qp.spacing[j]
        if spacing > 0.0:
            value = smaller(larger(nearest(search.solution[j] / spacing) * spacing, lo[j]), hi[j])
            is_new |= value != search.point[j]
            search.point[j] = value
    return is_new


@inner
def _split(search: Search, qp: Programme, stack: Stack, j: int, value: float) -> None:
    """Replace the top node by two. The one nearer to the solution goes on top."""
    far, near, spacing = stack.count - 1, stack.count, qp.spacing[j]
    below = round_down(search.solution[j] + INTEGRALITY * spacing, spacing)
    below = larger(smaller(below, stack.hi[far, j] - spacing), stack.lo[far, j])
    fraction = (search.solution[j] - below) / spacing
    copy(stack.lo[near], stack.lo[far], stack.n)
    copy(stack.hi[near], stack.hi[far], stack.n)
    down, up = pick(fraction < 0.5, near, far), pick(fraction < 0.5, far, near)
    stack.hi[down, j], stack.lo[up, j] = below, below + spacing
    stack.move[down], stack.move[up] = -larger(fraction, 0.0), larger(1.0 - fraction, 0.0)
    stack.bound[near] = stack.bound[far]
    stack.share[near] = stack.share[far] = 0.5 * stack.share[far]
    stack.parent_value[near] = stack.parent_value[far] = value
    stack.snapshot[near] = stack.snapshot[far] = search.ring.taken
    stack.branched[near] = stack.branched[far] = j
    stack.count += 1
    search.must_branch = False


@inner
def _branch(search: Search, qp: Programme, stack: Stack, status: int, most_work: float) -> int:
    """Split the top node, whose relaxation is solved and not cut off, or say why not."""
    lo, hi = stack.lo[stack.count - 1], stack.hi[stack.count - 1]
    value = _estimate(search.tangent)
    for j in range(qp.unknowns):
        search.solution[j] = qp.w[j] if magnitude(qp.w[j]) < inf else lo[j]
    if _widest(qp, lo, hi) < 0:
        _round_solution(search, qp, lo, hi)
        search.leaf_bound = stack.bound[stack.count - 1]
        _close(search, stack)
        return LEAF
    fix_by_reduced_cost(qp, search.tangent, search.cutoff, lo, hi)
    if _widest(qp, lo, hi) < 0:
        return PAUSED  # One point is left, whose own relaxation may yet close it.
    j = best_candidate(search.costs, qp, search.solution, lo, hi, False)
    if j < 0 and status == SOLVED and _round_solution(search, qp, lo, hi):
        return POINT
    if (
        pick(status == INFEASIBLE, 1e300, larger(value, search.tangent.value)) > search.tie
        and not search.must_branch
    ):
        return TIE
    take_snapshot(search.ring, qp)
    for _ in range(MOST_TRIALS if status == SOLVED else 0):
        untried = best_candidate(search.costs, qp, search.solution, lo, hi, True)
        if untried < 0 or qp.work >= most_work:
            break
        _try_both_sides(search, qp, untried, value, 2.0 * most_work)
        j = best_candidate(search.costs, qp, search.solution, lo, hi, False)
    _split(search, qp, stack, j if j >= 0 else _widest(qp, lo, hi), value)
    return PAUSED


@inner
def _open(search: Search, qp: Programme, A: SparseRows, stack: Stack) -> None:
    """Begin the top node's solve, or close the node."""
    top = stack.count - 1
    if stack.bound[top] > search.cutoff or not propagate(qp, A, stack.lo[top], stack.hi[top]):
        _close(search, stack)
        return
    _load_box(qp, stack.lo[top], stack.hi[top])
    restore(search.ring, qp, stack.snapshot[top])
    search.next_look = pick(search.cutoff < inf, FIRST_LOOK, ANY_STEPS)
    begin(qp, qp.pivots > PIVOTS_PER_RESTART * qp.size)
    search.is_solving, search.attempts = True, 0
    search.nodes += 1


@inner
def _solve_again(search: Search, qp: Programme, status: int) -> bool:
    """Begin the top node's solve again, and return True, if its end is in doubt."""
    residual = search.tangent.residual
    if status == SOLVED and search.attempts == 0 and not residual < FINE_RESIDUAL:
        search.attempts = 1
        begin(qp, False)
        return True
    # With an infinite range, no certificate of infeasibility can be checked here.
    is_excused = status == INFEASIBLE and search.tangent.bound == -inf
    is_sound = is_excused or (status == SOLVED and residual < WORST_RESIDUAL)
    if is_sound or search.attempts == 2:
        return False
    search.attempts = 2
    begin(qp, True)
    return True


@inner
def _review(search: Search, qp: Programme, stack: Stack, status: int, most_work: float) -> int:
    """Close the top node, split it, or let its solve go on. Return an event."""
    top = stack.count - 1
    bound = _conclude_solve(search, qp, status)
    stack.bound[top] = larger(bound, stack.bound[top])
    is_closed = bound == inf or stack.bound[top] > search.cutoff
    if not is_closed and status == RUNNING:
        search.next_look *= 2
        return PAUSED
    if not is_closed and _solve_again(search, qp, status):
        return PAUSED
    search.is_solving = False
    if status <= SOLVED and stack.branched[top] >= 0:
        gain = _estimate(search.tangent) - stack.parent_value[top]
        observe(search.costs, stack.branched[top], stack.move[top], gain)
    stack.branched[top] = -1
    if is_closed:
        _close(search, stack)
        return PAUSED
    return _branch(search, qp, stack, status, most_work)


@kernel
def explore(
    search: Search, qp: Programme, A: SparseRows, stack: Stack, work: float, nodes: int
) -> int:
    """Search for about that much work, or until `search.nodes` reaches `nodes`, and say why not on.

    Invariant: each wanted point that has not been handed back lies in a box of the stack, and is
    not below that box's bound. The stack may be changed only while `is_solving` is false.
    """
    qp.work = 0.0
    event = PAUSED
    while event == PAUSED and 0 < stack.count < stack.capacity:
        if not search.is_solving:
            if search.nodes >= nodes or qp.work >= work:
                break
            _open(search, qp, A, stack)
            continue
        # A node is begun only within the allowance, so that few are left half solved.
        status = advance(qp, 2.0 * work, search.next_look)
        if status == RUNNING and qp.steps < search.next_look:
            break
        event = _review(search, qp, stack, status, work)
    return event
