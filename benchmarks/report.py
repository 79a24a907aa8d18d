"""One measurement, and its line in the Markdown table."""

import contextlib
import platform
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import intlsq

from .measure import cores

PACKAGES = [
    "numpy",
    "numba",
    "pyrtklib5",
    "fpylll",
    "gurobipy",
    "cplex",
    "cssrlib",
    "scikit-commpy",
    "dask",
]
COLUMNS = ["work", "intlsq", "beside", "result", "floor", "met", "answers", "note"]


@dataclass(frozen=True)
class Row:
    """One measurement. `value` is held against the floor, which is `at_least` or `at_most`."""

    work: str
    ours: float | None = None  # Seconds.
    peer: str = ""
    theirs: float | None = None  # Seconds.
    value: float | None = None
    unit: str = "×"
    at_least: float | None = None
    at_most: float | None = None
    capped: bool = False  # The peer was stopped, so `theirs` and a speed-up are lower bounds.
    finished: bool = True  # intlsq proved every answer.
    agree: bool | None = None
    note: str = ""
    label: str = ""  # The name of its bar in the chart, if it has one.


def speed_up(work, ours, peer, theirs, **fields):
    return Row(work, ours, peer, theirs, theirs / ours, **fields)


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{number(seconds * scale)} {unit}"


def amount(value, unit):
    if unit == "rss":  # A multiple of another rss, where the fourth digit matters.
        return f"{value:.4f}×"
    return duration(value) if unit == "s" else f"{number(value)}{unit}"


def result(row):
    if row.value is None:
        return ""
    bound = ""
    if row.unit == "×" and row.capped == row.finished:
        bound = "> " if row.capped else "< "
    return bound + amount(row.value, row.unit)


def floor(row):
    if row.at_least is not None:
        return f"≥ {amount(row.at_least, row.unit)}"
    return "" if row.at_most is None else f"≤ {amount(row.at_most, row.unit)}"


def verdict(row):
    if not row.finished or row.agree is False:
        return "**no**"
    if row.at_most is not None:
        return "yes" if row.value <= row.at_most else "**no**"
    if row.value >= row.at_least:
        return "yes"
    return "unknown" if row.capped else "**no**"


def line(row, *, judged=True):
    ours = "" if row.ours is None else ("" if row.finished else "> ") + duration(row.ours)
    theirs = "" if row.theirs is None else ("> " if row.capped else "") + duration(row.theirs)
    met = verdict(row) if judged and floor(row) else ""
    answers = {None: "", True: "agree", False: "**differ**"}[row.agree]
    beside = f"{row.peer} {theirs}".strip()
    return cells([row.work, ours, beside, result(row), floor(row), met, answers, row.note])


def cells(texts):
    return f"| {' | '.join(texts)} |"


def processor():
    with contextlib.suppress(OSError):
        for entry in Path("/proc/cpuinfo").read_text().splitlines():
            if entry.startswith("model name"):
                return entry.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def heading(run):
    versions = [f"Python {platform.python_version()}", f"intlsq {intlsq.__version__}"]
    for package in PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    quick = " A quick run: the floors do not apply to its sizes." if run.quick else ""
    setting = f"{processor()}, {cores()} cores; {', '.join(versions)}; seed {run.seed}.{quick}"
    return "\n".join([setting, "", cells(COLUMNS), cells(["---"] * len(COLUMNS))])
