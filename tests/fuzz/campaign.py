"""Try many cases in a child process, which is replaced if it dies or hangs."""

import multiprocessing
import time
import traceback

from .cases import draw
from .trial import SECONDS, Finding, Verdict, try_case

# A case that is silent for so long has hung. It leaves time to compile a kernel.
PATIENCE_SECONDS = 120


def findings(seed, indices, seconds=SECONDS, attempt=try_case):
    """Yield each index of a range with its finding."""
    context = multiprocessing.get_context("spawn")
    while indices:
        ours, theirs = context.Pipe(duplex=False)
        child = context.Process(target=_work, args=(theirs, attempt, seed, indices, seconds))
        child.start()
        theirs.close()
        try:
            while indices and (finding := _received(ours)):
                yield indices[0], finding
                indices = indices[1:]
            if indices:
                yield indices[0], _post_mortem(child)
                indices = indices[1:]
        finally:
            child.kill()
            child.join()
            ours.close()


def _received(pipe):
    try:
        return pipe.recv() if pipe.poll(PATIENCE_SECONDS) else None
    except EOFError:
        return None


def _post_mortem(child):
    child.join(5)
    if child.exitcode is None:
        return Finding(Verdict.CRASHED, "the process hung")
    return Finding(Verdict.CRASHED, f"the process ended with code {child.exitcode}")


def _work(pipe, attempt, seed, indices, seconds):
    # Limits count this process's own time, so that a busy machine gives the same verdicts.
    time.perf_counter = time.process_time
    _report_at_every_look()
    for index in indices:
        try:
            finding = attempt(draw(seed, index), seconds)
        except Exception:
            finding = Finding(Verdict.CRASHED, f"the judge failed: {traceback.format_exc(-1)!r}")
        pipe.send(finding)


def _report_at_every_look():
    """Let a callback stop even a search that is over long before its first report would be due."""
    try:
        from intlsq.engine.runtime import control
    except ImportError:  # Another release may be under test.
        return
    control.REPORT_SECONDS = 0
