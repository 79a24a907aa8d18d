"""Small problems that once crashed, hung or gave a wrong answer, each with its right value."""

import itertools
import json
import sys
import warnings
from fractions import Fraction

import numpy as np
import pytest

import intlsq
from intlsq import Status
from intlsq.engine.model.active_set import shortest_mix
from intlsq.engine.model.exact import ExactObjective
from intlsq.engine.model.numbers import Imprecise
from intlsq.engine.model.reduction import reduce_exactly
from intlsq.engine.runtime.control import Control
from tests import oracle
from tests.test_stored_files import FOLDER

N = None


def proved(*problem, **options):
    result = intlsq.ils(*problem, **options)
    assert result.optimal
    return result


def test_a_wide_range_beside_free_unknowns():
    B, bounds = [[0.3, -1.3, 0.0002], [0.7, -0.9, -0.0008]], ([N, N, 0], [N, N, 1e5])
    assert proved(B, [3.72, 10.04], bounds=bounds).z.tolist() == [42, 9, 14076]


def test_a_singular_objective_never_reaches_flint():
    H = np.array([[0, 0, 0], [0, 1, 0], [0, 0, 0]], object)
    with pytest.raises(Imprecise):
        reduce_exactly(ExactObjective(H, Fraction(1)), Control())


@pytest.mark.parametrize(
    ("row", "top", "rss"),
    [([2.5, 0.3], 1e5, 0.0009), ([1.3, 0.7], 1e5, 0.0009), ([1, 2**0.5], 1000, 1.8e-7)],
)
def test_one_row_with_a_free_unknown(row, top, rss):
    result = proved([row], [5.23], bounds=([N, 0], [N, top]))
    assert result.rss == pytest.approx(rss, rel=0.03)
    left = 5.23 - row[1] * np.arange(top + 1)
    assert result.rss == pytest.approx(((left - row[0] * np.rint(left / row[0])) ** 2).min())


def layered(**options):
    B = (np.eye(4) + 0.1) * [1, 1, 1e6, 1]
    constraints = {"bounds": ([0, 0, N, N], [1, 16, N, N]), "equality": ([[20, 1, 40, 40]], [20])}
    return intlsq.ils(B, B @ [0.3, 4.2, 1.4, 2.2], **constraints, **options)


def test_searches_for_a_feasible_point_keep_their_records_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("intlsq.engine.methods.lenstra.Lenstra.suits", lambda *_: False)
    for _ in range(2):
        assert layered(checkpoint=tmp_path / "saved").z.tolist() == [1, 0, 1, -1]


@pytest.mark.parametrize("in_layers", [False, True])
def test_an_old_record_of_such_a_search_proves_nothing(tmp_path, monkeypatch, in_layers):
    monkeypatch.setattr("intlsq.engine.methods.lenstra.Lenstra.suits", lambda *_: not in_layers)
    old = (FOLDER / "false_infeasible.checkpoint").read_bytes()
    records = json.loads(old.splitlines()[2])["searches"].values()
    assert any(record.get("proved") and not record["points"] for record in records)
    (tmp_path / "saved").write_bytes(old)
    result = layered(checkpoint=tmp_path / "saved")
    assert (result.status, result.z.tolist()) == (Status.OPTIMAL, [1, 0, 1, -1])


def test_a_total_under_a_diagonal_covariance():
    rng = np.random.default_rng(0)
    y, v = 10 * rng.random(25), rng.uniform(0.5, 2, 25)
    equality = np.ones((1, 25)), [round(y.sum()) + 3]
    by_weights = proved(np.eye(25), y, weights=1 / v, equality=equality)
    assert np.array_equal(proved(np.eye(25), y, cov=np.diag(v), equality=equality).z, by_weights.z)


def test_a_total_with_a_tiny_target():
    assert proved(np.eye(3), [1.2, 2.7, 1e-150], equality=([[1, 1, 1]], [4])).z.tolist() == [
        1,
        3,
        0,
    ]


def test_blocks_without_rows():
    linked = proved([[1, 0, 0]], [1.3], bounds=(0, 5), equality=([[0, 1, 1]], [4]))
    assert linked.rss == pytest.approx(0.09)
    alone = proved([[1, 0], [1, 0]], [1.3, 0.5], bounds=(0, 1), cov=np.diag([1, 2]))
    assert alone.rss == pytest.approx(0.215)


def test_an_unknown_that_does_not_matter_stays_within_int64():
    assert proved([[1.1, 0]], [3.3], bounds=(-1e20, 1e20)).z.tolist() == [3, 0]


def test_fewer_points_than_p_where_only_both_equalities_confine():
    constraints = {"bounds": ([0, N, N], [1, N, N]), "equality": ([[1, 1, 1], [0, 1, -1]], [0, 0])}
    assert proved(np.eye(3), [0.2, 0.3, 0.1], 2, **constraints).candidates.z.tolist() == [[0, 0, 0]]


def test_one_row_on_a_simplex():
    B, lo = [[1.87, 0.8, 1.33, 0.37, 1.54, 1.25]], np.array([0, 1, -4, 3, -1, 1])
    points = [lo + z for z in itertools.product(range(7), repeat=6) if sum(z) == 6]
    problem = oracle.Exact(B, [4])
    result = proved(B, [4], bounds=(lo, N), equality=([[1] * 6], [6]))
    assert problem.rss(result.z) == min(map(problem.rss, points))


@pytest.mark.parametrize("top", [1e5, sys.maxsize, N])
def test_a_far_upper_bound_changes_nothing(top):
    B = [[3.1, 5.2, 7.7], [1.3, 0.4, 2.9]]
    assert proved(B, [101.2, 30.1], bounds=(0, top)).z.tolist() == [21, 7, 0]
    assert proved([[3, 5, 7]], [101.2], bounds=(0, top)).rss == pytest.approx(0.04)


def test_a_cone_that_a_linear_programme_takes_for_flat():
    assert proved([[1e5, -1e5, 2e5], [1, 1, 1]], [3e5, 5], bounds=(0, N)).rss == 0


@pytest.mark.parametrize("seed", range(20))
def test_vectors_cancel_or_lie_on_one_side(seed):
    X = np.random.default_rng(seed).integers(-3, 4, (3, 5)).astype(object)
    t = shortest_mix(X.T @ X)
    rates = X.T @ X @ t
    assert t.min() >= 0 < t.max()
    assert rates.min() > 0 or not rates.any()


def test_a_column_in_the_span_of_the_real_ones_within_huge_bounds():
    rng = np.random.default_rng(0)
    A, B = np.ones((6, 1)), np.vander(np.linspace(0, 1, 6), 5, True)
    y, cov = rng.standard_normal(6), np.diag(rng.uniform(0.5, 2, 6))
    result = intlsq.mils(A, B, y, bounds=(-1e20, 1e20), cov=cov)
    assert result.optimal
    assert result.rss == pytest.approx(intlsq.mils(A, B[:, 1:], y, cov=cov).rss)


@pytest.mark.parametrize(
    "constraints",
    [{"bounds": (-2 - 1j, 2 + 1j)}, {"equality": ([[1, 1j]], [2 + 1j])}, {"bounds": (0.2, 0.8)}],
)
def test_only_y_is_complex(constraints):
    y = [1.2 + 3j, 2]
    expected = intlsq.ils(np.eye(2) + 0j, y, **constraints)
    solver = intlsq.Solver(np.eye(2), **constraints)
    for result in intlsq.ils(np.eye(2), y, **constraints), solver.solve(y):
        assert result.status is expected.status
        assert np.array_equal(result.candidates.z, expected.candidates.z)


@pytest.mark.parametrize("B", [[[2, 2.6], [0, 0.4]], [[2, 1], [0, 1]]])
def test_the_widest_bounds_give_no_warning(B):
    bounds, y = (-np.finfo(float).max, np.finfo(float).max), [8.04, 0.56]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert proved(B, y, bounds=bounds).rss == proved(B, y).rss
        assert intlsq.solve_many(B, [y], bounds=bounds).optimal.all()


def test_two_pairs_of_bounds_keep_their_meaning_with_a_warning():
    with pytest.warns(UserWarning, match=r"lo = \(0, 5\).*bounds=\(\[0, 0\], \[5, 5\]\)") as caught:
        assert proved([[2, 2.6], [0, 0.4]], [8.04, 0.56], bounds=[(0, 5), (0, 5)]).z.tolist() == [
            0,
            5,
        ]
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("bounds", [([0, 0], [5, 5]), ((0, 1), (5, 6)), [(0, 1), (1, 5)]])
def test_two_sides_give_no_warning(bounds):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert proved(np.eye(2), [1, 2], bounds=bounds).z.tolist() == [1, 2]


@pytest.mark.parametrize("pairs", [[(0, 5)], [(0, 5), (1, 3)], [(0, 5), (0, N), (0, 5)]])
def test_other_pairs_are_shown_the_right_form(pairs):
    with pytest.raises(intlsq.InputError, match=r"SciPy, write bounds=\(\[0"):
        intlsq.ils(np.eye(len(pairs)), np.ones(len(pairs)), bounds=pairs)


@pytest.mark.parametrize("n", [2, 3, 6, 12])
def test_nine_digits_under_an_ill_conditioned_covariance(n):
    rng = np.random.default_rng(n)
    U = np.linalg.qr(rng.standard_normal((n, n)))[0]
    Q, a = U * np.logspace(2, -9, n) @ U.T, 9 * rng.standard_normal(n)
    Q = (Q + Q.T) / 2
    problem = oracle.Exact(np.eye(n), a, cov=Q)
    results = [intlsq.gnss.resolve(a, Q) for _ in range(2)]  # The first may only allocate.
    results += [intlsq.gnss.resolve(a, Q, max_rss=1e30), intlsq.ils(np.eye(n), a, 2, cov=Q)]
    for found in (result.candidates for result in results):
        exact = [float(problem.rss(z)) for z in found.z]
        assert found.rss == pytest.approx(exact, rel=1e-9)


def test_an_rss_beyond_the_kernels_range_is_reported_rightly():
    B, y = np.array([[-1.43, -0.51, 1.1]]), np.array([41.9])
    result = intlsq.ils(1e60 * B, 1e60 * y, bounds=([-32, 21, -6], [-31, 22, -5]))
    assert result.z.tolist() == [-32, 21, -5]
    assert result.rss == pytest.approx(1e120 * (41.9 - 29.55) ** 2)


def test_heuristics_leave_a_block_without_rows_alone():
    from intlsq.engine.methods import METHODS
    from intlsq.engine.methods.protocol import Aim
    from intlsq.engine.model.floating import FloatObjective
    from intlsq.engine.model.problem import Problem

    model = intlsq.engine.Model(np.zeros((0, 0)), np.zeros((0, 3)))
    objective = FloatObjective(model, np.zeros(0), intlsq.engine.Control())
    problem = Problem(objective, intlsq.engine.Constraints.box(np.zeros(3), np.ones(3)))
    assert not [m for m in METHODS if m.aim is not Aim.PROOF and m.suits(problem)]


def test_a_stop_does_not_wait_for_exact_arithmetic_on_many_real_unknowns(monkeypatch):
    from intlsq.engine.model import floating, matrices

    rng = np.random.default_rng(0)
    A, B, y = rng.standard_normal((500, 120)), rng.standard_normal((500, 300)), rng.random(500)
    # As at thousands of columns, where the bound on the factors' errors is too wide.
    monkeypatch.setattr(matrices, "WORST_COLUMN_ERROR", 0.0)
    monkeypatch.setattr(floating, "exact_objective", None)
    result = intlsq.mils(A, B, y, bounds=(0, 3), time_limit=0)
    x, (rss,), *_ = np.linalg.lstsq(A, y - B @ result.z)
    assert result.x == pytest.approx(x)
    assert result.rss == pytest.approx(rss)
