"""The progress bar, for terminals and notebooks."""

from __future__ import annotations

import datetime
import math
from typing import TYPE_CHECKING

from ...result import Progress

if TYPE_CHECKING:
    from rich.table import Table

YEAR = 365 * 86_400


class Bar:
    """A bar on standard error or below a notebook's cell, with an estimate of the time left."""

    def __init__(self) -> None:
        # Rich is slow to import, and most calls show no bar.
        from rich import progress as widgets
        from rich.console import Console

        console = Console(stderr=True)
        self._display = widgets.Progress(
            widgets.BarColumn(bar_width=20),
            widgets.TaskProgressColumn(),
            widgets.TextColumn("{task.description}"),
            console=console,
            auto_refresh=False,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._display.add_task("", total=1.0)
        self._cell = None
        if console.is_jupyter:
            # Rich's own live display needs ipywidgets there, which many notebooks lack.
            from IPython.display import display

            self._cell = display(self._table(), display_id=True)
        else:
            self._display.start()

    def show(self, progress: Progress) -> None:
        """Redraw the bar."""
        self._draw(progress, progress.fraction, _time_left(progress))

    def close(self, progress: Progress, finished: bool) -> None:
        """Show how the work ended, and give the terminal back."""
        ending = f"{'done in' if finished else 'stopped after'} {_clock(progress.seconds)}"
        self._draw(progress, 1.0 if finished else progress.fraction, ending)
        if self._cell is None:
            self._display.stop()

    def _draw(self, progress: Progress, fraction: float, remark: str) -> None:
        best = f"rss {progress.rss:.6g}, " if progress.rss < math.inf else ""
        if best:
            best += f"gap {100 * progress.gap:.3g}%, "
        text = f"{best}{progress.nodes:.3g} nodes, {remark}"
        self._display.update(self._task, completed=fraction, description=text)
        if self._cell is None:
            self._display.refresh()
        else:
            self._cell.update(self._table())

    def _table(self) -> Table:
        return self._display.make_tasks_table(self._display.tasks)


def _time_left(progress: Progress) -> str:
    if progress.fraction == 0:
        return "time left unknown"
    left = progress.seconds * (1 / progress.fraction - 1)
    return "over a year left" if left > YEAR else f"about {_clock(left)} left"


def _clock(seconds: float) -> datetime.timedelta:
    return datetime.timedelta(seconds=round(seconds))
