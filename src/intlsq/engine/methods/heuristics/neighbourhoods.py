"""Ways to choose the unknowns that a step of the neighbourhood search may change."""

from __future__ import annotations

import numpy as np

from ...model.numbers import Floats, Indices, Mask
from .current import Current

# An equality in which up to so many unknowns are off their bounds brings those along: without
# them, the others in it could not move.
FEW_OFF_BOUNDS = 3
# A greater exponent picks the most promising unknowns, and the same ones each time.
PULL_EXPONENTS = (0, 4, 12)


def all_unknowns(current: Current, size: int) -> Indices:
    """Return every unknown that is not fixed."""
    return np.flatnonzero(current.lo < current.hi)


def cheap_unknowns(current: Current, size: int) -> Indices:
    """Return a random sample that favours the unknowns which are cheap to move."""
    approximation = current.approximation
    descent = approximation.columns @ current.residual
    is_held = np.where(descent > 0, current.z >= current.hi, current.z <= current.lo)
    at_bound = (current.z <= current.lo) | (current.z >= current.hi)
    firmness = np.abs(descent) * is_held / (approximation.diagonal + 1e-300)
    weights = np.where(at_bound, 1.0, 10.0) / (1 + firmness) ** 2
    # An unknown that is drawn hard toward its next value costs little to move there.
    pull = np.abs(descent) * ~is_held
    weights *= (0.3 + pull / (pull.mean() + 1e-300)) ** current.rng.choice(PULL_EXPONENTS)
    return _movable(current, _sample(current, weights, size))


def coupled_unknowns(current: Current, size: int) -> Indices:
    """Return a cluster that grows from a random unknown along the strongest correlations."""
    G = current.approximation.G
    if G is None:
        return cheap_unknowns(current, size)
    n = len(current.z)
    lengths = np.sqrt(current.approximation.diagonal) + 1e-300
    chosen = current.rng.integers(n, size=1)
    while len(chosen) < min(size, n):
        links = ((G[chosen, :n] / lengths[chosen, None] / lengths) ** 2).sum(axis=0)
        links *= current.rng.uniform(0.9, 1.0, n)
        links[chosen] = np.inf
        chosen = np.argsort(-links)[: min(2 * len(chosen), size)]
    return _movable(current, chosen)


def whole_equalities(current: Current, size: int) -> Indices:
    """Return the unknowns of some random equalities, long ones first, that can move together."""
    pattern = current.C != 0
    lengths = pattern.sum(axis=1)
    chosen = np.zeros(len(current.z), bool)
    unknowns = np.flatnonzero(chosen)
    # Sorting exponential variates over weights draws without replacement.
    for row in np.argsort(current.rng.standard_exponential(len(lengths)) / lengths**2.0)[:size]:
        chosen |= pattern[row]
        unknowns = _without_stuck(current, chosen)
        if len(unknowns) >= size:
            break
    if len(unknowns) > 2 * size:
        return _movable(current, current.rng.choice(unknowns, size, replace=False))
    return unknowns


def _sample(current: Current, weights: Floats, size: int) -> Indices:
    return np.argsort(current.rng.standard_exponential(len(weights)) / (weights + 1e-300))[:size]


def _movable(current: Current, unknowns: Indices) -> Indices:
    """Add the unknowns that these need to keep their equalities, and drop those that cannot."""
    chosen = np.zeros(len(current.z), bool)
    chosen[unknowns] = True
    if len(current.C):
        off_bounds = (current.C != 0) & (current.z > current.lo)
        is_few = off_bounds.sum(axis=1) <= FEW_OFF_BOUNDS
        chosen |= off_bounds[is_few & current.C[:, unknowns].any(axis=1)].any(axis=0)
    return _without_stuck(current, chosen)


def _without_stuck(current: Current, chosen: Mask) -> Indices:
    """Return the chosen unknowns but those in a kept equality that they can move only one way."""
    unknowns = np.flatnonzero(chosen & (current.lo < current.hi))
    C = current.C[:, unknowns][current.violation == 0]
    while len(C):
        may_rise = (current.z < current.hi)[unknowns]
        may_fall = (current.z > current.lo)[unknowns]
        raising = (C > 0) & may_rise | (C < 0) & may_fall
        lowering = (C < 0) & may_rise | (C > 0) & may_fall
        is_stuck = ~(raising.any(axis=1) & lowering.any(axis=1)) | ((C != 0).sum(axis=1) < 2)
        keep = ~C[is_stuck].any(axis=0)
        if keep.all():
            break
        unknowns, C = unknowns[keep], C[:, keep]
    return unknowns
