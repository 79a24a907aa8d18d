"""Standard error: notes, errors, and signs of life during a wait."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

import typer

from ..errors import InputError, PrecisionError, SetupError
from .exits import Exit

_PATIENCE = 0.5  # seconds


def say(message: str) -> None:
    """Print one line on standard error. Parts of it may come from a file."""
    from ..files.text import printable

    print(f"intlsq: {printable(message)}", file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}")


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show the readers' notes, and turn each foreseen failure into a line and an exit code."""
    logger, notes = logging.getLogger("intlsq"), _Notes()
    logger.addHandler(notes)
    try:
        yield
    except (InputError, SetupError) as error:
        _fail(error, Exit.BAD_INPUT)
    except PrecisionError as error:
        _fail(error, Exit.BEYOND_PRECISION)
    except MemoryError:
        _fail(InputError("the problem does not fit this machine's memory"), Exit.BAD_INPUT)
    except KeyboardInterrupt:
        say("interrupted")
        raise typer.Exit(Exit.INTERRUPTED) from None
    finally:
        logger.removeHandler(notes)


def _fail(error: Exception, code: Exit) -> NoReturn:
    say(f"error: {error}")
    for context in getattr(error, "__notes__", ()):
        say(context)
    raise typer.Exit(code) from None


@contextlib.contextmanager
def waiting(task: str) -> Iterator[None]:
    """In a terminal, show a spinner once the work has taken a while."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    spinner = Console(stderr=True).status(task)
    timer = threading.Timer(_PATIENCE, spinner.start)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        spinner.stop()


@contextlib.contextmanager
def explaining_compilation() -> Iterator[None]:
    """Say once that a wait is the compiler's, if there is one."""
    from ..kernels.compiler import on_first_compilation

    message = "compiling the solver for this machine; this wait comes only the first time"
    with on_first_compilation(lambda: say(message)):
        yield
