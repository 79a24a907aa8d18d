"""Decide whether the unknowns that bounds do not confine have independent columns."""

from __future__ import annotations

import numpy as np

from ...errors import RankError
from ..runtime.control import Control
from .constraints import Constraints
from .linalg import inverse_upper, lengths, upper_factor
from .matrices import Model
from .numbers import Floats, Indices, Mask, has_few_bits
from .rational import as_integers, entries, integer_matrix

# A column this close to the span of the others, for its length, is numerically dependent.
LEAST_SINE = 2.0**-47
# Whole numbers and entries this short were not rounded, so their exact rank is what the user means.
EXACT_BITS = 48
# An exact rank of a larger matrix would keep the user waiting for an error.
MOST_EXACT_ENTRIES = 10**5
MOST_NAMED = 12


def require_rank(model: Model, constraints: Constraints, control: Control) -> None:
    """Raise RankError if the real unknowns and those with no bound have dependent columns."""
    if is_confined_or_independent(model, constraints, control):
        return
    free = np.isinf(constraints.lo) & np.isinf(constraints.hi)
    culprits = _dependent_columns(model, constraints, free, control)
    if len(culprits):
        raise rank_error(model, culprits)


def is_confined_or_independent(model: Model, constraints: Constraints, control: Control) -> bool:
    """Return whether the unknowns that lack a bound, on either side, have independent columns."""
    unconfined = np.isinf(constraints.lo) | np.isinf(constraints.hi)
    return not len(_dependent_columns(model, constraints, unconfined, control))


def rank_error(model: Model, columns: Indices) -> RankError:
    """Return the error that names these dependent columns of [A, B]."""
    reals = np.unique(model.labels[columns[columns < model.k]])
    integers = np.unique(model.labels[columns[columns >= model.k]])
    named = [f"{_listed(c)} of {name}" for name, c in (("A", reals), ("B", integers)) if len(c)]
    remedy = "remove a column"
    if len(integers):
        remedy += f", or give finite bounds for z[{_listed(integers)}]"
    return RankError(
        f"{'[A, B]' if model.k else 'B'} is rank deficient: columns {' and '.join(named)} are "
        f"zero or dependent, up to rounding, so no minimum is isolated; {remedy}"
    )


def _listed(labels: Indices) -> str:
    more = f", ... ({len(labels)} in all)" if len(labels) > MOST_NAMED else ""
    return ", ".join(map(str, labels[:MOST_NAMED])) + more


def _dependent_columns(
    model: Model, constraints: Constraints, chosen: Mask, control: Control
) -> Indices:
    """Return the dependent columns among A's and the chosen ones of B, with C's rows below."""
    columns = np.flatnonzero(np.append(np.ones(model.k, bool), chosen))
    if not len(columns):
        return columns
    beside_A = np.zeros((len(constraints.C), model.k))
    C = np.hstack([beside_A, constraints.C.astype(float)])[:, columns]
    key = chosen.tobytes() + C.tobytes()
    if key not in model.dependent_columns:
        with np.errstate(all="ignore"):
            if model.in_range and _independent(model.triangle(control)[:, columns]):
                model.dependent_columns[key] = columns[:0]
            else:
                model.dependent_columns[key] = columns[_culprits_in(model, columns, C)]
    return model.dependent_columns[key]


def _culprits_in(model: Model, columns: Indices, C: Floats) -> Mask:
    rows = slice(None) if model.weights is None else model.weights > 0
    M = model.M[rows][:, columns]
    if model.rest is None or not (rest := model.rest[rows][:, columns]).any():
        return _culprits(M, C)
    # Long integers were not rounded by the user, and their floats may hide or feign a dependence.
    stacked = np.vstack([as_integers(M, rest)[0], as_integers(C)[0]])
    null_space, nullity = integer_matrix(stacked).nullspace()
    return (entries(null_space)[:, :nullity] != 0).any(axis=1)


def _culprits(M: Floats, C: Floats) -> Mask:
    """Return the columns of M over C that no scaling makes independent."""
    none = np.zeros(M.shape[1], bool)
    stacked = np.vstack([M, C])
    by_columns = _scaled(M, 0)
    scalings = [by_columns, _balanced(M)]
    if len(C):
        by_columns = _scaled(_balanced(_scaled(stacked, 0)), 0)
        scalings += [by_columns, _balanced(stacked)]
    if any(map(_independent, scalings)):
        return none
    suspects = _null_support(by_columns)
    return none if _exactly_independent(stacked, suspects) else suspects


def _scaled(M: Floats, axis: int) -> Floats:
    """Scale each column (axis 0) or row by a power of two, so that its greatest entry is near 1."""
    return np.ldexp(M, -np.frexp(np.abs(M).max(axis=axis, initial=0, keepdims=True))[1])


def _balanced(M: Floats) -> Floats:
    return _scaled(_scaled(M, 1), 0)


def _independent(M: Floats) -> bool:
    R = upper_factor(M) if len(M) > M.shape[1] or np.tril(M, -1).any() else M
    return bool((lengths(R) * lengths(inverse_upper(R).T) < 1 / LEAST_SINE).all())


def _exactly_independent(M: Floats, suspects: Mask) -> bool:
    """Return True if the suspects' entries were not rounded, and M's exact rank is full."""
    values = M[:, suspects]
    not_whole = values[(values != np.rint(values)) | (np.abs(values) >= 2**52)]
    if len(M) < M.shape[1] or M.size > MOST_EXACT_ENTRIES:
        return False
    if not has_few_bits(not_whole, EXACT_BITS):
        return False
    return bool(integer_matrix(as_integers(M)[0]).rank() == M.shape[1])


def _null_support(M: Floats) -> Mask:
    """Return the columns in M's numerical null space, or else in its weakest direction."""
    if not len(M):
        return np.ones(M.shape[1], bool)
    _, values, right = np.linalg.svd(upper_factor(M))
    rank = min(int(np.sum(values > 8 * LEAST_SINE * values[0])), M.shape[1] - 1)
    return np.abs(right[rank:]).max(axis=0) > 1e-7
