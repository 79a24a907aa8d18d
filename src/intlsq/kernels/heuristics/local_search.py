"""Searches that move one unknown at a time: tabu search, descent, and the repair of equalities.

The caller supplies the random numbers.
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
    doubles,
    inline,
    inner,
    kernel,
    larger,
    load,
    nearest,
    pick,
    smaller,
    store,
    where_below,
)
from ..dense import add_multiple, copy, dot, place_of_least


class Walk(Structure):
    """A point of a box for the objective v'Gv - 2b'v, and the best one that it has passed."""

    n: Size
    cost: float
    best_cost: float
    moves: float  # made so far
    point: Annotated[Vector, "n"]
    descent: Annotated[Vector, "n"]  # b - G point
    best: Annotated[Vector, "n"]
    # An unknown that cannot move has low = high = its value, as the padding has.
    low: Annotated[Vector, "n"]
    high: Annotated[Vector, "n"]
    diagonal: Annotated[Vector, "n"]  # of G
    tabu_until: Annotated[Vector, "n"]  # the move from which each unknown may change again
    # A tabu step is taken if it beats the best point by this much (aspiration).
    margin: Annotated[Vector, "n"]
    # Unknowns with equal columns of C stand together in `grouped`, and keep the equalities by
    # opposite steps. One that is in no equality has an empty range there.
    group_start: Annotated[IntVector, "n"]
    group_stop: Annotated[IntVector, "n"]
    grouped: Annotated[IntVector, "n"]
    scratch: Annotated[Vector, "n"]


@inline
def _may_step(low: Vector, high: Vector, point: Vector, j: int, step: float) -> bool:
    return low[j] <= point[j] + step <= high[j]


@inline
def _step_cost(walk: Walk, j: int, step: float) -> float:
    """Return the cost of a unit step, or infinity if it leaves the box."""
    cost = walk.diagonal[j] - 2.0 * step * walk.descent[j]
    return pick(_may_step(walk.low, walk.high, walk.point, j, step), cost, inf)


@inner
def _take(walk: Walk, G: Grid, j: int, step: float, tenure: float) -> None:
    walk.cost += _step_cost(walk, j, step)
    walk.point[j] += step
    walk.tabu_until[j] = walk.moves + tenure
    add_multiple(walk.descent, walk.descent, -step, G[j], walk.n)


@inner
def _cheapest_unknown(walk: Walk) -> int:
    """Return the unknown with the cheapest step that is not tabu or gives a new best, or -1."""
    never = doubles(inf)
    to_beat = doubles(walk.best_cost - walk.cost)
    for j in range(0, walk.n, 4):
        point = load(walk.point, j)
        diagonal = load(walk.diagonal, j)
        pull = doubles(2.0) * load(walk.descent, j)
        up = where_below(point, load(walk.high, j), diagonal - pull, never)
        down = where_below(load(walk.low, j), point, diagonal + pull, never)
        cost = smaller(up, down)
        if_tabu = where_below(cost, to_beat - load(walk.margin, j), cost, never)
        cost = where_below(doubles(walk.moves), load(walk.tabu_until, j), if_tabu, cost)
        store(walk.scratch, j, cost)
    cheapest = place_of_least(walk.scratch, walk.n)
    return pick(walk.scratch[cheapest] < inf, cheapest, -1)


@inner
def _best_partner(walk: Walk, G: Grid, j: int, step: float) -> int:
    """Return the unknown of j's group whose opposite step is cheapest and not tabu, or -1."""
    best = -1
    least = inf
    for place in range(walk.group_start[j], walk.group_stop[j]):
        other = walk.grouped[place]
        cost = _step_cost(walk, other, -step) - 2.0 * G[j, other]
        if cost < least and other != j and walk.tabu_until[other] <= walk.moves:
            best = other
            least = cost
    return best


@kernel
def tabu_search(walk: Walk, G: Grid, tenures: Vector) -> None:
    """Make the cheapest allowed move once for each tenure, which is how long it then stays tabu.

    G (n, n) is padded. Overwrites the walk, whose point keeps its bounds and its product with C.
    """
    for move in range(len(tenures)):
        walk.moves += 1.0
        j = _cheapest_unknown(walk)
        if j < 0:
            continue
        step = pick(_step_cost(walk, j, 1.0) < _step_cost(walk, j, -1.0), 1.0, -1.0)
        if walk.group_start[j] < walk.group_stop[j]:
            partner = _best_partner(walk, G, j, step)
            if partner < 0:
                walk.tabu_until[j] = walk.moves + tenures[move]
                continue
            _take(walk, G, partner, -step, tenures[move])
        _take(walk, G, j, step, tenures[move])
        if walk.cost < walk.best_cost:
            walk.best_cost = walk.cost
            copy(walk.best, walk.point, walk.n)


@kernel
def coordinate_descent(
    columns: Grid, residual: Vector, point: Vector, low: Vector, high: Vector, whole: bool
) -> float:
    """Move each unknown in turn to its best value in the box. Return how far the rss falls.

    columns (n, m) and the residual at the point are padded. Overwrites both vectors.
    """
    m = len(residual)
    gain = 0.0
    for j in range(len(columns)):
        squares = dot(columns[j], columns[j], m)
        descent = dot(columns[j], residual, m)
        best = point[j] + descent / squares if squares > 0.0 else point[j]
        best = smaller(larger(nearest(best) if whole else best, low[j]), high[j])
        step = best - point[j]
        add_multiple(residual, residual, -step, columns[j], m)
        point[j] = best
        gain += step * (2.0 * descent - step * squares)
    return gain


class Repair(Structure):
    """A point of a box, and the equalities by columns, as in a CSC matrix."""

    n: Size
    rows: Size
    entries: Size
    violated: int  # the number of rows whose residual is not zero
    point: Annotated[Vector, "n"]
    low: Annotated[Vector, "n"]
    high: Annotated[Vector, "n"]
    residual: Annotated[Vector, "rows"]  # d - C point
    column_start: Annotated[IntVector, "n"]
    column_stop: Annotated[IntVector, "n"]
    row: Annotated[IntVector, "entries"]
    value: Annotated[Vector, "entries"]


@kernel
def repair(state: Repair, thresholds: Vector, draws: IntVector) -> None:
    """Anneal the squared residual by steps of unknowns in violated rows, until it is zero.

    A draw, from the integers below 2^31, picks an unknown. Its step is taken if it costs less than
    the threshold times its column's squared length. Overwrites the state, whose point keeps its
    bounds.
    """
    residual = state.residual
    for trial in range(len(thresholds)):
        if state.violated == 0:
            return
        j = draws[trial] * state.n >> 31
        descent = squares = 0.0
        is_in_violated_row = False
        for at in range(state.column_start[j], state.column_stop[j]):
            descent += state.value[at] * residual[state.row[at]]
            squares += state.value[at] * state.value[at]
            is_in_violated_row |= residual[state.row[at]] != 0.0
        step = pick(descent > 0.0, 1.0, -1.0)
        if not _may_step(state.low, state.high, state.point, j, step):
            step = -step
        is_cheap = squares - 2.0 * step * descent < thresholds[trial] * squares
        if (
            is_in_violated_row
            and is_cheap
            and _may_step(state.low, state.high, state.point, j, step)
        ):
            state.point[j] += step
            for at in range(state.column_start[j], state.column_stop[j]):
                i = state.row[at]
                state.violated -= residual[i] != 0.0
                residual[i] -= step * state.value[at]
                state.violated += residual[i] != 0.0
