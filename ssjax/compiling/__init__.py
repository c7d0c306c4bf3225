"""Compiled programs: made once for each shape, kept on disk, and bettered in the background."""

from ssjax.compiling._background import settle
from ssjax.compiling._programs import Family, Recipe, Variant, family, kept_jit, may_loop

__all__ = ["Family", "Recipe", "Variant", "family", "kept_jit", "may_loop", "settle"]
