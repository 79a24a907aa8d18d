"""Whole numbers that are given as such keep every digit."""

import numpy as np
import pytest
import scipy.sparse

import intlsq

PLANTED = [1, 0, 1, 1]


def knapsack(bits):
    """Return a subset sum whose weights differ only in digits that float64 drops."""
    w = [2**bits + low for low in (1, 22, 47, 105)]
    return [w, *np.eye(4, dtype=int).tolist()], [w[0] + w[2] + w[3], 0, 0, 0, 0]


def frame(X):
    pandas = pytest.importorskip("pandas")
    return pandas.DataFrame(X) if np.ndim(X) == 2 else pandas.Series(X)


FORMS = {
    "Python's": (80, list),
    "objects": (80, lambda X: np.array(X, object)),
    "int64": (60, np.array),
    "uint64": (62, lambda X: np.array(X, np.uint64)),
    "pandas": (60, frame),
}
CALLS = {
    "ils": intlsq.ils,
    "Solver": lambda B, y, **model: intlsq.Solver(B, **model).solve(y),
    "solve_many": lambda B, y, **model: intlsq.solve_many(B, np.array([y], object), **model),
    "a stack": lambda B, y, **model: intlsq.solve_many([np.asarray(B)], [np.asarray(y)], **model),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("model", [{}, {"bounds": (0, 1)}, {"cov": np.eye(5)}])
def test_a_knapsack(call, form, model):
    bits, convert = FORMS[form]
    result = CALLS[call](*map(convert, knapsack(bits)), **model)
    assert np.all(result.optimal)
    assert (result.z.ravel().tolist(), result.rss) == (PLANTED, 3)


def test_beside_floats_and_in_a_sparse_matrix():
    B, y = knapsack(60)
    assert intlsq.ils([B[0], *np.eye(4)], [y[0], 0.0, 0, 0, 0]).z.tolist() == PLANTED
    assert intlsq.ils(scipy.sparse.csr_array(np.array(B)), y).z.tolist() == PLANTED


def test_in_a_complex_problem():
    B, y = knapsack(80)
    y[1] = 0.25j
    assert intlsq.ils(B, y).z.tolist() == PLANTED
    assert intlsq.solve_many(B, [y]).z.tolist() == [PLANTED]


def test_only_in_y():
    long = 2**60 + 1
    assert intlsq.ils([[1]], [long]).z.tolist() == [long]
    assert intlsq.solve_many([[1]], np.array([[3], [long]])).z.tolist() == [[3], [long]]


def test_in_the_real_columns():
    # The floats of A and B are the same column.
    result = intlsq.mils([[2**60 + 1], [2**60]], [[2**60], [2**60]], [5 * 2**60 + 2, 5 * 2**60])
    assert (result.x.tolist(), result.z.tolist(), result.rss) == ([2], [3], 0)


def test_dependence_is_judged_by_every_digit():
    w = 2**60 + 1
    with pytest.raises(intlsq.RankError):
        intlsq.ils([[w, 3 * w], [1, 3]], [1, 1])


def test_a_checkpoint_knows_the_last_digit(tmp_path):
    B, y = knapsack(80)
    intlsq.ils(B, y, checkpoint=tmp_path / "saved")
    y[0] += 1
    with pytest.raises(intlsq.InputError, match="another problem"):
        intlsq.ils(B, y, checkpoint=tmp_path / "saved")


def test_a_long_bound_cuts_off_no_point():
    # Its float is 2^60, and z[0] = 2^60 + 1 fits exactly; the best point below is far off.
    top = 2**60 + 1
    with pytest.raises(intlsq.PrecisionError, match="bound beyond"):
        intlsq.ils([[1, 0], [10**9, -(10**15)]], [top, 10**9 * (top % 10**6)], bounds=(None, top))
