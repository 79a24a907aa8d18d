"""The file that holds one problem's searches between calls. docs/long-runs.md has the format."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ... import atomic
from ...errors import InputError

MAGIC = b"intlsq checkpoint "
VERSION = 1
# Frequent saves lose less to a kill, and take more from the search. They start a second apart,
# and thin out to a tenth of the time so far, up to half a minute.
LEAST_SECONDS = 1.0
MOST_SECONDS = 30.0
# On a slow disk they thin out further, to keep within this part of the time.
MOST_SHARE = 0.05

# What a method saves of one search: anything that JSON can hold.
Record = Mapping[str, object]


def fingerprint(parts: Iterable[ArrayLike | None]) -> str:
    """Return a digest of some arrays' shapes and values, whatever their layout in memory."""
    digest = hashlib.sha256()
    for part in parts:
        array = np.asarray([] if part is None else part)
        digest.update(repr(array.shape).encode())
        if array.dtype.kind == "f":
            digest.update((array + 0.0).astype("<f8").tobytes())  # Adding 0 turns -0 into 0.
        else:
            digest.update(",".join(map(hex, array.ravel().tolist())).encode())
    return digest.hexdigest()


class Checkpoint:
    """One problem's file. As a context, it reads the file on entry and writes it on exit.

    Attributes:
        records: A problem may become many searches; each is here under its own fingerprint.
        points: The best points of the whole problem, which may come from no search.
        proved: Whether those are the whole answer.
        is_resumed: Whether the file held a search.
    """

    def __init__(self, path: str, problem_fingerprint: str) -> None:
        if "\0" in path:
            raise InputError(f"checkpoint {path!r} is no path: it holds a NUL character")
        self.records: dict[str, Record] = {}
        self.points: list[list[int]] = []
        self.proved = self.is_resumed = False
        self._path = Path(os.path.realpath(path))
        self._problem = problem_fingerprint
        self._running: dict[Callable[[], Record], str] = {}
        self._started = time.perf_counter()
        self._due = self._started + LEAST_SECONDS

    def __enter__(self) -> Checkpoint:
        try:
            if self._path.exists():
                self.records = self._read()
                self.is_resumed = bool(self.records)
            self._write()
        except OSError as error:
            raise self._error(f"cannot be used ({error.strerror or error})") from None
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        # An exception may have left a search half changed; the last save is sound.
        if error_type is None:
            self._save()

    @contextlib.contextmanager
    def tracking(self, key: str, describe: Callable[[], Record]) -> Iterator[None]:
        """Ask a running search for its record at each save, and once more when it ends."""
        self._running[describe] = key
        try:
            yield
        finally:
            del self._running[describe]
            self.records[key] = describe()

    def is_due(self) -> bool:
        """Return whether the last save is long enough ago."""
        return time.perf_counter() >= self._due

    def save(self) -> None:
        """Save now, and set the time of the next save."""
        before = time.perf_counter()
        self._save()
        after = time.perf_counter()
        interval = min(max((after - self._started) / 10, LEAST_SECONDS), MOST_SECONDS)
        self._due = after + max(interval, (after - before) / MOST_SHARE)

    def _save(self) -> None:
        self.records |= {key: describe() for describe, key in self._running.items()}
        try:
            self._write()
        except OSError as error:  # The search itself is worth more than its copy.
            warnings.warn(f"checkpoint {self._path} was not saved: {error}", stacklevel=2)

    def _write(self) -> None:
        saved = {"problem": self._problem, "searches": self.records, "points": self.points}
        body = json.dumps(saved | {"proved": self.proved}, default=np.generic.item).encode()
        digest = hashlib.sha256(body).hexdigest().encode()
        with atomic.replacing(self._path, private=True) as file:
            file.write(b"%s%d\n%s\n%s" % (MAGIC, VERSION, digest, body))

    def _read(self) -> dict[str, Record]:
        body = self._checked_body()
        try:
            saved = json.loads(body)
            problem, searches = saved["problem"], dict(saved["searches"])
            self.points = list(saved.get("points", ()))
            self.proved = saved.get("proved") is True
        except (ValueError, TypeError, KeyError):
            raise self._error("is damaged: it holds no searches") from None
        if problem != self._problem:
            raise self._error(
                "belongs to another problem: the data, constraints, p or max_rss differ"
            )
        return searches

    def _checked_body(self) -> bytes:
        if not self._path.is_file():
            raise self._error("is not a regular file")
        with self._path.open("rb") as file:
            head = file.readline(64)
            version = head.removeprefix(MAGIC).strip()
            if not (head.startswith(MAGIC) and version.isdigit()):
                raise self._error("is damaged, or is not a checkpoint")
            if int(version) != VERSION:
                raise self._error(f"has format version {int(version)}, which needs a newer intlsq")
            digest = file.readline(80).strip()
            body = file.read()
        if hashlib.sha256(body).hexdigest().encode() != digest:
            raise self._error("is damaged: its checksum does not match")
        return body

    def _error(self, fault: str) -> InputError:
        return InputError(
            f"checkpoint {self._path} {fault}. It is left as it is; give another path to start anew"
        )
