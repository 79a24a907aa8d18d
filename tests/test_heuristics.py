"""Each heuristic and the relaxation's bound, alone, against brute force and other solvers."""

import itertools
import threading
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, lsq_linear, minimize

import intlsq
from benchmarks import applications
from intlsq import Status
from intlsq.engine import Constraints, Control, Limits, Model, solve
from intlsq.engine.methods import Enumeration, NeighbourhoodSearch, RealRelaxation, TabuSearch
from intlsq.engine.model.dual_bound import dual_bound, dual_lengths
from intlsq.engine.model.floating import FloatObjective
from intlsq.engine.runtime import control, slicing
from tests import oracle
from tests.long_runs import ENDLESS, assert_honest, every_path, problem


class Unaffordable(Enumeration):
    def cost(self, problem):
        return 1e12


@pytest.fixture
def alone(monkeypatch, engine_only):
    """Return a function that runs one method, until it has that rss or ends."""
    monkeypatch.setattr(control, "REPORT_SECONDS", 0)

    def run(method, given, rss=-1.0, **options):
        monkeypatch.setattr(solve, "METHODS", (Unaffordable(), method))
        function = intlsq.mils if "A" in given else intlsq.ils
        return function(**given, **options, time_limit=60, progress=lambda p: p.rss <= rss)

    return run


def small(seed, kind):
    rng = np.random.default_rng(seed)
    m, n = 4 if kind == "wide" else 12, 8
    B = rng.standard_normal((m, n))
    given = {"B": B, "y": B @ rng.uniform(-1, 3, n), "bounds": (0, 2)}
    root = rng.standard_normal((m, 2 * m))
    return (
        given
        | {
            "wide": {},
            "free": {"bounds": None},
            "one-sided": {"bounds": (0, np.inf)},
            "fixed": {"bounds": ([0, 1, 0, 0, 2, 0, 0, 0], [2, 1, 2, 2, 2, 2, 2, 2])},
            "total": {"equality": (np.ones((1, n), int), [7])},
            "groups": {"equality": (np.kron(np.eye(2, dtype=int), np.ones(4, int)), [3, 5])},
            "mixed": {"A": rng.standard_normal((m, 2)), "weights": rng.uniform(0.5, 2, m)},
            "cov": {"cov": root @ root.T},
        }[kind]
    )


KINDS = ["wide", "free", "one-sided", "fixed", "total", "groups", "mixed", "cov"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", [NeighbourhoodSearch(), TabuSearch()], ids=["beam", "tabu"])
def test_a_heuristic_alone_finds_the_optimum_of_a_small_problem(alone, method, kind):
    given = small(0, kind)
    [(least, z)] = oracle.solve(**given)
    result = alone(method, given, float(least) * (1 + 1e-9))
    assert (result.status, result.z.tolist()) == (Status.STOPPED, list(z))


@pytest.mark.parametrize(
    ("name", "rss"), [("teams-100", 30), ("households-200", 19.7), ("noisy-90", 1233.3)]
)
def test_good_points_of_larger_problems(alone, name, rss):
    given = applications.dense(name)
    result = alone(NeighbourhoodSearch(), given, rss)
    assert result.status is Status.STOPPED
    assert_honest(result, given)


def relaxed_by_scipy(given):
    B, y = given["B"], given["y"]
    A = given.get("A", B[:, :0])
    W = np.diag(np.sqrt(given.get("weights", np.ones(len(y)))))
    if "cov" in given:
        W = np.linalg.inv(np.linalg.cholesky(given["cov"]))
    M, y, k = W @ np.hstack([A, B]), W @ y, A.shape[1]
    sides = given["bounds"] or (-np.inf, np.inf)
    lo, hi = (
        np.r_[[s * np.inf] * k, np.broadcast_to(v, 8)] for s, v in zip((-1, 1), sides, strict=True)
    )
    if "equality" not in given:
        return 2 * lsq_linear(M, y, (lo, hi + 1e-13), "bvls").cost
    C, d = given["equality"]
    return minimize(
        lambda v: np.sum((y - M @ v) ** 2),
        np.ones(8),
        bounds=list(zip(lo, hi, strict=True)),
        constraints=LinearConstraint(C, d, d),
        method="SLSQP",
        tol=1e-14,
    ).fun


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_that_of_the_real_relaxation(alone, seed, kind):
    given = small(seed, kind)
    given["y"] = given["y"] + np.random.default_rng(seed).standard_normal(len(given["y"]))
    result = alone(RealRelaxation(), given)
    assert result.lower_bound == pytest.approx(relaxed_by_scipy(given), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("limit", [{"node_limit": 0}, {"node_limit": 10**4}])
def test_a_stopped_search_has_that_bound_too(limit):
    given = applications.dense("quantise-128")
    relaxed = 2 * lsq_linear(given["B"], given["y"] * 3, given["bounds"], "bvls").cost
    result = intlsq.ils(given["B"], given["y"] * 3, bounds=given["bounds"], **limit)
    assert relaxed * (1 - 1e-7) <= result.lower_bound <= result.rss


@pytest.mark.parametrize("seed", range(20))
def test_any_point_and_any_multipliers_give_a_true_bound(seed):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((3 + seed % 3, 4)) * 10.0 ** rng.integers(-4, 5, 4)
    z = rng.integers(0, 3, 4)
    y = B @ z + 1e-9 * rng.standard_normal(len(B))
    C = rng.integers(-3, 4, (1, 4))
    given = Constraints(np.zeros(4), np.array([2, 2, 2, np.inf]), C, C @ z)
    objective = FloatObjective(Model(B[:, :0], B), y, Control())
    points = np.array(list(itertools.product(range(3), range(3), range(3), range(9))))
    least = min(map(oracle.Exact(B, y).rss, points[given.hold_at(points)]))
    for scale in (0, 1e-15, 1e-9, 1):
        v = np.clip(z + scale * rng.standard_normal(4), given.lo, given.hi)
        with np.errstate(all="ignore"):
            duals = dual_lengths(objective)
            bound = dual_bound(objective, given, v, scale * rng.standard_normal(1), duals)
        assert isinstance(bound, Fraction)
        assert bound <= least


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (1, 3), (-np.inf, -5)])
@pytest.mark.parametrize("n", [30, 700])
@pytest.mark.parametrize("limit", ["time_limit", "progress"])
def test_bounds_alone_always_leave_a_point(n, bounds, limit, monkeypatch):
    monkeypatch.setattr(control, "REPORT_SECONDS", 0)
    given = problem("unbounded", n)
    stop = {"time_limit": 0} if limit == "time_limit" else {"progress": lambda _: True}
    result = intlsq.ils(**given, bounds=bounds, **stop)
    assert len(result.candidates)
    assert_honest(result, given | {"bounds": bounds})


@every_path
def test_a_checkpoint_keeps_a_point_that_no_tree_found(path, tmp_path):
    given = problem(path, ENDLESS) | {"checkpoint": tmp_path / "saved"}
    first = intlsq.ils(**given, time_limit=0.4)
    assert intlsq.ils(**given, node_limit=0).rss <= first.rss * (1 + 1e-12)


def drained(work):
    slices = 0
    try:
        while True:
            slices += next(work) is None
    except StopIteration as end:
        return end.value, slices


def test_a_sliced_function_pauses_and_returns_its_value(monkeypatch):
    monkeypatch.setattr(slicing, "SLICE_SECONDS", -1.0)
    steps = []

    def count():
        for i in range(5):
            slicing.heed()
            steps.append(i)
        return "done"

    assert drained(slicing.in_slices(count, 1.0, Control())) == ("done", 5)
    assert steps == [0, 1, 2, 3, 4]


def test_a_sliced_function_passes_on_its_error():
    with pytest.raises(ZeroDivisionError):
        drained(slicing.in_slices(lambda: 1 / 0, 1.0, Control()))


def test_a_stop_does_not_wait_for_a_step_that_cannot_be_interrupted():
    release, ended = threading.Event(), threading.Event()

    def stuck():
        release.wait()
        try:
            slicing.heed()
        except slicing.Halted:
            ended.set()

    try:
        with pytest.raises(slicing.Halted):
            drained(slicing.in_slices(stuck, 1.0, Control(Limits(time_limit=0))))
    finally:
        release.set()
    assert ended.wait(60)


def test_an_exact_solve_that_would_overrun_the_limit_is_not_begun():
    rng = np.random.default_rng(0)
    root = rng.standard_normal((140, 280))
    # Points tie in pairs, which only the exact inverse of the covariance could show.
    result = intlsq.ils(np.eye(140), np.full(140, 0.5), cov=root @ root.T, p=2, time_limit=1)
    assert result.status is Status.TIME_LIMIT
    assert len(result.candidates)
