"""Problems as people outside GNSS bring them, at their sizes.

`dense("teams-200", seed)` returns the keyword arguments of `intlsq.ils` or `intlsq.mils`.
"""

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp

from . import constrained_models

INF = np.inf
eye = sp.eye_array


def _margins(rows, columns):
    return sp.vstack(
        [sp.kron(eye(rows), np.ones((1, columns))), sp.kron(np.ones((1, rows)), eye(columns))]
    ).tocsr()


def foods(n, g):
    """Servings of n foods that meet four nutrient targets, all given to one decimal."""
    grams = np.round(g.gamma(1.2, [[9], [18], [6]], (3, n)), 1)
    B = np.vstack([np.round([4, 4, 9] @ grams + g.normal(0, 4, n)), grams])
    return {"B": B, "y": np.round(B @ g.multinomial(25, np.full(n, 1 / n)), 1), "bounds": (0, INF)}


def census(n, g):
    """How many families of each of n types give an area's 15 counts?"""
    size = g.choice(6, n, p=[0.15, 0.25, 0.25, 0.2, 0.1, 0.05])
    B = np.vstack(
        [np.array([g.multinomial(s + 1, np.full(9, 1 / 9)) for s in size]).T, np.eye(6)[size].T]
    )
    return {"B": B, "y": B @ g.multinomial(150, np.full(n, 1 / n)), "bounds": (0, INF)}


def invoices(n, g):
    """Which of n amounts with two decimals add up to a payment?"""
    cents = np.rint(g.lognormal(11, 0.9, n))
    return {
        "B": cents[None] / 100,
        "y": np.array([cents[g.choice(n, n // 3, replace=False)].sum() / 100]),
        "bounds": (0, 1),
    }


def pick(n, g):
    """One price from each of n lists of 30, to add up to a sum."""
    cents = g.integers(100, 100_000, (n, 30))
    one_each = np.kron(np.eye(n, dtype=int), np.ones(30, int)), np.ones(n, int)
    total = cents[np.arange(n), g.integers(0, 30, n)].sum()
    return {
        "B": cents.reshape(1, -1) / 100,
        "y": np.array([total / 100]),
        "bounds": (0, 1),
        "equality": one_each,
    }


def teams(n, g):
    """Put n students in equal groups of 20 with like totals of four scores."""
    scores, groups = np.clip(np.rint(g.normal(70, 14, (4, n))), 0, 100), n // 20
    totals = np.r_[np.full(groups, 20), np.ones(n, int)]
    return {
        "B": sp.kron(eye(groups), scores).tocsr(),
        "y": np.tile(scores.sum(1) / groups, groups),
        "bounds": (0, 1),
        "equality": (_margins(groups, n), totals),
    }


def households(n, g):
    """Whole weights for sample households, near their real ones, that match 12 census totals."""
    traits, w = g.poisson(g.uniform(0.2, 1.2, (12, 1)), (12, n)), g.gamma(2, 1.5, n)
    return {
        "B": np.vstack([3 * traits, np.eye(n)]),
        "y": np.r_[3 * np.rint(traits @ w), w],
        "bounds": (0, INF),
    }


def deblur(side, g):
    """A black and white picture from a blurred, noisy copy."""
    B = np.kron(*2 * [sl.convolution_matrix([0.25, 0.5, 0.25], side, "same")])
    picture = B @ B @ g.standard_normal(side * side) > 0
    return {
        "B": B,
        "y": B @ picture + 0.12 * g.standard_normal(side * side),
        "bounds": (0, 1),
    }


def quantise(n, g):
    """One row of a network layer in 3 bits, judged on correlated inputs."""
    X = (
        g.standard_normal((4 * n, n))
        * np.arange(1, n + 1) ** -0.6
        @ np.linalg.qr(g.standard_normal((n, n)))[0]
    )
    w = g.standard_normal(n)
    return {"B": X, "y": X @ (w / np.abs(w).max() * 4 - 0.5), "bounds": (-4, 3)}


def noisy(n, g):
    """A binary fit whose target has little to do with the columns."""
    B = g.standard_normal((2 * n, n))
    return {"B": B, "y": B @ np.full(n, 0.5) + 2 * g.standard_normal(2 * n), "bounds": (0, 1)}


def index(n, g):
    """Whole shares of n stocks that follow an index of more stocks over 290 weeks."""
    returns = g.normal(0.002, 0.02, (290, 1)) * g.normal(1, 0.3, 2 * n) + g.normal(
        0, 0.03, (290, 2 * n)
    )
    prices = np.round(np.exp(g.normal(3.5, 0.8, 2 * n) + np.cumsum(returns, axis=0)), 2)
    return {"B": prices[:, :n], "y": prices @ g.uniform(20, 200, 2 * n), "bounds": (0, INF)}


FAMILIES = (foods, census, invoices, pick, teams, households, deblur, quantise, noisy, index)
GROUPS = {
    "constrained": [
        "budget-30", "budget-60", "allocation-30", "allocation-100", "staffing-30", "staffing-50",
        "holdings-30", "quota-60", "catalogue-30", "mixture-30", "subset-30",
    ],
    # An exact fit exists, among far more columns than rows.
    "exact fit": ["foods-50", "foods-200", "census-150", "census-400", "invoices-100", "pick-20"],
    # Too large to prove quickly, so the point at the time limit is what counts.
    "large": [
        "teams-200", "households-200", "households-1000", "deblur-24", "quantise-128",
        "quantise-512", "noisy-90", "noisy-300", "index-90", "index-220",
    ],
}  # fmt: skip


def dense(name, seed=0):
    family, size = name.split("-")
    make = next(make for make in FAMILIES + constrained_models.FAMILIES if make.__name__ == family)
    given = make(int(size), np.random.default_rng([seed, int(size)]))
    given["B"] = _dense(given["B"])
    if "equality" in given:
        given["equality"] = _dense(given["equality"][0]), given["equality"][1]
    return given


def _dense(X):
    return X.toarray() if sp.issparse(X) else X
