"""`gap`, `abs_gap` and `start`, against the exact oracle."""

import functools
import json
import pickle

import numpy as np
import pytest

import intlsq
from benchmarks import applications
from intlsq import Status
from tests import oracle
from tests.fuzz.cases import draw
from tests.fuzz.trial import results_of as fuzz_results
from tests.long_runs import (
    ENDLESS,
    MEDIUM,
    SMALL,
    assert_honest,
    assert_same,
    every_path,
    problem,
    ranking,
    stop_after,
    unbroken,
)
from tests.test_cli import run

ENDED = (Status.OPTIMAL, Status.WITHIN_GAP)


@every_path
@pytest.mark.parametrize("p", [1, 4])
@pytest.mark.parametrize("part", [1e-9, 0.05, 0.3, 0.9, 5])
@pytest.mark.parametrize("option", ["gap", "abs_gap"])
def test_no_unseen_point_beats_the_last_by_more_than_the_gap(engine_only, path, p, part, option):
    given, best = problem(path, SMALL), ranking(path)
    amount = part * float(best[0][0])
    result = intlsq.ils(**given, p=p, **{option: part if option == "gap" else amount})
    assert result.status in ENDED
    assert_honest(result, given, float(best[0][0]))
    found, last = result.candidates.z.tolist(), result.candidates.rss[-1]
    unseen = min(float(rss) for rss, z in best if list(z) not in found)
    margin = part * last if option == "gap" else amount
    assert len(found) == p
    assert unseen >= last - (0 if result.optimal else margin) - 1e-12 * last
    assert result.rss - result.lower_bound <= margin


@every_path
def test_a_gap_saves_nodes_and_is_no_proof(path):
    whole = unbroken(path, MEDIUM)
    result = intlsq.ils(**problem(path, MEDIUM), gap=0.5, workers=1, time_limit=1e6)
    assert result.status in ENDED
    if whole.nodes > 100_000:
        assert (result.status, result.optimal) == (Status.WITHIN_GAP, False)
        assert result.nodes < whole.nodes / 2
        assert result.gap == (result.rss - result.lower_bound) / result.rss <= 0.5


@every_path
def test_a_search_pruned_by_a_gap_resumes_to_the_true_answer(path, tmp_path):
    solve = functools.partial(
        intlsq.ils, **problem(path, SMALL), p=3, checkpoint=tmp_path / "saved"
    )
    solve(gap=0.8, node_limit=30)
    assert solve(gap=0.6).status in ENDED
    assert solve(gap=0.6).nodes == 0
    assert solve().candidates.z.tolist() == [list(z) for _, z in ranking(path)[:3]]


def test_the_gap_of_each_kind_of_result():
    assert intlsq.ils([[2.0]], [3.1]).gap == intlsq.ils([[2.0]], [3.1], max_rss=0).gap == 0
    given = problem("unbounded", ENDLESS)
    assert intlsq.ils(**given, max_rss=30, node_limit=10).gap == np.inf
    told = []
    stopped = intlsq.ils(**given, progress=lambda p: told.append(p) or stop_after(10**6)(p))
    assert 0 < stopped.gap == pickle.loads(pickle.dumps(stopped)).gap <= told[-1].gap <= 1
    assert "gap=" in repr(stopped)


def test_every_way_in_takes_a_gap_and_a_start():
    B, y = problem("unbounded", ENDLESS).values()
    good = intlsq.ils(B, y, node_limit=10**6)
    for solve in (
        functools.partial(intlsq.ils, B, y),
        functools.partial(intlsq.mils, np.zeros((len(y), 0)), B, y),
        functools.partial(intlsq.Solver(B).solve, y),
        functools.partial(intlsq.gnss.resolve, np.linalg.solve(B, y), np.linalg.inv(B.T @ B), 1),
    ):
        result = solve(start=good.z, abs_gap=1.01 * good.rss)
        assert result.status is Status.WITHIN_GAP
        assert result.rss <= good.rss * (1 + 1e-6)
    batch = intlsq.solve_many(B, [y, -y], start=[good.z, -good.z], gap=1)
    assert batch.status.tolist() == [Status.WITHIN_GAP] * 2
    assert (batch.rss <= good.rss * (1 + 1e-6)).all()
    assert batch.gap == pytest.approx(1 - batch.lower_bound / batch.rss)


@every_path
def test_a_start_is_kept_and_never_changes_the_answer(path):
    given, expected = problem(path, MEDIUM), unbroken(path, MEDIUM, 2)
    assert intlsq.ils(**given, start=expected.z, node_limit=0).rss <= expected.rss * (1 + 1e-12)
    wild = np.random.default_rng(0).uniform(-1e3, 1e3, (3, len(expected.z)))
    assert_same(intlsq.ils(**given, p=2, start=[*wild, expected.z, expected.z]), expected)


def test_an_infeasible_start_is_a_hint():
    given = applications.dense("teams-60")
    good = intlsq.ils(**given, node_limit=10**5)
    hint = good.z + 0.3
    hint[np.flatnonzero(good.z)[0]] = -7
    result = intlsq.ils(**given, start=hint, time_limit=0)
    assert_honest(result, given)
    assert result.rss <= good.rss * (1 + 1e-12)


def test_a_gap_keeps_a_point_that_lies_on_the_level_of_a_growing_box():
    result = fuzz_results(draw(100, 87916))[-1]
    assert len(result.candidates) == 2


def test_a_batch_may_share_one_start():
    rng = np.random.default_rng(5)
    B, z = rng.standard_normal((70, 70)), rng.integers(-9, 9, 70)
    Y = B @ z + 0.5 * rng.standard_normal((2, 70))
    batch = intlsq.solve_many(B, Y, start=z, node_limit=0)
    assert (batch.rss <= ((Y - B @ z) ** 2).sum(axis=1) * (1 + 1e-12)).all()


def test_a_complex_start():
    rng = np.random.default_rng(0)
    B, z = rng.standard_normal((40, 80)).view(complex), rng.integers(-9, 9, (40, 2)) @ [1, 1j]
    result = intlsq.ils(B, B @ z + 0.01, start=z, node_limit=0)
    assert np.array_equal(result.z, z)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"gap": -0.1}, "gap must"),
        ({"abs_gap": np.nan}, "abs_gap must"),
        ({"gap": "1%"}, "gap must"),
        ({"start": [1, 2, 3]}, "start has shape"),
        ({"start": [1, np.inf]}, r"start\[1\] is infinite"),
        ({"start": [1j, 0]}, "start must be real"),
    ],
)
def test_bad_options(option, words):
    with pytest.raises(intlsq.InputError, match=words):
        intlsq.ils(np.eye(2), np.ones(2), **option)
    with pytest.raises(intlsq.InputError):
        intlsq.solve_many(np.eye(2), np.ones((5, 2)), **option)


@pytest.mark.parametrize("name", applications.GROUPS["exact fit"])
def test_a_fit_to_rounding_ends_the_call(name):
    given = applications.dense(name, seed=1)
    result = intlsq.ils(**given, workers=1, time_limit=120)
    assert result.status in ENDED
    assert result.rss < 1e-18
    if name.startswith("census"):  # Whole numbers fit exactly, and nothing is below that.
        assert (result.status, result.rss) == (Status.OPTIMAL, 0)


def test_an_absolute_gap_of_zero_insists_on_the_proof():
    told = []

    def stop_well_after_the_fit(progress):
        told.extend([progress.seconds] * (progress.rss < 1e-18))
        return bool(told) and progress.seconds > told[0] + 1

    given = applications.dense("foods-200")
    result = intlsq.ils(**given, abs_gap=0, time_limit=30, progress=stop_well_after_the_fit)
    assert result.status is Status.STOPPED
    assert result.rss < 1e-18


def test_a_small_fit_is_still_proved():
    given = applications.dense("invoices-12")
    oracle.assert_exact(intlsq.ils(**given), **given)


def test_progress_follows_the_best_point_of_a_sum_of_blocks():
    told = []
    result = intlsq.ils(
        **problem("blocks", ENDLESS), progress=lambda p: told.append(p) or p.rss < np.inf
    )
    assert result.status is Status.STOPPED
    assert told[-1].lower_bound <= result.lower_bound <= result.rss <= told[-1].rss


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("hard.npz", **problem("unbounded", 60))
    saved = tmp_path / "first.json"
    first = run("solve hard.npz --gap 0.9 -o first.json")
    assert "Within the gap" in first.stdout
    before = json.loads(saved.read_text())
    assert (before["status"], before["gap"] <= 0.9) == ("within_gap", True)
    for start in (saved.name, ",".join(map(str, before["z"]))):
        again = run(f"solve hard.npz --start={start} --abs-gap 1e9 --json")
        assert json.loads(again.stdout)["rss"] <= before["rss"] * (1 + 1e-12)
    assert "start has shape" in run("solve hard.npz --start 1,2", 2).stderr
    assert "--gap must" in run("solve hard.npz --gap=-1", 2).stderr
