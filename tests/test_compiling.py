"""Compiling beside other Numba code, by either path, and with a cache that cannot be trusted."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from intlsq import kernels
from intlsq.kernels.compiler import clock, now, paused
from intlsq.kernels.compiler.kernel import TESTED_VERSIONS
from tests.processes import attempt, python

HAS_SHORTCUTS = numba.__version__ in TESTED_VERSIONS
needs_shortcuts = pytest.mark.skipif(not HAS_SHORTCUTS, reason="an untested release of Numba")
SHORTCUTS = pytest.param("shortcuts", marks=needs_shortcuts)
either_path = pytest.mark.parametrize("path", [SHORTCUTS, "standard"])

# One small kernel, which takes structures, arrays and a float that it makes an integer.
KERNEL = """
import numpy as np
from intlsq.kernels.compiler import Size, Structure, Vector, inner, kernel

class Counts(Structure):
    n: Size
    total: int

@inner
def whole(value: float) -> int:
    return int(value)

@kernel
def add_up(counts: Counts, values: Vector) -> None:
    for j in range(counts.n):
        counts.total += whole(values[j])

def use():
    counts = Counts(n=2)
    add_up(counts, np.array([1.5, 2.5]))
    return f"{counts.total} {add_up.compiled.path} {add_up.compiled.from_cache}"
"""
USE = "import small; print(small.use())"


@pytest.fixture
def run(tmp_path):
    """Return a function that runs code which may import `small`, with a cache that starts empty."""
    (tmp_path / "small.py").write_text(KERNEL)
    folders = filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])
    settings = {"PYTHONPATH": os.pathsep.join(folders), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(code, path="shortcuts", **environment):
        allowed = str(int(path == "shortcuts"))
        return python("-c", code, INTLSQ_NUMBA_SHORTCUTS=allowed, **settings, **environment).strip()

    return run


@needs_shortcuts
def test_a_first_solve_between_other_numba_code(run):
    code = """
import numba, numpy as np
print(numba.njit(lambda x: int(x) + 1)(1.5))
import intlsq
from intlsq.kernels.one_call.lattices import solve_lattices
print(intlsq.ils([[4, 1], [1, 3]], [6.1, 6.8]).z, solve_lattices.compiled.path)
print(numba.njit(lambda x: int(np.sort(x)[0]) + len(x))(np.array([3.0, 2.0])))
"""
    assert run(code).splitlines() == ["2", "[1 2] shortcuts", "4"]


@either_path
def test_other_numba_code_afterwards(run, path):
    other = "import numba, numpy as np; print(numba.njit(lambda n: int(np.ones(n).sum()))(5))"
    assert run(f"{USE}; {other}", path) == f"3 {path} False\n5"
    assert run(f"{USE}; {other}", path) == f"3 {path} True\n5"


@either_path
def test_other_numba_code_in_threads(run, path):
    code = """
from concurrent.futures import ThreadPoolExecutor
import numba, numpy as np, small
other = lambda: numba.njit(lambda n: int(np.ones(n).sum()))(5)
with ThreadPoolExecutor(4) as threads:
    calls = [threads.submit(call) for call in (small.use, other, small.use, other)]
print(*(call.result() for call in calls), sep=", ")
"""
    assert run(code, path) == f"3 {path} False, 5, 3 {path} False, 5"


@needs_shortcuts
def test_the_shortcuts_leave_shared_state_alone_even_while_compiling(run):
    code = """
import gc, signal, numba, small
from numba.core import event
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
# Importing these registers Numba's own functions, whoever does it.
from numba.typed import typeddict, typedlist, typedset

contexts = cpu_target.typing_context, cpu_target.target_context

def state():
    sized = lambda value: len(value) if isinstance(value, dict) else id(value)
    members = [{name: sized(value) for name, value in vars(each).items()} for each in contexts]
    settings = {name: value for name, value in vars(numba.config).items() if name.isupper()}
    return members, settings, dict(vars(rtsys)), gc.isenabled(), signal.getsignal(signal.SIGINT)

class Watcher(event.Listener):
    def on_start(self, _): seen.append(state())
    def on_end(self, _): pass

before, seen = state(), []
with event.install_listener("numba:run_pass", Watcher()):
    print(small.use())
print(len(seen) > 0, all(each == before for each in [*seen, state()]))
"""
    assert run(code) == "3 shortcuts False\nTrue True"


@either_path
def test_compiling_is_announced_and_loading_is_not(run, path):
    code = """
import small
from intlsq.kernels.compiler import on_first_compilation
with on_first_compilation(lambda: print("wait")):
    print(small.use())
"""
    assert run(code, path) == f"wait\n3 {path} False"
    assert run(code, path) == f"3 {path} True"


def zero_a_block(contents):
    start, stop = len(contents) // 8, len(contents) // 2
    return contents[:start] + bytes(stop - start) + contents[stop:]


@pytest.mark.parametrize(
    ("path", "pattern"),
    [
        pytest.param("shortcuts", "*.checked", marks=needs_shortcuts),
        ("standard", "*.nbc"),
        ("standard", "*.nbi"),
    ],
)
def test_a_damaged_cache_is_replaced(run, tmp_path, path, pattern):
    assert run(USE, path) == f"3 {path} False"
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(zero_a_block(file.read_bytes()))
    assert run(USE, path) == f"3 {path} False"
    assert run(USE, path) == f"3 {path} True"


@either_path
def test_an_edit_to_a_callee_replaces_the_cached_code(run, tmp_path, path):
    assert run(USE, path) == f"3 {path} False"
    files = len(list(tmp_path.glob("cache/*/*")))
    (tmp_path / "small.py").write_text(KERNEL.replace("int(value)", "int(2 * value)"))
    assert run(USE, path) == f"8 {path} False"
    assert len(list(tmp_path.glob("cache/*/*"))) == files


@either_path
def test_processes_may_fill_one_cache_together(run, path):
    with ThreadPoolExecutor(3) as threads:
        outputs = list(threads.map(lambda _: run(USE, path), range(3)))
    assert all(output.startswith(f"3 {path}") for output in outputs)


@either_path
def test_no_cache_folder_is_needed(run, path):
    # Permissions would not stop a test that runs as root.
    unwritable = """
import tempfile
def refuse(*_, **__):
    raise PermissionError
tempfile.TemporaryFile = refuse
"""
    assert run(unwritable + USE, path) == f"3 {path} False"


OBSTACLES = {
    "an untested release": "import numba; numba.__version__ = '9.0.0'",
    "a failed import": "import sys; sys.modules['intlsq.kernels.compiler.shortcuts'] = None",
    "a failure half way": """
import importlib
shortcuts = importlib.import_module("intlsq.kernels.compiler.shortcuts")
shortcuts._Library._optimize_final_module = lambda library: library.is_entry and 1 / 0
""",
}


@needs_shortcuts
@pytest.mark.parametrize("obstacle", OBSTACLES)
def test_any_obstacle_leads_to_the_standard_path(run, obstacle):
    assert run(f"{OBSTACLES[obstacle]}\n{USE}") == "3 standard False"


@needs_shortcuts
@pytest.mark.skipif(os.environ.get("INTLSQ_NUMBA_SHORTCUTS") == "0", reason="shortcuts are off")
def test_every_kernel_compiles_by_the_shortcuts():
    kernels.warm_up()
    paths = {each.function.__name__: each.compiled.path for each in kernels.entry_kernels()}
    assert {"residuals", "solve_boxes", "search_with_vectors"} <= paths.keys()
    assert set(paths.values()) == {"shortcuts"}


@needs_shortcuts
def test_the_shortcuts_work_with_the_jit_disabled(run):
    assert run(USE, NUMBA_DISABLE_JIT="1") == "3 shortcuts False"


def test_the_standard_path_names_a_disabled_jit():
    settings = {"NUMBA_DISABLE_JIT": "1", "INTLSQ_NUMBA_SHORTCUTS": "0"}
    done = attempt("-m", "intlsq", "solve", "examples/demo.json", **settings)
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT" in done.stderr
    assert "Traceback" not in done.stderr


def test_the_clock_stands_still_while_a_kernel_compiles(run):
    code = """
import time, small
from numba.core import event
from intlsq.kernels.compiler import now

passes = [0.0]
time.perf_counter = lambda: passes[0]

class Ticker(event.Listener):
    def on_start(self, _): passes[0] += 1
    def on_end(self, _): pass

with event.install_listener("numba:run_pass", Ticker()):
    small.use()
print(passes[0] > 0, now())
"""
    assert run(code) == "True 0.0"


def test_overlapping_pauses_count_once(monkeypatch):
    seconds = [100.0]
    entered, leave = threading.Event(), threading.Event()

    def pause():
        with paused():
            entered.set()
            leave.wait()

    monkeypatch.setattr(time, "perf_counter", lambda: seconds[0])
    monkeypatch.setattr(clock, "_state", clock._state)  # Restores the time lost.
    start = now()
    with ThreadPoolExecutor(1) as thread:
        with paused():
            seconds[0] += 1
            thread.submit(pause)
            entered.wait()
        seconds[0] += 2
        during = now()
        leave.set()
    seconds[0] += 4
    assert (during - start, now() - start) == pytest.approx((0, 4))
