"""Keeps compiled programs between processes, which saves their tracing as well as compiling.

The cache is only ever a shortcut: an entry that is missing, damaged or unwritable is compiled.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import tempfile
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

_MOST_ENTRIES = 200
_DIGEST_BYTES = 32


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
    versions = (jax.__version__, jaxlib.__version__, platform.python_version(), platform.machine())
    digest.update(repr((versions, processor, flags)).encode())
    return digest.digest()


def entry(folder: Path, description: str) -> Path:
    return folder / (hashlib.sha256(_environment() + description.encode()).hexdigest() + ".program")


def load(path: Path, device: Any) -> Any:
    """The program in `path`, or None."""
    try:
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            # A program is code, so one that another user could have written is not run.
            if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
                return None
            digest, payload = file.read(_DIGEST_BYTES), file.read()
        if hashlib.sha256(path.name.encode() + payload).digest() != digest:
            return None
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
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            cleanup.callback(Path(file.name).unlink, missing_ok=True)
            file.write(hashlib.sha256(path.name.encode() + payload).digest() + payload)
        os.replace(file.name, path)
        entries = sorted(path.parent.glob("*.program"), key=lambda old: old.stat().st_mtime)
        for old in entries[:-_MOST_ENTRIES]:
            old.unlink()
