import csv
import gc
import io
import os
from pathlib import Path
from typing import NamedTuple

import jax
import pytest
from hypothesis import settings

from ssjax.cli import main
from ssjax.compiling import _programs

os.environ["MPLBACKEND"] = "agg"

# Nearly all of the suite's time is compilation, which is twice as quick without LLVM's optimiser.
# The native loops keep it, in this process, since they are the usual path and slow without it.
_UNOPTIMISED = os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1") == "1"
jax.config.update("jax_disable_most_optimizations", _UNOPTIMISED)
_programs.STYLES["loops"]["xla_backend_optimization_level"] = 3
if jax.__version_info__ <= (0, 10, 2):  # which have the older, quicker emitter that ssjax picks
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

# Calls here are unrelated, so earlier ones are no reason to compile more windows for later ones.
os.environ["SSJAX_BACKGROUND"] = "off"

# Tracing makes millions of objects that last, and the collector would walk them again and again.
gc.set_threshold(100_000, 50, 100)

# Workers, subprocesses and later runs share what XLA compiles. An entry is keyed by the whole
# program, so one from before an edit is never used for the edited code.
_COMPILED = {
    "jax_compilation_cache_dir": str(Path(__file__).parents[1] / ".compiled_cache"),
    "jax_persistent_cache_min_compile_time_secs": 0.0,
}
for _name, _value in _COMPILED.items():
    jax.config.update(_name, _value)
    os.environ[_name.upper()] = str(_value)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_sessionfinish():
    gc.freeze()  # or pytest's last collections outlast the time that a worker is given to stop


class Run(NamedTuple):
    status: int
    rows: list
    err: str
    out: str

    def column(self, name):
        return [row[name] for row in self.rows]

    def numbers(self, name):
        return [float(row[name] or "nan") for row in self.rows]

    @property
    def policies(self):
        return [(r["reorder_point"], r["order_up_to_level"], r["cost"][:10]) for r in self.rows]


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def accelerator(monkeypatch):
    """The kernels and blocks that a GPU would run, on this CPU."""
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.fixture(params=["cpu", "accelerator"])
def device_kind(request):
    """For a test that runs on both paths."""
    if request.param == "accelerator":
        request.getfixturevalue("accelerator")
    return request.param


@pytest.fixture
def optimised():
    """For a test that spends longer running its programs than compiling them."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", _UNOPTIMISED)


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ.pop("SSJAX_CACHE_DIR", None)
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="module", autouse=True)
def _room_for_programs():
    """ssjax lets its own programs go when a process is crowded, but not those that tests jit."""
    if _programs._is_crowded():
        jax.clear_caches()


@pytest.fixture
def real_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real catalogs are not part of the project")
    return folder


@pytest.fixture
def cli(capfd):
    """Runs the command in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        return Run(status, list(csv.DictReader(io.StringIO(out, newline=""))), err, out)

    return run


@pytest.fixture
def write(tmp_path):
    def write(content, name="items.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def examples():
    return Path(__file__).parents[1] / "examples"
