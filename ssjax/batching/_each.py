"""Runs a function of one item over a batch, for models whose items each need their own sizes."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ssjax._interrupt import INTERRUPTED
from ssjax._records import Shape, batch_shape, flattened, is_traced, on_host, select
from ssjax._rules import Rule, statuses
from ssjax._status import Status
from ssjax.batching._chunks import cores
from ssjax.batching._listening import Count
from ssjax.batching._run import Outcome, blanked, reshaped


def run_each(
    function: Callable[[Any], Any],
    items: Any,
    blank: Any,
    rules: Callable[[Any], Iterable[Rule]],
    verdicts: Callable[[Any, Any], Iterable[Rule]],
) -> Outcome:
    """Apply `function` to each valid item, on every core. The rest is as in a `Job`.

    `blank` is a result whose fields have the types of one item's. A field whose length differs
    from item to item is padded with zeros. `verdicts` gets the items and their whole results.
    """
    if is_traced(items):
        raise ValueError("this model chooses its own array sizes, so call it outside jit and grad")
    items, shape = on_host(items), batch_shape(items)
    with np.errstate(all="ignore"):
        checks = list(rules(items))
    status, flat = np.array(statuses(checks, shape)).reshape(-1), flattened(items)
    rows, report = np.flatnonzero(status == Status.SOLVED), Count(status.size)
    report(status.size - rows.size)
    stop, found = threading.Event(), []
    pool = ThreadPoolExecutor(cores(), initializer=INTERRUPTED.set, initargs=(stop,))
    try:
        for own in pool.map(lambda row: function(select(flat, row)), rows):
            found.append(own)
            report(1)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)

    result = gathered(blank, rows, found, status, shape)
    return Outcome(withheld(result), [*checks, *verdicts(items, result)], 0)


def gathered(
    blank: Any, rows: Iterable[int], found: Sequence[Any], status: np.ndarray, shape: Shape
) -> Any:
    """One record from the results of these flat rows. The other rows keep their `status`."""

    def joined(empty: Any, *fields: Any) -> np.ndarray:
        longest = max(map(np.shape, (empty, *fields)))
        whole = np.zeros((status.size, *longest), np.asarray(empty).dtype)
        for row, field in zip(rows, fields, strict=True):
            whole[row : row + 1].reshape(-1)[: np.size(field)] = np.ravel(field)
        return whole

    result, status = jax.tree.map(joined, blank, *found), status.copy()
    status[list(rows)] = result.status[list(rows)]
    return reshaped(result.replace(status=status), shape)


def withheld(result: Any) -> Any:
    """`blanked`, but an item that was stopped early keeps its bounds and its best so far."""
    status = result.status
    return blanked(result, np.where(status == Status.NOT_CONVERGED, 0, status)).replace(
        status=status
    )
