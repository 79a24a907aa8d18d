"""Describe the subtree below a node in float32.

Float32 is only a filter. The radius is widened by a bound on its error (docs/guarantees.md), and
each leaf that passes is costed again in float64.
"""

from __future__ import annotations

from math import inf, pi

from ..compiler import inline, inner, larger, magnitude, nearest, root, smaller
from ..enumeration.state import SearchState
from ..enumeration.tree import Tree
from .workspace import VectorWorkspace

EPS32 = 2.0**-24
# The most by which the radius may be widened, as a part of it. Beyond that, the extra nodes cost
# more than float32 saves.
WIDEST_MARGIN = 0.02
LARGEST_VALUE = 1e5  # float32 must round values to the right integers, with bits to spare
LARGEST_COEFFICIENT = 1e20  # no product may overflow float32


@inline
def copy_coupling(tree: Tree, workspace: VectorWorkspace, levels: int) -> None:
    """Copy the coupling of the lowest levels, with zeros up to whole SIMD vectors."""
    for k in range(levels):
        row = workspace.coupling[k]
        for j in range(k + 1):
            row[j] = tree.coupling[k, j]
        for j in range(k + 1, (k | 7) + 1):
            row[j] = 0.0


@inner
def _widened(tree: Tree, top: int, room: float) -> float:
    """Return a float32 cost of levels 0..top that each point within `room` stays below."""
    penalties = tree.penalties
    fixed = growing = penalty_error = reach = 0.0
    for j in range(top + 1):
        gamma = (top - j + 4) * EPS32
        fixed += gamma * tree.norm[j]
        growing += gamma * tree.norm[j] * tree.dual_norm[j]
        reach = larger(reach, tree.dual_norm[j])
        if penalties.curvature[j] > 0.0:
            span = penalties.high[j] - penalties.low[j]
            penalty_error += 16.0 * EPS32 * penalties.curvature[j] * span * span
    length = (root(room) + fixed) / (1.0 - growing)
    if not (growing < 0.5 and reach * length < LARGEST_VALUE):
        return inf
    return (length * length + penalty_error) * (1.0 + (2 * top + 24) * EPS32)


@inner
def scale_levels(tree: Tree, state: SearchState, workspace: VectorWorkspace) -> bool:
    """Overwrite the shifts and each block's `level`, up to the state's. False if float32 cannot."""
    top = state.lowest
    radius = state.radius
    exact_room = radius - state.cost_above[top]
    room = _widened(tree, top, exact_room)
    if not room - exact_room < WIDEST_MARGIN * radius:
        return False
    penalties = tree.penalties
    for k in range(top + 1):
        shift = nearest(state.centres[top, k])
        workspace.shift[k] = shift
        level = workspace.blocks[k].level
        level.weight = tree.weight[k] / room
        level.limit = 1.0 - radius * (1.0 - tree.pruning[k]) / room
        level.low = penalties.low[k] - shift
        level.high = penalties.high[k] - shift
        level.anchor = penalties.anchor[k] - shift
        level.slope = penalties.slope[k] / room
        level.curvature = penalties.curvature[k] / room
        level.inverse_net_weight = tree.inverse_net_weight[k] * room
        for slot in range(3):
            level.coupling[slot] = tree.coupling[k, k - 1 - slot] if slot < k & 3 else 0.0
        steepest = larger(tree.weight[k], magnitude(penalties.slope[k])) / room
        farthest = larger(tree.inverse_net_weight[k] * room, magnitude(penalties.anchor[k]))
        if not larger(steepest, farthest) < LARGEST_COEFFICIENT:
            return False
    return True


@inner
def expected_nodes(workspace: VectorWorkspace, top: int) -> float:
    """Return the nodes of a scaled subtree, on average: each level's ball over its cell."""
    nodes = 0.0
    level_nodes = 1.0
    growth = 2.0  # the volume of the unit ball in this dimension, over that in one fewer
    for k in range(top, -1, -1):
        if k < top:
            growth = 2.0 * pi / ((top - k + 1) * growth)
        level = workspace.blocks[k].level
        values = growth * root(larger(0.0, level.limit) / level.weight)
        level_nodes *= smaller(values, level.high - level.low + 1.0)
        nodes += level_nodes
    return nodes
