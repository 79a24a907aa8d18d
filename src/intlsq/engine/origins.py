"""Find a good origin and a first tree. Near the answer, float64 has the most digits to spare."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from . import tasks
from .query import Floats, Imprecise, Integers, affine, whole
from .site import Site
from .trees import Tree

MOST_MOVES = 40
SHORT_SEARCH = 40  # nodes for each level
FIRM_CURVE = 1e-6  # of the greatest diagonal entry


def first_tree(site: Site) -> Tree:
    """Move the site's origin, and return a tree there, or raise Imprecise."""
    if not site.query.bounded:
        _move_to_babai(site, partial(site.lattice, 0.0, strict=False))
        return site.lattice(0.0)
    # On a skewed basis, a box tree's origin is too far from the answer for the other trees.
    if site.skewed and not site.dependent and site.held(0.0) is not None:
        try:
            tree = _hybrid(site)
            if site.query.holds(site.view.origin[None, :])[0]:
                return tree
        except (Imprecise, np.linalg.LinAlgError):
            if site.exactly and not site.form.is_exact:
                raise Imprecise from None
    ways = [_lattice, _box] if site.exactly else [_box, _lattice]
    for way in ways:
        if way is not _box or site.can_permute:
            with contextlib.suppress(Imprecise, np.linalg.LinAlgError):
                return way(site)
    raise Imprecise


def _hybrid(site: Site) -> Tree:
    _move_into_box(site, on_lattice=False)
    _move_to_babai(site, partial(site.hybrid, 0.0, strict=False))
    return site.hybrid(0.0)


def _box(site: Site) -> Tree:
    _move_into_box(site, on_lattice=not site.every_step)
    tree = _box_here(site)
    # Where columns are dependent, rounding is a poor start, and a short search finds a far better.
    nodes, whole_tree = SHORT_SEARCH * tree.levels, tasks.whole_task(tree.grid)
    points = tasks.run(
        tasks.Job(tree.grid, tree.sides, whole_tree, np.inf, 1, nodes, nodes, 1)
    ).points
    if not len(points):
        return tree
    best = points[points[:, -1].argmin()]
    if site.noise(tree.gains(best[-1])[1]) > site.noise(0.0) / 4:
        return tree
    _move(site, tree.recipe.Z, best[:-1])
    return _box_here(site)


def _box_here(site: Site) -> Tree:
    with contextlib.suppress(Imprecise):
        return site.box(site.noise(0.0), True)
    if not site.dependent:
        raise Imprecise
    # Dependent columns that fit almost exactly need more of a curve than their noise suggests.
    return site.box(FIRM_CURVE * float(site.G.diagonal().max()) * site.span.max() ** 2, True)


def _lattice(site: Site) -> Tree:
    _move_into_box(site, on_lattice=True)
    return site.lattice(site.noise(0.0))


def _move_into_box(site: Site, *, on_lattice: bool) -> None:
    for _ in range(MOST_MOVES if site.every_step else 0):
        step = site.rounded_optimum()
        _move(site, np.eye(len(step), dtype=np.int64), step)
        if np.abs(step).max() < 2**20:
            break
    if on_lattice:
        bend = float(site.G.diagonal().min()) if not site.every_step else 0.0
        _move_to_babai(site, partial(site.lattice, bend, strict=False))


def _move_to_babai(site: Site, plant: Callable[[], Tree]) -> None:
    for _ in range(MOST_MOVES):
        tree = plant()
        u = tree.grid.centre.copy()
        for k in range(tree.levels - 1, -1, -1):
            value = min(max(np.rint(u[k]), tree.grid.penalties.low[k]), tree.grid.penalties.high[k])
            u[:k] += (value - u[k]) * tree.grid.coupling[k, :k]
            u[k] = value
        _move(site, tree.recipe.Z, u)
        # The step's error is in proportion to this; a large one needs another from the new origin.
        if np.abs(u).max() * tree.grid.condition**2 < 1e10:
            return


def _move(site: Site, Z: Integers, u: Floats) -> None:
    if u.any():
        site.move_to(affine(site.view.origin, Z, whole(u)[None, :])[0])
