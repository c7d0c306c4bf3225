import functools

import numpy as np
import pytest

from ssjax.limits._knapsack import Frontier, cheapest_mix, undominated


@pytest.mark.parametrize("pairs", [0, 30, 10**6])
def test_a_mix_and_its_bound_enclose_the_best_of_all_mixes(pairs):
    for seed in range(150):
        rng, frontiers = np.random.default_rng(seed), []
        for _ in range(1 + seed % 5):
            usage = rng.integers(0, 5, 9) * rng.uniform(1, 2) + rng.random(9) * 10.0 ** -(seed % 4)
            cost = rng.normal(3, 0.1 * (seed % 3) + 1e-3, 9) - usage
            kept = undominated(usage, cost)
            frontiers.append(Frontier(usage[kept], cost[kept]))
        usage, cost = (functools.reduce(np.add.outer, own) for own in zip(*frontiers, strict=True))
        room = rng.uniform(usage.min(), usage.max())
        least = cost[usage <= room].min()
        mix = cheapest_mix(frontiers, room, least + rng.choice([1e-6, 0.1, 9]), pairs)
        assert mix.bound - 1e-12 <= least <= mix.cost + 1e-12
        if mix.options is not None:
            assert usage[tuple(mix.options)] <= room
            assert cost[tuple(mix.options)] == pytest.approx(mix.cost)
        if pairs > 30:
            assert mix.bound == mix.cost
