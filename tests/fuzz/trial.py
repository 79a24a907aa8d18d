"""Make the calls of one case, and give a verdict on them."""

import enum
import itertools
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import intlsq

from .exact import Exact
from .judge import PROVED, Wrong, is_beyond_int64, judge

# A case that takes longer counts as undecided.
SECONDS = 1.0
# A box is vast if only bounds beyond this keep dependent columns from running off.
VAST = 10**14


class Verdict(enum.StrEnum):
    RIGHT = "right"
    REFUSED = "rightly RankError"
    BEYOND_INT64 = "rightly beyond int64"
    PARTLY_JUDGED = "not fully judged"
    UNDECIDED = "undecided"
    UNDECIDED_VAST = "undecided, vast box"
    WRONG = "wrong"
    CRASHED = "crashed"


class Finding(NamedTuple):
    verdict: Verdict
    reason: str = ""


def try_case(case, seconds=SECONDS):
    """Return the finding. An error of the judge's own is raised."""
    problem = Exact(case)
    try:
        results = results_of(case, seconds)
    except intlsq.RankError:
        if problem.lacks_rank():
            return Finding(Verdict.REFUSED)
        return Finding(Verdict.WRONG, "RankError, though the minimum is isolated")
    except intlsq.PrecisionError as error:
        if hasattr(error, "points") and is_beyond_int64(case, problem, error.points):
            return Finding(Verdict.BEYOND_INT64)
        return _undecided(problem, f"PrecisionError: {error}"[:70])
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Finding(Verdict.CRASHED, f"{error!r:.70} in {place.name}")
    return _finding(case, problem, results)


def _undecided(problem, reason):
    """Set apart the cases whose exact optimum is an accident of rounding, far out in a vast box."""
    is_vast = problem.without_bounds_beyond(VAST).lacks_rank()
    return Finding(Verdict.UNDECIDED_VAST if is_vast else Verdict.UNDECIDED, reason)


def _finding(case, problem, results):
    if problem.k and problem.lacks_rank_in_A():
        return Finding(Verdict.PARTLY_JUDGED, "A has dependent columns")
    try:
        fully_judged = [judge(case, problem, result) for result in results]
    except Wrong as wrong:
        return Finding(Verdict.WRONG, str(wrong))
    has_gap = {"gap", "abs_gap"} & case.search.keys()
    if results[-1].status not in PROVED and not (has_gap and results[-1].status == "within_gap"):
        return _undecided(problem, results[-1].status.name)
    return Finding(Verdict.RIGHT if all(fully_judged) else Verdict.PARTLY_JUDGED)


def results_of(case, seconds=SECONDS):
    """Return the result of each stop, and then that of the call that may finish."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        shared = case.search | {"time_limit": seconds, "workers": 1}
        if case.has_checkpoint:
            shared["checkpoint"] = Path(folder, "saved")
        solve = _entry(case)
        # A finished checkpoint is resumed once more.
        stops = [*case.stops, {}] + [{}] * case.has_checkpoint
        return [solve(**shared, **_limits(stop)) for stop in stops]


def _limits(stop):
    if "reports" not in stop:
        return stop
    calls = itertools.count()
    return {"progress": lambda _: next(calls) >= stop["reports"]}


def _entry(case):
    """Return a function of the search options."""
    model = dict(case.model)
    if case.entry == "solver":
        solver = intlsq.Solver(case.B, **model)
        return lambda **search: solver.solve(case.y, **search)
    # In a batch, the rows of a start would be one for each problem.
    suits_a_batch = case.search.get("p", 1) and np.ndim(case.search.get("start")) < 2
    if case.entry == "batch" and suits_a_batch and not case.has_checkpoint:
        return lambda **search: _first(intlsq.solve_many(case.B, case.y[None], **model, **search))
    A = model.pop("A", None)
    return lambda **search: intlsq.mils(A, case.B, case.y, **model, **search)


def _first(batch):
    found = batch.candidates
    present = np.isfinite(found.rss[0])
    candidates = intlsq.Candidates(*(v[0][present] for v in (found.z, found.x, found.rss)))
    return intlsq.Result(candidates, batch.status[0], batch.lower_bound[0], batch.nodes[0])
