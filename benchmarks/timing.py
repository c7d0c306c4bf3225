"""What the benchmarks share: timing, peak memory, and one way to print a figure."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from ssjax.compiling import settle

ROUNDS = 5


def seconds(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def medians(*calls, rounds=ROUNDS):
    """The median seconds of each call. They take turns, so that noise falls on all alike."""
    # Whatever a call has asked of the background is finished before the next is timed.
    times = [[settle() or seconds(call) for call in calls] for _ in range(rounds)]
    settle()
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_gigabytes(code):
    """The largest resident memory of a new Python process that runs `code`. Linux only."""
    # Unlike getrusage, this count does not start from the size of the parent process.
    probe = "print(next(x for x in open('/proc/self/status') if 'VmHWM' in x).split()[1])"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{probe}"],
        cwd=Path(__file__).parent,
        check=True,
        capture_output=True,
    )
    return int(done.stdout.split()[-1]) * 1024 / 1e9


def figure(name, value, unit="", *, at_least=None, at_most=None):
    """Print a figure, beside its target if it has one."""
    line = f"  {name:<66}{value:>12,.{0 if abs(value) >= 1000 else 2}f} {unit:<4}"
    if at_least is not None:
        line += f"  target >= {at_least:,g}{'' if value >= at_least else '  MISSED'}"
    if at_most is not None:
        line += f"  target <= {at_most:,g}{'' if value <= at_most else '  MISSED'}"
    print(line.rstrip(), flush=True)
