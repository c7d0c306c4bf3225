"""Compiles each function once for each shape and device, and keeps it for later processes."""

import contextlib
import contextvars
import functools
import gc
import hashlib
import importlib.util
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax

from ssjax._records import is_traced
from ssjax.batching import _disk_cache
from ssjax.batching._progress import announced

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PASSES = "xla_disable_hlo_passes"
# Every core has a chunk of its own, so splitting an operation between cores only costs time.
_SPLITTING = "cpu-parallel-task-assigner"
_CPU_OPTIONS: list[tuple[str, Any]] = [
    (_PASSES, _SPLITTING),
    ("xla_cpu_multi_thread_eigen", False),
    # The older emitter compiles these kernels a third faster.
    ("xla_cpu_use_fusion_emitters", False),
]
STYLES: dict[str, dict[str, Any]] = {
    "tuned": {},
    "cheap": {"xla_backend_optimization_level": 0},
    # Work that is moved out of a loop would be done even where the loop has no turn at all.
    "loops": {_PASSES: f"{_SPLITTING},while-loop-invariant-code-motion"},
}
_LOCKS: dict[Any, threading.Lock] = {}
_PROGRAMS: dict[Any, Any] = {}


_IS_OURS = contextvars.ContextVar("ssjax_is_compiling", default=False)


@functools.cache
def has_native_loops() -> bool:
    """Whether this backend and this version of JAX can do what `numerics.loops` needs."""
    is_known = importlib.util.find_spec("jax.experimental.scheduling_groups") is not None
    return is_known and jax.default_backend() == "cpu"


def may_loop() -> bool:
    """Whether the kernel being traced may use them, which it may not under `vmap`."""
    return _IS_OURS.get() and has_native_loops()


class Variant(NamedTuple):
    size: int
    style: str  # one of `STYLES`, or "plain" for XLA's own options


@functools.cache
def _accepted_options(device: Any) -> dict[str, Any]:
    """The CPU options that this version of XLA has."""
    for count in range(len(_CPU_OPTIONS), 0, -1):
        options = dict(_CPU_OPTIONS[:count])
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: ()).lower().compile(options)
            return options
    return {}


def _options(device: Any, style: str) -> dict[str, Any]:
    if device.platform != "cpu" or style not in STYLES:
        return {}
    return _accepted_options(device) | STYLES[style]


def _lowered(call: Any, arguments: Any) -> Any:
    token = _IS_OURS.set(True)
    try:
        return jax.jit(call).lower(*arguments)
    finally:
        _IS_OURS.reset(token)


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

    def __init__(self, function: Any, structure: Any, description: Any) -> None:
        self._key, self.work = (function, structure, description), 0.0
        with jax.enable_x64(True):
            self._stem = _disk_cache.stem(function, structure, description)
        stored = _disk_cache.variants(self._stem) if self._stem else ()
        names = filter(None, (re.fullmatch(r"(\d+)_([a-z]+)_\w+", name) for name in stored))
        self.ready = {Variant(int(name[1]), name[2]) for name in names}

    def _compiled(self, variant: Variant, call: Any, arguments: Any, device: Any) -> Any:
        name = f"{variant.size}_{variant.style}"
        kind = hashlib.sha256(
            repr((device.platform, device.id, device.device_kind)).encode()
        ).hexdigest()[:8]
        path = self._stem and _disk_cache.entry(self._stem, f"{name}_{kind}")
        if path and (found := _disk_cache.load(path, device)):
            return found
        options = _options(device, variant.style)
        with announced(), jax.default_device(device):
            made = _lowered(call, arguments).compile(options)
        if path:
            _disk_cache.store(path, made)
        return made

    def program(self, variant: Variant, call: Any, arguments: Any, device: Any) -> Any:
        """`call`, compiled for arguments like these. A second thread waits for the first's."""
        key = (self._key, variant, device)
        if (found := _PROGRAMS.get(key)) is None:
            with _LOCKS.setdefault(key, threading.Lock()):
                if (found := _PROGRAMS.get(key)) is None:
                    _make_room()
                    found = _PROGRAMS[key] = self._compiled(variant, call, arguments, device)
                    self.ready = self.ready | {variant}
        return found


family = functools.cache(Family)


def kept_jit(function: _Function, static: tuple[str, ...] = ()) -> _Function:
    """`jax.jit`, but kept between processes. Static arguments are given by their names."""
    jitted = jax.jit(function, static_argnames=static)

    @functools.wraps(function)
    def call(*arguments: Any, **settings: Any) -> Any:
        if is_traced(arguments) or jax.local_device_count() > 1:
            return jitted(*arguments, **settings)
        arrays, structure = jax.tree.flatten(arguments)
        types = tuple(map(jax.typeof, arrays))
        precision = jax.dtypes.canonicalize_dtype(float)
        own = family(function, structure, (types, tuple(settings.items()), precision))
        bound = functools.partial(function, **settings)
        return own.program(Variant(0, "plain"), bound, arguments, jax.local_devices()[0])(
            *arguments
        )

    return call  # type: ignore[return-value]
