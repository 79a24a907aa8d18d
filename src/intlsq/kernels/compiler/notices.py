"""Tell a front end when code is compiled and not merely loaded, so that it can explain the wait."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from numba.core import event

_watchers: list[Callable[[], None]] = []


class _Listener(event.Listener):
    """Hears the event that `numba.njit` sends for code that is not cached."""

    def on_start(self, event: event.Event) -> None:
        announce()

    def on_end(self, event: event.Event) -> None:
        """Numba requires this method."""


def announce() -> None:
    """Note that compiling starts."""
    for notify in tuple(_watchers):
        notify()


@contextlib.contextmanager
def when_compiling(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` each time that compiling starts within the block."""
    _watchers.append(notify)
    try:
        with event.install_listener("numba:compile", _Listener()):
            yield
    finally:
        _watchers.remove(notify)
