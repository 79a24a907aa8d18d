"""The real optimum in a box, in rational numbers, for a basis too skewed for float64 to find it."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat

from ..runtime.control import Control
from .box_qp import BoxPoint
from .exact import ExactObjective
from .numbers import Floats, Imprecise, to_float
from .penalties import Penalties
from .rational import integer_matrix


def minimise_exactly(
    objective: ExactObjective,
    unit: Fraction,
    extra: Floats,
    box: Penalties,
    start: Floats,
    control: Control,
) -> BoxPoint:
    """Do as `box_qp.minimise` for f / unit plus v' extra v, by Stark and Parker's BVLS."""
    n = objective.n
    scale = _rational(objective.scale / unit)
    G = fmpq_mat(integer_matrix(objective.G)) * scale + _matrix(extra)
    b = fmpq_mat(integer_matrix(-objective.linear[:, None])) * scale
    curvature = _matrix(np.diag(box.curvature))
    Q = G + curvature
    q = b + curvature * _matrix(box.middle[:, None])
    v = _matrix(np.clip(start, box.low, box.high)[:, None])
    interior = {j for j in range(n) if box.low[j] < start[j] < box.high[j]}
    for _ in range(4 * n + 4):  # Any point gives valid penalties, so a rare cycle may be cut short.
        if not _advance(Q, q, v, interior, box):
            continue
        descent = (q - Q * v).entries()
        at_bounds = set(range(n)) - interior
        drawn_inward = [j for j in at_bounds if descent[j] and v[j, 0] != _end(box, j, descent[j])]
        if not drawn_inward or control.overdue():
            break
        interior.add(max(drawn_inward, key=lambda j: descent[j] ** 2 / Q[j, j]))
    return BoxPoint(_floats(v), _floats(b - G * v))


def _advance(Q: fmpq_mat, q: fmpq_mat, v: fmpq_mat, interior: set[int], box: Penalties) -> bool:
    """Move v toward the optimum of the interior unknowns. Return False if a bound stops it."""
    order = sorted(interior)
    descent = q - Q * v
    block = fmpq_mat(len(order), len(order), [Q[i, j] for i in order for j in order])
    try:
        step = block.solve(fmpq_mat(len(order), 1, [descent[j, 0] for j in order])).entries()
    except ZeroDivisionError:
        raise Imprecise from None
    length = fmpq(1)
    blocker = None
    for j, s in zip(order, step, strict=True):
        end = _end(box, j, s)
        if s and end is not None and (end - v[j, 0]) / s <= length:
            length = (end - v[j, 0]) / s
            blocker = j
    for j, s in zip(order, step, strict=True):
        v[j, 0] += length * s
        # Only the last point must be exact, and short numbers keep the steps quick.
        if blocker is not None:
            v[j, 0] = _rational(np.clip(_float(v[j, 0]), box.low[j], box.high[j]))
    if blocker is not None:
        interior.remove(blocker)
    return blocker is None


def _end(box: Penalties, j: int, direction: fmpq) -> fmpq | None:
    """Return the bound that unknown j meets in that direction, if it has one."""
    bound = box.high[j] if direction > 0 else box.low[j]
    return _rational(bound) if math.isfinite(bound) else None


def _rational(value: float | Fraction) -> fmpq:
    if not -math.inf < value < math.inf:
        raise Imprecise
    return fmpq(*value.as_integer_ratio())


def _float(value: fmpq) -> float:
    return to_float(Fraction(int(value.p), int(value.q)))


def _floats(column: fmpq_mat) -> Floats:
    return np.array([_float(value) for value in column.entries()])


def _matrix(X: Floats) -> fmpq_mat:
    return fmpq_mat(*X.shape, [_rational(value) for value in X.ravel().tolist()])
