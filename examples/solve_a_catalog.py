# %% [markdown]
# # What should each item's reorder point be?
#
# `synthetic_export.csv` is made-up data in the shape of a real export: a price, a lead time in
# days and two years of monthly sales. One call fits demand and finds every item's best policy.

# %%
from pathlib import Path

import matplotlib.pyplot as plt

import ssjax

export = Path("synthetic_export.csv")
if not export.exists():  # run from the project's folder
    export = "examples" / export

solved = ssjax.solve_catalog(
    export,
    history="Jan 2024:Dec 2025",
    holding_rate=0.25,
    critical_ratio=0.95,
    fixed_cost=25,
    explain=print,
)
print(solved.select("SKU", "reorder_point", "order_up_to_level", "cost", "fill_rate", "status"))

# %% [markdown]
# Order up to `order_up_to_level` whenever stock on hand and on order is at or below
# `reorder_point`. `cost` is the expected cost of a month, and it has three parts.

# %%
_, ax = plt.subplots(layout="constrained")
left = 0.0
for part in ("ordering", "holding", "stockouts"):
    width = solved[f"cost_of_{part}"].to_numpy()
    ax.barh(solved["Description"].to_list(), width, left=left, label=part)
    left = left + width
ax.set(xlabel="cost a month", title="Where the cost goes")
ax.legend()

# %% [markdown]
# The same model takes plain numbers. Here is the ball bearing by itself, and what a min/max of
# 20 and 40 would cost instead of the optimum.

# %%
row = solved.row(1, named=True)
holding_cost = 0.25 * 12.8 / 12
bearing = ssjax.Problem(
    ssjax.NegativeBinomial(row["demand_mean"], row["demand_variance"]),
    holding_cost=holding_cost,
    stockout_cost=19 * holding_cost,
    fixed_cost=25,
    lead_time=45 / (365 / 12),
)
print(f"optimal: {ssjax.solve(bearing).cost:.2f}")
print(f"min 20, max 40: {ssjax.evaluate(bearing, 20, 40).cost:.2f}")
ssjax.plot.stock(bearing)
