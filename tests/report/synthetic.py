"""A seeded catalog with weekly sales, and a min and max set by weeks of cover."""

import datetime

import numpy as np
import polars as pl

FLAGS = ["--holding-rate", "0.25", "--critical-ratio", "0.97", "--fixed-cost", "25"]
_THINGS = [
    "hex bolt",
    "ball bearing",
    "drive belt",
    "air filter",
    "gasket",
    "valve",
    "fuse",
    "hose",
]


def catalog(items, weeks=104, typical_demand=8.0):
    """The table, and the flags that read it."""
    rng = np.random.default_rng(1)
    rate = typical_demand * rng.lognormal(0, 1, items)
    sales = rng.poisson(rate[:, None] * rng.gamma(6, 1 / 6, (items, weeks)))
    lead = rng.integers(1, 6, items)
    low = np.ceil(rate * (lead + 1) * rng.uniform(0.6, 2.2, items))
    things = zip(rng.choice(_THINGS, items), rng.integers(4, 99, items), strict=True)
    dates = [str(datetime.date(2024, 1, 1) + datetime.timedelta(weeks=n)) for n in range(weeks)]
    columns = {
        "item": [f"SKU-{number:05}" for number in range(items)],
        "description": [f"Synthetic {thing}, {size} mm" for thing, size in things],
        "location": rng.choice(["North", "South", "Harbour"], items),
        "purchase_cost": (rng.lognormal(3, 0.8, items) * 8 / typical_demand + 0.05).round(2),
        "lead time (weeks)": lead,
        "current_min": low,
        "current_max": low + np.ceil(rate * rng.uniform(2, 20, items)),
    }
    frame = pl.DataFrame(columns | dict(zip(dates, sales.T, strict=True)))
    return frame, [*FLAGS, "--history", f"{dates[0]}:{dates[-1]}"]
