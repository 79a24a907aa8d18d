"""The integer points that keep the equalities and the fixed unknowns."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..runtime.control import Control
from ..runtime.slicing import heed, require_time
from .constraints import Constraints
from .numbers import (
    EXACT_IN_FLOAT,
    Floats,
    Integers,
    affine,
    identity,
    largest,
    narrowed,
    no_points,
    whole,
)
from .rational import entries, integer_matrix, rounded_solution
from .reduction import reduce_lll

# Euclid's steps let entries grow. Beyond these, they are worth the cost of an LLL reduction.
LARGEST_BASIS_ENTRY = 2**10
LARGEST_START_ENTRY = 2**30
# FLINT's LLL cannot be interrupted, and beyond this it takes more than a tenth of a second.
MOST_EXACT_DIMENSIONS = 120


class AffineLattice(NamedTuple):
    """The points start + basis u, for integer u."""

    start: Integers
    basis: Integers

    @property
    def dimension(self) -> int:
        """The length of u."""
        return self.basis.shape[1]

    def coordinates(self, z: Integers) -> Integers:
        """Return the u of those rows of z for which float64 can find it."""
        if max(largest(self.basis), largest(self.start), largest(z)) >= EXACT_IN_FLOAT:
            return no_points(self.dimension)
        steps = (z - self.start).astype(float)
        u = whole(np.rint(np.linalg.lstsq(self.basis.astype(float), steps.T)[0].T))
        return u[(affine(*self, u) == z).all(axis=1)]


def integer_solutions(constraints: Constraints) -> AffineLattice | None:
    """Return the points that have C z = d, and z = lo where lo = hi; None if there is none."""
    fixed = constraints.lo == constraints.hi
    start = whole(np.where(fixed, constraints.lo, 0.0))
    basis = identity(len(fixed))[:, ~fixed]
    if not constraints.has_equalities:
        return AffineLattice(start, basis)
    lattice: AffineLattice | None = AffineLattice(start.astype(object), basis.astype(object))
    for row, total in zip(constraints.C.astype(object), constraints.d.tolist(), strict=True):
        lattice = lattice and _intersect(lattice, row, total)
    return lattice and AffineLattice(narrowed(lattice.start), narrowed(lattice.basis))


def independent_generators(X: Integers) -> Integers:
    """Return independent columns whose integer combinations are those of X's columns."""
    rest = X.astype(object)
    found = np.zeros((len(X), 0), object)
    for i in range(len(X)):
        rest, values = _euclid(rest, rest[i])
        found = np.hstack([found, rest[:, values != 0]])
        rest = rest[:, values == 0]
    return narrowed(found)


def _intersect(lattice: AffineLattice, row: Integers, total: int) -> AffineLattice | None:
    """Return the lattice's points that have row . z = total."""
    heed()
    used = np.flatnonzero(row)
    basis, values = _euclid(lattice.basis, row[used] @ lattice.basis[used])
    missing = total - row @ lattice.start
    if not values.any():
        return None if missing else lattice
    pivot = np.flatnonzero(values)[0]
    if missing % values[pivot]:
        return None
    start = lattice.start + basis[:, pivot] * (missing // values[pivot])
    return _shortened(start, np.delete(basis, pivot, axis=1))


def _euclid(basis: Integers, values: Integers) -> tuple[Integers, Integers]:
    """Combine the columns until at most one has a value that is not zero."""
    basis = basis.copy()
    while np.count_nonzero(values) > 1:
        heed()
        pivot = min(np.flatnonzero(values), key=lambda j: abs(values[j]))
        nearest_quotients = (2 * values + values[pivot]) // (2 * values[pivot])
        nearest_quotients[pivot] = 0
        rows, columns = np.flatnonzero(basis[:, pivot]), np.flatnonzero(nearest_quotients)
        basis[np.ix_(rows, columns)] -= np.outer(basis[rows, pivot], nearest_quotients[columns])
        values = values - values[pivot] * nearest_quotients
    return basis, values


def _shortened(start: Integers, basis: Integers) -> AffineLattice:
    """Return the same lattice with small entries."""
    if not basis.size or (
        abs(basis).max() < LARGEST_BASIS_ENTRY and abs(start).max() < LARGEST_START_ENTRY
    ):
        return AffineLattice(start, basis)
    if basis.shape[1] > MOST_EXACT_DIMENSIONS and max(map(largest, (basis, start))) < 2**50:
        return _shortened_in_floats(start, basis)
    require_time(1e-9 * basis.shape[1] ** 3 * largest(basis).bit_length() ** 2)
    rows = integer_matrix(basis.T).lll()
    nearest = rounded_solution(rows * rows.transpose(), rows * integer_matrix(start[:, None]))
    basis = entries(rows).T
    return AffineLattice(start - basis @ nearest, basis)


def _shortened_in_floats(start: Integers, basis: Integers) -> AffineLattice:
    def gram_of(Z: Integers) -> Floats:
        return Z.T.astype(float) @ Z.astype(float)

    Z = reduce_lll(gram_of, narrowed(basis), Control())
    nearest = np.rint(np.linalg.solve(gram_of(Z), start.astype(float) @ Z.astype(float)))
    start = affine(start, -Z, whole(nearest)[None, :])[0]
    return AffineLattice(start.astype(object), Z.astype(object))
