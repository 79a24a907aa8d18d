"""Readers for the problems with known answers, which are kept outside the project."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "corpus"
CORPUS = Path(os.environ.get("INTLSQ_CORPUS", BESIDE_CHECKOUT))
NO_CORPUS = "no corpus: set INTLSQ_CORPUS to its folder"


class Epoch(NamedTuple):
    """Float ambiguities, their covariance, and the two best integer vectors with their norms."""

    a: np.ndarray
    Q: np.ndarray
    z: np.ndarray
    rss: np.ndarray


def gnss_epochs(path):
    """Return the epochs of one sequence, without their zero padding."""
    with np.load(path) as file:
        columns = [file[key] for key in ("n", "a", "Q", "z", "sqnorm_hp")]
    return [
        Epoch(a[:n].copy(), Q[:n, :n].copy(), z[:, :n], rss.astype(float))
        for n, a, Q, z, rss in zip(*columns, strict=True)
    ]


def market_split(path):
    """Return A and b of an instance; some binary z has A z = b."""
    lines = [line for line in path.read_text().splitlines() if line.strip() and line[0] != "#"]
    table = np.loadtxt(lines[1:], dtype=np.int64)
    return table[:, :-1], table[:, -1]


def applied(path):
    """Return a problem on real data, and its least known rss."""
    with np.load(path) as file:
        problem = {"B": file["B"], "y": file["y"], "bounds": (file["lo"], file["hi"])}
        if "C" in file:
            problem["equality"] = file["C"], file["d"]
        if "G" in file:
            problem["constraints"] = LinearConstraint(file["G"], -np.inf, file["h"])
        return problem, float(file["best"])


def quadratic(path):
    """Return the arguments of `miqp`, the objective's constant, and its published least value."""
    with np.load(path) as file:
        rows = [LinearConstraint(file["C"], file["d"], file["d"])] if "C" in file else []
        rows += [LinearConstraint(file["G"], -np.inf, file["h"])] if "G" in file else []
        problem = {"P": file["P"], "q": file["q"], "integrality": file["integer"]}
        problem |= {"bounds": (file["lo"], file["hi"]), "constraints": rows}
        return problem, float(file["r"]), float(file["best"])
