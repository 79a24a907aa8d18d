"""Limits, progress, Ctrl-C and threads on one problem."""

import builtins
import io
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import intlsq
from benchmarks import families
from intlsq import Status
from intlsq.engine.runtime import control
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


@pytest.fixture
def eager(monkeypatch):
    """Report at every chance, so that a test does not depend on the machine's speed."""
    monkeypatch.setattr(control, "REPORT_SECONDS", 0)
    monkeypatch.setattr(control, "BAR_AFTER_SECONDS", 0)


@every_path
def test_any_node_limit_gives_a_true_bound_or_the_answer(path):
    given, statuses = problem(path, SMALL), set()
    least = float(ranking(path)[0][0])
    for limit in (0, 1, 20, 50, 150, 10**6):
        result = intlsq.ils(**given, p=3, node_limit=limit)
        statuses.add(result.status)
        assert_honest(result, given, least)
        if result.optimal:
            assert_best(result, path, 3)
    assert statuses == {Status.NODE_LIMIT, Status.OPTIMAL}


@every_path
@pytest.mark.parametrize("workers", [1, 3])
def test_a_node_limit_is_kept(path, workers):
    given, expected = problem(path, MEDIUM), unbroken(path, MEDIUM, 2)
    limit = expected.nodes // 3
    result = intlsq.ils(**given, p=2, node_limit=limit, workers=workers)
    assert result.status is Status.NODE_LIMIT
    # Each search may finish its first descent.
    assert limit <= result.nodes <= limit + 4 * MEDIUM
    assert len(result.candidates) == 2
    assert_honest(result, given, expected.rss)


@every_path
@pytest.mark.parametrize("seconds", [0, 0.1])
def test_a_time_limit(path, seconds):
    given = problem(path, ENDLESS)
    result = intlsq.ils(**given, time_limit=seconds)
    assert result.status is Status.TIME_LIMIT
    assert not result.optimal
    assert_honest(result, given)


def test_a_stop_during_reduction():
    given = problem("unbounded", 400)
    result = intlsq.ils(**given, progress=lambda _: True)
    assert result.status is Status.STOPPED
    assert_honest(result, given)


def test_a_limit_is_not_taken_for_infeasibility():
    radius = 0.99 * unbroken("unbounded", MEDIUM).rss
    result = intlsq.ils(**problem("unbounded", MEDIUM), max_rss=radius, node_limit=1000)
    assert result.status is Status.NODE_LIMIT
    with pytest.raises(intlsq.NoSolutionError, match="node_limit"):
        _ = result.z


@every_path
@pytest.mark.parametrize("by_ctrl_c", [False, True])
def test_a_stop_keeps_the_best_points(path, by_ctrl_c, eager):
    given, expected = problem(path, MEDIUM), unbroken(path, MEDIUM, 2)
    if by_ctrl_c:
        result = interrupted(intlsq.ils, **given, p=2, progress=press_ctrl_c_after(2000))
    else:
        result = intlsq.ils(**given, p=2, progress=stop_after(2000))
    assert result.status is Status.STOPPED
    assert len(result.candidates)
    assert_honest(result, given, expected.rss)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_on_every_way_in():
    given = problem("unbounded", ENDLESS)
    B, y = given["B"], given["y"]
    calls = [
        (intlsq.mils, B[:, :2], B[:, 2:], y),
        (intlsq.Solver(B).solve, y),
        (intlsq.gnss.resolve, np.linalg.solve(B, y), np.linalg.inv(B.T @ B)),
        (intlsq.ils, B[:45, :45] + 1j * B[45:, 45:], y[:45]),
    ]
    for call in calls:
        result = interrupted(*call, progress=press_ctrl_c_after(50_000))
        assert result.status is Status.STOPPED
        assert result.lower_bound <= result.rss < np.inf
    assert result.z.dtype == complex


def test_a_second_ctrl_c_does_not_wait():
    def press_twice(_):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        intlsq.ils(**problem("unbounded", ENDLESS), progress=press_twice)
    assert not hasattr(caught.value, "result")


def test_a_signal_handler_of_the_program_is_left_alone():
    presses = []
    before = signal.signal(signal.SIGINT, lambda *_: presses.append(1))
    try:
        press = press_ctrl_c_after(0)
        result = intlsq.ils(**problem("unbounded", ENDLESS), progress=lambda p: presses or press(p))
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.status, presses) == (Status.STOPPED, [1])


@every_path
def test_what_a_callback_is_told(path, eager):
    told, threads = [], set()

    def listen(progress):
        told.append(progress)
        threads.add(threading.current_thread())

    result = intlsq.ils(**problem(path, MEDIUM), p=2, progress=listen, workers=2)
    assert_same(result, unbroken(path, MEDIUM, 2))
    assert threads == {threading.current_thread()}
    for name in ("nodes", "seconds"):
        values = [getattr(progress, name) for progress in told]
        assert values == sorted(values)
    assert 0 < told[-1].nodes <= result.nodes
    assert all(0 <= progress.fraction <= 1 for progress in told)
    assert min(progress.rss for progress in told) >= result.rss * (1 - 1e-6)


def test_an_error_in_the_callback_ends_the_threads():
    def fail(progress):
        if any(thread.name.startswith("intlsq") for thread in threading.enumerate()):
            raise LookupError("mine")

    with pytest.raises(LookupError, match="mine"):
        intlsq.ils(**problem("unbounded", ENDLESS), workers=2, progress=fail)
    assert not any(thread.name.startswith("intlsq") for thread in threading.enumerate())


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("limit", "ending"), [(None, "done in"), (20_000, "stopped after")])
def test_the_bar_in_a_terminal(limit, ending, eager, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    intlsq.ils(**problem("unbounded", MEDIUM), progress=True, node_limit=limit)
    *frames, last = screen.getvalue().split("\r")
    assert any("about" in frame and "rss" in frame for frame in frames)
    assert ending in last
    assert ("100%" in last) == (limit is None)
    assert "\x1b[?25h" in last  # The cursor is shown again.
    assert not capsys.readouterr().out


def test_the_bar_in_a_notebook(eager, monkeypatch, capsys):
    display, frames = pytest.importorskip("IPython.display"), []

    class Cell:
        def __init__(self, shown, display_id):
            self.update(shown)

        def update(self, shown):
            frames.append(shown._repr_mimebundle_(None, None)["text/html"])

    shell = type("ZMQInteractiveShell", (), {})
    monkeypatch.setattr(builtins, "get_ipython", shell, raising=False)
    monkeypatch.setattr(display, "display", Cell)
    intlsq.ils(**problem("unbounded", MEDIUM), progress=True)
    assert any("left" in frame for frame in frames)
    assert "100%" in frames[-1]
    assert tuple(capsys.readouterr()) == ("", "")


def test_nothing_is_printed_unasked(eager, capsys):
    intlsq.ils(**problem("unbounded", MEDIUM))
    assert tuple(capsys.readouterr()) == ("", "")


@every_path
@pytest.mark.parametrize("p", [1, 20])
def test_workers_do_not_change_the_answer(path, p):
    for workers in (None, 2, 7):
        result = intlsq.ils(**problem(path, MEDIUM), p=p, workers=workers)
        assert_same(result, unbroken(path, MEDIUM, p))


@pytest.mark.parametrize("n", [SMALL, MEDIUM])
def test_threads_may_share_a_solver(n):
    rng = np.random.default_rng(1)
    B = families.hard(rng, n)["B"]
    Y, solver = 20 * rng.standard_normal((8, n)), intlsq.Solver(B)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda y: solver.solve(y, 2), Y))
    for y, result in zip(Y, results, strict=True):
        expected = intlsq.ils(B, y, 2)
        assert np.array_equal(result.candidates.z, expected.candidates.z)
        assert result.candidates.rss == pytest.approx(expected.candidates.rss)


def test_a_solver_may_be_called_from_its_own_callback(eager):
    given, inner = problem("unbounded", MEDIUM), []
    solver = intlsq.Solver(given["B"])

    def solve_again(progress):
        if progress.nodes > 20_000 and len(inner) < 2:
            inner.append(solver.solve(-given["y"]))

    outer = solver.solve(given["y"], progress=solve_again)
    assert_same(outer, unbroken("unbounded", MEDIUM))
    assert [result.z.tolist() for result in inner] == [(-outer.z).tolist()] * 2
