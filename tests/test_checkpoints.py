"""A search that is saved, broken off and resumed gives the answer of an unbroken one."""

import errno
import functools
import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import intlsq
from intlsq import Status
from intlsq.engine.runtime import checkpoint
from tests import oracle
from tests.long_runs import (
    ENDLESS,
    MEDIUM,
    SMALL,
    assert_best,
    assert_honest,
    assert_same,
    every_path,
    interrupted,
    press_ctrl_c_after,
    problem,
    ranking,
    stop_after,
    unbroken,
)

ROOT = Path(__file__).parents[1]
FIXTURE = ROOT / "tests" / "data" / "version1.checkpoint"


@pytest.fixture
def saved(tmp_path):
    return tmp_path / "saved"


def in_steps(solve, saved, step, workers=(1,)):
    """Return every call's result, up to the one that finishes."""
    results = []
    while not results or results[-1].status is Status.NODE_LIMIT:
        assert len(results) < 300, "the calls make no headway"
        threads = workers[len(results) % len(workers)]
        results.append(solve(checkpoint=saved, node_limit=step, workers=threads))
    assert len(results) > 2
    return results


def contents(path):
    return json.loads(path.read_bytes().split(b"\n", 2)[2])


@every_path
@pytest.mark.parametrize("p", [1, 4, None])
def test_small_steps_end_at_the_exact_answer(path, p, saved):
    given = problem(path, SMALL) | {"p": p}
    if p is None:
        given["max_rss"] = float(ranking(path)[18][0] + ranking(path)[19][0]) / 2
    whole = intlsq.ils(**given, checkpoint=saved.with_name("whole"))
    results = in_steps(functools.partial(intlsq.ils, **given), saved, max(whole.nodes // 12, 1))
    assert_best(results[-1], path, p or 19)
    for result in results:
        assert_honest(result, given, whole.rss)


def test_one_node_a_call_is_enough(saved):
    given = problem("unbounded", 6) | {"p": 2}
    oracle.assert_exact(in_steps(functools.partial(intlsq.ils, **given), saved, 1)[-1], **given)


@every_path
@pytest.mark.parametrize("p", [1, 20])
def test_a_long_search_resumes_on_any_workers(path, p, saved):
    given, expected = problem(path, MEDIUM), unbroken(path, MEDIUM, p)
    solve = functools.partial(intlsq.ils, **given, p=p)
    results = in_steps(solve, saved, expected.nodes // 8, (3, 1, 2))
    assert_same(results[-1], expected)
    assert sum(result.nodes for result in results) < 3 * expected.nodes
    for result in results:
        assert_honest(result, given, expected.rss)


@pytest.mark.parametrize("way", ["mils", "Solver", "resolve", "complex"])
def test_every_way_in(way, saved):
    B, y = problem("unbounded", 24).values()
    solve = {
        "mils": functools.partial(intlsq.mils, B[:, :2], B[:, 2:], y, cov=np.eye(24) + 0.1),
        "Solver": functools.partial(intlsq.Solver(B, weights=np.arange(1, 25)).solve, y),
        "resolve": functools.partial(intlsq.gnss.resolve, y, B.T @ B),
        "complex": functools.partial(intlsq.ils, B[:12].view(complex), y.view(complex)),
    }[way]
    result, expected = in_steps(functools.partial(solve, p=2), saved, 150)[-1], solve(p=2)
    assert type(result) is type(expected)
    assert result.optimal
    assert np.array_equal(result.candidates.z, expected.candidates.z)
    assert result.candidates.x == pytest.approx(expected.candidates.x)


def test_a_search_resumes_on_an_executor(saved):
    expected = unbroken("unbounded", MEDIUM, 20)
    with ThreadPoolExecutor(2) as pool:
        solve = functools.partial(intlsq.ils, **problem("unbounded", MEDIUM), p=20, executor=pool)
        assert_same(in_steps(solve, saved, expected.nodes // 4, (None,))[-1], expected)


@pytest.mark.parametrize("by_ctrl_c", [False, True])
def test_a_stop_saves(by_ctrl_c, saved):
    given = problem("unbounded", ENDLESS) | {"checkpoint": saved}
    if by_ctrl_c:
        first = interrupted(intlsq.ils, **given, progress=press_ctrl_c_after(10**5))
    else:
        first = intlsq.ils(**given, progress=stop_after(10**5))
    again = intlsq.ils(**given, node_limit=0)
    assert again.nodes == 0
    assert np.array_equal(again.z, first.z)
    assert again.lower_bound == pytest.approx(first.lower_bound)


@every_path
def test_a_finished_file_answers_without_a_search(path, saved):
    first, again = (intlsq.ils(**problem(path, SMALL), p=3, checkpoint=saved) for _ in range(2))
    assert_same(again, first)
    assert again.nodes == 0 < first.nodes
    assert list(saved.parent.iterdir()) == [saved]


def test_an_infeasible_problem_stays_so(saved):
    given = problem("unbounded", 24) | {"max_rss": 0.99 * unbroken("unbounded", 24).rss}
    assert in_steps(functools.partial(intlsq.ils, **given), saved, 50)[-1].status == "infeasible"


# It saves at every chance, so that a kill is likely to land in the middle of a write.
VICTIM = """
import sys, intlsq
from intlsq.engine.runtime import checkpoint, control
from tests.long_runs import problem
checkpoint.Checkpoint.is_due, control.REPORT_SECONDS = lambda _: True, 0
def tell(progress):
    if progress.nodes:
        print(flush=True)
intlsq.ils(**problem("unbounded", 50), p=2, checkpoint=sys.argv[1], workers=2, progress=tell)
"""


def test_kill_9_at_any_moment(saved):
    command = [sys.executable, "-c", VICTIM, saved]
    paths = os.pathsep.join([str(ROOT), str(Path(intlsq.__file__).parents[1])])
    environment = os.environ | {"PYTHONPATH": paths}
    for delay in np.random.default_rng(0).uniform(0, 0.05, 3):
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as victim:
            for _ in range(5):
                victim.stdout.readline()
            time.sleep(delay)
            victim.kill()
        assert contents(saved)["searches"]
    result = intlsq.ils(**problem("unbounded", 50), p=2, checkpoint=saved)
    assert_same(result, unbroken("unbounded", 50, 2))


def test_saves_come_while_the_search_runs(saved, monkeypatch):
    monkeypatch.setattr(checkpoint, "LEAST_SECONDS", 0.01)
    given = problem("unbounded", ENDLESS) | {"checkpoint": saved, "time_limit": 600}
    result = intlsq.ils(**given, progress=lambda _: contents(saved)["searches"])
    assert result.status is Status.STOPPED


def sealed(body):
    return b"intlsq checkpoint 1\n%s\n%s" % (hashlib.sha256(body).hexdigest().encode(), body)


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


DAMAGE = {
    "empty": (lambda data: b"", "not a checkpoint"),
    "someone's notes": (lambda data: b"buy milk\n", "not a checkpoint"),
    "cut in the first line": (lambda data: data[:10], "damaged"),
    "cut in the checksum": (lambda data: data[:40], "damaged"),
    "cut by a byte": (lambda data: data[:-1], "damaged"),
    "added to": (lambda data: data + b"\n", "damaged"),
    "a flipped bit in the checksum": (lambda data: flipped(data, 30), "damaged"),
    "a flipped bit in the body": (lambda data: flipped(data, len(data) // 2), "damaged"),
    "a newer version": (lambda data: data.replace(b" 1\n", b" 2\n", 1), "version 2.*newer"),
    "sealed, but not JSON": (lambda data: sealed(b"{"), "damaged"),
    "sealed, but other JSON": (lambda data: sealed(b"[]"), "damaged"),
}


def assert_refused(given, saved, words):
    before = saved.read_bytes()
    with pytest.raises(intlsq.InputError, match=words) as caught:
        intlsq.ils(**given, checkpoint=saved)
    assert saved.name in str(caught.value)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_file_is_refused_and_kept(name, saved):
    given, (damage, words) = problem("unbounded", SMALL), DAMAGE[name]
    intlsq.ils(**given, checkpoint=saved, node_limit=20)
    saved.write_bytes(damage(saved.read_bytes()))
    assert_refused(given, saved, words)


@pytest.mark.parametrize("name", ["B", "y", "p", "bounds", "equality", "weights", "cov", "max_rss"])
def test_another_problem_is_refused(name, saved):
    given = problem("unbounded", SMALL)
    intlsq.ils(**given, checkpoint=saved, node_limit=20)
    changes = {key: np.nextafter(value, np.inf) for key, value in given.items()} | {
        "p": 2,
        "bounds": (-999, np.inf),
        "equality": (np.ones((1, SMALL)), [0]),
        "weights": np.full(SMALL, 2),
        "cov": 2 * np.eye(SMALL),
        "max_rss": 99,
    }
    assert_refused(given | {name: changes[name]}, saved, "another problem")


def test_the_same_numbers_in_another_form_are_the_same_problem(saved):
    B, y = problem("whole_numbers", SMALL).values()
    intlsq.ils(B, y, checkpoint=saved)
    assert intlsq.ils(np.asfortranarray(B, ">f4"), y.tolist(), checkpoint=str(saved)).nodes == 0


@pytest.mark.parametrize("name", ["missing/saved", "file/saved", ".", "a\0b"])
def test_a_path_that_cannot_be_written_is_refused_before_the_search(name, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(intlsq.InputError, match="checkpoint"):
        intlsq.ils(**problem("unbounded", ENDLESS), checkpoint=tmp_path / name)


def test_a_read_only_folder_is_refused(saved):
    saved.parent.chmod(0o500)
    try:
        if os.access(saved.parent, os.W_OK):
            pytest.skip("this user may write anywhere")
        with pytest.raises(intlsq.InputError, match="cannot be used"):
            intlsq.ils(**problem("unbounded", ENDLESS), checkpoint=saved)
    finally:
        saved.parent.chmod(0o700)


def test_a_disk_that_fills_up_costs_only_the_save(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "no space left")

    given = problem("unbounded", MEDIUM) | {"checkpoint": saved}
    monkeypatch.setattr("intlsq.engine.runtime.control.REPORT_SECONDS", 0)
    with monkeypatch.context() as disk, pytest.warns(UserWarning, match="not saved"):
        result = intlsq.ils(**given, progress=lambda _: disk.setattr(os, "fsync", full))
    assert_same(result, unbroken("unbounded", MEDIUM))
    assert_same(intlsq.ils(**given), result)
    assert list(saved.parent.iterdir()) == [saved]


def fixture_problem(n=16):
    """Whole numbers from a recurrence, so that every machine has the same bits."""
    numbers = [pow(48_271, i + 9, 2**31 - 1) - 2**30 for i in range(n * n + n)]
    table = np.reshape(numbers, (n + 1, n))
    return {"B": table[:n], "y": 40 * table[n], "p": 3}


def test_a_version_1_file_is_continued(saved):
    # The file is from fixture_problem() under a node limit. Files in use must go on working,
    # so a failure here calls for a way to read them, not for a new fixture.
    given = fixture_problem()
    [(key, before)] = contents(FIXTURE)["searches"].items()
    assert before["runs"]["main"]["tasks"]
    shutil.copy(FIXTURE, saved)
    # A new search would visit a node for each unknown before it had any point.
    unchanged = intlsq.ils(**given, checkpoint=saved, node_limit=0)
    assert (unchanged.nodes, unchanged.candidates.z.tolist()) == (0, before["points"])
    resumed = intlsq.ils(**given, checkpoint=saved)
    oracle.assert_exact(resumed, **given)
    assert resumed.candidates.z.tolist() != before["points"]
    assert list(contents(saved)["searches"]) == [key]
    assert resumed.nodes < intlsq.ils(**given, checkpoint=saved.with_name("new")).nodes
