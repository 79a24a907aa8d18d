"""Choose the tolls and the order of levels for a problem with bounds (see the kernels)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.enumeration import penalties as box
from ..kernels.enumeration.penalties import Penalties, Relaxation
from .control import Control
from .model import padded_rows
from .query import Floats, Imprecise

SWEEPS = 20
T_LOW, T_HIGH, T_ANCHOR, T_SLOPE, T_CURVE = range(5)
AT = 0


def put(penalties: Penalties, tolls: Floats, at: Any = slice(None)) -> Penalties:
    """Write rows of tolls into penalties, and return those."""
    for name, row in zip(("low", "high", "anchor", "slope", "curvature"), tolls, strict=True):
        getattr(penalties, name)[at] = row
    return penalties


def _penalties(tolls: Floats) -> Penalties:
    return put(Penalties(n=tolls.shape[1]), tolls)


def _relaxation(state: Floats, n: int) -> Relaxation:
    relaxation = Relaxation(n=n)
    relaxation.point, relaxation.descent = state[:, :n]
    return relaxation


def _relax(G: Floats, tolls: Floats, state: Floats, whole_from: int, sweeps: int) -> None:
    relaxation = _relaxation(state, len(G))
    box.relax(G, _penalties(tolls), relaxation, whole_from, sweeps)
    state[:, : len(G)] = relaxation.point, relaxation.descent


def set_tolls(tolls: Floats, state: Floats, n: int) -> None:
    """Set the anchors and slopes from a relaxed state."""
    penalties = _penalties(tolls)
    box.set_slopes(penalties, _relaxation(state, n))
    tolls[T_ANCHOR], tolls[T_SLOPE] = penalties.anchor, penalties.slope


def relaxed(G: Floats, b: Floats, tolls: Floats, start: Floats, control: Control) -> Floats:
    """Return the state near the real optimum in the box of v'Gv - 2b'v less the curves' tolls.

    Newton steps on the unknowns between their bounds alternate with coordinate descent, which
    frees and binds them.
    """
    n, rows = len(b), padded_rows(G)
    low, high, curve = tolls[T_LOW], tolls[T_HIGH], tolls[T_CURVE]
    middle = np.where(curve > 0, 0.5 * low, 0) + np.where(curve > 0, 0.5 * high, 0)
    Q, q = G + np.diag(curve), b + curve * middle
    v, before = np.clip(start, low, high), None
    for attempt in range(2 * n + 2):
        state = padded_rows(np.array([v, b - G @ v]))
        _relax(rows, tolls, state, n, 1 if attempt else SWEEPS)
        v = state[AT, :n].copy()
        inner = (low < v) & (v < high)
        if not inner.any() or np.array_equal(inner, before) or control.overdue():  # type: ignore[arg-type]
            break
        v, full_step = _newton(Q, q, v, inner, low, high)
        before = inner if full_step else None
    if not np.isfinite(state).all():
        raise Imprecise
    return state


def _newton(
    Q: Floats, q: Floats, v: Floats, inner: NDArray[np.bool_], low: Floats, high: Floats
) -> tuple[Floats, bool]:
    block, step = Q[np.ix_(inner, inner)], np.zeros(len(v))
    ridge = np.diag(1e-13 * block.diagonal() + 1e-300)
    step[inner] = np.linalg.solve(block + ridge, (q - Q @ v)[inner])
    clipped = np.clip(v + step, low, high)
    if np.array_equal(clipped, v + step):
        return clipped, True
    moving = step != 0
    longest = (np.where(step > 0, high - v, low - v)[moving] / step[moving]).min()
    trials = [np.clip(v + length * step, low, high) for length in (1, 0.3, longest * (1 + 1e-12))]
    return min(trials, key=lambda x: (x - v) @ (Q @ (x + v) - 2 * q)), False


def rounded(G: Floats, tolls: Floats, state: Floats) -> Floats:
    """Return an integer point of the box near a relaxed state."""
    state, flat = state.copy(), tolls.copy()
    flat[T_CURVE] = 0.0
    _relax(padded_rows(G), flat, state, 0, SWEEPS)
    return state[AT, : len(G)]


def level_order(G: Floats, b: Floats, tolls: Floats, by_target: bool) -> NDArray[Any]:
    """Return the unknowns from the lowest level to the highest."""
    try:
        inverse = np.linalg.inv(G + np.diag(tolls[T_CURVE]))
    except np.linalg.LinAlgError:
        raise Imprecise from None
    centre = inverse @ (b + 0.5 * tolls[T_SLOPE] + tolls[T_CURVE] * tolls[T_ANCHOR])
    order = np.zeros(len(b), np.int64)
    box.order_levels(
        padded_rows(inverse), _penalties(tolls), padded_rows(centre[None, :]), order, by_target
    )
    return order
