"""Keep the inverse of the basis's part of the KKT matrix, by the sweep operator."""

from __future__ import annotations

from ..compiler import Vector, inner
from ..dense import add_multiple, clear, copy
from .programme import Programme


@inner
def tableau_column(qp: Programme, i: int, out: Vector) -> None:
    """Set `out` to the change in each output for a unit change in input i."""
    change = qp.first_row  # of w, by slots
    if qp.slot[i] >= 0:
        copy(change, qp.inverse[qp.slot[i]], qp.count)
        clear(out, qp.size)
    else:
        clear(change, qp.count)
        for s in range(qp.count):
            entry = qp.M[i, qp.member[s]]
            if entry != 0.0:
                add_multiple(change, change, -entry, qp.inverse[s], qp.count)
        copy(out, qp.M[i], qp.size)
    for s in range(qp.count):
        if change[s] != 0.0:
            add_multiple(out, out, change[s], qp.M[qp.member[s]], qp.size)
    for s in range(qp.count):
        out[qp.member[s]] = change[s]
    qp.work += (qp.count + 8) * (qp.size + qp.count)


@inner
def _append(qp: Programme, i: int, column: Vector, first_new: int) -> None:
    """Border the inverse with i's column of the tableau, ready for a sweep."""
    new = qp.count
    qp.member[new] = i
    qp.slot[i] = new
    qp.count += 1
    for s in range(qp.count):
        entry = column[qp.member[s]]
        qp.inverse[new, s] = qp.inverse[s, new] = entry if s < first_new else -entry


@inner
def _remove(qp: Programme, i: int) -> None:
    """Drop i from the basis. The last slot takes its place."""
    gap, last = qp.slot[i], qp.count - 1
    copy(qp.inverse[gap], qp.inverse[last], qp.count)
    for s in range(last):
        qp.inverse[s, gap] = qp.inverse[s, last]
    qp.member[gap] = qp.member[last]
    qp.slot[qp.member[gap]] = gap
    qp.slot[i] = -1
    qp.count = last


@inner
def _sweep(qp: Programme, a: int, b: int) -> None:
    """Pivot the inverse on the slots a and b at once, or on one slot if they are equal."""
    E, row_a, row_b = qp.inverse, qp.first_row, qp.second_row
    copy(row_a, E[a], qp.count)
    copy(row_b, E[b], qp.count)
    # The inverse of the pivot block.
    aa, ab, bb = 1.0 / row_a[a], 0.0, 0.0
    if a != b:
        determinant = row_a[a] * row_b[b] - row_a[b] * row_a[b]
        aa, ab, bb = row_b[b] / determinant, -row_a[b] / determinant, row_a[a] / determinant
    for s in range(qp.count):
        times_a = -(row_a[s] * aa + row_b[s] * ab)
        times_b = -(row_a[s] * ab + row_b[s] * bb)
        if s != a and s != b:
            if times_a != 0.0:
                add_multiple(E[s], E[s], times_a, row_a, qp.count)
            if times_b != 0.0:
                add_multiple(E[s], E[s], times_b, row_b, qp.count)
            E[s, b] = E[b, s] = times_b
            E[s, a] = E[a, s] = times_a
    E[b, b] = -bb
    E[a, b] = E[b, a] = -ab
    E[a, a] = -aa
    qp.work += qp.count * qp.count


@inner
def exchange(qp: Programme, i: int, j: int) -> None:
    """Move i and j, which may be the same, into or out of the basis.

    `column` holds the tableau's column for i, and `other_column` that for j.
    """
    i_leaves, j_leaves, first_new = qp.slot[i] >= 0, qp.slot[j] >= 0, qp.count
    if not i_leaves:
        _append(qp, i, qp.column, first_new)
    if not j_leaves and j != i:
        _append(qp, j, qp.other_column, first_new)
    _sweep(qp, qp.slot[i], qp.slot[j])
    if i_leaves:
        _remove(qp, i)
    if j_leaves and j != i:
        _remove(qp, j)
    qp.pivots += 1
