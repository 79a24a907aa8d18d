"""Every search path and strategy, forced in turn, against the exact oracle."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import intlsq
from intlsq.engine import one_call
from intlsq.engine.methods import preconditions
from intlsq.engine.methods.enumeration import driver, first_tree, jobs, method, strategy
from intlsq.engine.methods.enumeration.builder import TreeBuilder
from intlsq.engine.methods.enumeration.planner import Planner
from intlsq.engine.model.numbers import Imprecise
from intlsq.engine.runtime.workers import Workers
from tests import oracle
from tests.checked import check

SEEDS = range(4)


@pytest.fixture(autouse=True)
def no_rivals(monkeypatch):
    """Leave each problem to the path under test, however long that takes."""
    monkeypatch.setattr("intlsq.engine.methods.preconditions.FEW_UNKNOWNS", 0)


@pytest.fixture
def vector_calls(monkeypatch, engine_only):
    """Send even the smallest search to the vector kernel, and list its calls."""
    calls, kernel = [], jobs.search_with_vectors
    monkeypatch.setattr(jobs, "VECTORS_FROM_NODES", 100)
    monkeypatch.setattr(jobs, "VECTORS_FROM_LEVELS", 4)
    monkeypatch.setattr(jobs, "search_with_vectors", lambda *a: calls.append(1) or kernel(*a))
    return calls


@pytest.fixture(params=["one call", "scalar", "vector", "exact", "threads"])
def path(request, monkeypatch):
    if request.param != "one call":
        request.getfixturevalue("vector_calls" if request.param == "vector" else "engine_only")
    if request.param == "exact":
        monkeypatch.setattr(preconditions, "prefers_exact", lambda *_: True)
    if request.param == "threads":
        monkeypatch.setattr(driver, "SHARED_AFTER_NODES", 0)
        monkeypatch.setattr(Workers, "wanted", lambda _: True)
        monkeypatch.setattr(strategy, "FIRST_EFFORT", 20)


def gaussian(seed, m, n):
    rng = np.random.default_rng([seed, m, n])
    B = rng.standard_normal((m, n))
    return rng, B, B @ rng.uniform(-2, 4, n) + 0.3 * rng.standard_normal(m)


@pytest.mark.parametrize(("m", "n", "k"), [(1, 1, 0), (3, 1, 1), (5, 5, 0), (9, 9, 0), (14, 11, 3)])
@pytest.mark.parametrize("p", [1, 3, 40])
def test_unbounded(path, m, n, k, p):
    rng, B, y = gaussian(p, m, n)
    check(B, y, p, A=rng.standard_normal((m, k)) if k else None)


@pytest.mark.parametrize("seed", SEEDS)
def test_ties(path, seed):
    rng, B, _ = gaussian(seed, 8, 8)
    B = np.ldexp(np.rint(np.ldexp(B, 30)), -30)
    check(B, B @ (rng.integers(-3, 4, 8) / 2), 5)


@pytest.mark.parametrize(("m", "n", "k"), [(1, 1, 0), (2, 6, 0), (6, 6, 0), (8, 5, 2)])
@pytest.mark.parametrize("p", [1, 20])
def test_bounded(path, m, n, k, p):
    rng, B, y = gaussian(p, m, n)
    check(B, y, p, A=rng.standard_normal((m, k)) if k else None, bounds=(0, 2))


def test_ambiguities(path):
    rng, root, _ = gaussian(0, 9, 9)
    a, Q = rng.uniform(-1e6, 1e6, 9), root @ root.T
    oracle.assert_exact(intlsq.gnss.resolve(a, Q, 3), np.eye(9), a, 3, cov=Q)


def box(factor, by_target):
    def make(builder):
        first_tree.open_box(builder)
        return builder.box(factor * builder.relaxation.mean_square(0.0), by_target=by_target)

    return make


def ball(builder):
    first_tree.open_box(builder)
    return builder.ball(0.0)


def box_with_remainder_bound(builder):
    return builder.build(replace(first_tree.open_box(builder).recipe, remainder_bound=True))


OPENINGS = {
    "nearly flat box": box(0.05, True),
    "curved box": box(20, True),
    "V-BLAST box": box(1, False),
    "box with the remainder bound": box_with_remainder_bound,
    "ball": ball,
}


def force(monkeypatch, opening):
    used = []
    monkeypatch.setattr(method, "first_tree", lambda builder: used.append(1) or opening(builder))
    monkeypatch.setattr(Planner, "rivals", lambda *_: [])
    monkeypatch.setattr(TreeBuilder, "neighbourhood", refuse)
    return used


def refuse(*_):
    raise Imprecise


@pytest.mark.parametrize("opening", OPENINGS)
@pytest.mark.parametrize("kernel", ["engine_only", "vector_calls"])
@pytest.mark.parametrize(("m", "total"), [(9, None), (4, None), (7, 7), (3, 6)])
def test_each_bounded_strategy(request, monkeypatch, opening, kernel, m, total):
    request.getfixturevalue(kernel)
    used = force(monkeypatch, OPENINGS[opening])
    for seed, p in enumerate([1, 4, 30]):
        rng, B, y = gaussian(seed, m, 6)
        lo = rng.integers(-1, 2, 6)
        equality = total and ([[1, 2, 1, 1, -1, 1]], [lo @ [1, 2, 1, 1, -1, 1] + total - 3])
        check(B, y, p, bounds=(lo, lo + rng.integers(1, 4, 6)), equality=equality)
    assert len(used) == 3


@pytest.mark.parametrize("kind", ["remainder", "secants", "both"])
@pytest.mark.parametrize("constraint", ["none", "bounds", "total"])
@pytest.mark.parametrize("kernel", ["engine_only", "vector_calls"])
def test_each_strategy_for_a_nearly_orthogonal_basis(
    request, monkeypatch, kind, constraint, kernel
):
    def opening(builder):
        plain = first_tree.first_tree(builder)
        trees = Planner(builder).nearly_orthogonal(plain, builder.local.origin[None, :])
        return next(itertools.islice(trees, ["remainder", "secants", "both"].index(kind), None))

    request.getfixturevalue(kernel)
    used = force(monkeypatch, opening)
    bounds = None if constraint == "none" else (-1, 2)
    equality = ([[1] * 6], [5]) if constraint == "total" else None
    for seed, p in enumerate([1, 4, 30]):
        check(*gaussian(seed, 25, 6)[1:], p, bounds=bounds, equality=equality)
    assert len(used) == 3


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("bounds", [None, (-3, 3)])
def test_the_vector_search_lists_what_the_scalar_one_does(monkeypatch, vector_calls, seed, bounds):
    _, B, y = gaussian(seed, 29 + seed, 29 + seed)
    vector = intlsq.ils(B, y, 300, bounds=bounds, workers=1)
    assert vector_calls
    monkeypatch.setattr(jobs, "VECTORS_FROM_NODES", np.inf)
    scalar = intlsq.ils(B, y, 300, bounds=bounds, workers=1)
    assert np.array_equal(vector.candidates.z, scalar.candidates.z)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("bounds", [None, (-2, 4)])
@pytest.mark.parametrize("spread", [1, 30])
def test_float32_keeps_points_just_inside_the_radius(vector_calls, seed, bounds, spread):
    rng, B, _ = gaussian(seed, 24, 24)
    B *= np.geomspace(1, spread, 24)
    y = B @ rng.uniform(-2, 4, 24)
    listed = intlsq.ils(B, y, 40, bounds=bounds).candidates
    vector_calls.clear()
    # Float32 itself cannot see a margin below 6e-8.
    for count in range(1, 41, 3):
        radius = listed.rss[count - 1] * (1 + 1e-13)
        within = intlsq.ils(B, y, None, bounds=bounds, max_rss=radius).candidates
        assert np.array_equal(within.z, listed.z[:count])
    assert vector_calls


@pytest.mark.parametrize("seed", SEEDS)
def test_a_batch_runs_through_every_one_call_kernel(seed):
    rng = np.random.default_rng(seed)
    n = [1, 4, 7, 18][seed]
    B, Y = rng.standard_normal((3, n + 1, n)), 2 * rng.standard_normal((3, n + 1))
    for bounds in [None, (-20, 20)] + [(0, 1)] * (n < 10):
        batch = intlsq.solve_many(B, Y, 2, bounds=bounds)
        for i in range(3):
            best = oracle.solve(B[i], Y[i], 2, bounds=bounds if bounds == (0, 1) else None)
            if bounds != (-20, 20) or np.abs([z for _, z in best]).max() <= 20:
                assert batch.candidates.z[i].tolist() == [list(z) for _, z in best]


@pytest.mark.parametrize("kernel", ["engine_only", "vector_calls"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_box_above_a_lattice(request, monkeypatch, kernel, seed):
    request.getfixturevalue(kernel)
    used = force(monkeypatch, first_tree.open_hybrid)
    _, B, y = gaussian(seed, 7, 7)
    lo, hi = [0, 1, -1, -np.inf, -np.inf, -40, -40], [1, 3, 0, np.inf, np.inf, 40, np.inf]
    check(B, y, 1 + 3 * seed, bounds=(lo, hi))
    assert len(used) == 1


@pytest.mark.parametrize("junk", [np.nan, np.inf, -1e300])
@pytest.mark.parametrize("n", [1, 2, 3, 5, 8, 17, 26])
def test_what_an_earlier_call_left_in_memory_does_not_matter(junk, n):
    rng, B, y = gaussian(0, n + 3, n)
    A, weights = rng.standard_normal((n + 3, 2)), rng.uniform(1, 2, n + 3)
    calls = [
        lambda: intlsq.ils(B, y, 3),
        lambda: intlsq.mils(A, B, y, 2, weights=weights),
        lambda: intlsq.mils(A, B, y, 2, bounds=(0, 3)),
        lambda: intlsq.gnss.resolve(y[:n], np.linalg.inv(B.T @ B)),
    ]
    for call in calls:
        outcomes = []
        for filling in (0.0, junk):
            one_call.spare[:] = [np.full((1, 20_000), filling)]
            result = call()
            outcomes.append((result.candidates.z.tolist(), result.rss, result.nodes))
        assert outcomes[0] == outcomes[1]
