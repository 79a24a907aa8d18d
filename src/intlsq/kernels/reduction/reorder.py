"""Algorithms 3.1 to 3.3 of Chang and Zhou's MILES, on the columns of a matrix held as rows.

Row j of T is column j of R; any rows past the n-th are targets, which are only rotated.
Row j of Z is column j of the integer transform. No entry is squared unscaled, so that columns
of any two sizes can sit side by side.
"""

from __future__ import annotations

from ..compiler import (
    Grid,
    IntGrid,
    inline,
    inner,
    kernel,
    larger,
    magnitude,
    nearest,
    pick,
    root,
    width,
    with_sign,
)

FINISHED, UNFINISHED, OVERFLOW = 0, 1, 2

# A column moves forward only if that shortens a diagonal entry by more than rounding could.
MARGIN = 1.0 - 2.0**-43
_INT64_LIMIT = 2.0**63 * MARGIN


@inner
def length(T: Grid, j: int, start: int, stop: int) -> float:
    """Return the 2-norm of T[j, start:stop]."""
    squares = 0.0
    for i in range(start, stop):
        squares += T[j, i] * T[j, i]
    if 2.0**-900 < squares < 2.0**900:
        return root(squares)
    scale = pick(squares < 1.0, 2.0**600, 2.0**-600)
    squares = 0.0
    for i in range(start, stop):
        squares += (scale * T[j, i]) * (scale * T[j, i])
    return root(squares) / scale


@inner
def reflect(T: Grid, k: int, stop: int, norm: float) -> None:
    """Reflect coordinates k..stop-1 of rows k onward, so that row k's become (norm, 0, ..., 0)."""
    sign = with_sign(1.0, T[k, k])
    for i in range(k, stop):
        T[k, i] /= norm
    T[k, k] += sign
    for j in range(k + 1, len(T)):
        along = 0.0
        for i in range(k, stop):
            along += T[k, i] * T[j, i]
        along /= magnitude(T[k, k])
        for i in range(k, stop):
            T[j, i] -= along * T[k, i]
        T[j, k] *= -sign
    for i in range(k, stop):
        T[k, i] = 0.0
    T[k, k] = norm


@kernel
def pivot(T: Grid, k: int, columns: int, stop: int) -> int:
    """Take step k of Algorithm 3.1 in coordinates k..stop-1. Overwrites T.

    Returns the one of rows k..columns-1 that was shortest there, and has changed places with k.
    """
    q = k
    least = length(T, k, k, stop)
    for j in range(k + 1, columns):
        norm = length(T, j, k, stop)
        if norm < least:
            q = j
            least = norm
    for i in range(stop):
        T[k, i], T[q, i] = T[q, i], T[k, i]
    if least > 0.0:
        reflect(T, k, stop, least)
    return q


@inline
def nearest_inward(value: float) -> float:
    """Round to the nearest integer, ties toward zero."""
    whole = nearest(value)
    tied_outward = magnitude(whole) - magnitude(value) == 0.5
    return pick(tied_outward, whole - with_sign(1.0, value), whole)


@inner
def subtract(T: Grid, Z: IntGrid, j: int, i: int, times: float) -> bool:
    """Take column i from column j so many times, or return False if Z might leave int64."""
    peak = magnitude(times)
    for k in range(width(Z)):
        peak = larger(magnitude(times * Z[i, k]) + magnitude(1.0 * Z[j, k]), peak)
    if not peak < _INT64_LIMIT:
        return False
    whole = int(times)
    for k in range(width(Z)):
        Z[j, k] -= whole * Z[i, k]
    for k in range(i + 1):
        T[j, k] -= times * T[i, k]
    return True


@kernel
def gauss(T: Grid, Z: IntGrid, start: int, stop: int) -> bool:
    """Run Algorithm 3.2 on columns start..stop-1. Overwrites T and Z.

    Returns False if it stopped short because Z might leave int64; T and Z still agree then.
    """
    for j in range(start, stop):
        i = j - 1
        while i >= 0:
            # An entry is looked at again, as a huge quotient leaves a remainder above one half.
            if 2.0 * magnitude(T[j, i]) <= magnitude(T[i, i]):
                i -= 1
            elif not subtract(T, Z, j, i, nearest_inward(T[j, i] / T[i, i])):
                return False
    return True


@inner
def worst_column(T: Grid, n: int, delta: float) -> int:
    """Return j2 of equation (11), or 0 if every pair of neighbours is in order."""
    worst = 0
    least = delta * MARGIN
    for j in range(1, n):
        mu = T[j, j - 1] / T[j - 1, j - 1]
        mu -= nearest(mu)
        height_ratio = T[j, j] / T[j - 1, j - 1]
        ratio = mu * mu + height_ratio * height_ratio
        if ratio < least:
            worst = j
            least = ratio
    return worst


@kernel
def reorder(T: Grid, Z: IntGrid, delta: float, longest: int, work: int) -> int:
    """Run the loop of Algorithm 3.3 on blocks of at most `longest` columns. Overwrites T and Z.

    T must be triangular with a positive diagonal. A step leaves the diagonal before its block
    alone and lowers the block's first entry, so no state can recur. Blocks of two make it LLL.
    Returns FINISHED, OVERFLOW, or UNFINISHED after about `work` operations.
    """
    n = len(Z)
    while work > 0:
        last = worst_column(T, n, delta)
        if last == 0:
            return FINISHED
        if not gauss(T, Z, last, last + 1):
            return OVERFLOW
        first = last - 1
        while first > larger(last + 1 - longest, 0):
            if not length(T, last, first - 1, last + 1) < MARGIN * T[first - 1, first - 1]:
                break
            first -= 1
        if not gauss(T, Z, first + 1, last):
            return OVERFLOW
        for k in range(first, last + 1):
            q = pivot(T, k, last + 1, last + 1)
            for i in range(n):
                Z[k, i], Z[q, i] = Z[q, i], Z[k, i]
        if not gauss(T, Z, first, last + 1):
            return OVERFLOW
        work -= (last + 1 - first) * n * n
    return UNFINISHED
