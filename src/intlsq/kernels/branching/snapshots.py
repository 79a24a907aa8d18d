"""Keep the latest optimal bases, so that a node can start from its parent's."""

from __future__ import annotations

from typing import Annotated

from ..compiler import Grid, IntGrid, IntVector, Size, Structure, inner
from ..dense import copy
from .programme import Programme


class Snapshots(Structure):
    """A ring of copies of a programme's fields of the same names."""

    capacity: Size
    size: Size
    slots: Size
    rows: Size  # capacity * slots
    taken: int
    count: Annotated[IntVector, "capacity"]
    pivots: Annotated[IntVector, "capacity"]
    held: Annotated[IntGrid, "capacity", "size"]
    member: Annotated[IntGrid, "capacity", "slots"]
    anchor: Annotated[Grid, "capacity", "size"]
    w: Annotated[Grid, "capacity", "size"]
    product: Annotated[Grid, "capacity", "size"]
    inverse: Annotated[Grid, "rows", "slots"]


@inner
def take_snapshot(ring: Snapshots, qp: Programme) -> int:
    """Overwrite the oldest copy, and return the new one's number, which is positive."""
    ring.taken += 1
    at = ring.taken % ring.capacity
    ring.count[at], ring.pivots[at] = qp.count, qp.pivots
    copy(ring.anchor[at], qp.anchor, qp.size)
    copy(ring.w[at], qp.w, qp.size)
    copy(ring.product[at], qp.product, qp.size)
    for i in range(qp.size):
        ring.held[at, i] = qp.held[i]
    for s in range(qp.count):
        ring.member[at, s] = qp.member[s]
        copy(ring.inverse[at * ring.slots + s], qp.inverse[s], qp.count)
    qp.work += qp.count * qp.count
    return ring.taken


@inner
def restore(ring: Snapshots, qp: Programme, number: int) -> None:
    """Put the copy of that number back into the programme, if it is still kept."""
    if number <= 0 or number <= ring.taken - ring.capacity:
        return
    at = number % ring.capacity
    qp.count, qp.pivots = ring.count[at], ring.pivots[at]
    copy(qp.anchor, ring.anchor[at], qp.size)
    copy(qp.w, ring.w[at], qp.size)
    copy(qp.product, ring.product[at], qp.size)
    for i in range(qp.size):
        qp.held[i] = ring.held[at, i]
        qp.slot[i] = -1
    for s in range(qp.count):
        qp.member[s] = ring.member[at, s]
        qp.slot[qp.member[s]] = s
        copy(qp.inverse[s], ring.inverse[at * ring.slots + s], qp.count)
    qp.work += qp.count * qp.count
