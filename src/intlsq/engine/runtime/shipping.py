"""Send a job to another process, which must run the same code to read it."""

from __future__ import annotations

import functools
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

from ... import __version__
from ...errors import InputError

T = TypeVar("T")


@functools.cache
def build() -> str:
    """Return the version, and a digest of the code, which can change within a version."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[2]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_text(encoding="utf-8").encode())
    return f"{__version__} ({digest.hexdigest()[:8]})"


def parcel(call: Callable[[], T]) -> Callable[[], T]:
    """Return a call that does the same, but that only this build will unpickle."""
    wrapped = functools.partial(run_parcel, build(), pickle.dumps(call, pickle.HIGHEST_PROTOCOL))
    return cast(Callable[[], T], wrapped)


def run_parcel(sender: str, content: bytes) -> object:
    """Make the call. Every version keeps this name and these arguments, so as to refuse others."""
    if sender != build():
        raise InputError(
            f"a worker of the executor has intlsq {build()}, but the caller has {sender}; "
            "install the same version on every machine, and restart the workers"
        )
    return pickle.loads(content)()
