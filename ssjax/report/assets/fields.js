// The table's columns and filters. Each appears only if the catalog has its field.

const COLUMNS = [
  { field: "item", label: "Item" },
  { field: "location", label: "Location" },
  { field: "order_quantity", label: "Order now", format: exact },
  { field: "order_value", label: "Order value", format: amount },
  { field: "supplier", label: "Supplier" },
  { field: "position", label: "Position", format: exact },
  { field: "stockout_chance", label: "Stockout chance", format: percent },
  { field: "excess_stock", label: "Excess stock", format: quantity },
  { field: "brought_forward", label: "Brought forward", format: exact },
  { field: "saving", label: "Saving", format: amount },
  { field: "reorder_point", label: "Reorder point", format: whole, was: "current_low" },
  { field: "order_up_to_level", label: "Order up to", format: whole, was: "current_top" },
  { field: "new_min", label: "New min", format: exact },
  { field: "new_max", label: "New max", format: exact },
  { field: "review_interval", label: "Review every", format: exact },
  { field: "is_kept", label: "Kept", format: (value) => (value ? "yes" : "") },
  { field: "fill_rate", label: "Fill rate", format: percent, was: "current_fill_rate" },
  { field: "cost", label: "Cost", format: amount, was: "current_cost" },
  { field: "stock_value", label: "Stock value", format: amount, was: "current_stock_value" },
  { field: "demand", label: "Demand", format: quantity },
  { field: "status", label: "Status" },
  { field: "row", label: "Row", format: String },
];

const POLICY_NAMES = { current: "Current", new: "New" };
const SEARCHED = ["item", "description", "location", "supplier", "note"];
const FIRST_SORTED_BY = ["order_value", "order_quantity", "saving", "cost", "row"];
const CHOSEN_BY_VALUE = { location: "Location", supplier: "Supplier", cause: "Cause" };

/** A label, the fields that it needs, and a test of their values, none of which is null. */
const VIEWS = [
  ["To order now", ["order_quantity"], (units) => units > 0],
  ["Brought forward", ["brought_forward"], (units) => units > 0],
  ["Stockout chance of 20% or more", ["stockout_chance"], (chance) => chance >= 0.2],
  ["Excess stock", ["excess_stock"], (units) => units > 0],
  ["Cheaper than today", ["saving"], (saving) => saving > 0],
  ["Dearer than today", ["saving"], (saving) => saving < 0],
  ["Max goes up", ["order_up_to_level", "current_top"], (top, today) => top > today],
  ["Max goes down", ["order_up_to_level", "current_top"], (top, today) => top < today],
  ["Min and max kept", ["is_kept"], (isKept) => isKept > 0],
  ["Min and max to change", ["is_kept"], (isKept) => !isKept],
  ["Not reviewed every period", ["review_interval"], (periods) => periods > 1],
  ["Fill rate below 90%", ["fill_rate"], (rate) => rate < 0.9],
  ["No demand", ["status"], (status) => status === "no demand"],
  ["Solved", ["status"], (status) => status === "solved" || status === "no demand"],
  ["Unsolved", ["note"], () => true],
];
