"""Turn a problem's floats into the exact rational Gram matrix of [A, B, -y]."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...errors import InputError, PrecisionError
from ..runtime.control import Control
from ..runtime.slicing import heed
from .exact import ExactObjective
from .matrices import Model
from .numbers import Floats, Integers, Mask
from .rational import as_integers, entries, integer_matrix, long_product, solve

# Products of two slices of so many bits, summed over so many rows, are exact in float64.
SLICE_BITS = 20
SLICE_ROWS = 4096
# The products grow with the square of the slices; past this many, FLINT is quicker.
MOST_SLICES = 8
# Up to so many entries, Python's own integers are quicker than either.
FEW_ENTRIES = 400
# Exact inverses grow with the number of rows, in the length of each entry too. These limits keep
# them to seconds: for a whole objective, for ranking a few points, and for a diagonal.
MOST_CORRELATED_ROWS = 150
MOST_RANKED_ROWS = 600
MOST_VARIANCES = 2000
# The floor takes a pass in Python over the entries, which a larger matrix would not repay.
MOST_FLOOR_ENTRIES = 10**5


class Scaled(NamedTuple):
    """The rational matrix scale H."""

    H: Integers
    scale: Fraction


class _Rows(NamedTuple):
    """The matrix [M, -y] + rest."""

    M: Floats
    y: Floats
    rest: Integers | None

    def select(self, rows: slice | Mask) -> _Rows:
        return _Rows(self.M[rows], self.y[rows], None if self.rest is None else self.rest[rows])

    def rounded(self) -> Floats:
        return np.column_stack([self.M, -self.y])

    def exact(self) -> tuple[Integers, Fraction]:
        return as_integers(self.rounded(), self.rest)


def joined_rest(model: Model, y_rest: Integers | None) -> Integers | None:
    """Return what float64 has rounded off long integers in [A, B, -y], if anything."""
    if model.rest is None and y_rest is None:
        return None
    rest = np.zeros((model.m, model.k + model.n + 1), object)
    rest[:, :-1] = 0 if model.rest is None else model.rest
    rest[:, -1] = 0 if y_rest is None else -y_rest
    return rest


def exact_objective(
    model: Model, y: Floats, rest: Integers | None, control: Control
) -> ExactObjective:
    """Return the objective with the real unknowns eliminated. `rest` is as `joined_rest` gives."""
    H, scale = _weighted_gram(model, _Rows(model.M, y, rest), control)
    common = math.gcd(*H.ravel()) or 1
    objective = ExactObjective(H // common, scale * common).relax(np.arange(model.k))
    objective.bases = model.exact_bases
    if not model.k and model.cov is None and model.M.size < MOST_FLOOR_ENTRIES:
        objective.floor = _row_floor(model, _Rows(model.M, y, rest))
    return objective


def one_column_objective(column: Floats, y: Floats, weights: Floats | None) -> ExactObjective:
    """Return the objective of one unknown and a few rows, without the cost of a model."""
    ratios = [v.as_integer_ratio() for v in (*column.tolist(), *(-y).tolist())]
    common = max(denominator for _, denominator in ratios)
    X = np.array([n * (common // d) for n, d in ratios], object).reshape(2, -1)
    if weights is None:
        return ExactObjective(X @ X.T, Fraction(1, common * common))
    w, scale = as_integers(weights)
    return ExactObjective((X * w) @ X.T, scale / (common * common))


def rss_by_rows(model: Model, y: Floats, z: Integers) -> list[Fraction]:
    """Return f at each row of z from its residual, for a model with no A and no covariance."""
    used = np.flatnonzero(z.any(axis=0))
    X, unit = _Rows(model.M[:, used], y, None).exact()
    residuals = long_product(X, np.column_stack([z[:, used], np.ones(len(z), np.int64)]).T)
    w, scale = (1, Fraction(1)) if model.weights is None else as_integers(model.weights)
    return [total * scale * unit * unit for total in (residuals.T**2 * w).sum(axis=1)]


def correlated_ranks(model: Model, y: Floats, rest: Integers | None, z: Integers) -> Integers:
    """Return a multiple of f at each row of z. For a few points, this beats the whole objective."""
    X = _Rows(model.M, y, rest).exact()[0]
    points = np.column_stack([z, np.ones(len(z), np.int64)])
    residuals = long_product(X[:, model.k :], points.T)
    columns = np.hstack([X[:, : model.k], residuals])
    products = ExactObjective(*_correlated_gram(model, columns, MOST_RANKED_ROWS))
    return products.relax(np.arange(model.k)).H.diagonal()


def _weighted_gram(model: Model, data: _Rows, control: Control) -> Scaled:
    if model.cov is None or not model.m:
        return _gram(data, model.weights, control)
    if not model.correlated:
        return _gram_by_variance(data, model.cov, control)
    X, unit = data.exact()
    H, scale = _correlated_gram(model, X, MOST_CORRELATED_ROWS)
    return Scaled(H, scale * unit * unit)


def _gram(data: _Rows, weights: Floats | None, control: Control) -> Scaled:
    total = None
    for start in range(0, max(len(data.y), 1), SLICE_ROWS):
        control.halt_if_overdue()
        rows = slice(start, start + SLICE_ROWS)
        X = data.select(rows)
        may_slice = weights is None and X.rest is None and X.M.size + len(X.y) > FEW_ENTRIES
        sliced = _sliced_gram(X.rounded()) if may_slice else None
        total = _sum(total, sliced or _plain_gram(X, None if weights is None else weights[rows]))
    assert total is not None
    return total


def _plain_gram(X: _Rows, weights: Floats | None) -> Scaled:
    right, unit = X.exact()
    left, scale = right.T, unit * unit
    if weights is not None:
        w, weight_unit = as_integers(weights)
        left, scale = left * w, scale * weight_unit
    return Scaled(left @ right if right.size <= FEW_ENTRIES else long_product(left, right), scale)


def _sliced_gram(X: Floats) -> Scaled | None:
    """Multiply by BLAS, a few bits of each column at a time (Ozaki's scheme), if few slices do."""
    exponents = np.frexp(np.abs(X).max(axis=0))[1]
    normalised = np.ldexp(X, -exponents)
    underflowed = not np.array_equal(np.ldexp(normalised, exponents), X)
    if underflowed or (slices := _slices(normalised)) is None:
        return None
    digits = np.zeros((2 * len(slices) - 1, X.shape[1], X.shape[1]), np.int64)
    for i, upper in enumerate(slices):
        for j in range(i, len(slices)):
            heed()
            block = (upper.T @ slices[j]).astype(np.int64)
            digits[i + j] += block if i == j else block + block.T
    H = digits[0].astype(object)
    for digit in digits[1:]:
        heed()
        H = (H << SLICE_BITS) + digit.astype(object)
    shifts = (exponents - exponents.min()).astype(object)
    scale = Fraction(4) ** (int(exponents.min()) - SLICE_BITS * len(slices))
    return Scaled(H << (shifts[:, None] + shifts), scale)


def _slices(X: Floats) -> list[Floats] | None:
    """Return the digits of X, whose entries are below 1, in base 2^SLICE_BITS. Overwrites X."""
    slices: list[Floats] = []
    while X.any() or not slices:
        if len(slices) == MOST_SLICES:
            return None
        X *= 2.0**SLICE_BITS
        slices.append(np.rint(X))
        X -= slices[-1]
    return slices


def _sum(first: Scaled | None, second: Scaled) -> Scaled:
    if first is None:
        return second
    a, b = first.scale, second.scale
    unit = Fraction(math.gcd(a.numerator, b.numerator), math.lcm(a.denominator, b.denominator))
    return Scaled(first.H * int(a / unit) + second.H * int(b / unit), unit)


def _gram_by_variance(data: _Rows, variances: Floats, control: Control) -> Scaled:
    distinct = np.unique(variances)
    if len(distinct) > MOST_VARIANCES:
        raise _too_large(f"{MOST_VARIANCES} different variances")
    total = None
    for variance in distinct:
        rows = variances == variance
        H, scale = _gram(data.select(rows), None, control)
        total = _sum(total, Scaled(H, scale / Fraction(variance)))
    assert total is not None
    return total


def _correlated_gram(model: Model, X: Integers, most_rows: int) -> Scaled:
    if model.m > most_rows:
        raise _too_large(f"{most_rows} rows")
    S, scale = as_integers(np.asarray(model.cov))
    if not model.norm_error < 2.0**-10:
        _require_definite(S)
    right = integer_matrix(X)
    solved, denominator = solve(integer_matrix(S), right).numer_denom()
    return Scaled(entries(right.transpose() * solved), 1 / (scale * int(denominator)))


def _require_definite(S: Integers) -> None:
    """Decide by the signs of the characteristic polynomial, where rounding could not."""
    if not all(c > 0 for c in integer_matrix(-S).charpoly().coeffs()):
        raise InputError(
            "the covariance is not positive definite, though rounding nearly hides it; "
            "remove dependent rows, or add a little to its diagonal"
        )


def _too_large(limit: str) -> PrecisionError:
    return PrecisionError(
        f"the answer needs exact arithmetic, which is limited to a covariance of {limit}; "
        "whiten the problem yourself, or pass weights"
    )


def _row_floor(model: Model, data: _Rows) -> Fraction:
    """Return a bound below every rss: each row of B z is a multiple of that row's divisor."""
    X, scale = data.exact()
    floor = Fraction(0)
    for i, (*row, target) in enumerate(X.tolist()):
        divisor = math.gcd(*row)
        distance = min(target % divisor, -target % divisor) if divisor else target
        if distance:
            floor += distance**2 * (1 if model.weights is None else Fraction(model.weights[i]))
    return floor * scale * scale
