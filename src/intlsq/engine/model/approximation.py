"""The objective as a plain least squares problem in float64, with no bound on its errors.

Heuristics work on this. It only proposes: the incumbents evaluate whatever is offered to them.
"""

from __future__ import annotations

import numpy as np

from ...kernels.heuristics.local_search import coordinate_descent
from ..runtime.slicing import heed
from .linalg import in_row_blocks, padded_rows
from .matrices import Model
from .numbers import Floats, Indices

# The pace of a large matrix product on one core, which estimates of time start from.
OPERATIONS_PER_SECOND = 2e10
# Coordinate descent converges slowly, so it ends after so many sweeps, or once one gains so little.
MOST_SWEEPS = 50
LEAST_GAIN = 0.01


class Approximation:
    """||target - columns' z||², after whitening and with the span of A projected out.

    Attributes:
        columns: (n, m).
        G: The Gram matrix with padded rows, once `form_gram` has made it.
    """

    def __init__(self, model: Model, y: Floats) -> None:
        columns = model.whitened_columns()
        target = model.whiten(y[:, None])[:, 0]
        if model.k:
            span = np.linalg.qr(columns[: model.k].T)[0]
            columns = in_row_blocks(columns[model.k :], lambda X: X - X @ span @ span.T, span.size)
            target = target - span @ (target @ span)
        self._padded = (
            model.padded_columns if np.may_share_memory(columns, model.M) else padded_rows(columns)
        )
        self.columns = self._padded[:, : model.m]
        self.target = target
        self.n = len(columns)
        self.diagonal = np.einsum("ij,ij->i", columns, columns)
        self.G: Floats | None = None

    @staticmethod
    def seconds(model: Model) -> float:
        """Return roughly how long making one takes."""
        per_entry = 40 + 4 * model.k + (2 * model.m if model.correlated else 0)
        return model.m * model.n * per_entry / OPERATIONS_PER_SECOND

    @property
    def gram_seconds(self) -> float:
        """Roughly how long `form_gram` takes."""
        return 0.0 if self.G is not None else self.n * self.columns.size / OPERATIONS_PER_SECOND

    def form_gram(self) -> Floats:
        """Return G, which is kept from now on."""
        if self.G is None:
            G = np.empty((self.n, self.n))
            step = max(int(self.n * 0.02 / max(self.gram_seconds, 0.02)), 64)
            for start in range(0, self.n, step):
                heed()
                stop = start + step
                G[start:stop, :stop] = self.columns[start:stop] @ self.columns[:stop].T
                G[:start, start:stop] = G[start:stop, :start].T
            self.G = padded_rows(G)
        return self.G

    def gram(self, unknowns: Indices) -> Floats:
        """Return the Gram matrix of some unknowns."""
        if self.G is not None:
            return self.G[np.ix_(unknowns, unknowns)]
        own = self.columns[unknowns]
        return own @ own.T

    def descend(self, z: Floats, low: Floats, high: Floats, seconds: float) -> Floats:
        """Return a point of the box, by coordinate descent from z: in reals, then in integers."""
        z, residual = z.copy(), padded_rows(self.residual(z))
        most_sweeps = np.clip(
            seconds * OPERATIONS_PER_SECOND / (20 * self.columns.size), 2, MOST_SWEEPS
        )
        for whole in (False, True):
            for sweep in range(int(most_sweeps)):
                heed()
                gain = coordinate_descent(self._padded, residual, z, low, high, whole)
                if sweep and not gain > LEAST_GAIN * max(residual @ residual, self.diagonal.mean()):
                    break
        return z

    def residual(self, z: Floats) -> Floats:
        """Return target - columns' z."""
        return self.target - z @ self.columns
