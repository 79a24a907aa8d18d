"""A checked problem without its y, and the choice between the one-call kernels and the engine."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import arrays, complexes, engine, options
from .engine import Answers, Constraints, Control, Floats, Limits, Model, Request, one_call
from .errors import InputError
from .result import Result
from .rows import NOT_FOR_COMPLEX, ConstraintsOption, side_constraints


class CheckedProblem:
    """A, B, the norm and the constraints, all real. A complex problem is twice its size here.

    Attributes:
        rest: What float64 has rounded off long integers in [A, B], if anything.
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        bounds: Any,
        equality: Any,
        weights: Any,
        cov: Any,
        constraints: ConstraintsOption = None,
        x_bounds: object = None,
        *,
        lift: bool = False,
    ) -> None:
        if len(shape := getattr(B, "shape", ())) == 2:
            options.require_size("B", shape)
        given = A, B
        B = arrays.matrix("B", B, complex_ok=True)
        options.require_size("B", B.shape)
        self.rows = m = len(B)
        n = B.shape[1]
        A = real_columns(A, m)
        weights, cov = options.norm(weights, cov, m, complex_ok=True)
        self.is_complex = lift or any(v is not None and v.dtype.kind == "c" for v in (A, B, cov))
        self.box = options.box(bounds, n, is_complex=self.is_complex)
        self.C, self.d = options.equations(equality, n, is_complex=self.is_complex)
        self.side = None
        if not (constraints is x_bounds is None):
            self.side = side_constraints(
                constraints, x_bounds, A.shape[1], n, is_complex=self.is_complex
            )
        self.A, self.B, self.weights, self.cov = A, B, weights, cov
        self.rest = arrays.joined_rests(*zip(given, (A, B), strict=True))
        if self.is_complex:
            self._make_matrices_real()
        self._memories: dict[int, list[Floats]] | None = None

    def _make_matrices_real(self) -> None:
        if self.rest is not None:
            self.rest = complexes.real_rest(self.rest, self.A.shape[1])
        self.A, self.B = complexes.real_matrix(self.A), complexes.real_matrix(self.B)
        self.weights, self.cov = complexes.real_norm(self.weights, self.cov)

    def keep(self) -> None:
        """Take a copy of the matrices, check their rank, and keep work on them for later calls."""
        k = self.A.shape[1]
        self.A, self.B = self.model.M[:, :k], self.model.M[:, k:]
        self._memories = {}
        if one_call.fits(len(self.B), k + self.B.shape[1], 1):
            self.A, self.B = self.A.copy(), self.B.copy()
        if not (len(self.C) or self.side):
            engine.require_rank(self.model, self.constraints, Control())

    @cached_property
    def model(self) -> Model:
        """The engine's form of the matrices."""
        model = Model(self.A, self.B, self.weights, self.cov, self.rest)
        if self.is_complex:
            model.labels = np.concatenate(
                [np.tile(np.arange(n // 2), 2) for n in (model.k, model.n)]
            )
        return model

    @cached_property
    def constraints(self) -> Constraints:
        """The engine's form of the bounds and the equalities."""
        return Constraints.of(self.box, self.C, self.d)

    @cached_property
    def _lifted(self) -> CheckedProblem:
        """The same matrices with complex unknowns, for a complex y."""
        if self.side:
            raise InputError(NOT_FOR_COMPLEX)
        lifted = copy.copy(self)
        for cached in ("model", "constraints"):
            vars(lifted).pop(cached, None)
        lifted.is_complex = True
        lifted.box = self.box and (np.tile(self.box[0], 2), np.tile(self.box[1], 2))
        lifted.C, lifted.d = options.equations((self.C, self.d), self.B.shape[1], is_complex=True)
        lifted._memories = None
        lifted._make_matrices_real()
        return lifted

    def solve(
        self,
        y: Any,
        p: Any,
        max_rss: Any,
        start: Any,
        limits: Limits,
        started: float,
        spent: int | None = None,
    ) -> Result:
        """Check the rest of the input, and solve. `spent` nodes mean that a kernel has declined."""
        given = y
        y = arrays.vector("y", y, complex_ok=True)
        if len(y) != self.rows:
            raise InputError(f"y has {len(y)} entries, but B has {self.rows} rows")
        if y.dtype.kind == "c" and not self.is_complex:
            return self._lifted.solve(given, p, max_rss, start, limits, started)
        p, max_rss = options.points(p, max_rss, self.B.shape[1])
        start = options.starts(
            start, self.B.shape[1] // (1 + self.is_complex), is_complex=self.is_complex
        )
        y_rest = arrays.rounded_off(given, y)
        if y_rest is not None and self.is_complex:
            y_rest = complexes.real_rest(y_rest)
        y = complexes.real_vector(y) if self.is_complex else np.ascontiguousarray(y)
        is_for_kernels = spent is self.rest is y_rest is self.side is None
        answers = self._offer(y, p, max_rss, limits) if is_for_kernels else None
        if answers is not None:
            if answers.found[0] >= 0:
                return self._presented(one_call.deferred(Result, answers.reply, self.A.shape[1]))
            spent = int(answers.nodes[0])
        request = Request(self.model, y, self.constraints, p, max_rss, start, y_rest, self.side)
        return engine.solve_one(request, Control(limits, started, spent or 0), self._presented)

    def _presented(self, result: Result) -> Result:
        if not self.is_complex:
            return result
        candidates = complexes.complex_candidates(result.candidates)
        return Result(candidates, result.status, result.lower_bound, result.nodes)

    def _offer(self, y: Floats, p: int | None, max_rss: float, limits: Limits) -> Answers | None:
        """Return the one-call kernels' answer, or None if they cannot be asked."""
        unknowns = self.A.shape[1] + self.B.shape[1]
        if p is None or limits.checkpoint is not None or not one_call.fits(len(y), unknowns, p):
            return None
        scale = one_call.row_scales(self.weights, self.cov)
        if scale is None or len(self.C) or (self.box and (self.box[0] > self.box[1]).any()):
            return None
        A, B = np.ascontiguousarray(self.A), np.ascontiguousarray(self.B)
        limit = one_call.NOTHING if max_rss == math.inf else np.array([[max_rss]])
        kept = None if self._memories is None else self._memories.setdefault(p, [])
        given = one_call.Arrays(A, B, y[None, :], scale, limit, self.box)
        return one_call.offer(given, p, one_call.budget(limits.node_limit), kept)


def real_columns(A: Any, m: int) -> NDArray[Any]:
    """Return A checked, or a matrix of no columns in its place."""
    if A is None:
        return np.zeros((m, 0))
    A = arrays.matrix("A", A, complex_ok=True)
    if not A.size:
        return np.zeros((m, 0))
    options.require_size("A", A.shape)
    if len(A) != m:
        raise InputError(f"A has {len(A)} rows, but B has {m}")
    return A
