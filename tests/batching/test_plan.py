from types import SimpleNamespace

import numpy as np

import ssjax
from ssjax._caller import listening
from ssjax.batching import run
from ssjax.batching._plan import choose_windows
from ssjax.stationary._solve import SOLVE


def test_every_item_fits_and_a_huge_one_pads_no_other():
    needs = np.append(np.random.default_rng(0).uniform(1, 200, 50_000), 3e6)
    windows = choose_windows(needs, 16_384, expected_calls=100)
    assert (windows >= needs).all()
    assert windows[:-1].max() <= 256


def test_a_single_run_compiles_fewer_sizes():
    needs = np.random.default_rng(0).lognormal(4, 1, 5_000)
    once, often = (len(set(choose_windows(needs, 16_384, calls))) for calls in (1, 100))
    assert once <= 2 < often


def test_one_item_alone_is_retried_too():
    job = SOLVE.replace(needs=lambda problem: 1, eager=None, shortcut=None)
    problem = ssjax.Problem(ssjax.Poisson(5000.0), 1, 9, 900)
    assert run(job, problem).result.order_up_to_level == ssjax.solve(problem).order_up_to_level


def test_a_low_estimate_is_retried_and_progress_counts_each_item_once():
    problem = ssjax.Problem(ssjax.Poisson([21.0, -1.0, 5000.0]), 1, 9, [64, 64, 900])
    counts, totals = [], []
    listener = SimpleNamespace(expect=totals.append, advance=counts.append, compiling=lambda: None)
    with listening(listener):
        retried = run(
            SOLVE.replace(needs=lambda problem: 1, eager=None, shortcut=None), problem
        ).result
    assert sum(counts) == sum(totals) == 3
    np.testing.assert_allclose(retried.cost, ssjax.solve(problem, throw=False).cost, rtol=1e-12)
    assert np.isfinite(retried.cost[2])
