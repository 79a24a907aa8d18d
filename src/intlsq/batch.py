"""Many problems in one call."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import arrays, complexes, engine, options
from .engine import (
    DECLINED,
    Answers,
    Constraints,
    Control,
    Floats,
    Indices,
    Integers,
    Model,
    Request,
    one_call,
)
from .errors import InputError
from .options import ProgressOption
from .problem import real_columns
from .result import BatchResult, Candidates
from .rows import ConstraintsOption, side_constraints

STEP_ENTRIES = 2**15


def solve_many(
    B: ArrayLike,
    Y: ArrayLike,
    p: int = 1,
    *,
    A: ArrayLike | None = None,
    bounds: Any = None,
    equality: Any = None,
    constraints: ConstraintsOption = None,
    x_bounds: object = None,
    weights: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    max_rss: ArrayLike | None = None,
    gap: float | None = None,
    abs_gap: float | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    workers: int | None = None,
    progress: ProgressOption = False,
    executor: Any = None,
) -> BatchResult:
    """Solve N problems in compiled code, over threads. The answers are those of `mils`.

    Args:
        B: One (m, n) matrix, which is reduced once, or a stack (N, m, n).
        Y: The right-hand sides, (N, m).
        p: How many points to return for each problem.
        A: One (m, k) matrix or a stack (N, m, k).
        bounds: `(lo, hi)`; each side is a number, (n,) or (N, n).
        weights: (m,) or (N, m).
        max_rss: A number or (N,).
        start: One point for all problems, (n,); one for each, (N, n); or several, (N, count, n).
        time_limit: For the whole call. Easy problems are answered before hard ones.
        node_limit: For each problem. The other options mean what they do in `ils`.

    Raises:
        InputError: An argument cannot be used. Like the other errors of `ils`, it names the
            problem at fault by its index.

    Examples:
        >>> import intlsq
        >>> batch = intlsq.solve_many([[2.0, 1.0], [1.0, 1.0]], [[3.4, 1.2], [0.1, 2.2]])
        >>> batch.z.tolist(), bool(batch.optimal.all())
        ([[2, -1], [-2, 4]], True)
    """
    control = Control(
        options.limits(time_limit, node_limit, workers, progress, None, executor, gap, abs_gap)
    )
    stack = _Stack(
        A, B, Y, p, max_rss, (bounds, equality, constraints, x_bounds), (weights, cov), start
    )
    result = engine.solve_batch(stack, control)
    if stack.is_complex:
        candidates = _joined_in_place(result.candidates)
        result = BatchResult(candidates, result.status, result.lower_bound, result.nodes)
    return control.deliver(result)


def _steps(count: int, width: int) -> Iterator[slice]:
    """Yield slices of rows that are small enough to copy."""
    step = max(STEP_ENTRIES // max(width, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _joined_in_place(real: Candidates) -> Candidates:
    """Return complex candidates in the memory of the real ones, which are of no use after."""
    for array in (real.z, real.x):
        array.setflags(write=True)
    z, x = real.z.view(np.complex128), real.x.view(np.complex128)
    for rows in _steps(len(z), math.prod(z.shape[1:])):
        part = complexes.complex_candidates(Candidates(real.z[rows], real.x[rows], real.rss[rows]))
        z[rows], x[rows] = part.z, part.x
    return Candidates(z, x, real.rss)


class _Stack:
    """Checked problems. They are converted a chunk at a time, so no copy grows with N."""

    def __init__(
        self, A: Any, B: Any, Y: Any, p: Any, max_rss: Any, constraints: Any, norm: Any, start: Any
    ) -> None:
        given = A, B, Y
        Y = _stacked("Y", Y, 2, None)
        if Y.ndim != 2:
            raise InputError(f"Y must have shape (N, m), a row for each problem, not {Y.shape}")
        count, m = Y.shape
        B = _stacked("B", B, 3, (count, m))
        options.require_size("B", B.shape)
        A = _stacked("A", A, 3, (count, m)) if np.ndim(A) == 3 else real_columns(A, m)
        A, B, Y = map(_with_every_digit, given, (A, B, Y))
        weights, self.cov = _norm(norm, count, m)
        self.is_complex = any(map(arrays.holds_complex, (A, B, Y, self.cov)))
        (bounds, equality, rows, x_bounds), n = constraints, B.shape[-1]
        sides = _given_sides(bounds, count, n, self.is_complex)
        self._box_is_raw = sides is not None
        box = sides or options.box(bounds, n, is_complex=self.is_complex, count=count)
        self.C, self.d = options.equations(equality, n, is_complex=self.is_complex)
        self.side = None
        if not (rows is x_bounds is None):
            self.side = side_constraints(rows, x_bounds, A.shape[-1], n, is_complex=self.is_complex)
        # `scale` holds the weights themselves until a chunk is converted.
        weights = one_call.NOTHING if weights is None else weights
        self.arrays = one_call.Arrays(A, B, Y, weights, _rss_limits(max_rss, count), box)
        self.k, self.n = (X.shape[-1] * (1 + self.is_complex) for X in (A, B))
        self.p = arrays.count("p", p)
        options.points(p, None, self.n)
        self.entries = m * (1 + self.is_complex) * (self.k + self.n + 1)
        self._shared = A.ndim == B.ndim == 2 and (weights.ndim == 1 or not weights.size)
        self._starts = _starts(start, count, n, self.is_complex)
        self._models: list[Model] = []

    def __len__(self) -> int:
        return len(self.arrays.Y)

    def part(self, which: slice | Indices) -> _Stack:
        part = copy.copy(self)
        part.arrays = self.arrays.part(which)
        part._starts = None if self._starts is None else self._starts[which]
        return part

    def _converted(self, given: one_call.Arrays) -> tuple[one_call.Arrays, Any, Any]:
        """Return the arrays as real float64, with its weights and covariance."""
        weights, cov = given.scale.astype(float) if given.scale.size else None, self.cov
        A, B, Y = (_packed(X, complex if self.is_complex else float) for X in given[:3])
        if self.is_complex:
            A, B, Y = complexes.real_matrix(A), complexes.real_matrix(B), complexes.real_vector(Y)
            weights, cov = complexes.real_norm(weights, cov)
        box = given.box
        if self._box_is_raw:
            box = options.box(box, given.B.shape[-1], is_complex=self.is_complex, count=len(Y))
        box = box and (_packed(box[0]), _packed(box[1]))
        return one_call.Arrays(A, B, Y, given.scale, _packed(given.max_rss), box), weights, cov

    def offer(self, nodes: int) -> Answers | None:
        m = self.arrays.Y.shape[1] * (1 + self.is_complex)
        if not one_call.fits(m, self.k + self.n, self.p) or len(self.C) or self.side:
            return None
        given, weights, cov = self._converted(self.arrays)
        scale = one_call.row_scales(weights, cov)
        if scale is None:
            return None
        answers = self._offer_rounded(given._replace(scale=scale), nodes)
        # Kernels have seen only the floats of long integers, so those answers count as declined.
        for own, ndim in zip(self.arrays[:3], (2, 2, 1), strict=True):
            if own.dtype.kind in "iuO":
                is_long = np.broadcast_to(_is_long(own, ndim), len(self))
                answers.found[is_long[: len(answers)]] = DECLINED
        return answers

    def _offer_rounded(self, given: one_call.Arrays, nodes: int) -> Answers:
        box = given.box
        if not (box and (empty := (box[0] > box[1]).any(axis=-1)).any()):
            return one_call.offer(given, self.p, nodes)
        # Bounds that hold no integer must not reach a kernel, nor keep the other problems from it.
        mended = box[0], np.maximum(*box)
        answers = one_call.offer(given._replace(box=mended), self.p, nodes)
        hopeless = np.broadcast_to(empty, len(self))[: len(answers)]
        answers.found[hopeless] = answers.nodes[hopeless] = 0
        return answers

    def single(self, i: int) -> Request:
        own = self.arrays.part(slice(i, i + 1))
        given, weights, cov = self._converted(own)
        if self._models:
            model = self._models[0]
        else:
            A, B = (X[0] if X.ndim == 3 else X for X in given[:2])
            weights = None if weights is None else weights.reshape(-1)
            model = Model(A, B, weights, cov, self._rest_of_matrices(own))
            self._models += [model] * self._shared
        y_rest = arrays.rounded_off(own.Y[0], own.Y[0].astype(complex))
        if y_rest is not None and self.is_complex:
            y_rest = complexes.real_rest(y_rest)
        most = given.max_rss[0, 0] if given.max_rss.size else math.inf
        constraints = Constraints.of(given.box, self.C, self.d)
        start = None if self._starts is None else self._starts[i]
        return Request(model, given.Y[0], constraints, self.p, most, start, y_rest, self.side)

    def _rest_of_matrices(self, own: one_call.Arrays) -> Integers | None:
        A, B = (X[0] if X.ndim == 3 else X for X in own[:2])
        rest = arrays.joined_rests((A, A.astype(complex)), (B, B.astype(complex)))
        return (
            complexes.real_rest(rest, A.shape[1]) if rest is not None and self.is_complex else rest
        )


def _with_every_digit(value: object, array: NDArray[np.inexact]) -> NDArray[np.generic]:
    """Return the checked array, or one of Python's numbers if it has rounded long integers."""
    if array.dtype.kind not in "fc" or _is_plain(value, "fc") or not array.size:
        return array
    rest = arrays.rounded_off(value, array)
    if rest is None:
        return array
    exact, is_long = array.astype(object), rest != 0
    exact[is_long] = rest[is_long] + np.array([int(v) for v in array.real[is_long]], object)
    return exact


def _is_long(X: NDArray[np.generic], ndim: int) -> NDArray[np.bool_]:
    """Return which problems have an entry that float64 may round. Each has `ndim` axes of X."""
    is_long = np.abs(X.astype(complex).real) >= arrays.EXACT_IN_FLOAT
    return np.asarray(is_long.any(axis=tuple(range(-ndim, 0))))


def _packed(array: NDArray[Any], dtype: type = float) -> NDArray[Any]:
    return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED"])


def _is_plain(value: Any, kinds: str) -> bool:
    return type(value) in (np.ndarray, np.memmap) and value.dtype.kind in kinds


def _given_sides(bounds: Any, count: int, n: int, is_complex: bool) -> Any:
    """Return checked bounds as they came, if a side is an (N, n) array. Otherwise return None."""
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        return None
    own = [_is_plain(side, "biufc") and side.shape == (count, n) for side in bounds]
    sides = tuple(np.asarray(side) if isinstance(side, int | float) else side for side in bounds)
    shared = [_is_plain(side, "biufc") and side.ndim < 2 for side in sides]
    if not (any(own) and all(np.logical_or(own, shared))):
        return None
    for rows in _steps(count, n):
        part = [side[rows] if side.ndim == 2 else side for side in sides]
        try:
            options.box(part, n, is_complex=is_complex, count=rows.stop - rows.start)
        except InputError:
            return None  # A check of the whole will name the problem by its right index.
    return sides


def _stacked(name: str, value: Any, ndim: int, shape: tuple[int, int] | None) -> NDArray[Any]:
    """Return one problem's array or a stack of them, finite, in the dtype that it came in."""
    plain = _is_plain(value, "biufc")
    array = np.asarray(value) if plain else arrays.numeric(name, value, complex_ok=True)
    if shape and array.shape[:-1] not in (shape, shape[1:]):
        raise InputError(
            f"{name} has shape {array.shape}, but Y has shape {shape}, so it must be "
            f"({shape[1]}, columns) or ({shape[0]}, {shape[1]}, columns)"
        )
    if array.ndim != ndim:
        return arrays.require_finite(name, array)
    for rows in _steps(len(array), math.prod(array.shape[1:])):
        finite = np.isfinite(array[rows])
        if not finite.all():
            i = rows.start + int(np.unravel_index(finite.argmin(), finite.shape)[0])
            arrays.require_finite(f"problem {i}: {name}[{i}]", array[i])
    return array


def _norm(norm: Any, count: int, m: int) -> tuple[Any, Any]:
    weights, cov = norm
    if cov is None and weights is not None and np.shape(weights) == (count, m):
        real = weights if _is_plain(weights, "biuf") else arrays.numeric("weights", weights)
        weights = _stacked("weights", real, 2, None)
        return (options.require_weights(weights) if weights.min(initial=0) < 0 else weights), None
    return options.norm(weights, cov, m, complex_ok=True)


def _starts(start: Any, count: int, n: int, is_complex: bool) -> Floats | None:
    """Return the points to begin from as (N, points, real unknowns)."""
    if start is None:
        return None
    points = arrays.require_finite("start", arrays.numeric("start", start, complex_ok=is_complex))
    if points.shape == (n,):
        points = np.broadcast_to(points, (count, n))
    if points.ndim not in (2, 3) or (len(points), points.shape[-1]) != (count, n):
        raise InputError(
            f"start has shape {points.shape}, but must be ({n},), ({count}, {n}) "
            f"or ({count}, points, {n})"
        )
    points = points if points.ndim == 3 else points[:, None, :]
    return complexes.real_vector(points) if is_complex else points


def _rss_limits(max_rss: Any, count: int) -> Floats:
    if max_rss is None:
        return one_call.NOTHING
    values = arrays.numeric("max_rss", max_rss)
    if values.shape not in ((), (count,)) or not (values >= 0).all():
        raise InputError(f"max_rss must be one number or {count}, and none negative or NaN")
    return np.broadcast_to(values, count)[:, None]
