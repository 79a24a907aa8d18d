"""Write a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def draft_of(target: Path) -> Path:
    """Return an unused name beside the target, so that renaming it stays on one file system."""
    return target.with_name(f".intlsq-{secrets.token_hex(8)}.part")


@contextlib.contextmanager
def replacing(target: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a new file that takes the target's place once it is complete and on the disk.

    It keeps the old file's permissions, unless it is `private`: readable by its owner alone.
    """
    draft = draft_of(target)
    mode = 0o600 if private else 0o666
    try:
        with open(draft, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as file:
            if not private:
                with contextlib.suppress(OSError):  # There may be no old file.
                    shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
