"""The exit codes, which scripts rely on."""

import enum


class Exit(enum.IntEnum):
    PROVED = 0
    BAD_INPUT = 2  # Typer's code for a wrong option, too. Python's for a crash is 1.
    STOPPED = 3
    INFEASIBLE = 4
    BEYOND_PRECISION = 5
    INTERRUPTED = 130


SUMMARY = (
    "Exit codes: 0 proved optimal or within the gap, 2 bad input, 3 stopped at a limit, "
    "4 infeasible, 5 beyond float64 or int64, 130 Ctrl-C."
)
