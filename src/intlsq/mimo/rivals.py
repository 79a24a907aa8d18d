"""For each bit, find its rival: the best vector in which it differs from the best vector of all.

Bits are numbered through the whole chunk: by vector, then by stream, then within the label.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..batch import solve_many
from ..kernels.compiler import Grid, IntGrid
from .constellation import Constellation
from .link import Chunk

# A list of this many best vectors costs about as much as two searches, and saves many more.
LIST_LENGTH = 16


def find_rivals(
    chunk: Chunk, grid: Constellation, best: IntGrid, radius: Grid, workers: int | None
) -> tuple[IntGrid, NDArray[np.bool_]]:
    """Return the rivals (N, streams bits, n), and whether each lies within its vector's radius."""
    rivals, found, complete = _from_list(chunk, grid, best, radius, workers)
    missing = np.flatnonzero(~found & ~complete[:, None])
    for bits, points in _from_boxes(chunk, grid, best, missing, radius, workers):
        at = np.unravel_index(bits, found.shape)
        rivals[at], found[at] = points, True
    return rivals, found


def _from_list(
    chunk: Chunk, grid: Constellation, best: IntGrid, radius: Grid, workers: int | None
) -> tuple[IntGrid, NDArray[np.bool_], NDArray[np.bool_]]:
    """Take rivals from the few best vectors. Also tell where those are all within the radius."""
    listed = solve_many(
        chunk.B, chunk.Y, LIST_LENGTH, bounds=(0, chunk.top), max_rss=radius, workers=workers
    ).candidates
    exists = np.isfinite(listed.rss)
    changes = (grid.label(listed.z) ^ grid.label(best)[:, None]) * exists[..., None]
    # A bit's rival is the first vector to change it, so count the vectors before that one.
    unchanged = grid.unpack(~np.bitwise_or.accumulate(changes, axis=1))
    first = unchanged.sum(axis=1).reshape(len(best), -1)
    rivals = listed.z[np.arange(len(best))[:, None], first % LIST_LENGTH]
    return rivals, first < LIST_LENGTH, ~exists[:, -1]


def _from_boxes(
    chunk: Chunk,
    grid: Constellation,
    best: IntGrid,
    bits: IntGrid,
    radius: Grid,
    workers: int | None,
) -> Iterator[tuple[IntGrid, IntGrid]]:
    """Search the rectangles in which these bits differ. Yield bits and their better rivals.

    A bit's rectangles are taken nearest first, so that each gives the next a tight radius.
    """
    labels = grid.label(best)
    owners, streams, position = np.unravel_index(bits, (*labels.shape, grid.bits))
    boxes = grid.boxes[position, 1 - grid.unpack(labels)[owners, streams, position]]
    boxes = _nearest_first(boxes, best.reshape(*labels.shape, -1)[owners, streams])
    radii = radius[owners]
    for turn in range(boxes.shape[1]):
        pending = np.flatnonzero(boxes[:, turn, 0, 0] >= 0)
        if not len(pending):
            return
        outcome = solve_many(
            chunk.B if chunk.B.ndim == 2 else chunk.B[owners[pending]],
            chunk.Y[owners[pending]],
            bounds=_confined(chunk.top, streams[pending], boxes[pending, turn]),
            max_rss=radii[pending],
            workers=workers,
        ).candidates
        better = np.isfinite(outcome.rss[:, 0])
        radii[pending[better]] = outcome.rss[better, 0]
        yield bits[pending[better]], outcome.z[better, 0]


def _nearest_first(boxes: IntGrid, places: IntGrid) -> IntGrid:
    """Sort each bit's boxes (count, most, 2, d) by their distance from a place (count, d)."""
    low, high, places = boxes[:, :, 0], boxes[:, :, 1], places[:, None]
    gaps = np.clip(places, low, high) - places
    squares = np.where(low[..., 0] < 0, np.inf, np.einsum("...i,...i", gaps, gaps))
    return boxes[np.arange(len(boxes))[:, None], np.argsort(squares, axis=1)]


def _confined(top: IntGrid, stream: IntGrid, boxes: Any) -> tuple[Any, Any]:
    """Return each problem's bounds: the whole grid, but a box (2, d) for one stream."""
    count, _, d = boxes.shape
    low, high = np.zeros((count, len(top) // d, d)), np.empty((count, len(top) // d, d))
    high[:] = top.reshape(-1, d)
    low[np.arange(count), stream], high[np.arange(count), stream] = boxes[:, 0], boxes[:, 1]
    return low.reshape(count, -1), high.reshape(count, -1)
