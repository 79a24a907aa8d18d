"""Find a better basis: LLL, then BKZ. Only Z leaves here, so rounding can cost only quality."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import PrecisionError
from ..kernels.reduction.bkz import BlockSearch, improve_block
from ..kernels.reduction.lll import OVERFLOW, lll
from .control import Control
from .floating import FloatForm
from .model import Model, padded_rows
from .query import Floats, Imprecise, Integers, Query, narrowed, product, whole
from .rank import require_rank

GramOf = Callable[[Integers], Floats]

DELTA = 0.99
MOST_ROUNDS = 80
# Added to the diagonal, relatively, so that any Gram matrix factors. Each round then sees through
# about 20 more bits of ill-conditioning.
RIDGE = 2.0**-48
# A vector whose squared length is this many times its Gram-Schmidt part's is size-reduced.
WORST_SLANT = 1e4
PRUNED_ABOVE = 16
WORK_PER_CALL = 2 * 10**7


class _Basis:
    """A Gram matrix in the form that the kernels reduce, and the change made to it so far."""

    def __init__(self, G: Floats) -> None:
        self.n = n = len(G)
        lengths = np.sqrt(G.diagonal())
        if not (lengths > 0).all():
            raise Imprecise
        try:
            lower = np.linalg.cholesky(G / np.outer(lengths, lengths) + n * RIDGE * np.eye(n))
        except np.linalg.LinAlgError:
            raise Imprecise from None
        self.slanted = bool(lower.diagonal().min() ** 2 * WORST_SLANT < 1)
        lower *= lengths[:, None]
        self.L = padded_rows(lower / lower.diagonal())
        self.pivots = padded_rows(lower.diagonal()[None, :] ** 2)
        self.rows = padded_rows(np.eye(n))

    @property
    def change(self) -> Integers:
        return self.rows[:, : self.n].T.astype(np.int64)

    def run_lll(self, delta: float, above: float, control: Control) -> bool:
        """Reduce. Return whether anything was swapped."""
        swapped, swaps = False, max(WORK_PER_CALL // self.n**2, 4 * self.n)
        while True:
            left = lll(self.L, self.pivots, self.rows, 0, delta, swaps, above)
            if left == OVERFLOW:
                raise Imprecise
            swapped |= left < swaps
            if left or control.overdue():
                return swapped

    def run_tour(self, block: int, delta: float, control: Control) -> None:
        """Improve each block once."""
        memory = BlockSearch(n=block)
        for k in range(self.n - 1):
            size = min(block, self.n - k)
            memory = memory if memory.n == size else BlockSearch(n=size)
            pruned = size > PRUNED_ABOVE
            outcome = improve_block(self.L, self.pivots, self.rows, k, delta, pruned, memory)
            if outcome == OVERFLOW:
                raise Imprecise
            if control.stopped():
                return


def reduce_lll(gram_of: GramOf, Z: Integers, control: Control, delta: float = DELTA) -> Integers:
    """Return Z times a unimodular matrix, LLL-reduced. `gram_of` gives a basis's Gram matrix."""
    G = gram_of(Z)
    control.insist()
    order = np.argsort(G.diagonal(), kind="stable")
    Z, G = Z[:, order], G[np.ix_(order, order)]
    for _ in range(MOST_ROUNDS):
        basis = _Basis(G)
        # Between vectors of very different lengths, size reduction only makes Z huge.
        graded = G.diagonal().max() > 1e12 * G.diagonal().min() and not basis.slanted
        swapped = basis.run_lll(delta, np.inf if graded else 0.51, control)
        if np.array_equal(basis.change, np.eye(basis.n)):
            return Z
        Z = product(Z, basis.change)
        if not (swapped or basis.slanted) or control.overdue():
            return Z
        G = gram_of(Z)
    raise Imprecise


def shortened(gram_of: GramOf, Z: Integers, reduced: int) -> Integers:
    """Return Z with its later columns made short by multiples of the first `reduced` ones."""
    for _ in range(MOST_ROUNDS):
        G = gram_of(Z)
        times = np.rint(np.linalg.solve(G[:reduced, :reduced], G[:reduced, reduced:]))
        change = np.eye(len(G))
        change[:reduced, reduced:] = -times
        Z = product(Z, whole(change))
        if np.abs(times).max() < 2**20:
            break
    return Z


def bkz_tour(
    G: Floats, block: int, control: Control, delta: float = DELTA, *, dual: bool = False
) -> Integers:
    """Return the change that one tour of BKZ makes to an LLL-reduced basis, or to its dual."""
    basis = _Basis(np.linalg.inv(G)[::-1, ::-1] if dual else G)
    basis.run_tour(min(block, basis.n), delta, control)
    basis.run_lll(delta, 0.51, control)
    if not dual:
        return basis.change
    inverse = whole(np.rint(np.linalg.inv(basis.change)))
    if not np.array_equal(product(inverse, basis.change), np.eye(basis.n)):
        raise Imprecise
    change = inverse.T[::-1, ::-1]
    basis = _Basis(change.T @ G @ change)
    basis.run_lll(0.0, 0.51, control)
    return product(change, basis.change)


def reduce_exactly(form: Any, control: Control, delta: float = DELTA) -> Integers:
    """Return a Z that LLL-reduces an exact form of full rank, whatever its condition and range."""
    try:
        return reduce_lll(gram_of_form(form), np.eye(form.n, dtype=np.int64), control, delta)
    except Imprecise:
        from .exact import entries, integer_matrix

        G = integer_matrix(form.H[:-1, :-1])
        _, rows = G.lll(transform=True, delta=min(delta, 0.999), rep="gram", gram="exact")
        return narrowed(entries(rows).T)


def gram_of_form(form: Any) -> GramOf:
    """Return the function that gives a form's Gram matrix in any basis."""
    return lambda Z: form.quadratic(Z)[0]


def unimodular(R: Floats, delta: float = DELTA, block: int = 0) -> Integers:
    """Return an int64 Z such that R Z is LLL-reduced, or BKZ-reduced with blocks of that size."""
    control, (m, n) = Control(), R.shape
    form: Any = FloatForm(Model(np.zeros((m, 0)), R), np.zeros(m), control)
    require_rank(form, Query.plain(n))
    delta = min(delta, 1 - 1e-9)
    try:
        Z = reduce_lll(gram_of_form(form), np.eye(n, dtype=np.int64), control, delta)
        G, blur = form.quadratic(Z)
        if (blur**2 > 1e-12 * G.diagonal().min()).any():
            raise Imprecise
    except Imprecise:
        form = form.exact()
        Z = reduce_exactly(form, control, delta)
    with contextlib.suppress(Imprecise):  # Scales too far apart for a block to mix.
        for _ in range(4 * n if block > 2 else 0):
            change = bkz_tour(form.quadratic(Z)[0], block, control, delta)
            if np.array_equal(change, np.eye(n)):
                break
            Z = product(Z, change)
    if Z.dtype == object:
        raise PrecisionError("the reduction needs integers beyond int64; rescale the columns")
    return Z
