"""Small dense linear algebra on rows that are padded with zeros to whole SIMD vectors.

A function with a `stop` works on whole SIMD vectors, so it may pass that column by up to three.
"""

from __future__ import annotations

from math import inf
from typing import Annotated

from .compiler import (
    Doubles,
    Grid,
    IntVector,
    Size,
    Structure,
    Vector,
    doubles,
    fused,
    inline,
    inner,
    kernel,
    lane_of,
    lanes_below,
    least_lane,
    load,
    lowest_bit,
    magnitude,
    muladd,
    pick,
    rows,
    smaller,
    store,
    total,
    totals,
    where_below,
    width,
    with_lane,
)

EPS = 2.0**-53  # the unit roundoff of float64
# Up to so many rows, multiplying by zeros costs less than finding them.
MOST_DENSE_ROWS = 16


class Factors(Structure):
    """A symmetric matrix, reordered, as L diag(w) L'."""

    n: Size
    weight: Annotated[Vector, "n"]  # w
    inverse_weight: Annotated[Vector, "n"]
    order: Annotated[IntVector, "n"]  # the original number of each unknown
    lower: Annotated[Grid, "n", "n"]  # L, unit lower triangular
    # Scratch, with entries in the original order: the pivot that each unknown would have next,
    # and w[j] times column j of L.
    remaining: Annotated[Vector, "n"]
    scaled: Annotated[Grid, "n", "n"]


@inline
def clear(x: Vector, stop: int) -> None:
    """Set x = 0."""
    j = 0
    while j < stop:
        store(x, j, doubles(0.0))
        j += 4


@inline
def clear_padding(x: Vector) -> None:
    """Zero the last SIMD vector of x, which holds all its padding."""
    store(x, len(x) - 4, doubles(0.0))


@inline
def copy(out: Vector, x: Vector, stop: int) -> None:
    """Set out = x."""
    j = 0
    while j < stop:
        store(out, j, load(x, j))
        j += 4


@inline
def add_multiple(out: Vector, base: Vector, scale: float, x: Vector, stop: int) -> None:
    """Set out = base + scale x. `out` may be either of the others."""
    j = 0
    while j < stop:
        store(out, j, muladd(doubles(scale), load(x, j), load(base, j)))
        j += 4


@inline
def dot(a: Vector, b: Vector, stop: int) -> float:
    """Return a . b."""
    sums = doubles(0.0)
    j = 0
    while j < stop:
        sums = muladd(load(a, j), load(b, j), sums)
        j += 4
    return total(sums)


@inline
def absolute_dot(a: Vector, b: Vector) -> float:
    """Return |a| . |b|."""
    sums = doubles(0.0)
    j = 0
    while j < len(a):
        sums = muladd(magnitude(load(a, j)), magnitude(load(b, j)), sums)
        j += 4
    return total(sums)


@inline
def _combine_wide(out: Vector, c: Vector, X: Grid, first_row: int, j: int) -> None:
    """Set 24 columns of out = c X, from column j. Six sums at once keep the processor busy."""
    s0 = s1 = s2 = s3 = s4 = s5 = doubles(0.0)
    for i in range(first_row, len(X)):
        a = doubles(c[i])
        row = X[i]
        s0 = muladd(a, load(row, j), s0)
        s1 = muladd(a, load(row, j + 4), s1)
        s2 = muladd(a, load(row, j + 8), s2)
        s3 = muladd(a, load(row, j + 12), s3)
        s4 = muladd(a, load(row, j + 16), s4)
        s5 = muladd(a, load(row, j + 20), s5)
    store(out, j, s0)
    store(out, j + 4, s1)
    store(out, j + 8, s2)
    store(out, j + 12, s3)
    store(out, j + 16, s4)
    store(out, j + 20, s5)


@inline
def _combine_pair(out: Vector, c: Vector, X: Grid, first_row: int, j: int, second: int) -> None:
    """Set the SIMD vectors of out = c X at columns j and `second`, which may be the same."""
    s0 = s1 = t0 = t1 = doubles(0.0)
    i = first_row
    # Two rows at a time halve the chain of additions.
    while i + 1 < len(X):
        a = doubles(c[i])
        b = doubles(c[i + 1])
        s0 = muladd(a, load(X[i], j), s0)
        s1 = muladd(a, load(X[i], second), s1)
        t0 = muladd(b, load(X[i + 1], j), t0)
        t1 = muladd(b, load(X[i + 1], second), t1)
        i += 2
    s0 += t0
    s1 += t1
    if i < len(X):
        a = doubles(c[i])
        s0 = muladd(a, load(X[i], j), s0)
        s1 = muladd(a, load(X[i], second), s1)
    store(out, j, s0)
    store(out, second, s1)


@inner
def combine(out: Vector, c: Vector, X: Grid, start: int, stop: int, lower: bool) -> None:
    """Set out = sum over i of c[i] X[i], in the SIMD vectors that hold columns start..stop-1.

    `lower` says that X is lower triangular, so that its zeros can be skipped.
    """
    j = start & -4
    while j + 16 < stop and j + 24 <= width(X):
        _combine_wide(out, c, X, pick(lower, j, 0), j)
        j += 24
    while j < stop:
        second = pick(j + 4 < stop, j + 4, j)
        _combine_pair(out, c, X, pick(lower, j, 0), j, second)
        j += 8


@inner
def multiply(out: Grid, C: Grid, X: Grid) -> None:
    """Set out = C X. A large C is taken to be mostly zeros."""
    for o in range(len(out)):
        row = out[o]
        if len(X) <= MOST_DENSE_ROWS:
            combine(row, C[o], X, 0, width(X), False)
            continue
        clear(row, width(X))
        for start in range(0, len(X), 32):
            nonzero = 0
            for i in range(start, smaller(start + 32, len(X)), 4):
                nonzero |= lanes_below(doubles(0.0), magnitude(load(C[o], i))) << (i - start)
            while nonzero:
                i = start + lowest_bit(nonzero)
                nonzero &= nonzero - 1
                add_multiple(row, row, C[o, i], X[i], width(X))


@inline
def _gram_tile(G: Grid, X: Grid, i: int, j: int) -> None:
    """Set two rows from i and four columns from j of G = X X'. X's last row fills any gap."""
    last = len(X) - 1
    below = smaller(i + 1, last)
    row1 = X[smaller(j + 1, last)]
    row2 = X[smaller(j + 2, last)]
    row3 = X[smaller(j + 3, last)]
    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = doubles(0.0)
    at = 0
    while at < width(X):
        a = load(X[i], at)
        b = load(X[below], at)
        x0 = load(X[j], at)
        x1 = load(row1, at)
        x2 = load(row2, at)
        x3 = load(row3, at)
        a0 = muladd(a, x0, a0)
        a1 = muladd(a, x1, a1)
        a2 = muladd(a, x2, a2)
        a3 = muladd(a, x3, a3)
        b0 = muladd(b, x0, b0)
        b1 = muladd(b, x1, b1)
        b2 = muladd(b, x2, b2)
        b3 = muladd(b, x3, b3)
        at += 4
    store(G[i], j, totals(a0, a1, a2, a3))
    store(G[below], j, totals(b0, b1, b2, b3))


@inner
def gram(G: Grid, X: Grid, upper: bool) -> None:
    """Set G (n, n) to X X', or only its upper triangle. G's padding is left finite, not zero."""
    for i in range(0, len(X), 2):
        for j in range(pick(upper, i & -4, 0), len(X), 4):
            _gram_tile(G, X, i, j)


@inline
def place_of_least(x: Vector, stop: int) -> int:
    """Return the place of x's least entry. A NaN gives any place below `stop`."""
    least = doubles(inf)
    places = doubles(0.0)
    j = 0
    while j < stop:
        places = where_below(load(x, j), least, doubles(j), places)
        least = smaller(load(x, j), least)
        j += 4
    lane = lowest_bit(~lanes_below(least_lane(least), least))
    return smaller(int(lane_of(places, lane)) + lane, stop - 1)


@inline
def _eliminate(G: Grid, factors: Factors, j: int, q: int, start: int) -> None:
    """Make unknown q the j-th pivot, updating the columns from `start` on."""
    n = factors.n
    scaled = factors.scaled
    remaining = factors.remaining
    weight = remaining[q]
    inverse = 1.0 / weight
    row = factors.lower[j]
    clear(row, n)
    for i in range(j):
        row[i] = scaled[i, q] * factors.inverse_weight[i]
    row[j] = 1.0
    combine(scaled[j], row, rows(scaled, 0, j), start, n, False)
    i = start
    while i < n:
        column = load(G[q], i) - load(scaled[j], i)
        store(scaled[j], i, column)
        store(remaining, i, muladd(column * column, doubles(-inverse), load(remaining, i)))
        i += 4
    factors.weight[j] = weight
    factors.inverse_weight[j] = inverse
    factors.order[j] = q
    store(remaining, q & -4, with_lane(load(remaining, q & -4), q & 3, inf))


@inner
def ldl(G: Grid, factors: Factors, keep: int) -> bool:
    """Factor G (n, n), overwriting `factors`. Return False unless it is positive definite.

    The first `keep` unknowns stay in place; each later step takes the least remaining pivot.
    With keep = n only G's upper triangle is read.
    """
    n = factors.n
    remaining = factors.remaining
    clear(factors.weight, n)
    clear(factors.inverse_weight, n)
    store(remaining, len(remaining) - 4, doubles(inf))
    for j in range(n):
        remaining[j] = G[j, j]
    for j in range(n):
        q = j
        if j >= keep:
            q = place_of_least(remaining, n)
        if not 0.0 < remaining[q] < inf:
            return False
        _eliminate(G, factors, j, q, pick(keep < n, 0, j & -4))
    return True


@inner
def invert(V: Grid, L: Grid) -> None:
    """Set V (n, n) to the inverse of the unit lower triangular L, with zeros above."""
    for k in range(len(L)):
        row = V[k]
        clear(row, width(V))
        combine(row, L[k], rows(V, 0, k), 0, k, True)
        add_multiple(row, row, -2.0, row, k)  # Changes the signs, but not that of a zero.
        row[k] = 1.0


@inline
def _rounding_error(total: Doubles, a: Doubles, b: Doubles) -> Doubles:
    """Return what the computed total + a * b loses, in the product and in the sum."""
    product = a * b
    after = total + product
    taken = after - total
    lost = (total - (after - taken)) + (product - taken)
    return lost + fused(a, b, doubles(0.0) - product)


@inner
def subtract_exactly(r: Vector, y: Vector, columns: Grid, v: Vector) -> None:
    """Set r (m) = y - columns' v as if in twice the precision, for columns (n, m).

    The rounding error of every product and sum is carried along (Ogita, Rump and Oishi's Dot2).
    """
    i = 0
    while i < width(columns):
        high = load(y, i)
        low = doubles(0.0)
        for j in range(len(columns)):
            a = load(columns[j], i)
            b = doubles(-v[j])
            low += _rounding_error(high, a, b)
            high += a * b
        store(r, i, high + low)
        i += 4


@kernel
def residuals(out: Grid, y: Vector, columns: Grid, points: Grid) -> None:
    """Set each row of out (count, m) by `subtract_exactly`, for each of the points (count, n)."""
    for i in range(len(points)):
        subtract_exactly(out[i], y, columns, points[i])


@kernel
def subtract_by_columns(high: Vector, low: Vector, columns: Grid, v: Vector) -> None:
    """Take columns' v from high + low (m) as `subtract_exactly` does, overwriting both.

    This order of the loops reads a matrix that is larger than the cache far more quickly.
    """
    for j in range(len(columns)):
        b = doubles(-v[j])
        for i in range(0, width(columns) if v[j] != 0.0 else 0, 4):
            a = load(columns[j], i)
            store(low, i, load(low, i) + _rounding_error(load(high, i), a, b))
            store(high, i, load(high, i) + a * b)
