// One policy through one run of demand, with the timing of ssjax's own backtest.

function orderAt(position, { low, top, isPacked }) {
  if (position > low) return 0;
  const size = top - low;
  return isPacked ? size * (Math.floor((low - position) / size) + 1) : top - position;
}

/**
 * A period goes review, order, receive, meet demand, charge. Stock starts at the order-up-to level.
 *
 * With a fractional lead time, a delivery comes within a period. Stock is counted just before it,
 * and the demand that comes after it is charged in the next period.
 */
function follow(item, policy, demand) {
  const [soonest, latest] = [Math.floor(item.lead_time), Math.ceil(item.lead_time)];
  const periods = [];
  let stock = item.lost_sales ? Math.max(policy.top, 0) : policy.top;
  let [position, carried, lostLate] = [stock, 0, 0];
  demand.forEach((recorded, time) => {
    const units = Math.max(recorded ?? 0, 0);
    const late = (latest - item.lead_time) * units;
    const order = time % policy.interval ? 0 : orderAt(position, policy);
    const arriving = soonest ? (periods[time - soonest]?.order ?? 0) : order;
    const [before, within] = soonest === latest ? [arriving, 0] : [0, arriving];
    const net = stock + before - (units - late);
    periods.push({ order, net: net - lostLate, wanted: units - late + carried });
    const lost = item.lost_sales ? Math.max(-net, 0) : 0;
    stock = net + lost + within - late;
    lostLate = item.lost_sales ? Math.max(-stock, 0) : 0;
    stock += lostLate;
    // Fractions of a period leave rounding errors, which must not decide an order.
    position = Math.round((position + order - units + lost + lostLate) * 1e9) / 1e9;
    carried = late;
  });
  return periods;
}

/** The stock of each period, and averages over the recorded periods from `first` on. */
function replay(item, policy, demand, first) {
  const periods = follow(item, policy, demand);
  const scored = periods.filter((_, time) => time >= first && demand[time] !== null);
  const sum = (of) => scored.reduce((total, period) => total + of(period), 0);
  const mean = (of) => sum(of) / Math.max(scored.length, 1);
  const short = (period) => Math.max(-period.net, 0);
  const stock = mean((period) => Math.max(period.net, 0));
  // A sale that is lost is also a unit that never has to be bought.
  const penalty = item.stockout_cost - (item.lost_sales ? item.purchase_cost : 0);
  const ordering = item.fixed_cost * mean((period) => period.order > 0);
  const unmet = sum((period) => Math.min(short(period), period.wanted));
  return {
    net: periods.map((period) => period.net),
    stock,
    orders: sum((period) => period.order > 0),
    fillRate: 1 - unmet / (sum((period) => period.wanted) || 1),
    cost: ordering + item.holding_cost * stock + penalty * mean(short),
  };
}

/** The item's current policy, if it has a usable one, and its new one. */
function policiesOf(item) {
  const current = { kind: "current", low: item.current_low, top: item.current_top, interval: 1 };
  const fresh = {
    kind: "new",
    low: item.reorder_point,
    top: item.order_up_to_level,
    isPacked: item.pack_size > 1,
    interval: Math.max(Math.round(item.review_interval ?? 1), 1),
  };
  return [current, fresh].filter((policy) => policy.low < policy.top);
}
