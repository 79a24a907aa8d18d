"""Constraints and quadratic objectives on the command line."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from tests.test_cli import (
    answer,
    in_scratch,  # noqa: F401
    run,
)

# The least of (v0 - 3)² + (v1 - 2.5)² - 15.25 with v0 + v1 <= 3.25 and v0 whole is at (2, 1.25).
P, Q, ROW = 2 * np.eye(2), [-6, -5], [[1, 1]]


@pytest.mark.parametrize(
    "variables",
    [
        {"H": P, "f": Q, "A": ROW, "b": 3.25, "Aeq": [], "beq": [], "lb": [0, 0], "intcon": 1},
        {"P": P, "q": Q, "G": ROW, "h": 3.25, "integrality": [1, 0]},
        {"P": P, "c": Q, "A_ub": [1, 1], "b_ub": 3.25, "integrality": [1, 0]},
        {"P": P, "q": Q, "A_eq": ROW, "b_eq": 3.25, "intcon": 1},
    ],
)
def test_usual_names_of_a_quadratic(variables):
    scipy.io.savemat("model.mat", variables)
    found = answer("solve model.mat")
    assert (found["status"], found["x"], found["fun"]) == ("optimal", [2, 1.25], -12.6875)


def test_a_quadratic_is_shown_saved_and_started_from():
    np.savez("model.npz", P=P, q=Q, A_ub=ROW, b_ub=[3.25], integrality=[1, 0])
    assert "-12.6875" in run("solve model.npz -p 2 -o saved.csv").stdout
    with Path("saved.csv").open() as file:
        assert [row["x[0]"] for row in csv.DictReader(file)] == ["2.0", "1.0"]
    run("solve model.npz -o saved.npz")
    assert answer("solve model.npz --start saved.npz")["fun"] == np.load("saved.npz")["fun"]


def test_an_a_and_b_that_could_be_either_kind_are_refused():
    np.savez("model.npz", P=P, q=Q, A=ROW, b=[9])
    assert "--var A_eq=A" in run("solve model.npz", 2).stderr
    assert sum(answer("solve model.npz --var A_eq=A --var b_eq=b")["x"]) == 9


def test_least_squares_with_rows_and_a_leftover_quadratic():
    model = {"A": [[0], [1]], "B": [[1], [0]], "y": [3, 2.5], "H": [[1]], "f": [1]}
    Path("model.json").write_text(json.dumps(model | {"Aineq": ROW, "bineq": [3.25], "x_ub": 1}))
    found = answer("solve model.json")
    assert (found["z"], found["x"]) == ([2], [1])
    Path("model.json").write_text(json.dumps(model | {"A_ub": ROW}))
    assert "needs both" in run("solve model.json", 2).stderr
