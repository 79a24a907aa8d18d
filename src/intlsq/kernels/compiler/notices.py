"""Let a caller tell its user that a wait is for the compiler."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator

from numba.core import event


class _Once(event.Listener):
    def __init__(self, notify: Callable[[], None]) -> None:
        self._pending = [notify]

    def on_start(self, _: event.Event) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: event.Event) -> None:
        """Numba requires this method."""


@contextlib.contextmanager
def on_first_compilation(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` once if anything is compiled meanwhile. Loading cached code does not count."""
    # The shortcuts use no dispatcher, and so send no "numba:compile" event.
    with event.install_listener("numba:run_pass", _Once(notify)):
        yield
