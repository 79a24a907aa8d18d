"""Find the groups of unknowns that neither the objective nor an equality links."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..model.exact import ExactObjective
from ..model.floating import FloatObjective
from ..model.gram import one_column_objective
from ..model.matrices import Model, Part
from ..model.numbers import Indices, Integers, Mask, largest
from ..model.objective import Objective
from ..model.rational import SOLVE_SECONDS, integer_matrix
from ..runtime.slicing import require_time

# One column with up to so many rows is quicker in Python's integers than as a model of its own.
FEW_ROWS = 8


class Block(NamedTuple):
    """Some unknowns, and their term of the objective, which is never negative."""

    unknowns: Indices
    objective: Objective


def components(pattern: Mask) -> list[Indices]:
    """Return the groups of columns that are linked by sharing a row, by breadth-first search."""
    n = pattern.shape[1]
    if pattern.all(axis=1).any():
        return [np.arange(n)]
    by_column = np.ascontiguousarray(pattern.T)
    row_seen = np.zeros(len(pattern), bool)
    column_seen = np.zeros(n, bool)
    groups = []
    for first in range(n):
        if column_seen[first]:
            continue
        layers = [np.array([first])]
        while len(layers[-1]):
            column_seen[layers[-1]] = True
            rows = np.flatnonzero(by_column[layers[-1]].any(axis=0) & ~row_seen)
            row_seen[rows] = True
            layers.append(np.flatnonzero(pattern[rows].any(axis=0) & ~column_seen))
        groups.append(np.sort(np.concatenate(layers)))
    return groups


def float_blocks(objective: FloatObjective, C: Integers) -> list[Block]:
    """Split an objective where its matrix has zeros. Return nothing if it does not split."""
    model = objective.model
    if objective.rest is not None or model.correlated or model.M[:1].all():
        return []
    key = (C != 0).tobytes()
    if key not in model.parts:
        model.parts[key] = _parts(model, C)
    return [
        Block(part.columns[part.columns >= model.k] - model.k, _term(objective, part))
        for part in model.parts[key]
    ]


def _term(objective: FloatObjective, part: Part) -> Objective:
    model, y = objective.model, objective.y[part.rows]
    if part.model is not None:
        return FloatObjective(part.model, y, objective.control)
    weights = None if model.weights is None else model.weights[part.rows]
    return one_column_objective(model.M[part.rows, part.columns[0]], y, weights)


def _parts(model: Model, C: Integers) -> list[Part]:
    pattern = model.M != 0
    links = np.hstack([np.zeros((len(C), model.k), bool), C != 0])
    groups = components(np.vstack([pattern, links]))
    only_real = [group for group in groups if group[-1] < model.k]
    groups = [group for group in groups if group[-1] >= model.k]
    if len(groups) == 1:
        return []
    # The first block takes the rows and the real unknowns that no integer unknown touches.
    groups[0] = np.sort(np.concatenate([groups[0], *only_real]))
    owner = np.zeros(model.k + model.n, int)
    for number, group in enumerate(groups):
        owner[group] = number
    row_owner = np.where(pattern.any(axis=1), owner[pattern.argmax(axis=1)], 0)
    return [_part(model, np.flatnonzero(row_owner == i), group) for i, group in enumerate(groups)]


def _part(model: Model, rows: Indices, columns: Indices) -> Part:
    """Return a block, with no model if it is one short column that needs no check of its rank."""
    if len(columns) == 1 and len(rows) <= FEW_ROWS and model.cov is None:
        every_row_counts = model.weights is None or model.weights[rows].all()
        if every_row_counts and model.M[rows, columns[0]].any():
            return Part(rows, columns, None)
    return Part(rows, columns, model.select(rows, columns))


def exact_blocks(objective: ExactObjective, C: Integers) -> tuple[list[Block], Fraction]:
    """Split an objective where its Gram matrix has zeros, into blocks and a constant."""
    n = objective.n
    groups = components(np.vstack([(objective.G != 0) | np.eye(n, dtype=bool), C != 0]))
    if len(groups) == 1:
        return [], Fraction(0)
    blocks = []
    constant = objective.constant
    for group in groups:
        index = np.append(group, n)
        H = objective.H[np.ix_(index, index)]
        H[-1, -1] = _least_constant(H)
        constant -= H[-1, -1]
        blocks.append(Block(group, ExactObjective(H, objective.scale)))
    return blocks, objective.scale * constant


def _least_constant(H: Integers) -> int:
    """Return the least whole constant that keeps a term from going negative: ⌈b' G⁺ b⌉."""
    if len(H) == 2:
        return -(-(H[0, 1] ** 2) // H[0, 0]) if H[0, 0] else 0
    require_time(SOLVE_SECONDS * len(H) ** 3 * largest(H.diagonal()[:-1]).bit_length())
    echelon, denominator, rank = integer_matrix(H[:-1]).rref()
    pivots = [next(j for j in range(len(H)) if echelon[i, j]) for i in range(rank)]
    total = sum(H[-1, j] * int(echelon[i, len(H) - 1]) for i, j in enumerate(pivots))
    return math.ceil(Fraction(total, int(denominator)))
