"""Factor a basis B Z accurately, however much cancels in the product or in the factorisation."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from .. import engine
from ..engine import Integers
from ..errors import PrecisionError
from ..kernels.compiler import Grid, IntGrid

# Float64 is trusted while it magnifies rounding errors no more than this.
MAX_MAGNIFICATION = 2.0**14
# Bits kept below the last bit of B, beyond its own length, where float64 is not trusted.
GUARD_BITS = 256


def factor(B: Grid, Z: IntGrid, y: Grid) -> tuple[Grid, Grid]:
    """Return R and Q'y, where Q'BZ = [R; 0] and R's diagonal is positive.

    B's columns must be independent. R[i, j] is accurate beside R[i, i], and not only beside the
    length of column j, so that R shows whether B Z is reduced.
    """
    R, rotated = _householder(B @ Z, y)
    if _trusted(R, np.abs(B).max(axis=0) @ np.abs(Z)):
        return R, rotated
    whole, unit = engine.as_integers(B)
    whole = engine.long_product(whole, Z)
    R, rotated = _householder(_floats(whole, unit), y)
    if not _trusted(R, np.abs(R).max(axis=0)):
        R = _cholesky(engine.long_product(whole.T, whole), unit)
    return R, rotated


def _trusted(R: Grid, sizes: Grid) -> bool:
    """Tell whether R can bear errors of a rounding unit times `sizes` in its columns."""
    return bool((sizes / MAX_MAGNIFICATION < np.minimum.accumulate(R.diagonal())).all())


def _householder(C: Grid, y: Grid) -> tuple[Grid, Grid]:
    n = C.shape[1]
    packed, weights = np.linalg.qr(C, mode="raw")
    y = y.copy()
    for k in range(n if y.any() else 0):
        normal = np.append(1.0, packed[k, k + 1 :])
        y[k:] -= weights[k] * (normal @ y[k:]) * normal
    signs = np.copysign(1.0, packed.diagonal())
    y[:n] *= signs
    return np.triu(packed.T[:n] * signs[:, None]), y


def _floats(whole: Integers, unit: Fraction) -> Grid:
    return (whole * unit.numerator / unit.denominator).astype(float)


def _cholesky(G: Integers, unit: Fraction) -> Grid:
    """Return the Cholesky factor of unit² G, found in fixed point."""
    bits = max(G.diagonal()).bit_length() // 2 + GUARD_BITS
    R = np.zeros(G.shape, object)
    for k in range(len(G)):
        row = (G[k, k:] << 2 * bits) - R[:k, k] @ R[:k, k:]
        if row[0] <= 0:
            raise PrecisionError("the columns are too nearly dependent to factor; leave one out")
        R[k, k:] = row // math.isqrt(row[0])
    # The last guard bits are noise, which would show where an entry is exactly zero.
    noise = GUARD_BITS // 2
    return _floats((R + (1 << noise - 1)) >> noise, unit / 2 ** (bits - noise))
