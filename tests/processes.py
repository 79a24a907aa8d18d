"""Run Python afresh, for what depends on the state of a whole process."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent


def attempt(*arguments, **environment):
    command, environment = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, env=environment, cwd=ROOT, capture_output=True, text=True)


def python(*arguments, **environment):
    done = attempt(*arguments, **environment)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout
