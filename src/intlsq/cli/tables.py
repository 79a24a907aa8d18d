"""Print results for people. Text from a file is never read as markup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ..files.problem import Problem
from ..files.records import ReducedBasis, Solution
from ..files.source import dimensions
from ..files.text import printable
from ..quadratic import QuadraticResult
from ..result import Result, Status

MOST_CANDIDATES = 50
_VERDICTS = {
    Status.OPTIMAL: ("Proved optimal", "green"),
    Status.WITHIN_GAP: ("Within the gap, not proved optimal", "green"),
    Status.INFEASIBLE: ("Infeasible: no point meets the constraints and radius", "red"),
    Status.TIME_LIMIT: ("Stopped at the time limit, not proved", "yellow"),
    Status.NODE_LIMIT: ("Stopped at the node limit, not proved", "yellow"),
    Status.STOPPED: ("Stopped by Ctrl-C, not proved", "yellow"),
}


def show_solution(solution: Solution, problem: Problem) -> None:
    result, found = solution.result, solution.result.candidates
    unknowns, facts = [], {}
    if len(found):
        unknowns = _labelled("z", solution.z_names, result.z, "integer")
        unknowns += _labelled("x", solution.x_names, result.x, "real")
        facts["rss"] = _number(result.rss)
    if len(found) > 1 and hasattr(result, "ratio"):
        facts["ratio"] = _number(result.ratio, 6)
    columns = {"rss": found.rss, "z": found.z} | ({"x": found.x} if found.x.size else {})
    _show(result, unknowns, columns, facts | _facts(result, problem))


def show_quadratic(
    result: QuadraticResult, is_integer: NDArray[np.bool_], problem: Problem
) -> None:
    found = result.candidates
    unknowns = [
        [f"x[{j}]", _number(int(value) if whole else value), "integer" if whole else "real"]
        for j, (value, whole) in enumerate(zip(found.x[:1].ravel(), is_integer, strict=False))
    ]
    facts = {"fun": _number(result.fun)} if len(found) else {}
    _show(result, unknowns, {"fun": found.fun, "x": found.x}, facts | _facts(result, problem))


def _show(
    result: Result | QuadraticResult,
    unknowns: list[list[str]],
    candidates: dict[str, NDArray[Any]],
    facts: dict[str, str],
) -> None:
    console = _console()
    verdict, colour = _VERDICTS[result.status]
    console.print(Text(verdict, f"bold {colour}"))
    if unknowns:
        console.print(_table(["unknown", "value", "kind"], unknowns, right=[1]))
    elif result.status is not Status.INFEASIBLE:
        console.print("No point was found so far.")
    if len(result.candidates) > 1:
        _show_candidates(console, candidates)
    for label, value in facts.items():
        console.print(f"{label:<12}{value}", soft_wrap=True)


def show_reduction(record: ReducedBasis) -> None:
    console = _console()
    for name, values in record.factors.items():
        console.print(Text(name, "bold"))
        cells = [[_number(entry, 6) for entry in row] for row in values.reshape(len(values), -1)]
        width = max(len(cell) for row in cells for cell in row) + 2
        lines = ("".join(cell.rjust(width) for cell in row) for row in cells)
        console.out("\n".join(lines))
    rows = [
        [name.replace("_", " "), _number(before, 6), _number(record.after[name], 6)]
        for name, before in record.before.items()
    ]
    console.print(_table(["quality", "before", "after"], rows, right=[1, 2]))


def _console() -> Console:
    return Console(markup=False, emoji=False, highlight=False)


def _facts(result: Result | QuadraticResult, problem: Problem) -> dict[str, str]:
    facts = {}
    if result.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        facts["lower bound"] = _number(result.lower_bound)
        if len(result.candidates):
            facts["gap"] = f"{_number(100 * result.gap, 3)}%"
    sizes = (f"{role} ({dimensions(array.shape)})" for role, array in problem.arrays.items())
    return facts | {"nodes": f"{result.nodes:,}", "problem": ", ".join(sizes)}


def _show_candidates(console: Console, columns: dict[str, NDArray[Any]]) -> None:
    """Show the candidates' values, which come first, and then their unknowns."""
    found, *parts = columns.values()
    rows = [
        [str(at + 1), _number(value), *(_vector(part[at]) for part in parts)]
        for at, value in enumerate(found[:MOST_CANDIDATES])
    ]
    console.print(_table(["rank", *columns], rows, right=[0, 1]))
    if len(found) > MOST_CANDIDATES:
        console.print(f"These are the first of {len(found):,}; --json or --output gives them all.")


def _labelled(
    letter: str, names: Sequence[str], values: NDArray[Any], kind: str
) -> list[list[str]]:
    labels = names or [f"{letter}[{index}]" for index in range(len(values))]
    return [[label, _number(value), kind] for label, value in zip(labels, values, strict=True)]


def _table(headings: list[str], rows: Iterable[list[str]], right: list[int]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for at, heading in enumerate(headings):
        # A number cut short with an ellipsis would be a wrong number.
        table.add_column(heading, justify="right" if at in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table


def _vector(values: NDArray[Any]) -> str:
    return " ".join(_number(value, 6) for value in values)


def _number(value: Any, digits: int = 10) -> str:
    """Return a whole number with all its digits, and any other rounded."""
    if isinstance(value, complex):
        real, imag = _number(value.real, digits), _number(abs(value.imag), digits)
        return f"{real}{'-' if value.imag < 0 else '+'}{imag}j"
    is_whole = not isinstance(value, float) or (value.is_integer() and abs(value) <= 2**53)
    return str(int(value)) if is_whole else f"{value:.{digits}g}"
