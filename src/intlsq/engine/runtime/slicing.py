"""Run a long, plain function in slices, as if it were a generator.

It runs on a thread of its own, but only while the caller waits for it, and it pauses whenever it
looks at the limits after its slice is up. So it shares time with other methods, and a stop need
not wait for a call into LAPACK: the thread is left to end at its next look.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Generator
from typing import Generic, NoReturn, Protocol, TypeVar

from ...kernels.compiler import now

# A function that is expected to end sooner is called directly, which spares it a thread.
SLICE_FROM_SECONDS = 0.01
# Each change of thread costs about 0.1 ms; longer slices keep other methods waiting.
SLICE_SECONDS = 0.02
# A step that cannot be interrupted may be expected to end so long after the limit.
OVERRUN_SECONDS = 0.1

T = TypeVar("T")
_this_thread = threading.local()


class Halted(Exception):
    """The call was stopped in the middle of a step that has no partial result."""


class OutOfTime(Halted):
    """A step was not begun, because it could not end within the time limit."""


class Deadline(Protocol):
    """The part of a `Control` that slicing needs."""

    @property
    def seconds_left(self) -> float: ...

    def overdue(self) -> bool: ...


current_deadline: contextvars.ContextVar[Deadline | None] = contextvars.ContextVar(
    "deadline", default=None
)


def require_time(seconds: float) -> None:
    """Raise OutOfTime before a step that nothing can interrupt, if it would overrun the limit."""
    heed()
    deadline = current_deadline.get()
    if deadline is not None and seconds > max(deadline.seconds_left, 0.0) + OVERRUN_SECONDS:
        raise OutOfTime


def halt_if_overdue() -> None:
    """Raise Halted if the call in hand is overdue."""
    deadline = current_deadline.get()
    if not heed() and deadline is not None and deadline.overdue():
        raise Halted


def in_slices(
    function: Callable[[], T], seconds: float, deadline: Deadline
) -> Generator[None, None, T]:
    """Return the function's value, which is expected to take so long. It may raise Halted.

    The function may be abandoned while it runs, so it must change nothing that others read.
    """
    step = _Step(function)
    if seconds < SLICE_FROM_SECONDS or not step.start():
        return function()
    try:
        while True:
            step.resume()
            while not step.paused.wait(SLICE_SECONDS):
                if deadline.overdue():
                    raise Halted
            if step.outcome is not None:
                return step.outcome()
            if deadline.overdue():
                raise Halted
            yield
    finally:
        step.abandon()


def heed() -> bool:
    """Within a sliced function, pause if the slice is up. Return whether this is one."""
    step: _Step[object] | None = getattr(_this_thread, "step", None)
    if step is not None:
        step.pause_if_due()
    return step is not None


class _Step(Generic[T]):
    """A function on its thread. Once it has ended, `outcome` returns its value or raises."""

    def __init__(self, function: Callable[[], T]) -> None:
        self.paused = threading.Event()
        self.outcome: Callable[[], T] | None = None
        self._function = function
        self._resumed = threading.Event()
        self._abandoned = False
        self._slice_ends_at = -float("inf")

    def start(self) -> bool:
        """Start the thread, paused. Return False if Python has none to give, as at its exit."""
        # The copied context carries NumPy's error state.
        run = contextvars.copy_context().run
        try:
            threading.Thread(target=run, args=(self._run,), name="intlsq step").start()
        except RuntimeError:
            return False
        return True

    def resume(self) -> None:
        self.paused.clear()
        self._slice_ends_at = now() + SLICE_SECONDS
        self._resumed.set()

    def abandon(self) -> None:
        self._abandoned = True
        self._resumed.set()

    def pause_if_due(self) -> None:
        if now() > self._slice_ends_at and not self._abandoned:
            self.paused.set()
            self._await_turn()
        if self._abandoned:
            raise Halted

    def _await_turn(self) -> None:
        self._resumed.wait()
        self._resumed.clear()

    def _run(self) -> None:
        _this_thread.step = self
        self._await_turn()
        try:
            value = self._function()
            self.outcome = lambda: value
        except BaseException as error:
            self.outcome = _raising(error)
        self.paused.set()


def _raising(error: BaseException) -> Callable[[], NoReturn]:
    def outcome() -> NoReturn:
        raise error

    return outcome
