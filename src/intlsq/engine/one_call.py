"""Offer small problems to the one-call kernels, which answer most of them and decline the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ..kernels.compiler import aligned_zeros
from ..kernels.enumeration.tree import Target
from ..kernels.one_call import workspace
from ..kernels.one_call.ambiguities import solve_ambiguities
from ..kernels.one_call.answers import LONE_NUMBER_BYTES, Answers, first_answer, lone_number
from ..kernels.one_call.boxes import solve_boxes
from ..kernels.one_call.lattices import solve_lattices
from ..result import Candidates, Result, Status
from .model.constraints import WIDE_RANGE
from .model.linalg import inverse_form
from .model.numbers import Floats, Indices

# Stands for an array that a problem does not have.
NOTHING = np.zeros((0, 0))
# A kernel declines after so many nodes, which take about as long as the engine needs to start.
NODE_BUDGET = 30_000
# Where rounding times the condition of Q is above this, a kernel's rss may lack nine digits, and is
# corrected at several times the cost of the call.
COARSE_METRIC = 2e-9

# Memory that no call is using. Taking and returning one is atomic, so threads may share it.
spare: list[Floats] = []

R = TypeVar("R", bound=Result)


class Arrays(NamedTuple):
    """Problems for the kernels. Each array is C-contiguous, and shared or has a first axis more.

    Attributes:
        scale: The square roots of the weights, or NOTHING.
        max_rss: (N, 1), or NOTHING.
    """

    A: Floats
    B: Floats
    Y: Floats
    scale: Floats
    max_rss: Floats
    box: tuple[Floats, Floats] | None

    def part(self, which: slice | Indices) -> Arrays:
        """Return the problems at a slice or at some indices."""
        A, B = (X[which] if X.ndim == 3 else X for X in (self.A, self.B))

        def own_rows(X: Floats) -> Floats:
            return X[which] if X.ndim == 2 and len(X) else X

        box = self.box and (own_rows(self.box[0]), own_rows(self.box[1]))
        return Arrays(A, B, own_rows(self.Y), own_rows(self.scale), own_rows(self.max_rss), box)


def fits(m: int, unknowns: int, p: int) -> bool:
    """Return whether a problem is small enough."""
    return workspace.fits.run(m, unknowns, p)


def budget(node_limit: float) -> int:
    """Return the nodes that a kernel may spend; if it declines, the engine starts afresh."""
    return int(min(NODE_BUDGET, node_limit / 2))


def row_scales(weights: Floats | None, cov: Floats | None) -> Floats | None:
    """Return the square roots of the weights, or None if the norm mixes rows."""
    if cov is not None:
        return 1 / np.sqrt(cov) if cov.ndim == 1 else None
    return NOTHING if weights is None else np.sqrt(weights, order="C")


def offer(given: Arrays, p: int, nodes: int, kept: list[Floats] | None = None) -> Answers:
    """Return the answers to the first of the problems, at least one.

    `kept` holds memory that has served this matrix before, and so has its reduced basis.
    """
    A, B, Y, scale, max_rss, box = given
    is_wide = Y.shape[1] < A.shape[-1] + B.shape[-1]
    if box is not None and (is_wide or (box[1] <= box[0] + (WIDE_RANGE - 1)).any()):
        return _offer_as_boxes(given, p, nodes)
    kernel = solve_lattices.run
    answers = _with_memory(
        lambda memory, prepared: kernel(A, B, Y, scale, max_rss, memory, p, nodes, prepared, False),
        kept,
    )
    return answers if box is None else _within_bounds(answers, given, p, nodes // 2)


def _within_bounds(answers: Answers, given: Arrays, p: int, nodes: int) -> Answers:
    """Return the answers, with those that ignored a bound, or were declined, solved as boxes."""
    assert given.box is not None
    z = answers.points[:, :, given.A.shape[-1] :]
    lo, hi = (side.reshape(-1, 1, z.shape[2])[: len(answers)] for side in given.box)
    is_absent = np.arange(p) >= answers.found[:, None]
    is_inside = ((z >= lo) & (z <= hi)).all(axis=2)
    again = np.flatnonzero(~(is_inside | is_absent).all(axis=1) | (answers.found < 0))
    if not len(again):
        return answers
    boxed = _offer_as_boxes(given.part(again), p, nodes)
    answers.replace(again[: len(boxed)], boxed)
    return answers if len(boxed) == len(again) else answers.first(again[len(boxed)])


def _offer_as_boxes(given: Arrays, p: int, nodes: int) -> Answers:
    A, B, Y, scale, max_rss, box = given
    assert box is not None
    kernel = solve_boxes.run
    return _with_memory(lambda memory, _: kernel(A, B, Y, scale, max_rss, memory, p, nodes, *box))


def offer_ambiguities(floats: Floats, Q: Floats, p: int, nodes: int) -> Answers:
    """Return the answers to (a - z)' inv(Q) (a - z) for the first rows a of `floats`."""
    place, limit = METRIC_CHECKS[len(Q), p]
    is_coarse = False

    def call(memory: Floats, _: bool) -> object:
        nonlocal is_coarse
        reply = solve_ambiguities.run(floats, Q, memory, p, nodes, False)
        is_coarse = place < memory.size and memory.item(place) > limit
        return reply

    answers = _with_memory(call)
    if is_coarse:
        _correct_rss(answers, floats, Q)
    return answers


class _MetricChecks(dict[tuple[int, int], tuple[int, float]]):
    """By n and p: where in its memory the kernel leaves its error in inv(Q), and a limit for it."""

    def __missing__(self, sizes: tuple[int, int]) -> tuple[int, float]:
        n, p = sizes
        # The pool, whose capacity is the last size, lies after the target.
        offset = workspace.Workspace.layout(n, n, p, 0).offsets["target"]
        offset += Target.layout(n).offsets["metric_error"]
        self[sizes] = offset // 8, (3 * n + 8) * COARSE_METRIC
        return self[sizes]


METRIC_CHECKS = _MetricChecks()


def _correct_rss(answers: Answers, floats: Floats, Q: Floats) -> None:
    is_found = np.arange(answers.rss.shape[1]) < answers.found[:, None]
    if is_found.any():
        r = floats[np.nonzero(is_found)[0]] - answers.points[is_found]
        answers.rss[is_found] = inverse_form(Q, r, np.asarray(np.linalg.solve(Q, r.T)).T)


def _with_memory(
    call: Callable[[Floats, bool], object], kept: list[Floats] | None = None
) -> Answers:
    """Make a kernel call with memory that is long enough, telling it whether that was `kept`."""
    memories = spare if kept is None else kept
    try:
        memory, prepared = memories.pop(), kept is not None
    except IndexError:
        memory, prepared = np.zeros(1), False
    reply = cast(bytes, call(memory, prepared))
    if (minus_length := lone_number(reply)) is not None:
        memory = aligned_zeros((-minus_length,))
        reply = cast(bytes, call(memory, False))
    memories.append(memory)
    return Answers(reply)


def offer_alone(A: Floats, B: Floats, y: Floats, p: int) -> Result | int | None:
    """Offer arrays as they came. Return the Result, or what `nodes_spent` does."""
    try:
        memory = spare.pop()
        reply: bytes = solve_lattices.run(  # type: ignore[assignment]
            A, B, y, NOTHING, NOTHING, memory, p, NODE_BUDGET, False, True
        )
        spare.append(memory)
    except (IndexError, TypeError, OverflowError):
        return None
    if len(reply) > LONE_NUMBER_BYTES:
        return deferred(Result, reply, A.shape[1])
    return nodes_spent(reply)


def nodes_spent(reply: bytes) -> int | None:
    """Return the nodes of a problem that was offered alone and declined; None if it was unfit."""
    nodes = lone_number(reply)
    return nodes if nodes is not None and nodes >= 0 else None


def deferred(kind: type[R], reply: bytes | bytearray, k: int) -> R:
    """Return a Result that unpacks a kernel's first answer when it is first read."""
    result = kind.__new__(kind)
    result._source = result_fields, reply, k
    return result


def result_fields(reply: bytes, k: int) -> tuple[Candidates, Status, float, int]:
    """Return the fields of the Result for the first answer of a kernel's reply."""
    points, rss, nodes = first_answer(reply)
    candidates = Candidates(points[:, k:].astype(np.int64), points[:, :k].copy(), rss.copy())
    if len(rss):
        return candidates, Status.OPTIMAL, float(rss[0]), nodes
    return candidates, Status.INFEASIBLE, math.inf, nodes
