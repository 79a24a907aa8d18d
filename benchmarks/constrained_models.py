"""Applications with linear constraints or bounded real unknowns."""

import numpy as np
from scipy.optimize import LinearConstraint

INF = np.inf


def _market(n, g):
    loadings = np.column_stack([g.normal(1, 0.3, n) * 0.16, g.normal(0, 0.06, (n, 4))])
    risk = np.linalg.cholesky(loadings @ loadings.T + np.diag(g.uniform(0.15, 0.35, n) ** 2)).T
    return (
        risk,
        np.round(np.exp(g.normal(4.3, 0.9, n)), 2),
        600.0 * n * g.dirichlet(np.full(n, 3.0)),
    )


def budget(n, g):
    """Whole shares with the least tracking variance, spending at most 98% of the target's value."""
    risk, price, target = _market(n, g)
    return {
        "B": risk * price,
        "y": risk @ target,
        "bounds": (0, INF),
        "constraints": LinearConstraint(price, -INF, 0.98 * target.sum()),
    }


def allocation(n, g):
    """Whole shares nearest to target amounts, within the cash."""
    _, price, target = _market(n, g)
    return {
        "B": np.diag(price),
        "y": target,
        "bounds": (0, INF),
        "constraints": LinearConstraint(price, -INF, 0.99 * target.sum()),
    }


def staffing(n, g):
    """People on n overlapping shifts, to match the demand in 48 half hours, under two caps."""
    start, length = g.integers(0, 48, n), g.integers(8, 18, n)
    demand = 25 + 15 * np.sin(np.arange(48) / 7.6) + 3 * g.standard_normal(48)
    caps = LinearConstraint(np.vstack([length, length < 12]), -INF, [0.93 * demand.sum(), 25])
    return {
        "B": 1.0 * ((np.arange(48)[:, None] - start) % 48 < length),
        "y": demand,
        "bounds": (0, 8),
        "constraints": caps,
    }


def holdings(n, g):
    """Least variance from weights in whole percent, each 0 or 2 to 20, with at most 8 held."""
    risk, one, none, each = _market(n, g)[0], np.eye(n), np.zeros(n), np.ones(n)
    rows = np.vstack(
        [
            np.hstack([one, -20 * one]),
            np.hstack([-one, 2 * one]),
            np.r_[none, each],
            np.r_[each, none],
        ]
    )
    limits = LinearConstraint(rows, np.r_[np.full(2 * n + 1, -INF), 100], np.r_[none, none, 8, 100])
    return {
        "B": np.hstack([risk, 0 * one]),
        "y": none,
        "bounds": (0, np.r_[20 * each, each]),
        "constraints": limits,
    }


def quota(n, g):
    """The least weighted sum of squares of counts that must reach a total."""
    return {
        "B": np.diag(g.integers(1, 3, n) * 1.0),
        "y": np.zeros(n),
        "bounds": (0, INF),
        "constraints": LinearConstraint(np.ones(n), 2 * n // 3, INF),
    }


def catalogue(n, g):
    """A regression whose n coefficients come from an uneven list: one binary for each choice."""
    X = g.standard_normal((3 * n, n))
    one_each = np.kron(np.eye(n, dtype=int), np.ones(5, int)), np.ones(n, int)
    return {
        "B": np.kron(X, [1, 2.2, 4.7, 10, 22]),
        "y": X @ g.uniform(1, 22, n),
        "bounds": (0, 1),
        "equality": one_each,
    }


def mixture(n, g):
    """A spectrum from whole counts of n lines and non-negative amounts of six backgrounds."""
    t = np.linspace(0, 1, 8 * n)[:, None]
    B, A = (
        np.exp(-(((t - g.uniform(0, 1, n)) * n) ** 2)),
        np.exp(-((3 * (t - np.linspace(0, 1, 6))) ** 2)),
    )
    y = B @ g.integers(0, 5, n) + A @ [2, 0, 0, 1.5, 0, 0] + 0.4 * g.standard_normal(8 * n)
    return {"A": A, "B": B, "y": y, "bounds": (0, INF), "x_bounds": (0, INF)}


def subset(n, g):
    """The best 5 of n real coefficients, each within ±4: z says which are used."""
    X, one = g.standard_normal((4 * n, n)) + 0.6 * g.standard_normal((4 * n, 1)), np.eye(n)
    rows = np.vstack(
        [np.hstack([one, -4 * one]), np.hstack([-one, -4 * one]), np.r_[np.zeros(n), np.ones(n)]]
    )
    y = X[:, :7] @ g.uniform(0.5, 2, 7) + 1.5 * g.standard_normal(4 * n)
    return {
        "A": X,
        "B": 0 * X,
        "y": y,
        "bounds": (0, 1),
        "constraints": LinearConstraint(rows, -INF, np.r_[np.zeros(2 * n), 5]),
    }


FAMILIES = (budget, allocation, staffing, holdings, quota, catalogue, mixture, subset)
