"""Work through a tree's tasks: in this thread, on threads, or on an executor."""

from __future__ import annotations

import concurrent.futures as futures
import math
import time
from dataclasses import dataclass, field
from typing import Any

from ..kernels.enumeration.state import Task
from . import tasks
from .control import Control, available_cores
from .keeper import Keeper
from .query import to_float
from .trees import Tree

LOCAL_SECONDS = 0.02
HURRIED_SECONDS = 0.003
REMOTE_SECONDS = 0.07
# A task costs the caller and Dask's scheduler milliseconds, so tasks lengthen on a large cluster.
SECONDS_PER_SLOT = 0.005
JOBS_PER_SLOT = 2
THREADS_AFTER_SECONDS = 0.02
SHARED_AFTER_NODES = 20_000
SHARED_ALLOWANCE = 10**6
POLL_SECONDS = 0.02
RECOUNT_SECONDS = 2.0


@dataclass
class Run:
    """A tree under search for the points whose gain is within `target`.

    Attributes:
        open: The tasks still to do. Together with those in flight, they hold every point that
            has not been ruled out or offered to the keeper.
        allowance: The nodes that it may visit before the strategy is reconsidered.
        size: An estimate of its nodes.
    """

    tree: Tree
    open: list[Task]
    target: float = math.inf
    nodes: float = 0.0
    allowance: float = 0.0
    size: float = math.inf
    flying: dict[Any, tasks.Job] = field(default_factory=dict)

    @classmethod
    def start(cls, tree: Tree, target: float = math.inf) -> Run:
        """Return a run with the whole tree open."""
        return cls(tree, [tasks.whole_task(tree.grid)], target)

    @property
    def unfinished(self) -> list[Task]:
        """The open tasks and those in flight."""
        return self.open + [job.task for job in self.flying.values()]

    def least_gain(self) -> float:
        """Return a bound below the gain of every point that the run has not seen."""
        costs = [tasks.least_cost(self.tree.grid, task) for task in self.unfinished]
        least = min(costs, default=math.inf)
        return min(self.tree.gains(least)[0] if least < math.inf else least, self.target)


class Workers:
    """Where jobs go. Threads start when they are first needed."""

    def __init__(self, control: Control) -> None:
        self._control, self._limits = control, control.limits
        self.remote = control.limits.executor is not None
        self._pool = control.limits.executor
        self._is_dask = hasattr(self._pool, "get_executor")
        self._slots, self._counted = 1, -math.inf

    def wanted(self) -> bool:
        """Return whether work should be shared out by now."""
        if self.remote or self._limits.workers is not None:
            return self.remote or self._limits.workers != 1
        late = time.perf_counter() - self._control.started > THREADS_AFTER_SECONDS
        return late and self.slots() > 1

    def slots(self) -> int:
        """Return how many jobs can run at once. A cluster may grow or shrink meanwhile."""
        if time.perf_counter() - self._counted > RECOUNT_SECONDS:
            self._slots, self._counted = self._limits.workers or self._count(), time.perf_counter()
        return self._slots

    def _count(self) -> int:
        if self._is_dask:
            return max(sum(self._limits.executor.nthreads().values()), 1)
        return getattr(self._pool, "_max_workers", None) or available_cores()

    def job_seconds(self) -> float:
        """Return how long a job should work."""
        if self.remote:
            return self._seconds(self.slots())
        # At the end, threads idle for about one job, so jobs start short.
        elapsed = time.perf_counter() - self._control.started
        return min(max(elapsed / 25, LOCAL_SECONDS / 8), LOCAL_SECONDS)

    @staticmethod
    def _seconds(slots: int) -> float:
        return max(REMOTE_SECONDS, SECONDS_PER_SLOT * slots)

    def submit(self, function: Any, *arguments: Any) -> futures.Future[Any]:
        """Start a call."""
        if self._pool is None:
            self._pool = futures.ThreadPoolExecutor(self.slots(), "intlsq")
        elif hasattr(self._pool, "get_executor"):
            self._pool = self._pool.get_executor(pure=False)
        return self._pool.submit(function, *arguments)

    def outcomes(self, done: Any) -> list[tuple[futures.Future[Any], Any]]:
        """Return calls that have ended, each with its value."""
        # A terminal sends Ctrl-C to worker processes too, and that breaks their calls.
        if self._control.interrupted:
            done = [future for future in done if not (future.cancelled() or future.exception())]
        return [(future, future.result()) for future in done]

    def finish(self, flying: Any) -> set[futures.Future[Any]]:
        """Cancel the calls that have not begun and wait for the rest. Return those that ended."""
        # Dask cannot tell which have begun, and cancelling would leave those running.
        begun = [future for future in flying if self._is_dask or not future.cancel()]
        patience = 3 * JOBS_PER_SLOT * self._seconds(self._slots) if self.remote else None
        done, late = futures.wait(begun, patience)
        for future in late:
            future.cancel()
        return done

    def close(self) -> None:
        """End the threads, if they are ours."""
        if self._pool is not None and not self.remote:
            self._pool.shutdown(cancel_futures=True)


class Driver:
    """Advances runs, and gives what they find to a keeper."""

    def __init__(self, keeper: Keeper, control: Control, save_if_due: Any) -> None:
        self.keeper, self.control, self.save_if_due = keeper, control, save_if_due
        self.workers = Workers(control)
        self._nodes = self._hurry = 0

    def advance(self, run: Run) -> None:
        """Search until the run is done or has used its allowance, or the call is stopped."""
        while run.open and self._may_go_on(run):
            # Sharing drains the threads at the end, which a scout's short turn does not repay.
            brief = run.tree.recipe.pruning and run.allowance < SHARED_ALLOWANCE
            lasting = self.workers.remote or not brief
            alone = (
                SHARED_AFTER_NODES - self._nodes if lasting and self.workers.wanted() else math.inf
            )
            if alone <= 0:
                self._share(run)
            else:
                job = self._job(run, run.open.pop(), min(self._budget(run), alone), LOCAL_SECONDS)
                self._collect(run, tasks.run(job))

    def dive(self, run: Run) -> None:
        """Follow the first branch to a leaf, whatever the limits, so that there is a point."""
        job = self._job(run, run.open.pop(), run.tree.levels, LOCAL_SECONDS)
        self._collect(run, tasks.run(job))

    def _may_go_on(self, run: Run) -> bool:
        self.save_if_due()
        return run.allowance > 0 and self.keeper.radius > -math.inf and not self.control.stopped()

    def _budget(self, run: Run) -> float:
        promised = sum(job.nodes for job in run.flying.values())
        return min(run.allowance, self.control.nodes_left) - promised

    def _job(self, run: Run, task: Task, nodes: float, seconds: float) -> tasks.Job:
        radius = run.tree.radius(min(self.keeper.radius, run.target))
        seconds = min(seconds, self.control.seconds_left)
        nodes = math.ceil(min(nodes, 1e12))
        most = nodes if self.control.nodes_left < 1e8 + nodes else math.inf
        grids = run.tree.grid, run.tree.sides, task
        return tasks.Job(*grids, radius, self.keeper.p, nodes, most, seconds)

    def _collect(self, run: Run, outcome: tasks.Outcome) -> None:
        keeper, control = self.keeper, self.control
        if outcome.task is not None:
            run.open.append(outcome.task)
        run.nodes, run.allowance = run.nodes + outcome.nodes, run.allowance - outcome.nodes
        control.nodes, self._nodes = control.nodes + outcome.nodes, self._nodes + outcome.nodes
        if not run.tree.recipe.pruning and run.target == math.inf:
            control.fraction = run.nodes / max(run.size, 1.1 * run.nodes, 1.0)
        if len(outcome.points):
            keeper.add(run.tree, outcome.points)
            if outcome.task is not None and self._nodes > run.tree.levels:
                keeper.check_floor()
            if len(keeper.z) and control.whole_problem:
                control.rss = to_float(keeper.rss(keeper.high[0]))

    def _share(self, run: Run) -> None:
        """Keep every slot busy until the run is done or must pause."""
        try:
            while run.unfinished and self._may_go_on(run):
                self._fill(run)
                done, _ = futures.wait(run.flying, POLL_SECONDS, futures.FIRST_COMPLETED)
                self._land(run, done)
            self._land(run, self.workers.finish(run.flying))
        except BaseException:
            self.workers.finish(run.flying)
            raise
        finally:
            run.open, run.flying = run.unfinished, {}

    def _land(self, run: Run, done: Any) -> None:
        for future, outcome in self.workers.outcomes(done):
            del run.flying[future]
            self._hurry = (
                JOBS_PER_SLOT * self.workers.slots() if outcome.task is None else self._hurry - 1
            )
            self._collect(run, outcome)

    def _fill(self, run: Run) -> None:
        wanted = JOBS_PER_SLOT * self.workers.slots() - len(run.flying)
        # When tasks are ending, a thread may soon want a share of one that is in flight.
        hurried = self._hurry > 0 and not self.workers.remote
        seconds = HURRIED_SECONDS if hurried else self.workers.job_seconds()
        run.open.sort(key=lambda task: tasks.depth(task)[1])
        while 0 < len(run.open) < wanted:
            divisible = [i for i, t in enumerate(run.open) if len(set(tasks.depth(t))) == 2]
            if not divisible:
                break
            run.open[divisible[-1] : divisible[-1] + 1] = tasks.split(run.open[divisible[-1]])[::-1]
        while run.open and wanted > 0 and self._budget(run) >= 1:
            job = self._job(run, run.open[-1], self._budget(run) / wanted, seconds)
            run.flying[self.workers.submit(tasks.run, job)] = job
            run.open.pop()
            wanted -= 1
