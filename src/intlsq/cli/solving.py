"""Read a problem, hand it to the solver and deliver the result."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

import intlsq

from ..errors import InputError
from ..files.problem import Problem, Request, read_problem
from ..files.records import Solution
from ..files.source import Hints
from ..files.table import Model, read_regression
from ..result import Candidates, Result, Status
from .cluster import connection
from .delivery import check_outputs, deliver, naming_origins
from .exits import Exit
from .inputs import add_bounds, bound_flags, limits, start
from .options import Output, Search
from .pictures import draw_solution
from .tables import show_solution
from .terminal import explaining_compilation, waiting

_EXITS = {
    Status.OPTIMAL: Exit.PROVED,
    Status.WITHIN_GAP: Exit.PROVED,
    Status.INFEASIBLE: Exit.INFEASIBLE,
    Status.TIME_LIMIT: Exit.STOPPED,
    Status.NODE_LIMIT: Exit.STOPPED,
    Status.STOPPED: Exit.INTERRUPTED,
}


def solve_files(request: Request, search: Search, output: Output) -> Exit:
    # A flag replaces the file's bound, which is then not even read.
    names = {**request.names, **dict.fromkeys(bound_flags(search), "")}
    read = functools.partial(read_problem, dataclasses.replace(request, names=names))
    return _run(read, request.paths, request.hints, search, output)


def fit_table(
    path: Path, sheet: str | None, model: Model, hints: Hints, search: Search, output: Output
) -> Exit:
    return _run(lambda: read_regression(path, model, hints, sheet), [path], hints, search, output)


def _run(
    read: Callable[[], Problem], paths: Iterable[Path], hints: Hints, search: Search, output: Output
) -> Exit:
    keywords = limits(search)
    bounds = [Path(text) for _, text in bound_flags(search).values()]
    check_outputs(output, [*paths, *bounds, *filter(None, [search.checkpoint])])
    with waiting("Reading"):
        problem = read()
        add_bounds(problem, search, hints)
        keywords["start"] = start(search, hints)
    progress = sys.stderr.isatty() if search.progress is None else search.progress
    try:
        with connection(search.scheduler) as client, naming_origins(problem):
            result = _solve(problem, progress=progress, executor=client, **keywords)
    except KeyboardInterrupt as interrupt:
        result = getattr(interrupt, "result", None) or _nothing_found(problem)
    solution = Solution(result, problem.z_names, problem.x_names)
    deliver(
        solution,
        output,
        show=lambda: show_solution(solution, problem),
        draw=lambda figure: draw_solution(figure, result, problem),
    )
    return _EXITS[result.status]


def _solve(problem: Problem, **keywords: Any) -> Result:
    arrays = problem.arrays
    with explaining_compilation():
        if "Q" in arrays:
            return intlsq.gnss.resolve(arrays["a"], arrays["Q"], **keywords)
        keywords |= _constraints(problem)
        if "A" in arrays:
            return intlsq.mils(arrays["A"], arrays["B"], arrays["y"], **keywords)
        return intlsq.ils(arrays["B"], arrays["y"], **keywords)


def _constraints(problem: Problem) -> dict[str, Any]:
    arrays = problem.arrays
    keywords: dict[str, Any] = {name: arrays.get(name) for name in ("weights", "cov")}
    if "l" in arrays or "u" in arrays:
        ends = arrays.get("l", -np.inf), arrays.get("u", np.inf)
        keywords["bounds"] = tuple(np.squeeze(end)[()] for end in ends)
    if ("C" in arrays) != ("d" in arrays):
        raise InputError("the equality C z = d needs both; give --var C=NAME and --var d=NAME")
    if "C" in arrays:
        keywords["equality"] = arrays["C"], arrays["d"]
    return keywords


def _nothing_found(problem: Problem) -> Result:
    """Return the result of a search that was interrupted before it began."""
    n = problem.arrays["Q" if "Q" in problem.arrays else "B"].shape[1]
    k = problem.arrays["A"].shape[1] if "A" in problem.arrays else 0
    none = Candidates(np.empty((0, n), np.int64), np.empty((0, k)), np.empty(0))
    return Result(none, Status.STOPPED, 0.0, 0)
