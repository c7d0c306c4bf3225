"""Runs a function of one item over a batch, for models whose items each need their own sizes."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from ssjax._records import batch_shape, flattened, is_traced, on_host, select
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
    verdicts: Callable[[Any, np.ndarray], Iterable[Rule]],
) -> Outcome:
    """Apply `function` to each valid item, on every core. The rest is as in a `Job`.

    `blank` is a result whose fields have the types of one item's. A field whose length differs
    from item to item is padded with zeros.
    """
    if is_traced(items):
        raise ValueError("this model chooses its own array sizes, so call it outside jit and grad")
    items, shape = on_host(items), batch_shape(items)
    with np.errstate(all="ignore"):
        checks = list(rules(items))
    status, flat = np.array(statuses(checks, shape)).reshape(-1), flattened(items)
    rows, report = np.flatnonzero(status == Status.SOLVED), Count(status.size)
    report(status.size - rows.size)
    pool, found = ThreadPoolExecutor(cores()), []
    try:
        for own in pool.map(lambda row: function(select(flat, row)), rows):
            found.append(own)
            report(1)
    finally:
        pool.shutdown(cancel_futures=True)

    def gathered(empty: Any, *fields: Any) -> np.ndarray:
        longest = max(map(np.shape, (empty, *fields)))
        whole = np.zeros((status.size, *longest), np.asarray(empty).dtype)
        for row, field in zip(rows, fields, strict=True):
            whole[row : row + 1].reshape(-1)[: np.size(field)] = field
        return whole

    result = jax.tree.map(gathered, blank, *found)
    status[rows] = result.status[rows]
    result = reshaped(blanked(result, status), shape)
    return Outcome(result, [*checks, *verdicts(items, result.status)], 0)
