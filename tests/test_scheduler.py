"""The scheduler and the incumbents, with methods that follow a script on a clock of their own."""

import itertools
import time
from fractions import Fraction

import numpy as np
import pytest

import intlsq
from intlsq import Status
from intlsq.engine import solve
from intlsq.engine.methods import METHODS
from intlsq.engine.methods.protocol import LAST_RESORT, Aim
from intlsq.engine.model.numbers import Imprecise

pytestmark = pytest.mark.usefixtures("engine_only")

B, Y = np.array([[2.0, 2.6], [0.1, 0.4]]), np.array([8.04, 0.56])
BEST = [4, 0]
SLICE = 0.01


class Scripted:
    """Works for so many slices, offers a point, and then proves it, gives up or fails."""

    aim = Aim.PROOF

    def __init__(self, clock, slices, ending, *, cost=SLICE, estimate=None, point=BEST):
        self.clock, self.slices, self.ending = clock, slices, ending
        self.seconds, self.estimate, self.point = cost, estimate, np.array([point])
        self.done, self.closed = 0, False

    def suits(self, problem):
        return True

    def cost(self, problem):
        return self.seconds

    def run(self, problem, incumbents, context):
        try:
            incumbents.offer(self.point)
            for self.done in itertools.count(1):
                self.clock[0] += SLICE
                if self.done >= self.slices or context.control.stopped():
                    break
                yield self.estimate
        finally:
            self.closed = True
        incumbents.raise_bound(Fraction(1, 100))
        if self.ending == "fails":
            raise Imprecise
        if self.ending == "proves" and self.done >= self.slices:
            incumbents.prove(self.point)


@pytest.fixture
def clock(monkeypatch):
    now = [time.perf_counter()]
    intlsq.ils(B, Y)  # Loads the kernels on the real clock.
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    return now


def run(monkeypatch, *methods, **limits):
    monkeypatch.setattr(solve, "METHODS", methods)
    return intlsq.ils(B, Y, **limits)


def test_a_right_estimate_wastes_little(monkeypatch, clock):
    slow = Scripted(clock, 10**6, "proves", estimate=1e4)
    quick = Scripted(clock, 1000, "proves", estimate=10)
    assert run(monkeypatch, slow, quick).optimal
    assert slow.closed
    assert slow.done < quick.done / 10


def test_a_wrong_estimate_costs_a_small_factor(monkeypatch, clock):
    boastful = Scripted(clock, 10**6, "proves", estimate=0.0)
    modest = Scripted(clock, 100, "proves", estimate=1e4)
    assert run(monkeypatch, boastful, modest).optimal
    assert boastful.done < 20 * modest.done


def test_a_method_that_finds_better_points_gets_more_time(monkeypatch, clock):
    class Improving(Scripted):
        def run(self, problem, incumbents, context):
            for estimate in super().run(problem, incumbents, context):
                incumbents.offer(self.point - [self.done * self.step, 0])
                yield estimate

    done = []
    for step in (0, 1):
        leader = Scripted(clock, 1000, "proves", estimate=10, point=[10**5, 0])
        rival = Improving(clock, 10**6, "proves", estimate=1e4, point=[10**5, 0])
        rival.step = step
        run(monkeypatch, leader, rival)
        done.append(rival.done)
    assert done[1] > 2 * done[0]


def heuristic(clock, **settings):
    method = Scripted(clock, 10**6, "gives up", **settings)
    method.aim = Aim.POINTS
    return method


@pytest.mark.parametrize(
    ("slices", "limit", "least", "most"),
    [(20, None, 0, 0), (20, 10, 0, 0), (1000, None, 1, 50), (10**6, 5, 400, 500)],
    ids=["easy", "easy under a limit", "in reach", "out of reach"],
)
def test_the_time_that_a_heuristic_gets(monkeypatch, clock, slices, limit, least, most):
    searching = heuristic(clock)
    proving = Scripted(clock, slices, "proves", estimate=slices * SLICE)
    run(monkeypatch, proving, searching, time_limit=limit)
    assert least <= searching.done <= most


def test_a_proof_that_cannot_begin_in_time_is_left_out(monkeypatch, clock):
    proving, last = (Scripted(clock, 1, "proves", cost=cost) for cost in (100, LAST_RESORT))
    result = run(monkeypatch, proving, last, heuristic(clock), time_limit=1)
    assert (result.status, result.z.tolist()) == (Status.TIME_LIMIT, BEST)
    assert proving.done == last.done == 0


@pytest.mark.parametrize("ending", ["fails", "gives up"])
def test_the_last_resort_waits_for_the_others_to_retire(monkeypatch, clock, ending):
    last = Scripted(clock, 1, "proves", cost=LAST_RESORT)
    first = Scripted(clock, 500, ending)
    assert run(monkeypatch, last, first).z.tolist() == BEST
    assert first.done == 500


def test_a_retired_method_leaves_its_point_and_its_bound(monkeypatch, clock):
    retiring = Scripted(clock, 3, "fails")
    endless = Scripted(clock, 10**6, "proves", cost=LAST_RESORT, point=[0, 0])
    result = run(monkeypatch, retiring, endless, time_limit=1)
    assert (result.status, result.z.tolist()) == (Status.TIME_LIMIT, BEST)
    assert result.lower_bound == pytest.approx(0.01)


def test_nothing_is_called_optimal_when_every_method_retires(monkeypatch, clock):
    with pytest.raises(intlsq.PrecisionError, match="no method"):
        run(monkeypatch, Scripted(clock, 3, "fails"), Scripted(clock, 3, "gives up"))


def test_a_point_from_another_method_is_part_of_the_proof(monkeypatch, clock):
    expected = intlsq.ils(B, Y, 3).candidates.z
    result = run(monkeypatch, Scripted(clock, 1, "gives up", cost=0), *METHODS, p=3)
    assert np.array_equal(result.candidates.z, expected)


def test_the_change_to_exact_arithmetic_loses_no_point(monkeypatch, clock):
    class Exact(Scripted):
        def suits(self, problem):
            return problem.objective.is_exact

        def run(self, problem, incumbents, context):
            local = problem.objective.at(self.point[0])
            incumbents.rank_from(problem.objective, local.baseline)
            yield from super().run(problem, incumbents, context)

    in_floats = Scripted(clock, 3, "fails")
    in_floats.suits = lambda problem: not problem.objective.is_exact
    change = next(method for method in METHODS if type(method).__name__ == "ExactArithmetic")
    endless = Exact(clock, 10**6, "proves", point=[0, 0])
    assert run(monkeypatch, in_floats, change, endless, time_limit=1).z.tolist() == BEST
    assert endless.done
