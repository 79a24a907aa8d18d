"""The kernels' error bound, their compile cache, and their code for other processors."""

import itertools
import os
import platform
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from intlsq.engine import Constraints, Control, Model
from intlsq.engine.methods.enumeration import jobs
from intlsq.engine.methods.enumeration.builder import TreeBuilder
from intlsq.engine.methods.enumeration.first_tree import first_tree
from intlsq.engine.model.equalities import integer_solutions
from intlsq.engine.model.floating import FloatObjective
from intlsq.engine.model.problem import Problem
from intlsq.kernels.dense import residuals
from tests import oracle

ROOT = Path(__file__).parent.parent


def has_avx2():
    from llvmlite import binding

    return platform.machine() in ("x86_64", "AMD64") and binding.get_host_cpu_features()["avx2"]


def python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


TARGETS = {
    "bounds checks": {"NUMBA_BOUNDSCHECK": "1"},
    "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
    "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"},
}


@pytest.mark.parametrize("target", TARGETS)
def test_every_path_when_compiled_otherwise(target):
    if target == "AVX2" and not has_avx2():
        pytest.skip("this processor has no AVX2")
    assert " passed" in python("-m", "pytest", "-qx", "tests/test_paths.py", **TARGETS[target])


RESIDUAL_OF_A_SHORT_Y = """
import numpy as np
from intlsq.kernels.dense import residuals
try:
    residuals(np.zeros(8), np.zeros(4), np.zeros((1, 8)), np.zeros(1))
except IndexError:
    print("caught")
"""


def test_the_bounds_checks_are_real():
    assert python("-c", RESIDUAL_OF_A_SHORT_Y, NUMBA_BOUNDSCHECK="1") == "caught\n"


ONE_RESIDUAL = """
import numpy as np
from intlsq.kernels.dense import residuals
out = np.zeros(4)
residuals(out, np.ones(4), np.ones((1, 4)), np.full(1, 3.0))
print(out[0], int(residuals.compiled.from_cache))
"""


def test_the_cache_is_used_and_a_damaged_one_is_replaced(tmp_path):
    folder = {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert python("-c", ONE_RESIDUAL, **folder) == "-2.0 0\n"
    assert python("-c", ONE_RESIDUAL, **folder) == "-2.0 1\n"
    for path in tmp_path.rglob("*.checked"):
        path.write_bytes(path.read_bytes()[:40])
    assert python("-c", ONE_RESIDUAL, **folder) == "-2.0 0\n"
    assert python("-c", ONE_RESIDUAL, **folder) == "-2.0 1\n"


def test_no_cache_folder_is_needed():
    # Permissions would not stop a test that runs as root.
    unwritable = """
import tempfile
def refuse(*_, **__):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""
    assert python("-c", unwritable + ONE_RESIDUAL) == "-2.0 0\n"


@pytest.mark.parametrize(
    "wrong",
    [
        [0.0] * 4,
        np.zeros(4, "f4"),
        np.zeros(4, int),
        np.zeros(8)[::2],
        np.zeros(4, ">f8"),
        np.zeros(()),
    ],
)
def test_a_kernel_refuses_what_it_cannot_read(wrong):
    with pytest.raises(TypeError, match="grid"):
        residuals(np.zeros(4), wrong, np.zeros((1, 4)), np.zeros(1))


def model_with(kind, rng, m, n):
    B, A, norm = rng.standard_normal((m, n)), np.zeros((m, 0)), {}
    y = B @ rng.uniform(-3, 3, n)
    if kind == "skewed":
        U, _, V = np.linalg.svd(B, full_matrices=False)
        B = U * np.geomspace(1, 1e-6, n) @ V
    elif kind == "far":
        y += B @ rng.integers(-(10**11), 10**11, n) + 1e4 * rng.standard_normal(m)
    elif kind == "mixed":
        A = np.vander(np.linspace(1, 2, m), 3)
        y += A @ [1e8, -1e8, 1e7]
    elif kind == "correlated":
        root = rng.standard_normal((m, m)) * np.geomspace(1, 1e-2, m)
        norm = {"cov": root @ root.T}
    return A, B, y, norm


@pytest.mark.parametrize(
    ("kind", "m"),
    [
        *itertools.product(["plain", "skewed", "far", "mixed", "box"], [10, 30, 300]),
        *itertools.product(["correlated"], [10, 30]),
    ],
)
def test_every_true_excess_lies_in_its_interval(kind, m):
    n, control = 6, Control()
    A, B, y, norm = model_with(kind, np.random.default_rng(m), m, n)
    given = Constraints.box(np.zeros(n), np.full(n, 2.0)) if kind == "box" else Constraints.none(n)
    objective = FloatObjective(Model(A, B, **norm), y, control)
    builder = TreeBuilder(Problem(objective, given), integer_solutions(given), control)
    tree, local = first_tree(builder), builder.local
    task = jobs.whole_task(tree.packed)
    found = jobs.run(jobs.Job(tree.packed, tree.leaf_constraints, task, 1e5, 1e5, p=30))
    exact = oracle.Exact(B, y, A=A if A.size else None, **norm)
    at_origin = exact.rss(local.origin)
    assert abs(at_origin - local.baseline.rss) <= local.baseline.error
    assert len(found.u) >= 30
    points = local.origin + found.u.astype(int) @ tree.recipe.Z.T
    for interval in (tree.excess(found.costs), objective.excess(points, local.baseline)):
        for z, low, high in zip(points, *interval, strict=True):
            assert Fraction(low) <= exact.rss(z) - at_origin <= Fraction(high) < np.inf
