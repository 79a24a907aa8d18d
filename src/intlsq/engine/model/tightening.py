"""Tighten rows and the bounds of integer unknowns, and drop the rows that are then idle."""

from __future__ import annotations

import numpy as np

from ...kernels.dense import EPS
from ..runtime.slicing import heed
from .convex_qp import Box
from .numbers import EXACT_IN_FLOAT, Floats
from .rows import ROW_TOLERANCE, Rows

# The search propagates at every node, so these rounds need only close the open sides of the box.
MOST_ROUNDS = 3


def tightened(rows: Rows, box: Box) -> tuple[Rows, Box]:
    """Return constraints that the same points meet. Sides cross if there is no point."""
    rows = _on_the_lattice(rows)
    A, limits = np.vstack([rows.A, -rows.A]), np.append(rows.hi, -rows.lo)
    is_finite = np.isfinite(limits)
    for _ in range(MOST_ROUNDS):
        heed()
        before, box = box, _implied_box(A[is_finite], limits[is_finite], box, rows.k)
        if (box.lo > box.hi).any() or np.array_equal(before, box):
            break
    # A side is idle if even the greatest activity, rounded up, meets it.
    greatest = -_least_terms(-A, box)
    rounding = 2 * (A.shape[1] + 8) * EPS * np.abs(greatest).sum(axis=1)
    is_idle = ~is_finite | (greatest.sum(axis=1) + rounding <= limits)
    kept = ~is_idle.reshape(2, -1).all(axis=0)
    return rows.with_rows(rows.A[kept], rows.lo[kept], rows.hi[kept]), box


def _on_the_lattice(rows: Rows) -> Rows:
    """Round the sides of whole rows inward to multiples of their coefficients' divisor."""
    numbers = np.nan_to_num(np.column_stack([rows.A, rows.lo, rows.hi]), posinf=0.0, neginf=0.0)
    which = rows.is_whole & (np.abs(numbers).max(axis=1) < EXACT_IN_FLOAT / 2)
    divisors = np.ones(len(rows.A))
    divisors[which] = np.maximum(np.gcd.reduce(rows.A[which].astype(np.int64), axis=1), 1)
    lo = np.where(which & np.isfinite(rows.lo), rows.lo + -rows.lo % divisors, rows.lo)
    hi = np.where(which & np.isfinite(rows.hi), rows.hi - rows.hi % divisors, rows.hi)
    return rows.with_rows(rows.A, lo, hi)


def _least_terms(A: Floats, box: Box) -> Floats:
    return A * np.where(A > 0, box.lo, np.where(A < 0, box.hi, 0.0))


def _implied_box(A: Floats, limits: Floats, box: Box, k: int) -> Box:
    """Return the box with the integers' bounds that follow from A v <= limits."""
    # Each term is shrunk by more than the tolerance and the rounding that it may bring.
    slip = 2 * ROW_TOLERANCE + 2 * (A.shape[1] + 8) * EPS
    least = _least_terms(A, box)
    is_open = np.isinf(least)
    least = np.where(is_open, 0.0, least)
    room = limits - least.sum(axis=1) + slip * (np.abs(least).sum(axis=1) + np.abs(limits))
    others_are_closed = is_open.sum(axis=1, keepdims=True) == is_open
    ends = (room[:, None] + least) / np.where(A == 0, 1.0, A)
    ends += np.sign(A) * slip * np.abs(ends)
    # Beyond 2^53 a bound could not be told from its neighbours.
    applies = others_are_closed & (np.abs(ends) < EXACT_IN_FLOAT / 2) & (np.arange(A.shape[1]) >= k)
    lo = np.where(applies & (A < 0), np.ceil(ends), -np.inf).max(axis=0, initial=-np.inf)
    hi = np.where(applies & (A > 0), np.floor(ends), np.inf).min(axis=0, initial=np.inf)
    return Box(np.maximum(box.lo, lo), np.minimum(box.hi, hi))
