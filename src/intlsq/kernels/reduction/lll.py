"""Lattice reduction in the square-root-free form R'R = L diag(w) L'.

Row j of L (n, n) holds basis vector j in Gram-Schmidt coordinates, and row j of Z its integer
coordinates; both have padded rows. Every step keeps L unit lower triangular and Z unimodular.
Rounding in L and w can only cost quality: callers factor the new basis afresh.
"""

from __future__ import annotations

from ..compiler import (
    Grid,
    Vector,
    doubles,
    inline,
    inner,
    kernel,
    larger,
    load,
    magnitude,
    muladd,
    nearest,
    store,
    total,
    width,
)

# Z is exact as long as the sum of squares of all that was written to it stays below this.
GROWTH_LIMIT = 2.0**90
OVERFLOW = -1
# Among so few vectors, coefficients stay small enough without size reduction on the way, which
# costs time; among more, they would grow until L lost its accuracy.
FEW = 16


@inline
def _subtract_row(X: Grid, k: int, j: int, times: float, stop: int, swap: bool) -> float:
    """Take row j from row k so many times, up to column `stop`, then perhaps swap the two.

    Returns the sum of squares of the changed row.
    """
    changed = X[j] if swap else X[k]
    squares = doubles(0.0)
    i = 0
    while i < stop:
        taken = load(X[j], i)
        entries = muladd(doubles(-times), taken, load(X[k], i))
        store(changed, i, entries)
        if swap:
            store(X[k], i, taken)
        squares = muladd(entries, entries, squares)
        i += 4
    return total(squares)


@inner
def _size_reduce(L: Grid, Z: Grid, k: int, first: int, above: float) -> float:
    """Size-reduce vector k against each of first..k-1 whose coefficient exceeds `above`.

    Returns the sum of squares of all that was written to Z.
    """
    growth = 0.0
    j = k - 1
    while j >= first:
        if magnitude(L[k, j]) > above:
            times = nearest(L[k, j])
            _subtract_row(L, k, j, times, j + 1, False)
            growth += _subtract_row(Z, k, j, times, width(Z), False)
        j -= 1
    return growth


@inline
def exchange(L: Grid, w: Vector, Z: Grid, k: int, times: float) -> float:
    """Take vector k - 1 from vector k so many times, swap them, and restore the triangular form.

    Returns the sum of squares of Z's changed row.
    """
    mu = L[k, k - 1] - times
    before = w[k - 1]
    after = w[k]
    shorter = muladd(mu * mu, before, after)
    ratio = before / shorter
    new_mu = mu * ratio
    w[k - 1] = shorter
    w[k] = after * ratio
    _subtract_row(L, k, k - 1, times, k - 1, True)
    L[k - 1, k - 1] = 1.0
    L[k - 1, k] = 0.0
    L[k, k - 1] = new_mu
    L[k, k] = 1.0
    i = k + 1
    while i < len(L):
        # Vector i's coordinates are on the Gram-Schmidt vectors, which `times` leaves alone.
        moved = L[i, k]
        rest = muladd(-mu, moved, L[i, k - 1])
        L[i, k - 1] = muladd(new_mu, rest, moved)
        L[i, k] = rest
        i += 1
    return _subtract_row(Z, k, k - 1, times, width(Z), True)


@kernel
def lll(L: Grid, w: Vector, Z: Grid, first: int, delta: float, swaps: int, above: float) -> int:
    """Run LLL on vectors first..n-1 for at most `swaps` swaps. Overwrites L, w and Z.

    A vector is size-reduced only at a swap, as in Xie, Chang and Borno's partial LLL, and at
    the end where a coefficient exceeds `above`. Returns the swaps left, so 0 if unfinished, or
    OVERFLOW if Z is no longer exact.
    """
    n = len(L)
    growth = 0.0
    k = first + 1
    while k < n and swaps > 0:
        times = nearest(L[k, k - 1])
        mu = L[k, k - 1] - times
        if w[k] < (delta - mu * mu) * w[k - 1]:
            growth += exchange(L, w, Z, k, times)
            if n > FEW and magnitude(times) > 1.0:
                growth += _size_reduce(L, Z, k - 1, first, 0.5)
            swaps -= 1
            k = larger(k - 1, first + 1)
        else:
            k += 1
    for k in range(first + 1, n):
        growth += _size_reduce(L, Z, k, first, above)
    return swaps if growth < GROWTH_LIMIT else OVERFLOW
