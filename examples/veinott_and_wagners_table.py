# %% [markdown]
# # Does ssjax reproduce Veinott and Wagner's table?
#
# Table 1 of Veinott and Wagner (1964) has Poisson demand, h = 1, p = 9 and K = 64.

# %%
import polars as pl

import ssjax

printed = pl.DataFrame(
    {
        "mean": [21, 22, 23, 24, 51, 52, 55, 59, 61, 63, 64],
        "their s": [15, 16, 17, 18, 43, 44, 47, 51, 52, 54, 55],
        "their S": [65, 68, 52, 54, 110, 112, 118, 126, 131, 73, 74],
    }
)
their_costs = [50.40590, 51.63222, 52.75658, 53.51777, 71.61085, 72.24602]
their_costs += [74.14860, 76.67902, 77.92867, 78.28676, 78.40221]
problem = ssjax.Problem(ssjax.Poisson(printed["mean"]), 1, 9, 64)
best = ssjax.solve(problem)
best

# %%
table = printed.with_columns(*best.to_frame(), gap=best.cost - their_costs)
same = (table["their s"] == table["reorder_point"]) & (
    table["their S"] == table["order_up_to_level"]
)
assert same.all()
print(f"all {same.sum()} policies agree")
print(f"their costs are lower by {table['gap'].min():.5f} to {table['gap'].max():.5f}")

# %% [markdown]
# The paper's costs are all a little low. Value iteration assumes no form of policy and shares no
# formula with the search, and it agrees with ssjax.

# %%
check = ssjax.mdp.value_iteration(problem[0])
print(f"search {best.cost[0]:.5f}, value iteration {check.cost:.5f}, printed {their_costs[0]:.5f}")
