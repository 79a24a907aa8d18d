"""What a solve returns, and what it tells a progress callback on the way."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import NoSolutionError


class Status(enum.StrEnum):
    """Why a search ended."""

    OPTIMAL = "optimal"
    """Every candidate is proved."""
    INFEASIBLE = "infeasible"
    """It is proved that no point meets the constraints and `max_rss`."""
    TIME_LIMIT = "time_limit"
    """`time_limit` ran out first."""
    NODE_LIMIT = "node_limit"
    """`node_limit` ran out first."""
    STOPPED = "stopped"
    """The progress callback or Ctrl-C stopped the search."""
    WITHIN_GAP = "within_gap"
    """No unseen point beats the last candidate by more than `gap` or `abs_gap`, or by rounding."""


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is told, up to 20 times a second. It returns True to stop.

    Attributes:
        nodes: Tree nodes visited so far.
        seconds: Time since the call began.
        fraction: An estimate of the part of the work that is done, from 0 to 1.
        rss: The least residual found so far, or infinity.
        lower_bound: No feasible point has a smaller rss.
    """

    nodes: int
    seconds: float
    fraction: float
    rss: float
    lower_bound: float = 0.0

    @property
    def gap(self) -> float:
        """As `Result.gap`, so far."""
        return float(_gap(self.rss, self.lower_bound))


@dataclass(frozen=True, eq=False)
class Candidates:
    """The p best points, best first, in read-only arrays.

    Attributes:
        z: Integer unknowns, (p, n).
        x: Real unknowns, (p, k).
        rss: Squared residual norms, (p,).
    """

    z: NDArray[Any]
    x: NDArray[Any]
    rss: NDArray[np.float64]

    def __post_init__(self) -> None:
        for array in (self.z, self.x, self.rss):
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.rss)

    def __reduce__(self) -> tuple[Any, ...]:
        return Candidates, (self.z, self.x, self.rss)


class _Outcome:
    """Four values that cannot be rebound."""

    __slots__ = ("_source",)
    # The values, or a function and its arguments that give them: on the smallest problems,
    # making the arrays costs as much as solving.
    _source: Any

    def __init__(self, candidates: Candidates, status: Any, lower_bound: Any, nodes: Any) -> None:
        self._source = (candidates, status, lower_bound, nodes)

    @property
    def _fields(self) -> Any:
        source = self._source
        if callable(source[0]):
            source = self._source = source[0](*source[1:])
        return source

    @property
    def candidates(self) -> Candidates:
        """The p best points, best first."""
        return self._fields[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._fields


class Result(_Outcome):
    """The outcome of one problem. It is immutable and picklable."""

    __slots__ = ()

    @property
    def z(self) -> NDArray[Any]:
        """The best integer point: int64 (n,), or complex128 for a complex problem."""
        return self._found().z[0]

    @property
    def x(self) -> NDArray[Any]:
        """The real unknowns that go with `z`, (k,); empty without A."""
        return self._found().x[0]

    @property
    def rss(self) -> float:
        """The whole squared residual norm at `z` and `x`, not halved."""
        return float(self._found().rss[0])

    @property
    def status(self) -> Status:
        """Why the search ended."""
        return self._fields[1]

    @property
    def optimal(self) -> bool:
        """True only when every candidate is proved."""
        return self.status is Status.OPTIMAL

    @property
    def lower_bound(self) -> float:
        """No feasible point has a smaller rss."""
        return self._fields[2]

    @property
    def gap(self) -> float:
        """(rss - lower_bound) / rss: 0 once proved, and infinite while there is no point."""
        if self.status in (Status.OPTIMAL, Status.INFEASIBLE):
            return 0.0
        return float(_gap(self.rss if len(self.candidates) else np.inf, self.lower_bound))

    @property
    def nodes(self) -> int:
        """The number of tree nodes visited."""
        return self._fields[3]

    def _found(self) -> Candidates:
        if not len(self.candidates):
            _no_solution("there is no best point", self.status)
        return self.candidates

    def _shown(self) -> dict[str, Any]:
        shown: dict[str, Any] = {"status": self.status.name}
        if len(self.candidates):
            shown |= {"z": _brief(self.z), "x": _brief(self.x), "rss": f"{self.rss:.10g}"}
            if not self.x.size:
                del shown["x"]
        if not self.optimal:
            shown["lower_bound"] = f"{self.lower_bound:.10g}"
            if len(self.candidates):
                shown["gap"] = f"{self.gap:.3g}"
        return shown | {"candidates": len(self.candidates), "nodes": self.nodes}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value}" for name, value in self._shown().items())
        return f"{type(self).__name__}({shown})"


class BatchResult(_Outcome):
    """The outcomes of N problems: the fields of a `Result`, with a leading axis of N.

    Where a problem has fewer than p candidates, its other rows of `candidates` hold z = 0,
    x = NaN and rss = infinity. Reading `z`, `x` or `rss` needs a point for every problem.
    """

    __slots__ = ()

    def __init__(self, candidates: Candidates, status: Any, lower_bound: Any, nodes: Any) -> None:
        super().__init__(candidates, status, lower_bound, nodes)
        for array in self._fields[1:4]:
            array.setflags(write=False)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def z(self) -> NDArray[Any]:
        """The best integer points, (N, n)."""
        return self._found().z[:, 0]

    @property
    def x(self) -> NDArray[Any]:
        """The real unknowns that go with `z`, (N, k)."""
        return self._found().x[:, 0]

    @property
    def rss(self) -> NDArray[np.float64]:
        """The least squared residual norms, (N,)."""
        return self._found().rss[:, 0]

    @property
    def status(self) -> NDArray[np.object_]:
        """Each problem's `Status`, (N,)."""
        return self._fields[1]

    @property
    def optimal(self) -> NDArray[np.bool_]:
        """Whether each problem's candidates are proved, (N,)."""
        return self.status == Status.OPTIMAL

    @property
    def lower_bound(self) -> NDArray[np.float64]:
        """A bound below each problem's least rss, (N,)."""
        return self._fields[2]

    @property
    def gap(self) -> NDArray[np.float64]:
        """Each problem's `Result.gap`, (N,)."""
        is_proved = self.optimal | (self.status == Status.INFEASIBLE)
        return np.where(is_proved, 0.0, _gap(self.candidates.rss[:, 0], self.lower_bound))

    @property
    def nodes(self) -> NDArray[np.int64]:
        """The nodes visited for each problem, (N,)."""
        return self._fields[3]

    def _found(self) -> Candidates:
        # A proved point may have an infinite rss too, by overflow.
        for index in np.flatnonzero(self.candidates.rss[:, 0] == np.inf):
            if self.status[index] is not Status.OPTIMAL:
                _no_solution(f"problem {index} has no best point", self.status[index])
        return self.candidates

    def __repr__(self) -> str:
        counts = {status.name: int(np.sum(self.status == status)) for status in Status}
        shown = "".join(f", {name}={count}" for name, count in counts.items() if count)
        return f"BatchResult(problems={len(self)}{shown})"


def _gap(rss: ArrayLike, lower_bound: ArrayLike) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        gap = np.subtract(rss, lower_bound) / np.abs(rss)
    return np.where(np.isinf(rss), np.inf, np.where(np.equal(rss, lower_bound), 0.0, gap))


def _brief(vector: NDArray[Any]) -> str:
    return np.array2string(vector, separator=", ", threshold=20, max_line_width=1000)


def _no_solution(what: str, status: Status) -> NoReturn:
    if status is Status.INFEASIBLE:
        raise NoSolutionError(f"{what}: no point meets the constraints and max_rss; loosen them")
    raise NoSolutionError(f"{what}: the search ended ({status}) before it found one; allow more")
