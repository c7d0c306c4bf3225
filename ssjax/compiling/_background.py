"""Compiles better programs in another process, while calls go on with those that they have.

A thread would not do. Tracing holds Python's lock, which the running call needs too, and a process
that ends while XLA compiles on one of its threads can crash. Another process is simply killed.
"""

import atexit
import collections
import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import jax

from ssjax.backend import isolated, serializer, target
from ssjax.compiling import _disk_cache

VARIABLE = "SSJAX_BACKGROUND"
# The calls come first, though even a loop of them leaves the child a share. It gives way before it
# imports anything, as on Linux only the threads that start later inherit that.
_START = f"""
import os, sys
if hasattr(os, "nice"):
    os.nice(10)
sys.path[:] = sys.argv[1:]
from {__name__} import serve
serve()
"""
_REQUESTS = collections.deque[tuple[bytes, Callable[[bytes], None]]]()
_LOCK = threading.Lock()
_thread: threading.Thread | None = None
_process: subprocess.Popen[bytes] | None = None
_has_stopped = False  # for good, after a failure or at exit


def works() -> bool:
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    is_wanted = not _disk_cache.is_off(os.environ.get(VARIABLE, "on"))
    return is_python and is_wanted and not _has_stopped and serializer() is not None


def submit(request: bytes, arrive: Callable[[bytes], None]) -> None:
    """`arrive` gets the program, on another thread, unless something fails."""
    global _thread
    with _LOCK:
        _REQUESTS.append((request, arrive))
        if _thread is None:
            _thread = threading.Thread(target=_relay, name="ssjax-compiler", daemon=True)
            _thread.start()


def settle() -> None:
    """Wait for every program that was asked for, as a benchmark must."""
    while thread := _thread:
        thread.join()


def _relay() -> None:
    global _thread, _process, _has_stopped
    # The child keeps off any accelerator, and off JAX's own cache, whose programs cannot be sent.
    settings = {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    try:
        with _LOCK:
            if _has_stopped:
                raise InterruptedError
            # A session of its own spares it the Ctrl-C that is meant for one call.
            process = _process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | settings,
                start_new_session=True,
            )
        with process, contextlib.ExitStack() as cleanup:
            cleanup.callback(process.kill)
            assert process.stdin and process.stdout
            if pickle.load(process.stdout) != (_disk_cache.running_code() or False):
                raise ImportError("the source has changed since this process imported it")
            while True:
                with _LOCK:
                    if not _REQUESTS:
                        _thread = None
                        return
                    request, arrive = _REQUESTS.popleft()
                process.stdin.write(request)
                process.stdin.flush()
                arrive(pickle.load(process.stdout))
    except Exception:  # calls then compile for themselves
        _has_stopped, _thread = True, None


@atexit.register
def _stop() -> None:
    global _has_stopped
    with _LOCK:
        _has_stopped = True
        if _process:
            _process.kill()
    if thread := _thread:
        thread.join(1.0)


def serve() -> None:
    """The child's side. It ends with its input, and so also if its parent is killed."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing that is printed is taken for a reply
    reply = _disk_cache.running_code()
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        settings, recipe = pickle.load(sys.stdin.buffer)
        for name, value in settings.items():
            if value is not None:
                jax.config.update(name, value)
        with isolated():
            reply = _disk_cache.as_bytes(recipe.compiled(target().devices[0]))
        if not reply or not _disk_cache.running_code():
            return
