"""The columns that a run adds, by which a file that ssjax wrote is known again."""

from ssjax._columns import MEASURES, POLICY
from ssjax._status import Status
from ssjax.tables import Table

_FITTED = ("demand_mean", "demand_variance", "persistent_error")
VARIED = (
    *_FITTED[:2],
    "holding_cost",
    "stockout_cost",
    "fixed_cost",
    "purchase_cost",
    "lead_time",
    "discount_factor",
)
SLOPES = [f"{kind}_{field}" for kind in ("derivative", "elasticity") for field in VARIED]
COMPARED = ("current_cost", "current_fill_rate", "saving")
ERROR_SLOPES = ("derivative_persistent_error", "elasticity_persistent_error")
SMOOTHED = ("smoothing", "sba", "tsb")
REPLAYED = {
    policy: [f"{policy}_{measure}" for measure in ("cost", "fill_rate", "stock_value")]
    for policy in ("realised", "rule", "current", "backlog_policy", *SMOOTHED)
}
PROMISED = ("promised_cost", "promised_fill_rate")
RULE = ("rule_reorder_point", "rule_order_up_to_level")
_ADDED = {*COMPARED, "saving_rank", *PROMISED, *RULE, "realised_demand", "is_ss", *ERROR_SLOPES}
_ADDED = _ADDED.union(*REPLAYED.values(), ("pricing", "standard_error"))
_ADDED |= {"lead_time_law", "fitted_lead_time", "fitted_lead_time_sd"}
_ADDED |= {*SLOPES, "distribution", *_FITTED, *POLICY, "cost", *MEASURES, "status", "note"}
ORDERED = (
    "position",
    "order_quantity",
    "order_value",
    "brought_forward",
    "stockout_chance",
    "excess_stock",
)
# What flags said, so that a result can be ordered from without them.
RECORDED = ("lead_time_demand", "lead_time_demand_sd", "order_multiple", "unit_value")
SHARED, MIN_MAX = ("review_interval", "cost_apart"), ("new_min", "new_max")
_ADDED |= {*ORDERED, *RECORDED, *SHARED, *MIN_MAX, "is_kept"}
STATUSES = [status.label for status in Status]


def earlier_results(table: Table, keep_demand: bool = True) -> list[str]:
    """The columns that ssjax added, if it wrote this table."""
    names = table.frame.columns
    if not {*POLICY, "status", "note"} <= set(names):
        return []
    if not table.text("status").is_in(STATUSES).all():
        return []
    first = "distribution" if "distribution" in names else POLICY[0]
    block = names[names.index(first) : names.index("note") + 1]
    return [name for name in block if name in _ADDED and not (keep_demand and name in _FITTED)]


def working_columns(names: list[str]) -> list[str]:
    """Those of a result that a list of orders does without."""
    if POLICY[0] not in names or "cost" not in names:
        return []
    block = names[names.index("distribution" if "distribution" in names else POLICY[0]) :]
    shown = {*POLICY, *ORDERED, *MIN_MAX, "review_interval", "status", "note"}
    shown |= {"order_multiple", "unit_value"}
    return [name for name in block if name in _ADDED - shown]
