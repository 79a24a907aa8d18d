"""Structures and arrays, as Python and kernels pass them to each other."""

import copy
import pickle
from typing import Annotated

import numpy as np
import pytest

from intlsq.kernels.compiler import (
    Float32,
    Grid,
    IntVector32,
    Size,
    Structure,
    Vector,
    kernel,
    width,
)
from intlsq.kernels.dense import residuals


class Item(Structure):
    flag: bool
    share: Float32


class Part(Structure):
    count: Size
    numbers: Annotated[IntVector32, "count"]


class Whole(Structure):
    m: Size
    n: Size
    values: Annotated[Vector, "n"]
    total: float
    table: Annotated[Grid, "m", "n"]
    part: Annotated[Part, "m"]
    items: Annotated[list[Item], 3]
    padded_width: int


@kernel
def fill(whole: Whole) -> None:
    whole.padded_width = width(whole.table)
    for i in range(whole.m):
        whole.part.numbers[i] = -i
        for j in range(whole.n):
            whole.table[i, j] = i * whole.values[j]
            whole.total += whole.table[i][j]
    whole.items[2].flag = not whole.items[1].flag
    whole.items[2].share = 2 * whole.items[1].share


def filled(m, n):
    whole = Whole(m=m, n=n)
    whole.values = np.arange(n) + 1
    whole.items[1].share = 0.25
    fill(whole)
    return whole


@pytest.mark.parametrize(("m", "n"), [(0, 0), (1, 4), (3, 5), (9, 2)])
def test_python_and_kernels_see_the_same_fields(m, n):
    whole, table = filled(m, n), np.outer(np.arange(m), np.arange(n) + 1)
    assert np.array_equal(whole.table, table)
    assert (whole.m, whole.part.count, whole.total) == (m, m, table.sum())
    assert whole.part.numbers.tolist() == [-i for i in range(m)]
    assert [(item.flag, item.share) for item in whole.items] == [(0, 0), (0, 0.25), (1, 0.5)]
    assert whole.padded("table").shape == (m, whole.padded_width)


@pytest.mark.parametrize(
    "duplicate", [Whole.copy, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_duplicate_has_memory_of_its_own(duplicate):
    whole = filled(3, 5)
    twin = duplicate(whole)
    assert twin.tobytes() == whole.tobytes()
    fill(twin)
    assert (whole.total, twin.total) == (45, 90)


def test_sizes_are_checked_and_cannot_change():
    with pytest.raises(TypeError, match="sizes"):
        Whole(n=1)
    with pytest.raises(ValueError, match="sizes"):
        Whole(m=-1, n=1)
    with pytest.raises(AttributeError, match="replaced"):
        Whole(m=1, n=1).n = 2


@pytest.mark.parametrize("wrong", [None, np.zeros(99), Part(count=9)])
def test_a_kernel_refuses_another_structure(wrong):
    with pytest.raises(TypeError, match="Whole"):
        fill(wrong)


@pytest.mark.parametrize(
    "wrong",
    [
        [0.0] * 4,
        np.zeros(4, "f4"),
        np.zeros(4, int),
        np.zeros(8)[::2],
        np.zeros(4, ">f8"),
        np.zeros(33, "u1")[1:].view(float),
        np.zeros(()),
    ],
)
def test_a_kernel_refuses_an_array_that_it_cannot_read(wrong):
    with pytest.raises(TypeError, match="grid"):
        residuals(np.zeros(4), wrong, np.zeros((1, 4)), np.zeros(1))


def test_the_native_byte_order_may_be_spelled_out():
    # As in the arrays that SciPy reads from MATLAB's files.
    out, y = np.zeros(4), np.ones(4, np.dtype(float).newbyteorder("S").newbyteorder("S"))
    residuals(out, y, np.ones((1, 4)), np.full(1, 3.0))
    assert out.tolist() == [-2] * 4
