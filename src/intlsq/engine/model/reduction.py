"""Find a better basis: LLL, then BKZ. Only Z leaves here, so rounding can cost only quality."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...kernels.reduction.bkz import BlockSearch, improve_block
from ...kernels.reduction.lll import OVERFLOW, lll
from ..runtime.control import Control
from ..runtime.slicing import require_time
from .exact import ExactObjective
from .linalg import padded_rows, unit_diagonal
from .numbers import Floats, Imprecise, Integers, identity, largest, narrowed, product, whole
from .objective import Objective
from .rational import entries, integer_matrix

# Gives the Gram matrix of a basis afresh, so that errors do not build up from round to round.
GramFunction = Callable[[Integers], Floats]

# Lovász's constant. Nearer to 1, it gives a slightly better basis for many more swaps.
DELTA = 0.99
# A little over 1/2, so that rounding cannot make size reduction cycle.
LARGEST_COEFFICIENT = 0.51
# Added to the diagonal, relatively, so that any Gram matrix factors. Each round then sees through
# about 20 more bits of ill-conditioning, and so many rounds cover float64's range.
RIDGE = 2.0**-48
MOST_ROUNDS = 80
# A vector whose squared length is this many times its Gram-Schmidt part's has lost digits to
# cancellation, and calls for another round.
WORST_CANCELLATION = 1e4
# Squared lengths this far apart are not size-reduced, which would only make Z huge.
GRADED = 1e12
# A larger BKZ block is searched with pruning, which is much quicker and seldom misses a vector.
PRUNED_ABOVE = 16
# Operations between two looks at the limits: some milliseconds.
WORK_PER_CALL = 2 * 10**7


class Factored:
    """A basis whose Gram matrix is L diag(weights) L', as the kernels reduce it in place."""

    def __init__(self, C: Floats) -> None:
        """Take the lower Cholesky factor of the Gram matrix."""
        self.n = len(C)
        self._L = padded_rows(C / C.diagonal())
        self._weights = padded_rows(C.diagonal() ** 2)
        self._rows = padded_rows(np.eye(self.n))
        self.has_cancellation = bool(
            ((C * C).sum(1) > WORST_CANCELLATION * C.diagonal() ** 2).any()
        )

    @classmethod
    def of_gram(cls, G: Floats) -> Factored:
        """Return the basis of any Gram matrix with a positive diagonal."""
        n = len(G)
        if not (G.diagonal() > 0).all():
            raise Imprecise
        try:
            C = np.linalg.cholesky(unit_diagonal(G) + n * RIDGE * np.eye(n))
        except np.linalg.LinAlgError:
            raise Imprecise from None
        return cls(C * np.sqrt(G.diagonal())[:, None])

    @property
    def change(self) -> Integers:
        """The unimodular matrix that takes the first basis to the current one."""
        return self._rows[:, : self.n].T.astype(np.int64)

    def run_lll(self, delta: float, control: Control, above: float = LARGEST_COEFFICIENT) -> bool:
        """Reduce, with no coefficient left `above` that. Return whether anything was swapped."""
        swaps = max(WORK_PER_CALL // self.n**2, 4 * self.n)
        swapped = False
        while True:
            swaps_left = lll(self._L, self._weights, self._rows, 0, delta, swaps, above)
            if swaps_left == OVERFLOW:
                raise Imprecise
            swapped |= swaps_left < swaps
            if swaps_left or control.overdue():
                return swapped

    def run_tour(self, block: int, delta: float, control: Control) -> None:
        """Improve each block once."""
        memory = BlockSearch(n=block)
        for k in range(self.n - 1):
            if self.n - k < block:
                memory = BlockSearch(n=self.n - k)
            pruned = memory.n > PRUNED_ABOVE
            outcome = improve_block(self._L, self._weights, self._rows, k, delta, pruned, memory)
            if outcome == OVERFLOW:
                raise Imprecise
            if control.stopped():
                return


def gram_function(objective: Objective, diagonal: Floats | None = None) -> GramFunction:
    """Return the function Z -> Z' (G + diag(diagonal)) Z."""
    return lambda Z: objective.gram(Z).G + diagonal_in_basis(diagonal, Z)


def diagonal_in_basis(diagonal: Floats | None, Z: Integers) -> Floats | float:
    """Return Z' diag(diagonal) Z."""
    if diagonal is None or not diagonal.any():
        return 0.0
    scaled = np.sqrt(diagonal)[:, None] * Z.astype(float)
    return scaled.T @ scaled


def reduce_lll(
    gram_of: GramFunction, Z: Integers, control: Control, delta: float = DELTA
) -> Integers:
    """Return Z times a unimodular matrix, LLL-reduced."""
    G = gram_of(Z)
    control.halt_if_overdue()
    shortest_first = np.argsort(G.diagonal(), kind="stable")
    Z = Z[:, shortest_first]
    G = G[np.ix_(shortest_first, shortest_first)]
    for _ in range(MOST_ROUNDS):
        basis = Factored.of_gram(G)
        is_graded = G.diagonal().max() > GRADED * G.diagonal().min() and not basis.has_cancellation
        swapped = basis.run_lll(delta, control, np.inf if is_graded else LARGEST_COEFFICIENT)
        change = basis.change
        if np.array_equal(change, np.eye(basis.n)):
            return Z
        Z = product(Z, change)
        if not (swapped or basis.has_cancellation) or control.overdue():
            return Z
        G = gram_of(Z)
    raise Imprecise


def size_reduced(gram_of: GramFunction, Z: Integers, first: int) -> Integers:
    """Return Z with its later columns made short by multiples of the `first` ones."""
    for _ in range(MOST_ROUNDS):
        G = gram_of(Z)
        multiples = np.rint(np.linalg.solve(G[:first, :first], G[:first, first:]))
        change = np.eye(len(G))
        change[:first, first:] = -multiples
        Z = product(Z, whole(change))
        if np.abs(multiples).max() < 2**20:  # Larger ones leave errors that are worth a round.
            break
    return Z


def bkz_tour(
    G: Floats, block: int, control: Control, delta: float = DELTA, *, dual: bool = False
) -> Integers:
    """Return the change that one tour of BKZ makes to an LLL-reduced basis, or to its dual."""
    basis = Factored.of_gram(np.asarray(np.linalg.inv(G))[::-1, ::-1] if dual else G)
    basis.run_tour(min(block, basis.n), delta, control)
    basis.run_lll(delta, control)
    if not dual:
        return basis.change
    inverse = whole(np.rint(np.linalg.inv(basis.change)))
    if not np.array_equal(product(inverse, basis.change), np.eye(basis.n)):
        raise Imprecise
    change = inverse.T[::-1, ::-1]
    primal = Factored.of_gram(change.T @ G @ change)
    primal.run_lll(0.0, control)  # Only size reduction: a swap would undo the tour.
    return product(change, primal.change)


def reduce_exactly(objective: ExactObjective, control: Control, delta: float = DELTA) -> Integers:
    """Return a Z that LLL-reduces an objective of full rank, whatever its condition and range.

    An objective of lower rank raises Imprecise.
    """
    try:
        return reduce_lll(gram_function(objective), identity(objective.n), control, delta)
    except Imprecise:
        require_time(1e-9 * objective.n**4 * largest(objective.G).bit_length())
        G = integer_matrix(objective.G)
        if G.rank() < objective.n:  # FLINT's LLL would end the process.
            raise
        _, rows = G.lll(transform=True, delta=min(delta, 0.999), rep="gram", gram="exact")
        return narrowed(entries(rows).T)
