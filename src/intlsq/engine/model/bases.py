"""Reduced bases depend on the matrix alone, so they are kept for the next y."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from .numbers import Integers


class ReducedBasis(NamedTuple):
    """A basis after LLL, and after so many ever stronger rounds of BKZ."""

    Z: Integers
    strength: int = 0


@dataclass
class BasisCache:
    """The bases of one Gram matrix.

    Attributes:
        for_search: Those that enumeration uses, by the bytes of the diagonal added to G.
        exact: The basis that an exact objective is rewritten in, once it is known.
        rewritten: The cache of that rewritten objective.
    """

    for_search: dict[bytes, ReducedBasis] = field(default_factory=dict)
    exact: Integers | None = None
    rewritten: BasisCache | None = None
