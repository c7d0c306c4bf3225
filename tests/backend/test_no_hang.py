"""Calls without a window, however they are queued, threaded or sharded."""

import pytest

from processes import python

SCRIPT = """
import faulthandler, functools
from concurrent.futures import ThreadPoolExecutor
import jax, jax.numpy as jnp, numpy as np, ssjax
from scipy import stats

def costs(mean):
    return ssjax.solve(ssjax.Problem(ssjax.Poisson(mean), 1, 9, 64)).cost

means = np.linspace(3, 30, 4096, dtype=np.float32)
best = ssjax.sensitivity(ssjax.Problem(ssjax.Poisson(means), 1, 9, 64))
cost, slope = best.solution.cost, best["demand.mean"]
close = functools.partial(np.testing.assert_allclose, rtol=2e-5)
total, settings = jax.jit(lambda mean: costs(mean).mean()), dict(jax.config.values)

def queued():
    on_device = jnp.asarray(means)
    close(sum([total(on_device + 0) for _ in range(80)]), 80 * cost.mean())

def threads():
    def many(_):
        return float(sum([total(jnp.asarray(means[:512]) + 0) for _ in range(20)]))
    close(list(ThreadPoolExecutor(12).map(many, range(12))), 20 * cost[:512].mean())

def large_inputs_from_threads():
    # Each callback is handed megabytes, of which all but one item is refused at once.
    padded = jnp.full(300_000, -1.0).at[0].set(means[0])
    first = jax.jit(lambda mean: costs(mean)[0])
    def many(_):
        return float(sum([first(padded + 0) for _ in range(4)]))
    close(list(ThreadPoolExecutor(12).map(many, range(12))), 4 * cost[0])

def pmap_with_pmean():
    mean = jax.pmap(lambda x: jax.lax.pmean(jax.grad(lambda x: costs(x).sum())(x), "i"), "i")
    found = [mean(means.reshape(4, -1)) for _ in range(40)]
    close(found[-1][0], slope.reshape(4, -1).mean(axis=0))

def sharded(kind):
    mesh = jax.make_mesh((4,), ("items",), axis_types=(kind,))
    spread = jax.device_put(means, jax.NamedSharding(mesh, jax.P("items")))
    gradient = jax.grad(lambda mean: costs(mean).sum())
    by_shard = jax.shard_map(gradient, mesh=mesh, in_specs=jax.P("items"), out_specs=jax.P("items"))
    close(jax.jit(costs)(spread), cost)
    with jax.set_mesh(mesh):
        close(costs(spread), cost)
        close(ssjax.Poisson(3.0).probabilities(4), stats.poisson(3).pmf(range(4)))
        close(jax.jit(jax.vmap(costs))(spread), cost)
        close(gradient(spread), slope)
        for call in map(jax.jit, (gradient, by_shard)):
            close([call(spread) for _ in range(10)][-1], slope)

def automatic_sharding():
    sharded(jax.sharding.AxisType.Auto)

def explicit_sharding():
    sharded(jax.sharding.AxisType.Explicit)

def a_callback_within_a_callback():
    problem = ssjax.Problem(stats.lognorm(0.5, 0, 9), 1, 9, 64)
    call = jax.jit(lambda cost: ssjax.solve(problem.replace(fixed_cost=cost)).cost)
    close([call(64.0) for _ in range(40)], ssjax.solve(problem).cost)

def double_precision_on_one_thread():
    with jax.enable_x64(True):
        found = [jax.jit(costs)(jnp.asarray(means, float) + 1e-9) for _ in range(3)]
    np.testing.assert_array_equal(found[-1], costs(means.astype(float) + 1e-9))

def a_chosen_device():
    from ssjax.compiling import _programs
    with jax.default_device(device := jax.devices()[2]):
        assert ssjax.deterministic.wilson(200, 25, 4).order_quantity == 50
    assert list(_programs._PROGRAMS)[-1][-1] == device

def never_on_an_accelerator():
    from ssjax.compiling import _programs
    before, usual = set(_programs._PROGRAMS), jax.default_backend
    jax.default_backend = lambda: "gpu"
    lots = jax.jit(lambda rate: ssjax.deterministic.wilson(rate, 25, 4).order_quantity)
    close(lots(200.0), 50)
    jax.default_backend = usual
    (key,) = set(_programs._PROGRAMS) - before
    assert key[-1] not in jax.devices()

def settings_are_untouched():
    assert {name: jax.config.values[name] for name in settings} == settings

for name in NAMES:
    faulthandler.dump_traceback_later(150, exit=True)
    try:
        globals()[name]()
        print(name, "passed", flush=True)
    except Exception:
        import traceback; traceback.print_exc()
"""
NAMES = [
    "queued",
    "threads",
    "large_inputs_from_threads",
    "pmap_with_pmean",
    "automatic_sharding",
    "explicit_sharding",
    "a_callback_within_a_callback",
    "double_precision_on_one_thread",
    "a_chosen_device",
    "never_on_an_accelerator",
    "settings_are_untouched",
]
FORK = """
import multiprocessing, warnings, ssjax
warnings.simplefilter("ignore")
def lot(rate):
    return float(ssjax.deterministic.wilson(rate, 25, 4).order_quantity)
lot(200)
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        pool.apply(lot, [800])
    except RuntimeError as error:
        print(error)
"""


@pytest.fixture(scope="module")
def finished():
    """One process for all, as they share their programs."""
    return python(
        f"NAMES = {NAMES}\n{SCRIPT}",
        JAX_NUM_CPU_DEVICES="4",
        JAX_PLATFORMS="cpu",
        JAX_DISABLE_MOST_OPTIMIZATIONS="0",
    )


@pytest.mark.parametrize("name", NAMES)
def test_it_returns_the_eager_answer(finished, name):
    assert f"{name} passed" in finished.stdout, finished.stderr


def test_a_forked_process_is_told_to_spawn():
    assert 'get_context("spawn")' in python(FORK).stdout
