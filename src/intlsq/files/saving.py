"""Save a result in the format that its file's name asks for."""

from __future__ import annotations

import contextlib
import csv
import io
import os
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import atomic
from ..errors import InputError
from .records import Record, json_text
from .source import listing


def check_destination(path: Path, suffixes: Collection[str], keep: Iterable[Path]) -> None:
    """Refuse, before any long work, a path that cannot be written or is among those to `keep`."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"cannot write {path}: its name must end in one of {listing(suffixes)}")
    target = _resolved(path)
    if any(target == _resolved(other) for other in keep):
        raise InputError(f"cannot write {path}: this command also uses it; choose another name")
    with _writing(path):
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is not a writable file; choose another name")
        trial = atomic.draft_of(target)
        trial.touch(exist_ok=False)
        trial.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` once it is complete and on the disk."""
    with _writing(path), atomic.replacing(_resolved(path)) as file:
        yield file


def save(record: Record, path: Path) -> None:
    """Write a record in the format that the name's ending asks for."""
    with replacing(path) as file:
        WRITERS[path.suffix.lower()](record, file)


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(path))


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def _write_json(record: Record, file: BinaryIO) -> None:
    file.write(json_text(record).encode())


def _write_csv(record: Record, file: BinaryIO) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(record.rows())
    # Without the byte-order mark, Excel reads other letters in a Windows code page.
    file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _write_npz(record: Record, file: BinaryIO) -> None:
    np.savez(file, **record.arrays())


def _write_mat(record: Record, file: BinaryIO) -> None:
    from scipy.io import savemat

    arrays = {name: _for_matlab(value) for name, value in record.arrays().items()}
    savemat(file, arrays, oned_as="column", do_compression=True)


def _for_matlab(value: Any) -> Any:
    if isinstance(value, str):
        return value
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return array.astype(object)  # A cell array, where a char matrix would pad the names.
    # MATLAB cannot multiply a matrix by one of int64, so doubles serve wherever they are exact.
    is_small = array.dtype.kind == "i" and np.all((array >= -(2**53)) & (array <= 2**53))
    return array.astype(float) if is_small else array


WRITERS = {".json": _write_json, ".csv": _write_csv, ".npz": _write_npz, ".mat": _write_mat}
