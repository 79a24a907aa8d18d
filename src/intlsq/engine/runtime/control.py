"""Limits, progress and Ctrl-C for one call. Every loop of the engine asks `Control.stopped`."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TypeVar

from ...kernels.compiler import now
from ...result import Progress, Status
from .bar import Bar
from .slicing import Halted, current_deadline, heed

# More frequent reports stop a search sooner, and give more of its time to the callback.
REPORT_SECONDS = 0.05
# A bar that appeared sooner would only flicker on quick calls.
BAR_AFTER_SECONDS = 0.5
# Steps that lead to a first point may overrun a stop by this much: punctuality against a result.
GRACE_SECONDS = 0.1
# After so long without a look at the limits, Ctrl-C gives up the result rather than wait for it.
UNRESPONSIVE_SECONDS = 1.0

T = TypeVar("T")


@dataclass(frozen=True)
class Limits:
    """How a call may spend its time. The public options of the same names, checked."""

    time_limit: float = math.inf
    node_limit: float = math.inf
    workers: int | None = None
    progress: bool | Callable[[Progress], object] = False
    checkpoint: str | None = None
    executor: Executor | None = None
    gap: float = 0.0
    abs_gap: float | None = None


class Control:
    """The clock, the node count and the reason to stop. The clock stands still while compiling.

    Attributes:
        nodes_promised: The nodes that jobs in flight may still visit.
        fraction: An estimate of the part of the work that is done, for progress reports.
        rss, lower_bound: The least residual and the best bound so far, likewise.
        status: Why work must end, or None.
    """

    def __init__(
        self, limits: Limits | None = None, started: float | None = None, nodes: int = 0
    ) -> None:
        self.limits = limits or Limits()
        self.started = now() if started is None else started
        self.nodes = nodes
        self.nodes_promised = 0.0
        self.fraction = 0.0
        self.rss = math.inf
        self.lower_bound = 0.0
        self.status: Status | None = None
        self.interrupted = False
        self._asked_at = self._reported_at = self._stopped_at = now()
        self._grace = GRACE_SECONDS
        self._bar: Bar | None = None
        self._parent: Control | None = None
        self._nodes_told_to_parent = 0

    @property
    def seconds(self) -> float:
        """The time since the call began."""
        return now() - self.started

    @property
    def seconds_left(self) -> float:
        """The time until the limit."""
        return self.limits.time_limit - self.seconds

    @property
    def nodes_left(self) -> float:
        """The nodes until the limit."""
        return self.limits.node_limit - self.nodes

    def stopped(self) -> bool:
        """Report progress if it is due, and return whether work must end."""
        if heed():  # The thread that waits for this one keeps the watch.
            return self.status is not None
        self._asked_at = now()
        if self._parent:
            self._follow(self._parent)
        if self.status is None:
            self._stopped_at = self._asked_at
            self.status = self._reason_to_stop()
        return self.status is not None

    def _reason_to_stop(self) -> Status | None:
        if self._asked_at - self.started >= self.limits.time_limit:
            return Status.TIME_LIMIT
        if self.nodes >= self.limits.node_limit:
            return Status.NODE_LIMIT
        report_is_due = self._asked_at - self._reported_at >= REPORT_SECONDS
        if self.interrupted or (report_is_due and self._report()):
            return Status.STOPPED
        return None

    def _follow(self, parent: Control) -> None:
        parent.nodes += self.nodes - self._nodes_told_to_parent
        self._nodes_told_to_parent = self.nodes
        if parent.stopped() and self.status in (None, Status.NODE_LIMIT):
            self.status = parent.status
            self._stopped_at = self._asked_at
        self.interrupted = parent.interrupted

    def overdue(self) -> bool:
        """Return whether even the steps that lead to a first point must end."""
        if heed() or not self.stopped():
            return False
        # Such steps visit no nodes, so they go on under a node limit while time is left.
        if self.status is Status.NODE_LIMIT and self.seconds_left > 0 and not self.interrupted:
            return False
        return self._asked_at - self._stopped_at > self._grace

    @contextlib.contextmanager
    def without_grace(self) -> Iterator[None]:
        """Let a stop make work overdue at once."""
        before, self._grace = self._grace, 0.0
        try:
            yield
        finally:
            self._grace = before

    def halt_if_overdue(self) -> None:
        """Raise Halted if overdue."""
        if self.overdue():
            raise Halted

    def run_out_of_time(self) -> None:
        """Stop now, since nothing that is left to do would end within the time limit."""
        if not self.stopped():
            self.status = Status.TIME_LIMIT

    def child(self, limits: Limits) -> Control:
        """Return the control of one problem of a batch, which stops when this one does."""
        child = Control(replace(limits, progress=False), self.started)
        child._parent = self
        return child

    def _report(self) -> bool:
        """Tell the callback or the bar how far the work is. Return whether to stop."""
        self._reported_at = now()
        if callable(self.limits.progress):
            return bool(self.limits.progress(self._progress()))
        if self.limits.progress and self.seconds >= BAR_AFTER_SECONDS:
            self._bar = self._bar or Bar()
            self._bar.show(self._progress())
        return False

    def _progress(self) -> Progress:
        return Progress(self.nodes, self.seconds, self.fraction, self.rss, self.lower_bound)

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Turn Ctrl-C into a stop, so that no state is left half changed; close the bar after."""
        may_handle_ctrl_c = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if may_handle_ctrl_c:
            signal.signal(signal.SIGINT, self._on_interrupt)
        finished = False
        token = current_deadline.set(self)
        try:
            yield
            finished = self.status is None
        finally:
            current_deadline.reset(token)
            if may_handle_ctrl_c:
                signal.signal(signal.SIGINT, signal.default_int_handler)
            if self._bar:
                self._bar.close(self._progress(), finished)

    def _on_interrupt(self, *_: object) -> None:
        if self.interrupted or now() - self._asked_at > UNRESPONSIVE_SECONDS:
            raise KeyboardInterrupt
        self.interrupted = True

    def deliver(self, result: T) -> T:
        """Return the result, or after Ctrl-C raise KeyboardInterrupt with it attached."""
        if self.interrupted:
            interrupt = KeyboardInterrupt()
            interrupt.result = result  # type: ignore[attr-defined]
            raise interrupt
        return result
