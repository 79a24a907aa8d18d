"""A tree that is ready to search: how it was made, what its costs mean, and how large it is."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ....kernels.dense import EPS
from ....kernels.enumeration import tree as kernels
from ....kernels.enumeration.estimate import Sample, estimate
from ....kernels.enumeration.pool import LeafConstraints
from ...model.local import Interval
from ...model.numbers import Floats, Integers
from ...model.penalties import Penalties

# Within this factor of the sample's estimate, the target is an ordinary one, for which volumes
# give the same number with far less noise.
ORDINARY = 30
LARGEST_SIZE = 1e300


class Secants(NamedTuple):
    """Each level's secant penalty: a step s from the anchor pays |slope| s² - slope s."""

    anchor: Floats
    slope: Floats


@dataclass(frozen=True)
class Recipe:
    """One way to search the points origin + Z u. A checkpoint holds this, and no rounded factor.

    Attributes:
        penalties: Of the unknowns z - origin.
        boxed: A level that is one of the unknowns keeps to its bounds and pays its penalty. The
            leaves do so for all other unknowns.
        equality_weight: Of each equality's square, where Z does not keep the equalities.
        secants: In a box, a level with a secant penalty has no other.
        remainder_bound: Whether to prune by a bound on the levels still to come.
        pruning: If not 0, the radius is given out evenly down the levels, with so many standard
            deviations to spare. Such a tree finds good points quickly and proves nothing.
    """

    Z: Integers
    penalties: Penalties
    boxed: bool = False
    equality_weight: float = 0.0
    secants: Secants | None = None
    remainder_bound: bool = False
    pruning: float = 0.0


class Size(NamedTuple):
    """Estimates of the nodes and of the leaves within a radius."""

    nodes: float
    leaves: float


@dataclass(frozen=True)
class Tree:
    """A recipe, and what the kernels read. A point's excess is its cost less the origin's."""

    recipe: Recipe
    packed: kernels.Tree
    leaf_constraints: LeafConstraints

    @property
    def levels(self) -> int:
        """The number of levels."""
        return self.packed.n

    @property
    def has_leaf_constraints(self) -> bool:
        """Whether a leaf may yet prove infeasible."""
        return self.leaf_constraints.count > 0

    def is_same_as(self, other: Tree) -> bool:
        """Return whether the kernels would search both alike."""
        return self.packed.tobytes() == other.packed.tobytes()

    def excess(self, costs: Floats) -> Interval:
        """Return bounds on the true excess of points with these computed costs."""
        bound = self.packed.error
        error = bound.relative * np.abs(costs) + bound.absolute
        computed = costs - self.packed.origin_cost
        return Interval(computed - error, computed + error)

    def least_excess(self, cost: float) -> float:
        """Return a bound below the excess of every point whose computed cost is at least this."""
        return float(self.excess(np.array(cost)).low) if cost < math.inf else math.inf

    def radius(self, excess: float) -> float:
        """Return a cost that every point with at most this excess stays below."""
        if excess == -math.inf:
            return 0.0
        bound, origin_cost = self.packed.error, self.packed.origin_cost
        rounding = 4 * EPS * (abs(excess) + abs(origin_cost))
        return float((excess + origin_cost + bound.absolute + rounding) * (1 + 2 * bound.relative))

    def size(self, excess: float) -> Size:
        """Estimate the part of the tree that has at most this excess."""
        radius = min(self.radius(excess), 1e290)
        sample = Sample(n=self.levels)
        nodes = estimate(self.packed, radius, sample)
        if not (self.packed.boxed or self.recipe.remainder_bound or self.recipe.pruning):
            by_volume = volume_nodes(self.packed.weight, radius)
            if by_volume / ORDINARY < nodes < by_volume * ORDINARY:
                nodes = by_volume
        return Size(nodes, sample.leaves) if nodes < LARGEST_SIZE else Size(*[LARGEST_SIZE] * 2)

    def pruned(self, spread: float) -> Tree:
        """Return the tree with that `pruning`."""
        n = self.levels
        # The mean and deviation of the part of a random point's cost that lies in levels k..n-1.
        mean = np.arange(n, 0, -1) / n
        deviation = np.sqrt(2 * mean * (1 - mean) / (n + 2))
        packed = self.packed.copy()
        packed.pruning = np.minimum(mean + spread * (deviation + 1 / n), 1.0)
        return Tree(replace(self.recipe, pruning=spread), packed, self.leaf_constraints)

    def babai_point(self) -> Floats:
        """Return the u that rounds each centre in turn, within its level's bounds."""
        u = self.packed.centre.copy()
        coupling, bounds = self.packed.coupling, self.packed.penalties
        low, high = bounds.low, bounds.high
        for k in reversed(range(self.levels)):
            value = min(max(np.rint(u[k]), low[k]), high[k])
            u[:k] += (value - u[k]) * coupling[k, :k]
            u[k] = value
        return u


def volume_nodes(weights: Floats, radius: float) -> float:
    """Return the mean nodes over all targets: each level's ball over its cell's volume."""
    if not radius > 0:
        return 0.0
    logs = _log_ball_volumes(len(weights)) + np.cumsum(np.log(radius / weights[::-1])) / 2
    return float(np.exp(np.minimum(logs, 680.0)).sum())


@functools.lru_cache(8)
def _log_ball_volumes(n: int) -> Floats:
    return np.array([k / 2 * math.log(math.pi) - math.lgamma(k / 2 + 1) for k in range(1, n + 1)])
