"""The open nodes as a checkpoint's record. They are boxes of z, so they suit any machine."""

from __future__ import annotations

from fractions import Fraction
from typing import cast

import numpy as np

from ...model.convex_qp import Box
from ...model.numbers import float_below, whole
from ...model.problem import Problem
from ...runtime.checkpoint import Record
from .nodes import Node
from .search import BoxSearch

# Beyond so many numbers, a save would take too long. The search then starts afresh when resumed.
MOST_SAVED_BOUNDS = 4 * 10**6


def key_of(problem: Problem, box: Box, k: int) -> str:
    """Return the name of a search. Its nodes cover only that box, and only within that gap."""
    sides = np.array(box)[:, k:]
    numbers = np.append(np.array(box)[:, :k], [problem.gap.relative, problem.gap.absolute])
    return problem.fingerprint(whole(sides), numbers.view(np.int64))


def describe(search: BoxSearch) -> Record:
    """Return the points so far, and boxes that hold every other point that is wanted."""
    qp, k = search.qp, search.programme.k
    nodes = search.open_nodes()
    if nodes is None or 2 * qp.n * len(nodes) > MOST_SAVED_BOUNDS:
        return {}
    return {
        "points": search.incumbents.ranking().everything()[0].tolist(),
        "boxes": [whole(qp.unscaled(np.array(node.box))[:, k:]).tolist() for node in nodes],
        "bounds": [_rss_below(search, node.bound) for node in nodes],
        "shares": [node.share for node in nodes],
    }


def _rss_below(search: BoxSearch, bound: float) -> float:
    qp = search.qp
    return float_below(qp.baseline.any_below(bound / qp.weight)) if np.isfinite(bound) else -np.inf


def resume(search: BoxSearch, record: Record) -> None:
    """Replace the root of a search that has not run by the record's nodes, if it has any."""
    if "boxes" not in record:
        return
    qp, k = search.qp, search.programme.k
    fields = cast("dict[str, list[float]]", record)
    points = np.array(fields["points"], np.int64).reshape(len(fields["points"]), qp.n - k)
    search.incumbents.offer(points[search.incumbents.problem.allows(points)])
    root = search.nodes.pop()
    for sides, rss, share in zip(fields["boxes"], fields["bounds"], fields["shares"], strict=True):
        box = np.array(root.box)
        box[:, k:] = (np.array(sides) - qp.origin[k:]) / qp.scale[k:]
        bound = qp.baseline.excess_below(Fraction(rss)) * qp.weight if np.isfinite(rss) else -np.inf
        search.nodes.push(Node(Box(*box), bound, share))
    search.state.closed_share = 1 - sum(fields["shares"])
