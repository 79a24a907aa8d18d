"""Combinations of the equalities that bound unknowns which no single equality does."""

from __future__ import annotations

import numpy as np

from ..model.active_set import shortest_mix
from ..model.numbers import Integers, Mask
from ..model.rational import entries, integer_matrix


def confining_rows(system: Integers, has_lo: Mask, has_hi: Mask) -> Integers:
    """Return combinations of the rows [C, d] that bound every unknown that has a real bound."""
    is_loose = ~(has_lo | has_hi)
    signs = (has_lo.astype(int) - has_hi).astype(object)
    found = []
    while len(one_sided := np.flatnonzero((has_lo != has_hi) & ~is_loose)):
        rows = _echelon(system, is_loose)
        rows = rows[~(rows[:, :-1][:, is_loose] != 0).any(axis=1)]
        steps = rows[:, one_sided] * signs[one_sided]
        weights = shortest_mix(steps.T @ steps)
        if (multipliers := steps @ weights).any():
            found.append(multipliers @ rows)
            break
        # These can grow together without end, so their one bound confines no other unknown.
        is_loose[one_sided[weights > 0]] = True
    return np.vstack([*found, _echelon(system, is_loose)])


def _echelon(system: Integers, first: Mask) -> Integers:
    """Return a reduced echelon form that takes its pivots from these unknowns first."""
    order = np.argsort(np.append(~first, True), kind="stable")
    echelon, _, rank = integer_matrix(system[:, order]).rref()
    return entries(echelon)[:rank, np.argsort(order)]
