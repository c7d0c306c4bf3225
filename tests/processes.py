"""Runs a script in a process of its own, for anything that could hang or that changes JAX."""

import os
import subprocess
import sys

LIMIT = 600  # seconds, which only a hang comes near


def python(script, *arguments, cwd=None, **variables):
    """What it printed, and its errors. A variable that is None is left out of its environment."""
    env = {name: value for name, value in (os.environ | variables).items() if value is not None}
    command = [sys.executable, "-c", script, *map(str, arguments)]
    done = subprocess.run(command, env=env, cwd=cwd, timeout=LIMIT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done
