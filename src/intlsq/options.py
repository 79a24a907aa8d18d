"""Check the options that the public functions share. Each means the same wherever it appears."""

from __future__ import annotations

import itertools
import math
import numbers
import os
import reprlib
import sys
import traceback
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import arrays, complexes
from .engine import MAX_UNKNOWNS, Floats, Integers, Limits, most_candidates
from .errors import InputError
from .result import Progress

ProgressOption = bool | Callable[[Progress], Any]
PathOption = str | os.PathLike[str] | None
Pairs = Sequence[Sequence[Any]]

MOST_WORKERS = 4096


def limits(
    time_limit: object = None,
    node_limit: object = None,
    workers: object = None,
    progress: ProgressOption = False,
    checkpoint: object = None,
    executor: Executor | None = None,
    gap: object = None,
    abs_gap: object = None,
) -> Limits:
    """Return the options that say how a call may spend its time."""
    seconds = math.inf if time_limit is None else arrays.amount("time_limit", time_limit)
    unlimited = node_limit is None or (isinstance(node_limit, float) and node_limit == math.inf)
    nodes = math.inf if unlimited else min(arrays.count("node_limit", node_limit, 0), 1e30)
    if workers is not None and arrays.count("workers", workers) > MOST_WORKERS:
        raise InputError(f"workers must be at most {MOST_WORKERS}, not {workers}")
    if not (progress is None or isinstance(progress, bool | np.bool_) or callable(progress)):
        raise InputError(f"progress must be True, False or a function, not {progress!r}")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be the path of a file, not {checkpoint!r}")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a Dask Client or a concurrent.futures.Executor, not {executor!r}"
        )
    path = None if checkpoint is None else os.fsdecode(checkpoint)
    threads = None if workers is None else arrays.count("workers", workers)
    relative = 0.0 if gap is None else arrays.amount("gap", gap)
    absolute = None if abs_gap is None else arrays.amount("abs_gap", abs_gap)
    return Limits(seconds, nodes, threads, progress or False, path, executor, relative, absolute)


def starts(start: ArrayLike | None, n: int, *, is_complex: bool = False) -> Floats | None:
    """Return the points to begin from as rows, for n unknowns that may be complex."""
    if start is None:
        return None
    points = arrays.require_finite("start", arrays.numeric("start", start, complex_ok=is_complex))
    if points.shape == (n, 1) or (points.ndim < 2 and points.size == n):
        points = points.reshape(1, n) if n > 1 else points.reshape(-1, 1)
    if points.ndim != 2 or points.shape[1] != n:
        raise InputError(
            f"start has shape {points.shape}; give one point of {n} unknowns, or a row for each"
        )
    return complexes.real_vector(points) if is_complex else points


def points(p: Any, max_rss: Any, n: int) -> tuple[int | None, float]:
    """Return how many points are wanted, and the greatest rss that they may have."""
    ceiling = math.inf if max_rss is None else arrays.amount("max_rss", max_rss)
    if p is None and ceiling == math.inf:
        raise InputError("p=None asks for every point within max_rss, so give a finite max_rss")
    if p is not None and arrays.count("p", p) > most_candidates(n):
        raise InputError(
            f"p = {p} is more than the {most_candidates(n):,} points of {n} unknowns that fit in "
            "the memory allowed for candidates; ask for fewer"
        )
    return None if p is None else int(p), ceiling


def require_size(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a matrix with no entries or too many columns."""
    if 0 in shape[-2:]:
        raise InputError(f"{name} has shape {shape}; it needs at least one row and one column")
    if shape[-1] > MAX_UNKNOWNS:
        raise InputError(
            f"{name} has {shape[-1]:,} columns, above the limit of {MAX_UNKNOWNS:,} unknowns; "
            "split the problem"
        )


def norm(weights: Any, cov: Any, m: int, *, complex_ok: bool) -> tuple[Any, Any]:
    """Return the weights and the covariance; a diagonal covariance as a vector."""
    if weights is not None and cov is not None:
        raise InputError("give weights or cov, not both")
    if weights is not None:
        weights = arrays.vector("weights", weights)
        if len(weights) != m:
            raise InputError(f"weights has {len(weights)} entries, but B has {m} rows")
        return require_weights(weights).copy(), None
    if cov is None:
        return None, None
    return None, definite("cov", arrays.covariance("cov", cov, m, complex_ok=complex_ok))


def require_weights(weights: Floats) -> Floats:
    """Return finite weights, or name one that is negative."""
    if (weights < 0).any():
        at = np.unravel_index(weights.argmin(), weights.shape)
        raise InputError(f"weights{list(map(int, at))} is {weights[at]}; none may be negative")
    return weights


def definite(name: str, S: NDArray[Any]) -> NDArray[Any]:
    """Return a symmetric matrix that is positive definite, or only its diagonal if that is all."""
    variances = S.diagonal().real
    remedy = "a covariance needs positive eigenvalues, so check it or add a little to its diagonal"
    if not (variances > 0).all():
        j = int(variances.argmin())
        raise InputError(
            f"{name} is not positive definite: {name}[{j}, {j}] is {S[j, j]}; {remedy}"
        )
    if np.count_nonzero(S) == len(S):
        return variances.copy()
    scales = 1 / np.sqrt(variances)
    try:
        with np.errstate(all="ignore"):
            np.linalg.cholesky(S * scales * scales[:, None])
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not positive definite; {remedy}") from None
    return S


def box(bounds: Any, n: int, *, is_complex: bool, count: int = 0) -> tuple[Floats, Floats] | None:
    """Return the bounds rounded inward, or None if none is finite.

    They are (n,), or (count, n) for a batch whose problems have their own. A complex problem's
    have those of the real parts, then those of the imaginary parts.
    """
    if bounds is None:
        return None
    try:
        box = _box(bounds, n, is_complex, count)
    except InputError as error:
        if not _is_list_of_pairs(bounds, n):
            raise
        raise InputError(f"{error}. {_as_sides(bounds)}") from None
    if n == 2 and count != 2 and _is_list_of_pairs(bounds, n) and _is_likely_misread(bounds):
        lo, hi = bounds
        _warn(f"bounds={bounds!r} is read as lo = {lo!r} and hi = {hi!r}. {_as_sides(bounds)}")
    return box


def _is_list_of_pairs(bounds: object, n: int) -> bool:
    """Return whether the bounds could be SciPy's: a pair of numbers for each unknown."""
    if not (isinstance(bounds, list | tuple) and len(bounds) == n):
        return False
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in bounds):
        return False
    return all(end is None or isinstance(end, numbers.Real) for pair in bounds for end in pair)


def _is_likely_misread(pairs: Pairs) -> bool:
    """Return whether two pairs are written as SciPy's are, and mean something else there."""
    first, second = pairs
    if first[1] == second[0] or any(None not in pair and pair[0] > pair[1] for pair in pairs):
        return False
    return first == second or (isinstance(pairs, list) and isinstance(first, tuple))


def _as_sides(pairs: Pairs) -> str:
    lo, hi = (reprlib.repr(list(side)) for side in zip(*pairs, strict=True))
    return f"If these are (min, max) for each unknown, as in SciPy, write bounds=({lo}, {hi})"


def _warn(message: str) -> None:
    """Warn at the line that called into the package."""
    inside = itertools.takewhile(
        lambda entry: entry[0].f_globals.get("__package__") == __package__,
        traceback.walk_stack(sys._getframe()),
    )
    warnings.warn(message, stacklevel=1 + len(list(inside)))


def real_box(name: str, bounds: object, n: int, unknown: str) -> tuple[Floats, Floats]:
    """Return bounds on n real unknowns, which are infinite where none is given."""
    lo, hi = _sides(name, (None, None) if bounds is None else bounds, n, unknown, False, 0)
    return lo + 0.0, hi + 0.0


def _box(bounds: Any, n: int, is_complex: bool, count: int) -> tuple[Floats, Floats] | None:
    lo, hi = _sides("bounds", bounds, n, "z", is_complex, count)
    if np.isinf(lo).all() and np.isinf(hi).all():
        return None
    return np.ceil(lo, order="C") + 0.0, np.floor(hi, order="C") + 0.0


def _sides(
    name: str, bounds: Any, n: int, unknown: str, is_complex: bool, count: int
) -> tuple[Floats, Floats]:
    try:
        lo, hi = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair (lo, hi) of numbers or vectors") from None
    matrix = {"z": "B", "x": "A", "v": "P"}[unknown]
    lo, hi = np.broadcast_arrays(
        _side(f"{name}' lo", lo, -np.inf, (matrix, n), is_complex, count),
        _side(f"{name}' hi", hi, np.inf, (matrix, n), is_complex, count),
    )
    crossed = (lo > hi) | (lo == np.inf) | (hi == -np.inf)
    if crossed.any():
        at = np.unravel_index(crossed.argmax(), crossed.shape)
        where = f"{unknown}[{at[-1] % n}]" + (f" of problem {at[0]}" if len(at) == 2 else "")
        raise InputError(f"{name} leave {where} no room: lo = {lo[at]} and hi = {hi[at]}")
    return lo, hi


def _side(
    name: str, value: Any, missing: float, columns: tuple[str, int], is_complex: bool, count: int
) -> Floats:
    matrix, n = columns
    if type(value) in (int, float) and abs(value) < arrays.EXACT_IN_FLOAT:
        return np.full(2 * n if is_complex else n, float(value))
    if isinstance(value, list | tuple):
        value = [missing if entry is None else entry for entry in value]
    side = arrays.numeric(name, missing if value is None else value, complex_ok=is_complex)
    if np.isnan(side).any():
        raise InputError(f"{name} holds NaN; write an infinity for no bound")
    if (rest := arrays.rounded_off(value, side)) is not None:
        # Rounded inward, a long integer would cut off points. Near it the engine proves nothing.
        is_inward = rest < 0 if missing < 0 else rest > 0
        side = side + np.where(is_inward, np.copysign(np.spacing(side.real), missing), 0.0)
    if not (count and side.shape == (count, n)):
        if side.size not in (1, n) or (n and side.size != max(side.shape, default=1)):
            raise InputError(f"{name} has shape {side.shape}, but {matrix} has {n} columns")
        side = np.broadcast_to(side.reshape(-1), n)
    if not is_complex:
        return side
    return np.concatenate([side.real, side.imag if side.dtype.kind == "c" else side], axis=-1)


def equations(equality: Any, n: int, *, is_complex: bool) -> tuple[Integers, Integers]:
    """Return C and d as int64; for a complex problem, on the real and then the imaginary parts."""
    if equality is None:
        return np.zeros((0, 2 * n if is_complex else n), np.int64), np.zeros(0, np.int64)
    try:
        rows, totals = equality
    except (TypeError, ValueError):
        raise InputError("equality must be a pair (C, d), which means C z = d") from None
    C, d = (_integers(f"equality's {x}", v, is_complex) for x, v in (("C", rows), ("d", totals)))
    C, d = [np.atleast_2d(part) for part in C], [part.reshape(-1) for part in d]
    if C[0].ndim != 2 or C[0].shape[1] != n:
        raise InputError(f"equality's C has shape {C[0].shape}, but B has {n} columns")
    if len(d[0]) != len(C[0]):
        raise InputError(f"equality's d has {len(d[0])} entries, but C has {len(C[0])} rows")
    if is_complex:
        return np.block([[C[0], -C[1]], [C[1], C[0]]]), np.concatenate(d)
    return C[0], d[0]


def _integers(name: str, value: Any, is_complex: bool) -> list[Integers]:
    """Return the real and imaginary parts as int64, keeping every digit of integer input."""
    array = arrays.require_finite(name, arrays.numeric(name, value, complex_ok=is_complex))
    if (array != np.rint(array)).any() or np.abs(array).max(initial=0) >= 2.0**63:
        raise InputError(f"{name} must hold whole numbers that fit int64; scale the equation")
    given = np.asarray(array if hasattr(value, "toarray") else value)
    real = given if given.dtype.kind in "iu" else array.real
    return [real.astype(np.int64), array.imag.astype(np.int64)]
