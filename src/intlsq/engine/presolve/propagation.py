"""Tighten the bounds by the equalities, and look for a quick proof that there is no point."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...kernels.compiler import now
from ..context import Context, StepWork
from ..incumbents import Incumbents
from ..model.constraints import Bound, Constraints
from ..model.numbers import EXACT_IN_FLOAT, Floats, Integers
from ..model.problem import Problem
from ..runtime.slicing import heed, in_slices
from .implied_rows import confining_rows
from .infeasibility import is_refuted

# Passes over the equalities. Bounds can creep by one a pass for ever, and most settle in a few.
MOST_PASSES = 20
# Tightening, and the search for a refutation, may each take this part of the time left.
TIME_SHARE = 0.1
UNHURRIED_ENTRIES = 10**5
# Combining equalities takes rational arithmetic, which is quick only up to here.
MOST_COMBINED_UNKNOWNS = 30


def propagate_equalities(
    problem: Problem, incumbents: Incumbents, context: Context
) -> StepWork | None:
    """Solve the problem without its empty equalities, within the bounds that the others imply."""
    given = problem.constraints
    if (given.lo > given.hi).any():
        incumbents.prove_infeasible()
    elif given.has_equalities and not given.propagated:
        return _solve_tightened(problem, incumbents, context)
    return None


def _solve_tightened(problem: Problem, incumbents: Incumbents, context: Context) -> StepWork:
    given, control = problem.constraints, context.control
    # Most of the time must be left for finding a point.
    seconds = TIME_SHARE * control.seconds_left

    def tighten() -> Constraints | None:
        tighter = _tightened(given, now() + seconds)
        return None if tighter is None or is_refuted(tighter, seconds) else tighter

    tighter = yield from in_slices(tighten, 2e-6 * given.C.size, control)
    if tighter is None:
        incumbents.prove_infeasible()
    else:
        yield from context.solve(replace(problem, constraints=tighter), incumbents, context)
    return None


def _tightened(given: Constraints, deadline: float) -> Constraints | None:
    """Return constraints that allow the same points, or None if they allow none."""
    used = (given.C != 0).any(axis=1)
    if given.d[~used].any():
        return None
    kept = replace(given, C=given.C[used], d=given.d[used], propagated=True)
    if not given.has_bounds:
        return kept
    lo, hi = given.whole_bounds()
    system = np.column_stack([kept.C, kept.d])
    if not (_propagate(system, lo, hi, deadline) and _propagate_combinations(system, lo, hi)):
        return None
    return replace(kept, lo=np.fmax(_floats(lo), given.lo), hi=np.fmin(_floats(hi), given.hi))


def _floats(bounds: list[Bound]) -> Floats:
    """Return the bounds, with NaN for those that a float might round inward."""
    return np.array([v if abs(v) < EXACT_IN_FLOAT else np.nan for v in bounds], float)


def _propagate_combinations(system: Integers, lo: list[Bound], hi: list[Bound]) -> bool:
    """Do as `_propagate` for unknowns that only several equalities together confine."""
    has_lo = np.array([v > -EXACT_IN_FLOAT for v in lo])
    has_hi = np.array([v < EXACT_IN_FLOAT for v in hi])
    if len(system) < 2 or len(lo) > MOST_COMBINED_UNKNOWNS or (has_lo & has_hi).all():
        return True
    new_lo, new_hi = lo.copy(), hi.copy()
    rows = confining_rows(system.astype(object), has_lo, has_hi)
    if not _propagate(rows, new_lo, new_hi, math.inf):
        return False
    # Bounds are part of a search's name in a checkpoint, so those that it had are left alone.
    lo[:] = [old if kept else new for old, new, kept in zip(lo, new_lo, has_lo, strict=True)]
    hi[:] = [old if kept else new for old, new, kept in zip(hi, new_hi, has_hi, strict=True)]
    return True


def _propagate(system: Integers, lo: list[Bound], hi: list[Bound], deadline: float) -> bool:
    """Tighten the bounds in place by the rows [C, d]. Return False if they cross."""
    for _ in range(MOST_PASSES):
        before = lo + hi
        for dense, total in zip(system[:, :-1], system[:, -1].tolist(), strict=True):
            # Bounds are part of a search's name in a checkpoint, so only a large matrix is hurried.
            if heed() and system.size > UNHURRIED_ENTRIES and now() > deadline:
                break
            columns = np.flatnonzero(dense)
            row = dict(zip(columns.tolist(), dense[columns].tolist(), strict=True))
            _propagate_row(row, total, lo, hi)
            _propagate_row({j: -c for j, c in row.items()}, -total, lo, hi)
        if any(low > high for low, high in zip(lo, hi, strict=True)):
            return False
        if lo + hi == before:
            break
    return True


def _propagate_row(row: dict[int, int], total: int, lo: list[Bound], hi: list[Bound]) -> None:
    """Tighten the bounds in place by row . z <= total."""
    ends = {j: lo[j] if c > 0 else hi[j] for j, c in row.items()}
    unbounded = [j for j, end in ends.items() if abs(end) == math.inf]
    if len(unbounded) > 1:
        return
    least_terms = {j: row[j] * end for j, end in ends.items() if j not in unbounded}
    slack = total - sum(least_terms.values())
    # One term with no least value can make up for any other, so only it gets a bound.
    for j in unbounded or row:
        greatest_term = slack if unbounded else slack + least_terms[j]
        if row[j] > 0:
            hi[j] = min(hi[j], greatest_term // row[j])
        else:
            lo[j] = max(lo[j], -(greatest_term // -row[j]))
