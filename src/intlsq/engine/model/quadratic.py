"""An objective near an origin as a matrix and a vector in float64, and proofs of convexity."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...kernels.dense import EPS
from .local import Baseline
from .numbers import EXACT_IN_FLOAT, Floats, Imprecise, Integers, identity, largest
from .objective import Objective


@dataclass(frozen=True)
class Hessian:
    """P, twice an objective's Gram matrix.

    Attributes:
        error: Entry (i, j) is off by at most error[i] error[j], or by that and its own rounding.
    """

    P: Floats
    error: Floats

    @classmethod
    def of(cls, objective: Objective) -> Hessian:
        """Return that of an objective."""
        G, vector_error = objective.gram(identity(objective.n))
        lengths = np.sqrt(np.abs(G.diagonal()))
        # With vectors' errors e, entry (i, j) is off by l_i e_j + e_i l_j + e_i e_j. For any t > 0,
        # that is below t (l_i + e_i / t)(l_j + e_j / t), which is tightest if e is near t l.
        ratios = vector_error[lengths > 0] / lengths[lengths > 0]
        t = float(np.clip(np.median(ratios) if len(ratios) else 0.0, EPS, 1.0))
        products = 0.0 if objective.is_exact else (objective.rows + objective.n + 8) * EPS
        relative = t + products + 3 * objective.norm_error + 8 * EPS
        error = np.sqrt(2.01 * relative) * (lengths + vector_error / t)
        if not (np.isfinite(G).all() and np.isfinite(error).all()):
            raise Imprecise
        return cls(G + G.T, error)

    @property
    def margin(self) -> Floats:
        """A diagonal that exceeds the error of a convex P, and that of a Cholesky factor of it."""
        in_use = np.count_nonzero(self.error)
        return in_use * self.error**2 + (in_use + 2) ** 2 * 2 * EPS * np.abs(self.P.diagonal())

    def exceeds(self, diagonal: Floats) -> bool:
        """Return True only if the true P less the diagonal is positive semidefinite.

        Apart from zero rows it must be definite by a margin, as in Rump's verification.
        """
        used = self.P.any(axis=1) | (self.error > 0) | (diagonal != 0)
        try:
            np.linalg.cholesky((self.P - np.diag(diagonal + 2 * self.margin))[np.ix_(used, used)])
        except np.linalg.LinAlgError:
            return False
        return True


@dataclass(frozen=True)
class Gradient:
    """origin + v has an excess of v'Pv / 2 + q'v over the baseline."""

    origin: Floats
    baseline: Baseline
    q: Floats
    error: Floats

    @classmethod
    def of(cls, objective: Objective, hessian: Hessian, origin: Integers) -> Gradient:
        """Return that of an objective at an integer point."""
        if largest(origin) >= EXACT_IN_FLOAT // 2:
            raise Imprecise
        local = objective.at(origin)
        lengths = np.sqrt(np.abs(hessian.P.diagonal())) + hessian.error
        error = 3 * (local.b_error + local.residual_error * lengths)
        return cls(origin.astype(float), local.baseline, -2 * local.b, error)
