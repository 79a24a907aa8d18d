"""Fuzz rows, bounds on x and `miqp` against brute force: python -m tests.fuzz.rows SEED COUNT"""

import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import intlsq
from tests.brute_force import Programme, fractions

from .cases import pick


class Case(NamedTuple):
    solve: object
    programme: Programme
    z_box: tuple
    search: dict


def _rows(rng, k, planted):
    n, m = len(planted), int(rng.integers(0, 4))
    A = rng.integers(-3, 4, (m, n)) * (rng.random((m, n)) < 0.8) * 1.0
    A[:, :k] *= rng.random((m, 1)) < 0.6
    activity = A @ planted
    lo = activity - pick(rng, np.inf, np.inf, rng.integers(0, 3, m))
    hi = np.maximum(activity + rng.integers(-2, 3, m), lo)
    # Decimal rows are met exactly only as decimals. Those on x keep their exact form.
    divisors = np.where(A[:, :k].any(axis=1), pick(rng, 1, 4), pick(rng, 1, 10, 10, 1e-9, 3e7))
    A, lo, hi = A / divisors[:, None], lo / divisors, hi / divisors
    again = rng.integers(m, size=pick(rng, 0, 0, 1)) if m else []
    return np.vstack([A, -A[again]]), np.append(lo, -hi[again]), np.append(hi, -lo[again])


def _opened(rng, rows, box, k):
    """Return the same constraints, perhaps with the bounds on z moved into the rows."""
    if rng.random() < 0.7:
        return rows, box
    lo, hi = box[0].copy(), box[1].copy()
    lo[k:], hi[k:] = -np.inf, pick(rng, np.inf, 1e18)
    more = np.eye(len(lo))[k:], box[0][k:], box[1][k:]
    return tuple(map(np.concatenate, zip(rows, more, strict=True))), (lo, hi)


def draw(seed, index):
    rng = np.random.default_rng([seed, index])
    k = pick(rng, 0, 0, 1, 2)
    n = k + int(rng.integers(1, 5 - k))
    planted = rng.integers(-2, 3, n) + pick(rng, 0, 0, 1000) * rng.integers(-1, 2, n)
    lo, hi = planted - rng.integers(0, 3, n) * 1.0, planted + rng.integers(0, 3, n) * 1.0
    M = rng.standard_normal((max(n + int(rng.integers(-2, 3)), 1), n))
    M = pick(rng, M, M.round(1), np.rint(2 * M)) * (rng.random(n) < 0.9)
    M = M * pick(rng, 1, 1, 1, 2.0 ** rng.integers(-12, 13, n), 2.0**-70)
    y = M @ (planted + pick(rng, 0, 0.5, 2) * rng.standard_normal(n))
    if k and np.linalg.matrix_rank(M[:, :k].T @ M[:, :k]) == k:
        lo[:k], hi[:k] = pick(rng, lo[:k], -np.inf), pick(rng, hi[:k], np.inf)
    rows = _rows(rng, k, planted)
    given_rows, box = _opened(rng, rows, (lo, hi), k)
    constraints = [LinearConstraint(*given_rows)] * bool(len(given_rows[0]))
    search = {"p": pick(rng, 1, 1, 2, 5)} | pick(rng, {}, {}, {}, {"gap": 0.2}, {"node_limit": 2})
    if rng.random() < 0.4:
        solve, P, q, r = _quadratic(rng, M, y, k, box, constraints)
    else:
        solve, P, q, r = _least_squares(rng, M, y, k, box, constraints, search)
    return Case(solve, Programme(P, q, r, k, rows, (lo, hi)), (lo[k:], hi[k:]), search)


def _least_squares(rng, M, y, k, box, constraints, search):
    w = pick(rng, np.ones(len(y)), rng.uniform(0.5, 2, len(y)))
    model = {"bounds": (box[0][k:], box[1][k:]), "constraints": constraints, "weights": w}
    model |= {"x_bounds": (box[0][:k], box[1][:k])} if k else {}
    if rng.random() < 0.2:
        search["max_rss"] = float(rng.exponential() * np.sum(M**2))

    def solve(**options):
        result = intlsq.mils(M[:, :k], M[:, k:], y, **model, **options)
        found = result.candidates
        return result, np.hstack([found.x, found.z]), found.rss

    X, target, w = map(fractions, (M, y, w))
    return solve, 2 * (X.T * w) @ X, -2 * (X.T * w) @ target, w @ target**2


def _quadratic(rng, M, y, k, box, constraints):
    # Whole numbers keep P exactly convex in x.
    X = np.rint(2 * M / max(np.abs(M).max(), 1e-300)) if np.isfinite(box).all() else M * 0
    P, q = X.T @ X, rng.standard_normal(M.shape[1]).round(pick(rng, 0, 1, 9))
    if not np.isfinite(box).all():
        P = P + np.eye(len(P))
    elif rng.random() < 0.3:
        P[k:, k:] -= np.diag(rng.integers(0, 4, len(P) - k))
    q = q - P @ np.clip(0, *box).round() * pick(rng, 0, 1)
    order, is_integer = rng.permutation(len(q)), np.arange(len(q)) >= k
    shuffled = [LinearConstraint(c.A[:, order], c.lb, c.ub) for c in constraints]
    model = {"integrality": is_integer[order], "bounds": (box[0][order], box[1][order])}

    def solve(**options):
        result = intlsq.miqp(
            P[np.ix_(order, order)], q[order], **model, constraints=shuffled, **options
        )
        return result, result.candidates.x[:, np.argsort(order)], result.candidates.fun

    return solve, fractions(P), fractions(q), 0


def check(case):
    """Assert that a call is right, and that resuming it from a checkpoint ends it."""
    expected = case.programme.ranked(*case.z_box)
    expected = [v for v in expected if v <= case.search.get("max_rss", np.inf)]
    with tempfile.TemporaryDirectory() as folder:
        search = case.search | {"time_limit": 20}
        if "node_limit" in search:
            search["checkpoint"] = Path(folder, "saved")
            _judge(case, expected, *case.solve(**search))
            del search["node_limit"]
        result, points, values = case.solve(**search)
    assert result.status in ("optimal", "infeasible", "within_gap" if "gap" in search else "")
    _judge(case, expected, result, points, values)


def _judge(case, expected, result, points, values):
    programme, wanted = case.programme, expected[: case.search["p"]]
    exact = [programme.least([int(v) for v in point[programme.k :]]) for point in points]
    assert all(programme.holds(fractions(point)) for point in points)
    assert len({tuple(point[programme.k :]) for point in points}) == len(points)
    assert list(values) == pytest.approx(list(map(float, exact)), rel=1e-9, abs=1e-20)
    if result.status in ("optimal", "infeasible"):
        assert exact == wanted
        return
    assert not expected or result.lower_bound <= expected[0]
    if result.status == "within_gap":
        unseen = [v for v in expected if v not in exact]
        last = max(exact)
        assert len(exact) == case.search["p"]
        assert not unseen or unseen[0] >= last - abs(last) / 5 - 1e-20


if __name__ == "__main__":
    seed, count = map(int, sys.argv[1:])
    failures = 0
    for index in range(count):
        try:
            check(draw(seed, index))
        except Exception as error:
            failures += 1
            print(f"draw({seed}, {index}): {error!r:.200}", flush=True)
    sys.exit(f"{failures} of {count} failed" if failures else 0)
