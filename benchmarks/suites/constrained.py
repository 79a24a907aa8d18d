"""Linear constraints and quadratic objectives, beside Gurobi and CPLEX."""

import contextlib
import math
from statistics import geometric_mean

import intlsq

from .. import applications, corpus, peers
from ..measure import Unavailable, need_corpus, once
from ..report import Row, speed_up


def is_near(value, other):
    """Return whether two values agree to the peers' tolerances."""
    return math.isclose(value, other, rel_tol=2e-6, abs_tol=1e-6)


def quicker_peer(cap, programme):
    answers = {}
    for name, solve in (("Gurobi", peers.gurobi_on), ("CPLEX", peers.cplex_on)):
        with contextlib.suppress(Unavailable):
            answers[name] = solve(cap, programme)
            cap = min(cap, 2 * answers[name].seconds + 0.1)
    if not answers:
        raise Unavailable("neither Gurobi nor CPLEX can run")
    return min(answers.items(), key=lambda item: item[1].seconds)


def beside_the_quicker(name, problem, cap):
    arguments = {"A": None} | problem
    seconds, result = once(intlsq.mils, **arguments, workers=1, time_limit=cap)
    programme = peers.least_squares(**problem)
    peer, answer = quicker_peer(cap, programme)
    theirs = math.inf if answer.z is None else programme.value(answer.z)
    agree = is_near(result.rss, theirs) or (answer.capped and result.rss < theirs)
    fields = {"capped": answer.capped, "finished": result.optimal}
    return speed_up(
        name, seconds, peer, answer.seconds, agree=agree if result.optimal else None, **fields
    )


def applications_with_rows(run):
    names = run.size(applications.GROUPS["constrained"], quick=["quota-60"])
    problems = {name: applications.dense(name, run.seed) for name in names}
    for path in run.size(sorted(corpus.CORPUS.glob("applied/drive_*.npz")), quick=[]):
        problems[path.stem] = corpus.applied(path)[0]
    # The first call in a process also imports modules, which the peers' times leave out.
    for name in ("budget-30", "mixture-30"):
        intlsq.mils(**{"A": None} | applications.dense(name, run.seed + 1), workers=1)
    rows = [beside_the_quicker(name, problem, 10) for name, problem in problems.items()]
    yield from rows
    ours, theirs = (
        geometric_mean(getattr(row, side) for row in rows) for side in ("ours", "theirs")
    )
    finished, capped = all(row.finished for row in rows), any(row.capped for row in rows)
    work = "constrained, geometric mean"
    yield speed_up(work, ours, "the quicker", theirs, at_least=3, finished=finished, capped=capped)


def published(folder, run, least_proved, least_reached):
    paths = sorted((need_corpus() / folder).glob("*.npz"))
    paths, cap = run.size(paths, quick=paths[:1]), run.size(5, quick=0.2)
    proved = reached = proved_by_gurobi = 0
    times, missed, agree = [], [], True
    for path in paths:
        problem, constant, best = corpus.quadratic(path)
        answer = peers.gurobi_on(cap, peers.quadratic(**problem, r=constant))
        proved_by_gurobi += not answer.capped
        try:
            seconds, result = once(intlsq.miqp, **problem, workers=1, time_limit=cap)
        except intlsq.InputError:
            missed.append(f"{path.stem} is refused")
            continue
        is_reached = len(result.candidates) > 0 and is_near(result.fun + constant, best)
        agree &= is_reached or not result.optimal
        proved, reached = proved + result.optimal, reached + is_reached
        times.append((seconds, answer.seconds))
    ours, theirs = map(geometric_mean, zip(*times, strict=True))
    note = "; ".join([f"Gurobi proves {proved_by_gurobi}", *missed])
    count = f" of {len(paths)}"
    floors = (run.size(least, quick=None) for least in (least_proved, least_reached))
    yield Row(
        f"{folder}, proved", value=proved, unit=count, at_least=next(floors), agree=agree, note=note
    )
    yield Row(f"{folder}, published value", value=reached, unit=count, at_least=next(floors))
    yield speed_up(f"{folder}, geometric mean, at most {cap} s each", ours, "Gurobi", theirs)


def minlplib(run):
    return published("minlplib", run, 58, 58)


def qplib(run):
    return published("qplib", run, 14, 26)


def tracking_with_a_gap(run):
    paths = sorted(need_corpus().glob("applied/indtrack*.npz"))
    paths, cap = run.size(paths, quick=paths[:1]), run.size(10, quick=0.2)
    ended, agree = 0, True
    for path in paths:
        problem, best = corpus.applied(path)
        result = intlsq.ils(**problem, gap=1e-4, workers=1, time_limit=cap)
        ended += result.gap <= 1e-4
        agree &= result.lower_bound <= best * (1 + 1e-9)
    work, floor = f"index tracking with gap=1e-4, ended in {cap} s", run.size(7, quick=None)
    yield Row(work, value=ended, unit=f" of {len(paths)}", at_least=floor, agree=agree)
