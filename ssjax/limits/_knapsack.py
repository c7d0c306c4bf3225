"""One option from each of several frontiers, at the least cost within a total usage.

The frontiers are merged one by one into the partial sums that no other beats on both cost and
usage. A partial sum is dropped if it could not beat the best known even with fractions of the
remaining options, which their convex hulls price.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_QUICK_PAIRS = 20_000  # of partial sums and options, in each merge of the pass that finds a ceiling


class Frontier(NamedTuple):
    """Options by rising usage and falling cost."""

    usage: np.ndarray
    cost: np.ndarray


class Mix(NamedTuple):
    options: list[int] | None  # None if nothing was found below the ceiling
    cost: float  # theirs, or the ceiling
    bound: float  # no mix costs less


def undominated(usage: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """The indexes of the points that make a `Frontier`, in its order."""
    order = np.lexsort((cost, usage))
    least_before = np.minimum.accumulate(np.append(np.inf, cost[order]))[:-1]
    return order[cost[order] < least_before]


def _hull(frontier: Frontier) -> Frontier:
    """The corners of the lower convex hull."""
    x, y, kept = frontier.usage.tolist(), frontier.cost.tolist(), list[int]()
    for c in range(len(x)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (y[b] - y[a]) * (x[c] - x[a]) < (y[c] - y[a]) * (x[b] - x[a]):
                break
            kept.pop()
        kept.append(c)
    return Frontier(frontier.usage[kept], frontier.cost[kept])


def _relaxed(hulls: Sequence[Frontier], room: np.ndarray) -> np.ndarray:
    """The least cost of these items in each `room`, if options could be blended."""
    if not hulls:
        return np.where(room >= 0, 0.0, np.inf)
    usage, cost = (np.concatenate([np.diff(hull[k]) for hull in hulls]) for k in (0, 1))
    order = np.argsort(np.arctan2(cost, usage))
    usage = np.cumsum(np.append(sum(hull.usage[0] for hull in hulls), usage[order]))
    cost = np.cumsum(np.append(sum(hull.cost[0] for hull in hulls), cost[order]))
    return np.interp(room, usage, cost, left=np.inf)


def _merged(
    frontiers: list[Frontier], hulls: list[Frontier], room: float, ceiling: float, pairs: int
) -> Mix:
    """Where a merge would take more than `pairs`, only the most hopeful sums go on."""
    usage, cost, hope, bound = np.zeros(1), np.zeros(1), np.full(1, -np.inf), ceiling
    trail = []
    for at, options in enumerate(frontiers[:-1]):
        sums, most = np.argsort(hope), max(pairs // options.cost.size, 4)
        if sums.size > most:
            bound, sums = min(bound, hope[sums[most]]), sums[:most]
        usage, cost = (
            np.add.outer(x[sums], y).ravel() for x, y in zip((usage, cost), options, strict=True)
        )
        hope = cost + _relaxed(hulls[at + 1 :], room - usage)
        kept = np.flatnonzero(hope < ceiling)
        kept = kept[undominated(usage[kept], cost[kept])]
        if not kept.size:
            return Mix(None, ceiling, bound)
        usage, cost, hope = usage[kept], cost[kept], hope[kept]
        trail.append((sums[kept // options.cost.size], kept % options.cost.size))

    last = np.searchsorted(frontiers[-1].usage, room - usage, side="right") - 1
    cost = np.where(last >= 0, cost + frontiers[-1].cost[last], np.inf)
    place = int(np.argmin(cost))
    least, chosen = float(cost[place]), [int(last[place])]
    if least >= ceiling:
        return Mix(None, ceiling, bound)
    for before, option in reversed(trail):
        chosen.insert(0, int(option[place]))
        place = before[place]
    return Mix(chosen, least, min(bound, least))


def _search(
    frontiers: Sequence[Frontier], hulls: list[Frontier], room: float, ceiling: float, pairs: int
) -> Mix:
    hopeful = [
        np.flatnonzero(own.cost + _relaxed(hulls[:i] + hulls[i + 1 :], room - own.usage) < ceiling)
        for i, own in enumerate(frontiers)
    ]
    if not all(kept.size for kept in hopeful):
        return Mix(None, ceiling, ceiling)
    # A hull hides most where its corners are far apart, so those items are settled first.
    order = np.argsort([-np.diff(hull.usage).max(initial=0) for hull in hulls]).tolist()
    left = [Frontier(*(values[hopeful[i]] for values in frontiers[i])) for i in order]
    found = _merged(left, [hulls[i] for i in order], room, ceiling, pairs)
    if found.options is None:
        return found
    options = dict(zip(order, found.options, strict=True))
    return found._replace(options=[int(kept[options[i]]) for i, kept in enumerate(hopeful)])


def cheapest_mix(frontiers: Sequence[Frontier], room: float, ceiling: float, pairs: int) -> Mix:
    """The best mix that costs less than `ceiling`. Its bound is its cost if `pairs` were enough."""
    hulls = list(map(_hull, frontiers))
    quick = _search(frontiers, hulls, room, ceiling, min(pairs, _QUICK_PAIRS))
    if quick.bound >= quick.cost:
        return quick
    full = _search(frontiers, hulls, room, quick.cost, pairs)
    return quick._replace(bound=max(quick.bound, full.bound)) if full.options is None else full
