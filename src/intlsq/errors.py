"""The errors that intlsq raises."""


class InputError(ValueError):
    """An argument or a file cannot be used. The message says which, why, and what to do."""


class RankError(InputError):
    """Columns are dependent, so that the problem has no minimum or no isolated one."""


class PrecisionError(ArithmeticError):
    """The answer cannot be proved, or cannot be held in int64."""


class NoSolutionError(LookupError):
    """The best point was read from a result that holds none."""


class SetupError(RuntimeError):
    """A setting of this process keeps the solver from running. The message names it."""
