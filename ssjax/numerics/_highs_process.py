"""The script of a process that runs HiGHS for another. It imports nothing of ssjax or JAX.

It reads its parent's `sys.path`, then pickled calls, and writes each call's pickled result.
"""

import os
import pickle
import queue
import signal
import sys
import threading


def _read_calls(calls: queue.SimpleQueue) -> None:  # pragma: no cover (the child is killed)
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        # The pipe closes however the parent ends, so no search outlives it.
        os._exit(0)


def _serve() -> None:  # pragma: no cover (the child is killed)
    # A terminal sends Ctrl-C to both processes, and the parent may choose to carry on.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # HiGHS sometimes prints, which must not get among the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    sys.path[:] = pickle.load(sys.stdin.buffer)
    calls: queue.SimpleQueue = queue.SimpleQueue()
    threading.Thread(target=_read_calls, args=(calls,), daemon=True).start()
    while True:
        pickle.dump(calls.get()(), results)
        results.flush()


if __name__ == "__main__":  # pragma: no cover (the child is killed)
    _serve()
