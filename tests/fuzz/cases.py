"""Draw calls that combine awkward features. A new option is one more function in FEATURES."""

import sys
import zlib
from dataclasses import dataclass, field

import numpy as np

MOST_UNKNOWNS = 12


@dataclass
class Case:
    """One call, and how to interrupt it.

    Attributes:
        planted: A point near which y lies, and which the constraints usually allow.
        model: The keywords that describe the problem, as `Solver` takes them.
        search: The keywords that say which points are wanted.
        stops: A call is made with each of these limits, before the one that has none.
        tags: The features that were drawn.
    """

    B: np.ndarray = None
    y: np.ndarray = None
    planted: np.ndarray = None
    model: dict = field(default_factory=dict)
    search: dict = field(default_factory=dict)
    stops: list = field(default_factory=list)
    has_checkpoint: bool = False
    entry: str = "function"
    tags: list = field(default_factory=list)

    @property
    def is_complex(self):
        return np.iscomplexobj(self.planted)


def draw(seed, index):
    """Return a case. Each feature has a stream of its own, so a new one leaves the others be."""
    case = Case()
    for feature, chance in FEATURES:
        rng = np.random.default_rng([seed, index, zlib.crc32(feature.__name__.encode())])
        if rng.random() < chance:
            feature(rng, case)
            case.tags += [feature.__name__] * (chance < 1)
    return case


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def matrix(rng, case):
    is_complex = rng.random() < 0.1
    # Few unknowns meet the same faults in less time, so they are drawn more often.
    n = int(rng.integers(1, MOST_UNKNOWNS // (1 + is_complex) + 1, pick(rng, 1, 2, 2)).min())
    m = n + int(rng.integers(0, 4)) if rng.random() < 0.8 else int(rng.integers(1, n + 1))
    B = rng.standard_normal((2, m, n))
    B = pick(rng, B, B, B.round(2), abs(B).round(1), np.rint(3 * B))
    z = np.rint(pick(rng, 1, 3, 30) * rng.standard_normal((2, n))).astype(int)
    case.B, case.planted = (v[0] + 1j * v[1] if is_complex else v[0] for v in (B, z))
    case.tags += ["complex"] * is_complex + ["wide"] * (m < n)


def sparse(rng, case):
    mask = pick(rng, np.eye(*case.B.shape), rng.random(case.B.shape) < 0.4)
    case.B = case.B * mask + np.eye(*case.B.shape)


def dependent_column(rng, case):
    first, second, third = rng.integers(case.B.shape[1], size=3)
    case.B[:, first] = pick(rng, 1, -1, 2, 0.3) * case.B[:, second]
    case.B[:, first] += pick(rng, 0, 1) * case.B[:, third]


def zero_column(rng, case):
    case.B[:, rng.integers(case.B.shape[1])] = 0


def ill_conditioned(rng, case):
    U, values, V = np.linalg.svd(case.B, full_matrices=False)
    case.B = U * (values * np.logspace(0, -rng.uniform(2, 10), len(values))) @ V


def column_scales(rng, case):
    case.B = case.B * 10.0 ** (pick(rng, 1, 2, 4) * rng.integers(-2, 3, case.B.shape[1]))


def row_scales(rng, case):
    case.B = case.B * 10.0 ** (pick(rng, 1, 3) * rng.integers(-2, 3, (len(case.B), 1)))


def target(rng, case):
    noise = rng.standard_normal((2, len(case.B)))
    noise = noise[0] + 1j * noise[1] if case.is_complex else noise[0]
    shift = pick(rng, 0, 0, 0.5, 5) * rng.standard_normal(len(case.planted))
    y = case.B @ (case.planted + shift) + pick(rng, 0, 0.01, 0.3, 1, 20) * noise
    case.y = pick(rng, y, y, y.round(1))


def tiny_entry(rng, case):
    case.y[rng.integers(len(case.y))] = pick(rng, 1e-30, 1e-150, 5e-324)


def overall_scale(rng, case):
    scale = pick(rng, 1e-60, 1e-12, 1e12, 1e60)
    case.B, case.y = case.B * scale, case.y * scale


def long_integers(rng, case):
    if case.is_complex:
        return
    bits, dtype = pick(rng, (55, np.int64), (80, object), (200, object))
    planted = case.planted.astype(object)
    B = np.rint(3 * rng.standard_normal(case.B.shape)).astype(int).astype(object)
    for i in range(pick(rng, 1, 1, len(B))):
        B[i] = [int.from_bytes(rng.bytes(32)) >> (256 - bits) for _ in planted]
    y = B @ planted + rng.integers(-2, 3, len(B)).astype(object)
    case.B, case.y = B.astype(dtype), y.astype(dtype if max(abs(y)) < 2**63 else object)


def real_unknowns(rng, case):
    k = int(rng.integers(1, 3))
    more = pick(rng, 0, k, k)
    extra = rng.standard_normal((more, case.B.shape[1])).round().astype(int)
    case.B = np.vstack([case.B, extra])
    case.y = np.append(case.y, extra @ case.planted)
    A = rng.standard_normal((len(case.B), k))
    case.model["A"] = pick(rng, A, np.vander(np.arange(len(A)), k))


def _range(rng, kind, value):
    """Return bounds of that kind around a value."""
    below, above = rng.integers(0, 3, 2).tolist()
    far, huge = pick(rng, 20, 1000, 10**5), pick(rng, 1e9, 1e15, sys.maxsize, 1e20, 1e300)
    return {
        "none": (-np.inf, np.inf),
        "lower": (value - below, np.inf),
        "upper": (-np.inf, value + above),
        "binary": (value - below % 2, value - below % 2 + 1),
        "narrow": (value - below - pick(rng, 0, 0.4), value + above),
        "wide": pick(rng, (value - below, value + far), (value - far, value + far)),
        "huge": pick(rng, (value - below, huge), (-huge, huge)),
    }[kind]


def bounds(rng, case):
    every = ["none", "lower", "upper", "binary", "narrow", "wide", "huge"]
    one = pick(rng, *every[1:])
    kinds = pick(rng, every, every[:-1], [one], [one], ["none", one], ["none", one])
    centre = case.planted + pick(rng, 0, 0, 0, 4) * rng.integers(-1, 2, len(case.planted))
    real, imaginary = (
        np.array([_range(rng, pick(rng, *kinds), value) for value in part], float).T
        for part in (centre.real, centre.imag)
    )
    if case.is_complex:
        real = real.astype(complex)
        real.imag = imaginary
    case.model["bounds"] = tuple(real)


def equalities(rng, case):
    n = len(case.planted)
    C = rng.integers(-3, 4, (int(rng.integers(1, min(n, 3) + 1)), n))
    C = pick(rng, C, abs(C), C % 2, np.ones((1, n), int), C * rng.integers(1, 30, n))
    if case.is_complex:
        C = C + pick(rng, 0, 1j) * rng.integers(-1, 2, C.shape)
    case.model["equality"] = C, C @ case.planted + pick(rng, 0, 0, 0, 1, 7)


def weights(rng, case):
    w = rng.uniform(0.5, 2, len(case.B))
    case.model["weights"] = pick(rng, w, w**20, np.rint(2 * w - 1))


def covariance(rng, case):
    m = len(case.B)
    X = rng.standard_normal((m, m))
    full = X @ X.T + pick(rng, 1, 1e-6) * np.eye(m)
    case.model.pop("weights", None)
    case.model["cov"] = pick(rng, np.diag(rng.uniform(0.5, 2, m)), (full + full.T) / 2)


def several_points(rng, case):
    case.search["p"] = pick(rng, 2, 2, 3, 5, 20)


def radius(rng, case):
    residual = (case.y - case.B.astype(object) @ case.planted.astype(object)).astype(complex)
    case.search["max_rss"] = float(pick(rng, 0, 0.5, 1, 2) * np.sum(abs(residual) ** 2))
    # Narrow bounds on few unknowns keep the list of all points short.
    lo, hi = case.model.get("bounds", (-np.inf, np.inf))
    if not case.is_complex and np.log1p(hi - lo).sum() < 7 and rng.random() < 0.5:
        case.search["p"] = None


def gap(rng, case):
    case.search |= pick(rng, {"gap": 1e-6}, {"gap": 0.05}, {"gap": 0.6}, {"abs_gap": 0.5})


def start(rng, case):
    near = case.planted + rng.integers(-1, 2, (pick(rng, 1, 3), len(case.planted)))
    case.search["start"] = pick(rng, case.planted, near[0], near[0] + 0.4, 1000 * near[0], near)


def stops(rng, case):
    for _ in range(rng.integers(1, 4)):
        kind = pick(rng, "node_limit", "node_limit", "reports")
        case.stops.append({kind: pick(rng, 0, 1, 3, 10, 40, 300)})


def checkpoint(rng, case):
    case.has_checkpoint = True


def other_entry(rng, case):
    case.entry = pick(rng, "solver", "batch")


FEATURES = [
    (matrix, 1),
    (sparse, 0.15),
    (dependent_column, 0.12),
    (zero_column, 0.05),
    (ill_conditioned, 0.12),
    (column_scales, 0.12),
    (row_scales, 0.06),
    (target, 1),
    (tiny_entry, 0.02),
    (overall_scale, 0.03),
    (long_integers, 0.04),
    (real_unknowns, 0.2),
    (bounds, 0.8),
    (equalities, 0.3),
    (weights, 0.15),
    (covariance, 0.15),
    (several_points, 0.35),
    (radius, 0.15),
    (gap, 0.1),
    (start, 0.1),
    (stops, 0.2),
    (checkpoint, 0.15),
    (other_entry, 0.15),
]
