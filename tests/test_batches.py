"""`solve_many` answers as single calls do, and keeps each problem's fate apart."""

import tracemalloc

import numpy as np
import pytest

import intlsq
from intlsq import Status
from intlsq.engine import batches
from tests import awkward, checked, oracle
from tests.long_runs import interrupted, mixed_batch, press_ctrl_c_after

N, M, UNKNOWNS = 12, 7, 4
# The number of axes at which an argument has one entry for each problem.
STACKED = {"B": 3, "A": 3, "weights": 2, "max_rss": 1}


def normal(*shape):
    return np.random.default_rng(shape).standard_normal(shape)


def single(i, bounds=None, **options):
    """Return problem i's own options."""
    own = {k: v[i] if np.ndim(v) == STACKED[k] else v for k, v in options.items() if k in STACKED}
    sides = bounds and tuple(side[i] if np.ndim(side) == 2 else side for side in bounds)
    return options | own | {"bounds": sides}


def assert_as_single_calls(Y, p, *, workers=None, **options):
    batch = intlsq.solve_many(Y=Y, p=p, workers=workers, **options)
    assert len(batch) == len(Y)
    for i, y in enumerate(Y):
        expected = checked.solve(y=y, p=p, **single(i, **options))
        found, count = expected.candidates, len(expected.candidates)
        z, x, rss = (getattr(batch.candidates, name)[i] for name in ("z", "x", "rss"))
        assert batch.status[i] is expected.status
        assert np.array_equal(z[:count], found.z)
        assert x[:count] == pytest.approx(found.x)
        assert rss[:count] == pytest.approx(found.rss)
        assert batch.lower_bound[i] == pytest.approx(expected.lower_bound)
        assert (z[count:] == 0).all()
        assert np.isnan(x[count:]).all()
        assert np.isinf(rss[count:]).all()
    return batch


LOW = np.floor(normal(N, UNKNOWNS))
OPTIONS = {
    "plain": {},
    "shared A": {"A": normal(M, 2)},
    "stacked A": {"A": normal(N, M, 2)},
    "shared weights": {"weights": normal(M) ** 2},
    "own weights": {"weights": normal(N, M) ** 2},
    "a zero weight": {"weights": np.arange(M)},
    "diagonal cov": {"cov": np.diag(1.0 + np.arange(M))},
    "full cov": {"cov": np.eye(M) + 0.5, "A": normal(M, 1)},
    "shared bounds": {"bounds": (-1, [0, 1, 2, 3])},
    "own bounds": {"bounds": (LOW, LOW + 2), "A": normal(N, M, 1)},
    "one own side": {"bounds": (LOW, np.inf)},
    "wide bounds that some meet": {"bounds": (-2, 1000)},
    "own wide bounds": {"bounds": (LOW - 2, LOW + 99), "weights": normal(N, M) ** 2},
    "bounds that leave some no integer": {"bounds": (LOW + 0.2, LOW + 0.9 + 2 * (LOW > -2))},
    "bounds that leave none an integer": {"bounds": (0.2, 0.8)},
    "a box of fewer than p points": {"bounds": (0, [0, 0, 0, 1]), "A": normal(M, 1)},
    "equality": {"equality": ([[1, 2, 1, 1]], [3])},
    "equality and bounds": {"equality": ([[1, 1, 1, 1]], [0]), "bounds": (LOW, LOW + 1)},
    "shared max_rss": {"max_rss": 30.0},
    "own max_rss": {"max_rss": np.r_[0, np.inf, np.linspace(5, 90, N - 2)], "bounds": (-3, 3)},
}


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("stack", [(), (N,)], ids=["shared B", "stacked B"])
def test_options(name, stack):
    assert_as_single_calls(4 * normal(N, M), 3, B=normal(*stack, M, UNKNOWNS), **OPTIONS[name])


@pytest.mark.parametrize("name", ["plain", "stacked A", "own weights", "full cov", "own bounds"])
def test_complex_problems(name):
    B, Y = normal(N, M, 2 * UNKNOWNS).view(complex), 4 * normal(N, 2 * M).view(complex)
    assert assert_as_single_calls(Y, 2, B=B, **OPTIONS[name]).z.dtype == complex


def test_more_points_than_the_kernels_keep():
    assert_as_single_calls(normal(3, M), 100, B=normal(M, UNKNOWNS))


def test_more_unknowns_than_rows():
    assert_as_single_calls(normal(N, 3), 2, B=normal(N, 3, 6), bounds=(-1, 1))


@pytest.mark.parametrize("bounds", [None, (-2, 2)])
def test_awkward_problems_among_ordinary_ones(bounds):
    rng = np.random.default_rng(0)
    kinds = [kind for kind in awkward.KINDS if kind is not awkward.single_column]
    pairs = [make(rng, 5, 4) for kind in kinds for make in (kind, awkward.plain)]
    batch = intlsq.solve_many(*map(np.array, zip(*pairs, strict=True)), 2, bounds=bounds, workers=2)
    found = batch.candidates
    for i, (B, y) in enumerate(pairs):
        own = intlsq.Candidates(found.z[i], found.x[i], found.rss[i])
        result = intlsq.Result(own, batch.status[i], batch.lower_bound[i], batch.nodes[i])
        oracle.assert_exact(result, B, y, 2, bounds=bounds)


def unaligned(array):
    return np.frombuffer(b"0" + array.tobytes(), offset=1).reshape(array.shape)


FORMS = {
    "lists": np.ndarray.tolist,
    "int8": lambda array: array.astype(np.int8),
    "float16": lambda array: array.astype(np.float16),
    "float32": lambda array: array.astype(np.float32),
    "big-endian": lambda array: array.astype(">f8"),
    "marked little-endian": lambda array: array.astype(np.dtype(float).newbyteorder("<")),
    "Fortran order": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "reversed": lambda array: array[::-1].copy()[::-1],
    "unaligned and read-only": unaligned,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("stack", [(), (N,)], ids=["shared", "stacked"])
def test_types_and_layouts(form, stack):
    shapes = (*stack, M, UNKNOWNS), (N, M), (*stack, M, 1), (*stack, M), (*stack, UNKNOWNS)
    arrays = [np.rint(20 * normal(*shape)) for shape in shapes]
    arrays[3:] = np.abs(arrays[3]) + 1, np.abs(arrays[4])

    def solve(B, Y, A, weights, hi):
        return intlsq.solve_many(B, Y, 2, A=A, weights=weights, bounds=(-1, hi)).candidates

    found, expected = solve(*map(FORMS[form], arrays)), solve(*arrays)
    assert np.array_equal(found.z, expected.z)
    assert np.array_equal(found.rss, expected.rss)


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("name", ["shared A", "shared bounds", "equality", "shared max_rss"])
def test_no_problem_and_one(count, stacked, name):
    B = normal(*[count] * stacked, M, UNKNOWNS)
    batch = assert_as_single_calls(normal(count, M), 2, B=B, workers=2, **OPTIONS[name])
    assert batch.candidates.z.shape == (count, 2, UNKNOWNS)
    assert batch.z.shape == (count, UNKNOWNS)


def test_no_problem_with_options_of_its_own():
    none = np.zeros((0, 2))
    batch = intlsq.solve_many(np.eye(2), none, weights=none, bounds=(none, none), max_rss=[])
    assert batch.z.shape == (0, 2)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(batches, "CHUNK_ENTRIES", 200)
    monkeypatch.setattr(batches, "WINDOW", 5)


@pytest.mark.parametrize("name", ["own wide bounds", "own max_rss", "equality and bounds"])
@pytest.mark.parametrize("stack", [(), (N,)], ids=["shared B", "stacked B"])
def test_chunks_on_threads(name, stack, small_chunks):
    B = normal(*stack, M, UNKNOWNS)
    assert_as_single_calls(4 * normal(N, M), 3, B=B, workers=3, **OPTIONS[name])


@pytest.mark.parametrize("workers", [1, 3])
def test_problems_too_hard_for_the_kernels(workers):
    assert_as_single_calls(9 * normal(6, 38), 2, B=normal(6, 38, 38), workers=workers)


def test_an_infeasible_problem_spoils_no_other():
    batch = intlsq.solve_many(np.eye(2), [[1.1, 2], [0.4, 0.4], [3, 4]], max_rss=0.1)
    assert batch.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE, Status.OPTIMAL]
    assert batch.candidates.z[batch.optimal, 0].tolist() == [[1, 2], [3, 4]]
    with pytest.raises(intlsq.NoSolutionError, match="problem 1"):
        _ = batch.z


HARD = [0, 17]


def assert_only_the_hard_are_unproved(batch, status):
    assert np.flatnonzero(~batch.optimal).tolist() == HARD
    assert set(batch.status[HARD]) == {status}
    assert (batch.lower_bound[HARD] < batch.rss[HARD]).all()


@pytest.mark.parametrize("workers", [1, 2])
def test_the_node_limit_is_for_each_problem(workers):
    batch = intlsq.solve_many(*mixed_batch(HARD, n=56), node_limit=400_000, workers=workers)
    assert_only_the_hard_are_unproved(batch, Status.NODE_LIMIT)
    assert batch.nodes[HARD] == pytest.approx(400_000, abs=200)


def test_a_short_attempt_does_not_use_up_the_node_limit(monkeypatch):
    B, Y = normal(38, 38), 9 * normal(1, 38)
    needed = intlsq.ils(B, Y[0], workers=1).nodes
    monkeypatch.setattr(batches, "SHORT_SEARCH_NODES", needed // 2)
    assert intlsq.solve_many(B, Y, node_limit=needed + 1000, workers=1).optimal.all()


@pytest.mark.parametrize("by_ctrl_c", [False, True])
def test_hard_problems_wait_for_the_easy_ones(by_ctrl_c):
    B, Y = mixed_batch(HARD, n=64)
    if by_ctrl_c:
        batch = interrupted(intlsq.solve_many, B, Y, progress=press_ctrl_c_after(10**6))
    else:
        batch = intlsq.solve_many(B, Y, progress=lambda progress: progress.nodes >= 10**6)
    assert_only_the_hard_are_unproved(batch, Status.STOPPED)


def test_hard_problems_share_a_time_limit():
    B, Y = mixed_batch([0, 1], count=2)
    enough = 20 * batches.SHORT_SEARCH_NODES
    batch = intlsq.solve_many(B, Y, time_limit=1e6, progress=lambda p: p.nodes > enough, workers=1)
    assert (batch.nodes >= batches.SHORT_SEARCH_NODES).all()


@pytest.mark.parametrize("seconds", [0, 0.1])
def test_the_time_limit_is_for_the_call(seconds):
    batch = intlsq.solve_many(*mixed_batch(HARD), time_limit=seconds)
    assert set(batch.status[HARD]) == {Status.TIME_LIMIT}
    assert (batch.lower_bound <= batch.candidates.rss[:, 0]).all()


def test_the_bar_counts_problems(monkeypatch, capsys, small_chunks):
    monkeypatch.setattr("intlsq.engine.runtime.control.REPORT_SECONDS", 0)
    monkeypatch.setattr("intlsq.engine.runtime.control.BAR_AFTER_SECONDS", 0)
    B, Y, told = normal(M, UNKNOWNS), normal(N, M), []
    intlsq.solve_many(B, Y, workers=1, progress=lambda progress: told.append(N * progress.fraction))
    assert told == sorted(told) == pytest.approx(np.rint(told))
    assert len(set(told)) > 2
    intlsq.solve_many(B, Y, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    ("name", "value", "error", "words"),
    [
        ("B", np.nan, intlsq.InputError, "problem 8: B"),
        ("Y", np.inf, intlsq.InputError, "problem 8: Y"),
        ("A", np.nan, intlsq.InputError, "problem 8: A"),
        ("weights", np.nan, intlsq.InputError, "problem 8: weights"),
        ("weights", -1, intlsq.InputError, r"weights\[8, "),
        ("B", 1, intlsq.RankError, "problem 8: "),
        ("A", 0, intlsq.RankError, "problem 8: "),
        ("Y", 1e30, intlsq.PrecisionError, "problem 8: "),
    ],
)
def test_a_bad_problem_is_named(name, value, error, words, workers, small_chunks):
    given = {"B": normal(N, M, 3), "Y": normal(N, M), "A": normal(N, M, 1)}
    given["weights"] = np.ones((N, M))
    given[name][8] = value
    with pytest.raises(error, match=words):
        intlsq.solve_many(**given, workers=workers)


@pytest.mark.parametrize("value", [np.inf, 9])
def test_bad_bounds_are_named(value, monkeypatch):
    monkeypatch.setattr("intlsq.batch.STEP_ENTRIES", 10)
    lo = np.zeros((N, 3))
    lo[8, 1] = value
    with pytest.raises(intlsq.InputError, match=r"z\[1\] of problem 8"):
        intlsq.solve_many(normal(M, 3), normal(N, M), bounds=(lo, 5))


@pytest.mark.parametrize("kind", ["float32", "complex", "own bounds", "own weights"])
def test_memory_beyond_the_output_does_not_grow(kind):
    def overhead(count):
        B, Y = normal(count, 4, 4).astype(np.float32), normal(count, 4)
        options = {
            "own bounds": {"bounds": (np.zeros((count, 4), np.int8), 3)},
            "own weights": {"weights": np.ones((count, 4), np.float32)},
        }.get(kind, {})
        B = B.view(np.complex64) if kind == "complex" else B
        tracemalloc.start()
        try:
            batch = intlsq.solve_many(B, Y, workers=1, **options)
            kept, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert batch.optimal.all()
        return peak - kept

    overhead(10)
    # A copy of any input, or of z, would take 32 bytes a problem.
    assert overhead(100_000) - overhead(50_000) < 8 * 50_000
