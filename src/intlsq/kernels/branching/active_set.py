"""A parametric active-set method, which starts from any basis (Best; Dantzig's self-dual method).

The outputs are first perturbed until the basis is optimal. The perturbation is then taken away,
with a pivot whenever an output reaches a limit. So one loop serves a cold start, a child, and any
other node. It only proposes: `bounds.py` makes a safe bound of its multipliers.
"""

from __future__ import annotations

from math import inf

from ..compiler import inline, inner, kernel, larger, magnitude, nearest, pick, smaller
from ..dense import add_multiple, clear, copy
from .basis import exchange, tableau_column
from .programme import Programme, cross, is_basic, set_limits

RUNNING, SOLVED, INFEASIBLE, UNBOUNDED, FAILED = range(5)
ANY_STEPS = 2**60

# An output may pass its limit by this part of its size. Less would pivot on rounding errors, and
# more would weaken the bounds.
FEASIBILITY = 1e-11
# Smaller entries of the tableau count as zero, off its diagonal and on it.
LEAST_PIVOT = 1e-8
LEAST_CURVATURE = 1e-10
# Where nothing else blocks a move, a curvature down to this still ends it.
LAST_CURVATURE = 1e-13
# A solve has failed after so many steps for each unknown and row.
MOST_STEPS = 12
# Outputs that are within their limits are perturbed by about this much, against cycling.
JITTER = 1e-7


@inner
def restart(qp: Programme) -> None:
    """Empty the basis, which clears the inverse's rounding errors. The unknowns stay in place."""
    for i in range(qp.size):
        spacing = qp.spacing[i]
        value = qp.w[i] if magnitude(qp.w[i]) < 1e100 else 0.0
        qp.anchor[i] = nearest(value / spacing) * spacing if spacing > 0.0 else value
        qp.held[i] = i < qp.unknowns
        qp.slot[i] = -1
    clear(qp.w, qp.size)
    copy(qp.product, qp.linear, qp.size)
    qp.count = qp.pivots = 0


@inline
def _move(qp: Programme, i: int, change: float) -> None:
    if change != 0.0:
        qp.w[i] += change
        add_multiple(qp.product, qp.product, change, qp.M[i], qp.size)


@inner
def _solve_for_outputs(qp: Programme) -> None:
    """Correct w so that it meets the inputs, and set the outputs."""
    for i in range(qp.size):
        if qp.slot[i] < 0:
            _move(qp, i, qp.input[i] - qp.w[i])
    change = qp.first_row
    clear(change, qp.count)
    for s in range(qp.count):
        i = qp.member[s]
        add_multiple(change, change, qp.input[i] - qp.product[i], qp.inverse[s], qp.count)
    for s in range(qp.count):
        _move(qp, qp.member[s], change[s])
    for i in range(qp.size):
        qp.output[i] = pick(qp.slot[i] >= 0, qp.w[i], qp.product[i])
    qp.work += (qp.count + 30) * (qp.size + qp.count)


@inline
def _perturbation(output: float, low: float, high: float, jitter: float) -> float:
    """Return a change that takes an output well inside its range."""
    violation = larger(larger(low - output, output - high), 0.0)
    depth = smaller((violation + JITTER) * jitter, 0.25 * jitter * (high - low))
    return smaller(larger(output, low + depth), high - depth) - output


@kernel
def begin(qp: Programme, cold: bool) -> None:
    """Prepare to solve within the present `lo` and `hi`. `product` must be true for w."""
    if cold:
        restart(qp)
    for i in range(qp.size):
        top = qp.hi[i] if qp.held[i] else qp.hi[i] - qp.spacing[i]
        anchor = larger(smaller(qp.anchor[i], top), qp.lo[i])
        qp.anchor[i] = anchor if magnitude(anchor) < inf else 0.0
        set_limits(qp, i)
    _solve_for_outputs(qp)
    for i in range(qp.size):
        qp.drift[i] = _perturbation(qp.output[i], qp.low[i], qp.high[i], qp.jitter[i])
        qp.shift[i] = pick(qp.slot[i] >= 0, qp.drift[i], 0.0)
    qp.remaining = 1.0
    qp.steps = 0


@inner
def _first_to_block(qp: Programme) -> int:
    """Return the output that next reaches a limit, or -1, and shrink the perturbation to there."""
    output, low, high, drift = qp.output, qp.low, qp.high, qp.drift
    first, latest = -1, -1.0
    for i in range(qp.size):
        violation = larger(low[i] - output[i], output[i] - high[i])
        if violation > FEASIBILITY * (1.0 + magnitude(output[i])):
            inward = pick(output[i] < low[i], drift[i], -drift[i])
            at = violation / inward if inward > 0.0 else inf
            if at > latest:
                first, latest = i, at
    qp.remaining = smaller(latest, qp.remaining)
    return first


@inline
def _room(qp: Programme, j: int, rate: float) -> float:
    """Return how far output j, as now perturbed, is from its limit in that direction."""
    value = qp.output[j] + qp.remaining * qp.drift[j]
    return larger(pick(rate > 0.0, qp.high[j] - value, value - qp.low[j]), 0.0)


@inner
def _ratio_test(qp: Programme, i: int, direction: float, width: float) -> int:
    """Return what first blocks a move of input i by up to `width`: another output, i, or -1.

    Of those that nearly tie, the largest pivot is taken (Harris).
    """
    reach = width
    for j in range(qp.size):
        rate = direction * qp.column[j]
        if magnitude(rate) > LEAST_PIVOT and j != i:
            reach = smaller((_room(qp, j, rate) + FEASIBILITY) / magnitude(rate), reach)
    if reach >= width:
        return pick(width < inf, i, -1)
    best, largest = -1, LEAST_PIVOT
    for j in range(qp.size):
        rate = direction * qp.column[j]
        if magnitude(rate) > largest and j != i and _room(qp, j, rate) <= reach * magnitude(rate):
            best, largest = j, magnitude(rate)
    return best


@inline
def _is_upward(qp: Programme, i: int, output_rises: bool) -> bool:
    """Return whether the value or the multiplier rises. A gradient is minus a multiplier."""
    return output_rises != (i < qp.unknowns and qp.held[i] != 0)


@inner
def _pivot_alone(qp: Programme, i: int, old_input: float) -> None:
    """Swap the input and the output of i, which has just crossed."""
    step = (qp.input[i] - qp.output[i]) / qp.column[i]
    drift_step = -qp.drift[i] / qp.column[i]
    add_multiple(qp.output, qp.output, step, qp.column, qp.size)
    add_multiple(qp.drift, qp.drift, drift_step, qp.column, qp.size)
    qp.output[i], qp.drift[i] = old_input + step, drift_step
    exchange(qp, i, i)


@inner
def _pivot_pair(qp: Programme, i: int, j: int, old_input: float, j_rises: bool) -> None:
    """Likewise, where j blocks the move and crosses too."""
    first, second, other_input = qp.column, qp.other_column, qp.input[j]
    tableau_column(qp, j, second)
    cross(qp, j, _is_upward(qp, j, j_rises))
    determinant = first[i] * second[j] - second[i] * first[j]
    for is_drift in range(2):
        values = qp.drift if is_drift else qp.output
        gap_i = pick(is_drift == 1, 0.0, qp.input[i]) - values[i]
        gap_j = pick(is_drift == 1, 0.0, qp.input[j]) - values[j]
        step_i = (gap_i * second[j] - gap_j * second[i]) / determinant
        step_j = (gap_j * first[i] - gap_i * first[j]) / determinant
        add_multiple(values, values, step_i, first, qp.size)
        add_multiple(values, values, step_j, second, qp.size)
        values[i], values[j] = step_i, step_j
    qp.output[i] += old_input
    qp.output[j] += other_input
    exchange(qp, i, j)


@inline
def _curvature(qp: Programme, i: int) -> float:
    """Return the tableau's diagonal entry, relative to its column."""
    largest = 1.0
    for s in range(qp.count):
        largest = larger(magnitude(qp.column[qp.member[s]]), largest)
    return pick(i < qp.unknowns, qp.column[i], -qp.column[i]) / largest


@inner
def _keep_ray(qp: Programme, i: int, direction: float) -> None:
    """Turn `column` into the change in w along which nothing blocks."""
    for j in range(qp.size):
        change = pick(qp.slot[j] >= 0, qp.column[j], pick(j == i, 1.0, 0.0))
        qp.column[j] = direction * change


@inner
def _step(qp: Programme, i: int) -> int:
    """Let i cross its limit, and return the status."""
    upward = _is_upward(qp, i, qp.output[i] > qp.high[i])
    direction = pick(upward != (i < qp.unknowns and not qp.held[i]), 1.0, -1.0)
    old_input, old_anchor = qp.input[i], qp.anchor[i]
    tableau_column(qp, i, qp.column)
    cross(qp, i, upward)
    curvature = _curvature(qp, i)
    if curvature > LEAST_CURVATURE:
        _pivot_alone(qp, i, old_input)
        return RUNNING
    width = pick(direction > 0.0, qp.high[i] - old_input, old_input - qp.low[i])
    j = _ratio_test(qp, i, direction, width)
    if j < 0 and curvature > LAST_CURVATURE:
        _pivot_alone(qp, i, old_input)
    elif j == i:  # It crosses the whole of its next range, and the basis stays.
        cross(qp, i, upward)
        add_multiple(qp.output, qp.output, qp.input[i] - old_input, qp.column, qp.size)
    elif j >= 0:
        _pivot_pair(qp, i, j, old_input, direction * qp.column[j] > 0.0)
    else:
        qp.held[i], qp.anchor[i] = 1 - qp.held[i], old_anchor
        set_limits(qp, i)
        _keep_ray(qp, i, direction)
        return pick(qp.held[i] != 0, UNBOUNDED, INFEASIBLE)
    return RUNNING


@inner
def _read_solution(qp: Programme, remaining: float) -> None:
    """Set w to the solution with that much of the perturbation."""
    for i in range(qp.size):
        perturbed = pick(is_basic(qp, i), qp.output[i] + remaining * qp.drift[i], qp.input[i])
        qp.w[i] = perturbed - remaining * qp.shift[i]


@kernel
def advance(qp: Programme, most_work: float, most_steps: int) -> int:
    """Pivot until the solve ends or `work` or `steps` reaches that figure, and return the status.

    w is then the latest solution, and `product` is stale until `bounds.checked_bound` has run.
    After INFEASIBLE or UNBOUNDED, `column` holds the ray.
    """
    status = RUNNING
    while status == RUNNING and qp.work < most_work and qp.steps < most_steps:
        i = _first_to_block(qp)
        qp.steps += 1
        if i < 0:
            status = SOLVED
        elif qp.steps > MOST_STEPS * (qp.size + 30) or qp.count + 2 > qp.slots:
            status = FAILED
        else:
            status = _step(qp, i)
    _read_solution(qp, pick(status == SOLVED, 0.0, qp.remaining))
    return status
