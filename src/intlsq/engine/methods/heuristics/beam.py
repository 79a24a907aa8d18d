"""Search a quadratic with a beam: on its own unknowns, or on a reduced basis."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ....kernels.dense import Factors
from ....kernels.heuristics import beam as kernels
from ....kernels.heuristics.beam import BLOCK, CHILDREN
from ...model.linalg import padded_rows
from ...model.numbers import Floats, Imprecise, Indices, identity
from ...model.reduction import reduce_lll
from ...runtime.control import Control
from .expectation_propagation import Quadratic, Sites, gaussian_of

Steps = Generator[None, None, Floats]


def boxed_beam(quadratic: Quadratic, sites: Sites, width: int, wanted: int) -> Steps:
    """Return up to `wanted` good steps within the bounds, as rows, best first."""
    covariance, mean = gaussian_of(quadratic, sites)
    yield
    n = len(mean)
    factors = Factors(n=n)
    if not kernels.factor_by_least_variance(padded_rows(covariance), factors):
        raise Imprecise
    order, L = factors.order, factors.lower
    beam = _Beam(width)
    for start in range(0, n, BLOCK):
        yield
        block = slice(start, start + BLOCK)
        own = order[block]
        beam.levels.count = count = len(own)
        beam.levels.weight[:count] = factors.inverse_weight[block]
        beam.levels.precision[:count] = sites.precision[own]
        beam.levels.pull[:count] = sites.pull[own]
        beam.levels.low[:count] = quadratic.low[own]
        beam.levels.high[:count] = quadratic.high[own]
        beam.levels.coupling[:count, :count] = np.triu(L[block, block].T, 1)
        beam.advance(mean[own] + beam.shifts(L[block]))
    innovations = beam.innovations(np.argsort(beam.costs)[:wanted])
    points = np.empty_like(innovations)
    points[:, order] = np.rint(mean[order] + innovations @ L.T)
    return points


def reduced_beam(quadratic: Quadratic, sites: Sites, width: int, control: Control) -> Steps:
    """Do as `boxed_beam` on an LLL-reduced basis. The sites only draw it toward the bounds."""
    n = len(quadratic.b)
    G = quadratic.G + np.diag(sites.precision)
    Z = reduce_lll(lambda Z: Z.T.astype(float) @ G @ Z.astype(float), identity(n), control)
    Z = Z.astype(float)
    endless = np.full(n, np.inf)
    reduced = Quadratic(Z.T @ G @ Z, (quadratic.b + sites.pull) @ Z, -endless, endless)
    return (yield from boxed_beam(reduced, Sites(np.zeros(n), np.zeros(n)), width, width)) @ Z.T


class _Generation(NamedTuple):
    """The nodes at the end of a block: each level's value less its centre, and their parents."""

    innovations: Floats
    parent: Indices


class _Beam:
    """The nodes of the level reached, and their ancestors, of which early blocks keep few."""

    def __init__(self, width: int) -> None:
        self.levels = kernels.Levels()
        self.costs = np.zeros(1)
        self._generations: list[_Generation] = []
        self._first = kernels.Nodes(capacity=width)
        self._second = kernels.Nodes(capacity=width)
        self._children = kernels.Children(capacity=CHILDREN * width + 3)

    def shifts(self, rows: Floats) -> Floats:
        """Return each node's innovations times these rows of L."""
        total = np.zeros((1, len(rows)))
        for i, (innovations, parent) in enumerate(self._generations):
            total = total.take(parent, axis=0)
            total += innovations @ rows[:, i * BLOCK : (i + 1) * BLOCK].T
        return total

    def innovations(self, nodes: Indices) -> Floats:
        """Return those of all levels, for some of the nodes."""
        blocks = []
        for innovations, parent in reversed(self._generations):
            blocks.append(innovations[nodes])
            nodes = parent[nodes]
        return np.hstack(blocks[::-1])

    def advance(self, centres: Floats) -> None:
        """Go down the block of `levels`, where the nodes have these centres."""
        count, depth = centres.shape
        nodes = self._first
        nodes.count = count
        nodes.cost[:count] = self.costs
        nodes.ancestor[:count] = np.arange(count)
        nodes.slots[:count, :depth] = centres
        if not kernels.advance(self.levels, self._first, self._second, self._children):
            nodes = self._second
        if not nodes.count:
            raise Imprecise
        self.costs = nodes.cost[: nodes.count].copy()
        slots, parent = nodes.slots[: nodes.count, :depth], nodes.ancestor[: nodes.count]
        self._generations.append(_Generation(slots.copy(), parent.copy()))
        self._drop_the_childless()

    def _drop_the_childless(self) -> None:
        for i in reversed(range(1, len(self._generations))):
            children, parents = self._generations[i], self._generations[i - 1]
            has_child = np.zeros(len(parents.parent), bool)
            has_child[children.parent] = True
            if has_child.all():
                return
            children.parent[:] = (np.cumsum(has_child) - 1)[children.parent]
            self._generations[i - 1] = _Generation(
                parents.innovations[has_child], parents.parent[has_child]
            )
