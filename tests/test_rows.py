"""`constraints`, `x_bounds` and `miqp`."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint

import intlsq
from benchmarks import applications, corpus
from intlsq.engine import solve
from intlsq.engine.methods import Branching, Lagrangian
from intlsq.engine.model.constrained import ConstrainedObjective
from intlsq.engine.model.numbers import Imprecise
from intlsq.engine.runtime.slicing import Halted, current_deadline
from tests.fuzz import rows

INF = np.inf


@pytest.mark.parametrize("index", range(150))
def test_random_problems_against_brute_force(index):
    rows.check(rows.draw(0, index))


@pytest.mark.parametrize("seed", range(12))
def test_each_method_alone_agrees_with_enumeration_by_slack_unknowns(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n, top = 18, int(rng.choice([1, 3, 40]))
    B, C = rng.standard_normal((n + 4, n)), rng.integers(0, 5, (2, n))
    z = rng.integers(0, top + 1, n)
    y, limit = B @ (z + 0.4), C @ z - rng.integers(0, 4, 2)
    expected = intlsq.ils(
        np.hstack([B, np.zeros((n + 4, 2))]),
        y,
        p=3,
        bounds=(0, [top] * n + list(limit)),
        equality=(np.hstack([C, np.eye(2)]), limit),
    )
    in_tenths = LinearConstraint(C / 10, -INF, limit / 10)
    for method in (Branching(), Lagrangian()):
        monkeypatch.setattr(solve, "METHODS_FOR_ROWS", (method,))
        result = intlsq.ils(B, y, p=3, bounds=(0, top), constraints=in_tenths)
        assert result.optimal
        assert result.candidates.z.tolist() == expected.candidates.z[:, :n].tolist()


@pytest.mark.parametrize("seed", range(6))
def test_branching_alone_agrees_with_enumeration_on_bounds(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((26, 20)) + seed % 3
    given = {"bounds": (0, [None, 2][seed % 2]), "p": 4, "time_limit": 30}
    y = B @ rng.uniform(-2, 4, 20)
    expected = intlsq.ils(B, y, **given)
    monkeypatch.setattr(solve, "METHODS", (Branching(),))
    result = intlsq.ils(B, y, **given, equality=([[0] * 20], [0]))
    assert result.optimal
    assert result.candidates.z.tolist() == expected.candidates.z.tolist()


def test_three_items_at_a_tenth_fit_a_budget_of_three_tenths():
    assert intlsq.ils([[1]], [9], constraints=LinearConstraint([0.1], ub=0.3)).z == [3]
    assert intlsq.ils([[1]], [9], constraints=LinearConstraint([0.1], ub=0.3 - 1e-14)).z == [2]


def test_a_whole_row_holds_exactly_however_long():
    row = LinearConstraint([2**51, 2**51 + 1], ub=2**52)
    assert intlsq.ils(np.eye(2), [1, 1.1], bounds=(0, 2), constraints=row).z.tolist() == [0, 1]


def test_rows_on_x_that_agree_only_as_decimals():
    total = LinearConstraint([1, 1, 0], 0.3, 0.3)
    fixed = [0.1, 0.2]
    result = intlsq.mils(np.eye(2), [1, 1], [2, 2], constraints=total, x_bounds=(fixed, fixed))
    assert (result.z.tolist(), result.x.tolist(), result.optimal) == ([2], fixed, True)


@pytest.mark.parametrize(
    "constraints",
    [
        [LinearConstraint([1, 1], ub=0.5), LinearConstraint([1, 1], lb=0.7)],
        LinearConstraint([2, -2], 1, 1),
        LinearConstraint([[1, 1], [1, -1]], [1, 0], [1, 0]),
        LinearConstraint([[1, -0.3], [-0.7, 1], [-1, -1]], ub=[0, 0, -1]),
        LinearConstraint([0, 0], 1, 2),
    ],
)
def test_an_infeasible_model_without_bounds_is_proved_so(constraints):
    assert intlsq.ils(np.eye(2), [0, 0], constraints=constraints).status == "infeasible"
    assert intlsq.miqp(np.eye(2), [1, 0], constraints=constraints).status == "infeasible"


def test_a_ray_of_real_unknowns_at_no_cost_still_gets_a_proof():
    P = np.array([[2, -2, 0], [-2, 2, 0], [0, 0, 2]])
    at_least = LinearConstraint([1, -1, -1], lb=0)
    given = {
        "integrality": [0, 0, 1],
        "bounds": ([0, 0, 0], [INF, INF, 9]),
        "constraints": at_least,
    }
    result = intlsq.miqp(P, [0, 0, -9], p=2, **given)
    # x[0] - x[1] is z at best, so the objective is 2 z² - 9 z.
    assert (result.candidates.fun.tolist(), result.optimal) == ([-10, -9], True)


def test_many_exact_ties_do_not_have_to_be_listed():
    n = 40
    used = LinearConstraint(np.hstack([np.ones((1, 1)), -0.1 * np.ones((1, n))]), ub=0)
    result = intlsq.mils([[1]], np.zeros((1, n)), [0.55], bounds=(0, 1), constraints=used)
    assert (result.x, result.rss, result.optimal) == ([0.55], 0, True)


def test_a_quadratic_without_integers_and_a_linear_one():
    result = intlsq.miqp(np.eye(2), [-1, -3], integrality=0, bounds=Bounds(0, 2))
    assert (result.x.tolist(), result.fun, result.optimal) == ([1, 2], -4.5, True)
    knapsack = LinearConstraint([3, 4, 5], ub=9)
    result = intlsq.miqp(np.zeros((3, 3)), [-4, -5, -7], bounds=(0, 1), constraints=knapsack)
    assert (result.x.tolist(), result.fun) == ([0, 1, 1], -12)


def test_miqp_without_constraints_agrees_with_a_lattice_search():
    rng = np.random.default_rng(1)
    B, y = rng.integers(-9, 10, (30, 30)), rng.integers(-900, 900, 30)
    result, expected = (
        intlsq.miqp(2 * B.T @ B, -2 * y @ B, p=2, time_limit=30),
        intlsq.ils(B, y, p=2),
    )
    assert result.optimal
    assert (result.candidates.fun + y @ y).tolist() == expected.candidates.rss.tolist()


def test_convexity_up_to_rounding_on_real_unknowns_is_never_called_optimal():
    P = np.array([[1, 1, 0], [1, 1 - 2**-52, 0], [0, 0, 2]])
    result = intlsq.miqp(P, [-1, -1, -4], integrality=[0, 0, 1], bounds=(0, 3))
    assert (result.status, result.x[2]) == ("within_gap", 2)
    assert result.lower_bound <= -4.5 <= result.fun + 1e-12
    assert result.gap < 1e-9


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"P": [[1, 2], [2, 1]]}, "P is not convex"),
        ({"P": [[-1, 0], [0, 1]], "bounds": (0, 1), "integrality": [0, 1]}, "P is not convex"),
        ({"P": [[1, 0], [0, 0]]}, "falls without end"),
        ({"P": [[1, -1], [-1, 1]], "q": [0.3, -0.3]}, "not isolated"),
        ({"P": np.eye(3)}, "P has shape"),
        ({"integrality": [0, 2]}, "integrality must be 0 or 1"),
        ({"bounds": (2, 1)}, r"v\[0\] no room"),
        ({"constraints": ([1, 1], 0, 1)}, r"constraints\[0\] must be a scipy"),
        ({"constraints": LinearConstraint([1, 1, 1])}, "constraints.A has shape"),
        ({"constraints": [LinearConstraint([1, np.nan])]}, r"constraints\[0\].A.*NaN"),
        ({"constraints": LinearConstraint([1, 1], np.nan)}, r"constraints.lb\[0\] is NaN"),
        ({"constraints": LinearConstraint(np.eye(2), [0, 2], 1)}, "row 1 of constraints has no"),
        ({"constraints": LinearConstraint(scipy.sparse.coo_array((10**6, 2)))}, "limit of 5,000"),
    ],
)
def test_bad_models_are_named(given, message):
    with pytest.raises(intlsq.InputError, match=message):
        intlsq.miqp(**{"P": np.eye(2), "q": [1, 1]} | given)


def test_dependent_real_columns_need_constraints_of_their_own():
    given = np.ones((5, 2)), np.arange(5), np.arange(5) ** 2
    with pytest.raises(intlsq.RankError, match="A"):
        intlsq.mils(*given, constraints=LinearConstraint([1], ub=3))
    result = intlsq.mils(*given, constraints=LinearConstraint([1], ub=3), x_bounds=(0, None))
    assert (result.z.tolist(), result.rss) == ([3], 24)


def test_complex_problems_and_x_bounds_without_a_are_refused():
    row = LinearConstraint([1], ub=1)
    for B, y in ([1j], [1]), ([1], [1j]):
        with pytest.raises(intlsq.InputError, match="need a real problem"):
            intlsq.ils(B, y, constraints=row)
    with pytest.raises(intlsq.InputError, match="there is no A"):
        intlsq.Solver([1], x_bounds=(0, 1))


def test_every_way_in_takes_rows():
    rng = np.random.default_rng(3)
    A, B, Y = rng.standard_normal((9, 2)), rng.standard_normal((9, 4)), 4 * rng.random((5, 9))
    sparse = scipy.sparse.csr_array(rng.uniform(0, 1, (2, 6)))
    cov = np.eye(9) + 0.2
    model = {"constraints": LinearConstraint(sparse, lb=1.5), "x_bounds": (0, None), "cov": cov}
    whiten = np.linalg.inv(np.linalg.cholesky(cov))
    solver = intlsq.Solver(B, A=A, **model)
    with ThreadPoolExecutor(2) as pool:
        batch = intlsq.solve_many(B, Y, p=2, A=A, **model, executor=pool)
    for i, y in enumerate(Y):
        plain = intlsq.mils(whiten @ A, whiten @ B, whiten @ y, p=2, **model | {"cov": None})
        assert solver.solve(y, p=2).candidates.z.tolist() == plain.candidates.z.tolist()
        assert batch.candidates.z[i].tolist() == plain.candidates.z.tolist()
        assert batch.x[i] == pytest.approx(plain.x)


def test_a_checkpoint_keeps_the_open_nodes(tmp_path):
    given = applications.dense("subset-30") | {"checkpoint": tmp_path / "saved"}
    expected = intlsq.mils(**given | {"checkpoint": None})
    bounds = []
    for _ in range(40):
        result = intlsq.mils(**given, node_limit=expected.nodes // 4)
        bounds.append(result.lower_bound)
        if result.optimal:
            break
    assert 2 < len(bounds) < 40
    assert max(bounds) <= expected.rss == result.rss


def test_a_leaf_that_a_stop_leaves_unjudged_is_not_lost_to_a_checkpoint(tmp_path, monkeypatch):
    rng = np.random.default_rng(2)
    A, B, y = rng.standard_normal((8, 2)), rng.standard_normal((8, 3)), rng.standard_normal(8)
    solve_it = partial(intlsq.mils, A, B, y, p=3, bounds=(-1, 1), x_bounds=(0, 1))
    expected = solve_it()
    seen = []
    best, judge = tuple(expected.z), ConstrainedObjective._solution

    def halting(self, z):
        seen.append(tuple(z))
        if seen.count(best) == 1 and seen[-1] == best:
            raise Imprecise  # As a point on the way, it is passed over; its leaf comes later.
        if seen[-1] == best:
            current_deadline.get().run_out_of_time()
            raise Halted
        return judge(self, z)

    with monkeypatch.context() as patch:
        patch.setattr(ConstrainedObjective, "_solution", halting)
        first = solve_it(checkpoint=tmp_path / "saved", time_limit=30)
    assert not first.optimal
    assert first.lower_bound <= expected.rss
    assert solve_it(checkpoint=tmp_path / "saved").z.tolist() == list(best)


def test_a_quadratic_result_stops_at_a_gap_keeps_a_start_and_pickles():
    rng = np.random.default_rng(0)
    X, cap = rng.standard_normal((70, 60)), LinearConstraint(rng.random(60), ub=8)
    given = {"P": X.T @ X, "q": 20 * rng.standard_normal(60), "bounds": (0, 1), "constraints": cap}
    best, near = intlsq.miqp(**given), intlsq.miqp(**given, gap=0.2)
    assert near.lower_bound <= best.fun <= near.fun < 0
    assert near.gap <= 0.2
    started = pickle.loads(pickle.dumps(intlsq.miqp(**given, start=best.x, node_limit=0)))
    assert started.fun == best.fun
    assert "fun=" in repr(started)


SLOW = ("slay07m", "slay08m", "watercontamination0202r")


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(corpus.CORPUS.glob("minlplib/*.npz")) if path.stem not in SLOW],
    ids=lambda path: path.stem,
)
def test_published_optima(path):
    problem, constant, best = corpus.quadratic(path)
    result = intlsq.miqp(**problem, time_limit=60, workers=1)
    assert result.optimal
    assert result.fun + constant == pytest.approx(best, rel=1e-6, abs=1e-6)
