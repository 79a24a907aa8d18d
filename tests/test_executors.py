"""One tree or a batch on a thread pool, a process pool, and a Dask cluster of two processes."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import intlsq
from intlsq import Status
from intlsq.engine.runtime import control, workers
from tests.long_runs import (
    ENDLESS,
    MEDIUM,
    assert_honest,
    assert_same,
    interrupted,
    mixed_batch,
    press_ctrl_c_after,
    problem,
    stop_after,
    unbroken,
)


@pytest.fixture(scope="module")
def threads():
    with ThreadPoolExecutor(2) as pool:
        yield pool


def load_the_search():
    intlsq.ils(**problem("unbounded", ENDLESS), node_limit=10**6, workers=1)


@pytest.fixture(scope="module")
def processes():
    # A stop does not wait for a worker that is still starting, so the workers start beforehand.
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), load_the_search) as pool:
        list(pool.map(abs, range(2)))
        yield pool


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["threads", "processes", "cluster"])
def executor(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def sent(monkeypatch):
    """The futures of all the jobs that have gone out."""
    submit, futures = workers.Workers.submit, []

    def record(*arguments):
        futures.append(submit(*arguments))
        return futures[-1]

    monkeypatch.setattr(workers.Workers, "submit", record)
    monkeypatch.setattr(control, "REPORT_SECONDS", 0)
    return futures


def assert_idle(executor, sent):
    assert sent
    assert all(future.done() for future in sent)
    if hasattr(executor, "processing"):
        # A stop may cancel a job without waiting; the scheduler hears of that a little later.
        for _ in range(600):
            if not any(executor.processing().values()):
                return
            time.sleep(0.05)
        pytest.fail("tasks are still running")


@pytest.mark.parametrize("path", ["unbounded", "bounded", "bounded_equality", "whole_numbers"])
def test_one_tree(executor, path, sent):
    expected = unbroken(path, MEDIUM, 20)
    sent.clear()
    assert_same(intlsq.ils(**problem(path, MEDIUM), p=20, executor=executor), expected)
    assert any(not future.cancelled() and future.result().nodes for future in sent)


def batch_of(count, n=6):
    rng = np.random.default_rng(count)
    return {"B": rng.standard_normal((count, n, n)), "Y": 3 * rng.standard_normal((count, n))}


def assert_same_batch(batch, expected):
    assert batch.optimal.all()
    assert np.array_equal(batch.candidates.z, expected.candidates.z)
    assert np.array_equal(batch.candidates.rss, expected.candidates.rss)


BATCHES = {
    "plain": batch_of(500),
    "own bounds": batch_of(50) | {"bounds": (-np.arange(300).reshape(50, 6) % 3 - 2, 2)},
    "shared matrix": batch_of(50) | {"B": np.eye(6) + 0.3, "weights": np.arange(1.0, 7)},
    "equality": batch_of(6) | {"equality": ([[1] * 6], [2])},
    "hard": batch_of(3, MEDIUM),
}


@pytest.mark.parametrize("name", BATCHES)
def test_a_batch(executor, name, sent):
    batch = intlsq.solve_many(**BATCHES[name], p=2, executor=executor)
    assert_idle(executor, sent)
    assert_same_batch(batch, intlsq.solve_many(**BATCHES[name], p=2, workers=1))


def test_a_bad_problem_is_named_from_afar(executor):
    given = batch_of(40)
    given["B"][33] = 1
    with pytest.raises(intlsq.RankError, match="problem 33"):
        intlsq.solve_many(**given, executor=executor)


def test_a_node_limit(executor, sent):
    given = problem("bounded", ENDLESS)
    result = intlsq.ils(**given, node_limit=200_000, executor=executor)
    assert (result.status, result.nodes) == (Status.NODE_LIMIT, 200_000)
    assert_honest(result, given)
    assert_idle(executor, sent)


def test_a_time_limit(executor, sent, monkeypatch):
    def let_the_time_pass(_):
        if sent:
            monkeypatch.setattr(time, "perf_counter", lambda: clock() + 2e6)

    clock, given = time.perf_counter, problem("unbounded", ENDLESS)
    result = intlsq.ils(**given, time_limit=1e6, executor=executor, progress=let_the_time_pass)
    assert result.status is Status.TIME_LIMIT
    assert_honest(result, given)
    assert_idle(executor, sent)


@pytest.mark.parametrize("by_ctrl_c", [False, True])
def test_a_stop(executor, by_ctrl_c, sent):
    given = problem("unbounded", ENDLESS)
    if by_ctrl_c:
        press = press_ctrl_c_after(10**5)
        result = interrupted(intlsq.ils, **given, executor=executor, progress=press)
    else:
        result = intlsq.ils(**given, executor=executor, progress=stop_after(10**5))
    assert result.status is Status.STOPPED
    assert result.rss < np.inf
    assert_honest(result, given)
    assert_idle(executor, sent)


def test_ctrl_c_in_a_batch(executor, sent):
    options = {"executor": executor, "progress": press_ctrl_c_after(1)}
    batch = interrupted(intlsq.solve_many, *mixed_batch([0, 1], count=4), **options)
    assert set(batch.status[:2]) == {Status.STOPPED}
    assert_idle(executor, sent)


class Failing:
    """An executor whose jobs all end in one error."""

    def __init__(self, error):
        self.error = error

    def submit(self, *_):
        if self.error is KeyboardInterrupt and not vars(self).get("pressed"):
            self.pressed = True
            signal.raise_signal(signal.SIGINT)
        future = Future()
        future.set_exception(self.error())
        return future


def test_a_ctrl_c_that_reaches_the_workers_too_loses_nothing(tmp_path):
    given = problem("unbounded", MEDIUM) | {"p": 20, "checkpoint": tmp_path / "saved"}
    result = interrupted(intlsq.ils, **given, executor=Failing(KeyboardInterrupt))
    expected = unbroken("unbounded", MEDIUM, 20)
    assert_honest(result, given, expected.rss)
    assert_same(intlsq.ils(**given), expected)


def test_a_broken_executor_is_an_error_not_an_answer():
    with pytest.raises(ConnectionError):
        intlsq.ils(**problem("unbounded", ENDLESS), executor=Failing(ConnectionError))
    with pytest.raises(ConnectionError):
        intlsq.solve_many(**batch_of(9), executor=Failing(ConnectionError))


def test_a_stop_does_not_wait_for_a_busy_executor(sent):
    release = threading.Event()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(release.wait)
        try:
            result = intlsq.ils(
                **problem("unbounded", ENDLESS), executor=pool, progress=lambda _: bool(sent)
            )
        finally:
            release.set()
    assert result.status is Status.STOPPED
    assert {future.cancelled() for future in sent} == {True}


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("is_batch", [False, True])
def test_a_worker_may_die(cluster, is_batch, sent):
    cluster.wait_for_workers(2)
    victims, killed = cluster.run(os.getpid), []

    def kill_a_busy_worker(_):
        if not killed and not all(future.done() for future in sent):
            busy = [address for address, tasks in cluster.processing().items() if tasks]
            killed.extend(busy[:1])
            for address in killed:
                os.kill(victims[address], signal.SIGKILL)

    options = {"executor": cluster, "progress": kill_a_busy_worker}
    if is_batch:
        given = batch_of(60_000)
        expected = intlsq.solve_many(**given, workers=1)
        assert_same_batch(intlsq.solve_many(**given, **options), expected)
    else:
        expected = unbroken("unbounded", 48, 2)
        assert_same(intlsq.ils(**problem("unbounded", 48), p=2, **options), expected)
    assert killed
