"""Choose the unknown to branch on, by what earlier moves have added to the relaxation."""

from __future__ import annotations

from math import inf
from typing import Annotated

from ..compiler import Grid, Size, Structure, Vector, inline, inner, larger, magnitude, smaller
from .programme import Programme, round_down

# A value this near an integer is not branched on while another is further.
INTEGRALITY = 1e-6
# An unknown's pseudo-costs are trusted after so many observations on each side.
RELIABLE = 1.0
# The weight of each new observation in the mean, which stands in for unknowns that have none.
FORGETTING = 0.05


class PseudoCosts(Structure):
    """The sums of the gains for a unit move, down and up, and their number."""

    n: Size
    gains: Annotated[Grid, 2, "n"]
    observations: Annotated[Grid, 2, "n"]
    mean_gain: float


@inner
def observe(costs: PseudoCosts, j: int, move: float, gain: float) -> None:
    """Note what a move of unknown j, in its own steps, has added to the relaxation."""
    if magnitude(move) > INTEGRALITY and gain < inf:
        unit_gain = larger(gain, 0.0) / magnitude(move)
        costs.gains[int(move > 0.0), j] += unit_gain
        costs.observations[int(move > 0.0), j] += 1.0
        costs.mean_gain += FORGETTING * (unit_gain - costs.mean_gain)


@inline
def _expected_gain(costs: PseudoCosts, j: int, move: float) -> float:
    """Return the gain, but never 0, which would hide the other side's from a product."""
    count = costs.observations[int(move > 0.0), j]
    unit_gain = costs.gains[int(move > 0.0), j] / count if count > 0.0 else costs.mean_gain
    return larger(magnitude(move) * unit_gain, 1e-6 * costs.mean_gain + 1e-100)


@inline
def fraction_of(value: float, spacing: float) -> float:
    """Return how many steps the value is past a multiple of the spacing."""
    return (value - round_down(value, spacing)) / spacing


@inner
def best_candidate(
    costs: PseudoCosts, qp: Programme, solution: Vector, lo: Vector, hi: Vector, untried: bool
) -> int:
    """Return the fractional unknown with the greatest product of expected gains, or -1."""
    best, best_score = -1, -1.0
    for j in range(qp.unknowns):
        if qp.spacing[j] == 0.0 or not lo[j] < solution[j] < hi[j]:
            continue
        fraction = fraction_of(solution[j], qp.spacing[j])
        is_reliable = smaller(costs.observations[0, j], costs.observations[1, j]) >= RELIABLE
        if INTEGRALITY < fraction < 1.0 - INTEGRALITY and not (untried and is_reliable):
            score = _expected_gain(costs, j, -fraction) * _expected_gain(costs, j, 1.0 - fraction)
            if score > best_score:
                best, best_score = j, score
    return best
