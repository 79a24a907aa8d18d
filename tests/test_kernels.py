"""The kernels' error bound and their code for other processors."""

import itertools
import platform
from fractions import Fraction

import numpy as np
import pytest

from intlsq.engine import Constraints, Control, Model
from intlsq.engine.methods.enumeration import jobs
from intlsq.engine.methods.enumeration.builder import TreeBuilder
from intlsq.engine.methods.enumeration.first_tree import first_tree
from intlsq.engine.model.equalities import integer_solutions
from intlsq.engine.model.floating import FloatObjective
from intlsq.engine.model.problem import Problem
from tests import oracle
from tests.processes import python


def has_avx2():
    from llvmlite import binding

    return platform.machine() in ("x86_64", "AMD64") and binding.get_host_cpu_features()["avx2"]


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
