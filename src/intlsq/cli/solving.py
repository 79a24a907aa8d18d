"""Read a problem, hand it to the solver and deliver the result."""

from __future__ import annotations

import dataclasses
import functools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from ..errors import InputError
from ..files.problem import Problem, Request, read_problem
from ..files.records import QuadraticSolution, Solution
from ..files.source import Hints
from ..files.table import Model, read_regression
from ..quadratic import QuadraticResult
from ..result import Status
from . import calls
from .cluster import connection
from .delivery import check_outputs, deliver, naming_origins
from .exits import Exit
from .inputs import add_bounds, bound_flags, limits, start
from .options import Output, Search
from .pictures import draw_solution
from .tables import show_quadratic, show_solution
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
    if output.plot and "P" in problem.arrays:
        raise InputError("--plot is for least squares, not for a quadratic objective")
    progress = sys.stderr.isatty() if search.progress is None else search.progress
    try:
        with (
            connection(search.scheduler) as client,
            naming_origins(problem),
            explaining_compilation(),
        ):
            result = calls.solve(problem, progress=progress, executor=client, **keywords)
    except KeyboardInterrupt as interrupt:
        result = getattr(interrupt, "result", None) or calls.nothing_found(problem)
    if isinstance(result, QuadraticResult):
        record, is_integer = QuadraticSolution(result), calls.integrality(problem) != 0
        deliver(
            record,
            output,
            show=lambda: show_quadratic(result, is_integer, problem),
            draw=lambda _: None,
        )
        return _EXITS[result.status]
    solution = Solution(result, problem.z_names, problem.x_names)
    deliver(
        solution,
        output,
        show=lambda: show_solution(solution, problem),
        draw=lambda figure: draw_solution(figure, result, problem),
    )
    return _EXITS[result.status]
