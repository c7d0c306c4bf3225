"""The names of a policy and its measures, in the order that tables show them."""

POLICY = ("reorder_point", "order_up_to_level")
MEASURES = (
    "fill_rate",
    "no_stockout_rate",
    "mean_stock",
    "mean_backlog",
    "orders_per_period",
    "mean_order_size",
    "cost_of_ordering",
    "cost_of_holding",
    "cost_of_stockouts",
)
