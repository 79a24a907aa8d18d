"""A method at work on one problem."""

from __future__ import annotations

from .context import Work
from .methods.protocol import Aim
from .model.numbers import Imprecise
from .runtime.control import Control
from .runtime.slicing import Halted, OutOfTime


class Entrant:
    """A method's work, and how it has gone so far.

    Attributes:
        cost: The seconds that it expected to need before it had anything to show.
        estimate: The seconds that it last said it still needs, if it has said.
        spent: Its seconds so far.
        retired: Whether it could not cope numerically.
        lacked_time: Whether it gave up because its next step would overrun the time limit.
    """

    def __init__(self, aim: Aim, cost: float, work: Work) -> None:
        self.aim = aim
        self.cost = cost
        self.work = work
        self.estimate: float | None = None
        self.spent = 0.0
        self.started = self.ended = self.retired = self.lacked_time = False

    @property
    def seconds_left(self) -> float:
        """What it expects to need, unless it has already taken longer than that."""
        return max(self.cost if self.estimate is None else self.estimate, self.spent)

    def advance(self, control: Control) -> None:
        """Do one slice."""
        self.started = True
        before = control.seconds
        try:
            estimate = next(self.work)
        except OutOfTime:
            self.ended = self.lacked_time = True
        except (StopIteration, Halted):
            self.ended = True
        except Imprecise:
            self.ended = self.retired = True
        else:
            self.estimate = self.estimate if estimate is None else estimate
        self.spent += control.seconds - before
