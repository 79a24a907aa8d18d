"""Limits, checkpoints, Ctrl-C, clusters and start-up on the command line."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import intlsq
from intlsq.cli import cluster
from intlsq.cli.terminal import explaining_compilation
from tests.test_cli import (
    answer,
    in_scratch,  # noqa: F401
    run,
)

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}


def save_hard(n):
    rng = np.random.default_rng(0)
    B = rng.standard_normal((n, n))
    y = B @ rng.uniform(-50, 50, n)
    np.savez("hard.npz", B=B, y=y)
    return B, y


def test_limits():
    save_hard(70)
    assert answer("solve hard.npz --node-limit 1000", code=3)["status"] == "node_limit"
    text = run("solve hard.npz --time-limit 0.1 --workers 2", code=3).stdout
    assert "time limit, not proved" in text
    assert "lower bound" in text


def test_a_checkpoint_resumes():
    expected = intlsq.ils(*save_hard(36))
    run("solve hard.npz --checkpoint state --node-limit 2000", code=3)
    assert Path("state").exists()
    assert "state" in run("solve demo.json --checkpoint state", code=2).stderr
    assert answer("solve hard.npz --checkpoint state")["z"] == expected.z.tolist()


def test_ctrl_c_prints_the_best_point_so_far(monkeypatch):
    B, y = save_hard(70)
    solve = intlsq.ils

    def press(progress):
        if progress.rss < np.inf:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(intlsq, "ils", lambda *a, **k: solve(*a, **k | {"progress": press}))
    got = answer("solve hard.npz --time-limit 60 -o r.json", code=130)
    assert got["status"] == "stopped"
    assert got["lower_bound"] <= got["rss"] == pytest.approx(np.sum((y - B @ got["z"]) ** 2))
    assert json.loads(Path("r.json").read_text()) == got


def test_ctrl_c_before_the_search(monkeypatch):
    monkeypatch.setattr(intlsq, "mils", lambda *a, **k: signal.raise_signal(signal.SIGINT))
    assert answer("solve demo.json", code=130)["z"] is None


def test_a_scheduler():
    distributed = pytest.importorskip("distributed")
    expected = intlsq.ils(*save_hard(44))
    with distributed.LocalCluster(n_workers=1, **LOOPBACK) as local:
        got = answer(f"solve hard.npz --scheduler {local.scheduler_address}")
        assert local.scheduler.n_tasks > 0
    assert got["z"] == expected.z.tolist()


def test_a_scheduler_that_is_lost(monkeypatch):
    distributed = pytest.importorskip("distributed")

    def lose(*arguments, executor, **options):
        executor.close()
        executor.submit(print)

    monkeypatch.setattr(intlsq, "mils", lose)
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as local:
        errors = run(f"solve demo.json --scheduler {local.scheduler_address}", code=2).stderr
    assert "no workers yet" in errors
    assert "lost the Dask scheduler" in errors


@pytest.mark.parametrize("is_open", [False, True])
def test_a_scheduler_that_is_not_there(monkeypatch, is_open):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        if is_open:
            reserved.listen()
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        errors = run(f"solve demo.json --scheduler {address}", code=2).stderr
    assert f"cannot reach a Dask scheduler at {address}" in errors


def test_compilation_is_announced_once_and_only_when_it_happens(capsys):
    import numba

    double = numba.njit(lambda value: 2 * value)
    for lines in (1, 0):
        with explaining_compilation():
            double(1), double(1.0)
        assert capsys.readouterr().err.count("compiling") == lines


def test_warmup_runs_the_engine_s_warm_up(monkeypatch):
    from intlsq import kernels

    calls = []
    monkeypatch.setattr(kernels, "warm_up", lambda: calls.append(1))
    assert "compiled" in run("warmup").stderr
    assert calls == [1]


@pytest.mark.parametrize(
    ("arguments", "shown"), [("--version", intlsq.__version__), ("solve --help", "Exit codes")]
)
def test_help_and_version_load_neither_numba_nor_numpy(arguments, shown):
    command = [sys.executable, "-X", "importtime", "-m", "intlsq", *arguments.split()]
    environment = os.environ | {"PYTHONPATH": str(Path(intlsq.__file__).parents[1])}
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
    assert shown in done.stdout
    assert "typer" in done.stderr
    assert not re.search(r"\| +(numba|numpy)$", done.stderr, re.MULTILINE)


def test_a_first_run_explains_its_wait_and_a_second_does_not(tmp_path):
    np.savez(tmp_path / "problem.npz", B=np.eye(2), y=[0.2, 0.9])
    command = [sys.executable, "-m", "intlsq", "solve", str(tmp_path / "problem.npz")]
    environment = os.environ | {
        "PYTHONPATH": str(Path(intlsq.__file__).parents[1]),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
    }
    for lines in (1, 0):
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
        assert done.stderr.count("compiling") == lines
