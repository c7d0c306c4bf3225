# %% [markdown]
# # Does ssjax reproduce Zipkin's lost-sales table?
#
# Zipkin (2008) has demand with a mean of 5, h = 1 and no fixed cost. When sales are lost, the best
# order depends on every delivery in transit, so the state grows with the lead time.

# %%
import numpy as np
import polars as pl

import ssjax
from ssjax import lost_sales

variance = np.array([5, 5, 30, 30])[:, None]  # Poisson, and geometric
stockout_cost = np.array([4, 19, 4, 19])[:, None]
demand = ssjax.NegativeBinomial(5, variance)
problem = ssjax.Problem(demand, 1, stockout_cost, 0, lead_time=[1, 2, 3, 4], lost_sales=True)
best = lost_sales.optimal(problem)

costs = {f"L = {lead + 1}": best.cost[:, lead].round(2) for lead in range(4)}
pl.DataFrame({"demand": ["Poisson"] * 2 + ["geometric"] * 2, "p": stockout_cost[:, 0], **costs})

# %%
published = [[4.40, 4.73], [7.66, 8.89], [10.24, 10.61], [20.89, 22.95]]  # for L = 2 and 4
assert (best.cost[:, 1::2].round(2) == published).all()
print("the eight figures for lead times of 2 and 4 agree to their printed digits")

# %% [markdown]
# ## How far off is a simple policy?
#
# A base stock orders back what was sold. With a cap on each order, it comes much nearer.

# %%
item = problem[0, 3]
for name, capped in (("base stock", False), ("with a cap", True)):
    simple = lost_sales.solve(item, capped=capped)
    print(f"{name}: {simple.cost / best.cost[0, 3] - 1:.1%} above the optimum")
