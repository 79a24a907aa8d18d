"""Lenstra's algorithm alone, on problems that a tree would otherwise finish first."""

import numpy as np
import pytest

import intlsq
from intlsq.engine import methods, solve
from tests import oracle


@pytest.fixture(autouse=True)
def alone(monkeypatch, engine_only):
    monkeypatch.setattr(solve, "METHODS", (methods.ExactArithmetic(), methods.Lenstra()))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("p", [1, 7])
@pytest.mark.parametrize("rows", [2, 6])
@pytest.mark.parametrize("equality", [None, ([[1, 2, -1, 1, 3]], [4])])
def test_against_the_oracle(seed, p, rows, equality):
    rng = np.random.default_rng(seed)
    B = rng.standard_normal((rows, 5)) * 10.0 ** rng.integers(-3, 4, 5)
    y = B @ rng.normal(0, 3, 5)
    model = {"bounds": (-1, [2, 1, 3, 0, 2]), "equality": equality}
    oracle.assert_exact(intlsq.ils(B, y, p, **model), B, y, p, **model)
