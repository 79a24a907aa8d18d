"""The other solvers, each called in its fastest way from Python."""

import contextlib
import ctypes
import math
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from .measure import Unavailable, need


class Answer(NamedTuple):
    """A peer's time and best point. It is `capped` if stopped, and may then have no point."""

    seconds: float
    z: np.ndarray | None
    capped: bool


@contextlib.contextmanager
def muted_stderr():
    saved = os.dup(2)
    try:
        with open(os.devnull, "w") as sink:
            os.dup2(sink.fileno(), 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


class Rtklib:
    """RTKLIB's C function `lambda`, with every pointer made before the clock starts."""

    def __init__(self, problems, p=2):
        folder = Path(need("pyrtklib5").__file__).parent
        self._function = ctypes.CDLL(str(next(folder.glob("pyrtklib5*.so"))))["lambda"]
        self._buffers = [
            (np.array(a), np.asfortranarray(Q), np.zeros((p, len(a))), np.zeros(p))
            for a, Q in problems
        ]
        self._calls = [
            (len(arrays[0]), p, *(ctypes.c_void_p(array.ctypes.data) for array in arrays))
            for arrays in self._buffers
        ]

    def run(self):
        """Solve every problem; return a code for each, which is not 0 where RTKLIB gave up."""
        function = self._function
        return [function(*call) for call in self._calls]

    def run_from_arrays(self):
        """The same, with the pointers made in each call, as a caller who holds arrays must."""
        function, pointer = self._function, ctypes.c_void_p
        return [
            function(len(a), len(s), *[pointer(array.ctypes.data) for array in (a, Q, F, s)])
            for a, Q, F, s in self._buffers
        ]

    def points(self):
        return [np.rint(F) for _, _, F, _ in self._buffers]


FPYLLL_SCALE = 2**30


def fpylll(B, y, cap):
    """Time LLL, BKZ-20 and an unpruned enumeration, which is stopped after `cap` seconds."""
    fp, alarm = need("fpylll"), need("cysignals.alarm")
    n = B.shape[1]
    basis = fp.IntegerMatrix.from_matrix(np.rint(B.T * FPYLLL_SCALE).astype(np.int64).tolist())
    target = np.rint(y * FPYLLL_SCALE).tolist()
    start = time.perf_counter()
    fp.LLL.reduction(basis)
    fp.BKZ.reduction(basis, fp.BKZ.Param(20, flags=fp.BKZ.AUTO_ABORT))
    gso = fp.GSO.Mat(basis)
    gso.update_gso()
    covers_every_target = sum(gso.r()) / 4
    try:
        alarm.alarm(cap)
        found = fp.Enumeration(gso).enumerate(
            0, n, covers_every_target, 0, gso.from_canonical(target)
        )
    except alarm.AlarmInterrupt:
        return Answer(time.perf_counter() - start, None, capped=True)
    finally:
        alarm.cancel_alarm()
    seconds = time.perf_counter() - start
    closest = np.array(basis.multiply_left([round(c) for c in found[0][1]])) / FPYLLL_SCALE
    return Answer(seconds, np.rint(np.linalg.solve(B, closest)), capped=False)


OPEN = -math.inf, math.inf


class Programme(NamedTuple):
    """min v'Pv / 2 + q'v + r with lo <= v <= hi and row_lo <= A v <= row_hi, as peers take it."""

    P: np.ndarray
    q: np.ndarray
    r: float
    is_integer: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    A: np.ndarray
    row_lo: np.ndarray
    row_hi: np.ndarray

    def value(self, v):
        return v @ self.P @ v / 2 + self.q @ v + self.r

    def sides(self):
        """Yield the rows as (sense, matrix, right-hand sides)."""
        equal = self.row_lo == self.row_hi
        for sense, side, which in (
            ("=", self.row_lo, equal),
            (">", self.row_lo, ~equal),
            ("<", self.row_hi, ~equal),
        ):
            if (kept := which & np.isfinite(side)).any():
                yield sense, self.A[kept], side[kept]

    def rounded(self, v):
        return np.where(self.is_integer, np.rint(v), v)


def quadratic(P, q, r=0.0, integrality=1, bounds=OPEN, constraints=()):
    """Return the programme for the arguments of `miqp`."""
    n = len(q)
    rows = constraints if isinstance(constraints, list | tuple) else [constraints]
    A = np.vstack([np.zeros((0, n)), *(np.pad(c.A, ((0, 0), (n - c.A.shape[1], 0))) for c in rows)])
    sides = (np.concatenate([[], *(getattr(c, side) for c in rows)]) for side in ("lb", "ub"))
    box = (np.broadcast_to(side, n).astype(float) for side in bounds)
    return Programme((P + P.T) / 2, q, r, np.broadcast_to(integrality, n) != 0, *box, A, *sides)


def least_squares(B, y, A=None, bounds=OPEN, x_bounds=OPEN, equality=None, constraints=None):
    """Return the programme for the arguments of `mils`."""
    M = B if A is None else np.hstack([A, B])
    n, k = B.shape[1], M.shape[1] - B.shape[1]
    rows = [] if constraints is None else [constraints]
    if equality is not None:
        rows.append(LinearConstraint(equality[0], equality[1], equality[1]))
    pairs = zip(x_bounds, bounds, strict=True)
    box = [np.append(np.broadcast_to(x, k), np.broadcast_to(z, n)) for x, z in pairs]
    return quadratic(2.0 * M.T @ M, -2.0 * y @ M, y @ y, np.arange(k + n) >= k, box, rows)


def gurobi(cap, B, y, p=1, **constraints):
    return gurobi_on(cap, least_squares(B, y, **constraints), p)


def cplex(cap, B, y, **constraints):
    return cplex_on(cap, least_squares(B, y, **constraints))


def gurobi_on(cap, given, p=1, gap=0):
    """Solve to a gap of zero on one thread. Building the model is not counted."""
    gp = need("gurobipy")
    settings = {"OutputFlag": 0, "Threads": 1, "MIPGap": gap, "TimeLimit": cap}
    if p > 1:
        settings |= {"PoolSearchMode": 2, "PoolSolutions": p}
    try:
        with gp.Env(params=settings) as env, gp.Model(env=env) as model:
            kinds = np.where(given.is_integer, "I", "C")
            v = model.addMVar(len(kinds), lb=given.lo, ub=given.hi, vtype=kinds)
            model.setMObjective(given.P / 2, given.q, given.r)
            for sense, A, side in given.sides():
                model.addMConstr(A, v, sense, side)
            model.optimize()
            point = given.rounded(v.X) if model.SolCount else None
            return Answer(model.Runtime, point, capped=model.Status == gp.GRB.TIME_LIMIT)
    except gp.GurobiError as error:
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise Unavailable("too large for Gurobi's bundled licence") from None
        raise Unavailable(f"Gurobi failed: {error}") from None


CPLEX_UNKNOWNS = 1000  # The most that its bundled licence takes.


def cplex_on(cap, given):
    """As `gurobi_on`, for the best point."""
    library = need("cplex")
    if len(given.q) > CPLEX_UNKNOWNS:
        raise Unavailable("too large for CPLEX's bundled licence")
    lo, hi = (np.clip(side, -1e20, 1e20).tolist() for side in (given.lo, given.hi))
    with library.Cplex() as model:
        for stream in ("log", "results", "warning", "error"):
            getattr(model, f"set_{stream}_stream")(None)
        model.parameters.threads.set(1)
        model.parameters.timelimit.set(cap)
        model.parameters.mip.tolerances.mipgap.set(0)
        kinds = "".join(np.where(given.is_integer, "I", "C"))
        model.variables.add(obj=given.q.tolist(), lb=lo, ub=hi, types=kinds)
        model.objective.set_quadratic(_sparse_rows(given.P))
        for sense, A, side in given.sides():
            senses = {"=": "E", ">": "G", "<": "L"}[sense] * len(A)
            model.linear_constraints.add(_sparse_rows(A), senses=senses, rhs=side.tolist())
        start = time.perf_counter()
        try:
            model.solve()
        except library.exceptions.CplexError as error:
            raise Unavailable(f"CPLEX failed: {error}") from None
        seconds, solution = time.perf_counter() - start, model.solution
        point = given.rounded(solution.get_values()) if solution.is_primal_feasible() else None
        return Answer(seconds, point, capped="time limit" in solution.get_status_string())


def _sparse_rows(X):
    return [[np.flatnonzero(row).tolist(), row[row != 0].astype(float).tolist()] for row in X]
