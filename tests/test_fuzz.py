"""A quick slice of the fuzzer, and proof that it notices faults."""

import functools
import os

import numpy as np
import pytest

import intlsq
from intlsq import Candidates, Result, Status
from tests.fuzz.campaign import findings
from tests.fuzz.cases import Case
from tests.fuzz.exact import Exact
from tests.fuzz.judge import Wrong, judge
from tests.fuzz.trial import Finding, Verdict

SEED = 0


def test_a_slice():
    found = dict(findings(SEED, range(150)))
    assert {i: f for i, f in found.items() if f.verdict in (Verdict.WRONG, Verdict.CRASHED)} == {}
    assert sum(f.verdict is Verdict.RIGHT for f in found.values()) > 120


def die_at_first(marker, case, seconds):
    if not marker.exists():
        marker.touch()
        os._exit(9)
    return Finding(Verdict.RIGHT)


def test_a_dead_process_is_a_crash_and_the_run_goes_on(tmp_path):
    found = findings(SEED, range(2), attempt=functools.partial(die_at_first, tmp_path / "died"))
    assert [finding.verdict for _, finding in found] == [Verdict.CRASHED, Verdict.RIGHT]


CASE = Case(
    B=np.array([[2.0, 2.6], [0.0, 0.4]]),
    y=np.array([8.04, 0.56]),
    planted=np.zeros(2, int),
    model={"bounds": (np.zeros(2), np.array([np.inf, 1e5]))},
)
# The point, its stated rss, the status and the lower bound.
LIES = {
    "OPTIMAL overlooks": ([[3, 1]], 0.3392, Status.OPTIMAL, 0.3),
    "INFEASIBLE overlooks": ([], [], Status.INFEASIBLE, np.inf),
    "infeasible": ([[5, -1]], 1.3312, Status.STOPPED, 0.0),
    "inaccurate": ([[4, 0]], 0.31520001, Status.OPTIMAL, 0.3),
    "below lower_bound": ([[3, 1]], 0.3392, Status.STOPPED, 0.32),
}


@pytest.mark.parametrize("complaint", LIES)
def test_the_judge_catches_a_lie(complaint):
    z, rss, status, lower_bound = LIES[complaint]
    points = np.array(z, np.int64).reshape(-1, 2)
    found = Candidates(points, np.zeros((len(z), 0)), np.atleast_1d(rss))
    with pytest.raises(Wrong, match=complaint):
        judge(CASE, Exact(CASE), Result(found, status, lower_bound, 0))


def test_the_judge_accepts_the_truth():
    assert judge(CASE, Exact(CASE), intlsq.ils(CASE.B, CASE.y, **CASE.model))
