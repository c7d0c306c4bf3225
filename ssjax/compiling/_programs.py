"""Compiles each function once for each shape and device, and keeps it for later processes."""

import contextlib
import contextvars
import functools
import gc
import pickle
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax

from ssjax.backend import Target, compiler_options, isolated, native_call, target, without_mesh
from ssjax.compiling import _background, _disk_cache
from ssjax.compiling._notice import announced

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PASSES = "xla_disable_hlo_passes"
# Every core has a chunk of its own, so splitting an operation between cores only costs time.
_SPLITTING = "cpu-parallel-task-assigner"
_TUNED: dict[str, str | int | bool] = {
    _PASSES: _SPLITTING,
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,  # the older emitter compiles these a third faster
}
STYLES: dict[str, dict[str, str | int | bool]] = {
    "plain": {},
    "tuned": _TUNED,
    "cheap": _TUNED | {"xla_backend_optimization_level": 0},
    # Work that is moved out of a loop would be done even where the loop has no turn at all.
    # Leave `xla_cpu_copy_insertion_use_region_analysis` off: it saves 5 to 9% on JAX 0.10, but on
    # 0.12 the loops then run 200 times as slowly, and have given a wrong answer.
    "loops": _TUNED | {_PASSES: f"{_SPLITTING},while-loop-invariant-code-motion"},
}
# Settings of JAX that change what a function is traced to.
_TRACING = (
    "jax_enable_x64",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_default_matmul_precision",
    "jax_random_seed_offset",
)
_MORE_TO_COME = 20  # times the work so far
_MOST_CALLS = 300
_LOCKS: dict[Hashable, threading.Lock] = {}
_PROGRAMS: dict[Hashable, jax.stages.Compiled] = {}
_IS_OURS = contextvars.ContextVar("ssjax_is_compiling", default=False)


def may_loop() -> bool:
    """Whether the kernel being traced may use `numerics.loops`, which `vmap` cannot batch."""
    return _IS_OURS.get() and target().is_cpu and native_call() is not None


class Variant(NamedTuple):
    window: int
    style: str  # one of `STYLES`
    length: int = 0  # items in a block


class Recipe(NamedTuple):
    """All that it takes to compile a program, here or in another process."""

    variant: Variant
    call: Callable[..., Any]
    arguments: tuple[Any, ...]  # or their shapes and types

    def compiled(self, device: jax.Device) -> jax.stages.Compiled:
        token = _IS_OURS.set(True)
        try:
            with jax.default_device(device):
                lowered = jax.jit(self.call).lower(*self.arguments)
        finally:
            _IS_OURS.reset(token)
        options = STYLES[self.variant.style] if device.platform == "cpu" else {}
        return lowered.compile(compiler_options(options))


def _is_crowded() -> bool:
    """Whether most of the memory mappings that Linux allows a process are in use."""
    with contextlib.suppress(OSError, ValueError):
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > 0.6 * most
    return False


def _make_room() -> None:
    """Let the older half of the programs go. Each holds hundreds of mappings, and XLA crashes
    when there are none left, which a few hundred programs are enough for."""
    if len(_PROGRAMS) >= 16 and _is_crowded():
        for key in list(_PROGRAMS)[: len(_PROGRAMS) // 2]:
            _PROGRAMS.pop(key, None)
        gc.collect()


class Family:
    """The programs of one function for one kind of input, and the work that they were given."""

    def __init__(self, function: Any, structure: Any, description: Any, settings: Any) -> None:
        self._settings, self._work = dict(settings), 0.0
        self._stem = _disk_cache.stem(function, structure, (description, settings))
        self._is_ours = _disk_cache.is_ours(function, structure)
        stored = (name.split("_") for name in _disk_cache.variants(self._stem))
        self.ready = {Variant(int(name[0]), name[1], int(name[2])) for name in stored}
        # What was asked of the background, with the program once it has come.
        self._asked: dict[Variant, bytes | None] = {}

    def windows(self, with_asked: bool = False) -> set[int]:
        return {variant.window for variant in self.ready.union([*self._asked] * with_asked)}

    def has_background(self, where: Target) -> bool:
        """Whether another process can compile for this one."""
        return self._is_ours and where.is_cpu and where.devices[0].id == 0 and _background.works()

    def foresee(self, work: float, where: Target) -> float:
        """How many calls like this one to compile for in the background, if any."""
        calls = min(1 + _MORE_TO_COME * self._work / max(work, 1.0), _MOST_CALLS)
        self._work += work
        return calls if calls > 1 and self.has_background(where) else 0

    def _path(self, variant: Variant, device: jax.Device) -> Path | None:
        return self._stem and _disk_cache.entry(
            self._stem, "_".join(map(str, (*variant, device.id)))
        )

    def compile_later(self, recipe: Recipe, where: Target) -> None:
        def arrive(payload: bytes) -> None:
            _disk_cache.store(self._path(recipe.variant, where.devices[0]), payload)
            self._asked[recipe.variant] = payload
            self.ready = self.ready | {recipe.variant}

        if recipe.variant not in self.ready and recipe.variant not in self._asked:
            self._asked[recipe.variant] = None
            _background.submit(pickle.dumps((self._settings, recipe)), arrive)

    def _made(self, recipe: Recipe, device: jax.Device) -> jax.stages.Compiled:
        path = self._path(recipe.variant, device)
        payload = self._asked.get(recipe.variant) or _disk_cache.load(path)
        if payload and (found := _disk_cache.as_program(payload, device)):
            return found
        with announced():
            made = recipe.compiled(device)
        # A program that came from JAX's own cache is saved without its code, and fails when run.
        if path and not jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
            _disk_cache.store(path, _disk_cache.as_bytes(made))
        return made

    def program(self, recipe: Recipe, device: jax.Device) -> jax.stages.Compiled:
        """A second thread waits for the first one's."""
        key = self, recipe.variant, device
        if (found := _PROGRAMS.get(key)) is None:
            with _LOCKS.setdefault(key, threading.Lock()):
                if (found := _PROGRAMS.get(key)) is None:
                    _make_room()
                    found = _PROGRAMS[key] = self._made(recipe, device)
                    self.ready = self.ready | {recipe.variant}
        return found


_family = functools.cache(Family)
_FAMILY_LOCK = threading.Lock()  # or two threads that came first would each get a family


def family(function: Callable[..., Any], structure: Any, description: Hashable) -> Family:
    """Call it within `isolated`."""
    where = target()
    kind = where.is_cpu, where.devices[0].device_kind
    settings = tuple((name, getattr(jax.config, name, None)) for name in _TRACING)
    with _FAMILY_LOCK:
        return _family(function, structure, (description, kind), settings)


def kept_jit(function: _Function, x64: bool = True) -> _Function:
    """`jax.jit` for a host's loop: it gives NumPy arrays, and is kept between processes.

    Arguments that are given by name are static.
    """

    def run(arguments: tuple[Any, ...], settings: dict[str, Hashable]) -> Any:
        with isolated(x64=x64):
            arrays, structure = jax.tree.flatten(arguments)
            types = tuple(map(jax.typeof, arrays))
            programs = family(function, structure, (types, tuple(settings.items())))
            recipe = Recipe(Variant(0, "plain"), functools.partial(function, **settings), arguments)
            return jax.device_get(programs.program(recipe, target().devices[0])(*arguments))

    @functools.wraps(function)
    def call(*arguments: Any, **settings: Hashable) -> Any:
        return without_mesh(lambda: run(arguments, settings))

    return call  # type: ignore[return-value]
