"""Decide which variable of which file plays which part in a problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .source import NAMELESS, Hints, Want, listing, note
from .text import matches
from .workspace import Workspace, open_workspace

ROLES = (
    dict.fromkeys(["A", "B", "Q", "C", "cov", "P", "A_ub", "A_eq"], Want.MATRIX)
    | dict.fromkeys(["y", "a", "d", "weights", "q", "b_eq", "integrality", "intcon"], Want.VECTOR)
    | dict.fromkeys(["l", "u", "x_lb", "x_ub", "b_ub"], Want.BOUND)
)
# C, d, cov and weights could be anything in a workspace, so they count only when named.
_USUAL_NAMES = {role: [role] for role in ("A", "B", "y", "x_lb", "x_ub", "integrality", "intcon")}
_USUAL_NAMES |= {
    "a": ["a", "ahat"],
    "Q": ["Q", "Qahat"],
    "l": ["l", "lb"],
    "u": ["u", "ub"],
    "P": ["P", "H"],
    "q": ["q", "f", "c"],
    "A_ub": ["A_ub", "Aineq"],
    "b_ub": ["b_ub", "bineq"],
    "A_eq": ["A_eq", "Aeq"],
    "b_eq": ["b_eq", "beq"],
}
_ROWS = ["A_ub", "b_ub", "A_eq", "b_eq"]


@dataclass(frozen=True)
class Form:
    """One way to state a problem."""

    required: Sequence[str]
    optional: Sequence[str] = ()

    @property
    def roles(self) -> list[str]:
        return [*self.required, *self.optional]


QUADRATIC = Form(["P", "q"], ["l", "u", *_ROWS, "integrality", "intcon"])
PROBLEM_FORMS = (
    Form(["B", "y"], ["A", "l", "u", "weights", "cov", "C", "d", *_ROWS, "x_lb", "x_ub"]),
    Form(["a", "Q"]),
    QUADRATIC,
)
BASIS_FORMS = (Form(["B"], ["y"]), Form(["Q"]))


@dataclass(frozen=True)
class Problem:
    """Arrays by their part in the problem, where each came from, and the unknowns' names."""

    arrays: dict[str, NDArray[Any]]
    origins: dict[str, str]
    z_names: Sequence[str] = ()
    x_names: Sequence[str] = ()


@dataclass(frozen=True)
class Request:
    """Where to look: in a main file, in files for single roles, and under which other names.

    A role whose name is empty is left out.
    """

    main: Path | None
    files: Mapping[str, Path] = field(default_factory=dict)
    names: Mapping[str, str] = field(default_factory=dict)
    hints: Hints = field(default_factory=Hints)

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.main, *self.files.values()) if path]


def read_problem(request: Request, forms: Sequence[Form] = PROBLEM_FORMS) -> Problem:
    """Read the arrays of whichever form the files fit."""
    main = open_workspace(request.main, request.hints) if request.main else None
    form = _choose_form(request, main, forms)
    found = {role: _own_file(request, role) for role in form.roles if role in request.files}
    names = _choose_names(request, main, form) if main else {}
    if main and form is QUADRATIC:
        names |= _names_of_rows(request, main, names)
    if main:
        found |= {role: (main, name) for role, name in names.items()}
    for role in form.required:
        if role not in found:
            raise InputError(_missing(role, main, forms))
    problem = Problem({}, {})
    for role in filter(found.__contains__, form.roles):
        _add(problem, role, *found[role], is_required=role in form.required)
    if main and (unused := [name for name in main.variables if name not in names.values()]):
        note(f"{main.path}: not used: {listing(name or 'its array' for name in unused)}")
    return _upright(problem)


def read_bound(path: Path, role: str, hints: Hints) -> NDArray[Any]:
    """Read a file that holds the lower bounds (role "l") or the upper ones ("u")."""
    problem = Problem({}, {})
    _add(problem, role, *_own_file(Request(None, {role: path}, hints=hints), role), True)
    return problem.arrays[role]


def read_start(path: Path, hints: Hints) -> NDArray[Any]:
    """Read the points to begin from: a file's only variable, or a saved result's z or x."""
    workspace = open_workspace(path, hints)
    saved = [name for name in ("z", "x") if name in workspace.variables]
    names = saved[:1] or list(workspace.variables)
    if len(names) != 1:
        raise InputError(f"{path} has no variable z to start from; it has {listing(names)}")
    return workspace.read(names[0], Want.MATRIX)


def _choose_form(request: Request, main: Workspace | None, forms: Sequence[Form]) -> Form:
    given = {*request.files, *(role for role, name in request.names.items() if name)}
    fitting = [form for form in forms if given <= set(form.roles)]
    if not fitting:
        takes = " or ".join(f"({listing(form.roles)})" for form in forms)
        raise InputError(f"{listing(sorted(given))} do not make a problem; it takes {takes}")
    if main is None:
        return fitting[0]

    def fit(form: Form) -> tuple[bool, int, int]:
        wanted = [role for role in form.required if role not in given]
        present = sum(bool(_usual(main, role)) for role in wanted)
        exact = sum(any(name in main.variables for name in _USUAL_NAMES[r]) for r in wanted)
        return present == len(wanted), exact, present

    # A leftover H and f do not make a workspace with B and y ambiguous.
    if QUADRATIC in fitting[1:] and not (fit(QUADRATIC)[0] and max(fitting, key=fit) is QUADRATIC):
        fitting.remove(QUADRATIC)
    best, *others = sorted(fitting, key=fit, reverse=True)
    if others and fit(best)[0] and fit(best) == fit(others[0]):
        first, second = best.required, others[0].required
        raise InputError(
            f"{main.path} holds both {' and '.join(first)}, and {' and '.join(second)}; "
            f"choose with --var {first[0]}=NAME or --var {second[0]}=NAME"
        )
    return best


def _choose_names(request: Request, main: Workspace, form: Form) -> dict[str, str]:
    roles = [role for role in form.roles if role not in request.files]
    names = {role: _named(main, role, name) for role in roles if (name := request.names.get(role))}
    if NAMELESS in main.variables:
        matrices = [role for role in form.required if role in roles and ROLES[role] is Want.MATRIX]
        return dict.fromkeys(matrices, NAMELESS)
    # Beside B and y, a leftover L or a is no bound and no A, unless all names are in that case.
    any_case = not main.minds_case
    for role in (role for role in roles if role not in request.names):
        found = _usual(main, role)
        is_exact = bool(found) and found[0] in _USUAL_NAMES[role]
        if not (is_exact and role in form.required):
            found = [name for name in found if name not in names.values()]
        is_ambiguities = role == "A" and bool(_usual(main, "Q"))
        if found and (is_exact or role in form.required or (any_case and not is_ambiguities)):
            names[role] = _only(main, role, found)
            any_case |= not is_exact
            if not is_exact:
                note(f"{main.path}: {names[role]} is read as {role}")
    if not names and len(form.required) == len(main.variables) == 1 and not request.names:
        return {form.required[0]: next(iter(main.variables))}
    return names


def _names_of_rows(request: Request, main: Workspace, names: Mapping[str, str]) -> dict[str, str]:
    """Return the roles of a quadratic's A and b, and G and h, which differ between tools."""
    # MATLAB's H and f come with A v <= b; CVXOPT's P and q with G v <= h and A v = b.
    free = set(main.variables) - set(names.values())
    pairs = {}
    if {"G", "h"} <= free:
        pairs = {("A_ub", "b_ub"): ("G", "h"), ("A_eq", "b_eq"): ("A", "b")}
    elif (names.get("P"), names.get("q")) == ("H", "f"):
        pairs = {("A_ub", "b_ub"): ("A", "b")}
    found: dict[str, str] = {}
    for roles, pair in pairs.items():
        if set(pair) <= free and not set(roles) & {*names, *request.names}:
            found |= zip(roles, pair, strict=True)
    if {"A", "b"} <= free - set(found.values()) and not set(_ROWS) & set(request.names):
        raise InputError(
            f"{main.path} holds A and b; give --var A_ub=A --var b_ub=b for A v <= b, "
            "or --var A_eq=A --var b_eq=b for A v = b"
        )
    return found


def _usual(workspace: Workspace, role: str) -> list[str]:
    """Return the variables with a usual name for the role: the exact ones, if there are any."""
    held, usual = list(workspace.variables), _USUAL_NAMES.get(role, [])
    exact = [name for name in usual if name in held]
    if role in ("l", "u") and role in exact:
        return [role]
    return exact or [held[at] for name in usual for at in matches(name, held)]


def _named(workspace: Workspace, role: str, name: str) -> str:
    held = list(workspace.variables)
    found = [held[at] for at in matches(name, held)]
    if not found:
        raise InputError(f"{workspace.path} has no '{name}' for {role}; {_contents(workspace)}")
    return _only(workspace, role, found)


def _only(workspace: Workspace, role: str, found: list[str]) -> str:
    if len(found) != 1:
        raise InputError(
            f"{workspace.path} holds {listing(found)}; say which is {role} with --var {role}=NAME"
        )
    return found[0]


def _own_file(request: Request, role: str) -> tuple[Workspace, str]:
    workspace = open_workspace(request.files[role], request.hints)
    if name := request.names.get(role):
        return workspace, _named(workspace, role, name)
    return workspace, _only(workspace, role, _usual(workspace, role) or list(workspace.variables))


def _add(problem: Problem, role: str, workspace: Workspace, name: str, is_required: bool) -> None:
    values = workspace.read(name, ROLES[role])
    if np.ma.is_masked(values):
        values = np.ma.filled(values, -np.inf if role in ("l", "x_lb") else np.inf)
    if values.size:
        renamed = "" if name in (role, NAMELESS) else f" ({name})"
        problem.arrays[role], problem.origins[role] = values, f"{workspace.path}{renamed}"
    elif is_required:  # Otherwise it is MATLAB's way to say that there is none.
        raise InputError(f"{workspace.where(name)} is empty, but {role} needs at least one number")


def _upright(problem: Problem) -> Problem:
    """Turn a matrix of one row or column the way that its vector demands."""
    arrays = problem.arrays
    for matrix, vector in ("Ay", "By", "Cd", ("A_ub", "b_ub"), ("A_eq", "b_eq")):
        if matrix in arrays and vector in arrays:
            shape, rows = arrays[matrix].shape, arrays[vector].size
            if 1 in shape and shape[0] != rows == shape[1]:
                arrays[matrix] = arrays[matrix].T
    return problem


def _missing(role: str, main: Workspace | None, forms: Sequence[Form]) -> str:
    if main is None:
        return f"{role} is missing; give a FILE that holds it, or -{role} FILE"
    if NAMELESS in main.variables:
        return (
            f"{main.path} holds one array, so {role} is missing; give it with -{role} FILE, "
            "or use 'intlsq fit' for a table with named columns"
        )
    needs = ", or ".join(" and ".join(form.required) for form in forms)
    return (
        f"{main.path} has no {role}; {_contents(main)}. It needs {needs}; "
        f"name another with --var {role}=NAME"
    )


def _contents(workspace: Workspace) -> str:
    return f"it holds {listing(name or 'one array with no name' for name in workspace.variables)}"
