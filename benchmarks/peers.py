"""The other solvers, each called in its fastest way from Python."""

import contextlib
import ctypes
import math
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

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


def gurobi(cap, B, y, p=1, bounds=(-math.inf, math.inf), equality=None):
    """Solve to a gap of zero on one thread. Building the model is not counted."""
    gp = need("gurobipy")
    settings = {"OutputFlag": 0, "Threads": 1, "MIPGap": 0, "TimeLimit": cap}
    if p > 1:
        settings |= {"PoolSearchMode": 2, "PoolSolutions": p}
    try:
        with gp.Env(params=settings) as env, gp.Model(env=env) as model:
            z = model.addMVar(B.shape[1], lb=bounds[0], ub=bounds[1], vtype=gp.GRB.INTEGER)
            model.setMObjective(B.T @ B, -2 * B.T @ y, y @ y)
            if equality is not None:
                model.addMConstr(equality[0], z, "=", equality[1])
            model.optimize()
            point = np.rint(z.X) if model.SolCount else None
            return Answer(model.Runtime, point, capped=model.Status == gp.GRB.TIME_LIMIT)
    except gp.GurobiError as error:
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise Unavailable("too large for Gurobi's bundled licence") from None
        raise Unavailable(f"Gurobi failed: {error}") from None


CPLEX_UNKNOWNS = 1000  # The most that its bundled licence takes.


def cplex(cap, B, y, bounds=(-math.inf, math.inf), equality=None):
    """As `gurobi`, for the best point."""
    library, n = need("cplex"), B.shape[1]
    if n > CPLEX_UNKNOWNS:
        raise Unavailable("too large for CPLEX's bundled licence")
    lo, hi = (
        np.clip(np.broadcast_to(side, n), -1e20, 1e20).astype(float).tolist() for side in bounds
    )
    with library.Cplex() as model:
        for stream in ("log", "results", "warning", "error"):
            getattr(model, f"set_{stream}_stream")(None)
        model.parameters.threads.set(1)
        model.parameters.timelimit.set(cap)
        model.parameters.mip.tolerances.mipgap.set(0)
        model.variables.add(obj=(-2.0 * y @ B).tolist(), lb=lo, ub=hi, types="I" * n)
        model.objective.set_quadratic(_sparse_rows(2.0 * B.T @ B))
        if equality is not None:
            rows, totals = _sparse_rows(equality[0]), np.asarray(equality[1], float).tolist()
            model.linear_constraints.add(rows, senses="E" * len(rows), rhs=totals)
        start = time.perf_counter()
        try:
            model.solve()
        except library.exceptions.CplexError as error:
            raise Unavailable(f"CPLEX failed: {error}") from None
        seconds, solution = time.perf_counter() - start, model.solution
        point = np.rint(solution.get_values()) if solution.is_primal_feasible() else None
        return Answer(seconds, point, capped="time limit" in solution.get_status_string())


def _sparse_rows(X):
    return [[np.flatnonzero(row).tolist(), row[row != 0].astype(float).tolist()] for row in X]
