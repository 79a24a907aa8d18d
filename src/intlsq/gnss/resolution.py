"""Integer least squares from float ambiguities and their covariance."""

from __future__ import annotations

import copy
import math
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import arrays, options
from ..engine import quick
from ..engine.control import Control
from ..engine.model import Model
from ..engine.query import Floats, Query
from ..engine.quick import NODE_BUDGET, fields, spare
from ..kernels.one_call.ambiguities import solve_ambiguities
from ..kernels.one_call.answers import LONE_NUMBER_BYTES, Answers
from ..options import PathOption, ProgressOption
from ..result import BatchResult, Result

_new, _array, _take, _give_back = object.__new__, np.ndarray, spare.pop, spare.append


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
        and progress is False
    ):
        try:
            memory = _take()
            reply: Any = solve_ambiguities.run(a, Q, memory, p, NODE_BUDGET, True)
            _give_back(memory)
        except (IndexError, TypeError, OverflowError):
            pass
        else:
            if len(reply) > LONE_NUMBER_BYTES:
                result = _new(Resolution)
                result._source = fields, reply, 0
                return result
            nodes = quick.spent(reply)
    started = time.perf_counter()
    limits = options.limits(time_limit, node_limit, workers, progress, checkpoint, executor)
    return _resolve_checked(a, Q, p, max_rss, Control(limits, started), nodes)


def _resolve_checked(
    a: Any, Q: Any, p: Any, max_rss: Any, control: Control, nodes: int | None
) -> Resolution:
    a = np.ascontiguousarray(arrays.vector("a", a))
    options.require_size("a", (1, len(a)))
    Q, n = np.ascontiguousarray(arrays.covariance("Q", Q, len(a))), len(a)
    p, max_rss = options.points(p, max_rss, n)
    simple = max_rss == math.inf and control.limits.checkpoint is None
    # A covariance that the kernel declined for its asymmetry is symmetric now.
    if not nodes and p is not None and simple and quick.fits(n, n, p):
        answer = _offer(a[None, :], Q, p, quick.budget(control.limits))
        if answer.found[0] > 0:
            return quick.deferred(Resolution, answer.reply, 0)
        nodes = int(answer.nodes[0])
    from ..engine.answer import answer as engine_answer

    control.nodes = nodes or 0
    query = Query.of(None, *options.equations(None, n, is_complex=False), p, max_rss)
    with control.watching():
        result = engine_answer(_model(Q), a, query, control)
    return control.deliver(Resolution(*result._fields))


def _model(Q: Floats) -> Model:
    return Model(np.zeros((len(Q), 0)), np.eye(len(Q)), cov=options.definite("Q", Q))


def _offer(floats: Floats, Q: Floats, p: int, nodes: int) -> Answers:
    kernel = solve_ambiguities.run
    return quick.answers_of(lambda memory, _: kernel(floats, Q, memory, p, nodes, False))


class _Epochs:
    """Float vectors that share a covariance, as `engine.batches` takes its problems."""

    k = 0

    def __init__(self, floats: Floats, Q: Floats, p: int) -> None:
        self.floats, self.Q, self.p, self.n = floats, Q, p, len(Q)
        self.entries = self.n
        self._model = _model(Q)

    def __len__(self) -> int:
        return len(self.floats)

    def part(self, which: slice) -> _Epochs:
        part = copy.copy(self)
        part.floats = self.floats[which]
        return part

    def offer(self, nodes: int) -> Answers | None:
        if not quick.fits(self.n, self.n, self.p):
            return None
        return _offer(
            np.require(self.floats, float, ["C", "A"]),
            np.require(self.Q, float, "A"),
            self.p,
            nodes,
        )

    def single(self, i: int) -> tuple[Model, Floats, Query]:
        return self._model, self.floats[i], Query.plain(self.n, self.p)


def resolve_many(
    floats: ArrayLike, Q: ArrayLike, p: int = 2, *, workers: int | None = None
) -> BatchResult:
    """Resolve each row of `floats` (N, n) under one covariance."""
    from ..engine.batches import solve_batch

    rows = np.ascontiguousarray(arrays.matrix("a", floats))
    S = np.ascontiguousarray(arrays.covariance("Q", Q, rows.shape[1]))
    control = Control(options.limits(None, None, workers, False, None, None))
    return control.deliver(solve_batch(_Epochs(rows, S, arrays.count("p", p)), control))
