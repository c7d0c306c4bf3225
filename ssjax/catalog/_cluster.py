"""Runs a task on each file, here or on a Dask cluster whose workers or scheduler may die."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from ssjax._log import InputError

WAIT_SECONDS = 30.0  # for a worker or the scheduler to come back
_CONNECTION_SECONDS = 10.0
_CLOSING_SECONDS = 2.0
_CHECK_SECONDS = 0.5


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each broken connection, where one line says all that matters."""
    names = [name for name in logging.root.manager.loggerDict if name.startswith("distributed")]
    loggers = [logging.getLogger(name) for name in (*names, "tornado.application", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


class _Cluster:
    """A connection to a scheduler, which is made anew if the scheduler starts again."""

    def __init__(self, address: str) -> None:
        self._address = address
        try:
            self._client = self._connect(_CONNECTION_SECONDS)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        self._checked = self._healthy = time.monotonic()

    def _connect(self, seconds: float) -> Any:
        from distributed import Client

        return Client(self._address, timeout=seconds, set_as_default=False)

    def close(self) -> None:
        # A client that fails to close must not put its own error in place of the run's outcome.
        with contextlib.suppress(Exception, asyncio.CancelledError):
            self._client.close(timeout=_CLOSING_SECONDS)
        self._client.status = "closed"  # or it would wait again when it is collected

    def _patience(self) -> float:
        return max(self._healthy + WAIT_SECONDS - time.monotonic(), _CHECK_SECONDS)

    def _check(self) -> None:
        """Stop once the cluster has been unable to work for the whole wait."""
        try:
            workers = self._client.nthreads(callback_timeout=self._patience())
        except (OSError, AttributeError):  # a client that has given up has no scheduler
            workers = None
        self._checked = time.monotonic()
        if workers:
            self._healthy = self._checked
        elif self._checked - self._healthy >= WAIT_SECONDS:
            raise self._lost(has_scheduler=workers is not None)

    def _lost(self, *, has_scheduler: bool) -> InputError:
        fault, cure = ("had no worker", "one") if has_scheduler else ("not answered", "it")
        return InputError(
            f"the Dask scheduler at {self._address} has {fault} for {WAIT_SECONDS:g} seconds, so "
            f"no result is written: start {cure}, and run this again"
        )

    def _reconnect(self) -> None:
        self.close()
        while time.monotonic() - self._healthy < WAIT_SECONDS:
            with contextlib.suppress(OSError):
                self._client = self._connect(self._patience())
                return
            time.sleep(_CHECK_SECONDS)
        raise self._lost(has_scheduler=False)

    def _is_connected(self) -> bool:
        stream = self._client.scheduler_comm
        return self._client.status == "running" and stream is not None and not stream.closed()

    def _fetch(self, future: Any) -> list[Any]:
        """A list of the task's result, which is empty if the connection broke first."""
        while self._is_connected() and not future.cancelled():
            if future.status == "error":
                future.result()
            if future.status == "finished":
                # The worker that holds the result may die before it is fetched.
                with contextlib.suppress(OSError, CancelledError):
                    result = future.result(timeout=WAIT_SECONDS)
                    self._healthy = time.monotonic()
                    return [result]
            if time.monotonic() - self._checked >= _CHECK_SECONDS:
                self._check()
            time.sleep(0.01)
        return []

    def map(self, task: Callable[[Any], Any], paths: Sequence[Any]) -> Iterator[Any]:
        waiting = list(paths)
        while waiting:
            futures = self._client.map(task, waiting, pure=False) if self._is_connected() else []
            for future in futures:
                if not (fetched := self._fetch(future)):
                    break
                del waiting[0]
                yield fetched[0]
            if waiting:
                self._reconnect()


@contextlib.contextmanager
def mapper(scheduler: str | None) -> Iterator[Callable[..., Iterable[Any]]]:
    """Something like `map`, for tasks that may safely run twice."""
    if scheduler is None:
        yield map
        return
    try:
        from distributed import KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask: install ssjax with its dask extra") from None
    with _quiet(), contextlib.closing(_Cluster(scheduler)) as cluster:
        try:
            yield cluster.map
        except KilledWorker:
            raise InputError("workers keep dying on one file: give them more memory") from None
        except ImportError as error:
            raise InputError(f"every worker needs ssjax installed: {error}") from None
