"""Where jobs run: on threads of our own, on a `concurrent.futures` executor, or on Dask."""

from __future__ import annotations

import concurrent.futures as futures
import functools
import math
import os
from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar, runtime_checkable

from .control import Control
from .shipping import parcel
from .threads import Threads, in_background

# Longer jobs spend less on starting and ending; shorter ones heed a stop, and a new radius, sooner.
LOCAL_SECONDS = 0.02
REMOTE_SECONDS = 0.07
# A job costs the caller and Dask's scheduler milliseconds, so jobs lengthen on a large cluster.
SECONDS_PER_SLOT = 0.005
# A second job waits behind each running one, so that no slot idles; more would hold stale radii.
JOBS_PER_SLOT = 2
# Starting threads costs a shorter call more than they would save it.
THREADS_AFTER_SECONDS = 0.02
# The longest wait for a job between two looks at the limits.
POLL_SECONDS = 0.02
# Counting a cluster's workers is a call to its scheduler; counting seldom misses new ones.
RECOUNT_SECONDS = 2.0
# The longest wait for that count. A longer one fills a distant cluster sooner, and delays a stop.
CENSUS_SECONDS = 0.25

# The states of a Dask client that takes no more jobs.
ENDED = ("closing", "closed")

T = TypeVar("T")


@runtime_checkable
class DaskClient(Protocol):
    """The part of `distributed.Client` that an `Executor` lacks."""

    def get_executor(self, *, pure: bool) -> futures.Executor: ...

    def nthreads(self) -> dict[str, int]: ...


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """The slots that one call may fill with jobs. Threads start when they are first needed."""

    def __init__(self, control: Control) -> None:
        self._control = control
        self._asked_for = control.limits.workers
        self._pool = control.limits.executor
        self.remote = self._pool is not None
        self._client = self._pool if self.remote and isinstance(self._pool, DaskClient) else None
        if self._client is not None:
            self._pool = self._client.get_executor(pure=False)
        self._threads: Threads | None = None
        self._census: futures.Future[dict[str, int]] | None = None
        self._slots = 1
        self._counted_at = -math.inf

    def wanted(self) -> bool:
        """Return whether work should be shared out by now."""
        if self.remote:
            return True
        if self._asked_for is not None:
            return self._asked_for > 1
        return self._control.seconds > THREADS_AFTER_SECONDS and self.slots() > 1

    def slots(self) -> int:
        """Return how many jobs can run at once. A cluster may grow or shrink meanwhile."""
        if self._control.seconds - self._counted_at > RECOUNT_SECONDS:
            self._slots = self._asked_for or self._count()
            self._counted_at = self._control.seconds
        return self._slots

    def _count(self) -> int:
        if self._client is not None:
            return self._count_cluster(self._client)
        return getattr(self._pool, "_max_workers", None) or available_cores()

    def _count_cluster(self, client: DaskClient) -> int:
        """Ask the scheduler. If it is slow to answer, the last count stands for now."""
        self._census = self._census or in_background(client.nthreads)
        if not futures.wait([self._census], CENSUS_SECONDS).done:
            return self._slots
        census, self._census = self._census, None
        if error := census.exception():
            raise _lost(error) from error
        return max(sum(census.result().values()), 1)

    def job_seconds(self) -> float:
        """Return how long a job should work."""
        if self.remote:
            return _remote_job_seconds(self.slots())
        # At the end, threads idle for about one job, so jobs are a small part of the time so far.
        return min(max(self._control.seconds / 25, LOCAL_SECONDS / 8), LOCAL_SECONDS)

    def submit(self, function: Callable[..., T], *arguments: object) -> futures.Future[T]:
        """Start a job."""
        call = functools.partial(function, *arguments)
        if self._pool is None:
            self._threads = self._threads or Threads(self.slots())
            return self._threads.submit(call)
        if self._client is not None and getattr(self._client, "status", None) in ENDED:
            raise _lost("its client is closed")
        return self._pool.submit(parcel(call))

    def wait(self, in_flight: Iterable[futures.Future[T]]) -> dict[futures.Future[T], T]:
        """Wait briefly for a job to end. Return those that have, with their values."""
        return self._values(futures.wait(in_flight, POLL_SECONDS, futures.FIRST_COMPLETED).done)

    def finish(self, in_flight: Iterable[futures.Future[T]]) -> dict[futures.Future[T], T]:
        """Do as `drain`, and return the jobs that ended, with their values."""
        return self._values(self.drain(in_flight))

    def drain(self, in_flight: Iterable[futures.Future[T]]) -> set[futures.Future[T]]:
        """Cancel the jobs that have not begun and wait for the rest. Return those that ended."""
        # Dask cannot tell which have begun, and cancelling would leave those running.
        begun = [job for job in in_flight if self._client is not None or not job.cancel()]
        patience = 3 * JOBS_PER_SLOT * _remote_job_seconds(self._slots) if self.remote else None
        done, late = futures.wait(begun, patience)
        for job in late:
            job.cancel()
        return done

    def _values(self, done: Iterable[futures.Future[T]]) -> dict[futures.Future[T], T]:
        # A terminal sends Ctrl-C to worker processes too, and that breaks their jobs.
        if self._control.interrupted:
            done = [job for job in done if not (job.cancelled() or job.exception())]
        try:
            return {job: job.result() for job in done}
        except futures.CancelledError as error:
            raise _lost("it cancelled a job") from error

    def close(self) -> None:
        """End the threads, if they are ours."""
        if self._threads is not None:
            self._threads.close()


def _lost(sign: object) -> ConnectionError:
    return ConnectionError(
        f"the executor has shut down, or its scheduler is lost ({sign}); "
        "a checkpoint keeps the work up to its last save"
    )


def _remote_job_seconds(slots: int) -> float:
    return max(REMOTE_SECONDS, SECONDS_PER_SLOT * slots)
