"""Reduce a basis for a caller who wants the basis itself, not a search."""

from __future__ import annotations

import contextlib

import numpy as np

from ..errors import PrecisionError
from .model.constraints import Constraints
from .model.floating import FloatObjective
from .model.matrices import Model
from .model.numbers import Floats, Imprecise, Integers, identity, product
from .model.objective import Objective
from .model.rank import is_confined_or_independent
from .model.reduction import Factored, bkz_tour, gram_function, reduce_exactly, reduce_lll
from .runtime.control import Control

# Stopping just short of δ = 1 keeps rounding from making LLL cycle.
GREATEST_DELTA = 1 - 1e-9


def has_independent_columns(B: Floats) -> bool:
    """Judge B's rank as the solver does."""
    model = Model(np.zeros((len(B), 0)), B)
    return is_confined_or_independent(model, Constraints.none(model.n), Control())


def reducing_transform(B: Floats, delta: float, block: int) -> Integers:
    """Return an int64 Z such that B Z is LLL-reduced, or BKZ-reduced with blocks of that size."""
    control = Control()
    m, n = B.shape
    delta = min(delta, GREATEST_DELTA)
    objective: Objective = FloatObjective(Model(np.zeros((m, 0)), B), np.zeros(m), control)
    Z = _accurate_lll(objective, delta, control)
    if Z is None:
        objective = objective.exact()
        Z = reduce_exactly(objective, control, delta)
    with contextlib.suppress(Imprecise):  # Scales too far apart for a block to mix.
        for _ in range(4 * n if block > 2 else 0):
            change = bkz_tour(objective.gram(Z).G, block, control, delta)
            if np.array_equal(change, np.eye(n)):
                break
            Z = product(Z, change)
    if Z.dtype == object:
        raise PrecisionError("the reduction needs integers beyond int64; rescale the columns")
    return Z


def _accurate_lll(objective: Objective, delta: float, control: Control) -> Integers | None:
    """Return a reducing Z, if float64 knows the reduced vectors to six digits."""
    try:
        Z = reduce_lll(gram_function(objective), identity(objective.n), control, delta)
        G, vector_error = objective.gram(Z)
    except Imprecise:
        return None
    return Z if (vector_error**2 <= 1e-12 * G.diagonal().min()).all() else None


def lll_in_order(C: Floats) -> Integers | None:
    """Return the Z that reduces the Gram matrix C C', for a lower triangular C, by plain LLL.

    The vectors are not reordered first, and every coefficient ends within 1/2. Returns None if Z
    grows beyond float64.
    """
    basis = Factored(C)
    try:
        basis.run_lll(GREATEST_DELTA, Control(), above=0.5)
    except Imprecise:
        return None
    return basis.change
