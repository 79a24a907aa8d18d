"""The engine's array types, and integer arithmetic that never overflows."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import PrecisionError

Floats = NDArray[np.float64]
# int64, or Python's integers in an object array where int64 might overflow. NumPy's annotations
# cannot follow arithmetic on that union.
Integers = NDArray[Any]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# From this magnitude on, float64 skips integers.
EXACT_IN_FLOAT = 2**53


class Imprecise(Exception):
    """Rounding errors are too large for this way of working. A method that meets it retires."""


def largest(values: Integers) -> int:
    """Return the greatest magnitude."""
    return max(int(values.max(initial=0)), -int(values.min(initial=0)))


def affine(origin: Integers, Z: Integers, u: Integers) -> Integers:
    """Return origin + Z u for each row u, exactly."""
    most = largest(origin) + max(largest(Z), 1) * max(largest(u), 1) * Z.shape[1]
    if most < EXACT_IN_FLOAT:
        return (u.astype(float) @ Z.T.astype(float)).astype(np.int64) + origin.astype(np.int64)
    if most < 2**63:
        return u.astype(np.int64) @ Z.T.astype(np.int64) + origin.astype(np.int64)
    return narrowed(u.astype(object) @ Z.T.astype(object) + origin.astype(object))


def product(X: Integers, Y: Integers) -> Integers:
    """Return X Y exactly."""
    return affine(np.zeros(Y.shape[1], np.int64), Y.T, X)


def identity(n: int) -> Integers:
    """Return the integer identity matrix."""
    return np.eye(n, dtype=np.int64)


def no_points(n: int) -> Integers:
    """Return an array of no points with n unknowns."""
    return np.zeros((0, n), np.int64)


def narrowed(values: ArrayLike) -> Integers:
    """Return integers as int64 if they all fit, else as objects."""
    array = np.asarray(values, dtype=object)
    return array.astype(np.int64) if largest(array) < 2**63 else array


def whole(values: Floats) -> Integers:
    """Return floats that hold whole numbers as integers."""
    if np.abs(values).max(initial=0) < 2**62:
        return values.astype(np.int64)
    if not np.isfinite(values).all():
        raise Imprecise
    return np.array([int(v) for v in values.flat], object).reshape(values.shape)


def as_int64(z: Integers) -> NDArray[np.int64]:
    """Return points as int64, or say that they do not fit."""
    if z.dtype == object and largest(z) >= 2**63:
        error = PrecisionError(
            f"the solution has an entry near 1e{len(str(largest(z))) - 1}, beyond int64; rescale "
            "the columns of B, make that unknown real, or give bounds"
        )
        error.points = z  # type: ignore[attr-defined]  # With these, a test can check the refusal.
        raise error
    return z.astype(np.int64, copy=False)


def to_float(value: Fraction | int) -> float:
    """Return the nearest float, or an infinity."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def float_below(value: Fraction) -> float:
    """Return a float that is not above the value."""
    return math.nextafter(to_float(value), -math.inf)


def float_above(value: Fraction) -> float:
    """Return a float that is not below the value."""
    return math.nextafter(to_float(value), math.inf)


def has_few_bits(X: Floats, bits: int) -> bool:
    """Return whether every entry has at most that many significant bits."""
    scaled = np.ldexp(np.frexp(X)[0], bits)
    return bool((scaled == np.rint(scaled)).all())


def overlapping(low: Floats, high: Floats) -> Indices:
    """Return which intervals, sorted by their low ends, touch another."""
    touches_earlier = low[1:] <= np.maximum.accumulate(high)[:-1]
    return np.flatnonzero(np.append(touches_earlier, False) | np.append(False, touches_earlier))
