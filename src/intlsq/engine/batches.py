"""Solve many problems, easy ones first, so that a hard one keeps no other waiting for a limit.

The one-call kernels see every problem. What they decline gets a short search in the engine. Both
rounds go out in chunks. What is still unproved is then searched one problem at a time.
"""

from __future__ import annotations

import abc
import concurrent.futures as futures
import math
import time
from collections import deque
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, PrecisionError
from ..kernels.one_call.answers import Answers
from ..result import BatchResult, Candidates, Result, Status
from . import quick
from .control import Control, Limits
from .driver import JOBS_PER_SLOT, POLL_SECONDS, Workers
from .model import Model
from .query import Floats, Query

# A chunk's input and answers have about this many numbers; a remote one, four times as many,
# which keeps it below the size at which Dask warns.
CHUNK_ENTRIES = 2**18
# Declined problems are listed this many at a time, so that no list grows with the batch.
WINDOW = 2**16
SHORT_SEARCH_NODES = 300_000
GROWTH = 16
UNPROVED = -1

# Indices into the batch: a range, or an array.
Numbers = Any


class Problems(Protocol):
    """N problems with k real and n integer unknowns, of `entries` numbers each."""

    k: int
    n: int
    p: int
    entries: int

    def __len__(self) -> int: ...

    def part(self, which: Any) -> Problems:
        """Return the problems at a slice or at some indices."""

    def offer(self, nodes: int) -> Answers | None:
        """Return the one-call kernels' answers to the first problems, or None if they are unfit."""

    def single(self, i: int) -> tuple[Model, Floats, Query]:
        """Return problem i for the engine."""


def solve_one(problems: Problems, i: int, number: int, control: Control) -> Result:
    """Solve problem i in the engine. An error names it by that number."""
    from .answer import answer

    try:
        return answer(*problems.single(i), control)
    except (InputError, PrecisionError) as error:
        raise type(error)(f"problem {number}: {error}") from None


def offer_chunk(problems: Problems, limits: Limits, seconds: float) -> Answers | None:
    """Return the kernels' answers from the first problem on, for about that long."""
    deadline, parts, done = time.perf_counter() + seconds, [], 0
    while done < len(problems) and not (done and time.perf_counter() > deadline):
        answers = problems.part(slice(done, None)).offer(quick.budget(limits))
        if answers is None:
            return None
        parts.append(answers)
        done += len(answers)
    return parts[0] if len(parts) == 1 else Answers.joined(parts)


def search_chunk(
    problems: Problems, numbers: Numbers, limits: Limits, seconds: float
) -> list[Result]:
    """Return the engine's results from the first problem on, for about that long."""
    deadline, results = time.perf_counter() + seconds, []
    for i, number in enumerate(numbers):
        results.append(solve_one(problems, i, number, Control(limits)))
        if time.perf_counter() > deadline:
            break
    return results


class _Table:
    """The output, filled in as answers arrive. A code is a place in `Status`, or UNPROVED."""

    def __init__(self, problems: Problems) -> None:
        count, p, self.k = len(problems), problems.p, problems.k
        self.z = np.zeros((count, p, problems.n), np.int64)
        self.x, self.rss = np.full((count, p, self.k), np.nan), np.full((count, p), np.inf)
        self.lower, self.nodes = np.zeros(count), np.zeros(count, np.int64)
        self.codes = np.full(count, UNPROVED, np.int8)
        self.settled = 0

    def put_answers(self, first: int, answers: Answers) -> None:
        rows, found = slice(first, first + len(answers)), answers.found
        points, rss = answers.points, answers.rss
        if found.min() < points.shape[1]:
            missing = np.arange(points.shape[1]) >= found[:, None]
            points = np.where(missing[:, :, None], self._blank(), points)
            rss = np.where(missing, np.inf, rss)
        self.x[rows], self.z[rows] = points[:, :, : self.k], points[:, :, self.k :]
        self.rss[rows], self.nodes[rows] = rss, answers.nodes
        self.lower[rows] = np.where(found < 0, 0.0, rss[:, 0])
        self.codes[rows] = np.where(found < 0, UNPROVED, found == 0)
        self.settled += int(np.count_nonzero(found >= 0))

    def _blank(self) -> Floats:
        return np.array([np.nan] * self.k + [0.0] * self.z.shape[2])

    def put_result(self, i: int, result: Result) -> None:
        found, proved = result.candidates, result.status in (Status.OPTIMAL, Status.INFEASIBLE)
        if proved or (len(found) and found.rss[0] <= self.rss[i, 0]):
            self.z[i], self.x[i], self.rss[i] = 0, np.nan, np.inf
            count = len(found)
            self.z[i, :count], self.x[i, :count], self.rss[i, :count] = found.z, found.x, found.rss
        self.lower[i] = result.lower_bound if proved else max(self.lower[i], result.lower_bound)
        # Each attempt starts afresh, and the last may use the whole node limit.
        self.nodes[i] = max(self.nodes[i], result.nodes)
        self.codes[i] = list(Status).index(result.status) if proved else UNPROVED
        self.settled += proved

    def result(self, otherwise: Status) -> BatchResult:
        statuses: NDArray[Any] = np.array([*Status, otherwise], object)[self.codes]
        return BatchResult(Candidates(self.z, self.x, self.rss), statuses, self.lower, self.nodes)


class _Round(abc.ABC):
    """One pass over some problems in chunks: in this thread, on threads, or on an executor."""

    def __init__(
        self, problems: Problems, limits: Limits, table: _Table, control: Control, workers: Workers
    ) -> None:
        self.problems, self.limits, self.table = problems, limits, table
        self.control, self.workers = control, workers
        self.waiting: deque[Numbers] = deque()
        self.flying: dict[Any, Numbers] = {}
        width = problems.entries + (problems.p + 1) * (problems.k + problems.n + 2)
        entries = CHUNK_ENTRIES * (4 if workers.remote else 1)
        # Work grows faster than size, and a chunk must end soon after a stop.
        self.size = self.largest = max(entries // max(width, problems.n**3 // 16), 1)

    @abc.abstractmethod
    def call(self, numbers: Numbers) -> tuple[Any, ...]:
        """Return a function that can run anywhere, and its arguments for these problems."""

    @abc.abstractmethod
    def store(self, numbers: Numbers, outcome: Any) -> int:
        """Put the call's outcome in the table. Return how many of the problems it covers."""

    def run(self, numbers: Numbers) -> None:
        """Go through these problems, unless the call is stopped."""
        self.waiting.extend([numbers] if len(numbers) else [])
        several = len(numbers) > 1
        try:
            while (self.waiting or self.flying) and not self.control.stopped():
                if self.flying or self.workers.remote or (several and self.workers.wanted()):
                    self._share(len(numbers))
                else:
                    chunk = self._take(self.size)
                    function, *arguments = self.call(chunk)
                    self._land(chunk, function(*arguments))
            self._collect(self.workers.finish(self.flying))
        except BaseException:
            self.workers.finish(self.flying)
            raise

    def _share(self, count: int) -> None:
        slots = self.workers.slots()
        while self.waiting and len(self.flying) < JOBS_PER_SLOT * slots:
            chunk = self._take(min(self.size, -(-count // slots)))
            self.flying[self.workers.submit(*self.call(chunk))] = chunk
        self._collect(futures.wait(self.flying, POLL_SECONDS, futures.FIRST_COMPLETED).done)

    def _take(self, most: int) -> Numbers:
        numbers = self.waiting.popleft()
        if len(numbers) > most:
            self.waiting.appendleft(numbers[most:])
        return numbers[:most]

    def _collect(self, done: Any) -> None:
        for future, outcome in self.workers.outcomes(done):
            self._land(self.flying.pop(future), outcome)

    def _land(self, chunk: Numbers, outcome: Any) -> None:
        done = self.store(chunk, outcome)
        # What a chunk leaves undone is sent again, so the next are cut to the pace seen.
        self.size = min(2 * (done if done < len(chunk) else self.size), self.largest)
        if done < len(chunk):
            self.waiting.appendleft(chunk[done:])
        self.control.fraction = self.table.settled / len(self.problems)


class _KernelRound(_Round):
    def call(self, numbers: range) -> tuple[Any, ...]:
        part = self.problems.part(slice(numbers.start, numbers.stop))
        return offer_chunk, part, self.limits, self.workers.job_seconds()

    def store(self, numbers: range, outcome: Answers | None) -> int:
        if outcome is None:  # The kernels are unfit for the whole batch.
            self.waiting.clear()
            return len(numbers)
        self.table.put_answers(numbers.start, outcome)
        self.control.nodes += int(outcome.nodes.sum())
        return len(outcome)


class _EngineRound(_Round):
    def call(self, numbers: Numbers) -> tuple[Any, ...]:
        seconds = self.workers.job_seconds()
        short = Limits(
            time_limit=max(min(self.control.seconds_left, 2 * seconds), 0),
            node_limit=min(self.limits.node_limit, SHORT_SEARCH_NODES),
            workers=1,
        )
        return search_chunk, self.problems.part(numbers), numbers, short, seconds

    def store(self, numbers: Numbers, outcome: list[Result]) -> int:
        for number, result in zip(numbers, outcome, strict=False):
            self.table.put_result(number, result)
            self.control.nodes += result.nodes
        return len(outcome)


def solve_batch(problems: Problems, control: Control) -> BatchResult:
    """Solve every problem. The time limit is for the call, and the node limit for each problem."""
    limits, table = control.limits, _Table(problems)
    control.limits, workers = replace(limits, node_limit=math.inf), Workers(control)
    shared = problems, Limits(node_limit=limits.node_limit), table, control, workers
    with control.watching():
        try:
            _KernelRound(*shared).run(range(len(problems)))
            for start in range(0, len(problems), WINDOW):
                declined = np.flatnonzero(table.codes[start : start + WINDOW] == UNPROVED)
                _EngineRound(*shared).run(start + declined)
        finally:
            workers.close()
        _search_the_rest(problems, limits, table, control)
    return table.result(control.status or Status.NODE_LIMIT)


def _search_the_rest(problems: Problems, limits: Limits, table: _Table, control: Control) -> None:
    """Search each unproved problem on all the workers; under a time limit, in growing turns."""
    turn = float(SHORT_SEARCH_NODES)
    while table.settled < len(problems) and not control.stopped():
        left = np.flatnonzero((table.codes == UNPROVED) & (table.nodes < limits.node_limit))
        if not len(left):
            return
        fair = len(left) > 1 and limits.time_limit < math.inf
        each = replace(limits, node_limit=min(turn if fair else math.inf, limits.node_limit))
        for i in left[table.nodes[left] < each.node_limit]:
            table.put_result(i, solve_one(problems, i, i, control.child(each)))
            control.fraction = table.settled / len(problems)
            if control.stopped():
                return
        turn *= GROWTH
