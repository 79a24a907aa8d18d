"""Run the engine on one call's problem, and turn its incumbents into a Result."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

import numpy as np

from ..errors import PrecisionError
from ..result import Candidates, Result, Status
from .context import Context
from .incumbents import Incumbents
from .model.constrained import ConstrainedObjective
from .model.constraints import Constraints
from .model.convexity import quadratic_objective
from .model.floating import FloatObjective
from .model.numbers import (
    EXACT_IN_FLOAT,
    Floats,
    Imprecise,
    Integers,
    Mask,
    as_int64,
    float_below,
    narrowed,
    to_float,
)
from .model.objective import Objective
from .model.problem import Gap, Problem
from .model.rank import require_rank
from .request import QuadraticRequest, Request
from .runtime.checkpoint import Checkpoint
from .runtime.control import Control
from .runtime.slicing import current_deadline
from .runtime.workers import Workers
from .solve import solve
from .starts import feasible_starts

# Where the exact objective is at hand, it gives the rss of up to so many candidates. Exactly tied
# points then show the same rss, at some microseconds each.
MOST_EXACT_VALUES = 2000
# After a stop, punctuality counts for more than the last digits of x and rss.
MOST_EXACT_SECONDS = 0.2
# A search saves its own points, so a checkpoint needs only the few best that came from elsewhere.
MOST_SAVED_POINTS = 64

R = TypeVar("R")
AnyRequest = Request | QuadraticRequest


def solve_one(request: AnyRequest, control: Control, present: Callable[[Result], R]) -> R:
    """Solve one call's problem, and return the Result as `present` makes it.

    After Ctrl-C, raise KeyboardInterrupt with that attached.
    """
    return control.deliver(present(answer(request, control)))


def answer(request: AnyRequest, control: Control) -> Result:
    """Solve one problem. After Ctrl-C the result is STOPPED."""
    objective = _objective(request, control)
    max_rss = Fraction(request.max_rss) if request.max_rss < math.inf else None
    limits = control.limits
    gap = Gap(limits.gap, limits.abs_gap or 0.0, limits.abs_gap is None, objective.floor)
    problem = Problem(objective, request.constraints, request.p, max_rss, gap)
    incumbents = Incumbents(problem)
    # Overflow is met by checks on the values that matter, not by warnings.
    with control.watching(), np.errstate(all="ignore"):
        if request.start is not None:
            incumbents.offer_if_allowed(feasible_starts(request.start, request.constraints))
        _run(problem, incumbents, control)
        # What has been found is reported, whatever the limits say by now.
        joint = objective.joint if isinstance(objective, ConstrainedObjective) else objective
        if isinstance(joint, FloatObjective):
            joint.control = Control()
        current_deadline.set(None)
        candidates = _candidates(objective, incumbents, request)
    best = float(candidates.rss[0]) if len(candidates) else math.inf
    if incumbents.proved:
        status = Status.OPTIMAL if len(candidates) else Status.INFEASIBLE
        return Result(candidates, status, best, control.nodes)
    lower_bound = min(_lower_bound(incumbents), best)
    status = Status.WITHIN_GAP if incumbents.accepted else control.status or Status.STOPPED
    return Result(candidates, status, lower_bound, control.nodes)


def _objective(request: AnyRequest, control: Control) -> Objective:
    if isinstance(request, QuadraticRequest):
        try:
            return quadratic_objective(request.P, request.q, request.rows, request.constraints)
        except Imprecise:
            raise PrecisionError("the entries of P differ too much in size; rescale them") from None
    if request.rows and not request.rows.k and request.model.k:
        # Rows may confine z, but nothing confines x.
        n = request.model.n
        require_rank(request.model, Constraints.box(np.zeros(n), np.ones(n)), Control())
    model = request.model.joint if request.rows and request.rows.k else request.model
    objective = FloatObjective(model, request.y, control, request.y_rest)
    return objective if request.rows is None else ConstrainedObjective(objective, request.rows)


def _lower_bound(incumbents: Incumbents) -> float:
    floor = 0.0 if incumbents.problem.gap.floor == 0 else -math.inf
    return max(float_below(incumbents.lower_bound), floor)


def _run(problem: Problem, incumbents: Incumbents, control: Control) -> None:
    """Drive the main solve. Between its slices, note the progress and save the checkpoint."""
    with contextlib.ExitStack() as stack:
        checkpoint = None
        if (path := control.limits.checkpoint) is not None:
            checkpoint = stack.enter_context(Checkpoint(path, problem.fingerprint()))
            saved = narrowed(checkpoint.points).reshape(len(checkpoint.points), problem.n)
            if checkpoint.proved:
                incumbents.prove(saved)
                return
            incumbents.offer_if_allowed(saved)
            stack.callback(_note_points, checkpoint, incumbents)
        workers = stack.enter_context(contextlib.closing(Workers(control)))
        context = Context(control, workers, checkpoint, solve)
        for _ in stack.enter_context(contextlib.closing(solve(problem, incumbents, context))):
            if control.limits.progress:
                _note_progress(control, incumbents)
            if checkpoint and checkpoint.is_due():
                _note_points(checkpoint, incumbents)
                checkpoint.save()


def _note_progress(control: Control, incumbents: Incumbents) -> None:
    if (rss := incumbents.best_rss()) is not None:
        control.rss = min(control.rss, to_float(rss))
    control.lower_bound = min(_lower_bound(incumbents), control.rss)


def _note_points(checkpoint: Checkpoint, incumbents: Incumbents) -> None:
    points = incumbents.points()
    checkpoint.points = points[:MOST_SAVED_POINTS].tolist()
    checkpoint.proved = incumbents.proved and len(points) <= MOST_SAVED_POINTS


def _candidates(objective: Objective, incumbents: Incumbents, request: AnyRequest) -> Candidates:
    z = incumbents.points()
    if not incumbents.finished:
        # A poor point that cannot be shown says nothing of the answer, so it is no cause for error.
        z = z[(abs(z) < 2**63).all(axis=1) & ~_touch_long_bounds(z, request.constraints)]
        if not (len(z) or request.max_rss < math.inf or request.rows):
            z = request.constraints.obvious_point()
    z = as_int64(z)
    if _touch_long_bounds(z, request.constraints).any():
        raise PrecisionError(
            "the solution lies at a bound beyond 2^53, where float64 skips integers; "
            "shift that unknown nearer to zero"
        )
    x, rss = _values(objective, z, is_proved=incumbents.proved)
    if incumbents.proved:
        # Beside a huge residual, rounding could put the proved order's rss out of order.
        rss = np.maximum.accumulate(rss)
    else:
        order = np.argsort(rss, kind="stable")
        z, x, rss = z[order], x[order], rss[order]
    return Candidates(z, x, np.minimum(rss, request.max_rss))


def _touch_long_bounds(z: Integers, constraints: Constraints) -> Mask:
    """Return which points are next to a bound so large that it may have been rounded to a float."""
    touch = np.zeros(len(z), bool)
    for bounds in (constraints.lo, constraints.hi):
        large = np.isfinite(bounds) & (np.abs(bounds) >= EXACT_IN_FLOAT)
        values = np.clip(z[:, large], -(2**63) + 1, 2**63 - 1).astype(float)
        touch |= (np.abs(values - bounds[large]) <= 2**-50 * np.abs(bounds[large])).any(axis=1)
    return touch


def _values(objective: Objective, z: Integers, *, is_proved: bool) -> tuple[Floats, Floats]:
    """Return x and rss for each point."""
    if isinstance(objective, ConstrainedObjective):
        if objective.k:
            return objective.values(z)
        objective = objective.joint
    if not isinstance(objective, FloatObjective):
        return objective.exact().values(z)
    if not len(z):
        return np.zeros((0, objective.model.k)), np.zeros(0)
    if not (objective.has_exact and len(z) <= MOST_EXACT_VALUES):
        with contextlib.suppress(Imprecise):
            return objective.values(z)
    if not is_proved and objective.exact_seconds > MOST_EXACT_SECONDS:
        with contextlib.suppress(Imprecise):
            return objective.estimates(z)
    return objective.exact().values(z)
