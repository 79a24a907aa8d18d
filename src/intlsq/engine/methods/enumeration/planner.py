"""Propose trees that may be smaller than the one under search, at a cost in keeping with it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...model.bases import ReducedBasis
from ...model.numbers import Imprecise, Integers, product
from ...model.reduction import bkz_tour, gram_function
from .builder import TreeBuilder
from .secants import with_secants
from .tree import Recipe, Tree, volume_nodes


class BkzRound(NamedTuple):
    """A block size, its tours, and the nodes per level of a search from which on they pay."""

    block: int
    tours: int
    from_nodes: float


BKZ_ROUNDS = (
    BkzRound(14, 3, 7e4),
    BkzRound(20, 6, 6e5),
    BkzRound(26, 12, 1e7),
    BkzRound(32, 24, 1e8),
    BkzRound(38, 24, 1e9),
    BkzRound(44, 24, 3e10),
)
# With fewer levels, LLL leaves BKZ nothing to gain.
BKZ_FROM_LEVELS = 12
# The curvatures to try, as multiples of the residual's mean square. More curvature tightens the
# bound at the upper levels, and widens the radius.
CURVATURE_FACTORS = (0.0, 0.7, 2.0, 6.0, 20.0, 60.0)
# A ball tree needs a reduction, which takes about as long as so many nodes for each level.
BALL_FROM_NODES = 2e4
# Trying all kinds of tree again takes about as long as so many nodes; each time must be earned.
REPLAN_FROM_NODES = 3e5
# Above this mean of a vector's length times its dual's, a diagonal bound is too weak to pay.
NEARLY_ORTHOGONAL = 2.0


class Planner:
    """Proposes trees for one search."""

    def __init__(self, builder: TreeBuilder) -> None:
        self.builder = builder
        self.constraints = builder.problem.constraints
        self._last_occasion: tuple[float, bool] | None = None
        self._plans = 0

    def rivals(
        self, tree: Tree, excess: float, nodes: float, effort: float, best: Integers
    ) -> list[Tree]:
        """Return rivals to a tree with so many nodes left. `best` holds the best points so far."""
        kinds = [self._stronger(tree, excess, nodes, effort)]
        ball_pays = self.constraints.has_bounds and nodes > BALL_FROM_NODES * tree.levels
        # Trees depend on the radius and the best point, so they are made again if those change.
        if (excess, ball_pays) != self._last_occasion and nodes > REPLAN_FROM_NODES * self._plans:
            self._last_occasion = excess, ball_pays
            self._plans += 1
            kinds.append(self._boxes(excess))
            kinds.append(self._balls(excess, ball_pays))
            kinds.append(self.nearly_orthogonal(tree, best))
        found: list[Tree] = []
        for kind in kinds:
            # A kind that float64 cannot build is only a proposal the fewer.
            with contextlib.suppress(Imprecise, np.linalg.LinAlgError):
                while not self.builder.control.stopped() and (rival := next(kind, None)):
                    found.append(rival)
        return found

    def stronger(self, tree: Tree, excess: float, nodes: float, effort: float) -> Tree | None:
        """Return a lattice tree after the next round of BKZ, if so many nodes call for it."""
        recipe, builder = tree.recipe, self.builder
        if recipe.boxed or recipe.secants is not None or tree.levels < BKZ_FROM_LEVELS:
            return None
        key = recipe.penalties.curvature.tobytes()
        Z, strength = builder.bases.get(key, ReducedBasis(recipe.Z))
        if strength == len(BKZ_ROUNDS):
            return None
        # Estimates can be far too high, so the work already done must warrant the round too.
        if BKZ_ROUNDS[strength].from_nodes * tree.levels > min(nodes, 60 * effort):
            return None
        Z = self._best_of_tours(Z, BKZ_ROUNDS[strength], tree, excess)
        builder.bases[key] = ReducedBasis(Z, strength + 1)
        return builder.build(Recipe(Z, recipe.penalties))

    def _stronger(self, tree: Tree, excess: float, nodes: float, effort: float) -> Iterator[Tree]:
        if better := self.stronger(tree, excess, nodes, effort):
            yield better

    def _best_of_tours(self, Z: Integers, bkz: BkzRound, tree: Tree, excess: float) -> Integers:
        """Alternate primal and dual tours. Not each one shrinks the tree, so keep the best."""
        control = self.builder.control
        gram_of = gram_function(self.builder.objective, tree.recipe.penalties.curvature)
        best, fewest_nodes = Z, math.inf
        for tour in range(bkz.tours + 1):
            G = gram_of(Z)
            nodes = volume_nodes(np.linalg.cholesky(G).diagonal() ** 2, tree.radius(excess))
            if nodes < fewest_nodes:
                best, fewest_nodes = Z, nodes
            if tour == bkz.tours or control.stopped():
                break
            Z = product(Z, bkz_tour(G, bkz.block, control, dual=tour % 2 == 1))
        return best

    def _balls(self, excess: float, ball_pays: bool) -> Iterator[Tree]:
        builder = self.builder
        if ball_pays or builder.is_skewed:
            yield builder.ball(excess)
        if builder.is_skewed and (hybrid := builder.hybrid(builder.relaxation.gap(excess))):
            yield hybrid

    def _boxes(self, excess: float) -> Iterator[Tree]:
        """Yield box trees with ever more curvature, until they grow again."""
        builder = self.builder
        if not (self.constraints.has_bounds and builder.can_permute):
            return
        mean_square = builder.relaxation.mean_square(excess)
        fewest_nodes, best_factor = math.inf, 0.0
        for factor in CURVATURE_FACTORS:
            with contextlib.suppress(Imprecise):
                tree = builder.box(factor * mean_square, by_target=True)
                yield tree
                nodes = tree.size(excess).nodes
                if nodes > 3 * fewest_nodes:
                    break
                if nodes < fewest_nodes:
                    fewest_nodes, best_factor = nodes, factor
        yield builder.box(best_factor * mean_square, by_target=False)

    def nearly_orthogonal(self, tree: Tree, best: Integers) -> Iterator[Tree]:
        """Yield trees with the remainder bound, with secant penalties and with both."""
        builder = self.builder
        permuted = tree.recipe.boxed or (self.constraints.has_equalities and builder.can_permute)
        G = builder.relaxation.G if permuted else builder.objective.gram(tree.recipe.Z).G
        if not 0 < np.sqrt(G.diagonal() * np.linalg.inv(G).diagonal()).mean() < NEARLY_ORTHOGONAL:
            return
        plain = Recipe(tree.recipe.Z, tree.recipe.penalties)
        if permuted:
            plain = builder.box(0.0, by_target=False).recipe
        bounded = builder.build(replace(plain, remainder_bound=True))
        yield bounded
        if len(best):
            recipe = with_secants(builder, plain, bounded.packed.centre, best[0], permuted=permuted)
            yield builder.build(recipe)
            yield builder.build(replace(recipe, remainder_bound=True))
