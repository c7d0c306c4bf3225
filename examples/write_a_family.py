# %% [markdown]
# # How do I use a distribution that ssjax lacks?
#
# Any frozen SciPy distribution will do, and a heavy tail is not cut off.

# %%
import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import ssjax

lognormal = stats.lognorm(s=[0.3, 0.8, 1.5], scale=8)
ssjax.solve(ssjax.Problem(lognormal, holding_cost=1, stockout_cost=9, fixed_cost=64))

# %% [markdown]
# For derivatives by its parameters, write the family in JAX. It needs its exact mean and a table of
# its first probabilities. Here a customer comes with some chance, and takes a geometric number.


# %%
class Lumpy(ssjax.Demand):
    chance: float
    size: float  # the mean of a purchase, which is at least one unit

    def expectation(self):
        return self.chance * self.size

    def table(self, size):
        k, chance, stop = jnp.arange(size), self.chance[..., None], 1 / self.size[..., None]
        return jnp.where(k == 0, 1 - chance, chance * stop * (1 - stop) ** (k - 1.0))

    def rules(self):
        holds = (self.chance >= 0) & (self.chance <= 1)
        yield ssjax.Rule("chance", self.chance, holds, "must be from 0 to 1")
        yield ssjax.Rule("size", self.size, self.size > 1, "must be above 1")


demand = Lumpy(np.array([0.1, 0.5, 0.9, 1.5]), 6)
problem = ssjax.Problem(demand, 1, 19, 64, lead_time=2)
ssjax.solve(problem, throw=False)

# %% [markdown]
# It batches, checks its input, and has moments, quantiles, samples and gradients.

# %%
problem = problem[:3]
print("variance", problem.demand.variance.round(2))
print("95% of three periods' demand", problem.demand.quantile(0.95, periods=3))
slopes = jax.grad(lambda problem: ssjax.solve(problem).cost.sum())(problem)
print("cost of a larger purchase", slopes.demand.size.round(2))

# %% [markdown]
# This law is also a zero-inflated geometric one, which checks the table.

# %%
same = problem.replace(demand=ssjax.ZeroInflated(stats.geom(1 / 6), 1 - problem.demand.chance))
np.testing.assert_allclose(ssjax.solve(same).cost, ssjax.solve(problem).cost)
