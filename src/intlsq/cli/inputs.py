"""Check the options, and turn them into what the readers and the solver take."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import amount, count
from ..errors import InputError
from ..files.cells import number
from ..files.problem import ROLES, Problem, Request, read_bound, read_start
from ..files.source import Hints, listing
from .options import Decimal, Reading, Search


def hints(reading: Reading) -> Hints:
    marks = {Decimal.POINT: ".", Decimal.COMMA: ",", None: None}
    return Hints(marks[reading.decimal], reading.encoding)


def request(
    main: Path | None, files: Mapping[str, Path | None], pairs: list[str] | None, reading: Reading
) -> Request:
    names: dict[str, str] = {}
    for pair in pairs or ():
        role, equals, name = map(str.strip, pair.partition("="))
        if not equals or role not in ROLES:
            raise InputError(f"--var {pair} must be ROLE=NAME, with a role among {listing(ROLES)}")
        if names.setdefault(role, name) != name:
            raise InputError(f"--var gives {role} two names; keep one")
    given = {role: path for role, path in files.items() if path}
    return Request(main, given, names, hints(reading))


def limits(search: Search) -> dict[str, Any]:
    """Return the solver's keywords for the flags, checked under the flags' own names."""
    if search.every and (search.max_rss is None or search.p is not None):
        raise InputError("--all lists every point within a radius; give --max-rss, and no -p")
    checks: dict[str, Callable[[str, Any], float]] = {
        "max_rss": amount,
        "gap": amount,
        "abs_gap": amount,
        "time_limit": amount,
        "node_limit": functools.partial(count, least=0),
        "workers": count,
    }
    keywords: dict[str, Any] = {
        name: check(f"--{name.replace('_', '-')}", value)
        for name, check in checks.items()
        if (value := getattr(search, name)) is not None
    }
    if search.every or search.p is not None:
        keywords["p"] = None if search.every else count("-p", search.p)
    return keywords | {"checkpoint": search.checkpoint}


def bound_flags(search: Search) -> dict[str, tuple[str, str]]:
    """Return the flag and its text for each bound that was given."""
    flags = {"l": ("--lower", search.lower), "u": ("--upper", search.upper)}
    return {role: (flag, text) for role, (flag, text) in flags.items() if text is not None}


def add_bounds(problem: Problem, search: Search, hints: Hints) -> None:
    for role, (flag, text) in bound_flags(search).items():
        if "Q" in problem.arrays:
            raise InputError(f"{flag} bounds a problem of B and y, but this one has a and Q")
        problem.arrays[role] = _numbers(
            flag, text, functools.partial(read_bound, role=role, hints=hints)
        )
        problem.origins[role] = f"{flag} {text:.60}"
    for role in filter(problem.arrays.__contains__, "lu"):
        given, n = (
            len(problem.arrays[role]),
            problem.arrays["P" if "P" in problem.arrays else "B"].shape[1],
        )
        if given not in (1, n):
            raise InputError(
                f"{role} from {problem.origins[role]} has {given} bounds, but z has {n} entries; "
                "give one bound for all, or one for each"
            )


def start(search: Search, hints: Hints) -> NDArray[Any] | None:
    if search.start is None:
        return None
    return _numbers("--start", search.start, functools.partial(read_start, hints=hints))


def _numbers(flag: str, text: str, read: Callable[[Path], NDArray[Any]]) -> NDArray[Any]:
    """Return the numbers that a flag lists, or those of the file that it names."""
    values = [number(part) for part in re.split(r"\s*,\s*|\s+", text.strip("[] "))]
    if None not in values:
        return np.array(values)
    if not os.path.exists(text):
        raise InputError(f"{flag} '{text:.60}' is not a number, a list of numbers or a file")
    return read(Path(text))
