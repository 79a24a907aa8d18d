"""Turn what users pass as a matrix, a vector or a number into checked NumPy values."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

MAX_ENTRIES = 2**31
# From this magnitude on, float64 skips integers.
EXACT_IN_FLOAT = 2.0**53


def numeric(name: str, value: Any, *, complex_ok: bool = False) -> NDArray[Any]:
    """Return `value` as float64, or as complex128 if it is complex; copied only if need be."""
    if hasattr(value, "toarray"):
        if math.prod(value.shape) > MAX_ENTRIES:
            raise InputError(f"{name} has shape {value.shape}, too large to hold as a dense matrix")
        value = value.toarray()
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them in or leave their rows out")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = _from_objects(array)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must hold numbers, but holds {array.dtype}; convert it first")
    if array.dtype.kind == "c" and not complex_ok:
        raise InputError(f"{name} must be real, but is complex")
    with np.errstate(over="ignore"):
        array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)
    return array if array.flags.aligned else array.copy()


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    for entry in array.flat:
        if not isinstance(entry, numbers.Number | np.bool_):
            raise TypeError(f"it holds {entry!r:.40}")
    return array.astype(complex if any(isinstance(x, complex) for x in array.flat) else float)


def holds_complex(value: object) -> bool:
    """Return whether an unchecked number, array or nest of lists has a complex entry."""
    if isinstance(value, int | float):
        return False
    if isinstance(value, list | tuple):
        return any(map(holds_complex, value))
    if (kind := getattr(getattr(value, "dtype", None), "kind", "O")) != "O":
        return kind == "c"
    return any(isinstance(entry, complex) for entry in np.asarray(value, object).flat)


def rounded_off(value: object, array: NDArray[np.inexact]) -> NDArray[np.object_] | None:
    """Return what the whole numbers of `value` lost in becoming `array`, or None if nothing."""
    if type(value) is np.ndarray and value.dtype.kind in "fc":
        return None
    is_long = np.abs(array.real) >= EXACT_IN_FLOAT
    if not is_long.any():
        return None
    given = value.toarray() if hasattr(value, "toarray") else value
    # A table's columns may differ in type, and NumPy would make them all floats first.
    given = np.asarray(given.astype(object) if hasattr(given, "astype") else given, object)
    rest = np.zeros(array.shape, object)
    rest[is_long] = [
        int(entry) - int(rounded) if isinstance(entry, numbers.Integral) else 0
        for entry, rounded in zip(
            given.reshape(array.shape)[is_long], array.real[is_long], strict=True
        )
    ]
    return rest if rest.any() else None


def joined_rests(
    *given: tuple[object, NDArray[np.inexact]],
) -> NDArray[np.object_] | None:
    """Do as `rounded_off` for matrices that stand side by side."""
    rests = [rounded_off(value, array) if array.size else None for value, array in given]
    if all(rest is None for rest in rests):
        return None
    pairs = zip(rests, given, strict=True)
    return np.hstack(
        [np.zeros(M.shape, object) if rest is None else rest for rest, (_, M) in pairs]
    )


def require_finite(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """Return the array, or name its first NaN or infinity."""
    finite = np.isfinite(array)
    if not finite.all():
        at = np.unravel_index(np.argmin(finite), array.shape)
        what = "NaN" if np.isnan(array[at]) else "infinite"
        where = f"[{', '.join(map(str, at))}]" if at else ""
        raise InputError(f"{name}{where} is {what}; every entry must be a finite number")
    return array


def matrix(name: str, value: Any, *, complex_ok: bool = False) -> NDArray[Any]:
    """Return a finite 2-D array. A vector counts as one column."""
    array = numeric(name, value, complex_ok=complex_ok)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must be a matrix, but has shape {array.shape}")
    require_finite(name, array)
    return array[:, None] if array.ndim == 1 else array


def vector(name: str, value: Any, *, complex_ok: bool = False) -> NDArray[Any]:
    """Return a finite 1-D array. One row or one column of a matrix counts as a vector."""
    array = numeric(name, value, complex_ok=complex_ok)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{name} must be a vector, but has shape {array.shape}")
    return require_finite(name, array.reshape(-1))


def count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def amount(name: str, value: Any) -> float:
    """Return a number that is not negative; it may be infinite."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise InputError(f"{name} must be a number that is not negative, not {value!r}")
    return float(value)


MAX_ASYMMETRY = 1e-4


def covariance(name: str, value: Any, size: int, *, complex_ok: bool = False) -> NDArray[Any]:
    """Return the symmetric part (S + S') / 2 of a covariance of that size.

    It may be asymmetric by MAX_ASYMMETRY of its largest entry, as filters leave it.
    """
    S = numeric(name, value, complex_ok=complex_ok)
    S = require_finite(name, S.reshape(1, 1) if S.size == 1 else S)
    if S.shape != (size, size):
        raise InputError(f"{name} must have shape ({size}, {size}), but has shape {S.shape}")
    half, other = 0.5 * S, 0.5 * S.conj().T
    skew = np.abs(half - other)
    if skew.max() > MAX_ASYMMETRY * np.abs(half).max():
        i, j = np.unravel_index(skew.argmax(), S.shape)
        raise InputError(
            f"{name} is not symmetric: {name}[{i}, {j}] is {S[i, j]} but {name}[{j}, {i}] is "
            f"{S[j, i]}; pass the whole covariance matrix"
        )
    return np.where(skew == 0, S, half + other)
