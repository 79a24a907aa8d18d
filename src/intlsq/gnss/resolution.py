"""Integer least squares from float ambiguities and their covariance."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import arrays, engine, options
from ..engine import Answers, Constraints, Control, Floats, Indices, Model, Request, one_call
from ..engine.one_call import LONE_NUMBER_BYTES, NODE_BUDGET, result_fields, solve_ambiguities
from ..options import PathOption, ProgressOption
from ..result import BatchResult, Result

# Looked up once, since an epoch takes only about a microsecond.
_new = object.__new__
_array = np.ndarray
_checks = one_call.METRIC_CHECKS
_take = one_call.spare.pop
_give_back = one_call.spare.append


class Resolution(Result):
    """A `Result` whose rss is (a - z)' inv(Q) (a - z), with the ratio test's statistic."""

    __slots__ = ()

    @property
    def ratio(self) -> float:
        """The second best rss over the best: infinite if the best is 0, NaN without two points."""
        if len(self.candidates) < 2:
            return math.nan
        best, second = self.candidates.rss[:2].tolist()
        return second / best if best else math.inf

    def _shown(self) -> dict[str, Any]:
        return super()._shown() | {"ratio": f"{self.ratio:.4g}"}


def resolve(
    a: ArrayLike,
    Q: ArrayLike,
    p: int | None = 2,
    *,
    max_rss: float | None = None,
    gap: float | None = None,
    abs_gap: float | None = None,
    start: ArrayLike | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    workers: int | None = None,
    progress: ProgressOption = False,
    checkpoint: PathOption = None,
    executor: Any = None,
) -> Resolution:
    """Find the p integer vectors z with the least (a - z)' inv(Q) (a - z), and prove them best.

    Args:
        a: The float ambiguities, in cycles.
        Q: Their covariance. It may be slightly asymmetric; (Q + Q') / 2 is used.
        p: How many vectors to return. This and the options mean what they do in `intlsq.ils`.

    Examples:
        >>> import intlsq
        >>> fix = intlsq.gnss.resolve([5.38, 2.61], [[4.0, 3.9], [3.9, 4.0]])
        >>> fix.z.tolist(), round(fix.ratio, 2)
        ([5, 2], 1.01)
    """
    # An epoch takes a few microseconds, so the usual call goes straight to the kernel, which
    # declines whatever needs a closer look.
    nodes = None
    if (
        type(a) is type(Q) is _array
        and type(p) is int
        and max_rss is time_limit is node_limit is workers is checkpoint is executor is None
        and gap is abs_gap is start is None
        and progress is False
    ):
        try:
            memory = _take()
            reply: Any = solve_ambiguities.run(a, Q, memory, p, NODE_BUDGET, True)
        except (IndexError, TypeError, OverflowError):
            pass
        else:
            if len(reply) > LONE_NUMBER_BYTES:
                place, limit = _checks[len(Q), p]
                if memory.item(place) <= limit:
                    _give_back(memory)
                    result = _new(Resolution)
                    result._source = result_fields, reply, 0
                    return result
            _give_back(memory)
            nodes = one_call.nodes_spent(reply)
    started = engine.now()
    limits = options.limits(
        time_limit, node_limit, workers, progress, checkpoint, executor, gap, abs_gap
    )
    return _resolve_checked(a, Q, p, max_rss, start, Control(limits, started, nodes or 0))


def _resolve_checked(
    a: ArrayLike,
    Q: ArrayLike,
    p: int | None,
    max_rss: float | None,
    start: ArrayLike | None,
    control: Control,
) -> Resolution:
    a = np.ascontiguousarray(arrays.vector("a", a))
    options.require_size("a", (1, len(a)))
    Q, n = np.ascontiguousarray(arrays.covariance("Q", Q, len(a))), len(a)
    p, max_rss = options.points(p, max_rss, n)
    starts = options.starts(start, n)
    simple = max_rss == math.inf and control.limits.checkpoint is None
    # A covariance that the kernel declined for its asymmetry is symmetric now.
    if not control.nodes and p is not None and simple and one_call.fits(n, n, p):
        nodes = one_call.budget(control.limits.node_limit)
        answers = one_call.offer_ambiguities(a[None, :], Q, p, nodes)
        if answers.found[0] > 0:
            return one_call.deferred(Resolution, answers.reply, 0)
        control.nodes = int(answers.nodes[0])
    request = Request(_model(Q), a, Constraints.none(n), p, max_rss, starts)
    return engine.solve_one(request, control, lambda result: Resolution(*result._fields))


def _model(Q: Floats) -> Model:
    return Model(np.zeros((len(Q), 0)), np.eye(len(Q)), cov=options.definite("Q", Q))


class _Epochs:
    """Float vectors that share a covariance, as `engine.solve_batch` takes its problems."""

    k = 0

    def __init__(self, floats: Floats, Q: Floats, p: int) -> None:
        self.floats, self.Q, self.p, self.n = floats, Q, p, len(Q)
        self.entries = self.n
        self._model = _model(Q)

    def __len__(self) -> int:
        return len(self.floats)

    def part(self, which: slice | Indices) -> _Epochs:
        part = copy.copy(self)
        part.floats = self.floats[which]
        return part

    def offer(self, nodes: int) -> Answers | None:
        if not one_call.fits(self.n, self.n, self.p):
            return None
        floats, Q = np.require(self.floats, float, ["C", "A"]), np.require(self.Q, float, "A")
        return one_call.offer_ambiguities(floats, Q, self.p, nodes)

    def single(self, i: int) -> Request:
        return Request(self._model, self.floats[i], Constraints.none(self.n), self.p)


def resolve_many(
    floats: ArrayLike, Q: ArrayLike, p: int = 2, *, workers: int | None = None
) -> BatchResult:
    """Resolve each row of `floats` (N, n) under one covariance."""
    rows = np.ascontiguousarray(arrays.matrix("a", floats))
    S = np.ascontiguousarray(arrays.covariance("Q", Q, rows.shape[1]))
    control = Control(options.limits(workers=workers))
    return control.deliver(engine.solve_batch(_Epochs(rows, S, arrays.count("p", p)), control))
