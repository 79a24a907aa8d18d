"""Mehrotra's interior-point method for a convex quadratic within bounds and equalities.

Its iterates only propose a point and multipliers; `dual_bound` says what they prove.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .linalg import definite_solver
from .numbers import Floats

MOST_ITERATIONS = 60
# A step goes this part of the way to the boundary. Nearer converges sooner, and may stall.
TO_BOUNDARY = 0.99


class Iterate(NamedTuple):
    """A point strictly within the bounds, the equalities' multipliers, and the duality gap.

    At the optimum, the gradient 2 (G v - b) is C' multipliers plus what the bounds take up.
    """

    v: Floats
    multipliers: Floats
    gap: float


class _Point(NamedTuple):
    """The unknowns of the method, or a direction in them."""

    v: Floats
    equality_duals: Floats
    bound_duals: Floats


def iterates(
    G: Floats, b: Floats, low: Floats, high: Floats, C: Floats, d: Floats
) -> Iterator[Iterate]:
    """Yield ever better solutions of min v'Gv - 2b'v with low <= v <= high and C v = d.

    Needs low < high. It ends once a system can no longer be factored.
    """
    scale = np.sqrt(np.where(G.diagonal() > 0, G.diagonal(), G.diagonal().max(initial=0) or 1.0))
    row_lengths = np.linalg.norm(C / scale, axis=1) + 1e-300
    method = _Method(
        G / np.outer(scale, scale), b / scale, low * scale, high * scale,
        C / scale / row_lengths[:, None], d / row_lengths,
    )  # fmt: skip
    try:
        point = method.start()
        for _ in range(MOST_ITERATIONS):
            point = method.improved(point)
            if not np.isfinite(point.v).all():
                return
            v = np.clip(point.v / scale, low, high)
            gap = 2 * float(point.bound_duals @ method.slacks(point.v))
            yield Iterate(v, 2 * point.equality_duals / row_lengths, gap)
    except np.linalg.LinAlgError:
        return


class _Method:
    """Minimises v'Gv / 2 - b'v, with each finite bound as sign (v[unknown] - end) >= 0."""

    def __init__(
        self, G: Floats, b: Floats, low: Floats, high: Floats, C: Floats, d: Floats
    ) -> None:
        # The equalities' squares change nothing where they hold, and may make G definite.
        self.G = G + C.T @ C
        self.b = b + d @ C
        self.C, self.d = C, d
        self.low, self.high = low, high
        has_low, has_high = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        self.unknown = np.append(has_low, has_high)
        self.sign = np.append(np.ones(len(has_low)), -np.ones(len(has_high)))
        self.end = np.append(low[has_low], high[has_high])

    def slacks(self, v: Floats) -> Floats:
        return self.sign * (v[self.unknown] - self.end)

    def _summed(self, by_bound: Floats) -> Floats:
        return np.bincount(self.unknown, by_bound, len(self.b)).astype(float)

    def start(self) -> _Point:
        """Return a point well inside the bounds, on the scale of the unconstrained optimum."""
        free = definite_solver(self.G + 1e-4 * np.eye(len(self.b)))(self.b)
        inside = np.clip(free, self.low, self.high)
        margin = np.abs(inside - free).mean() + 0.1 * np.abs(inside).mean() + 1.0
        margin = np.minimum(margin, (self.high - self.low) / 2)
        v = np.clip(inside, self.low + margin, self.high - margin)
        product = (np.abs(self.G @ v - self.b) * margin).mean() + 1e-300
        return _Point(v, np.zeros(len(self.d)), product / self.slacks(v))

    def improved(self, point: _Point) -> _Point:
        """Return the point after a predictor and a corrector step."""
        slacks, duals = self.slacks(point.v), point.bound_duals
        solve = definite_solver(self.G + np.diag(self._summed(duals / slacks) + 1e-13))
        across = solve(self.C.T)
        schur = self.C @ across
        # Equalities may be redundant.
        solve_schur = definite_solver(schur + np.diag(1e-11 * schur.diagonal() + 1e-300))
        residual = self.b - self.G @ point.v + point.equality_duals @ self.C

        def direction(products: Floats) -> _Point:
            """Return Newton's step toward slacks * duals = products."""
            step = solve(residual + self._summed(self.sign * products / slacks))
            dual_step = solve_schur(self.d - self.C @ (point.v + step))
            step = step + across @ dual_step
            slack_step = self.sign * step[self.unknown]
            return _Point(step, dual_step, (products - duals * slack_step) / slacks - duals)

        predictor = direction(np.zeros(len(slacks)))
        predicted = self._moved(point, predictor)
        if not len(slacks):
            return predicted
        gap = duals @ slacks
        centring = (predicted.bound_duals @ self.slacks(predicted.v) / gap) ** 3
        second_order = self.sign * predictor.v[self.unknown] * predictor.bound_duals
        return self._moved(point, direction(centring * gap / len(slacks) - second_order))

    def _moved(self, point: _Point, direction: _Point) -> _Point:
        slack_step = self.sign * direction.v[self.unknown]
        rates = np.append(
            slack_step / self.slacks(point.v), direction.bound_duals / point.bound_duals
        )
        length = TO_BOUNDARY / max(-rates.min(initial=0), TO_BOUNDARY)
        return _Point(
            *(value + length * step for value, step in zip(point, direction, strict=True))
        )
