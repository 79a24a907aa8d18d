"""Batches, threads and a cluster."""

import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call

import numpy as np

import intlsq
from intlsq.engine.runtime.workers import REMOTE_SECONDS, SECONDS_PER_SLOT

from .. import families, peers
from ..measure import Unavailable, cores, need, need_two_cores, no_worse, once, race, rss
from ..report import Row, duration, speed_up

PLANNED_SECONDS = 600  # The length, on the large cluster, of the search that is estimated.


def batch(run):
    count, rng = run.size(100_000, quick=5000), run.rng()
    B, u = rng.standard_normal((count, 8, 8)), rng.uniform(-50, 50, (count, 8))
    Y = (B @ u[..., None])[..., 0]
    solve = partial(intlsq.solve_many, B, Y, 2)
    work = f"{count:,} different 8 × 8 problems"
    if cores() > 1:
        (two, shared), (one, alone) = race(partial(solve, workers=2), partial(solve, workers=1))
        same = np.array_equal(shared.candidates.rss, alone.candidates.rss)
        yield speed_up(f"{work}, two threads", two, "one thread", one, at_least=1.7, agree=same)
    # RTKLIB takes each problem as a covariance, which is worked out for it beforehand.
    inverse = np.linalg.inv(B)
    rtklib = peers.Rtklib(zip(u, inverse @ inverse.mT, strict=True))
    with peers.muted_stderr():
        runners = partial(solve, workers=1), rtklib.run, rtklib.run_from_arrays
        (ours, result), (theirs, codes), (plain, _) = race(*runners, seconds=8)
    points = result.candidates.z, np.array(rtklib.points())
    mine, its = (rss(B[:, None], Y[:, None], z) for z in points)
    solved = np.equal(codes, 0)
    worse = np.count_nonzero(~(solved & np.isclose(mine, its).all(axis=1)))
    yield speed_up(
        f"{work}, p = 2",
        ours,
        "RTKLIB",
        theirs,
        at_least=5,
        finished=bool(result.optimal.all()),
        agree=no_worse(mine[solved], its[solved]),
        note=f"{plain / ours:.3g}× from arrays"
        + (f"; RTKLIB failed or found a worse point on {worse}" if worse else ""),
        label="a batch of 8 × 8",
    )


def sharing(work, alone, shared, **fields):
    """Compare the (seconds, result) of a shared search with those of one thread."""
    (one, first), (two, second) = alone, shared
    same = first.optimal and second.optimal and first.rss == second.rss
    note = f"{second.nodes / first.nodes - 1:+.1%} nodes"
    return speed_up(work, two, "one thread", one, agree=same, note=note, **fields)


def threads(run):
    need_two_cores()
    n = run.size(57, quick=48)
    races = []
    for seed in range(run.size(8, quick=2)):
        solve = partial(intlsq.ils, **families.hard(run.rng(n, seed), n))
        races.append(race(partial(solve, workers=1), partial(solve, workers=2), seconds=6))
    # Two whole solves at once show what this machine's second core can add at best.
    with ThreadPoolExecutor(2) as pool:
        alone = partial(solve, workers=1)
        (single, _), (pair, _) = race(alone, lambda: list(pool.map(call, [alone] * 2)), seconds=6)
    times = np.array([[one, two] for (one, _), (two, _) in races])
    one, two = times.mean(axis=0)
    ends = [f"{a / b:.3g}× on {duration(a)}" for a, b in sorted(times.tolist())]
    yield speed_up(
        f"hard, n = {n}, two threads",
        two,
        "one thread",
        one,
        at_least=1.7,
        agree=all(sharing("", *timings).agree for timings in races),
        note=f"mean of {len(races)} problems, from {ends[0]} to {ends[-1]}; "
        f"two separate solves at once gain {2 * single / pair:.3g}×",
    )


def long_search(run, seconds):
    """Return a problem that takes one thread from `seconds` to thrice that, and its timing."""
    n = run.size(57, quick=50)
    for attempt in range(8):
        problem = families.hard(run.rng(n, attempt), n)
        taken, result = once(intlsq.ils, **problem, workers=1, time_limit=3 * seconds)
        if result.optimal and taken >= seconds:
            return problem, (taken, result)
        # The cost doubles about every second dimension.
        n += math.ceil(1.5 * math.log2(seconds / taken)) if result.optimal else -1
    raise Unavailable(f"no problem drawn took about {seconds} s; try another --seed")


def estimated_efficiency(size, on_two, task, overhead):
    """Scale the efficiency measured on two workers to `size` cores.

    One driver spends `overhead` seconds on each task, which limits how many cores it can feed,
    and cores idle while the open tasks double at the start and drain at the end.
    """
    task *= max(1, size * SECONDS_PER_SLOT / REMOTE_SECONDS)  # As the driver lengthens them.
    fed = task / max(task, overhead * size)
    idle = 2 * task * math.log2(size) / PLANNED_SECONDS
    return min(1, on_two) * fed * (1 - idle)


def with_load(function, /, *args, **kwargs):
    """Return a call's seconds and value, and the share of a core that this process used."""
    start = time.process_time()
    timed = once(function, *args, **kwargs)
    return timed, (time.process_time() - start) / timed[0]


def cluster(run):
    need_two_cores()
    dask = need("distributed", "dask")
    problem, alone = long_search(run, run.size(20, quick=1))
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with dask.Client(n_workers=2, threads_per_worker=1, **local) as client:
        intlsq.ils(**problem, executor=client, time_limit=3)  # The workers load the kernels.
        # The scheduler lives in this process, and its upkeep is no cost of a task.
        _, upkeep = with_load(time.sleep, 2)
        with dask.get_task_stream(client) as stream:
            shared, load = with_load(intlsq.ils, **problem, executor=client)
    work = f"hard, n = {len(problem['y'])}, two Dask workers"
    row = sharing(work, alone, shared, at_least=1.6)
    yield row
    spans = [span for task in stream.data for span in task["startstops"]]
    tasks = [span["stop"] - span["start"] for span in spans if span["action"] == "compute"]
    task, overhead = np.mean(tasks), (load - upkeep) * shared[0] / len(tasks)
    note = f"{len(tasks)} tasks of {duration(task)}, each costing the driver {duration(overhead)}"
    for size in (64, 1024):
        efficiency = 100 * estimated_efficiency(size, row.value / 2, task, overhead)
        yield Row(f"estimate: efficiency on {size:,} cores", value=efficiency, unit="%", note=note)
