"""What a one-call kernel replies, as kernels write it and as Python reads it.

A reply is bytes: an `Answer` for each problem done, or else one float64 that `lone_number` reads.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from ..compiler import Grid, Size, Structure, Vector, footprint, overlay

DECLINED = -1
UNFINISHED = -2  # declined for want of nodes
LONE_NUMBER_BYTES = 8


class Answer(Structure):
    """The outcome for one problem of n unknowns, real ones first."""

    n: Size
    p: Size
    found: int  # the number of points, or DECLINED or UNFINISHED
    nodes: int
    # The sizes again, so that a reply describes itself.
    stated_n: int
    stated_p: int
    rss: Annotated[Vector, "p"]
    points: Annotated[Grid, "p", "n"]


answer_over = overlay(Answer)
answer_length = footprint(Answer)

_HEAD = struct.Struct("4q")  # the scalars of an Answer
_FLOAT, _INTEGER = np.dtype(np.float64), np.dtype(np.int64)


def lone_number(reply: bytes) -> int | None:
    """Return the number that a kernel gave in place of answers, if it did."""
    return int(struct.unpack("d", reply)[0]) if len(reply) == LONE_NUMBER_BYTES else None


def first_answer(reply: bytes | bytearray) -> tuple[Grid, Vector, int]:
    """Return the points, rss and nodes of a reply's first answer, which was not declined.

    The arrays are views of the reply.
    """
    found, nodes, n, p = _HEAD.unpack_from(reply)
    layout = Answer.layout(n, p)
    _, strides = layout.arrays["points"]
    points = np.ndarray((found, n), _FLOAT, reply, layout.offsets["points"], strides)
    return points, np.ndarray(found, _FLOAT, reply, layout.offsets["rss"]), nodes


class Answers:
    """The answers to N problems. Each field of `Answer` is a writable view with an axis more.

    Only the first `found` of an answer's points and rss mean anything.
    """

    __slots__ = ("_layout", "reply")

    def __init__(self, reply: bytes | bytearray) -> None:
        self.reply = bytearray(reply)
        _, _, n, p = _HEAD.unpack_from(reply)
        self._layout = Answer.layout(n, p)

    @classmethod
    def joined(cls, parts: Iterable[Answers]) -> Answers:
        """Return the answers of several runs, one after another."""
        return cls(b"".join(part.reply for part in parts))

    def __len__(self) -> int:
        return len(self.reply) // self._layout.length

    def _counts(self, name: str) -> NDArray[np.int64]:
        length = self._layout.length
        count = len(self.reply) // length
        return np.ndarray(count, _INTEGER, self.reply, self._layout.offsets[name], (length,))

    def _arrays(self, name: str) -> NDArray[np.float64]:
        layout = self._layout
        shape, strides = layout.arrays[name]
        strides = layout.length, *strides
        return np.ndarray((len(self), *shape), _FLOAT, self.reply, layout.offsets[name], strides)

    @property
    def found(self) -> NDArray[np.int64]:
        """(N,): the number of points; negative where the problem was declined."""
        return self._counts("found")

    @property
    def nodes(self) -> NDArray[np.int64]:
        """(N,): the nodes visited."""
        return self._counts("nodes")

    @property
    def rss(self) -> NDArray[np.float64]:
        """(N, p), least first."""
        return self._arrays("rss")

    @property
    def points(self) -> NDArray[np.float64]:
        """(N, p, n): x, then z."""
        return self._arrays("points")

    def first(self, count: int) -> Answers:
        """Return the first answers, at least one."""
        return self if count == len(self) else Answers(self.reply[: count * self._layout.length])

    def replace(self, places: NDArray[np.intp], others: Answers) -> None:
        """Put other answers in these places."""
        own = np.frombuffer(self.reply, np.uint8).reshape(len(self), -1)
        own[places] = np.frombuffer(others.reply, np.uint8).reshape(len(others), -1)
