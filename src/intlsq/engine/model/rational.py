"""Between NumPy's arrays and FLINT's exact matrices."""

from __future__ import annotations

from fractions import Fraction

import flint
import numpy as np

from ..runtime.slicing import heed, require_time
from .numbers import Floats, Integers

# Below so many products, converting to FLINT's matrices costs more than it saves.
FEW_PRODUCTS = 2000
# Setting one entry costs about as much as so many of a whole list.
SPARSE = 4
# FLINT holds the interpreter until a product is done, so a large one goes in parts of this size.
PRODUCTS_PER_CALL = 5 * 10**6
# A solve cannot be broken up. It takes about this for each n³, right-hand side and bit of an entry.
SOLVE_SECONDS = 5e-10


def integer_matrix(X: Integers) -> flint.fmpz_mat:
    """Return X as one of FLINT's matrices."""
    if X.size < FEW_PRODUCTS or SPARSE * np.count_nonzero(X) > X.size:
        return flint.fmpz_mat(*X.shape, X.ravel().tolist())
    matrix, (rows, columns) = flint.fmpz_mat(*X.shape), np.nonzero(X)
    for i, j, entry in zip(rows.tolist(), columns.tolist(), X[rows, columns].tolist(), strict=True):
        matrix[i, j] = entry
    return matrix


def entries(X: flint.fmpz_mat) -> Integers:
    """Return one of FLINT's integer matrices as an array of Python's integers."""
    return np.array([int(x) for x in X.entries()], dtype=object).reshape(X.nrows(), X.ncols())


def long_product(X: Integers, Y: Integers) -> Integers:
    """Return X Y as an array of Python's integers."""
    if X.size * Y.shape[1] <= FEW_PRODUCTS or 1 in (len(X), Y.shape[1]):
        return X.astype(object) @ Y.astype(object)
    right = integer_matrix(Y)
    step = max(PRODUCTS_PER_CALL // Y.size, 1)
    blocks = []
    for start in range(0, len(X), step):
        heed()
        blocks.append(entries(integer_matrix(X[start : start + step]) * right))
    return np.vstack(blocks)


def solve(A: flint.fmpz_mat, B: flint.fmpz_mat) -> flint.fmpq_mat:
    """Return inv(A) B, if there is time. A singular A raises ZeroDivisionError."""
    n = A.nrows()
    bits = max((A[j, j].bit_length() for j in range(n)), default=0) + 10
    require_time(SOLVE_SECONDS * n**3 * B.ncols() * bits)
    return A.solve(B)


def rounded_solution(A: flint.fmpz_mat, b: flint.fmpz_mat) -> Integers:
    """Return the integers nearest to the x with A x = b. A singular A raises ZeroDivisionError."""
    return np.array([int(x.round()) for x in solve(A, b).entries()], object)


def as_integers(X: Floats, rest: Integers | None = None) -> tuple[Integers, Fraction]:
    """Return Python integers and the power of two that takes them to X, or to X + rest."""
    if rest is not None:
        rounded, unit = as_integers(X)
        return rounded * unit.numerator + rest * unit.denominator, Fraction(1, unit.denominator)
    mantissas, exponents = np.frexp(X)
    digits = np.ldexp(mantissas, 53).astype(np.int64)
    trailing_zeros = np.maximum(np.frexp(digits & -digits)[1] - 1, 0)
    exponents = exponents - 53 + trailing_zeros
    least = int(exponents[digits != 0].min()) if digits.any() else 0
    shifts = np.maximum(exponents - least, 0)
    return (digits >> trailing_zeros).astype(object) << shifts.astype(object), Fraction(2) ** least
