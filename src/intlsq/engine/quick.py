"""Offer small problems to the one-call kernels, which answer most of them and decline the rest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..kernels.compiler import aligned_zeros
from ..kernels.one_call import workspace
from ..kernels.one_call.answers import LONE_NUMBER_BYTES, Answers, first_answer, lone_number
from ..kernels.one_call.boxes import solve_boxes
from ..kernels.one_call.lattices import solve_lattices
from ..result import Candidates, Result, Status
from .control import Limits
from .query import WIDE_RANGE, Floats

NOTHING = np.zeros((0, 0))
NODE_BUDGET = 30_000

# Memory that no call is using. Taking and returning one is atomic, so threads may share it.
spare: list[Floats] = []


def fits(m: int, unknowns: int, p: int | None) -> bool:
    """Return whether a problem is small enough."""
    return p is not None and workspace.fits.run(m, unknowns, p)


def budget(limits: Limits) -> int:
    """Return the nodes that a kernel may spend; if it declines, the engine starts afresh."""
    return int(min(NODE_BUDGET, limits.node_limit / 2))


def row_scales(weights: Floats | None, cov: Floats | None) -> Floats | None:
    """Return the square roots of the weights, or None if the norm mixes rows."""
    if cov is not None:
        return 1 / np.sqrt(cov) if cov.ndim == 1 else None
    return NOTHING if weights is None else np.sqrt(weights, order="C")


class Run(NamedTuple):
    """Problems for the kernels. Each array is C-contiguous, and shared or has a first axis more.

    max_rss is (N, 1) or NOTHING, and box is None or (lo, hi).
    """

    A: Floats
    B: Floats
    Y: Floats
    scale: Floats
    max_rss: Floats
    box: Any

    def part(self, which: Any) -> Run:
        """Return the problems at a slice or at some indices."""
        A, B = (X[which] if X.ndim == 3 else X for X in self[:2])
        Y, scale, max_rss = (X[which] if X.ndim == 2 and len(X) else X for X in self[2:5])
        box = self.box and tuple(side[which] if side.ndim == 2 else side for side in self.box)
        return Run(A, B, Y, scale, max_rss, box)


def answers_of(call: Callable[[Floats, bool], Any], own: list[Floats] | None = None) -> Answers:
    """Make a kernel call with memory that is long enough, and return its answers.

    The call is also told whether the memory comes from `own`, a list kept for one matrix.
    """
    memories = spare if own is None else own
    try:
        memory, prepared = memories.pop(), own is not None
    except IndexError:
        memory, prepared = np.zeros(1), False
    reply = call(memory, prepared)
    if (number := lone_number(reply)) is not None:
        memory = aligned_zeros((-number,))
        reply = call(memory, False)
    memories.append(memory)
    return Answers(reply)


def offer(run: Run, p: int, nodes: int, own: list[Floats] | None = None) -> Answers:
    """Return the answers to the first problems of a run, at least one."""
    m, k, n = run.Y.shape[1], run.A.shape[-1], run.B.shape[-1]
    if run.box is not None and (m < k + n or (run.box[1] - run.box[0]).min() < WIDE_RANGE):
        return _offer_boxes(run, p, nodes)
    lattices: Any = solve_lattices.run
    answers = answers_of(lambda w, kept: lattices(*run[:5], w, p, nodes, kept, False), own)
    if run.box is None:
        return answers
    done = len(answers)
    z, found = answers.points[:, :, k:], answers.found
    lo, hi = (side.reshape(-1, 1, n)[:done] for side in run.box)
    inside = ((z >= lo) & (z <= hi)).all(axis=2) | (np.arange(p) >= found[:, None])
    if len(again := np.flatnonzero(~inside.all(axis=1) | (found < 0))):
        boxed = _offer_boxes(run.part(again), p, nodes // 2)
        answers.replace(again[: len(boxed)], boxed)
        done = again[len(boxed)] if len(boxed) < len(again) else done
    return answers.first(done)


def _offer_boxes(run: Run, p: int, nodes: int) -> Answers:
    boxes: Any = solve_boxes.run
    return answers_of(lambda memory, _: boxes(*run[:5], memory, p, nodes, *run.box))


def fields(reply: bytes, k: int) -> tuple[Candidates, Status, float, int]:
    """Return the fields of the Result for the first answer of a kernel's reply."""
    points, rss, nodes = first_answer(reply)
    candidates = Candidates(points[:, k:].astype(np.int64), points[:, :k].copy(), rss.copy())
    if len(rss):
        return candidates, Status.OPTIMAL, float(rss[0]), nodes
    return candidates, Status.INFEASIBLE, np.inf, nodes


def deferred(kind: type[Result], reply: bytes | bytearray, k: int) -> Any:
    """Return a Result that unpacks a kernel's answer when it is first read."""
    result = kind.__new__(kind)
    result._source = fields, reply, k
    return result


def spent(reply: bytes) -> int | None:
    """Return the nodes of a problem that was offered alone and declined; None if it was unfit."""
    nodes = lone_number(reply)
    return nodes if nodes is not None and nodes >= 0 else None


def offer_alone(A: Floats, B: Floats, y: Floats, p: int) -> Result | int | None:
    """Offer arrays as they came. Return the Result, or what `spent` does."""
    try:
        memory = spare.pop()
        reply: Any = solve_lattices.run(
            A, B, y, NOTHING, NOTHING, memory, p, NODE_BUDGET, False, True
        )
        spare.append(memory)
    except (IndexError, TypeError, OverflowError):
        return None
    return deferred(Result, reply, A.shape[1]) if len(reply) > LONE_NUMBER_BYTES else spent(reply)
