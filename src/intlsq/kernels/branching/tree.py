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
from .active_set import FAILED, INFEASIBLE, RUNNING, SOLVED, advance, begin
from .bounds import Tangent, checked_bound, fix_by_reduced_cost, is_refuted
from .programme import Programme, round_down
from .propagation import SparseRows, propagate

# Why `search` has returned. POINT and LEAF leave a point to evaluate; the leaf's node is closed.
# After TIE, the top node's relaxation is too near the cutoff for float64.
PAUSED, POINT, LEAF, TIE = range(4)

# A value this near an integer is not branched on while another is further.
INTEGRALITY = 1e-6
# An unknown's pseudo-costs are trusted after so many observations on each side. Until then, up to
# so many unknowns a node are tried by strong branching, which makes dearer nodes and fewer.
RELIABLE = 1.0
MOST_TRIALS = 8
# Beyond this error, or so many pivots for each unknown and row, the inverse is made afresh.
WORST_RESIDUAL = 1e-7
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


class Search(Structure):
    """What lasts from one node to the next. Values are those of the programme's objective."""

    n: Size
    size: Size
    cutoff: float  # no point above this is wanted
    tie: float  # a relaxation above this is handed back, unless `must_branch`
    must_branch: bool
    nodes: int
    closed_share: float
    is_solving: bool  # whether the top node's solve has begun
    has_restarted: bool
    leaf_bound: float
    point: Annotated[Vector, "n"]
    solution: Annotated[Vector, "n"]  # of the top node's relaxation
    # The gains for a unit move, down and up, and their number.
    gains: Annotated[Grid, 2, "n"]
    observations: Annotated[Grid, 2, "n"]
    mean_gain: float
    tangent: Annotated[Tangent, "size"]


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
def _observe(search: Search, j: int, move: float, gain: float) -> None:
    """Note what a move of unknown j, in its own steps, has added to the relaxation."""
    if magnitude(move) > INTEGRALITY and gain < inf:
        unit_gain = larger(gain, 0.0) / magnitude(move)
        search.gains[int(move > 0.0), j] += unit_gain
        search.observations[int(move > 0.0), j] += 1.0
        search.mean_gain += 0.05 * (unit_gain - search.mean_gain)


@inline
def _expected_gain(search: Search, j: int, move: float) -> float:
    count = search.observations[int(move > 0.0), j]
    unit_gain = search.gains[int(move > 0.0), j] / count if count > 0.0 else search.mean_gain
    return magnitude(move) * unit_gain


@inline
def _fraction(search: Search, qp: Programme, j: int) -> float:
    """Return how far past an integer the solution has unknown j."""
    return (search.solution[j] - round_down(search.solution[j], qp.spacing[j])) / qp.spacing[j]


@inner
def _best_candidate(search: Search, qp: Programme, lo: Vector, hi: Vector, untried: bool) -> int:
    """Return the fractional unknown with the greatest product of expected gains, or -1."""
    best, best_score = -1, -1.0
    least_gain = 1e-6 * search.mean_gain + 1e-100
    for j in range(qp.unknowns):
        if qp.spacing[j] == 0.0 or not lo[j] < search.solution[j] < hi[j]:
            continue
        fraction = _fraction(search, qp, j)
        is_reliable = smaller(search.observations[0, j], search.observations[1, j]) >= RELIABLE
        if INTEGRALITY < fraction < 1.0 - INTEGRALITY and not (untried and is_reliable):
            down = larger(_expected_gain(search, j, -fraction), least_gain)
            score = down * larger(_expected_gain(search, j, 1.0 - fraction), least_gain)
            if score > best_score:
                best, best_score = j, score
    return best


@inner
def _try_both_sides(search: Search, qp: Programme, j: int, value: float, most_work: float) -> None:
    """Learn the pseudo-costs of unknown j by solving its children."""
    lo, hi, fraction = qp.lo[j], qp.hi[j], _fraction(search, qp, j)
    below = round_down(search.solution[j], qp.spacing[j])
    for side in range(2):
        qp.lo[j] = pick(side == 0, lo, below + qp.spacing[j])
        qp.hi[j] = pick(side == 0, below, hi)
        begin(qp, False)
        status = advance(qp, most_work)
        checked_bound(qp, search.tangent)
        gain = _estimate(search.tangent) - value
        _observe(search, j, side - fraction, gain if status == SOLVED else 10.0 * search.mean_gain)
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
    fix_by_reduced_cost(qp, search.tangent, search.cutoff, lo, hi)
    j = _best_candidate(search, qp, lo, hi, False)
    if _widest(qp, lo, hi) < 0:
        _round_solution(search, qp, lo, hi)
        search.leaf_bound = stack.bound[stack.count - 1]
        _close(search, stack)
        return LEAF
    if j < 0 and status == SOLVED and _round_solution(search, qp, lo, hi):
        return POINT
    if pick(status == INFEASIBLE, 1e300, value) > search.tie and not search.must_branch:
        return TIE
    for _ in range(MOST_TRIALS if status == SOLVED else 0):
        untried = _best_candidate(search, qp, lo, hi, True)
        if untried < 0 or qp.work >= most_work:
            break
        _try_both_sides(search, qp, untried, value, 2.0 * most_work)
        j = _best_candidate(search, qp, lo, hi, False)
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
    begin(qp, qp.pivots > PIVOTS_PER_RESTART * qp.size)
    search.is_solving, search.has_restarted = True, False
    search.nodes += 1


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
        status = advance(qp, 2.0 * work)
        if status == RUNNING:
            break
        top = stack.count - 1
        bound = _conclude_solve(search, qp, status)
        is_unsound = status != SOLVED or not search.tangent.residual < WORST_RESIDUAL
        stack.bound[top] = larger(bound, stack.bound[top])
        is_closed = bound == inf or stack.bound[top] > search.cutoff
        is_doubtful = is_unsound and not is_closed and (status == FAILED or bound > -inf)
        if is_doubtful and not search.has_restarted:
            search.has_restarted = True
            begin(qp, True)
            continue
        search.is_solving = False
        if status == SOLVED and stack.branched[top] >= 0:
            gain = _estimate(search.tangent) - stack.parent_value[top]
            _observe(search, stack.branched[top], stack.move[top], gain)
        stack.branched[top] = -1
        if is_closed:
            _close(search, stack)
        else:
            event = _branch(search, qp, stack, status, work)
    return event
