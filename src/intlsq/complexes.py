"""A complex problem as a real one of twice the size: real parts first, then imaginary parts."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .engine import Floats, Integers
from .errors import PrecisionError
from .result import Candidates


def real_matrix(M: NDArray[Any]) -> Floats:
    """Return the real matrix, or stack of them, that acts as M does."""
    m, n = M.shape[-2:]
    out = np.empty((*M.shape[:-2], 2 * m, 2 * n))
    out[..., :m, :n] = out[..., m:, n:] = M.real
    out[..., m:, :n], out[..., :m, n:] = M.imag, -M.imag
    return out


def real_vector(y: NDArray[Any]) -> Floats:
    """Return the real parts followed by the imaginary parts, along the last axis."""
    return np.concatenate([y.real, y.imag], axis=-1)


def real_norm(weights: Any, cov: Any) -> tuple[Any, Any]:
    """Return the weights and the covariance that give the same norm on `real_vector`s."""
    if weights is not None:
        return np.concatenate([weights, weights], axis=-1), None
    if cov is None:
        return None, None
    return None, np.tile(cov, 2) if cov.ndim == 1 else real_matrix(cov)


def complex_candidates(candidates: Candidates) -> Candidates:
    """Return the candidates of the complex problem."""
    if np.abs(candidates.z).max(initial=0) > 2**53:
        raise PrecisionError("the solution is beyond 2^53, so complex128 cannot hold it; rescale B")
    z, x = (_joined(v) for v in (candidates.z, candidates.x))
    return Candidates(z, x, candidates.rss)


def _joined(parts: NDArray[Any]) -> NDArray[np.complex128]:
    half = parts.shape[-1] // 2
    out = parts[..., :half].astype(np.complex128)
    out.imag = parts[..., half:]
    return out


def real_rest(rest: Integers, k: int | None = None) -> Integers:
    """Return whole real parts as `real_vector` would, or as `real_matrix` would for A and B.

    A matrix has A's k columns first.
    """
    if k is None:
        return np.concatenate([rest, 0 * rest])
    return np.hstack([np.block([[M, 0 * M], [0 * M, M]]) for M in (rest[:, :k], rest[:, k:])])
