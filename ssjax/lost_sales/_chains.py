"""The exact price of a policy, where its Markov chain is small enough.

Each chain gives the share of periods that begin with each stock, and the rate of orders. With a
discount factor below 1, those are discounted shares from a start with nothing.
"""

import numpy as np

from ssjax.lost_sales._item import Item
from ssjax.lost_sales._policies import Rates, order_at
from ssjax.lost_sales._states import extended

_SOLVED_DIRECTLY = 2000  # states, above which the chain is iterated
_MOST_STEPS = 1000
# The long run is the limit of discounting, also where a chain has several closed classes.
_NEARLY_ONE = 1 - 1e-13

_Shares = tuple[np.ndarray, float]


def _after_demand(stock: np.ndarray, left: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The weight of going from `stock` to `left`, given those of demand and their total last."""
    sold, table = stock - left, chances[:-1]
    enough = chances[-1] - np.append(0.0, np.cumsum(table))  # of demand from each amount on
    index = np.maximum(sold, 0)
    return np.where(left == 0, enough[index], table[index]) * (sold >= 0)


def _one_order_at_a_time(item: Item, orders: np.ndarray, discount: float) -> _Shares:
    """A chain on the stock at each order. `orders` are by that stock, and all lift it above s."""
    from scipy.signal import fftconvolve, lfilter

    ordering = np.arange(orders.size)
    above = np.arange(orders.size, (ordering + orders).max() + 1)
    chances = item.chances(int(above[-1]) + 1)
    # The demand of a lead time, and the sum over its periods of that before each.
    during, before = np.eye(1, orders.size + 1)[0], np.zeros(orders.size + 1)
    during[-1] = 1.0
    for _ in range(int(item.lead)):
        before += during
        head = np.convolve(during[:-1], chances[: orders.size])[: orders.size]
        during = discount * np.append(head, during[-1])
    kept, waiting = (_after_demand(ordering[:, None], ordering, x) for x in (during, before))
    arrival = np.zeros((orders.size, above.size))
    stock, left = np.tril_indices(orders.size)
    arrival[stock, left + orders[stock] - orders.size] = kept[stock, left]

    steps = np.trim_zeros(chances[: above.size] * (chances[: above.size] > 1e-20), "b")
    gap = np.eye(1, max(steps.size, 1))[0]
    gap[: steps.size] -= discount * steps
    visits = lfilter([1.0], gap, np.eye(1, above.size)[0])
    falling = fftconvolve(arrival[:, ::-1], visits[None], axes=1)[:, : above.size][:, ::-1]
    moves = falling @ _after_demand(above[:, None], ordering, np.append(chances, 1.0))
    system = np.eye(orders.size) - min(discount, _NEARLY_ONE) * moves.T
    starts = np.linalg.solve(system, np.eye(1, orders.size)[0])
    shares = np.append(starts @ waiting, starts @ falling)
    return shares / shares.sum(), starts.sum() / shares.sum()


def _transitions(lead: int, sizes: np.ndarray, top: int) -> float:
    """How many the full chain has, if orders have these `sizes`."""
    step, counts = np.bincount(sizes, minlength=top + 1).astype(float), np.eye(1, top + 1)[0]
    for _ in range(lead - 1):
        counts = np.minimum(np.convolve(counts, step)[: top + 1], 1e30)
    room = top + 1 - np.arange(top + 1)
    return float(counts @ (room * (room + 1) / 2))


def _spread(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count, beside 0, 1, ... up to that count."""
    owners = np.repeat(np.arange(counts.size), counts)
    return owners, np.arange(owners.size) - (np.cumsum(counts) - counts)[owners]


def _every_order_in_transit(
    item: Item, orders: np.ndarray, top: int, discount: float
) -> _Shares | None:
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    due, sizes = np.zeros((1, 0), np.int64), np.union1d(0, orders)
    for _ in range(int(item.lead) - 1):
        due = extended(due, sizes, top)
    room = top + 1 - due.sum(axis=1)
    row, stock = _spread(room)
    order = np.append(orders, np.zeros(top, np.int64))[stock + top + 1 - room[row]]
    queue = np.column_stack([due[row], order])

    # Rows are found again by a hash, since their digits would not fit one number.
    factors = np.random.default_rng(0).integers(2**63, size=due.shape[1])
    known = np.argsort(due @ factors)
    later = known[np.searchsorted((due @ factors)[known], queue[:, 1:] @ factors)]
    emptied = (np.cumsum(room) - room)[later] + queue[:, 0]
    state, left = _spread(stock + 1)
    chances = _after_demand(stock[state], left, np.append(item.chances(top + 1), 1.0))
    moves = sparse.csc_array(
        (chances, emptied[state] + left, np.append(0, np.cumsum(stock + 1))), (stock.size,) * 2
    )
    shares = empty = np.eye(1, stock.size)[0]
    if stock.size <= _SOLVED_DIRECTLY:
        identity = sparse.eye_array(stock.size, format="csc")
        shares = spsolve(identity - min(discount, _NEARLY_ONE) * moves, empty)
    else:
        for _ in range(_MOST_STEPS):
            change = (1 - discount) * empty + discount * (moves @ shares) - shares
            shares = shares + 0.8 * change  # a whole step could go round in a cycle
            if np.abs(change).sum() < 1e-12:
                break
        else:
            return None
    shares = shares / shares.sum()
    return np.bincount(stock, shares), float(shares @ (order > 0))


def exact_rates(
    item: Item, policy: np.ndarray, is_packed: bool, discount: float, effort: float
) -> Rates | None:
    """None unless a chain with about `effort` transitions will do."""
    low, top, cap = policy.tolist()
    lead, found = int(item.lead), None
    if not item.is_markov or (low + 10) * top > 2 * effort or lead * low**2 > 200 * effort:
        return None
    orders = np.asarray(order_at(np.arange(low + 1), low, top, cap, is_packed), np.int64)
    if orders.min() > low:
        found = _one_order_at_a_time(item, orders, discount)
    elif lead and top**2 <= 2 * effort and _transitions(lead, np.union1d(0, orders), top) <= effort:
        found = _every_order_in_transit(item, orders, top, discount)
    if found is None:
        return None
    shares, rate = found
    left, stock = shares @ item.left_over(shares.size), shares @ np.arange(shares.size)
    stockouts = 1 - shares @ np.cumsum(item.chances(shares.size))
    return Rates(*np.array([left, item.mean - stock + left, rate, stockouts]))
