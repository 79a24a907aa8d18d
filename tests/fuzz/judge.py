"""Rule on a result. A new promise of the library is one more function in CHECKS."""

import math

from flint import fmpq

from .exact import rational
from .rivals import RivalSearch

PROVED = ("optimal", "infeasible")
# Nine digits are asked of a reported number, unless it is far below the last bit of the data.
TOLERANCE = fmpq(1, 10**9)
NEGLIGIBLE = fmpq(1, 2**140)
ROUNDING = fmpq(1, 2**90)  # of the squared data, which a fit to rounding stays below
UNDERFLOW = fmpq(1, 2**1022)


class Wrong(Exception):
    """A result says something that is not so."""


def require(condition, complaint):
    if not condition:
        raise Wrong(complaint)


class Claim:
    """A result beside its exact problem.

    Attributes:
        is_fully_judged: Whether every search for a better point ran to its end.
    """

    def __init__(self, case, problem, result):
        self.problem, self.result = problem, result
        self.p = case.search.get("p", 1)
        max_rss = case.search.get("max_rss")
        self.max_rss = None if max_rss is None else rational(max_rss)
        self.gap, self.abs_gap = (case.search.get(name, 0.0) for name in ("gap", "abs_gap"))
        self.points = problem.points(result.candidates.z)
        self.rss = [problem.rss(z) for z in self.points]
        self.start = (self.points or problem.points(case.planted[None, :]))[0]
        self.is_fully_judged = True

    def rivals(self, radius):
        """Yield the feasible points with at most that rss."""
        search = RivalSearch(self.problem, radius, self.start)
        yield from search.points()
        self.is_fully_judged &= search.is_complete

    def just_below(self, rss):
        """Return a number that parts this rss from every smaller one."""
        return rss - fmpq(1, self.problem.H.numer_denom()[1])


def points_are_feasible(claim):
    require(all(map(claim.problem.allows, claim.points)), "a point is infeasible")
    require(len(set(claim.points)) == len(claim.points), "a point is repeated")
    require(claim.p is None or len(claim.points) <= claim.p, "there are too many points")
    if claim.max_rss is not None:
        require(all(rss <= claim.max_rss for rss in claim.rss), "a point is beyond max_rss")


def values_are_right(claim):
    found = claim.result.candidates
    for z, x, reported, rss in zip(claim.points, found.x, found.rss, claim.rss, strict=True):
        if reported == math.inf:
            require(rss > 2**1023, "an rss is infinite")
            continue
        with_x, size = claim.problem.rss_with(x, z)
        allowed = TOLERANCE * rss + NEGLIGIBLE * size + UNDERFLOW
        require(abs(rational(reported) - rss) <= allowed, "an rss is inaccurate")
        require(with_x - rss <= allowed + TOLERANCE**2 * size, "an x is not the best")


def lower_bound_is_true(claim):
    result = claim.result
    if claim.points:
        require(result.lower_bound <= result.candidates.rss[0], "lower_bound is above the rss")
    if result.status in PROVED or result.lower_bound <= 0:
        return
    radius = claim.max_rss
    if result.lower_bound < math.inf:
        bound = rational(result.lower_bound) * (1 - TOLERANCE)
        radius = bound if radius is None else min(radius, bound)
    require(next(claim.rivals(radius), None) is None, "a point is below lower_bound")


def proof_is_true(claim):
    if claim.result.status not in PROVED:
        return
    require(bool(claim.points) == (claim.result.status == "optimal"), "the status is wrong")
    require(claim.rss == sorted(claim.rss), "the points are out of order")
    is_full = len(claim.points) == claim.p
    listed = set(claim.points)
    for z in claim.rivals(claim.just_below(claim.rss[-1]) if is_full else claim.max_rss):
        require(z in listed, f"{claim.result.status.name} overlooks {list(z)}")


def gap_is_true(claim):
    if claim.result.status != "within_gap":
        return
    require(len(claim.points) == claim.p, "WITHIN_GAP has too few points")
    last = max(claim.rss)
    margin = max(rational(claim.gap) * last, rational(claim.abs_gap))
    sizes = [
        claim.problem.rss_with(x, z)[1]
        for x, z in zip(claim.result.candidates.x, claim.points, strict=True)
    ]
    if last <= ROUNDING * max(sizes):
        return
    require(margin > 0, "WITHIN_GAP, though no gap was asked for")
    listed = set(claim.points)
    for z in claim.rivals(claim.just_below(last) - margin):
        require(z in listed, f"WITHIN_GAP overlooks {list(z)}")


CHECKS = [points_are_feasible, values_are_right, lower_bound_is_true, proof_is_true, gap_is_true]


def judge(case, problem, result):
    """Raise Wrong, or return whether the result was fully judged."""
    claim = Claim(case, problem, result)
    for check in CHECKS:
        check(claim)
    return claim.is_fully_judged


def is_beyond_int64(case, problem, witnesses):
    """Return whether these points prove that int64 cannot hold the answer."""
    points = [tuple(z) for z in witnesses.tolist()]
    radius = max(map(problem.rss, points))
    if not all(map(problem.allows, points)) or float(radius) > case.search.get("max_rss", math.inf):
        return False
    search = RivalSearch(problem, radius, points[0])
    search.lo = [-(2**63) if v is None else max(v, -(2**63)) for v in search.lo]
    search.hi = [2**63 if v is None else min(v, 2**63) for v in search.hi]
    as_good = set()
    for z in search.points():
        as_good.add(z)
        if len(as_good) == len(set(points)):
            return False
    return search.is_complete
