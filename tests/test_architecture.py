"""Imports point down the map in docs/how-it-works.md, wherever in a file they stand."""

import ast
import graphlib
from pathlib import Path

import pytest

import intlsq

PACKAGE = Path(intlsq.__file__).parent
FILES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}
ENGINE_LAYERS = [
    {"batches", "answering", "reducing", "one_call"},
    {"solve", "request", "batch_table", "starts"},
    {"presolve", "scheduler"},
    {"shares"},
    {"entrant"},
    {"methods"},
    {"context"},
    {"incumbents"},
    {"ranking"},
    {"model"},
    {"runtime"},
]


def imports_of(module):
    """Yield the package's modules that one of them imports, and the top names of all others."""
    path = FILES[module]
    folder = list(path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.ImportFrom):
            base = folder[: len(folder) + 1 - node.level] + ([node.module] if node.module else [])
            for alias in node.names:
                submodule = ".".join([*base, alias.name])
                yield "." + (submodule if submodule in FILES else ".".join(base))


GRAPH = {m: {name[1:] for name in imports_of(m) if name[1:] in FILES} for m in FILES}


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(GRAPH).static_order())) == len(FILES)


def layer(module):
    return next(i for i, names in enumerate(ENGINE_LAYERS) if module.split(".")[1] in names)


@pytest.mark.parametrize("module", [m for m in FILES if m.startswith("engine.")])
def test_the_engine_imports_downward(module):
    inside = [other for other in GRAPH[module] if other.startswith("engine.")]
    assert [other for other in inside if layer(other) < layer(module)] == []
    outside = {other.split(".")[0] for other in GRAPH[module]}
    assert outside <= {"engine", "kernels", "errors", "result", "atomic"}


def test_the_engine_is_used_through_its_front_door():
    outsiders = [m for m in FILES if m.split(".")[0] != "engine"]
    used = {other for m in outsiders for other in GRAPH[m] if other.startswith("engine")}
    assert used == {"engine", "engine.one_call"}


def test_no_method_knows_another():
    shared = {"protocol", "preconditions"}
    for module in (m for m in FILES if m.startswith("engine.methods.")):
        others = {o.split(".")[2] for o in GRAPH[module] if o.startswith("engine.methods.")}
        assert others <= shared | {module.split(".")[2]}, module


def test_only_the_compiler_layer_knows_numba():
    knowing = [m for m in FILES if {"numba", "llvmlite"} & set(imports_of(m))]
    assert {".".join(module.split(".")[:2]) for module in knowing} == {"kernels.compiler"}
