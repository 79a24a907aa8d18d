"""Work through a tree's tasks: in this thread, on threads, or on an executor."""

from __future__ import annotations

import math
from collections.abc import Generator
from concurrent.futures import Future

import numpy as np

from ...context import Context
from ...model.numbers import Integers, affine
from ...ranking import Ranking
from ...runtime.workers import JOBS_PER_SLOT, LOCAL_SECONDS
from . import jobs
from .jobs import Job, Outcome, Task
from .runs import Run

# A search is shared out only after so many nodes, which take about as long as starting threads.
SHARED_AFTER_NODES = 20_000
# Sharing drains the threads at the end of a turn, which a pruned copy's shorter one does not repay.
SHARED_ALLOWANCE = 10**6
# While tasks are ending, jobs are this short, so that an idle thread soon gets part of another.
HURRIED_SECONDS = 0.003
# Further than this from the node limit, a job may overrun its nodes to finish a vector search.
FAR_FROM_LIMIT = 1e8
MOST_JOB_NODES = 1e12


class Driver:
    """Advances runs, and ranks the points that they find."""

    def __init__(self, ranking: Ranking, origin: Integers, context: Context) -> None:
        self.ranking = ranking
        self.origin = origin
        self.control = context.control
        self.workers = context.workers
        self._nodes = 0
        self._seconds = 0.0
        self._hurried_jobs = 0

    @property
    def seconds_per_node(self) -> float:
        """The pace of the search so far."""
        return self._seconds / max(self._nodes, 1)

    def dive(self, run: Run) -> None:
        """Follow the first branch to a leaf, whatever the limits, so that there is a point."""
        self._run_here(run, run.tree.levels)

    def advance(self, run: Run) -> Generator[None, None, None]:
        """Search until the run is done or has used its allowance, or the call is stopped."""
        while run.open and self._may_go_on(run):
            nodes_alone = self._nodes_before_sharing(run)
            if nodes_alone <= 0:
                yield from self._share(run)
            else:
                self._run_here(run, min(self._budget(run), nodes_alone))
                if run.open:
                    yield

    def _nodes_before_sharing(self, run: Run) -> float:
        is_brief = not run.is_exhaustive and run.allowance < SHARED_ALLOWANCE
        if (self.workers.remote or not is_brief) and self.workers.wanted():
            return SHARED_AFTER_NODES - self._nodes
        return math.inf

    def _may_go_on(self, run: Run) -> bool:
        return run.allowance > 0 and self.ranking.radius > -math.inf and not self.control.stopped()

    def _budget(self, run: Run) -> float:
        """Return the nodes that new jobs may visit."""
        allowance = run.allowance - sum(job.nodes for job in run.in_flight.values())
        return min(allowance, self.control.nodes_left - self.control.nodes_promised)

    def _job(self, run: Run, task: Task, nodes: float, seconds: float) -> Job:
        nodes = math.ceil(min(nodes, MOST_JOB_NODES))
        return Job(
            run.tree.packed,
            run.tree.leaf_constraints,
            task,
            radius=run.tree.radius(min(self.ranking.radius, run.target)),
            p=self.ranking.p,
            nodes=nodes,
            most_nodes=nodes if self.control.nodes_left < FAR_FROM_LIMIT + nodes else math.inf,
            seconds=min(seconds, self.control.seconds_left),
        )

    def _run_here(self, run: Run, nodes: float) -> None:
        before = self.control.seconds
        outcome = jobs.run(self._job(run, run.open[-1], nodes, LOCAL_SECONDS))
        self._seconds += self.control.seconds - before
        run.open.pop()
        self._collect(run, outcome)

    def _collect(self, run: Run, outcome: Outcome) -> None:
        if outcome.rest is not None:
            run.open.append(outcome.rest)
        run.nodes += outcome.nodes
        run.allowance -= outcome.nodes
        self._nodes += outcome.nodes
        self.control.nodes += outcome.nodes
        if run.is_exhaustive and (run.target == math.inf or self.ranking.full):
            self.control.fraction = run.nodes / max(run.size, 1.1 * run.nodes, 1.0)
        if len(outcome.costs):
            z = affine(self.origin, run.tree.recipe.Z, outcome.u.astype(np.int64))
            self.ranking.add(z, run.tree.excess(outcome.costs))
            # The test may need exact arithmetic, which a search that is about to end is spared.
            if outcome.rest is not None and self._nodes > run.tree.levels:
                self.ranking.close_at_floor()

    def _share(self, run: Run) -> Generator[None, None, None]:
        """Keep every slot busy until the run is done or must pause."""
        try:
            while run.unfinished and self._may_go_on(run):
                before = self.control.seconds
                self._fill(run)
                self._land(run, self.workers.wait(run.in_flight))
                self._seconds += self.control.seconds - before
                yield
            self._land(run, self.workers.finish(run.in_flight))
        except BaseException:
            self.workers.drain(run.in_flight)
            raise
        finally:
            for future in list(run.in_flight):
                run.open.append(self._recall(run, future).task)

    def _recall(self, run: Run, future: Future[Outcome]) -> Job:
        job = run.in_flight.pop(future)
        self.control.nodes_promised -= job.nodes
        return job

    def _land(self, run: Run, outcomes: dict[Future[Outcome], Outcome]) -> None:
        for future, outcome in outcomes.items():
            self._recall(run, future)
            self._hurried_jobs -= 1
            if outcome.rest is None:
                self._hurried_jobs = JOBS_PER_SLOT * self.workers.slots()
            self._collect(run, outcome)

    def _fill(self, run: Run) -> None:
        wanted = JOBS_PER_SLOT * self.workers.slots() - len(run.in_flight)
        is_hurried = self._hurried_jobs > 0 and not self.workers.remote
        seconds = HURRIED_SECONDS if is_hurried else self.workers.job_seconds()
        _split_tasks(run.open, wanted)
        while run.open and wanted > 0 and self._budget(run) >= 1:
            job = self._job(run, run.open[-1], self._budget(run) / wanted, seconds)
            run.in_flight[self.workers.submit(jobs.run, job)] = job
            self.control.nodes_promised += job.nodes
            run.open.pop()
            wanted -= 1


def _split_tasks(tasks: list[Task], wanted: int) -> None:
    """Split the tasks nearest to the root until there are enough, and put those last."""
    tasks.sort(key=lambda task: task.highest)
    while 0 < len(tasks) < wanted:
        divisible = [i for i, task in enumerate(tasks) if task.lowest < task.highest]
        if not divisible:
            return
        i = divisible[-1]
        upper, lower = jobs.split(tasks[i])
        tasks[i : i + 1] = lower, upper
