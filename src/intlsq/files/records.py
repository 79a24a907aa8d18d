"""Lay out results as a JSON document, as named arrays and as CSV rows.

These are stored formats: fields may be added, but any other change needs a new version.
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..quadratic import QuadraticResult
from ..result import Result
from .text import printable

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Solution:
    """A result, with its unknowns' names if they come from a table."""

    result: Result
    z_names: Sequence[str] = ()
    x_names: Sequence[str] = ()

    def document(self) -> dict[str, Any]:
        found = self.result.candidates
        points = [
            {"z": _plain(z), "x": _plain(x), "rss": _plain(rss)}
            for z, x, rss in zip(found.z, found.x, found.rss, strict=True)
        ]
        best = points[0] if points else dict.fromkeys(["z", "x", "rss"])
        document = _plain(_summary(self.result)) | best
        if self.z_names:
            document |= {"z_names": list(self.z_names), "x_names": list(self.x_names)}
            document["coefficients"] = self._coefficients() if points else None
        return document | {"candidates": points}

    def arrays(self) -> dict[str, Any]:
        found = self.result.candidates
        arrays = _summary(self.result) | _best_and_all(
            {"z": found.z, "x": found.x, "rss": found.rss}
        )
        if self.z_names:
            arrays["z_names"] = np.array(self.z_names, dtype=str)
            arrays["x_names"] = np.array(self.x_names, dtype=str)
        return arrays

    def rows(self) -> Iterator[list[Any]]:
        found, summary = self.result.candidates, _summary(self.result)
        unknowns = [*_headings("z", self.z_names, found.z), *_headings("x", self.x_names, found.x)]
        triples = zip(found.z, found.x, found.rss, strict=True)
        points = ([float(rss), *_parts(z), *_parts(x)] for z, x, rss in triples)
        return _ranked(["rss", *unknowns], points, summary)

    def _coefficients(self) -> dict[str, Any]:
        values = [*_plain(self.result.z), *_plain(self.result.x)]
        return dict(zip([*self.z_names, *self.x_names], values, strict=True))


@dataclass(frozen=True)
class QuadraticSolution:
    """A result of `miqp`."""

    result: QuadraticResult

    def document(self) -> dict[str, Any]:
        found = self.result.candidates
        pairs = zip(found.x, found.fun, strict=True)
        points = [{"x": _plain(x), "fun": _plain(fun)} for x, fun in pairs]
        best = points[0] if points else dict.fromkeys(["x", "fun"])
        return _plain(_summary(self.result)) | best | {"candidates": points}

    def arrays(self) -> dict[str, Any]:
        found = self.result.candidates
        return _summary(self.result) | _best_and_all({"x": found.x, "fun": found.fun})

    def rows(self) -> Iterator[list[Any]]:
        found = self.result.candidates
        points = [[float(fun), *_parts(x)] for x, fun in zip(found.x, found.fun, strict=True)]
        return _ranked(["fun", *_headings("x", (), found.x)], points, _summary(self.result))


def _summary(result: Result | QuadraticResult) -> dict[str, Any]:
    summary = {
        "format_version": FORMAT_VERSION,
        "status": result.status.value,
        "lower_bound": float(result.lower_bound),
        "nodes": int(result.nodes),
    }
    if len(result.candidates) > 1 and hasattr(result, "ratio"):
        summary["ratio"] = float(result.ratio)
    return summary | {"gap": result.gap}


def _best_and_all(fields: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
    arrays = {}
    for name, values in fields.items():
        arrays[name] = values[0] if len(values) else values.reshape(0)
        arrays[f"candidates_{name}"] = values
    return arrays


def _ranked(
    headings: list[str], points: Iterable[list[Any]], summary: Mapping[str, Any]
) -> Iterator[list[Any]]:
    yield ["rank", *headings, *summary]
    rank = 0
    for rank, point in enumerate(points, 1):
        yield [rank, *point, *summary.values()]
    if not rank:
        yield [*[""] * (1 + len(headings)), *summary.values()]


@dataclass(frozen=True)
class ReducedBasis:
    """R, Z and perhaps y, with measures of the basis before and after its reduction."""

    factors: Mapping[str, NDArray[Any]]
    before: Mapping[str, float]
    after: Mapping[str, float]

    def document(self) -> dict[str, Any]:
        quality = {"before": self.before, "after": self.after}
        return _plain({"format_version": FORMAT_VERSION, **self.factors, **quality})

    def arrays(self) -> dict[str, Any]:
        quality = {name: np.array([old, self.after[name]]) for name, old in self.before.items()}
        return {"format_version": FORMAT_VERSION, **self.factors, **quality}

    def rows(self) -> Iterator[list[Any]]:
        n = max(2, *map(len, self.factors.values()))
        yield ["variable", "row", *(f"c{column}" for column in range(1, n + 1))]
        for name, values in self.arrays().items():
            for index, row in enumerate(np.atleast_2d(values).tolist(), 1):
                yield [name, index, *row, *[""] * (n - len(row))]


Record = Solution | QuadraticSolution | ReducedBasis


def json_text(record: Record) -> str:
    return json.dumps(record.document(), allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it: infinity is null, and complex arrays come in parts."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "c":
            return {"real": _plain(value.real), "imag": _plain(value.imag)}
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, Mapping):
        return {name: _plain(member) for name, member in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _headings(letter: str, names: Sequence[str], values: NDArray[Any]) -> list[str]:
    """Name CSV columns. After the letter, no spreadsheet takes a name for a formula or a date."""
    # Where a spreadsheet splits at semicolons, what follows one begins a cell.
    guarded = [re.sub(r";(?=[\s\"]*[=+@-])", ";'", printable(name)) for name in names]
    headings = [f"{letter}:{name}" for name in guarded] or [
        f"{letter}[{index}]" for index in range(values.shape[1])
    ]
    if values.dtype.kind == "c":
        return [f"{heading}.{part}" for heading in headings for part in ("real", "imag")]
    return headings


def _parts(vector: NDArray[Any]) -> list[Any]:
    if vector.dtype.kind == "c":
        vector = np.column_stack([vector.real, vector.imag]).ravel()
    return list(vector.tolist())
