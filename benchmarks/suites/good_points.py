"""The point that each solver has at a time limit, on problems that are hard to prove."""

import json
import math
from functools import partial

import numpy as np

import intlsq

from .. import applications, corpus, peers
from ..measure import Unavailable, need_corpus, once, rss
from ..report import Row, number

LIMIT = 3  # Seconds.
# The most that our rss may be, as a multiple of the least known.
FLOOR, TEAMS_FLOOR = 1.005, 2
# An rss below this is a fit to the rounding of the data.
FIT = 1e-12


def shuffled(problem, rng):
    """Return the problem with its columns in another order, on which nothing may depend."""
    n = problem["B"].shape[1]
    order = rng.permutation(n)
    bounds = tuple(np.broadcast_to(side, n)[order] for side in problem["bounds"])
    changed = problem | {"B": problem["B"][:, order], "bounds": bounds}
    if "equality" in problem:
        changed["equality"] = problem["equality"][0][:, order], problem["equality"][1]
    return changed


def peer_residuals(problem, limit):
    """Return each peer's rss at the limit: infinity with no point, and None if it cannot run."""
    residuals = {}
    for name, solve in (("Gurobi", peers.gurobi), ("CPLEX", peers.cplex)):
        try:
            z = solve(limit, **problem).z
            residuals[name] = math.inf if z is None else rss(problem["B"], problem["y"], z)
        except Unavailable:
            residuals[name] = None
    return residuals


def remarks(residuals, describe):
    def remark(value):
        return (
            "cannot run" if value is None else "no point" if value == math.inf else describe(value)
        )

    return [f"{name} {remark(value)}" for name, value in residuals.items()]


def at_the_limit(name, problem, known, run):
    problem, limit = shuffled(problem, run.rng()), run.size(LIMIT, quick=0.2)
    seconds, result = once(intlsq.ils, **problem, workers=1, time_limit=limit)
    ours = result.rss if len(result.candidates) else math.inf
    theirs = peer_residuals(problem, limit)
    others = min(value for value in [known, *theirs.values()] if value is not None)
    least = others if others < math.inf else ours
    notes = ["proved" if result.optimal else f"gap {number(100 * result.gap)}%"]
    notes += remarks(theirs, lambda value: f"{value / least:.4g}×")
    return Row(
        f"rss at {limit} s, {name}",
        seconds,
        "least known",
        value=ours / least,
        unit="rss",
        at_most=TEAMS_FLOOR if name.startswith("teams") else FLOOR,
        # A bound above another solver's point would be a wrong answer.
        agree=None if result.lower_bound <= least * (1 + 1e-6) else False,
        note="; ".join(notes),
    )


def generated(run):
    path = corpus.CORPUS / "applications.json"
    known = json.loads(path.read_text()) if path.exists() and run.seed == 0 else {}
    for name in run.size(applications.GROUPS["large"], quick=["noisy-90"]):
        least = known[name]["rss"] if name in known else math.inf
        yield at_the_limit(name, applications.dense(name, run.seed), least, run)


def on_real_data(run):
    patterns = ["indtrack*", "control_*", "weights_*"]
    paths = [p for name in patterns for p in sorted(need_corpus().glob(f"applied/{name}.npz"))]
    for path in run.size(paths, quick=paths[:1]):
        yield at_the_limit(path.stem, *corpus.applied(path), run)


def exact_fits(run):
    for name in run.size(applications.GROUPS["exact fit"], quick=["census-150"]):
        problem = shuffled(applications.dense(name, run.seed), run.rng())
        seconds, result = once(intlsq.ils, **problem, workers=1, time_limit=LIMIT)
        theirs = peer_residuals(problem, run.size(LIMIT, quick=0.2))
        notes = remarks(theirs, lambda value: "fits" if value < FIT else f"rss {value:.2g}")
        ended = result.status in (intlsq.Status.OPTIMAL, intlsq.Status.WITHIN_GAP)
        yield Row(
            f"exact fit, {name}",
            seconds,
            value=seconds,
            unit="s",
            at_most=LIMIT,
            finished=ended and result.rss < FIT,
            note="; ".join(notes),
        )


def dense_variants(rng, n):
    B, z = rng.standard_normal((n, n)), rng.integers(0, 4, n)
    C = rng.integers(0, 3, (10, n))
    solve = partial(intlsq.ils, B, B @ rng.uniform(-1, 4, n), workers=1)
    yield solve
    yield partial(solve, bounds=(0, 3))
    yield partial(solve, bounds=(0, None))
    yield partial(solve, equality=(C, C @ z))
    yield partial(solve, bounds=(0, 3), equality=(C, C @ z))
    if n <= 2000:
        yield partial(solve, cov=0.5 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n))))


def punctuality(run):
    for n, most in run.size(
        [(500, 1.3), (1000, 1.3), (2000, 1.3), (10_000, 3)], quick=[(100, 1.3)]
    ):
        limit = run.size(1, quick=0.1)
        seconds = max(once(solve, time_limit=limit)[0] for solve in dense_variants(run.rng(), n))
        work = f"dense, n = {n:,}, time_limit={limit}"
        yield Row(
            work, seconds, value=seconds, unit="s", at_most=most, note="the latest of its kinds"
        )
