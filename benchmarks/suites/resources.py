"""Start-up time, memory, and the cost of many rows."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from functools import partial

import numpy as np

import intlsq

from .. import families
from ..measure import need, once, race
from ..report import Row

SMALL_SOLVE = "import intlsq; assert intlsq.ils([[4, 1], [1, 3]], [6.1, 6.8]).z.tolist() == [1, 2]"


def start_up(run):
    with tempfile.TemporaryDirectory() as cache:

        def python(code):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], env=environment, check=True)

        empty, _ = once(python, SMALL_SOLVE)
        contenders = partial(python, SMALL_SOLVE), partial(python, "import numba")
        (filled, _), (bare, _) = race(*contenders, rounds=run.size(7, quick=1), seconds=10)
    for state, seconds, most in [("empty", empty, 30), ("filled", filled, 3)]:
        work = f"a small solve in a new process, {state} cache"
        yield Row(work, seconds, "`import numba`", bare, value=seconds / bare, at_most=most)


def peak_bytes(call):
    """Return how far the resident memory rises during a call, sampled each millisecond."""
    process = need("psutil", "dask").Process()
    before = peak = process.memory_info().rss
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(call)
        while wait([running], timeout=0.001).not_done:
            peak = max(peak, process.memory_info().rss)
    running.result()
    return peak - before


def in_a_new_process(function, *args):
    """Memory that this process has freed would be used again unseen."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *args).result()


def bytes_of_a_search(problem, rehearsal, seconds):
    intlsq.ils(**rehearsal)  # Loads the kernels.
    return peak_bytes(partial(intlsq.ils, **problem, time_limit=seconds))


def search_memory(run):
    seconds, rng = run.size(8, quick=1), run.rng()
    for kind, family in [
        ("hard", partial(families.hard, rng)),
        ("bounded", lambda n: families.boxed(rng, n, n, 3, n / 15)),
    ]:
        rise = in_a_new_process(bytes_of_a_search, family(100), family(40), seconds)
        work = f"memory of {seconds} s of a {kind} search, n = 100"
        yield Row(work, value=rise / 1e6, unit=" MB", at_most=100, note="on every core")


def regression(rng, rows):
    A, B = rng.standard_normal((rows, 20)), rng.standard_normal((rows, 40))
    z = rng.integers(-99, 100, 40)
    return A, B, A @ rng.standard_normal(20) + B @ z + rng.standard_normal(rows), z


def bytes_of_a_regression(rng, rows):
    intlsq.mils(*regression(rng, 2000)[:3])  # Loads the kernels.
    return peak_bytes(partial(intlsq.mils, *regression(rng, rows)[:3]))


def growth(run):
    rows = run.size(200_000, quick=20_000)
    A, B, y, z = regression(run.rng(), rows)
    whole = np.asfortranarray(np.hstack([A, B]))
    solve, factor = partial(intlsq.mils, A, B, y, workers=1), partial(np.linalg.qr, whole, "r")
    (ours, result), (qr, _) = race(solve, factor)
    work = f"mixed, {rows:,} × 60"
    right = result.optimal and np.array_equal(result.z, z)
    yield Row(work, ours, "QR", qr, value=ours / qr, at_most=3, agree=right)
    copies = in_a_new_process(bytes_of_a_regression, run.rng(), rows) / whole.nbytes
    yield Row(f"{work}, memory", value=copies, unit=" copies", at_most=3)
