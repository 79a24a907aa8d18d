"""Checkpoints and pickles that release 0.1.0 wrote still open, with all their progress.

Files in use must go on working, so a failure here calls for a way to read them, never for new
fixtures. checkpoints.json has each file's call, and what that release gave on resuming it.
"""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import intlsq
from intlsq import Status

FOLDER = Path(__file__).parent / "data" / "version1"
CASES = json.loads((FOLDER / "checkpoints.json").read_text())


def solve(name, checkpoint, **limits):
    given = dict(CASES[name]["call"])
    for pair in {"bounds", "equality"} & given.keys():
        given[pair] = tuple(given[pair])
    function = intlsq.mils if "A" in given else intlsq.ils
    return function(**given, checkpoint=checkpoint, workers=1, **limits)


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_tree_resumes(name, tmp_path):
    saved, case = shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path), CASES[name]
    # A new search would visit a node for each unknown before it had any point.
    unchanged = solve(name, saved, node_limit=0)
    assert (unchanged.status, unchanged.nodes) == (Status.NODE_LIMIT, 0)
    assert unchanged.rss <= case["rss"] * (1 + 1e-9)
    assert unchanged.lower_bound >= case["lower_bound"] * (1 - 1e-6)
    resumed = solve(name, saved)
    assert resumed.optimal
    assert resumed.candidates.rss == pytest.approx(case["answer"], rel=1e-9)
    assert resumed.nodes <= 1.2 * case["nodes_left"]
    assert solve(name, saved).nodes == 0


def test_pickled_results():
    old = pickle.loads((FOLDER / "results.pickle").read_bytes())
    proved, stopped = old["proved"], old["stopped"]
    assert proved.candidates.z.tolist() == [[4, 0], [3, 1], [0, 3]]
    assert (proved.optimal, proved.nodes, proved.lower_bound) == (True, 6, pytest.approx(0.3152))
    assert old["mixed"].x == pytest.approx([0.5])
    assert (stopped.status, stopped.nodes) == (Status.NODE_LIMIT, 110)
    assert (stopped.rss, stopped.lower_bound) == pytest.approx((151.9069603, 2.021362364))
    assert (old["infeasible"].status, len(old["infeasible"].candidates)) == (Status.INFEASIBLE, 0)
    assert old["complex"].z.tolist() == [3 + 1j]
    assert np.array_equal(old["batch"].z, [[4, 0], [0, 0]])
    assert old["batch"].optimal.all()
    assert old["resolution"].ratio == pytest.approx(1.008, abs=1e-3)
    assert (old["progress"].nodes, old["progress"].rss) == (5, 2.0)
    assert all(map(repr, old.values()))
