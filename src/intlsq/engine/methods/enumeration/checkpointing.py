"""A search as a record of a version 1 checkpoint, whose keys docs/long-runs.md explains."""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import partial
from typing import TypedDict, cast

import numpy as np

from ...context import Context, Work
from ...incumbents import Incumbents
from ...model.local import Interval
from ...model.numbers import Imprecise, narrowed
from ...model.penalties import Penalties
from .builder import TreeBuilder
from .jobs import Task
from .runs import Role, Run
from .search import Search
from .tree import Recipe, Secants

ABANDONED = {"abandoned": True}
ROLES = {
    "main": Role.MAIN,
    "rival": Role.RIVAL,
    "hunter": Role.EXACT_FIT,
    "near": Role.NEIGHBOURHOOD,
    "main scout": Role.PRUNED_MAIN,
    "hunter scout": Role.PRUNED_EXACT_FIT,
}
KEYS = {role: key for key, role in ROLES.items()}


class TaskRecord(TypedDict):
    levels: list[float]
    values: list[list[float]]


class RunRecord(TypedDict):
    basis: list[list[int]]
    tolls: list[list[float]]
    tilts: list[list[float]] | None
    boxed: bool
    penalty: float
    rested: bool
    pruning: float
    target: float
    nodes: float
    allowance: float
    size: float
    tasks: list[TaskRecord]


class SearchRecord(TypedDict):
    origin: list[int]
    points: list[list[int]]
    gains: list[list[float]]
    cleared: float
    proved: bool
    effort: float
    attempts: int
    runs: dict[str, RunRecord]


def run_saved(
    key: str,
    builder: TreeBuilder,
    incumbents: Incumbents,
    context: Context,
    begin: Callable[[TreeBuilder, Incumbents, Context], Generator[None, None, Search]],
) -> Work:
    """Resume a search from the call's checkpoint, or begin it, and keep its record there."""
    checkpoint = context.checkpoint
    assert checkpoint is not None
    record = checkpoint.records.get(key)
    if record == ABANDONED:
        raise Imprecise
    try:
        if record is None:
            search = yield from begin(builder, incumbents, context)
        else:
            search = yield from _restored(cast(SearchRecord, record), builder, incumbents, context)
        with checkpoint.tracking(key, lambda: _search_record(search)):
            yield from search.run()
    except Imprecise:
        checkpoint.records[key] = ABANDONED
        raise


def _search_record(search: Search) -> SearchRecord:
    z, excess = search.ranking.everything()
    runs = {} if search.proved else search.runs
    return SearchRecord(
        origin=search.builder.local.origin.tolist(),
        points=z.tolist(),
        gains=[excess.low.tolist(), excess.high.tolist()],
        cleared=search.cleared,
        proved=search.proved,
        effort=search.strategy.effort,
        attempts=search.strategy.attempts,
        runs={KEYS[role]: _run_record(run) for role, run in runs.items()},
    )


def _run_record(run: Run) -> RunRecord:
    recipe = run.tree.recipe
    return RunRecord(
        basis=recipe.Z.tolist(),
        tolls=[row.tolist() for row in recipe.penalties],
        tilts=None if recipe.secants is None else [row.tolist() for row in recipe.secants],
        boxed=recipe.boxed,
        penalty=recipe.equality_weight,
        rested=recipe.remainder_bound,
        pruning=recipe.pruning,
        target=run.target,
        nodes=run.nodes,
        allowance=run.allowance,
        size=run.size,
        tasks=[_task_record(task) for task in run.unfinished],
    )


def _task_record(task: Task) -> TaskRecord:
    return TaskRecord(
        levels=[float(task.lowest), float(task.highest)],
        values=[task.point.tolist(), task.left.tolist(), task.right.tolist()],
    )


def _restored(
    record: SearchRecord, builder: TreeBuilder, incumbents: Incumbents, context: Context
) -> Generator[None, None, Search]:
    builder.move_to(narrowed(record["origin"]))
    search = Search(builder, incumbents, context)
    points = narrowed(record["points"]).reshape(-1, builder.problem.n)
    search.ranking.add(points, Interval(*map(np.array, record["gains"])))
    search.ranking.merge()
    search.cleared = record["cleared"]
    search.proved = record["proved"]
    search.strategy.effort = record["effort"]
    search.strategy.attempts = record["attempts"]
    for key, run in record["runs"].items():
        search.runs[ROLES[key]] = yield from builder.in_slices(partial(_restored_run, run, builder))
    return search


def _restored_run(record: RunRecord, builder: TreeBuilder) -> Run:
    recipe = Recipe(
        Z=narrowed(record["basis"]),
        penalties=Penalties(*map(np.array, record["tolls"])),
        boxed=record["boxed"],
        equality_weight=record["penalty"],
        secants=None if record["tilts"] is None else Secants(*map(np.array, record["tilts"])),
        remainder_bound=record["rested"],
        pruning=record["pruning"],
    )
    return Run(
        builder.build(recipe),
        [_restored_task(task) for task in record["tasks"]],
        target=record["target"],
        nodes=record["nodes"],
        allowance=record["allowance"],
        size=record["size"],
    )


def _restored_task(record: TaskRecord) -> Task:
    lowest, highest = map(int, record["levels"])
    point, left, right = map(np.array, record["values"])
    return Task(lowest, highest, point, left, right)
