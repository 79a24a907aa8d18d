"""A clock that stands still while code is being compiled or loaded."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple


class _State(NamedTuple):
    pauses: int  # under way, in all threads
    since: float  # when the first of those began
    lost: float  # the seconds in pauses that have ended


# Replaced as a whole, so that reading the clock needs no lock.
_state = _State(0, 0.0, 0.0)
_lock = threading.Lock()


def now() -> float:
    """Return `time.perf_counter()` less the time during which any thread was in `paused`."""
    state = _state
    return (state.since if state.pauses else time.perf_counter()) - state.lost


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """Stop `now` for every thread. Pauses may nest and overlap."""
    global _state
    with _lock:
        since = _state.since if _state.pauses else time.perf_counter()
        _state = _State(_state.pauses + 1, since, _state.lost)
    try:
        yield
    finally:
        with _lock:
            ended = time.perf_counter() - _state.since if _state.pauses == 1 else 0.0
            _state = _State(_state.pauses - 1, _state.since, _state.lost + ended)
