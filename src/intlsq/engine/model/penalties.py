"""Separable penalties: terms that move a quadratic's centre into a box, and give it full rank.

Unknown v pays (v - anchor) (slope - curvature (v - anchor)), which is never negative from low to
high. Taking that out of the objective leaves a quadratic with `curvature` added to its diagonal.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...kernels.enumeration import penalties as kernels
from .numbers import Floats, Indices, Mask


class Penalties(NamedTuple):
    """The bounds and the penalty of each unknown, as seen from an origin."""

    low: Floats
    high: Floats
    anchor: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def zero(cls, low: Floats, high: Floats) -> Penalties:
        """Return bounds that charge nothing."""
        return cls(low, high, *np.zeros((3, len(low))))

    @property
    def has_bound(self) -> Mask:
        """Which unknowns have a finite bound."""
        return np.isfinite(self.low) | np.isfinite(self.high)

    @property
    def middle(self) -> Floats:
        """Where each curved penalty is greatest if it has no slope of its own; 0 for the others."""
        curved = self.curvature > 0
        return np.where(curved, self.low, 0) / 2 + np.where(curved, self.high, 0) / 2

    def select(self, which: Indices | Mask) -> Penalties:
        """Return those of some unknowns."""
        return Penalties(*(field[which] for field in self))

    def updated(self, which: Indices, part: Penalties) -> Penalties:
        """Return a copy in which some unknowns have other values."""
        fields = np.array(self)
        fields[:, which] = part
        return Penalties(*fields)

    def waived(self, which: Mask) -> Penalties:
        """Return a copy in which some unknowns keep their bounds but pay nothing."""
        charges = (np.where(which, 0.0, v) for v in (self.anchor, self.slope, self.curvature))
        return Penalties(self.low, self.high, *charges)

    def packed(self) -> kernels.Penalties:
        """Return a copy that kernels can read."""
        structure = kernels.Penalties(n=len(self.low))
        self.write_into(structure, slice(None))
        return structure

    def write_into(self, structure: kernels.Penalties, at: Indices | slice) -> None:
        """Copy the values to some places of a kernel's structure."""
        structure.low[at] = self.low
        structure.high[at] = self.high
        structure.anchor[at] = self.anchor
        structure.slope[at] = self.slope
        structure.curvature[at] = self.curvature
