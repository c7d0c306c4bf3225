"""Lets the compiler shard a kernel, on meshes whose arrays carry their sharding in their type."""

from collections.abc import Callable
from typing import Any

import jax

from ssjax._records import Shape, leaves


def keeping_sharding(function: Callable[[Any], Any], items: Any, shape: Shape) -> Any:
    """`function` of `items`, with its result sharded as their batch axes are."""
    for leaf in leaves(items):
        sharding = jax.typeof(leaf.value).sharding
        if any(sharding.spec):
            unsharded = (None,) * (len(shape) - len(leaf.batch_shape))
            spec = jax.P(*unsharded, *tuple(sharding.spec)[: len(leaf.batch_shape)])
            with jax.sharding.use_abstract_mesh(sharding.mesh):
                return jax.sharding.auto_axes(function, out_sharding=spec)(items)
    return function(items)
