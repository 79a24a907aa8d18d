"""Propose trees that may be smaller than the one under search, at a cost in keeping with it."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .query import Imprecise, Integers, product
from .reduction import bkz_tour
from .site import Site
from .tolls import T_ANCHOR, T_CURVE, T_SLOPE
from .trees import Recipe, Tree, tilted, volume_nodes

# Each BKZ block size, its tours, and the nodes per level of a search from which on it pays.
BLOCKS = ((14, 3, 7e4), (20, 6, 6e5), (26, 12, 1e7), (32, 24, 1e8), (38, 24, 1e9), (44, 24, 3e10))
# Bends to try, as multiples of the residual's mean square.
BEND_FACTORS = (0.0, 0.7, 2.0, 6.0, 20.0, 60.0)
BALL_FROM_NODES = 2e4  # per level
REPLAN_FROM_NODES = 3e5  # for each earlier plan
NEAR = 3
NEARLY_ORTHOGONAL = 2.0  # mean of a vector's length times its dual's


class Planner(Site):
    """A site that proposes trees."""

    _planned: Any = None
    _plans = 0

    def rivals(
        self, tree: Tree, gain: float, nodes: float, effort: float, best: Integers
    ) -> list[Tree]:
        """Return rivals to a tree with so many nodes left. `best` holds the best points so far."""
        kinds = [self.stronger(tree, gain, nodes, effort)]
        # Trees depend on the radius and the best point, so they are made again if those change.
        news = (gain, self.query.bounded and nodes > BALL_FROM_NODES * tree.levels)
        if news != self._planned and nodes > REPLAN_FROM_NODES * self._plans:
            self._planned, self._plans = news, self._plans + 1
            kinds += [self._boxes(gain), self._balls(gain, news[1]), self._orthogonal(tree, best)]
        found: list[Tree] = []
        for kind in kinds:
            with contextlib.suppress(Imprecise, np.linalg.LinAlgError):
                while not self.control.stopped() and (rival := next(kind, None)):
                    found.append(rival)
        return found

    def stronger(self, tree: Tree, gain: float, nodes: float, effort: float) -> Iterator[Tree]:
        """Yield a lattice tree after more reduction, if so many nodes call for it.

        Tours do not shrink the tree steadily, so the best basis on the way is kept.
        """
        recipe, n, curves = tree.recipe, tree.levels, tree.recipe.tolls[T_CURVE]
        strength, Z = self.reduced.get(curves.tobytes(), (0, recipe.Z))
        if recipe.boxed or recipe.tilts is not None or n < 12 or strength == len(BLOCKS):
            return
        block, tours, from_nodes = BLOCKS[strength]
        if from_nodes * n > min(nodes, 60 * effort):
            return
        gram_of, met = self.gram_of(curves), []
        G = gram_of(Z)
        for tour in range(tours + 1):
            weights = np.linalg.cholesky(G).diagonal() ** 2
            met.append((volume_nodes(weights, tree.radius(gain)), tour, Z))
            if tour == tours or self.control.stopped():
                break
            Z = product(Z, bkz_tour(G, block, self.control, dual=tour % 2 == 1))
            G = gram_of(Z)
        self.reduced[curves.tobytes()] = strength + 1, min(met)[2]
        yield self.build(Recipe(min(met)[2], recipe.tolls))

    def ball(self, gain: float) -> Tree:
        """Return the lattice tree whose ball, for that gain, has about the least volume."""
        values = np.linalg.eigvalsh(self.G)
        rank = max(int(np.sum(values > 1e-10 * values[-1])), 1)
        return self.lattice(4 * self.slack(gain) * max(len(values) / rank - 1, 0.25))

    def neighbourhood(self) -> Tree:
        """Return a box tree of the points near the origin. Like a scout, it proves nothing."""
        near = copy.copy(self)
        centre = np.clip(self.view.origin.astype(float), self.query.lo, self.query.hi)
        lo, hi = np.maximum(self.query.lo, centre - NEAR), np.minimum(self.query.hi, centre + NEAR)
        near.query, near.span = replace(self.query, lo=lo, hi=hi), np.maximum(hi - lo, 1.0)
        return near.box(float(self.G.diagonal().min()), True).pruned(len(self.free) + 2)

    def _balls(self, gain: float, worthwhile: bool) -> Iterator[Tree]:
        if worthwhile or self.skewed:
            yield self.ball(gain)
        if self.skewed:
            yield self.hybrid(self.slack(gain))

    def _boxes(self, gain: float) -> Iterator[Tree]:
        """Yield box trees with ever greater curves, until they grow again."""
        if not (self.query.bounded and self.can_permute):
            return
        least, best, noise = math.inf, 0.0, self.noise(gain)
        for factor in BEND_FACTORS:
            with contextlib.suppress(Imprecise):
                yield (tree := self.box(factor * noise, True))
                if (nodes := tree.estimate(gain)[0]) > 3 * least:
                    break
                least, best = min((least, best), (nodes, factor))
        yield self.box(best * noise, False)

    def _orthogonal(self, tree: Tree, best: Integers) -> Iterator[Tree]:
        """Yield trees with the rest bound or tilts, if the basis is nearly orthogonal."""
        permuted = tree.recipe.boxed or (len(self.query.C) > 0 and self.can_permute)
        G = self.G if permuted else self.form.quadratic(tree.recipe.Z)[0]
        if not 0 < np.sqrt(G.diagonal() * np.linalg.inv(G).diagonal()).mean() < NEARLY_ORTHOGONAL:
            return
        plain = (
            self.box(0.0, False).recipe if permuted else Recipe(tree.recipe.Z, tree.recipe.tolls)
        )
        yield (rested := self.build(replace(plain, rested=True)))
        if not len(best):
            return
        Z, tolls, free = plain.Z.astype(float), plain.tolls.copy(), np.ones(rested.levels, bool)
        if permuted:
            inner = np.abs(tolls[T_SLOPE]) <= 2 * tolls[T_CURVE] * np.minimum(self.span, 1e300)
            tolls[T_ANCHOR:, inner], free = 0.0, inner @ Z > 0
        anchors = np.rint(np.linalg.solve(Z.T @ Z, Z.T @ self.step_to(best[0])))
        centre = rested.grid.centre
        leaning = tilted(self.form, replace(plain, tolls=tolls), centre, anchors, free)
        yield self.build(leaning)
        yield self.build(replace(leaning, rested=True))
