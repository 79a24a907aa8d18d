"""Expectation propagation (Minka; Céspedes and others for MIMO): a Gaussian for integer unknowns.

Points have the weight exp(-excess / 2T) at a temperature T. Each unknown's restriction to the
integers of its range is replaced by a Gaussian site, such that its marginal keeps its mean and
variance. A beam that ranks partial points by that Gaussian looks ahead to the unknowns to come.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ...model.linalg import inverse_definite
from ...model.numbers import Floats

# Each update goes this part of the way; whole ones make the sites oscillate.
DAMPING = 0.5
# No marginal is made narrower than this, so that a beam may still overrule it.
LEAST_VARIANCE = 0.05
# A marginal is summed over so many values on each side of its peak.
HALF_GRID = 12
# Sites keep at least this part of G's diagonal, which lets dependent columns factor.
LEAST_PRECISION = 1e-12


class Quadratic(NamedTuple):
    """v'Gv - 2b'v for integer steps low <= v <= high, which include 0."""

    G: Floats
    b: Floats
    low: Floats
    high: Floats


class Sites(NamedTuple):
    """Each unknown's term precision v² - 2 pull v."""

    precision: Floats
    pull: Floats


class Gaussian(NamedTuple):
    """The inverse and the optimum of a quadratic with its sites added."""

    covariance: Floats
    mean: Floats


def gaussian_of(quadratic: Quadratic, sites: Sites) -> Gaussian:
    """Return the Gaussian that the sites give. It may raise LinAlgError."""
    covariance = inverse_definite(quadratic.G + np.diag(sites.precision))
    return Gaussian(covariance, covariance @ (quadratic.b + sites.pull))


def fit_sites(
    quadratic: Quadratic, temperature: float, passes: int
) -> Generator[None, None, Sites]:
    """Return the sites after so many passes, and yield after each."""
    least = LEAST_PRECISION * quadratic.G.diagonal() + 1e-300
    sites = _barrier_sites(quadratic, temperature, least)
    for _ in range(passes):
        covariance, mean = gaussian_of(quadratic, sites)
        marginal = 1 / covariance.diagonal()
        cavity = Sites(marginal - sites.precision, marginal * mean - sites.pull)
        true_mean, variance = _moments(cavity, quadratic, temperature)
        precision = temperature / np.maximum(variance, LEAST_VARIANCE) - cavity.precision
        precision = np.maximum(precision, 1e-6 * marginal + least)
        pull = (precision + cavity.precision) * true_mean - cavity.pull
        sites = Sites(
            sites.precision + DAMPING * (precision - sites.precision),
            sites.pull + DAMPING * (pull - sites.pull),
        )
        yield
    return sites


def _barrier_sites(quadratic: Quadratic, temperature: float, least: Floats) -> Sites:
    """Return the sites of a logarithmic barrier one step outside the bounds, expanded at 0."""
    below = 1 / (1 - quadratic.low)
    above = 1 / (1 + quadratic.high)
    return Sites(temperature * (below**2 + above**2) + least, temperature * (below - above) / 2)


def _moments(cavity: Sites, quadratic: Quadratic, temperature: float) -> tuple[Floats, Floats]:
    """Return the mean and the variance of each cavity on the integers of its range."""
    a = np.maximum(cavity.precision / temperature, 1e-12)[:, None]
    pull = (cavity.pull / temperature)[:, None]
    low, high = quadratic.low[:, None], quadratic.high[:, None]
    peak = np.clip(pull / a, low, high)
    # The weight has fallen to nothing so far from the peak, by curvature or by slope.
    reach = np.minimum(5 / np.sqrt(a), 12 / (np.abs(pull - a * peak) + 1e-300))
    stride = np.maximum(np.floor(np.minimum(reach, high - low) / (HALF_GRID / 2)), 1.0)
    peak = np.rint(peak)
    offsets = stride * np.arange(-HALF_GRID, HALF_GRID + 1)
    inside = (low <= peak + offsets) & (peak + offsets <= high)
    weights = np.exp(np.where(inside, -offsets * (a * (peak + offsets / 2) - pull), -np.inf))
    weights /= weights.sum(axis=1, keepdims=True)
    shift = (weights * offsets).sum(axis=1)
    return peak[:, 0] + shift, (weights * offsets**2).sum(axis=1) - shift**2
