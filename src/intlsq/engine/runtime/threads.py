"""Threads for jobs. Python's own pool refuses work once the main thread has ended."""

from __future__ import annotations

import contextlib
import functools
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


class Threads:
    """A pool that serves one call, on whichever thread that is made."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []

    def submit(self, function: Callable[[], T]) -> Future[T]:
        """Start a job. If the system grants no thread at all, do it here."""
        future: Future[T] = Future()
        if len(self._threads) < self._count:
            with contextlib.suppress(RuntimeError):
                self._threads.append(_started(self._serve))
        if self._threads:
            self._jobs.put(functools.partial(_fulfil, future, function))
        else:
            _fulfil(future, function)
        return future

    def _serve(self) -> None:
        while job := self._jobs.get():
            job()

    def close(self) -> None:
        """End the threads, once they have done the jobs that were not cancelled."""
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()


def in_background(function: Callable[[], T]) -> Future[T]:
    """Start a call that may never return. Nothing waits for it, not even Python's exit."""
    future: Future[T] = Future()
    _started(functools.partial(_fulfil, future, function))
    return future


def _started(target: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=target, name="intlsq", daemon=True)
    thread.start()
    return thread


def _fulfil(future: Future[T], function: Callable[[], T]) -> None:
    if future.set_running_or_notify_cancel():
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)
