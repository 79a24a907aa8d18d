"""Large neighbourhood search: free some unknowns of the best point, and search them with a beam."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...context import Context, Work
from ...incumbents import Incumbents
from ...model.approximation import OPERATIONS_PER_SECOND, Approximation
from ...model.floating import FloatObjective
from ...model.linalg import solve_lower
from ...model.numbers import Floats, Imprecise, Indices
from ...model.problem import Problem
from ...runtime.control import Control
from ...runtime.slicing import in_slices
from ..protocol import Aim
from . import neighbourhoods
from .beam import boxed_beam, reduced_beam
from .current import Current, suits_heuristics
from .expectation_propagation import Quadratic, Sites, fit_sites

# Passes of expectation propagation. More settle the sites further, at an inversion each;
# together they may take this part of the time left.
PASSES = (2, 12)
PASSES_SHARE = 0.05
# Beams start so wide, and double each time that one on all the unknowns has ended: the early ones
# are quick, and the late ones good. A wider one than the last would take over 100 MB,
# and a tenth of a second for each block.
FIRST_WIDTH = 512
MOST_WIDTH = 2**14
# All the leaves of a beam on a reduced basis are checked against the bounds.
MOST_REDUCED_WIDTH = 2**12
# A beam on all the unknowns takes several inversions, each of which must heed a stop in time.
MOST_UNKNOWNS = 1200
MOST_REDUCED_UNKNOWNS = 150
# The temperature is drawn within this factor of its estimate, which also varies the beams. Each
# success draws the estimate toward what worked.
TEMPERATURE_SPREAD = 2.2
# Where columns are dependent, a reduced basis can fit far more closely than the sites foresee, so
# they are weakened by a factor from this to 1.
LEAST_SITE_FACTOR = 1e-4
# Missing an equality by 1 costs so many times G's greatest diagonal entry, or the second figure
# while no feasible point is known. A greater weight keeps the equalities more surely, and leaves
# fewer digits for G, so none adds more than the last figure times that entry.
EQUALITY_WEIGHT = 100.0
FEASIBILITY_WEIGHT = 1e4
HEAVIEST_EQUALITY = 1e9
# A success counts as so much less time spent on its kind of neighbourhood, which gets more turns.
SUCCESS_DISCOUNT = 0.2
# Forming G may take this part of the time left. It makes each later step cheaper.
GRAM_SHARE = 0.25


class Kind(NamedTuple):
    """How unknowns are chosen, between how many, whether they are reduced, and the time's share."""

    choose: Callable[[Current, int], Indices]
    sizes: tuple[int, int] | None
    reduced: bool
    share: float


KINDS = (
    Kind(neighbourhoods.all_unknowns, None, False, 4),
    Kind(neighbourhoods.cheap_unknowns, (30, 60), True, 1),
    Kind(neighbourhoods.coupled_unknowns, (40, 200), False, 1.5),
    Kind(neighbourhoods.cheap_unknowns, (40, 200), False, 1),
    Kind(neighbourhoods.whole_equalities, (30, 80), True, 1),
    Kind(neighbourhoods.all_unknowns, None, True, 1),
)


@dataclass
class _Record:
    """What a kind has had so far: its seconds, discounted by success, and its settings."""

    kind: Kind
    spent: float = 0.0
    width: int = FIRST_WIDTH
    temperature_factor: float = 0.8


class NeighbourhoodSearch:
    """Beam search on all the unknowns and on random parts of them, by what has lately paid."""

    aim = Aim.POINTS

    def suits(self, problem: Problem) -> bool:
        return suits_heuristics(problem)

    def cost(self, problem: Problem) -> float:
        objective = problem.objective
        return 0.005 + (
            Approximation.seconds(objective.model) if isinstance(objective, FloatObjective) else 0
        )

    def run(self, problem: Problem, incumbents: Incumbents, context: Context) -> Work:
        control = context.control
        current = yield from Current.start(problem, incumbents, control)
        approximation = current.approximation
        if approximation.gram_seconds < GRAM_SHARE * control.seconds_left:
            yield from in_slices(approximation.form_gram, approximation.gram_seconds, control)
        records = [_Record(kind) for kind in KINDS if _applies(kind, current, control)]
        while not control.stopped():
            current.catch_up()
            # A reduced basis is the surest way to a first point that keeps the equalities.
            due = [r for r in records if r.kind.reduced or current.is_feasible] or records
            record = min(due, key=lambda record: record.spent / record.kind.share)
            yield from _timed_step(record, current, control)
            yield None


def _applies(kind: Kind, current: Current, control: Control) -> bool:
    n = len(current.z)
    if kind.choose is neighbourhoods.whole_equalities:
        return len(current.C) > 1
    if kind.sizes is not None:
        return n > kind.sizes[0]
    seconds = 10 * n**3 / OPERATIONS_PER_SECOND
    most = MOST_REDUCED_UNKNOWNS if kind.reduced else MOST_UNKNOWNS
    return n <= most and (seconds < control.seconds_left / 2 or n <= 100)


def _timed_step(record: _Record, current: Current, control: Control) -> Work:
    """Search one neighbourhood, and charge its kind for the time, not counting others' turns."""
    seconds = 0.0
    before = control.seconds
    rss, violation = current.rss, current.violation
    # A neighbourhood that float64 cannot factor is only a step lost.
    with contextlib.suppress(Imprecise, np.linalg.LinAlgError):
        for _ in _step(record, current, control):
            if control.stopped():
                return
            seconds += control.seconds - before
            yield None
            before = control.seconds
    improved = current.rss < rss * (1 - 1e-4) or not np.array_equal(current.violation, violation)
    record.spent += (seconds + control.seconds - before) * (SUCCESS_DISCOUNT if improved else 1)


def _step(record: _Record, current: Current, control: Control) -> Generator[None, None, None]:
    kind = record.kind
    size = int(current.log_uniform(*kind.sizes)) if kind.sizes else 0
    # Dense equalities leave room only among several times as many unknowns.
    dense_rows = int(np.count_nonzero(current.C)) // len(current.z)
    unknowns = kind.choose(current, size + min(4 * dense_rows, MOST_REDUCED_UNKNOWNS))
    if not len(unknowns):
        return
    width = record.width if kind.sizes is None else int(current.log_uniform(200, 2000))
    record.width = min(2 * record.width, MOST_WIDTH)
    quadratic = _restricted(current, unknowns)
    temperature, is_dependent = _temperature(quadratic)
    draw = current.log_uniform(1 / TEMPERATURE_SPREAD, TEMPERATURE_SPREAD)
    temperature *= record.temperature_factor * draw
    quadratic = _with_equalities(quadratic, current.C[:, unknowns], current.violation)
    sites = yield from fit_sites(quadratic, temperature, _passes(len(unknowns), current, control))
    if kind.reduced:
        factor = current.log_uniform(LEAST_SITE_FACTOR, 1.0) if is_dependent else 1.0
        sites = Sites(factor * sites.precision, factor * sites.pull)
        steps = yield from reduced_beam(quadratic, sites, min(width, MOST_REDUCED_WIDTH), control)
    else:
        # The beam's own order is nearly exact, so a few to spare will do.
        wanted = 8 + 2 * (current.incumbents.problem.p or 0)
        steps = yield from boxed_beam(quadratic, sites, width, wanted)
    if current.consider(unknowns, steps):
        record.temperature_factor = float(np.clip(record.temperature_factor * draw**0.5, 0.4, 2))


def _passes(n: int, current: Current, control: Control) -> int:
    affordable = PASSES_SHARE * control.seconds_left * OPERATIONS_PER_SECOND / n**3
    return int(max(min(current.log_uniform(*PASSES), affordable), PASSES[0]))


def _restricted(current: Current, unknowns: Indices) -> Quadratic:
    """Return the excess of steps of some unknowns from the current point."""
    approximation, z = current.approximation, current.z[unknowns]
    b = approximation.columns[unknowns] @ current.residual
    return Quadratic(
        approximation.gram(unknowns), b, current.lo[unknowns] - z, current.hi[unknowns] - z
    )


def _with_equalities(quadratic: Quadratic, C: Floats, violation: Floats) -> Quadratic:
    touched = C.any(axis=1)
    if not touched.any():
        return quadratic
    rows, targets = C[touched], violation[touched]
    weights = np.minimum(
        FEASIBILITY_WEIGHT if targets.any() else EQUALITY_WEIGHT,
        HEAVIEST_EQUALITY / (rows * rows).sum(axis=1),
    )
    weighted = rows * (weights * (quadratic.G.diagonal().max() or 1.0))[:, None]
    return quadratic._replace(G=quadratic.G + weighted.T @ rows, b=quadratic.b + targets @ weighted)


def _temperature(quadratic: Quadratic) -> tuple[float, bool]:
    """Return the rss per dimension that rounding should leave, and whether columns are dependent.

    That is a twelfth of the mean squared pivot, unless the current point already leaves less.
    """
    diagonal = quadratic.G.diagonal()
    diagonal = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
    G = quadratic.G + np.diag(1e-10 * diagonal)
    C = np.asarray(np.linalg.cholesky(G))
    pivots = C.diagonal() ** 2
    independent = pivots[pivots > 1e-7 * diagonal]
    if not len(independent):
        return float(diagonal.max()), True
    by_volume = float(np.exp(np.log(independent).mean())) / 12
    by_residual = float(np.sum(solve_lower(C, quadratic.b) ** 2)) / len(independent)
    # Any colder, and the sites would be lost in the rounding of G.
    coldest = 1e-8 * float(diagonal.max()) if len(independent) < len(pivots) else 1e-3 * by_volume
    return max(min(by_volume, by_residual), coldest), len(independent) < len(pivots)
