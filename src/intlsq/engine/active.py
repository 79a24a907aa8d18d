"""The real optimum in a box, in rational numbers, for a basis too skewed for float64 to find it."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from .control import Control
from .exact import ExactForm, integer_matrix
from .model import padded_rows
from .query import Floats, Imprecise, to_float
from .tolls import T_CURVE, T_HIGH, T_LOW


def relaxed_exactly(
    form: ExactForm, unit: Fraction, extra: Floats, tolls: Floats, start: Floats, control: Control
) -> Floats:
    """As `tolls.relaxed`, for f / unit plus v' extra v, by Stark and Parker's BVLS."""
    n, scale = form.n, _rational(form.scale / unit)
    G = flint.fmpq_mat(integer_matrix(form.H[:-1, :-1])) * scale + _matrix(extra)
    b = flint.fmpq_mat(integer_matrix(-form.H[:-1, -1:])) * scale
    low, high, curve = tolls[T_LOW], tolls[T_HIGH], tolls[T_CURVE]
    middle = np.where(curve > 0, low, 0) / 2 + np.where(curve > 0, high, 0) / 2
    curves = _matrix(np.diag(curve))
    Q, q = G + curves, b + curves * _matrix(middle[:, None])
    v = _matrix(np.clip(start, low, high)[:, None])
    inner = {j for j in range(n) if low[j] < start[j] < high[j]}
    for _ in range(4 * n + 4):
        if not _advance(Q, q, v, inner, low, high):
            continue
        pull = (q - Q * v).entries()
        wrong = [
            j
            for j in set(range(n)) - inner
            if pull[j] and v[j, 0] != _end(high[j] if pull[j] > 0 else low[j])
        ]
        if not wrong or control.overdue():
            break
        inner.add(max(wrong, key=lambda j: pull[j] ** 2 / Q[j, j]))
    return padded_rows(np.array([_floats(v), _floats(b - G * v)]))


def _advance(Q: Any, q: Any, v: Any, inner: set[int], low: Floats, high: Floats) -> bool:
    """Move v toward the optimum of the inner unknowns. Return False if a bound stops it."""
    order, pull = sorted(inner), q - Q * v
    block = flint.fmpq_mat(len(order), len(order), [Q[i, j] for i in order for j in order])
    try:
        step = block.solve(flint.fmpq_mat(len(order), 1, [pull[j, 0] for j in order])).entries()
    except ZeroDivisionError:
        raise Imprecise from None
    length, blocked = flint.fmpq(1), None
    for j, s in zip(order, step, strict=True):
        end = _end(high[j] if s > 0 else low[j])
        if s and end is not None and (end - v[j, 0]) / s <= length:
            length, blocked = (end - v[j, 0]) / s, (j, end)
    for j, s in zip(order, step, strict=True):
        v[j, 0] += length * s
        if blocked:  # Only the last point must be exact, and short numbers keep the steps quick.
            v[j, 0] = _rational(min(max(_float(v[j, 0]), low[j]), high[j]))
    if blocked:
        v[blocked[0], 0] = blocked[1]
        inner.remove(blocked[0])
    return blocked is None


def _end(bound: float) -> Any:
    return _rational(bound) if math.isfinite(bound) else None


def _rational(value: Any) -> Any:
    if not abs(value) < math.inf:
        raise Imprecise
    return flint.fmpq(*value.as_integer_ratio())


def _float(value: Any) -> float:
    return to_float(Fraction(int(value.p), int(value.q)))


def _floats(column: Any) -> list[float]:
    return [_float(value) for value in column.entries()]


def _matrix(X: Floats) -> Any:
    return flint.fmpq_mat(*X.shape, [_rational(value) for value in X.ravel().tolist()])
