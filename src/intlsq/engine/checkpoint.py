"""Save the searches of one problem to a file, and resume them. docs/long-runs.md has the format."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.enumeration.state import Task
from .driver import Run
from .planner import Planner
from .query import Found, Imprecise, Query, narrowed
from .search import Search
from .trees import Recipe, Tree

MAGIC = b"intlsq checkpoint "
VERSION = 1
# Saves start a second apart, and thin out to a tenth of the time so far, up to half a minute.
LEAST_SECONDS, MOST_SECONDS = 1.0, 30.0
ABANDONED = {"abandoned": True}


class Store:
    """One problem's file. As a context, it reads the file on entry and writes it on exit."""

    def __init__(self, path: str, form: Any, query: Query) -> None:
        if "\0" in path:
            raise InputError(f"checkpoint {path!r} is no path: it holds a NUL character")
        self._path = Path(os.path.realpath(path))
        self._problem = _fingerprint(form, query)
        # A problem may split into many searches; each is known by its own fingerprint.
        self._records: dict[str, Any] = {}
        self._live: dict[str, Search] = {}
        self._started = time.perf_counter()
        self._due = self._started + LEAST_SECONDS

    def __enter__(self) -> Store:
        try:
            if self._path.exists():
                self._records = self._read()
            self._write()
        except OSError as error:
            raise self._error(f"cannot be used ({error.strerror or error})") from None
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        # An exception may have left a search half changed; the last save is sound.
        if kind is None:
            self._save()

    def search(self, planner: Planner, begin: Callable[[Planner], Search]) -> Found:
        """Resume or begin a search, and finish it."""
        key = _fingerprint(planner.form, planner.query)
        record = self._records.get(key)
        if record == ABANDONED:
            raise Imprecise
        try:
            self._live[key] = state = _restored(planner, record) if record else begin(planner)
            found = state.finish()
            self._records[key] = _record(state)
        except Imprecise:
            self._records[key] = ABANDONED
            raise
        finally:
            self._live.pop(key, None)
        return found

    def save_if_due(self) -> None:
        """Save, if the last save is long enough ago."""
        before = time.perf_counter()
        if before >= self._due:
            self._save()
            now = time.perf_counter()
            interval = min(max((now - self._started) / 10, LEAST_SECONDS), MOST_SECONDS)
            self._due = now + max(interval, 20 * (now - before))

    def _save(self) -> None:
        self._records |= {key: _record(state) for key, state in self._live.items()}
        try:
            self._write()
        except OSError as error:  # The search itself is worth more than its copy.
            warnings.warn(f"checkpoint {self._path} was not saved: {error}", stacklevel=2)

    def _write(self) -> None:
        saved = {"problem": self._problem, "searches": self._records}
        body = json.dumps(saved, default=np.generic.item).encode()
        digest = hashlib.sha256(body).hexdigest().encode()
        handle, name = tempfile.mkstemp(".part", f".{self._path.name}.", self._path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(b"%s%d\n%s\n%s" % (MAGIC, VERSION, digest, body))
                file.flush()
                os.fsync(file.fileno())
            os.replace(name, self._path)
        finally:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(name)

    def _read(self) -> dict[str, Any]:
        if not self._path.is_file():
            raise self._error("is not a regular file")
        with self._path.open("rb") as file:
            head = file.readline(64)
            version = head.removeprefix(MAGIC).strip()
            if not (head.startswith(MAGIC) and version.isdigit()):
                raise self._error("is damaged, or is not a checkpoint")
            if int(version) != VERSION:
                raise self._error(f"has format version {int(version)}, which needs a newer intlsq")
            digest, body = file.readline(80).strip(), file.read()
        if hashlib.sha256(body).hexdigest().encode() != digest:
            raise self._error("is damaged: its checksum does not match")
        try:
            saved = json.loads(body)
            problem, searches = saved["problem"], dict(saved["searches"])
        except (ValueError, TypeError, KeyError):
            raise self._error("is damaged: it holds no searches") from None
        if problem != self._problem:
            raise self._error(
                "belongs to another problem: the data, constraints, p or max_rss differ"
            )
        return searches

    def _error(self, fault: str) -> InputError:
        return InputError(
            f"checkpoint {self._path} {fault}. It is left as it is; give another path to start anew"
        )


def _fingerprint(form: Any, query: Query) -> str:
    ceiling = query.ceiling.as_integer_ratio() if query.ceiling is not None else ()
    asked = np.array([query.p or 0, *ceiling], object)
    digest = hashlib.sha256()
    for part in (*form.identity(), query.lo, query.hi, query.C, query.d, asked):
        array = np.asarray([] if part is None else part)
        digest.update(repr(array.shape).encode())
        if array.dtype.kind == "f":
            digest.update((array + 0.0).astype("<f8").tobytes())
        else:
            digest.update(",".join(map(hex, array.ravel().tolist())).encode())
    return digest.hexdigest()


def _record(state: Search) -> dict[str, Any]:
    z, low, high = state.keeper.everything()
    return {
        "origin": state.planner.view.origin.tolist(),
        "points": z.tolist(),
        "gains": [low.tolist(), high.tolist()],
        "cleared": state.cleared,
        "proved": state.proved,
        "effort": state.effort,
        "attempts": state.attempts,
        "runs": {} if state.proved else {role: _run_record(r) for role, r in state.runs.items()},
    }


def _run_record(run: Run) -> dict[str, Any]:
    recipe, _n = run.tree.recipe, run.tree.levels
    return {
        "basis": recipe.Z.tolist(),
        "tolls": recipe.tolls.tolist(),
        "tilts": None if recipe.tilts is None else recipe.tilts.tolist(),
        **{name: getattr(recipe, name) for name in ("boxed", "penalty", "rested", "pruning")},
        **{name: getattr(run, name) for name in ("target", "nodes", "allowance", "size")},
        "tasks": [
            {
                "levels": [float(task.lowest), float(task.highest)],
                "values": [task.point.tolist(), task.left.tolist(), task.right.tolist()],
            }
            for task in run.unfinished
        ],
    }


def _restored(planner: Planner, record: dict[str, Any]) -> Search:
    planner.move_to(narrowed(record["origin"]))
    state = Search(planner, planner.control)
    points = narrowed(record["points"]).reshape(-1, planner.form.n)
    state.keeper.offer(points, *map(np.array, record["gains"]))
    state.keeper.merge()
    state.cleared, state.proved = record["cleared"], record["proved"]
    state.effort, state.attempts = record["effort"], record["attempts"]
    for role, run in record["runs"].items():
        tilts = None if run["tilts"] is None else np.array(run["tilts"])
        settings = {name: run[name] for name in ("boxed", "penalty", "rested", "pruning")}
        recipe = Recipe(narrowed(run["basis"]), np.array(run["tolls"]), tilts=tilts, **settings)
        tree = planner.build(recipe)
        counts = {name: run[name] for name in ("target", "nodes", "allowance", "size")}
        state.runs[role] = Run(tree, [_task(tree, task) for task in run["tasks"]], **counts)
    return state


def _task(tree: Tree, record: dict[str, Any]) -> Task:
    lowest, highest = map(int, record["levels"])
    return Task(lowest, highest, *np.array(record["values"], float).reshape(3, tree.levels))
