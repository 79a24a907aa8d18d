"""Name a kernel's files on disk, and check them before their code is loaded.

Damaged machine code would crash the process. So each entry has a checksum, and whatever does not
match it is compiled afresh. Files are replaced atomically, and a race between processes, like a
failure of the disk, can only cost a compilation.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

from . import target

_KERNELS = Path(__file__).parent.parent


class Compiled(NamedTuple):
    """A kernel's machine code, the path that made it, and whether it came from the disk."""

    entry: Callable[..., Any]
    path: str
    from_cache: bool


def _digest(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()


@functools.cache
def _source_digest(own_file: str) -> str:
    """Numba's own stamp covers one file, and misses an edit to a callee in another."""
    files = sorted({*_KERNELS.rglob("*.py"), Path(own_file)})
    return _digest(*(file.read_bytes() for file in files)).hex()[:16]


class Entry:
    """The files that hold one kernel, as compiled by one path for this target.

    Each has `name` within its own name. Making an entry raises OSError if there is no source.
    """

    def __init__(self, function: FunctionType, path: str) -> None:
        variant = _digest(path.encode(), target.description().encode()).hex()[:12]
        module = Path(function.__code__.co_filename).stem
        self._any_source = f"{module}_{function.__name__}_{variant}_"
        self.name = self._any_source + _source_digest(function.__code__.co_filename)

    def read(self, folder: Path) -> bytes | None:
        """Return what `write` stored, if it is intact."""
        try:
            stored = (folder / f"{self.name}.checked").read_bytes()
        except OSError:
            return None
        checksum, contents = stored[:32], stored[32:]
        return contents if checksum == _digest(contents) else None

    def write(self, folder: Path, contents: bytes) -> None:
        """Store the contents, if the disk allows, and remove what an older source left."""
        temporary = folder / f"{uuid.uuid4().hex}.tmp"
        with contextlib.suppress(OSError):
            try:
                temporary.write_bytes(_digest(contents) + contents)
                os.replace(temporary, folder / f"{self.name}.checked")
            finally:
                temporary.unlink(missing_ok=True)
            for file in folder.glob(f"*{self._any_source}*"):
                if self.name not in file.name:
                    file.unlink(missing_ok=True)

    def _numba_files(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"*{self.name}*.nb[ic]"))

    def _numba_checksum(self, folder: Path) -> bytes:
        return _digest(*(file.read_bytes() for file in self._numba_files(folder)))

    def check_numba_files(self, folder: Path) -> None:
        """Remove Numba's own files unless they are as `seal_numba_files` saw them.

        Raises OSError if they may be damaged and still there.
        """
        with contextlib.suppress(OSError):
            if self.read(folder) == self._numba_checksum(folder):
                return
        for file in self._numba_files(folder):
            file.unlink(missing_ok=True)

    def seal_numba_files(self, folder: Path) -> None:
        """Store the checksum of the files that Numba has just written."""
        with contextlib.suppress(OSError):
            self.write(folder, self._numba_checksum(folder))
