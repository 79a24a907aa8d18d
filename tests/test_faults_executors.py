"""Schedulers that fall silent or die, workers of another version, and a main thread that ends."""

import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor

import pytest

import intlsq
from intlsq import Status
from intlsq.engine.runtime import shipping
from tests.long_runs import ENDLESS, assert_honest, interrupted, press_ctrl_c_after, problem

GIVEN = problem("unbounded", ENDLESS)


class SilentClient:
    """A Dask client whose scheduler answers nothing until it is released."""

    def __init__(self):
        self.asked, self.released = threading.Event(), threading.Event()

    def get_executor(self, *, pure):
        return self

    def submit(self, *_):
        return Future()

    def nthreads(self):
        self.asked.set()
        self.released.wait()
        return {}


@pytest.fixture
def silent():
    client = SilentClient()
    yield client
    client.released.set()


def test_a_silent_scheduler_does_not_outlast_the_time_limit(silent, monkeypatch):
    monkeypatch.setattr(
        "intlsq.engine.runtime.control.now",
        lambda: intlsq.engine.now() + 2e6 * silent.asked.is_set(),
    )
    result = intlsq.ils(**GIVEN, executor=silent, time_limit=1e6)
    assert result.status is Status.TIME_LIMIT
    assert_honest(result, GIVEN)


def test_a_silent_scheduler_does_not_outlast_ctrl_c(silent):
    press = press_ctrl_c_after(0)
    options = {"executor": silent, "progress": lambda p: silent.asked.is_set() and press(p)}
    assert interrupted(intlsq.ils, **GIVEN, **options).status is Status.STOPPED


def test_a_lost_scheduler_is_named():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as local,
        distributed.Client(local.scheduler_address, set_as_default=False, timeout=2) as client,
    ):

        def close_the_cluster(progress):
            if progress.nodes > 10**5:
                local.close()

        with pytest.raises(ConnectionError, match="scheduler is lost"):
            intlsq.ils(**GIVEN, executor=client, progress=close_the_cluster)


class OtherVersion(ThreadPoolExecutor):
    """An executor whose workers take themselves for another build."""

    def __init__(self, monkeypatch):
        super().__init__(1)
        self.monkeypatch = monkeypatch

    def submit(self, call):
        future = Future()
        with self.monkeypatch.context() as patch:
            patch.setattr(shipping, "build", lambda: "0.0.1")
            future.set_exception(super().submit(call).exception())
        return future


def test_a_worker_of_another_version_is_refused(monkeypatch):
    with OtherVersion(monkeypatch) as pool:
        with pytest.raises(intlsq.InputError, match=r"has intlsq 0\.0\.1"):
            intlsq.ils(**GIVEN, executor=pool)
        with pytest.raises(intlsq.InputError, match=r"has intlsq 0\.0\.1"):
            intlsq.solve_many([[1.0]], [[0.2], [1.7]], executor=pool)


OUTLIVING = """
import threading
import numpy as np
import intlsq

def solve():
    threading.main_thread().join()
    rng = np.random.default_rng(0)
    B, y = rng.standard_normal((40, 40)), 100 * rng.standard_normal(40)
    shared, alone = (intlsq.ils(B, y, 20, workers=count) for count in (2, 1))
    cone = intlsq.ils([[3.1, 5.2]], [11.4], bounds=(0, None))
    print(shared.status.name, shared.rss == alone.rss, cone.z.tolist())

threading.Thread(target=solve).start()
"""


def test_a_solve_may_outlive_the_main_thread():
    run = subprocess.run([sys.executable, "-c", OUTLIVING], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("OPTIMAL True [2, 1]\n", "")
