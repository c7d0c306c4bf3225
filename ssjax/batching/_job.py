"""What a model declares to the runner, and what it gets back."""

import contextlib
import contextvars
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from ssjax._arrays import Array
from ssjax._records import Shape, expand, flattened, is_traced, namespace
from ssjax._rules import Rule, complaints, raise_first
from ssjax._status import Status
from ssjax.backend import Target

# Items and results are records of the model's own. The runner asks only that a result has a status.
Items: TypeAlias = Any
Result: TypeAlias = Any
Sizes = tuple[int, ...]


@dataclasses.dataclass
class Batch:
    """The items of one call, as float64 NumPy arrays. Rows count them in row-major order."""

    items: Items
    shape: Shape
    target: Target

    @functools.cached_property
    def flat(self) -> Items:
        return flattened(self.items, self.shape)


class Chunks(NamedTuple):
    """How to run the rows that have the same sizes."""

    length: int  # the most rows at once
    # From some rows and a device, to their results and the sizes that each one asks for, if it can.
    run: Callable[[np.ndarray, jax.Device], tuple[Result, np.ndarray | None]]


class Method:
    """A kind of kernel, as the runner sees it. Sizes come with a row for each item."""

    # Whether an item that stops before it converges keeps its bounds and its best so far.
    keeps_unconverged = False

    def first_sizes(self, batch: Batch, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These valid rows in the order to run them, and an estimate of what each needs."""
        raise NotImplementedError

    def grown(self, batch: Batch, rows: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """What to try next, for rows that said WINDOW_TOO_SMALL with these sizes."""
        return sizes

    def limit(self, batch: Batch, needs: np.ndarray) -> Rule:
        """Which needs are small enough to try, and the words for the others."""
        raise NotImplementedError

    def rounded(self, batch: Batch, needs: np.ndarray) -> np.ndarray:
        """The sizes to run. Rows with equal ones share a program."""
        return needs

    def chunks(self, batch: Batch, sizes: Sizes, count: int) -> Chunks:
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False)
class BaseJob(Method):
    """A model's kernel with its rules. A kernel is only ever given items that keep them."""

    kernel: Callable[..., Any]
    rules: Callable[[Items], Iterable[Rule]]
    # What each item needs, roughly, from NumPy fields. Too little costs only a retry.
    needs: Callable[[Items], Any] | None = None
    # Words for the failures that only the kernel can find, from the items and their results.
    verdicts: Callable[[Items, Result], Iterable[Rule]] = lambda items, result: ()

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @property
    def for_second_derivatives(self) -> str:
        """Advice to a caller who asks a call through the host for them."""
        return "take differences of its gradient"

    def method(self, batch: Batch) -> Method:
        """The quickest way to this job's results."""
        return self

    def example(self, items: Items) -> Result:
        """The shapes and types of the result for a batch of one item."""
        raise NotImplementedError

    def for_trace(self, with_jacobian: bool) -> "BaseJob":
        """The job to run behind a callback, whose result has the shapes of `example`."""
        raise NotImplementedError


class Outcome(NamedTuple):
    result: Result
    # If any item failed, every rule with its verdict on every item. None under a trace.
    rules: list[Rule] | None
    largest_window: int

    def unwrap(self, throw: bool) -> Result:
        if (seen := _COLLECTED.get()) is not None:
            seen.append(self)
        if throw and self.rules:
            raise_first(self.rules, np.asarray(self.result.status) > Status.NO_DEMAND)
        return self.result

    def notes(self, rows: np.ndarray) -> list[str]:
        """Why each of these flat rows failed."""
        return complaints(self.rules or (), np.shape(self.result.status), rows)


_COLLECTED = contextvars.ContextVar[list[Outcome] | None]("ssjax_outcomes", default=None)


@contextlib.contextmanager
def collecting() -> Iterator[list[Outcome]]:
    """The outcomes behind the public calls within it, which alone can say why items failed."""
    seen: list[Outcome] = []
    token = _COLLECTED.set(seen)
    try:
        yield seen
    finally:
        _COLLECTED.reset(token)


def status_if(proved: Array | bool, otherwise: Array | Status = Status.SOLVED) -> jax.Array:
    """A kernel's status: `otherwise` where its window proved the answer."""
    return jnp.where(proved, otherwise, Status.WINDOW_TOO_SMALL).astype(jnp.int32)


def blanked(result: Result, status: Array) -> Result:
    """`result` with this status, and with NaN or zero in the other fields of failed items."""
    xp, failed = namespace(result), status > Status.NO_DEMAND

    def blank(field: Array) -> Array:
        nothing = np.array(np.nan if field.dtype.kind == "f" else 0, field.dtype)
        return xp.where(expand(failed, field), nothing, field)

    if xp is not np or failed.any():
        result = jax.tree.map(blank, result)
    return result.replace(status=status.astype(np.int32))


def combined(result: Result, first: Outcome, second: Outcome) -> Outcome:
    """`result`, failed wherever one of two calculations did, for the reason of the first."""
    status = first.result.status
    status = namespace(result).where(status > Status.NO_DEMAND, status, second.result.status)
    rules = None if is_traced(result) else [*(first.rules or ()), *(second.rules or ())]
    return Outcome(blanked(result, status), rules, second.largest_window)


def reshaped(result: Result, shape: Shape) -> Result:
    return jax.tree.map(lambda field: field.reshape(shape + field.shape[1:]), result)
