"""Solve many problems, easy ones first, so that a hard one keeps no other waiting for a limit.

The one-call kernels see every problem. What they decline gets a short search in the engine. Both
rounds go out in chunks. What is still unproved is then searched one problem at a time.
"""

from __future__ import annotations

import abc
import contextlib
import functools
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..errors import InputError, PrecisionError
from ..kernels.compiler import now
from ..kernels.one_call.answers import Answers
from ..result import BatchResult, Result, Status
from . import one_call
from .answering import answer
from .batch_table import UNSETTLED, BatchTable
from .model.numbers import Indices
from .request import Request
from .runtime.control import Control, Limits
from .runtime.workers import JOBS_PER_SLOT, Workers

# A chunk's input and answers have about this many numbers; a remote one, four times as many,
# which keeps it below the size at which Dask warns.
CHUNK_ENTRIES = 2**18
# Declined problems are listed this many at a time, so that no list grows with the batch.
WINDOW = 2**16
# A longer short search settles more problems in chunks, and wastes more on those that it does not.
SHORT_SEARCH_NODES = 300_000
# Under a time limit, each turn of the hard problems starts afresh with so many times the nodes.
GROWTH = 16

# Which problems of the batch.
Numbers = range | Indices
T = TypeVar("T")


class Problems(Protocol):
    """N problems with k real and n integer unknowns, of `entries` numbers each."""

    k: int
    n: int
    p: int
    entries: int

    def __len__(self) -> int: ...

    def part(self, which: slice | Indices) -> Problems:
        """Return the problems at a slice or at some indices."""

    def offer(self, nodes: int) -> Answers | None:
        """Return the one-call kernels' answers to the first problems, or None if they are unfit."""

    def single(self, i: int) -> Request:
        """Return problem i for the engine."""


def solve_batch(problems: Problems, control: Control) -> BatchResult:
    """Solve every problem. The time limit is for the call, and the node limit for each problem."""
    limits = control.limits
    control.limits = replace(limits, node_limit=math.inf)
    table = BatchTable(len(problems), problems.p, problems.k, problems.n)
    with control.watching():
        with contextlib.closing(Workers(control)) as workers:
            shared = problems, limits, table, control, workers
            _KernelRound(*shared).run(range(len(problems)))
            for start in range(0, len(problems), WINDOW):
                declined = np.flatnonzero(table.status[start : start + WINDOW] == UNSETTLED)
                _EngineRound(*shared).run(start + declined)
        _search_the_rest(problems, limits, table, control)
    return table.result(control.status or Status.NODE_LIMIT)


def _solve_one(problems: Problems, i: int, number: int, control: Control) -> Result:
    """Solve problem i in the engine. An error names it by that number."""
    try:
        return answer(problems.single(i), control)
    except (InputError, PrecisionError) as error:
        raise type(error)(f"problem {number}: {error}") from None


def _offer_chunk(problems: Problems, nodes: int, seconds: float) -> Answers | None:
    """Return the kernels' answers from the first problem on, for about that long."""
    deadline = now() + seconds
    parts: list[Answers] = []
    done = 0
    while done < len(problems) and not (done and now() > deadline):
        answers = problems.part(slice(done, None)).offer(nodes)
        if answers is None:
            return None
        parts.append(answers)
        done += len(answers)
    return parts[0] if len(parts) == 1 else Answers.joined(parts)


def _search_chunk(
    problems: Problems, numbers: Numbers, limits: Limits, seconds: float
) -> list[Result]:
    """Return the engine's results from the first problem on, for about that long."""
    deadline = now() + seconds
    results = []
    for i, number in enumerate(numbers):
        results.append(_solve_one(problems, i, number, Control(limits)))
        if now() > deadline:
            break
    return results


class _Round(abc.ABC, Generic[T]):
    """One pass over some problems in chunks: in this thread, on threads, or on an executor."""

    def __init__(
        self,
        problems: Problems,
        limits: Limits,
        table: BatchTable,
        control: Control,
        workers: Workers,
    ) -> None:
        self.problems = problems
        self.limits = limits
        self.table = table
        self.control = control
        self.workers = workers
        self.waiting: deque[Numbers] = deque()
        self.in_flight: dict[Future[T], Numbers] = {}
        width = problems.entries + (problems.p + 1) * (problems.k + problems.n + 2)
        entries = CHUNK_ENTRIES * (4 if workers.remote else 1)
        # Work grows faster than size, and a chunk must end soon after a stop.
        self.size = self.largest = max(entries // max(width, problems.n**3 // 16), 1)

    @abc.abstractmethod
    def job(self, numbers: Numbers) -> Callable[[], T]:
        """Return a call for these problems that can run anywhere."""

    @abc.abstractmethod
    def store(self, numbers: Numbers, outcome: T) -> int:
        """Put the call's outcome in the table. Return how many of the problems it covers."""

    def run(self, numbers: Numbers) -> None:
        """Go through these problems, unless the call is stopped."""
        if len(numbers):
            self.waiting.append(numbers)
        several = len(numbers) > 1
        try:
            while (self.waiting or self.in_flight) and not self.control.stopped():
                if self.in_flight or self.workers.remote or (several and self.workers.wanted()):
                    self._share(len(numbers))
                else:
                    chunk = self._take(self.size)
                    self._land(chunk, self.job(chunk)())
            self._collect(self.workers.finish(self.in_flight))
        except BaseException:
            self.workers.drain(self.in_flight)
            raise

    def _share(self, count: int) -> None:
        slots = self.workers.slots()
        while self.waiting and len(self.in_flight) < JOBS_PER_SLOT * slots:
            chunk = self._take(min(self.size, math.ceil(count / slots)))
            self.in_flight[self.workers.submit(self.job(chunk))] = chunk
        self._collect(self.workers.wait(self.in_flight))

    def _take(self, most: int) -> Numbers:
        numbers = self.waiting.popleft()
        if len(numbers) > most:
            self.waiting.appendleft(numbers[most:])
        return numbers[:most]

    def _collect(self, outcomes: dict[Future[T], T]) -> None:
        for future, outcome in outcomes.items():
            self._land(self.in_flight.pop(future), outcome)

    def _land(self, chunk: Numbers, outcome: T) -> None:
        done = self.store(chunk, outcome)
        # What a chunk leaves undone is sent again, so the next are cut to the pace seen.
        self.size = min(2 * (done if done < len(chunk) else self.size), self.largest)
        if done < len(chunk):
            self.waiting.appendleft(chunk[done:])
        self.control.fraction = self.table.settled / len(self.problems)


class _KernelRound(_Round[Answers | None]):
    """Its chunks are ranges."""

    def job(self, numbers: Numbers) -> Callable[[], Answers | None]:
        part = self.problems.part(slice(numbers[0], numbers[-1] + 1))
        nodes = one_call.budget(self.limits.node_limit)
        return functools.partial(_offer_chunk, part, nodes, self.workers.job_seconds())

    def store(self, numbers: Numbers, outcome: Answers | None) -> int:
        if outcome is None:  # The kernels are unfit for the whole batch.
            self.waiting.clear()
            return len(numbers)
        self.table.put_answers(numbers[0], outcome)
        self.control.nodes += int(outcome.nodes.sum())
        return len(outcome)


class _EngineRound(_Round[list[Result]]):
    def job(self, numbers: Numbers) -> Callable[[], list[Result]]:
        seconds = self.workers.job_seconds()
        short = Limits(
            time_limit=max(min(self.control.seconds_left, 2 * seconds), 0),
            node_limit=min(self.limits.node_limit, SHORT_SEARCH_NODES),
            workers=1,
            gap=self.limits.gap,
            abs_gap=self.limits.abs_gap,
        )
        part = self.problems.part(np.asarray(numbers))
        return functools.partial(_search_chunk, part, numbers, short, seconds)

    def store(self, numbers: Numbers, outcome: list[Result]) -> int:
        for number, result in zip(numbers, outcome, strict=False):
            self.table.put_result(number, result)
            self.control.nodes += result.nodes
        return len(outcome)


def _search_the_rest(
    problems: Problems, limits: Limits, table: BatchTable, control: Control
) -> None:
    """Search each unproved problem on all the workers; under a time limit, in growing turns."""
    turn = float(SHORT_SEARCH_NODES)
    while table.settled < len(problems) and not control.stopped():
        left = np.flatnonzero((table.status == UNSETTLED) & (table.nodes < limits.node_limit))
        if not len(left):
            return
        must_share_time = len(left) > 1 and limits.time_limit < math.inf
        nodes = min(turn if must_share_time else math.inf, limits.node_limit)
        for i in left[table.nodes[left] < nodes]:
            child = control.child(replace(limits, node_limit=nodes))
            table.put_result(i, _solve_one(problems, i, i, child))
            control.fraction = table.settled / len(problems)
            if control.stopped():
                return
        turn *= GROWTH
