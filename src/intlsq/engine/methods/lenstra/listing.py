"""List an ellipsoid's lattice points breadth first, dropping nodes that cannot reach the box."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...model.numbers import Floats, Integers
from .ellipsoid import MARGIN, Ellipsoid

# A listing is given up at a level with more nodes, which take as long as cutting the body up.
MOST_NODES = 30_000


class Listing(NamedTuple):
    """Rows [u, 1] that include the body's points, about the best first; None if given up."""

    u: Integers | None
    nodes: int


def listed(ellipsoid: Ellipsoid) -> Listing:
    """Return the points of the ellipsoid's body, and perhaps some that miss it by rounding."""
    rows, radii, d = ellipsoid.rows, ellipsoid.radii, len(ellipsoid.radii)
    steps, error = ellipsoid.steps
    lo, hi = ellipsoid.bounds()
    u, z, room = np.eye(d + 1)[d:], steps[None, :, d], np.ones(1)
    nodes = 0
    for k in reversed(range(d)):
        centres = -u @ rows[k]
        reach = radii[k] * np.sqrt(room)
        # The levels below can move each unknown by at most this, for each unit of length left.
        leeway = np.linalg.norm(steps[:, :k], axis=1)
        slack = np.outer(np.sqrt(room), leeway) + error
        least, most = _interval(lo - z - slack, hi - z + slack, steps[:, k] / radii[k])
        first = np.ceil(centres + np.maximum(-reach, least))
        counts = np.maximum(np.floor(centres + np.minimum(reach, most)) - first + 1, 0)
        if not counts.sum() <= MOST_NODES or np.abs(first[counts > 0]).max(initial=0) > 1 / MARGIN:
            return Listing(None, nodes)
        parents, ranks = _children(counts.astype(np.int64))
        values = first[parents] + ranks
        x = (values - centres[parents]) / radii[k]
        room = np.maximum(room[parents] - x * x, 0) + MARGIN
        z = z[parents] + np.outer(x, steps[:, k])
        slack = np.outer(np.sqrt(room), leeway) + error
        kept = ((z + slack >= lo) & (z - slack <= hi)).all(axis=1)
        u, z, room = u[parents[kept]], z[kept], room[kept]
        u[:, k] = values[kept]
        nodes += len(values)
    return Listing(_within_level(u, ellipsoid.excess[0]).astype(np.int64), nodes)


def _interval(low: Floats, high: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Return for each row the ends of the steps s with low <= s rates <= high, or wider ones."""
    used = rates != 0
    ends = low[:, used] / rates[used], high[:, used] / rates[used]
    least = np.minimum(*ends).max(axis=1, initial=-np.inf)
    return least, np.maximum(*ends).min(axis=1, initial=np.inf)


def _children(counts: Integers) -> tuple[Integers, Integers]:
    """Return each child's parent, and its rank among that parent's children."""
    parents = np.repeat(np.arange(len(counts)), counts)
    return parents, np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]


def _within_level(u: Floats, excess: Floats) -> Floats:
    values = (u @ excess * u).sum(axis=1)
    error = MARGIN * (np.abs(u) @ np.abs(excess) * np.abs(u)).sum(axis=1) + 1e-290
    kept = np.flatnonzero(values <= error)
    return u[kept[np.argsort(values[kept])]]
