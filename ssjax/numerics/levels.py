"""Refuses a derivative by a whole-number level, which would otherwise be zero in silence."""

import functools
from typing import TypeVar

import jax
from jax.custom_derivatives import SymbolicZero

_Levels = TypeVar("_Levels")


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _unchanged(name: str, level: jax.Array) -> jax.Array:
    return level


def _refuse(
    name: str, levels: tuple[jax.Array], changes: tuple[jax.Array | SymbolicZero]
) -> tuple[jax.Array, SymbolicZero]:
    # JAX marks a change as a symbolic zero if the level does not depend on what is differentiated.
    if not isinstance(changes[0], SymbolicZero):
        raise ValueError(
            f"{name} is a whole number, so there is no derivative by it: use ssjax.smooth_cost "
            "for a stationary policy with real levels, compare neighbouring levels, or hold it "
            "fixed with jax.lax.stop_gradient"
        )
    return _unchanged(name, levels[0]), changes[0]


_unchanged.defjvp(_refuse, symbolic_zeros=True)  # type: ignore[arg-type]


def whole_levels(name: str, levels: _Levels) -> _Levels:
    """The argument `name` as it is. `jit` and `vmap` pass through, and `grad` by it raises."""
    if isinstance(levels, jax.core.Tracer):
        is_real = jax.numpy.issubdtype(levels.dtype, jax.numpy.floating)
        return _unchanged(name, levels) if is_real else levels  # type: ignore[return-value]
    if isinstance(levels, list | tuple) and any(
        isinstance(level, jax.core.Tracer) for level in jax.tree.leaves(levels)
    ):
        return [whole_levels(name, level) for level in levels]  # type: ignore[return-value]
    return levels
