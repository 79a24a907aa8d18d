"""The output of a batch, filled in as answers arrive."""

from __future__ import annotations

import numpy as np

from ..kernels.one_call.answers import Answers
from ..result import BatchResult, Candidates, Result, Status

STATUSES = list(Status)
# In place of a position in STATUSES.
UNSETTLED = -1


class BatchTable:
    """The fields of a BatchResult for `count` problems of k real and n integer unknowns."""

    def __init__(self, count: int, p: int, k: int, n: int) -> None:
        self.k = k
        self.z = np.zeros((count, p, n), np.int64)
        self.x = np.full((count, p, k), np.nan)
        self.rss = np.full((count, p), np.inf)
        self.lower_bound = np.zeros(count)
        self.nodes = np.zeros(count, np.int64)
        self.status = np.full(count, UNSETTLED, np.int8)
        self.settled = 0

    def put_answers(self, first: int, answers: Answers) -> None:
        """Take the kernels' answers to the problems from that one on."""
        rows = slice(first, first + len(answers))
        found, rss = answers.found, answers.rss
        x, z = answers.points[:, :, : self.k], answers.points[:, :, self.k :]
        if found.min() < rss.shape[1]:
            is_absent = np.arange(rss.shape[1]) >= found[:, None]
            x = np.where(is_absent[:, :, None], np.nan, x)
            z = np.where(is_absent[:, :, None], 0.0, z)
            rss = np.where(is_absent, np.inf, rss)
        self.x[rows] = x
        self.z[rows] = z
        self.rss[rows] = rss
        self.nodes[rows] = answers.nodes
        is_declined = found < 0
        self.lower_bound[rows] = np.where(is_declined, 0.0, rss[:, 0])
        self.status[rows] = STATUSES.index(Status.OPTIMAL)
        self.status[rows][found == 0] = STATUSES.index(Status.INFEASIBLE)
        self.status[rows][is_declined] = UNSETTLED
        self.settled += len(answers) - int(np.count_nonzero(is_declined))

    def put_result(self, i: int, result: Result) -> None:
        """Take one attempt at problem i, keeping what an earlier one did better."""
        found = result.candidates
        is_settled = result.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.WITHIN_GAP)
        if is_settled or (len(found) and found.rss[0] <= self.rss[i, 0]):
            self._put_candidates(i, found)
        # Each attempt starts afresh, and the last may use the whole node limit.
        self.nodes[i] = max(self.nodes[i], result.nodes)
        if is_settled:
            self.lower_bound[i] = result.lower_bound
            self.status[i] = STATUSES.index(result.status)
            self.settled += 1
        else:
            self.lower_bound[i] = max(self.lower_bound[i], result.lower_bound)

    def _put_candidates(self, i: int, found: Candidates) -> None:
        for column, values, blank in (
            (self.z, found.z, 0),
            (self.x, found.x, np.nan),
            (self.rss, found.rss, np.inf),
        ):
            column[i] = blank
            column[i, : len(found)] = values

    def result(self, if_unsettled: Status) -> BatchResult:
        """Return the table as it stands."""
        statuses = np.array([*STATUSES, if_unsettled], object)[self.status]
        candidates = Candidates(self.z, self.x, self.rss)
        return BatchResult(candidates, statuses, self.lower_bound, self.nodes)
