"""The Z-transformation, and the way into and out of the decorrelated ambiguities."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import engine
from ..errors import PrecisionError
from . import checks
from .checks import Floats, Integers

_LARGEST = 2.0**62


@dataclass(frozen=True, eq=False)
class Decorrelation:
    """The ambiguities `Z.T @ a`, in the order in which they are fixed: the first comes first.

    Attributes:
        Z: The unimodular transformation, int64 (n, n).
        Q: The covariance of the transformed ambiguities, Z' Q Z, which equals L diag(d) L'.
        L: Unit lower triangular, (n, n).
        d: The variance of each transformed ambiguity, given those before it, (n,).
    """

    Z: Integers
    Q: Floats
    L: Floats
    d: Floats

    @functools.cached_property
    def Z_inverse(self) -> Integers:
        """The exact inverse of Z: `Z_inverse.T @ z` takes transformed integers back."""
        return _inverse(self.Z)


def decorrelate(Q: ArrayLike) -> Decorrelation:
    """Find integer combinations of the ambiguities that are precise and nearly uncorrelated.

    This is the Z-transformation of Teunissen (1995), which is LLL reduction with Q as the Gram
    matrix. Afterwards no entry below L's diagonal exceeds 1/2 in size, and no swap of two
    neighbours would make the earlier one more precise.

    Args:
        Q: The covariance of the float ambiguities, (n, n).

    Returns:
        Z, the transformed covariance and its factors.

    Examples:
        >>> from intlsq import gnss
        >>> gnss.decorrelate([[53.4, 38.4], [38.4, 28.0]]).Q.diagonal().round(1)
        array([4.6, 4.8])
    """
    return transform(checks.covariance(Q))


def adop(Q: ArrayLike) -> float:
    """Return the ambiguity dilution of precision, det(Q) ** (1 / 2n), in cycles.

    It is the geometric mean of the conditional standard deviations, and no Z-transformation
    changes it (Teunissen 1997).

    Args:
        Q: The covariance of the float ambiguities, (n, n).

    Examples:
        >>> from intlsq import gnss
        >>> round(gnss.adop([[0.01, 0.0], [0.0, 0.16]]), 6)
        0.2
    """
    return geometric_mean(checks.cholesky(checks.covariance(Q)).diagonal())


def geometric_mean(values: Floats) -> float:
    """Return the geometric mean, even where the product would underflow."""
    return float(np.exp(np.log(values).mean()))


def transform(Q: Floats, decorrelate: bool = True, *, name: str = "Q") -> Decorrelation:
    """Factor a symmetric Q, decorrelated or as it stands."""
    if decorrelate:
        # There are many reduced bases. Starting from the last ambiguity, with no pivoting, leads
        # to the one that other GNSS software finds, and so to the success rates that it reports.
        C = checks.cholesky(Q[::-1, ::-1], name)
        rows = _reducing_rows(C)
        C = np.transpose(np.linalg.qr((rows @ C).T, mode="r"))
        Z = rows.T[::-1].astype(np.int64, order="C")
    else:
        C, Z = checks.cholesky(Q, name), np.eye(len(Q), dtype=np.int64)
    return Decorrelation(Z, C @ C.T, C / C.diagonal(), C.diagonal() ** 2)


def _reducing_rows(C: Floats) -> Integers:
    """Return the whole-number combinations of C's rows that are LLL-reduced, with |L| <= 1/2."""
    Z = engine.lll_in_order(C)
    if Z is None:
        raise PrecisionError(
            "Q is too ill-conditioned to decorrelate; add a little to its diagonal"
        )
    return Z.T


def centre(a: Floats, model: Decorrelation) -> tuple[Integers, Floats]:
    """Return the integers nearest to a, and the rest of a, transformed.

    Transforming ambiguities of 1e9 cycles as they stand would lose the digits that matter.
    """
    nearest = np.rint(a)
    return _integers(nearest), (a - nearest) @ model.Z


def restore(z: Floats, origin: Integers, model: Decorrelation) -> Integers:
    """Undo `centre` for a vector of whole numbers."""
    return origin + exact_product(_integers(z), model.Z_inverse)


def exact_product(z: Integers, Z: Integers) -> Integers:
    """Return z @ Z, unless it could overflow."""
    _require_room(np.abs(z).astype(float) @ np.abs(Z))
    return z @ Z


def _integers(whole: Floats) -> Integers:
    _require_room(whole)
    return whole.astype(np.int64)


def _require_room(values: Floats) -> None:
    if np.abs(values).max(initial=0) >= _LARGEST:
        raise PrecisionError("the integers do not fit in int64; subtract whole cycles from a first")


def _inverse(Z: Integers) -> Integers:
    try:
        guess = np.rint(np.linalg.inv(Z))
        # While this sum is below 2**53, the product is exact in floating point.
        exact = (np.abs(guess) @ np.abs(Z)).max() < 2.0**53
        if exact and np.array_equal(guess @ Z, np.eye(len(Z))):
            return guess.astype(np.int64)
    except np.linalg.LinAlgError:
        pass
    import flint

    rows = [[int(entry) for entry in row] for row in flint.fmpz_mat(Z.tolist()).inv().tolist()]
    try:
        return np.array(rows, dtype=np.int64)
    except OverflowError:
        raise PrecisionError("Q is so nearly singular that Z has no inverse in int64") from None
