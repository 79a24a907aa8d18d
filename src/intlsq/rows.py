"""Check `constraints` and `x_bounds`."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from . import arrays, options
from .engine import MAX_ROWS_AND_UNKNOWNS, Floats, Rows
from .errors import InputError


class LinearConstraint(Protocol):
    """lb <= A v <= ub, as `scipy.optimize.LinearConstraint` has it."""

    A: ArrayLike
    lb: ArrayLike
    ub: ArrayLike


ConstraintsOption = LinearConstraint | list[LinearConstraint] | tuple[LinearConstraint, ...] | None

NOT_FOR_COMPLEX = (
    "constraints and x_bounds need a real problem; write the real and imaginary parts as unknowns "
    "of their own"
)


def side_constraints(
    constraints: ConstraintsOption, x_bounds: object, k: int, n: int, *, is_complex: bool
) -> Rows | None:
    """Return the rows and bounds for k real and n integer unknowns, or None if they say nothing."""
    if is_complex:
        raise InputError(NOT_FOR_COMPLEX)
    if x_bounds is not None and not k:
        raise InputError("x_bounds bounds the real unknowns, but there is no A")
    x_lo, x_hi = options.real_box("x_bounds", x_bounds, k, "x")
    A, lo, hi = stacked(constraints, k, n)
    if np.isfinite([x_lo, x_hi]).any() or A[:, :k].any():
        return sized(Rows(A, lo, hi, x_lo, x_hi))
    return sized(Rows(A[:, k:], lo, hi, x_lo[:0], x_hi[:0])) if len(A) else None


def sized(rows: Rows) -> Rows:
    """Return the rows, unless the problem is too large for them."""
    _require_size(*rows.A.shape)
    return rows


def _require_size(rows: int, unknowns: int) -> None:
    if rows + unknowns > MAX_ROWS_AND_UNKNOWNS:
        raise InputError(
            f"{unknowns:,} unknowns and {rows:,} rows of constraints are more than the limit of "
            f"{MAX_ROWS_AND_UNKNOWNS:,} together; use a general solver for sparse models"
        )


def stacked(constraints: ConstraintsOption, k: int, n: int) -> tuple[Floats, Floats, Floats]:
    """Return A, which has k + n columns, lo and hi, without the rows that have no finite side."""
    if isinstance(constraints, list | tuple):
        named = {f"constraints[{i}]": one for i, one in enumerate(constraints)}
    else:
        named = {} if constraints is None else {"constraints": constraints}
    parts = [_checked(name, one, k, n) for name, one in named.items()]
    empty = np.zeros((0, k + n)), np.zeros(0), np.zeros(0)
    A, lo, hi = (np.concatenate(pieces) for pieces in zip(empty, *parts, strict=True))
    kept = np.isfinite(lo) | np.isfinite(hi)
    return A[kept], lo[kept], hi[kept]


def _checked(name: str, given: LinearConstraint, k: int, n: int) -> tuple[Floats, Floats, Floats]:
    if not all(hasattr(given, part) for part in ("A", "lb", "ub")):
        raise InputError(
            f"{name} must be a scipy.optimize.LinearConstraint(A, lb, ub), "
            f"not a {type(given).__name__}"
        )
    if getattr(given.A, "ndim", 0) == 2:  # Before a sparse matrix is made dense.
        _require_size(np.shape(given.A)[0], n)
    A = np.atleast_2d(arrays.require_finite(f"{name}.A", arrays.numeric(f"{name}.A", given.A)))
    if A.ndim != 2 or A.shape[1] not in (n, k + n):
        wanted = f"{n} columns for z, or {k + n} for x and then z" if k else f"{n} columns"
        raise InputError(f"{name}.A has shape {A.shape}, but needs {wanted}")
    lo, hi = (_side(f"{name}.{part}", getattr(given, part), len(A)) for part in ("lb", "ub"))
    crossed = (lo > hi) | (lo == np.inf) | (hi == -np.inf)
    if crossed.any():
        i = int(crossed.argmax())
        raise InputError(f"row {i} of {name} has no room: lb = {lo[i]} and ub = {hi[i]}")
    return np.hstack([np.zeros((len(A), k + n - A.shape[1])), A]), lo, hi


def _side(name: str, value: ArrayLike, rows: int) -> Floats:
    side = arrays.numeric(name, value).reshape(-1)
    if np.isnan(side).any():
        raise InputError(
            f"{name}[{np.isnan(side).argmax()}] is NaN; write an infinity for no limit"
        )
    if len(side) not in (1, rows):
        raise InputError(f"{name} has {len(side)} entries, but its A has {rows} rows")
    return np.broadcast_to(side, rows)
