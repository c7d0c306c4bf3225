"""Keeps compiled programs between processes, which saves their tracing as well as compiling.

The cache is only ever a shortcut: an entry that is missing, damaged or unwritable is compiled.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import re
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

VARIABLE = "SSJAX_CACHE_DIR"
_OFF = ("", "0", "off", "none", "false")
_MOST_BYTES = 256 << 20
_ABANDONED_AFTER = 3600  # seconds, for a file that a killed process was writing
_DIGEST_BYTES = 32
_UNFINISHED = "unfinished-program-"
# Settings of JAX that change what a function is traced to.
_TRACING = (
    "jax_enable_x64",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
    "jax_default_matmul_precision",
    "jax_random_seed_offset",
)


def folder() -> Path | None:
    if (chosen := os.environ.get(VARIABLE)) is not None:
        return None if chosen.strip().lower() in _OFF else Path(os.path.expanduser(chosen))
    base = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not base.is_absolute():
        base = Path(os.path.expanduser("~"), ".cache")
    return base / "ssjax" if base.is_absolute() else None


@functools.cache
def _environment() -> bytes:
    """Everything besides its arguments that a program depends on."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    processor = platform.node()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        processor = str(
            re.findall(r"(?m)^(?:flags|Features).*", info.read(1 << 14))[:1] or processor
        )
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_")))
    versions: Any = (
        jax.__version__,
        jaxlib.__version__,
        platform.python_version(),
        platform.machine(),
    )
    versions += (importlib.metadata.version("optax"),)
    digest.update(repr((versions, processor, flags)).encode())
    return digest.digest()


def _is_ours(structure: Any) -> bool:
    """Whether a tree has no class of a user's, whose code could change under the same name."""
    kind = (structure.node_data() or (tuple,))[0]
    is_known = kind.__module__.partition(".")[0] in ("ssjax", "builtins")
    is_known &= not hasattr(kind, "calls_python")  # which no other process could call
    return is_known and all(map(_is_ours, structure.children()))


def stem(function: Any, structure: Any, description: object) -> Path | None:
    """Where the programs of a function are kept, but for the ends of their names."""
    if not (
        (root := folder()) and function.__module__.startswith("ssjax.") and _is_ours(structure)
    ):
        return None
    settings = [getattr(jax.config, name, None) for name in _TRACING]
    text = repr((function.__module__, function.__qualname__, structure, description, settings))
    return root / hashlib.sha256(_environment() + text.encode()).hexdigest()[:40]


def entry(stem: Path, variant: str) -> Path:
    return stem.with_name(f"{stem.name}-{variant}.program")


def variants(stem: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return [path.stem.partition("-")[2] for path in stem.parent.glob(f"{stem.name}-*.program")]
    return []


def load(path: Path, device: Any) -> Any:
    """The program in `path`, or None."""
    try:
        if not path.is_file():  # to open a pipe would wait for ever
            return None
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            # A program is code, so one that another user could have written is not run.
            if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
            digest, payload = file.read(_DIGEST_BYTES), file.read()
        if hashlib.sha256(path.name.encode() + payload).digest() != digest:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # so that it is the last to go
        code, inputs, outputs = pickle.loads(payload)
        return serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=[device]
        )
    except Exception:
        return None


def store(path: Path, program: Any) -> None:
    # A program that came from JAX's own cache is saved without its code, and fails when run.
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        return
    with contextlib.suppress(Exception), contextlib.ExitStack() as cleanup:
        payload = pickle.dumps(serialize_executable.serialize(program))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # A rename is atomic, so two runs may store the same entry at once.
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=_UNFINISHED, delete=False) as file:
            cleanup.callback(Path(file.name).unlink, missing_ok=True)
            file.write(hashlib.sha256(path.name.encode() + payload).digest() + payload)
        os.replace(file.name, path)
        _trim(path.parent)


def _trim(root: Path) -> None:
    """Remove the programs that were used longest ago. Any other file in the folder stays."""
    found = []
    for path in root.iterdir():
        with contextlib.suppress(OSError):
            status = path.stat()
            if re.fullmatch(r"[0-9a-f]{40,64}(-\w+)?\.program", path.name):
                found.append((status.st_mtime, status.st_size, path))
            elif (
                path.name.startswith(_UNFINISHED)
                and time.time() - status.st_mtime > _ABANDONED_AFTER
            ):
                path.unlink()
    total = 0
    for _, size, path in sorted(found, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
